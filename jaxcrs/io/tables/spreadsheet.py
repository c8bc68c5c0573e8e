"""Columns of numbers under a header row, as spreadsheets and people save them."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.io.tables.text import Line, bad_line, is_comment, no_number, readings
from jaxcrs.io.units import FOOT

SEPARATORS = ",;\t| "
LONGEST_TITLE = 200  # lines above the header
LONGEST_LINE = 10_000  # characters
TALLEST_HEADER = 12  # lines; joined, they stay within what the csv module takes as one cell
LENGTH_UNITS = {"km": 1e3, "cm": 1e-2, "mm": 1e-3} | dict.fromkeys(("ft", "feet"), FOOT)
LENGTH_UNITS |= dict.fromkeys(("m", "metre", "metres", "meter", "meters", "masl"), 1.0)
TIME_UNITS: dict[str, float] = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
TIME_UNITS |= dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3)
_CELL_RUNS_ON = re.compile(r'(^|[,;\t|])"[^",;\t|]*$')
_REST_OF_CELL = re.compile(r'[^",;\t|]*("|$)')
_LABEL = re.compile(r"(?:[A-Za-z]\w*?_|[A-Za-z]+ ?)?(\d+)(?:\.[A-Za-z]\w{1,3})?")


class Column(NamedTuple):
    """What a reader asks of a table.

    Attributes:
        aliases: Other headings for it, which count if its own name is absent.
        is_needed: The header must name it.
        may_be_empty: An empty cell is NaN.
        units: Those that its heading may name, in m or s.
        is_small: Its values are below a thousand, so a point or comma in them is the decimal mark.
        is_label: Its numbers may stand in names, such as G12 or Shot_1001.dat.
    """

    aliases: tuple[str, ...] = ()
    is_needed: bool = False
    may_be_empty: bool = False
    units: Mapping[str, float] = {}
    is_small: bool = False
    is_label: bool = False


class Sheet(NamedTuple):
    """`lines` are the rows' numbers in the file. `units` are in m or s, for the columns whose headings name one."""

    path: Path
    lines: list[int]
    columns: dict[str, Float[np.ndarray, " row"]]
    units: dict[str, float]


class _Heading(NamedTuple):
    """Its `name` stands before any bracket. The words of its `remark` follow that."""

    text: str
    name: str
    remark: list[str]

    @staticmethod
    def of(text: str) -> "_Heading":
        name, _, remark = text.replace("[", "(").partition("(")
        return _Heading(_squeezed(text), _squeezed(name), re.findall(r"[^\W\d_]+", remark))

    def unit(self, known: Mapping[str, float]) -> float:
        """NaN unless the remark names exactly one."""
        units = {known[word] for word in self.remark if word in known}
        return units.pop() if len(units) == 1 else np.nan


class _Header(NamedTuple):
    line: int
    separator: str
    width: int
    places: dict[str, int]
    units: dict[str, float]


def read_sheet(path: Path, lines: Sequence[Line], wanted: Mapping[str, Column], cure: str) -> Sheet:
    """Those of the `wanted` columns that it has. `cure` says what a right table is like."""
    if too_long := [number for number, line in lines if len(line) > LONGEST_LINE]:
        raise bad_line(path, too_long[0], f"it has over {LONGEST_LINE:,} characters, so it is no row.", cure)
    header = _find_header(path, lines, wanted, cure)
    rows = {}  # by line number
    units = header.units
    for number, cells in _rows(path, [line for line in lines if line[0] > header.line], header):
        own = {name: cells[place] if place < len(cells) else "" for name, place in header.places.items()}
        if not any(map(str.isdigit, "".join(own.values()))) or _is_note(cells, header):
            units |= {} if rows else {n: u for n, cell in own.items() if (u := wanted[n].units.get(_squeezed(cell)))}
            continue  # a row of units, a repeated header, or a remark
        # Spaces leave no trace of an empty cell, and a decimal comma between commas makes a cell too many.
        is_short = len(cells) <= max(header.places.values()) and header.separator == " "
        if is_short or any(cell.strip() for cell in cells[header.width :]):
            raise bad_line(
                path, number, f"it has {len(cells)} cells under {header.width} names.", "Give one for each column."
            )
        rows[number] = own
    return Sheet(path, list(rows), _numbers(path, rows, header, wanted), units)


def _squeezed(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.lower())


def _headings(line: str, separator: str, wanted: Mapping[str, Column]) -> list[str]:
    line = line.lstrip("#%* ").lower()
    if separator == " ":  # which also stands within a heading, and before its unit
        names = [name for own, column in wanted.items() for name in (own, *column.aliases) if " " in name]
        for name in sorted(names, key=len, reverse=True):
            line = re.sub(rf"\b{name}\b", name.replace(" ", "_"), line)
        line = " ".join(line.split()).replace(" (", "(").replace(" [", "[")
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _matches(headings: list[_Heading], name: str, column: Column) -> Sequence[tuple[int, float | None]]:
    """The places and units of the headings that bear the column's name, or else its first alias that any does.

    A length or a time may have a remark in brackets, as in z (m above sea level).
    """
    units = {"": None, **column.units}
    aliases = [_squeezed(alias) for alias in (name, *column.aliases)]
    for alias in aliases:
        spellings = {alias + suffix: unit for suffix, unit in units.items()}
        if found := [(place, spellings[one.text]) for place, one in enumerate(headings) if one.text in spellings]:
            return found
    for alias in aliases * bool(column.units):
        if found := [(place, one.unit(column.units)) for place, one in enumerate(headings) if one.name == alias]:
            return found
    return []


def _unwrapped(lines: Sequence[Line]) -> Line:
    """The first, with the rest of any heading that is wrapped within its cell; under the number of its last line."""
    number, text = lines[0]
    for below, line in lines[1:]:
        if not (_CELL_RUNS_ON.search(text) and _REST_OF_CELL.match(line)):
            break
        number = below
        text += f" {line}"
    return number, text


def _find_header(path: Path, lines: Sequence[Line], wanted: Mapping[str, Column], cure: str) -> _Header:
    """The first line that names all the needed columns. A title or a comment may name them too, so those come last."""
    needed = [name for name, column in wanted.items() if column.is_needed]
    nearest = lines[0][0] if lines else 1, needed
    rows = [_unwrapped(lines[first : first + TALLEST_HEADER]) for first in range(min(len(lines), LONGEST_TITLE))]
    trials = [(number, line, separator) for number, line in rows for separator in SEPARATORS]
    for number, line, separator in sorted(trials, key=lambda trial: (is_comment(trial[1]), trial[2] == " ")):
        headings = [_Heading.of(heading) for heading in _headings(line, separator, wanted)]
        found = {name: own for name, column in wanted.items() if (own := _matches(headings, name, column))}
        if missing := [name for name in needed if name not in found]:
            nearest = min(nearest, (number, missing), key=lambda candidate: len(candidate[1]))
        elif twice := [name for name, own in found.items() if len(own) > 1]:
            raise bad_line(path, number, f"the header names {twice[0]} more than once.", "Give no column twice.")
        elif vague := [name for name, own in found.items() if np.isnan(own[0][1] or 0)]:
            usual, other = ("ms", "s") if "ms" in wanted[vague[0]].units else ("m", "ft")
            raise bad_line(
                path,
                number,
                f"the brackets in the heading of {vague[0]} name no known unit.",
                f"Head it {vague[0]} ({usual}) or {vague[0]} ({other}); or rename the column, if it is something else.",
            )
        else:
            places = {name: own[0][0] for name, own in found.items()}
            units = {name: unit for name, own in found.items() if (unit := own[0][1])}
            return _Header(number, separator, len(headings), places, units)
    raise bad_line(path, nearest[0], f"the header must name {' and '.join(nearest[1])}.", cure)


def _rows(path: Path, lines: Sequence[Line], header: _Header) -> Iterator[tuple[int, list[str]]]:
    lines = [(number, line) for number, line in lines if not is_comment(line)]
    texts = (" ".join(line.split()) if header.separator == " " else line for _, line in lines)
    reader = csv.reader((f"{text}\n" for text in texts), delimiter=header.separator, skipinitialspace=True)
    first = 0
    try:
        for cells in reader:
            # A note may have several lines, but one whose quote is left open swallows the rows below it.
            if any(line.count(header.separator) >= header.width - 1 for _, line in lines[first + 1 : reader.line_num]):
                raise csv.Error
            yield lines[first][0], cells
            first = reader.line_num
    except csv.Error:
        cure = "Close the quote, or put the note on one line."
        raise bad_line(path, lines[first][0], "a quoted cell runs over the rows below.", cure) from None


def _is_note(cells: list[str], header: _Header) -> bool:
    """Words that stand alone in a row."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return len(filled) == 1 < len(header.places) and filled[0][0].isalpha()


def _numbers(
    path: Path, rows: dict[int, dict[str, str]], header: _Header, wanted: Mapping[str, Column]
) -> dict[str, Float[np.ndarray, " row"]]:
    """A cell such as 1,250 takes its decimal mark from the other cells, or from the separator."""
    columns = {name: np.full(len(rows), np.nan) for name in header.places}
    marks = set()
    doubtful = []
    for row, (line, cells) in enumerate(rows.items()):
        for name, cell in cells.items():
            label = _LABEL.fullmatch(cell.strip()) if wanted[name].is_label else None
            values = readings(cell) or readings(label[1] if label else "")
            if wanted[name].is_small and len(set(values.values())) > 1:
                values = {mark: value for mark, value in values.items() if mark in cell}
            if len(set(values.values())) > 1:
                doubtful.append((row, line, name, cell.strip(), values))
            elif values:
                columns[name][row] = next(iter(values.values()))
                marks |= set(values) if len(values) == 1 else set()
            elif cell.strip() or not wanted[name].may_be_empty:
                raise bad_line(path, line, *no_number(name, cell))
    for row, line, name, cell, values in doubtful:
        usual = "," if header.separator == ";" else "."
        mark = next(iter(marks)) if len(marks) == 1 else usual if usual in cell else None
        if mark is None:
            small, large = sorted(values.values(), key=abs)
            cure = "Save the table without thousands separators, and with two or four decimals."
            raise bad_line(path, line, f"{name} is {cell}, which may mean {small:g} or {large:.0f}.", cure)
        columns[name][row] = values[mark]
    return columns
