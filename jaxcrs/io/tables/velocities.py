"""Velocity functions and horizons from text: `sunmo` parameters, VFUNC cards, or a table from a spreadsheet."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.tables.spreadsheet import LENGTH_UNITS, SEPARATORS, Column, read_sheet
from jaxcrs.io.tables.text import Line, bad_line, is_comment, no_number, read_lines, readings

TIME = "time_s"
VELOCITY = "velocity_m_s"
DATUM = "datum_m"
KIND = "kind"
KINDS = ("stacking", "floating", "migration", "interval")
PLACES = ("cdp", "inline", "crossline", "x", "y")
_AS_WRITTEN = "Give a file that `jaxcrs velocities` has written, or one of the same form."
_DATUM_COMMENT = re.compile(r"# Times count from the datum, at an elevation of (\S+) m")
_KIND_COMMENT = re.compile(rf"These are ({'|'.join(KINDS)}) velocities", re.IGNORECASE)
_UNITS_COMMENT = re.compile(r"# .* a unit of length is (\S+) m and one of time (\S+) s")
_HORIZON = {TIME: Column(is_needed=True, is_small=True), DATUM: Column(may_be_empty=True)}
_HORIZON |= dict.fromkeys(PLACES[:3], Column()) | dict.fromkeys("xy", Column(may_be_empty=True, units=LENGTH_UNITS))
_FUNCTIONS = _HORIZON | {VELOCITY: Column(is_needed=True)}


class Knot(NamedTuple):
    """One velocity, m/s, at one time, s. `place` holds what the file gives of `PLACES`, with lengths in m."""

    line: int
    place: dict[str, float]
    time: float
    velocity: float


def _number(path: Path, word: str, line: int, name: str) -> float:
    """Programs write a decimal point, so that reading comes first."""
    if not (values := readings(word)):
        raise bad_line(path, line, *no_number(name, word))
    return next(iter(values.values()))


def _su(path: Path, lines: list[Line], metres: float, seconds: float) -> Iterator[Knot]:
    found: dict[str, list[tuple[int, list[float]]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    for number, line in lines:
        for word in re.sub(r"\s*([=,])\s*", r"\1", line.rstrip("\\")).split():
            name, _, values = word.partition("=")
            if name not in found:
                raise bad_line(
                    path, number, f"{word[:40]!r} is not cdp=, tnmo= or vnmo=.", "Put each list on one line."
                )
            found[name].append((number, [_number(path, value, number, name) for value in values.split(",")]))
    places = [{"cdp": cdp} for _, cdps in found["cdp"] for cdp in cdps] or [{}]
    if not len(places) == len(found["tnmo"]) == len(found["vnmo"]):
        counts = f"{len(places)} CDPs, {len(found['tnmo'])} tnmo and {len(found['vnmo'])} vnmo"
        raise bad_line(path, lines[-1][0], f"the file ends after {counts}.", "Give one of each for every CDP.")
    for place, (_, times), (number, speeds) in zip(places, found["tnmo"], found["vnmo"], strict=True):
        if len(times) != len(speeds):
            raise bad_line(path, number, f"{len(speeds)} velocities follow {len(times)} times.", "Give one for each.")
        for time, speed in zip(times, speeds, strict=True):
            yield Knot(number, place, time * seconds, speed * metres / seconds)


def _vfunc(path: Path, lines: list[Line]) -> Iterator[Knot]:
    place = {}
    for number, line in lines:
        first, *rest = line.split()
        if first.upper() == "VFUNC":
            if len(rest) not in (1, 2):
                raise bad_line(
                    path, number, "VFUNC has no place.", "Follow it by a CDP, or by an inline and a crossline."
                )
            names = ("cdp",) if len(rest) == 1 else ("inline", "crossline")
            place = {name: _number(path, word, number, name) for name, word in zip(names, rest, strict=True)}
            continue
        values = [_number(path, word, number, "a time or velocity") for word in (first, *rest)]
        if len(values) % 2:
            raise bad_line(path, number, "a time has no velocity.", "Give pairs, in ms and m/s.")
        yield from (Knot(number, place, ms / 1e3, speed) for ms, speed in zip(values[::2], values[1::2], strict=True))


def _table(path: Path, lines: list[Line], unit: float, wanted: dict[str, Column]) -> tuple[list[Knot], set[float]]:
    """With the datums that it states."""
    table = read_sheet(path, lines, wanted, _AS_WRITTEN)
    knots = []
    datums = set()
    columns = {name: v * table.units.get(name, unit) if name in ("x", "y") else v for name, v in table.columns.items()}
    for number, *values in zip(table.lines, *(values.tolist() for values in columns.values()), strict=True):
        cells = {name: value for name, value in zip(columns, values, strict=True) if not math.isnan(value)}
        if DATUM in cells:
            datums.add(cells[DATUM])
        place = {name: cells[name] for name in PLACES if name in cells}
        knots.append(Knot(number, place, cells[TIME], cells.get(VELOCITY, 0.0)))
    return knots, datums


def stated_kind(path: Path) -> str | None:
    """In a comment, or in the cells of a table that has a column for it."""
    kinds = set()
    separator = None
    for _, line in read_lines(path, _AS_WRITTEN):
        if is_comment(line):
            kinds |= {kind.lower() for kind in _KIND_COMMENT.findall(line)}
        elif separator:
            kinds |= _cells(line, separator).intersection(KINDS)
        else:
            separator = next((mark for mark in SEPARATORS if KIND in _cells(line, mark)), None)
    if len(kinds) > 1:
        raise JaxcrsError(f"{path} mixes {' and '.join(sorted(kinds))} velocities.", "Keep the rows of one kind.")
    return next(iter(kinds), None)


def _cells(line: str, separator: str) -> set[str]:
    return {cell.strip("\"' ") for cell in line.lower().split(separator)}


def read_velocities(path: Path, unit: float) -> tuple[list[Knot], float | None]:
    """Its knots, and the datum if it states one. `unit` is the metres in the survey's unit of length."""
    lines = read_lines(path, _AS_WRITTEN)
    bare = [(number, line.partition("#")[0].rstrip()) for number, line in lines if not is_comment(line)]
    datums = {_number(path, z, number, "the datum") for number, line in lines for z in _DATUM_COMMENT.findall(line)}
    if any(re.search(r"\b[tv]nmo\s*=", line) for _, line in bare):
        stated = [(number, found) for number, line in lines for found in _UNITS_COMMENT.findall(line)]
        metres, seconds = [_number(path, word, n, "a unit") for n, found in stated[:1] for word in found] or (unit, 1)
        if min(metres, seconds) <= 0:
            raise bad_line(path, stated[0][0], "a unit is not positive.", "Correct it.")
        knots = list(_su(path, bare, metres, seconds))
    elif bare and bare[0][1].lstrip().upper().startswith("VFUNC"):
        knots = list(_vfunc(path, bare))
    else:
        knots, in_rows = _table(path, lines, unit, _FUNCTIONS)
        datums |= in_rows
    if not knots:
        raise JaxcrsError(f"{path} holds no velocities.", _AS_WRITTEN)
    if len(datums) > 1:
        raise JaxcrsError(f"{path} states the datums {min(datums):g} and {max(datums):g} m.", "Give all rows the same.")
    return knots, next(iter(datums), None)


def read_horizon(path: Path, unit: float) -> list[Knot]:
    """A table of times, whose knots have no velocity."""
    if kind := stated_kind(path):
        raise JaxcrsError(
            f"{path} holds {kind} velocities, not a horizon.", f"Give a table with one {TIME} at each place."
        )
    return _table(path, read_lines(path, _AS_WRITTEN), unit, _HORIZON)[0]
