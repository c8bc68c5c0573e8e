"""The sections that a stack makes."""

import math
import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.results.folder import RUN, Claim, Run, claim_new, read_run
from jaxcrs.results.sections import Piece, read_locations, read_rows, section_layout, write_sections
from jaxcrs.survey.bins import Locations
from jaxcrs.survey.segy.layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ANGLE_SETTINGS = ("max_angle", "bearing")
OVERVIEW = "overview.png"


class Result:
    """A stack's sections, by name: `result.stack`, `result.alpha`, `result["r_nip"]`.

    Each is float32 with shape (location, sample), or (inline, crossline, sample) in 3D. Units are metres,
    seconds and radians. A result that lives in a folder reads a section when it is first asked for.

    Attributes:
        locations: Where the traces are.
        run: The content of `run.json`: settings, input, versions and times per stage.
        folder: Where the sections are stored; None if they are only in memory.
    """

    def __init__(
        self, run: Run, locations: Locations, sections: Mapping[str, np.ndarray | Layout], folder: Path | None = None
    ) -> None:
        self.run, self.locations, self.folder = run, locations, folder
        self._sections = dict(sections)

    @property
    def kind(self) -> str:
        """One of "zero-offset", "common-offset" and "3d"."""
        return self.run["kind"]

    @property
    def names(self) -> tuple[str, ...]:
        """The sections that there are."""
        return tuple(self._sections)

    @property
    def times(self) -> Float[np.ndarray, " sample"]:
        """The time axis, s."""
        return self.run["t_first"] + self.run["dt"] * np.arange(self.run["samples"])

    @property
    def settings(self) -> dict[str, Any]:
        """Every option as resolved, in the units of `Settings`."""
        stored = self.run["settings"]
        return stored | {name: math.radians(stored[name]) for name in ANGLE_SETTINGS if stored.get(name) is not None}

    def rows(self, name: str, locations: Int[np.ndarray, " location"]) -> Float[np.ndarray, "location sample"]:
        """Some traces of a section, by flat location number, shape (location, sample), without reading it all."""
        if name not in self._sections:
            raise unknown("section", name, self._sections)
        section = self._sections[name]
        if isinstance(section, Layout):
            return read_rows(section, np.asarray(locations))
        return section.reshape(-1, section.shape[-1])[locations]

    def __getitem__(self, name: str) -> Float[np.ndarray, "... sample"]:
        section = self._sections.get(name)
        if not isinstance(section, np.ndarray):
            section = self.rows(name, np.arange(self.locations.x.size)).reshape(*self.locations.shape, -1)
            self._sections[name] = section
        return section

    def __getattr__(self, name: str) -> Float[np.ndarray, "... sample"]:
        sections = self.__dict__.get("_sections", {})
        if name not in sections:
            raise AttributeError(f"This result has no {name!r}. Its sections are: {', '.join(sections)}.")
        return self[name]

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *self._sections]

    def __repr__(self) -> str:
        return f"Result({self.kind}, shape {(*self.locations.shape, len(self.times))}: {', '.join(self.names)})"

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The overview picture, as a Matplotlib figure; also saved to `path`, if one is given."""
        from jaxcrs.plotting import overview, saved  # Matplotlib is slow to import

        return saved(overview(self), path)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result folder. `overwrite` replaces another result there, and never anything else."""
        count = self.locations.x.size
        chunks = np.array_split(np.arange(count), -(-count // 256))
        with claim_new(Path(folder), self.run, overwrite, [self.folder / RUN] if self.folder else []) as claimed:
            write_result(
                claimed, self.run, self.locations, ((c, {n: self.rows(n, c) for n in self.names}) for c in chunks)
            )


def write_result(claimed: Claim, run: Run, locations: Locations, pieces: Iterable[Piece]) -> None:
    began = time.perf_counter()
    names = write_sections(claimed.work, run, locations, pieces)
    run = run | {"sections": names, "files": [*(f"{name}.sgy" for name in names), OVERVIEW]}
    open_result(claimed.work, run).plot(claimed.work / OVERVIEW)
    claimed.finish(run | {"seconds": run["seconds"] | {"write": round(time.perf_counter() - began, 3)}})


def open_result(folder: Path, run: Run) -> Result:
    layouts = {name: section_layout(folder, run, name) for name in run["sections"]}
    return Result(run, read_locations(layouts["stack"], run), layouts, folder)


def as_result(result: Result | str | os.PathLike[str]) -> Result:
    """A stack's result, opened first if it is given as a folder."""
    if isinstance(result, Result):
        return result
    folder = Path(result).absolute()
    run = read_run(folder)
    if "sections" not in run:
        raise JaxcrsError(f"{folder} holds {run.get('kind')}, not a stack. Give the --out folder of `jaxcrs stack`.")
    try:
        return open_result(folder, run)
    except (KeyError, TypeError, OSError) as error:
        raise JaxcrsError(
            f"{folder / RUN} is damaged ({error!r}). Restore it, or run again with --overwrite."
        ) from error
