"""Messages and progress. Whatever came from the user is printed as plain text, never as markup."""

import os
import sys
import time
from typing import Any, TextIO

from jaxcrs.runtime.progress import Progress

LOG_SECONDS = 5.0  # between progress lines, where there is no terminal


def printable(text: str, stream: TextIO) -> str:
    visible = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    return visible.encode(encoding, "backslashreplace").decode(encoding)


def show(text: str, stream: TextIO | None = None) -> None:
    target: Any = stream or sys.stdout
    try:
        print(printable(text, target), file=target, flush=True)
    except BrokenPipeError:  # a reader that has seen enough, such as `head`, must not end the run
        os.dup2(os.open(os.devnull, os.O_WRONLY), target.fileno())


class TerminalProgress(Progress):
    """A bar on a terminal, and log lines elsewhere. Use it in a `with` block."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._began = self._logged = 0.0
        self._stage = ""

    def __enter__(self) -> "TerminalProgress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def note(self, message: str) -> None:
        show(message)

    def warn(self, message: str) -> None:
        show(f"Warning: {message}", sys.stderr)

    def advance(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        self._began = self._began or now
        left = round((now - self._began) * (1 - fraction) / fraction) if fraction else None
        remaining = "" if left is None else f"{left // 3600}:{left // 60 % 60:02}:{left % 60:02} remaining"
        if sys.stderr.isatty():
            self._bar = self._bar or _started_bar()
            self._bar.update(self._bar.task_ids[0], description=stage, completed=fraction, remaining=remaining)
        elif stage != self._stage or now - self._logged > LOG_SECONDS or fraction == 1:
            show(f"{time.strftime('%H:%M:%S')} {stage}: {fraction:.0%} done{remaining and ', '}{remaining}", sys.stderr)
            self._stage, self._logged = stage, now


def _started_bar() -> Any:
    from rich import progress
    from rich.console import Console

    columns = ["{task.description:18}", progress.BarColumn(), progress.TaskProgressColumn(), "{task.fields[remaining]}"]
    bar = progress.Progress(
        *columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=sys.stdout.isatty()
    )
    bar.add_task("", total=1.0, remaining="")
    bar.start()
    return bar
