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
_locks: dict[str, threading.Lock] = {}
_programs: dict[str, Callable[..., Any]] = {}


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
    if not (keep and platform == "cpu"):
        return _jitted(function, len(static), platform)(*static, *arguments)
    leaves, structure = jax.tree.flatten(arguments)
    settings = [jax.config.values[name] for name in ("jax_enable_x64", "jax_default_prng_impl")]
    described = (_code_version(), static, str(structure), [str(jax.typeof(leaf)) for leaf in leaves], settings)
    name = hashlib.sha256(repr(described).encode()).hexdigest()
    with _locks.setdefault(name, threading.Lock()):
        if name not in _programs:
            path = _cache_path(name)
            body = _read(path) if path else None
            # Exported even with no cache to keep it in: compiled directly, it could round differently.
            if body is None:
                flat = jax.jit(lambda *leaves: function(*static, *jax.tree.unflatten(structure, leaves)))
                body = bytes(export.export(flat, platforms=[platform])(*leaves).serialize())
                if path:
                    _write(path, body)
            _programs[name] = jax.jit(export.deserialize(bytearray(body)).call, compiler_options=CPU_OPTIONS)
    return _programs[name](*leaves)


def _cache_path(name: str) -> Path | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_local = folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]
    return Path(folder) / f"jaxcrs-{name}.traced" if is_local else None


def _read(path: Path) -> bytes | None:
    """A missing or damaged entry is simply made again."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return body if hashlib.sha256(body).digest() == digest else None


def _write(path: Path, body: bytes) -> None:
    with contextlib.suppress(JaxcrsError), atomically(path) as file:  # a full cache only costs time
        file.write(hashlib.sha256(body).digest() + body)
