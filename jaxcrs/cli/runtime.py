"""Process-wide settings that suit a command, and that a library must leave alone."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import jaxcrs
from jaxcrs.cli.terminal import TerminalProgress


def prepare_to_compute() -> None:
    import jax

    # Blocks already run on threads of their own; handing each call to yet another only adds waits.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    # Noting the source line of every operation takes a tenth of a first run, and serves only a debugger.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    jax.config.update("jax_include_full_tracebacks_in_locations", False)
    jaxcrs.use_cache()


@contextmanager
def batch_run(given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The arguments of a long call: `given`, with a progress bar, and a client in place of any scheduler."""
    from jaxcrs.runtime.cluster import connected

    prepare_to_compute()
    scheduler = given.get("scheduler")
    own = {n: value for n, value in given.items() if n not in ("scheduler", "config")}
    with connected(scheduler) if scheduler else nullcontext() as client, TerminalProgress() as progress:
        yield own | {"client": client, "progress": progress}


def _start_devices() -> None:
    import jax

    with suppress(RuntimeError):
        jax.local_devices()


@contextmanager
def loading(module: str) -> Iterator[None]:
    """Meanwhile, imports it and starts the devices. A card takes a second or more."""

    def load() -> None:
        with suppress(Exception):  # it recurs in the command itself, which reports it
            prepare_to_compute()
            threading.Thread(target=_start_devices).start()
            importlib.import_module(module)

    importlib.import_module("jaxcrs.survey.reading")  # both threads need it, and must not meet within NumPy's imports
    thread = threading.Thread(target=load)
    thread.start()
    try:
        yield
    finally:
        thread.join()
