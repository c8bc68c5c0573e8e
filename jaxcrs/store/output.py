"""The life of a verb's output, from the first check to the finished folder."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import without_folders
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.workers import Workers
from jaxcrs.store.claims import check_usable, claim
from jaxcrs.store.stored import Stored, load

Made = TypeVar("Made", bound=Stored)


class Output(Progress):
    """One run of a verb. It passes on what the user is told, and keeps the warnings for the record.

    Args:
        options: The verb's, checked.
        inputs: The files that it must not replace.
        workplace: Where a cluster works, if the verb writes no folder.
    """

    def __init__(self, options: Any, inputs: Sequence[Path] = (), workplace: Path | None = None) -> None:
        given = vars(options)
        self.began = time.perf_counter()
        self.progress = given.get("progress") or Progress()
        self.warnings: list[str] = []
        self.inputs = tuple(inputs)
        self.overwrite = given.get("overwrite", False)
        self.folder = Path(given["out"]).absolute() if given.get("out") else None
        self.workplace = workplace
        self.workers = Workers(given.get("threads"), given.get("client"), self.progress)
        self._check_client()
        if self.folder:
            check_usable(self.folder, self.inputs)

    def _check_client(self) -> None:
        if (client := self.workers.client) is None:
            return
        if not hasattr(client, "submit"):
            raise JaxcrsError(
                f"`client` is a {type(client).__name__}.", "Give a `distributed.Client`, or leave it out."
            )
        if not (self.folder or self.workplace):
            raise JaxcrsError(
                "A cluster works in a shared folder.",
                "Give `out` as well as `client`. Save the result and give its folder, where there is no `out`.",
            )

    @property
    def seconds(self) -> float:
        return round(time.perf_counter() - self.began, 3)

    def note(self, message: str) -> None:
        self.progress.note(message)

    def advance(self, stage: str, fraction: float) -> None:
        self.progress.advance(stage, fraction)

    def warn(self, *messages: str) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        """None is told twice. The record has them without the inputs' folders, since it is sent on."""
        for message in messages:
            if (recorded := without_folders(message, self.inputs)) not in self.warnings:
                self.warnings.append(recorded)
                self.progress.warn(message)

    def working(self, folder: Path | None = None) -> AbstractContextManager[None]:
        return self.workers.working_in(folder or self.workplace)

    def made(self, run: Any, compute: Callable[[Path | None], Made]) -> Made:
        """The result of `run`: held in memory, or in the folder, where a run that was begun goes on.

        `compute` is given the place to work in. There it writes the result's files, and lists them in `run`.
        """
        run["warnings"] = self.warnings
        if self.folder is None:
            with self.working():
                return compute(None)
        with claim(self.folder, run, self.overwrite, self.inputs) as claimed:
            if claimed.is_finished:
                self.note(f"The run in {self.folder.name}/ is already finished.")
            else:
                with self.working(claimed.work):
                    found = compute(claimed.work)
                found._finish(claimed, run["files"])
        return load(self.folder)


def files_among(*given: object) -> tuple[Path, ...]:
    """Those of these options' values that name a file."""
    paths = (
        Path(one).absolute() for one in given if isinstance(one, str | os.PathLike) and one not in ("auto", "none")
    )
    return tuple(filter(os.path.isfile, paths))
