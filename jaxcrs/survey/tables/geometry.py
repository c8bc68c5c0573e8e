"""The tables of shots and stations, and where they put a record's channels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.errors import JaxcrsError, listed
from jaxcrs.survey.segy.stations import Positions
from jaxcrs.survey.tables.spreadsheet import Column, Table, read_table
from jaxcrs.survey.tables.text import bad_line, read_lines
from jaxcrs.survey.units import FOOT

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
STATIONS = {"station": _numbered("station", "receiver", "geophone"), **_PLACE}
_FORMS = {
    "record": "A table of shots has the columns record, x and first station, and may have y and z.",
    "station": "A table of stations has the columns station and x, and may have y and z.",
}


class Placement(NamedTuple):
    """Some traces' `positions`, which are zero where a table has no row for them; and their `station` numbers."""

    positions: Positions
    station: Float[np.ndarray, " trace"]
    has_shot: Bool[np.ndarray, " trace"]
    has_station: Bool[np.ndarray, " trace"]


class Geometry(NamedTuple):
    """Both tables, with their rows in rising order of record and of station."""

    shots: Table
    stations: Table

    @staticmethod
    def read(shots: Path, stations: Path) -> "Geometry":
        tables = _read(shots, SHOTS, "record"), _read(stations, STATIONS, "station")
        for one, other in (tables, tables[::-1]):
            if "y" not in other.columns and np.any(one.columns.get("y", 0)):
                raise JaxcrsError(f"{one.path} has a column y, but {other.path} has none. Give it in both or neither.")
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

    def placed(self, record: Int[np.ndarray, " trace"], channel: Int[np.ndarray, " trace"], unit: float) -> Placement:
        """Lengths are in units of `unit` m, which is also taken for a column whose heading names none."""
        shot, has_shot = _rows_of(self.shots.columns["record"], record)
        numbers, first, pegs = self.stations.columns["station"], self.shots.columns["first station"][shot], self.pegs
        start, has_start = _rows_of(numbers, first)
        peg = pegs[start] + (1.0 - channel if self.falls else channel - 1.0)
        row, has_station = _rows_of(pegs, peg)
        has_station &= has_start
        beyond = self.step * (peg - peg.clip(0, pegs[-1]))
        station = np.where(has_start, np.interp(peg, pegs, numbers) + beyond, first)

        def lengths(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
            values = table.columns[name][rows] if name in table.columns else np.zeros(len(rows))
            return values * (table.units.get(name, unit) / unit) * (has_shot & has_station)

        ends = (self.shots, shot), (self.stations, row)
        source, receiver = (np.c_[lengths(table, "x", rows), lengths(table, "y", rows)] for table, rows in ends)
        heights = [lengths(table, "z", rows) if "z" in table.columns else None for table, rows in ends]
        return Placement(Positions(source, receiver, heights[0], heights[1]), station, has_shot, has_station)


def _points(table: Table) -> Float[np.ndarray, "row 2"]:
    return np.stack([table.columns.get(n, 0 * table.columns["x"]) * table.units.get(n, 1) for n in "xy"], axis=1)


def _distances(points: Float[np.ndarray, "row 2"]) -> Float[np.ndarray, " step"]:
    return np.hypot(*np.diff(points, axis=0).T)


def _rows_of(numbers: Float[np.ndarray, " row"], wanted: np.ndarray) -> tuple[np.ndarray, Bool[np.ndarray, " trace"]]:
    rows = np.searchsorted(numbers, wanted - 1e-4).clip(0, len(numbers) - 1)
    return rows, np.abs(numbers[rows] - wanted) < 1e-4


def _read(path: Path, wanted: dict[str, Column], key: str) -> Table:
    table = read_table(path, read_lines(path, _FORMS[key]), wanted, _FORMS[key])
    if not table.lines:
        raise JaxcrsError(f"{path} has no rows under its header. Give one for each {key}.")
    for name, values in table.columns.items():
        is_wrong = np.abs(values) * table.units.get(name, 1) > LARGEST_VALUE
        is_wrong |= (values % 1 != 0) if name == "record" else False
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise bad_line(path, table.lines[row], f"{name} cannot be {values[row]:.12g}. Correct it")
    order = np.argsort(table.columns[key], kind="stable")
    numbers, lines = table.columns[key][order], [table.lines[row] for row in order]
    if len(repeats := np.flatnonzero(np.diff(numbers) < 2e-4)):
        where = f"{numbers[repeats[0]]:.12g} is on lines {lines[repeats[0]]} and {lines[repeats[0] + 1]}"
        raise JaxcrsError(f"{path} repeats {listed(key, numbers[repeats])}: {where}. Keep one row for each {key}.")
    # A y in one unit and an x in another is no map, so a unit that one heading names holds for both.
    plane = next((table.units[name] for name in "xy" if name in table.units), None)
    if plane == FOOT and "z" in table.columns and "z" not in table.units:
        raise JaxcrsError(f"{path} has x in feet, but its z names no unit. Head that column z (ft) or z (m).")
    units = (dict.fromkeys("xy", plane) if plane else {}) | table.units
    return Table(path, lines, {name: values[order] for name, values in table.columns.items()}, units)
