"""The sections that a stack makes."""

import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.segy.layout import Layout
from jaxcrs.io.segy.storage import read_raw
from jaxcrs.stacking.datum.stored import GROUND, SURFACE, locations_in
from jaxcrs.store.claims import Claim, claim_new
from jaxcrs.store.estimates import Estimates, gathered, read_estimate, write_estimates
from jaxcrs.store.folder import RESTORE, RUN, Run, files_of, read_run
from jaxcrs.store.labelled import labelled, of_sections
from jaxcrs.store.painter import painted
from jaxcrs.store.sections import (
    GATHERS,
    Piece,
    gather_rows,
    read_locations,
    read_rows,
    section_layout,
    write_sections,
)
from jaxcrs.survey.bins import Locations

ANGLE_SETTINGS = ("max_angle", "bearing")
STACK_KINDS = ("zero-offset", "common-offset", "3d")
OVERVIEW = "overview.png"


class Result:
    """A stack's sections, by name: `result.stack`, `result.alpha`, `result["r_nip"]`.

    Each is float32 with shape (location, sample), or (inline, crossline, sample) in 3D. Units are metres,
    seconds and radians. A result that lives in a folder reads a section when it is first asked for.

    On a line, the main ones are `stack`, `cmp_stack`, `semblance`, `fold`, `v_nmo` (the stacking velocity), `alpha`
    (the emergence angle), `r_nip` (the radius of the normal-incidence-point wave) and `k_n` (the curvature of the
    normal wave). `names` lists them all.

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
        self._gathers = self._sections.pop(GATHERS, None)
        self._working: dict[str, np.ndarray] = {}  # in a folder, each is mapped when it is asked for
        self._witness = next((own for own in sections.values() if isinstance(own, Layout)), None)
        self._operator: str | type | None = None  # a folder holds only the name of a user's class
        # What it is read from, or was made from if it is only in memory. Nothing made of it may replace these.
        self._files: tuple[Path, ...] = files_of(folder, run) if folder else ()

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

    def _worked(self, name: str) -> np.ndarray | None:
        """The picks, field or weights that the stack kept; None in a folder of format 1."""
        if self.folder and name in self.run.get("working", {}).get("first", ()):
            values = read_estimate(self.folder, name)
            if self._witness:  # which refuses if another run has taken the folder since
                read_raw(self._witness, np.arange(0))
            return values
        return self._working.get(name)

    @property
    def _at_surface(self) -> "Result":
        """The stack as it was before it was carried to its datum, if it was. The working belongs to that one."""
        sections, ground = self._worked(SURFACE), self._worked(GROUND)
        if sections is None or ground is None:
            return self
        (row, column), names = self.run["working"]["selection"], sections.dtype.names or ()
        locations = locations_in(
            ground[row : row + len(sections), column : column + sections.shape[1]], self.kind != "3d"
        )
        run = self.run | {"shape": list(locations.shape), "is_floating": True}
        run |= {"t_first": self.run["record_start"], "samples": sections["stack"].shape[-1]}
        surface = Result(run, locations, {n: sections[n].reshape(*locations.shape, -1) for n in names}, self.folder)
        surface._working, surface._operator, surface._files = self._working, self._operator, self._files
        surface._witness = self._witness
        return surface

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
        shape = *self.locations.shape, self.run["samples"]
        return f"{type(self).__name__}({self.kind}, shape {shape}: {', '.join(self.names)})"

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        section: str | None = None,
        times: Sequence[float] | None = None,
        cdps: Sequence[int] | None = None,
        inlines: Sequence[int] | None = None,
        crosslines: Sequence[int] | None = None,
        clip: float | None = None,
    ) -> "deferred.Figure":
        """The overview picture, as a Matplotlib figure; also saved to `path`, if one is given.

        Args:
            path: A file that ends in .png, .pdf or .svg.
            section: Draw this one alone, at full size; or a migration's "gathers".
            times, cdps, inlines, crosslines: Only this window, as (first, last); in s, or in m for an image in depth.
            clip: The percentile of the amplitudes at which the grey scale ends; by default where most events show.
        """
        from jaxcrs import plotting  # Matplotlib is slow to import

        view = plotting.View(times=times, cdps=cdps, inlines=inlines, crosslines=crosslines, clip=clip)
        overview = plotting.migration_overview if self.kind == "migration" else plotting.overview
        if section == GATHERS and "offsets" in self.run:
            figure = plotting.gathers_figure(self, view)
        else:
            figure = overview(self, view) if section is None else plotting.section_figure(self, section, view)
        return plotting.saved(figure, path, self._data_files)

    @property
    def _data_files(self) -> list[Path]:
        return [path for path in self._files if not (self.folder and path.name == OVERVIEW)]

    def to_xarray(self) -> "deferred.Dataset":
        """Every section, with named axes, coordinates and units. It needs the `xarray` extra."""
        return of_sections({name: self[name] for name in self.names}, self.locations, "time", self.times, self.run)

    def _piece(self, locations: Int[np.ndarray, " location"]) -> dict[str, np.ndarray]:
        gathers = {} if self._gathers is None else {GATHERS: self._gathers_at(locations)}
        return {name: self.rows(name, locations) for name in self.names} | gathers

    def _gathers_at(self, locations: Int[np.ndarray, " location"]) -> Float[np.ndarray, "location offset sample"]:
        if self._gathers is None:
            raise AttributeError("Only a migration of prestack traces has gathers. Migrate with prestack=.")
        shape = -1, len(self.run["offsets"]), self.run["samples"]
        if isinstance(self._gathers, Layout):
            return read_rows(self._gathers, gather_rows(self.run, locations)).reshape(shape)
        return self._gathers.reshape(shape)[locations]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result folder. `overwrite` replaces another result there, and never anything else."""
        count = self.locations.x.size
        chunks = np.array_split(np.arange(count), -(-count // 256))
        pieces = ((chunk, self._piece(chunk)) for chunk in chunks)
        kept = {name: self._worked(name) for name in self.run.get("working", {}).get("first", ())}
        working = {name: (values.shape[:2], iter(values)) for name, values in kept.items() if values is not None}
        run = {key: value for key, value in self.run.items() if working or key != "working"}
        with claim_new(Path(folder), self.run, overwrite, self._files) as claimed:
            write_result(claimed, run, self.locations, pieces, working)


class Migration(Result):
    """A migrated image, `migrated`. Its kind is "migration".

    In time it also holds its RMS velocity, `v_mig`; and in depth the model's `velocity` and `coverage`.
    """

    @property
    def offsets(self) -> Float[np.ndarray, " offset"]:
        """The mean offset of each trace of a gather, m; none if a section was migrated."""
        return np.array(self.run.get("offsets", []))

    @property
    def gathers(self) -> Float[np.ndarray, "... offset sample"]:
        """A prestack migration's, shaped (location, offset, sample) or (inline, crossline, offset, sample)."""
        gathers = self._gathers_at(np.arange(self.locations.x.size))
        return gathers.reshape(*self.locations.shape, *gathers.shape[1:])

    def __getattr__(self, name: str) -> Float[np.ndarray, "... sample"]:
        return self._gathers_at(np.arange(0)) if name == GATHERS else super().__getattr__(name)

    @property
    def domain(self) -> str:
        """Either "time" or "depth"."""
        return self.run["domain"]

    @property
    def times(self) -> Float[np.ndarray, " sample"]:
        """The axis of an image in time, s."""
        return self._axis("time")

    @property
    def depths(self) -> Float[np.ndarray, " sample"]:
        """The axis of an image in depth, m."""
        return 1e3 * self._axis("depth")

    def _axis(self, domain: str) -> Float[np.ndarray, " sample"]:
        if domain != self.domain:
            raise AttributeError(f"This image is in {self.domain}. Its axis is .{self.domain}s.")
        return super().times

    def to_xarray(self) -> "deferred.Dataset":
        """The image, its velocity and any gathers, with named axes and units. It needs the `xarray` extra."""
        axis = self.times if self.domain == "time" else self.depths
        found = of_sections({name: self[name] for name in self.names}, self.locations, self.domain, axis, self.run)
        if self._gathers is None:
            return found
        gathers = labelled((*map(str, found.migrated.dims[:-1]), "offset", self.domain), self.gathers)
        return found.assign(gathers=gathers).assign_coords(offset=labelled("offset", self.offsets, "m"))


def _class_of(run: Run) -> type[Result]:
    return Migration if run["kind"] == "migration" else Result


def in_memory(
    run: Run, locations: Locations, pieces: Iterable[Piece], inputs: tuple[Path, ...], working: Estimates | None = None
) -> Any:
    sections = {}
    for rows, piece in pieces:
        for name, values in sorted(piece.items()):
            sections.setdefault(name, np.empty((locations.x.size, *values.shape[1:]), np.float32))[rows] = values
    sections = {name: values.reshape(*locations.shape, *values.shape[1:]) for name, values in sections.items()}
    result = _class_of(run)(run | {"sections": [name for name in sections if name != GATHERS]}, locations, sections)
    result._files, result._working = inputs, gathered(working or {})
    return result


def write_result(
    claimed: Claim, run: Run, locations: Locations, pieces: Iterable[Piece], working: Estimates | None = None
) -> None:
    began = time.perf_counter()
    with ThreadPoolExecutor(1, "jaxcrs-writer") as meanwhile:
        kept = meanwhile.submit(write_estimates, claimed.work, working or {})
        names = write_sections(claimed.work, run, locations, pieces)
    run = run | {
        "sections": [name for name in names if name != GATHERS],
        "files": [*(f"{name}.sgy" for name in names), *kept.result(), OVERVIEW],
    }
    if not painted(claimed.work, run, claimed.work / OVERVIEW):
        open_result(claimed.work, run).plot(claimed.work / OVERVIEW)
    claimed.finish(run | {"seconds": run["seconds"] | {"write": round(time.perf_counter() - began, 3)}})


def open_result(folder: Path, run: Run) -> Any:
    try:
        layouts = {
            name: section_layout(folder, run, name) for name in [*run["sections"], *[GATHERS] * ("offsets" in run)]
        }
        return _class_of(run)(run, read_locations(layouts[run["sections"][0]], run), layouts, folder)
    except (LookupError, TypeError, OSError) as error:
        raise JaxcrsError(f"{folder / RUN} is damaged ({error!r}).", f"{RESTORE}") from error


def as_result(result: Result | str | os.PathLike[str]) -> Result:
    """A stack's result, opened first if it is given as a folder."""
    is_folder = isinstance(result, str | os.PathLike)
    run = read_run(Path(result).absolute()) if is_folder else getattr(result, "run", {"kind": type(result).__name__})
    if run.get("kind") not in STACK_KINDS:
        raise JaxcrsError(
            f"{result if is_folder else 'That result'} holds {run.get('kind')}, not a stack. "
            + (
                "Give its folder stack/."
                if run.get("kind") == "process"
                else "Give a folder that `jaxcrs stack` has written."
            )
        )
    return open_result(Path(result).absolute(), run) if isinstance(result, str | os.PathLike) else result
