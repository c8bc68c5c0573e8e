"""What every result with a folder can do: be drawn, saved and loaded."""

import os
import time
from pathlib import Path
from typing import Any, Self

import jaxcrs
from jaxcrs import deferred
from jaxcrs.store.claims import Claim, claim_new
from jaxcrs.store.folder import OVERVIEW, read_run, refusing_damage
from jaxcrs.store.schema import Run, schema_of


class Stored:
    """A subclass says how it is opened, written and drawn."""

    run: Any
    _inputs: tuple[Path, ...]  # what it is read from, or was made from; nothing made of it may replace these

    @classmethod
    def _open(cls, folder: Path, run: Any) -> Self:
        raise NotImplementedError

    def _write(self, folder: Path) -> list[str]:
        """All but the record and the overview. Returns the files' names."""
        raise NotImplementedError

    def _figure(self) -> "deferred.Figure":
        raise NotImplementedError

    def plot(self, path: str | os.PathLike[str] | None = None) -> "deferred.Figure":
        """The overview, as a Matplotlib figure; also saved to `path`, which ends in .png, .pdf or .svg."""
        return self._saved(self._figure(), path)

    def _saved(self, figure: "deferred.Figure", path: str | os.PathLike[str] | None) -> "deferred.Figure":
        from jaxcrs.plotting import saved  # Matplotlib is slow to import

        return saved(figure, path, [own for own in self._inputs if own.name != OVERVIEW])

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write its folder. `overwrite` replaces another result there, and never anything else."""
        with claim_new(Path(folder), self.run, overwrite, self._inputs) as claimed:
            self._finish(claimed, self._write(claimed.work))

    def _draw_overview(self, folder: Path) -> None:
        self.plot(folder / OVERVIEW)

    def _finish(self, claimed: Claim, files: list[str]) -> None:
        began = time.perf_counter()
        self._draw_overview(claimed.work)
        seconds = self.run["seconds"] | {"overview": round(time.perf_counter() - began, 3)}
        claimed.finish(self.run | {"files": [*files, OVERVIEW], "seconds": seconds})


def opened(folder: Path, run: Run) -> Any:
    with refusing_damage(folder):
        return getattr(jaxcrs, schema_of(run)[1])._open(folder, run)


def load(folder: str | os.PathLike[str]) -> Any:
    """The `Result`, `Migration`, `Prepared`, `Processed`, `Statics` or `Tomogram` that a finished folder holds."""
    folder = Path(folder).absolute()
    return opened(folder, read_run(folder))
