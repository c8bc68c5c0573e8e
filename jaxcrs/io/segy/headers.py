"""Trace header words: their names, places and scalars."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import segyio
import segyio.su.words
from jaxtyping import UInt8

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES, Layout
from jaxcrs.signals.arrays import Columns, Numbers, PerTrace, Points

Headers = UInt8[np.ndarray, "trace byte"]
Moved = Mapping[str, int | str]  # the user's `header`: words, and the bytes at which they lie


class Word(NamedTuple):
    """`byte` counts from 1, as the standard does; 0 stands for a word that is ignored."""

    byte: int
    type: str

    @property
    def span(self) -> range:
        """Its bytes, counted from 0."""
        return range(self.byte - 1, self.byte - 1 + int(self.type[1]))


_EDGES = sorted({int(field) - 1 for field in segyio.TraceField.enums()} | {TRACE_HEADER_BYTES})
_WIDTHS = {first + 1: last - first for first, last in pairwise(_EDGES)}
# Seismic Unix's names, since processors know them.
WORDS = {
    name: Word(byte, "u2" if name in ("ns", "dt") else f"i{min(_WIDTHS[byte], 4)}")
    for name, byte in vars(segyio.su.words).items()
    if isinstance(byte, int) and byte in _WIDTHS
}
WORDS |= {"inline": WORDS["iline"], "crossline": WORDS["xline"]}
_READ = (
    "fldr", "tracf", "cdp", "trid", "offset", "gelev", "selev", "sdepth", "gdel", "sdel", "scalel", "scalco", "sx",
    "sy", "gx", "gy", "counit", "sut", "sstat", "gstat", "tstat", "laga", "lagb", "delrt", "ns", "dt", "corr", "slen",
    "trwf", "cdpx", "cdpy", "inline", "crossline", "sctrh",
)  # fmt: skip
# The words of length, by their scalars.
LENGTHS = {
    "scalco": ("sx", "sy", "gx", "gy", "cdpx", "cdpy"),
    "scalel": ("gelev", "selev", "sdepth", "gdel", "sdel", "swdep", "gwdep"),
}
LARGEST_WORD = 2**31 - 1
LAST_SU_BYTE = 180  # SU keeps values of its own beyond it
_SIGNED = ("sstat", "gstat")
_PLACE_FORM = "Give the word's first byte, from 1 to 239, with :2 or :4 after it if its width is unusual"
_ALIASES = {
    "sourcex": "sx", "sourcey": "sy", "receiverx": "gx", "receivery": "gy", "groupx": "gx", "groupy": "gy",
    "sourceelevation": "selev", "receiverelevation": "gelev", "scalar": "scalco", "delay": "delrt",
    "iline": "inline", "xline": "crossline", "cmp": "cdp", "sourcedepth": "sdepth",
    "record": "fldr", "ffid": "fldr", "channel": "tracf", "uphole": "sut", "upholetime": "sut",
}  # fmt: skip


def standard_name(given: str) -> str:
    name = given.lower().replace("_", "").replace("-", "").strip()
    return _ALIASES.get(name, name)


def words_to_read(is_su: bool, moved: Moved) -> dict[str, Word]:
    """The standard words, with those that the user has moved: to BYTE, or to BYTE:WIDTH."""
    words = {name: WORDS[name] for name in _READ}
    words |= {name: word._replace(byte=0) for name, word in words.items() if is_su and word.byte > LAST_SU_BYTE}
    for given, place in moved.items():
        name = standard_name(given)
        if name not in words:
            raise unknown("header word", given, words)
        word = _at(str(place).lstrip("+-" if name in _SIGNED else ""), words[name].type)
        if word is None:
            raise JaxcrsError(
                f"--header {given}={place} is not within a trace header.",
                f"{_PLACE_FORM}; or 0 to ignore the word.",
            )
        words[name] = word
    if words["sx"].byte == 0:
        words |= dict.fromkeys(("sy", "gx", "gy"), words["sx"])
    return words


def sign_of_statics(moved: Moved) -> int | None:
    """The one that the user has put before the byte of either static word. It holds for both."""
    marks = [str(place)[:1] for given, place in moved.items() if standard_name(given) in _SIGNED]
    return -1 if "-" in marks else 1 if "+" in marks else None


def any_word(given: str, moved: Moved) -> Word:
    """By any of Seismic Unix's names, or as BYTE or BYTE:WIDTH. One that the user has moved is where they say."""
    if given[:1].isdecimal():
        word = _at(given, f"i{_WIDTHS.get(int(given), 4) if given.isdecimal() else 4}")
        if not (word and word.byte):
            raise JaxcrsError(f"{given} is no place within a trace header.", f"{_PLACE_FORM}.")
        return word
    words = WORDS | {name: word for name, word in words_to_read(False, moved).items() if word.byte}
    if standard_name(given) not in words:
        raise unknown("header word", given, words)
    return words[standard_name(given)]


def _at(place: str, usual_type: str) -> Word | None:
    byte, _, width = (part.strip() for part in place.partition(":"))
    width = width or usual_type[1]
    fits = byte.isdecimal() and width in ("2", "4") and int(byte) + int(width) - 1 <= TRACE_HEADER_BYTES
    return Word(int(byte), usual_type[0] + width) if fits else None


def get(headers: Headers, word: Word, order: str = ">") -> Numbers:
    if word.byte == 0:
        return np.zeros(len(headers), np.int32)
    return headers[:, word.span.start : word.span.stop].view(order + word.type)[:, 0].astype(np.int32)


def put(headers: Headers, word: Word, values: np.ndarray | float) -> None:
    """Set a word of big-endian headers."""
    headers[:, word.span.start : word.span.stop].view(">" + word.type)[:, 0] = np.rint(values)


def put_words(headers: Headers, words: Mapping[str, np.ndarray | float]) -> None:
    """At their standard places."""
    for name, values in words.items():
        put(headers, WORDS[name], values)


def get_lengths(headers: Headers, scalar_name: str) -> Columns:
    """All that this scalar applies to, in the headers' unit."""
    scalar = get(headers, WORDS[scalar_name])
    return {name: scaled(get(headers, WORDS[name]), scalar) for name in LENGTHS[scalar_name]}


def put_lengths(
    headers: Headers,
    scalar_name: str,
    lengths: Mapping[str, np.ndarray | float],
    divisors: Sequence[int] = (1000, 100, 10, 1),
    largest: float | None = None,
) -> None:
    """Under the finest scalar that they fit. With the `largest` of a whole file, all its traces get the same."""
    if largest is None:
        largest = float(max(np.max(np.abs(length)) for length in lengths.values()))
    scalar, factor = finest_scalar(largest, LARGEST_WORD, divisors)
    put_words(headers, {scalar_name: scalar} | {name: length * factor for name, length in lengths.items()})


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> PerTrace:
    """A positive scalar multiplies, a negative one divides, and zero stands for one."""
    return values.astype(float) * np.maximum(scalar, 1) / np.maximum(np.negative(scalar), 1)


def finest_scalar(largest: float, limit: float, divisors: Sequence[int]) -> tuple[int, float]:
    """The SEG-Y scalar that keeps the most digits within `limit`, and the factor from value to word."""
    for divisor in divisors:
        if largest * divisor < limit:
            return (-divisor if divisor > 1 else 1), divisor
    multiplier = min(10 ** max(int(np.ceil(np.log10(largest / limit))), 1), 10000)
    return multiplier, 1 / multiplier


def to_big_endian(headers: Headers, layout: Layout, moved: Iterable[Word] = ()) -> Headers:
    """Words that the user has `moved` are swapped whole, whatever the standard puts at their bytes."""
    if layout.order == ">":
        return headers
    edges = set(_EDGES)
    for word in moved:
        edges = edges.difference(word.span) | {word.span.start, word.span.stop}
    return headers[:, np.concatenate([np.arange(a, b)[::-1] for a, b in pairwise(sorted(edges))])]


def signed_offsets(source: Points, receiver: Points) -> PerTrace:
    """Positive where the receiver lies east of its source; or north, if it is nearer to that direction."""
    east, north = (receiver - source).T
    return np.hypot(east, north) * np.where(np.where(np.abs(east) >= np.abs(north), east, north) < 0, -1, 1)


def coordinate_words(source: Points, receiver: Points) -> Columns:
    """Of both stations, and of their midpoint."""
    return dict(zip(LENGTHS["scalco"], np.c_[source, receiver, (source + receiver) / 2].T, strict=True))


def put_positions(headers: Headers, source: Points, receiver: Points, heights: Columns) -> None:
    """In the headers' unit, with the offsets and midpoints that follow. Heights that are not given stay as they are."""
    put_lengths(headers, "scalco", coordinate_words(source, receiver))
    put_lengths(headers, "scalel", {**get_lengths(headers, "scalel"), **heights})
    put_words(headers, {"offset": signed_offsets(source, receiver).clip(-LARGEST_WORD, LARGEST_WORD), "counit": 1})
