"""The folder of compiled programs: our own entries, the health of JAX's, and the size of both."""

import contextlib
import hashlib
import importlib
import os
import pickle
import time
import zlib
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically
from jaxcrs.runtime.code import CODE, source_hash

MOST_BYTES = 2**30  # a few thousand programs
OURS = ("jaxcrs-*.traced", ".jaxcrs-*.partial", "jit_call-*-cache")  # JAX names the last for `Exported.call`
_DIGEST_BYTES = 32
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def use_cache(folder: str | os.PathLike[str] | None = None) -> str | None:
    """Keep compiled programs on disk, as the commands do, so that later processes need not compile them again.

    This turns on JAX's own cache for the whole process. The folder can be deleted at any time. Beyond 1 GiB, the
    programs that were used longest ago are deleted.

    Args:
        folder: By default $JAX_COMPILATION_CACHE_DIR, or else `jaxcrs` in $XDG_CACHE_HOME or in ~/.cache.

    Returns:
        The folder; None if there is no default one that can be made.
    """
    name = os.fspath(folder or os.environ.get("JAX_COMPILATION_CACHE_DIR") or "")
    if "://" not in name:
        try:
            path = Path(name or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcrs")
            name = str(path.expanduser().absolute())
            Path(name).mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError) as error:
            if folder:
                raise JaxcrsError(f"Cannot keep programs in {folder} ({error}).", "Give another folder.") from error
            return None  # with no home to write in, every run compiles
    jax.config.update("jax_compilation_cache_dir", name)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX looks at its settings only when it first compiles
    cache_folder()  # which mends and trims it
    return name


def cache_folder() -> Path | None:
    """JAX's, if it has one on a local disk."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_used = folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]
    return _tended(Path(folder)) if is_used else None


@cache
def _tended(folder: Path) -> Path:
    _trim(folder)
    _heal(folder)
    return folder


def _trim(folder: Path) -> None:
    """JAX's own limit would not count our entries, and lists the folder for each one that it adds."""
    patterns = (*OURS, "*-cache") if folder.name == "jaxcrs" else OURS  # other programs may share any other folder
    entries = []
    for entry in {entry for pattern in patterns for entry in folder.glob(pattern)}:
        with contextlib.suppress(OSError):  # another process may be at it too
            status = entry.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, entry))
    room = MOST_BYTES
    for _, size, entry in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            with contextlib.suppress(OSError):
                entry.unlink()


def _heal(folder: Path) -> None:
    """JAX never replaces an entry that a kill or a full disk has cut short. Each is checked once, and deleted if so."""
    stamp = folder / "jaxcrs-checked"
    began = time.time()
    with contextlib.suppress(OSError):
        try:
            checked = float(stamp.read_text())
        except (OSError, ValueError):
            checked = 0.0
        for entry in folder.glob("*-cache"):
            if entry.stat().st_mtime >= checked and not _is_whole(entry.read_bytes()):
                entry.unlink(missing_ok=True)
        stamp.write_text(str(began - 2))  # some file systems keep times only so well


def _is_whole(entry: bytes) -> bool:
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else (zlib.__name__,):
        try:
            importlib.import_module(name).decompress(entry)
            return True
        except ImportError:
            continue
        except Exception:  # each library has an error of its own
            return False
    return True


@cache
def code_version() -> str:
    """Ours, and that of the libraries which take part in tracing."""
    return " ".join([CODE, jax.__version__, *map(version, ("equinox", "optax", "numpy", "scipy"))])


def read_entry(path: Path) -> tuple[bytes, Any] | None:
    """A missing or damaged entry is simply made again."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest = content[:_DIGEST_BYTES]
    body = content[_DIGEST_BYTES:]
    return pickle.loads(body) if hashlib.sha256(body).digest() == digest else None


def write_entry(path: Path, entry: tuple[bytes, Any]) -> None:
    # Hashed anew each time: after an update, this process may have imported modules of both versions.
    if source_hash() != CODE:
        return
    body = pickle.dumps(entry)
    with contextlib.suppress(JaxcrsError), atomically(path) as file:  # a full cache only costs time
        file.write(hashlib.sha256(body).digest() + body)
