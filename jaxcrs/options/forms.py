"""The forms that an option's value takes: how it is typed, how it is checked, and what to say if it is wrong."""

import math
import os
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec

Knots = list[list[float]]


def _as_it_is(value: Any) -> Any:
    return value


class Form(NamedTuple):
    """`checked` and `parsed` raise a ValueError or a TypeError for a value that they cannot take.

    Attributes:
        metavar: What stands for the value in the help.
        cure: What to give in place of a wrong one.
        checked: From the library's value to the one that a run records.
        typed: What the command line takes.
        parsed: From that to the library's value.
    """

    metavar: str
    cure: str = ""
    checked: Callable[[Any], Any] = _as_it_is
    typed: Any = str
    parsed: Callable[[Any], Any] = _as_it_is


def converted(value: Any, wanted: Any) -> Any:
    """Arrays count as lists, and 2.0 as a whole number; but text stays text."""
    plain = msgspec.to_builtins(value, enc_hook=lambda own: own.tolist() if hasattr(own, "tolist") else list(own))
    return msgspec.convert(plain, wanted, strict=isinstance(value, str))


def _require(is_met: bool) -> None:
    if not is_met:
        raise ValueError


def number(metavar: str, low: float, high: float, cure: str, kind: type = float) -> Form:
    within = Annotated[kind, msgspec.Meta(ge=low, le=high)]
    return Form(metavar, cure, lambda value: converted(value, within), kind)


def angle(low: float, high: float, cure: str) -> Form:
    """Its limits are in degrees, as on the command line."""
    form = number("DEG", math.radians(low), math.radians(high), f"{cure} (radians in the library)")
    return form._replace(parsed=math.radians)


def numbers(value: Any) -> list[float]:
    """From "1,2", or a list of numbers or of such strings."""
    parts = value if isinstance(value, list) else [value]
    return [float(piece) for part in parts for piece in str(part).replace(":", ",").split(",")]


def pair(
    metavar: str, example: str, fits: Callable[[float, float], bool] = float.__le__, rule: str = "the lower first"
) -> Form:
    def checked(value: Any) -> list[float]:
        first, last = converted(value, tuple[float, float])
        _require(math.isfinite(first + last) and fits(first, last))
        return [first, last]

    return Form(metavar, f"two numbers as {metavar}, {rule}, such as {example}", checked, parsed=numbers)


def _knots(value: Any) -> Knots:
    """From pairs or from "X:Y,...", in which the first numbers rise."""
    if isinstance(value, str):
        value = [numbers(knot) for knot in value.split(",")]
    knots = converted(value, Annotated[list[tuple[float, float]], msgspec.Meta(min_length=1)])
    _require(math.isfinite(sum(map(sum, knots))) and all(a[0] < b[0] for a, b in pairwise(knots)))
    return [list(knot) for knot in knots]


def number_or_text(value: Any) -> Any:
    try:
        return float(value)
    except (ValueError, TypeError):
        return value


def _profile(value: Any) -> float | Knots:
    value = number_or_text(value)
    knots = _knots([(0, value)] if isinstance(value, float) else value)
    _require(all(size > 0 for _, size in knots))
    return knots if knots[1:] else knots[0][1]


def profile(metavar: str) -> Form:
    """A positive value that may vary with time."""
    cure = "one positive number, or TIME:VALUE pairs with times in seconds that increase, such as 0.5:100,2:300"
    return Form(metavar, cure, _profile)


def _auto_or_none(value: Any) -> str | None:
    word = isinstance(value, str) and value.strip().lower()
    return word if word in ("auto", "none") else None


def _mute(value: Any) -> str | Knots:
    if word := _auto_or_none(value):
        return word
    knots = _knots(value)
    _require(knots[0][0] >= 0)
    return knots


def is_table(sea_floor: Any) -> bool:
    """A file, or its columns."""
    if isinstance(sea_floor, str):
        return not _auto_or_none(sea_floor) and Path(sea_floor).is_file()
    return isinstance(sea_floor, os.PathLike | Mapping)


def _sea_floor(value: Any) -> Any:
    if is_table(value):
        return value
    return _auto_or_none(value) or converted(number_or_text(value), Annotated[float, msgspec.Meta(gt=0, le=20)])


def _bin_size(value: Any) -> float | list[float]:
    size = Annotated[float, msgspec.Meta(ge=1e-5, le=1e4)]
    sizes = converted(value, size | Annotated[list[size], msgspec.Meta(min_length=1, max_length=2)])  # pyright: ignore
    return sizes[0] if isinstance(sizes, list) and len(sizes) == 1 else sizes


def _header_words(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return value
    return dict(word.split("=") for word in ([value] if isinstance(value, str) else value))


SWITCH = Form("", "true or false", lambda value: converted(value, bool), bool)
FILE = Form("FILE", typed=Path)
FOLDER = Form("DIR", typed=Path)
TABLE = Form("TABLE", typed=Path)
FILES = Form("FILE...", typed=list[Path])
NAME = Form("NAME")
DISTANCE = number("M", 1e-9, 1e9, "a positive distance in m")
NUMBERS = pair("FIRST,LAST", "100,150")
TIMES = pair("FIRST,LAST", "0.5,1.5")
MEBIBYTES = number("MIB", 1, 1e7, "a size in MiB, such as 1024")
HEADER_WORDS = Form("NAME=BYTE", "it as NAME=BYTE, such as offset=201", typed=list[str], parsed=_header_words)
BIN_SIZE = Form("M", "a positive size in m, or two for a 3D survey, such as 12.5,25", _bin_size, parsed=numbers)
SEA_FLOOR = Form(
    "auto|none|S|FILE", "auto, none, a two-way time in seconds such as 0.4, or a table that exists", _sea_floor
)
MUTE = Form(
    "auto|none|OFFSET:TIME,...",
    "auto, none, or OFFSET:TIME pairs in m and s, with unsigned offsets that increase, such as 0:0.05,2000:1.2",
    _mute,
)
