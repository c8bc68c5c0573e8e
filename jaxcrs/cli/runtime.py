"""Process-wide settings that suit a command, and that a library must leave alone."""

import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def prepare_to_compute() -> None:
    import jax

    from jaxcrs.engine.caches import cache_folder

    # Blocks already run on threads of their own; handing each call to yet another only adds waits.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    _use_compilation_cache()
    cache_folder()  # which mends it


@contextmanager
def loading(module: str) -> Iterator[None]:
    """Imports it meanwhile."""
    thread = threading.Thread(target=importlib.import_module, args=[module])
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _use_compilation_cache() -> None:
    """Keep compiled programs in a per-user folder, unless JAX_COMPILATION_CACHE_DIR names another."""
    import jax

    try:
        folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
        folder = Path(folder or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcrs")
        if "://" not in os.environ.get("JAX_COMPILATION_CACHE_DIR", ""):
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    except (OSError, RuntimeError):
        return  # with no home to write in, every run compiles
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
