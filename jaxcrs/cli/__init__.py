"""The command line: argument parsing and messages only. Heavy imports wait until a command runs."""

import gc
import os
import sys

from jaxcrs.allocator import reuse_freed_memory


def main() -> None:
    gc.set_threshold(1_000_000)  # importing and tracing make many objects and little garbage
    sys.setswitchinterval(2e-4)  # a thread that imports or traces must not hold up those that feed programs
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on cores that have work
    reuse_freed_memory()
    from jaxcrs.cli.commands import app

    try:
        app(prog_name="jaxcrs")
    except SystemExit as stop:
        if stop.code or "distributed" in sys.modules or sys.gettrace() or sys.getprofile():
            raise
        # Every file is closed by now, and unloading JAX would take another half second.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)
