"""The command line: argument parsing and messages only. Heavy imports wait until a command runs."""

import gc
import os
import sys

from jaxcrs.cli.interruption import INTERRUPTED, handle_ctrl_c, interrupted, leave


def main() -> None:
    handle_ctrl_c()
    try:
        _run()
    except KeyboardInterrupt:
        interrupted()
    except SystemExit as stop:
        is_watched = "distributed" in sys.modules or sys.gettrace() or sys.getprofile()
        if stop.code not in (None, 0, INTERRUPTED) or is_watched:
            raise
        # Every file is closed by now, and unloading JAX would take another half second.
        leave(INTERRUPTED if stop.code else 0)


def _run() -> None:

    gc.set_threshold(1_000_000)  # importing and tracing make many objects and little garbage
    sys.setswitchinterval(2e-4)  # a thread that imports or traces must not hold up those that feed programs
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on cores that have work
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or JAX takes most of a card, needed or not
    from jaxcrs.cli.commands import app

    app(prog_name="jaxcrs")
