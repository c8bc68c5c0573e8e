"""The tables of shots and stations, and where they put a record's channels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.errors import JaxcrsError, listed
from jaxcrs.io.recorders.foreign import SPS, refuse_foreign
from jaxcrs.io.segy.lengths import FASTEST_WAVE
from jaxcrs.io.segy.stations import Positions
from jaxcrs.io.tables.spreadsheet import Column, Sheet, read_sheet
from jaxcrs.io.tables.text import bad_line, read_lines
from jaxcrs.io.units import FOOT

Numbers = Int[np.ndarray, " trace"]
LARGEST_VALUE = 2e9  # what a header word holds
_PLACE = {
    "x": Column(("easting", "east", "distance", "position", "chainage"), is_needed=True, is_length=True),
    "y": Column(("northing", "north"), is_length=True),
    "z": Column(("elevation", "elev", "height", "altitude", "rl"), is_length=True),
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
    "uphole",
    "up hole time",
    "up hole",
    "shot uphole time",
    "source uphole time",
    "uh time",
    "uht",
    "uh",
    "sut",
    "tuh",
)
SHOTS["source depth"] = Column(_DEPTHS, may_be_empty=True, is_length=True)
SHOTS["uphole time"] = Column(_UPHOLES, may_be_empty=True, is_time=True)
STATIONS = {"station": _numbered("station", "receiver", "geophone"), **_PLACE}
_FORMS = {
    "record": "A table of shots has the columns record, x and first station, and may have y, z, depth and uphole time.",
    "station": "A table of stations has the columns station and x, and may have y and z.",
}


class Placement(NamedTuple):
    """Some traces' `positions`, which are zero where a table has no row for them; and their `station` numbers.

    `uphole_time` is in s, and None if the table has no such column.
    """

    positions: Positions
    station: Float[np.ndarray, " trace"]
    has_shot: Bool[np.ndarray, " trace"]
    has_station: Bool[np.ndarray, " trace"]
    uphole_time: Float[np.ndarray, " trace"] | None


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
        steps, apart = np.diff(self.stations.columns["station"]) / self.step, _distances(_points(self.stations))
        spacing = np.median(apart[np.abs(steps - 1) < 1e-3]) if len(steps) else 0.0
        is_gap = (steps > 1.5) & (np.abs(apart - steps * spacing) <= 0.25 * steps * spacing)
        return np.r_[0, np.cumsum(np.where(is_gap, np.rint(steps), 1))]

    def stray_stations(self) -> Float[np.ndarray, " station"]:
        """Those that lie far from both their neighbours, which lie close together."""
        points = _points(self.stations)
        apart, around = _distances(points), np.hypot(*(points[2:] - points[:-2]).T)
        is_stray = np.minimum(apart[1:], apart[:-1]) > 2 * np.maximum(around, np.median(apart) if len(apart) else 0)
        return self.stations.columns["station"][1:-1][is_stray]

    def with_sources_on_the_ground(self) -> "Geometry":
        """Each shot gets the elevation of its nearest station."""
        from scipy.spatial import KDTree  # slow to import

        shots, stations = map(_points, self)
        z = self.stations.columns["z"][KDTree(stations).query(shots)[1]]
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

    def placed(self, record: Numbers, turn: Numbers, channel: Numbers, unit: float) -> Placement:
        """Of the rows that have its record's number, a trace takes that of its `turn`, counted from 0.

        Lengths are in units of `unit` m, which is also taken for a column whose heading names none.
        """
        shot, has_shot = _rows_of(self.shots.columns["record"], record)
        shot = shot + np.minimum(turn, self.rows_for(record) - 1).clip(0)
        numbers, first, pegs = self.stations.columns["station"], self.shots.columns["first station"][shot], self.pegs
        start, has_start = _rows_of(numbers, first)
        peg = pegs[start] + (1.0 - channel if self.falls else channel - 1.0)
        row, has_station = _rows_of(pegs, peg)
        has_station &= has_start
        beyond = self.step * (peg - peg.clip(0, pegs[-1]))
        station = np.where(has_start, np.interp(peg, pegs, numbers) + beyond, first)

        def lengths(table: Sheet, name: str, rows: np.ndarray) -> np.ndarray:
            values = np.nan_to_num(table.columns[name][rows]) if name in table.columns else np.zeros(len(rows))
            return values * (table.units.get(name, unit) / unit) * (has_shot & has_station)

        ends = (self.shots, shot), (self.stations, row)
        source, receiver = (np.c_[lengths(table, "x", rows), lengths(table, "y", rows)] for table, rows in ends)
        heights = [lengths(table, "z", rows) if "z" in table.columns else None for table, rows in ends]
        depth = lengths(self.shots, "source depth", shot) if "source depth" in self.shots.columns else None
        uphole = self.shots.columns.get("uphole time")
        if uphole is not None:
            uphole = np.nan_to_num(uphole[shot]) * self.shots.units.get("uphole time", 1e-3) * has_shot
        positions = Positions(source, receiver, heights[0], heights[1], depth)
        return Placement(positions, station, has_shot, has_station, uphole)


def _refuse_seconds_as_milliseconds(shots: Sheet) -> None:
    if "uphole time" in shots.units or not {"uphole time", "source depth"} <= set(shots.columns):
        return
    depth, time = shots.columns["source depth"] * shots.units.get("source depth", 1), shots.columns["uphole time"] / 1e3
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


def _rows_of(numbers: Float[np.ndarray, " row"], wanted: np.ndarray) -> tuple[np.ndarray, Bool[np.ndarray, " trace"]]:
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
        is_wrong = np.abs(values) * table.units.get(name, 1) > LARGEST_VALUE
        is_wrong |= (values % 1 != 0) if name == "record" else False
        is_negative = (values < 0) & (name in ("source depth", "uphole time"))
        if (is_wrong := is_wrong | is_negative).any():
            row = int(is_wrong.argmax())
            cure = "Give it without a sign, or leave the cell empty" if is_negative[row] else "Correct it"
            raise bad_line(path, table.lines[row], f"{name} cannot be {values[row]:.12g}. {cure}")
    order = np.argsort(table.columns[key], kind="stable")
    numbers, lines = table.columns[key][order], [table.lines[row] for row in order]
    if key == "station" and len(repeats := np.flatnonzero(np.diff(numbers) < 2e-4)):
        where = f"{numbers[repeats[0]]:.12g} is on lines {lines[repeats[0]]} and {lines[repeats[0] + 1]}"
        raise JaxcrsError(f"{path} repeats {listed(key, numbers[repeats])}: {where}.", f"Keep one row for each {key}.")
    # A y in one unit and an x in another is no map, so a unit that one heading names holds for both.
    plane = next((table.units[name] for name in "xy" if name in table.units), None)
    for name, others in (("z", "xy"), ("source depth", "xyz")):
        in_feet = [other for other in others if table.units.get(other) == FOOT]
        if in_feet and name in table.columns and name not in table.units:
            cure = f"Head that column {name} (ft) or {name} (m)."
            raise JaxcrsError(f"{path} has {in_feet[0]} in feet, but its {name} names no unit.", cure)
    units = (dict.fromkeys("xy", plane) if plane else {}) | table.units
    return Sheet(path, lines, {name: values[order] for name, values in table.columns.items()}, units)
