"""Process-wide settings that suit a command, and that a library must leave alone."""

import os
from pathlib import Path


def use_compilation_cache() -> None:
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
