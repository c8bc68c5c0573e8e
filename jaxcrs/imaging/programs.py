"""Traced programs, kept beside JAX's compiled ones.

JAX's cache saves compiling a program, but finds it only by tracing it, which takes a quarter of a short run.
"""

import contextlib
import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import equinox
import jax
import optax
from jax import export

from jaxcrs.coherence.kernels import CPU_OPTIONS
from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.writing import atomically

_DIGEST_BYTES = 32
_lock = threading.Lock()
_programs: dict[Path, Callable[..., Any]] = {}


@cache
def _code_version() -> str:
    digest = hashlib.sha256(repr((jax.__version__, equinox.__version__, optax.__version__)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


@cache
def _jitted(function: Callable[..., Any], statics: int, platform: str) -> Callable[..., Any]:
    options = CPU_OPTIONS if platform == "cpu" else None
    return jax.jit(function, static_argnums=tuple(range(statics)), compiler_options=options)


def call_program(
    function: Callable[..., Any], static: tuple[Any, ...], arguments: tuple[Any, ...], platform: str, keep: bool
) -> Any:
    """`function(*static, *arguments)`, compiled. `keep` vouches that it runs only this package's code."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    has_cache = folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]
    if not (keep and has_cache and platform == "cpu"):
        return _jitted(function, len(static), platform)(*static, *arguments)
    leaves, structure = jax.tree.flatten(arguments)
    described = (_code_version(), static, str(structure), [str(jax.typeof(leaf)) for leaf in leaves], platform)
    settings = [jax.config.values[name] for name in ("jax_enable_x64", "jax_default_prng_impl")]
    path = Path(folder) / f"jaxcrs-{hashlib.sha256(repr((described, settings)).encode()).hexdigest()}.traced"
    with _lock:
        if path not in _programs:
            exported = _read(path)
            if exported is None:
                flat = jax.jit(lambda *leaves: function(*static, *jax.tree.unflatten(structure, leaves)))
                exported = export.export(flat, platforms=[platform])(*leaves)
                _write(path, bytes(exported.serialize()))
            _programs[path] = jax.jit(exported.call, compiler_options=CPU_OPTIONS)
    return _programs[path](*leaves)


def _read(path: Path) -> export.Exported | None:
    """A missing or damaged entry is simply made again."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return export.deserialize(bytearray(body)) if hashlib.sha256(body).digest() == digest else None


def _write(path: Path, body: bytes) -> None:
    with contextlib.suppress(JaxcrsError), atomically(path) as file:  # a full cache only costs time
        file.write(hashlib.sha256(body).digest() + body)
