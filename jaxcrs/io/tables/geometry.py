"""The tables of shots and stations, and where they put a record's channels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError, listed
from jaxcrs.io.recorders.foreign import SPS, refuse_foreign
from jaxcrs.io.segy.lengths import FASTEST_WAVE
from jaxcrs.io.tables.spreadsheet import LENGTH_UNITS, TIME_UNITS, Column, Sheet, read_sheet
from jaxcrs.io.tables.text import bad_line, read_lines
from jaxcrs.io.units import FOOT
from jaxcrs.signals.arrays import Indices, Mask, Numbers, PerTrace, rows_of
from jaxcrs.signals.measures import nearest_among

LARGEST_VALUE = 2e9  # what a header word holds
_PLACE = {
    "x": Column(("easting", "east", "distance", "position", "chainage"), is_needed=True, units=LENGTH_UNITS),
    "y": Column(("northing", "north"), units=LENGTH_UNITS),
    "z": Column(("elevation", "elev", "height", "altitude", "rl"), units=LENGTH_UNITS),
}


def _numbered(*names: str) -> Column:
    return Column(tuple(name + end for name in names for end in ("", " no", " number")), is_needed=True, is_label=True)


SHOTS = {"record": _numbered("record", "ffid", "fldr", "file", "shot"), **_PLACE}
SHOTS["first station"] = _numbered("first station", "1st station", "first receiver", "first geophone")
# The charge may lie above the bottom of its hole, so its own depth comes first.
_DEPTHS = (
    "charge depth", "depth of charge", "depth to charge", "shot depth", "depth of shot", "depth of source", "src depth",
    "sdepth", "point depth", "gun depth", "depth", "hole depth", "depth of hole", "shot hole depth", "borehole depth",
    "drill depth", "drilled depth",
)  # fmt: skip
_UPHOLES = (
    "uphole", "up hole time", "up hole", "shot uphole time", "source uphole time", "uh time", "uht", "uh", "sut", "tuh",
)  # fmt: skip
SHOTS["source depth"] = Column(_DEPTHS, may_be_empty=True, units=LENGTH_UNITS)
SHOTS["uphole time"] = Column(_UPHOLES, may_be_empty=True, units=TIME_UNITS)
STATIONS = {"station": _numbered("station", "receiver", "geophone"), **_PLACE}
_HEIGHTS = {"source": {"z": "selev", "source depth": "sdepth"}, "receiver": {"z": "gelev"}}  # columns, and their words
_FORMS = {
    "record": "A table of shots has the columns record, x and first station, and may have y, z, depth and uphole time.",
    "station": "A table of stations has the columns station and x, and may have y and z.",
}


class Geometry(NamedTuple):
    """Both tables, with their rows in rising order of record and of station. Records of one number keep their order."""

    shots: Sheet
    stations: Sheet

    @staticmethod
    def read(shots: Path, stations: Path) -> "Geometry":
        tables = _read(shots, SHOTS, "record"), _read(stations, STATIONS, "station")
        for one, other in (tables, tables[::-1]):
            if "y" not in other.columns and np.any(one.columns.get("y", 0)):
                raise JaxcrsError(
                    f"{one.path} has a column y, but {other.path} has none.", "Give it in both or neither."
                )
        _refuse_seconds_as_milliseconds(tables[0])
        return Geometry(*tables)

    @property
    def step(self) -> float:
        """From one station's number to the next: the commonest, so that a missing row shows."""
        steps, counts = np.unique(np.diff(self.stations.columns["station"]).round(6), return_counts=True)
        return float(steps[counts.argmax()]) if len(steps) else 1.0

    @property
    def falls(self) -> bool:
        """Whether the stations are listed in falling order, and a spread begins at the highest."""
        highest = self.stations.columns["station"][-1]
        is_listed_so = len(self.stations.lines) > 1 and np.all(np.diff(self.stations.lines) < 0)
        return bool(is_listed_so and highest in self.shots.columns["first station"])

    @property
    def pegs(self) -> Float[np.ndarray, " station"]:
        """Each station's place among the channels. Rows are missing where numbers and positions both leave a gap."""
        steps = np.diff(self.stations.columns["station"]) / self.step
        apart = _distances(_points(self.stations))
        spacing = np.median(apart[np.abs(steps - 1) < 1e-3]) if len(steps) else 0.0
        is_gap = (steps > 1.5) & (np.abs(apart - steps * spacing) <= 0.25 * steps * spacing)
        return np.r_[0, np.cumsum(np.where(is_gap, np.rint(steps), 1))]

    def stray_stations(self) -> Float[np.ndarray, " station"]:
        """Those that lie far from both their neighbours, which lie close together."""
        points = _points(self.stations)
        apart = _distances(points)
        around = np.hypot(*(points[2:] - points[:-2]).T)
        is_stray = np.minimum(apart[1:], apart[:-1]) > 2 * np.maximum(around, np.median(apart) if len(apart) else 0)
        return self.stations.columns["station"][1:-1][is_stray]

    def with_sources_on_the_ground(self) -> "Geometry":
        """Each shot gets the elevation of its nearest station."""

        shots, stations = map(_points, self)
        z = self.stations.columns["z"][nearest_among(stations, shots)[1]]
        units = self.shots.units | {name: unit for name, unit in self.stations.units.items() if name == "z"}
        return self._replace(shots=self.shots._replace(columns=self.shots.columns | {"z": z}, units=units))

    @property
    def lists_each_component(self) -> bool:
        """Whether most stations share their place with another, as when each channel has its own row."""
        counts = np.unique(_points(self.stations), axis=0, return_counts=True)[1]
        return bool(np.median(counts) > 1)

    def rows_for(self, record: Numbers) -> Numbers:
        """How many the table of shots has."""
        numbers = self.shots.columns["record"]
        return np.searchsorted(numbers, record, "right") - np.searchsorted(numbers, record)

    def placed(self, record: Numbers, turn: Numbers, channel: Numbers, unit: float) -> dict[str, np.ndarray]:
        """Of the rows that have its record's number, a trace takes that of its `turn`, counted from 0.

        Returns:
            Each trace's `station` number, and whether the tables have its rows: `has_shot` and `has_station`. Its
            `source` and `receiver`, which are zero if not. Where the tables have such columns, also `selev`, `gelev`,
            `sdepth` and the `uphole_time` in s. Lengths are in units of `unit` m, which is also taken for a column
            whose heading names none.
        """
        shot, has_shot = _looked_up(self.shots.columns["record"], record)
        shot += np.minimum(turn, self.rows_for(record) - 1).clip(0)
        numbers = self.stations.columns["station"]
        first = self.shots.columns["first station"][shot]
        pegs = self.pegs
        start, has_start = _looked_up(numbers, first)
        peg = pegs[start] + (1.0 - channel if self.falls else channel - 1.0)
        row, has_station = _looked_up(pegs, peg)
        has_station &= has_start
        beyond = self.step * (peg - peg.clip(0, pegs[-1]))
        station = np.where(has_start, np.interp(peg, pegs, numbers) + beyond, first)
        placed = {"station": station, "has_shot": has_shot, "has_station": has_station}

        def lengths(table: Sheet, rows: Indices, name: str) -> PerTrace:
            values = np.nan_to_num(table.columns[name][rows]) if name in table.columns else np.zeros(len(rows))
            return values * (table.units.get(name, unit) / unit) * (has_shot & has_station)

        ends = {"source": (self.shots, shot), "receiver": (self.stations, row)}
        for end, (table, rows) in ends.items():
            placed[end] = np.c_[lengths(table, rows, "x"), lengths(table, rows, "y")]
            placed |= {
                word: lengths(table, rows, name) for name, word in _HEIGHTS[end].items() if name in table.columns
            }
        if (uphole := self.shots.columns.get("uphole time")) is not None:
            placed["uphole_time"] = np.nan_to_num(uphole[shot]) * self.shots.units.get("uphole time", 1e-3) * has_shot
        return placed


def _refuse_seconds_as_milliseconds(shots: Sheet) -> None:
    if "uphole time" in shots.units or not {"uphole time", "source depth"} <= set(shots.columns):
        return
    depth = shots.columns["source depth"] * shots.units.get("source depth", 1)
    time = shots.columns["uphole time"] / 1e3
    known = (depth > 0) & (time > 0)
    if known.any() and (speed := np.median(depth[known] / time[known])) > FASTEST_WAVE / FOOT:
        raise JaxcrsError(
            f"{shots.path} has uphole times that, in ms, would need {speed:,.0f} m/s.",
            "If they are in seconds, head that column uphole time (s).",
        )


def _points(table: Sheet) -> Float[np.ndarray, "row 2"]:
    return np.stack([table.columns.get(n, 0 * table.columns["x"]) * table.units.get(n, 1) for n in "xy"], axis=1)


def _distances(points: Float[np.ndarray, "row 2"]) -> Float[np.ndarray, " step"]:
    return np.hypot(*np.diff(points, axis=0).T)


def _looked_up(numbers: Float[np.ndarray, " row"], wanted: np.ndarray) -> tuple[np.ndarray, Mask]:
    rows = np.searchsorted(numbers, wanted - 1e-4).clip(0, len(numbers) - 1)
    return rows, np.abs(numbers[rows] - wanted) < 1e-4


def _read(path: Path, wanted: dict[str, Column], key: str) -> Sheet:
    lines = read_lines(path, _FORMS[key])
    try:
        table = read_sheet(path, lines, wanted, _FORMS[key])
    except JaxcrsError:
        refuse_foreign(path, [SPS._replace(suffixes=())])  # a table that was made from one may keep its name
        raise
    if not table.lines:
        raise JaxcrsError(f"{path} has no rows under its header.", f"Give one for each {key}.")
    for name, values in table.columns.items():
        is_negative = (values < 0) & (name in ("source depth", "uphole time"))
        is_wrong = is_negative | (np.abs(values) * table.units.get(name, 1) > LARGEST_VALUE)
        if name == "record":
            is_wrong |= values % 1 != 0
        if is_wrong.any():
            row = int(is_wrong.argmax())
            cure = "Give it without a sign, or leave the cell empty." if is_negative[row] else "Correct it."
            raise bad_line(path, table.lines[row], f"{name} cannot be {values[row]:.12g}.", cure)
    order = np.argsort(table.columns[key], kind="stable")
    numbers = table.columns[key][order]
    lines = [table.lines[row] for row in order]
    if key == "station" and len(repeats := np.flatnonzero(np.diff(numbers) < 2e-4)):
        where = f"{numbers[repeats[0]]:.12g} is on lines {lines[repeats[0]]} and {lines[repeats[0] + 1]}"
        raise JaxcrsError(f"{path} repeats {listed(key, numbers[repeats])}: {where}.", f"Keep one row for each {key}.")
    # A y in one unit and an x in another is no map, so a unit that one heading names holds for both.
    plane = next((table.units[name] for name in "xy" if name in table.units), None)
    for name, others in (("z", "xy"), ("source depth", "xyz")):
        in_feet = [other for other in others if table.units.get(other) == FOOT]
        if in_feet and name in table.columns and name not in table.units:
            raise JaxcrsError(
                f"{path} has {in_feet[0]} in feet, but its {name} names no unit.",
                f"Head that column {name} (ft) or {name} (m).",
            )
    units = (dict.fromkeys("xy", plane) if plane else {}) | table.units
    return Sheet(path, lines, rows_of(table.columns, order), units)
