"""A second process that draws a folder's overview. It gets ready while the first is still loading JAX."""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import jaxcrs
from jaxcrs.store.schema import Run

_painter: ContextVar["subprocess.Popen[bytes] | None"] = ContextVar("painter", default=None)


@contextmanager
def painter_waiting() -> Iterator[None]:
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as painter; painter.serve()"],
            bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )  # fmt: skip
    except OSError:
        process = None
    token = _painter.set(process)
    try:
        yield
    finally:
        _painter.reset(token)
        if process:
            with process:
                process.kill()


def painted(folder: Path, run: Run, picture: Path) -> bool:
    """False if there is no painter, or if it failed. The caller then draws, and meets any error itself."""
    if (process := _painter.get()) and process.stdin and process.stdout:
        with suppress(OSError):
            process.stdin.write(json.dumps([str(folder), run, str(picture)]).encode() + b"\n")
            return process.stdout.readline().strip() == b"drawn"
    return False


def serve() -> None:
    """Until the first process ends."""
    gc.set_threshold(1_000_000)  # drawing makes many objects and little garbage
    from jaxcrs.plotting.panels import make_axes_ahead
    from jaxcrs.store.stored import opened

    make_axes_ahead()
    _ = jaxcrs.Result  # loaded while there is time
    for request in sys.stdin:
        folder, run, picture = json.loads(request)
        opened(Path(folder), run).plot(picture)
        print("drawn", flush=True)
