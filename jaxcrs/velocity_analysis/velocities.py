"""A result's velocities, for other programs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.safekeeping import atomically, check_new_file
from jaxcrs.io.segy.scales import StoredUnits
from jaxcrs.options.settings import PathLike
from jaxcrs.stacking.priors.velocity_grid import VelocityGrid
from jaxcrs.stacking.result import Result, as_zero_offset
from jaxcrs.store.folder import new_run
from jaxcrs.store.labelled import of_sections
from jaxcrs.store.schema import Run
from jaxcrs.survey.bins import Locations
from jaxcrs.velocity_analysis import smooth_velocities

KINDS = {
    "stacking": smooth_velocities.stacking_velocities,
    "floating": smooth_velocities.floating_velocities,
    "migration": smooth_velocities.migration_velocities,
    "interval": smooth_velocities.interval_velocities,
}
PAIRS_ON_A_CARD = 4


class _Statics(NamedTuple):
    """At every bin: the floating datum's elevation, m, and how much later its times are than the flat one's, s.

    `velocity` holds between the stations and the floating datum, m/s.
    """

    floating_datum: Float[np.ndarray, "row column"]
    static: Float[np.ndarray, "row column"]
    velocity: float

    @staticmethod
    def of(result: Result) -> "_Statics | None":
        settings = result.settings
        lifts = smooth_velocities.lifts_under(result)
        if lifts is not None and (floating := result._elevations("floating_datum")) is not None:
            return _Statics(floating, -lifts.time, settings["v0"])
        if settings["datum"] is None:
            return None
        level = np.zeros(result.locations._grid_shape)
        return _Statics(level + settings["datum"], level, result._replacement_velocity)


@dataclass(frozen=True, eq=False)
class Velocities:
    """Smooth velocity functions at some of a result's locations. Interpolate linearly between them.

    Attributes:
        velocity: m/s, shape (location, time) or (inline, crossline, time).
        times: Two-way, s, from 0.
        locations: Where the functions are.
        run: Its "kind" is one that `jaxcrs.velocities` takes, and its "unit" the metres in the input's unit.
            Its "settings" hold the datum that the times count from, unless the kind is "floating".
    """

    velocity: Float[np.ndarray, "... time"]
    times: Float[np.ndarray, " time"]
    locations: Locations
    run: Run
    _inputs: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)
    _bins: tuple[Locations, np.ndarray, np.ndarray] = field(kw_only=True, repr=False)
    _statics: _Statics | None = field(default=None, kw_only=True, repr=False)

    def write(self, path: PathLike, format: str, *, overwrite: bool = False) -> None:
        """Write them as text.

        Args:
            path: The new file.
            format: "su" for parameters of `sunmo`, in the units that it takes from the input's headers; "vfunc" for
                cards in ms and m/s; "csv"; or "statics" for a table of the shifts to the datum that go with them.
            overwrite: Replace a file that exists.
        """
        formats = {"su": self._su, "vfunc": self._vfunc, "csv": self._csv, "statics": self._statics_table}
        if format not in formats:
            raise unknown("format", format, formats)
        check_new_file(Path(path), overwrite, self._inputs)
        text = "".join(f"{line}\n" for line in formats[format]())
        with atomically(Path(path)) as file:
            file.write(text.encode())

    def to_xarray(self) -> "deferred.Dataset":
        """With named axes, coordinates and units. It needs the `xarray` extra."""
        return of_sections({"velocity": self.velocity}, self.locations, "time", self.times, self.run)

    @property
    def _datum(self) -> float | None:
        return self.run["settings"]["datum"]

    @property
    def _functions(self) -> Float[np.ndarray, "location time"]:
        return self.velocity.reshape(-1, len(self.times))

    def _comment(self) -> list[str]:
        """Without commas or equals signs, which a spreadsheet or `sunmo` would take for its own."""
        kind = self.run["kind"]
        datum = self._datum
        if datum is None:
            return [f"# These are {kind} velocities."]
        if kind == "floating":
            return [f"# These are {kind} velocities. Times count from the floating datum of --format statics."]
        use = " Shift the traces there by the table of --format statics before NMO." * (kind == "stacking")
        return [
            f"# Times count from the datum, at an elevation of {datum:g} m.",
            f"# These are {kind} velocities.{use}",
        ]

    def _for_sunmo(self) -> tuple[Int[np.ndarray, " function"], Float[np.ndarray, "function time"]]:
        """Rising CDP numbers and their functions. It interpolates along those numbers alone, and knows of no rows.

        So a function stands wherever the way from one number to the next turns, jumps, or passes one of ours.
        """
        bins, *knots = self._bins
        grid = VelocityGrid((knots[0], knots[1], self.times), self.velocity.reshape(len(knots[0]), len(knots[1]), -1))
        order = np.argsort(cdp := bins.cdp.ravel())
        places = np.c_[np.divmod(order, bins.shape[-1])]
        steps = np.diff(np.c_[places, cdp[order]], axis=0)
        is_knot = np.stack([np.isin(places[1:-1, axis], knots[axis]) for axis in (0, 1)], axis=1)
        is_needed = np.ones(len(order), bool)
        is_needed[1:-1] = np.diff(steps, axis=0).any(axis=1) | np.any(is_knot & (steps[1:, :2] != 0), axis=1)
        return cdp[order][is_needed], grid.at(places[is_needed], self.times)

    def _su(self) -> Iterator[str]:
        metres, seconds = self.run["stored_units"]
        numbers, functions = self._for_sunmo()
        yield "cdp=" + ",".join(map(str, numbers))
        for function in functions * seconds / metres:
            yield "tnmo=" + ",".join(f"{t / seconds:.6g}" for t in self.times)
            yield "vnmo=" + ",".join(f"{v:.1f}" if v >= 1000 else f"{v:.5g}" for v in function)
        # Seismic Unix passes over words that have no equals sign.
        if (metres, seconds) != (self.run["unit"], 1.0):
            yield f"# In the input's headers, a unit of length is {metres:.9g} m and one of time {seconds:.9g} s."
        yield from self._comment()

    def _vfunc(self) -> Iterator[str]:
        """A line is inline 1 with its CDPs as crosslines, as in its sections."""
        milliseconds = np.rint(1e3 * self.times)
        where = self.locations
        if np.any(np.diff(milliseconds) == 0):
            raise JaxcrsError("VFUNC cards hold whole milliseconds, too coarse for this record.", "Give --format csv.")
        yield from self._comment()
        numbers = (np.ones_like(where.cdp), where.cdp) if where.cdp.ndim == 1 else (where.inline, where.crossline)
        for inline, crossline, function in zip(*map(np.ravel, numbers), self._functions, strict=True):
            yield f"VFUNC    {inline:7} {crossline:7}"
            pairs = [f" {t:7.0f} {v:7.0f}" for t, v in zip(milliseconds, function, strict=True)]
            yield from ("".join(pairs[i : i + PAIRS_ON_A_CARD]) for i in range(0, len(pairs), PAIRS_ON_A_CARD))

    def _places(self, where: Locations) -> tuple[str, list[str]]:
        """Their headings and their cells. Coordinates are in the input's unit, as in its headers."""
        names = ("cdp", "inline", "crossline")[: 2 * where.cdp.ndim - 1]
        rows = zip(*(getattr(where, name).ravel() for name in names), where.points / self.run["unit"], strict=True)
        return ",".join([*names, "x", "y"]), [f"{','.join(map(str, own))},{x:.3f},{y:.3f}" for *own, (x, y) in rows]

    def _csv(self) -> Iterator[str]:
        kind = self.run["kind"]
        (headings, places) = self._places(self.locations)
        datum = None if kind == "floating" else self._datum
        name, end = ("", "") if datum is None else (",datum_m", f",{datum:g}")
        yield f"{headings},time_s,velocity_m_s,kind{name}"
        for place, function in zip(places, self._functions, strict=True):
            yield from (f"{place},{t:.6g},{v:.1f},{kind}{end}" for t, v in zip(self.times, function, strict=True))

    def _statics_table(self) -> Iterator[str]:
        if self._statics is None:
            raise JaxcrsError("These velocities have no datum, so no statics go with them.", "Give another --format.")
        (headings, places) = self._places(self._bins[0])
        (elevations, statics, velocity) = self._statics
        yield f"{headings},floating_datum_m,v0_m_s,static_s,datum_m"
        for place, elevation, static in zip(places, elevations.ravel(), statics.ravel(), strict=True):
            yield f"{place},{elevation:.7g},{velocity:g},{static + 0:.6g},{self._datum:g}"


def velocities(result: Result | PathLike, *, kind: str = "stacking") -> Velocities:
    """Smooth velocities from a result's reliable events, with no picking.

    Args:
        result: A zero-offset result, 2D or 3D, or its folder.
        kind: "stacking" velocities flatten the gathers, after vertical statics to the datum if there is one.
            "floating" velocities flatten them on the floating datum. "migration" velocities are free of dip, and lie
            at the migrated places. "interval" velocities follow from those by Dix's formula.
    """
    result = as_zero_offset(result)
    if kind not in KINDS:
        raise unknown("kind of velocity", kind, KINDS)
    (rows, columns, times), values, _ = KINDS[kind](result)
    locations = result.locations[np.ix_(rows, columns) if not result.locations.is_line else (columns,)]
    stored = result.run["input"]["stored_units"] or StoredUnits.of_a_copy(result.run["unit"], result.run["dt"])
    run = new_run(
        kind, unit=result.run["unit"], stored_units=list(stored), settings={"datum": result.settings["datum"]}
    )
    values = values.reshape(*locations.shape, -1)
    bins = result.locations, rows, columns
    return Velocities(values, times, locations, run, _inputs=result._inputs, _bins=bins, _statics=_Statics.of(result))
