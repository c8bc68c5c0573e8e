"""Velocity functions and horizons from text: `sunmo` parameters, VFUNC cards, or a table from a spreadsheet."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

from jaxcrs.errors import JaxcrsError

TIME, VELOCITY, DATUM = "time_s", "velocity_m_s", "datum_m"
PLACES = ("cdp", "inline", "crossline", "x", "y")
_AS_WRITTEN = "Give a file that `jaxcrs velocities` has written, or one of the same form."
_DATUM_COMMENT = re.compile(r"# Times count from the datum, at an elevation of (\S+) m")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.ASCII | re.IGNORECASE)


class Knot(NamedTuple):
    """One velocity, m/s, at one time, s. `place` holds what the file gives of `PLACES`, with lengths in m."""

    line: int
    place: dict[str, float]
    time: float
    velocity: float


class _BadLine(Exception):
    """The line's number, and the cause and cure."""


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise JaxcrsError(f"Cannot read {path}: {error.strerror}. {_AS_WRITTEN}") from error
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise JaxcrsError(f"{path} is a workbook. Save it from the spreadsheet as CSV.")
    # Only notes can hold more than ASCII, so their encoding does not matter.
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    if "\0" in text:
        raise JaxcrsError(f"{path} is not text. {_AS_WRITTEN}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _number(word: str, line: int, name: str, thousands: str = "") -> float:
    plain = re.sub(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}\b)", "", word.strip())
    if thousands and re.fullmatch(rf"-?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+([^\d{thousands}]\d*)?", plain):
        plain = plain.replace(thousands, "")
    if not _NUMBER.fullmatch(plain := plain.replace(",", ".")):
        raise _BadLine(line, f"{name} is {repr(word[:40]) if plain else 'empty'}. Give a number, or delete the line")
    return float(plain)


def _name(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def _su(lines: list[tuple[int, str]], unit: float) -> Iterator[Knot]:
    found: dict[str, list[tuple[int, list[float]]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    for number, line in lines:
        for word in re.sub(r"\s*([=,])\s*", r"\1", line.rstrip("\\")).split():
            name, _, values = word.partition("=")
            if name not in found:
                raise _BadLine(number, f"{word[:40]!r} is not cdp=, tnmo= or vnmo=. Put each list on one line")
            found[name].append((number, [_number(value, number, name) for value in values.split(",")]))
    places = [{"cdp": cdp} for _, cdps in found["cdp"] for cdp in cdps] or [{}]
    if not len(places) == len(found["tnmo"]) == len(found["vnmo"]):
        counts = f"{len(places)} CDPs, {len(found['tnmo'])} tnmo and {len(found['vnmo'])} vnmo"
        raise _BadLine(lines[-1][0], f"the file ends after {counts}. Give one of each for every CDP")
    for place, (_, times), (number, speeds) in zip(places, found["tnmo"], found["vnmo"], strict=True):
        if len(times) != len(speeds):
            raise _BadLine(number, f"{len(speeds)} velocities follow {len(times)} times. Give one for each")
        yield from (Knot(number, place, time, speed * unit) for time, speed in zip(times, speeds, strict=True))


def _vfunc(lines: list[tuple[int, str]]) -> Iterator[Knot]:
    place = {}
    for number, line in lines:
        first, *rest = line.split()
        if first.upper() == "VFUNC":
            if len(rest) not in (1, 2):
                raise _BadLine(number, "VFUNC has no place. Follow it by a CDP, or by an inline and a crossline")
            names = ("cdp",) if len(rest) == 1 else ("inline", "crossline")
            place = {name: _number(word, number, name) for name, word in zip(names, rest, strict=True)}
            continue
        values = [_number(word, number, "a time or velocity", ",") for word in (first, *rest)]
        if len(values) % 2:
            raise _BadLine(number, "a time has no velocity. Give pairs, in ms and m/s")
        yield from (Knot(number, place, ms / 1e3, speed) for ms, speed in zip(values[::2], values[1::2], strict=True))


def _table(lines: list[tuple[int, str]], unit: float, needed: tuple[str, ...]) -> tuple[list[Knot], set[float]]:
    """With the datums that it states."""
    lines = [(number, line) for number, line in lines if line.strip(',;\t" ') and not re.match('"?sep=', line)]
    lines = list(dropwhile(lambda line: TIME not in _name(line[1]), lines)) or lines  # a title may stand above
    first, header = lines[0] if lines else (1, "")
    delimiter = max(",;\t", key=header.count)
    names, *rows = csv.reader((line for _, line in lines or [(1, "")]), delimiter=delimiter, skipinitialspace=True)
    names = [_name(name) for name in names]
    if any(names.count(name) != 1 for name in (*needed, *set(PLACES).intersection(names))):
        raise _BadLine(first, f"the header must name {' and '.join(needed)}, and no column twice. {_AS_WRITTEN[:-1]}")
    if len(rows) != len(lines) - 1:
        raise _BadLine(first, "a quoted cell below runs over its line. Close the quote, or put the note on one line")
    has_decimal_commas = any("," in "".join(row[names.index(TIME) :][:1]) for row in rows)
    thousands, knots, datums = "." if has_decimal_commas else "," * (delimiter == ","), [], set()
    for (number, _), row in zip(lines[1:], rows, strict=True):
        if any(cell.strip() for cell in row[len(names) :]) or len(row) <= max(map(names.index, needed)):
            raise _BadLine(number, f"it has {len(row)} cells under {len(names)} names. Give one for each column")
        cells = dict(zip(names, row, strict=False))
        given = (name for name in (*PLACES, DATUM) if name in cells and (cells[name].strip() or name in PLACES[:3]))
        place = {name: _number(cells[name], number, name, thousands) for name in given}
        datums |= {place.pop(DATUM)} if DATUM in place else set()
        place = {name: value * (unit if name in ("x", "y") else 1) for name, value in place.items()}
        velocity = _number(cells[VELOCITY], number, VELOCITY, thousands) if VELOCITY in needed else 0.0
        knots.append(Knot(number, place, _number(cells[TIME], number, TIME), velocity))
    return knots, datums


@contextmanager
def _lines_of(path: Path) -> Iterator[tuple[list[tuple[int, str]], str]]:
    """Those that are neither blank nor comments, with their numbers; and the whole text."""
    text = _text(path)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    try:
        yield [(number, line) for number, line in lines if not line.lstrip('" \t').startswith(("#", "*"))], text
    except _BadLine as error:
        raise JaxcrsError(f"{path}, line {error.args[0]}: {error.args[1]}.") from None
    except csv.Error as error:
        raise JaxcrsError(f"{path} is no table ({error}). {_AS_WRITTEN}") from error


def read_velocities(path: Path, unit: float) -> tuple[list[Knot], float | None]:
    """Its knots, and the datum if it states one. `unit` is the metres in the survey's unit of length."""
    with _lines_of(path) as (lines, text):
        bare = [(number, line.partition("#")[0].rstrip()) for number, line in lines]
        datums = {_number(word, 1, "the datum") for word in _DATUM_COMMENT.findall(text)}
        if any(re.search(r"\b[tv]nmo\s*=", line) for _, line in bare):
            knots = list(_su(bare, unit))
        elif lines and lines[0][1].lstrip().upper().startswith("VFUNC"):
            knots = list(_vfunc(bare))
        else:
            knots, stated = _table(lines, unit, (TIME, VELOCITY))
            datums |= stated
    if not knots:
        raise JaxcrsError(f"{path} holds no velocities. {_AS_WRITTEN}")
    if len(datums) > 1:
        raise JaxcrsError(f"{path} states the datums {min(datums):g} and {max(datums):g} m. Give all rows the same.")
    return knots, next(iter(datums), None)


def read_horizon(path: Path, unit: float) -> list[Knot]:
    """A table of times, whose knots have no velocity."""
    with _lines_of(path) as (lines, _):
        return _table(lines, unit, (TIME,))[0]
