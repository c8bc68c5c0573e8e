"""The sections that a stack makes."""

import copy
import os
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.segy.layout import Layout
from jaxcrs.io.segy.storage import read_raw
from jaxcrs.io.units import is_radar
from jaxcrs.options.option import checked, documented
from jaxcrs.options.verbs import PlotKeywords
from jaxcrs.settings import from_record
from jaxcrs.store.estimates import GROUND, SURFACE, Estimates, gathered, locations_in, read_estimate, write_estimates
from jaxcrs.store.folder import OVERVIEW, files_of, read_run
from jaxcrs.store.labelled import of_sections
from jaxcrs.store.painter import painted
from jaxcrs.store.schema import StackRecord, schema_of
from jaxcrs.store.sections import GATHERS, Piece, read_locations, read_rows, section_layout, write_sections
from jaxcrs.store.stored import Stored, opened
from jaxcrs.survey.bins import Locations

Places = Int[np.ndarray, " location"]
Source = np.ndarray | Callable[[Places], np.ndarray]  # a section, or what reads some of its traces


class Result(Stored):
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

    run: StackRecord
    _witness: Layout | None = None  # a file of the folder, which tells if another run has taken that since
    _operator: str | type | None = None  # a folder holds only the name of a user's class
    _scaled_surface: "Result | None" = None
    _is_floating = False  # whether its sections are on the floating datum

    def __init__(
        self, run: Any, locations: Locations, sections: Mapping[str, Source], folder: Path | None = None
    ) -> None:
        self.run = run
        self.locations = locations
        self.folder = folder
        self._sections = dict(sections)
        self._estimates: dict[str, np.ndarray] = {}  # in a folder, each is mapped when it is asked for
        self._inputs = files_of(folder, run) if folder else ()

    @classmethod
    def _open(cls, folder: Path, run: Any) -> Self:
        layouts = {name: section_layout(folder, run, name) for name in run["sections"]}
        first = layouts[run["sections"][0]]
        sections = {name: partial(read_rows, layout) for name, layout in layouts.items()}
        result = cls(run, read_locations(first, run), sections, folder)
        result._witness = first
        return result

    @classmethod
    def _of_pieces(
        cls, folder: Path | None, run: Any, locations: Locations, pieces: Iterable[Piece], estimates: Estimates
    ) -> Self:
        """As they come, they are written in the folder, or else put together in memory."""
        if folder:
            began = time.perf_counter()
            run["files"] = _written(folder, run, locations, pieces, estimates)
            run["seconds"]["write"] = round(time.perf_counter() - began, 3)
            return cls._open(folder, run)
        sections = {}
        for rows, piece in pieces:
            for name, values in sorted(piece.items()):
                sections.setdefault(name, np.empty((locations.x.size, *values.shape[1:]), np.float32))[rows] = values
        shaped = {name: values.reshape(*locations.shape, *values.shape[1:]) for name, values in sections.items()}
        result = cls(run, locations, shaped)
        result._estimates = gathered(estimates)
        run["sections"] = list(result.names)
        return result

    def _with(self, run: Any, locations: Locations, sections: Mapping[str, Source]) -> Self:
        """The same stack, with its estimates, as other sections show it."""
        other = copy.copy(self)
        vars(other).update(run=run, locations=locations, _sections=dict(sections))
        return other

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
        return from_record(self.run["settings"])

    def rows(self, name: str, locations: Places) -> Float[np.ndarray, "location sample"]:
        """Some traces of a section, by flat location number, shape (location, sample), without reading it all."""
        if name not in self._sections:
            raise unknown("section", name, self._sections)
        section = self._sections[name]
        return (
            section(np.asarray(locations)) if callable(section) else section.reshape(-1, section.shape[-1])[locations]
        )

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

    def _estimate(self, name: str) -> np.ndarray | None:
        """The picks, field, weights or other estimate of that name; None if the stack kept none."""
        if self.folder and self._witness and f"{name}.npy" in self.run["files"]:
            values = read_estimate(self.folder, name)
            read_raw(self._witness, np.arange(0))
            return values
        return self._estimates.get(name)

    @property
    def _at_surface(self) -> "Result":
        """The stack as it was before it was carried to its datum, if it was. The estimates belong to that one."""
        if self._scaled_surface or not self._is_carried:
            return self._scaled_surface or self
        sections: Any = self._estimate(SURFACE)
        ground: Any = self._estimate(GROUND)
        row, column = self.run["working"]["selection"]
        stacked = ground[row : row + len(sections), column : column + sections.shape[1]]
        locations = locations_in(stacked, self.locations.is_line)
        axis = {"t_first": self.run["record_start"], "samples": sections["stack"].shape[-1]}
        shaped = {name: sections[name].reshape(*locations.shape, -1) for name in sections.dtype.names}
        surface = self._with({**self.run, **axis, "shape": list(locations.shape)}, locations, shaped)
        surface._is_floating = True
        return surface

    @property
    def _is_carried(self) -> bool:
        """Whether its sections are on the flat datum, and its estimates on the floating one."""
        return self.settings["topography"] == "rays" and not self._is_floating

    @property
    def _first_at_surface(self) -> tuple[int, int]:
        """The row and column of its first location, among those of `_at_surface`."""
        return _place_of(self.locations.cdp.flat[0], self._at_surface.locations.cdp)

    @property
    def _replacement_velocity(self) -> float:
        """Of the down-going wave just under the level that its times count from, m/s."""
        return (not self._is_floating and self.settings["replacement_velocity"]) or self.settings["v0"]

    @property
    def _grid_basis(self) -> Float[np.ndarray, "2 axis"]:
        """The step to the next row and to the next column, m; zero where there is none."""
        if self.locations.is_line:
            return np.array([[0.0], [self.settings["bin_size"]]])
        first, *ends = self.locations[np.array([0, -1, 0]), np.array([0, 0, -1])].points
        return (np.array(ends) - first) / np.maximum(np.c_[list(self.locations.shape)] - 1, 1)

    def _elevations(self, name: str) -> Float[np.ndarray, "row column"] | None:
        """Of the "ground" or the "floating_datum" at its locations, m; None without topography."""
        if (stored := self._estimate(GROUND)) is None:
            return None
        row, column = _place_of(self.locations.cdp.flat[0], stored["cdp"])
        rows, columns = self.locations._grid_shape
        return np.array(stored[name][row : row + rows, column : column + columns])

    def _is_measured(self, semblance: np.ndarray, fold: np.ndarray) -> Bool[np.ndarray, "..."]:
        """Where it is more coherent than noise, so that its attributes are an event's."""
        return semblance * fold > 1.2 * self.run["noise_level"]

    @documented
    def plot(self, path: str | os.PathLike[str] | None = None, **options: Unpack[PlotKeywords]) -> "deferred.Figure":
        """The overview, or a part of it, as a Matplotlib figure; also saved to `path`: .png, .pdf or .svg."""
        from jaxcrs import plotting  # Matplotlib is slow to import

        return self._saved(plotting.result_figure(self, plotting.View(**vars(checked(options, PlotKeywords)))), path)

    def _draw_overview(self, folder: Path) -> None:
        if not painted(folder, self.run, folder / OVERVIEW):
            super()._draw_overview(folder)

    def to_xarray(self) -> "deferred.Dataset":
        """Every section, with named axes, coordinates and units. It needs the `xarray` extra."""
        return of_sections({name: self[name] for name in self.names}, self.locations, "time", self.times, self.run)

    def _piece(self, locations: Places) -> dict[str, np.ndarray]:
        return {name: self.rows(name, locations) for name in self.names}

    def _kept_estimates(self) -> Estimates:
        kept = {name: self._estimate(name) for name in self.run["working"]["first"]}
        return {name: (values.shape[:2], iter(values)) for name, values in kept.items() if values is not None}

    def _write(self, folder: Path) -> list[str]:
        count = self.locations.x.size
        pieces = ((chunk, self._piece(chunk)) for chunk in np.array_split(np.arange(count), -(-count // 256)))
        return _written(folder, self.run, self.locations, pieces, self._kept_estimates())


def _place_of(cdp: int, numbers: np.ndarray) -> tuple[int, int]:
    return divmod(int(np.argmax(numbers == cdp)), numbers.shape[-1])


def _written(folder: Path, run: Any, locations: Locations, pieces: Iterable[Piece], estimates: Estimates) -> list[str]:
    with ThreadPoolExecutor(1, "jaxcrs-writer") as meanwhile:
        kept = meanwhile.submit(write_estimates, folder, estimates)
        names = write_sections(folder, run, locations, pieces)
    run["sections"] = [name for name in names if name != GATHERS]
    return [*(f"{name}.sgy" for name in names), *kept.result()]


def as_result(result: Result | str | os.PathLike[str]) -> Result:
    """A stack's result, opened first if it is given as a folder."""
    is_folder = isinstance(result, str | os.PathLike)
    run = read_run(Path(result).absolute()) if is_folder else getattr(result, "run", {"kind": type(result).__name__})
    if schema_of(run)[0] is not StackRecord or not (is_folder or isinstance(result, Result)):
        raise JaxcrsError(
            f"{result if is_folder else 'That result'} holds {run['kind']}, not a stack.",
            "Give its folder stack/." if run["kind"] == "process" else "Give a folder that `jaxcrs stack` has written.",
        )
    return opened(Path(result).absolute(), run) if is_folder else result


def as_zero_offset(given: Result | str | os.PathLike[str], needs_gathers: str = "") -> Result:
    """`as_result`, for later work. That is named if it `needs_gathers`, which must then be seismic ones."""
    result = as_result(given)
    if result.settings["half_offset"] is not None:
        raise JaxcrsError("That result is a common-offset stack.", "Stack again without --half-offset, and give that.")
    if needs_gathers and not result.run["has_offsets"]:
        cause = f"That result was made from traces with no offsets, but {needs_gathers} needs prestack gathers."
        raise JaxcrsError(cause, "Give the stack of such gathers.")
    if needs_gathers and is_radar(result.run["dt"]):
        raise JaxcrsError(
            f"That result is of radar, for which {needs_gathers} is not supported.", "Give a seismic one."
        )
    return result
