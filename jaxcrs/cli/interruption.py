"""Ctrl-C, from the first moment of a command. It ends with one line and the shell's usual code."""

import os
import signal
import sys
from types import FrameType
from typing import Any, NoReturn

INTERRUPTED = 130


def leave(code: int) -> NoReturn:
    """Without waiting for other threads, or for JAX to unload."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(code)


def interrupted() -> NoReturn:
    """Every output survives that, as it does a power cut."""
    try:
        os.write(2, b"Interrupted.\n")
    finally:
        leave(INTERRUPTED)


def _on_ctrl_c(_: int, frame: FrameType | None) -> None:
    # A module that is half imported may turn the exception into another, or swallow it.
    while frame:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            interrupted()
        frame = frame.f_back
    raise KeyboardInterrupt


def _unraisable(event: Any) -> None:
    """As within JAX's callback of the garbage collector."""
    if event.exc_type is KeyboardInterrupt:
        interrupted()
    sys.__unraisablehook__(event)


def handle_ctrl_c() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        signal.signal(signal.SIGINT, _on_ctrl_c)
        sys.unraisablehook = _unraisable
