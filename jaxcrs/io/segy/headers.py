"""Trace header words: their names, places and scalars."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import segyio
import segyio.su.words
from jaxtyping import Float, Int, UInt8

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES, Layout

Headers = UInt8[np.ndarray, "trace byte"]
_Field = segyio.TraceField


class Word(NamedTuple):
    """`byte` counts from 1, as the standard does; 0 stands for a word that is ignored."""

    byte: int
    type: str

    @property
    def span(self) -> range:
        """Its bytes, counted from 0."""
        return range(self.byte - 1, self.byte - 1 + int(self.type[1]))


# Seismic Unix's names, since processors know them.
WORDS = {
    "tracl": Word(_Field.TRACE_SEQUENCE_LINE, "i4"),
    "fldr": Word(_Field.FieldRecord, "i4"),
    "tracf": Word(_Field.TraceNumber, "i4"),
    "cdp": Word(_Field.CDP, "i4"),
    "trid": Word(_Field.TraceIdentificationCode, "i2"),
    "offset": Word(_Field.offset, "i4"),
    "gelev": Word(_Field.ReceiverGroupElevation, "i4"),
    "selev": Word(_Field.SourceSurfaceElevation, "i4"),
    "sdepth": Word(_Field.SourceDepth, "i4"),
    "gdel": Word(_Field.ReceiverDatumElevation, "i4"),
    "sdel": Word(_Field.SourceDatumElevation, "i4"),
    "scalel": Word(_Field.ElevationScalar, "i2"),
    "scalco": Word(_Field.SourceGroupScalar, "i2"),
    "sx": Word(_Field.SourceX, "i4"),
    "sy": Word(_Field.SourceY, "i4"),
    "gx": Word(_Field.GroupX, "i4"),
    "gy": Word(_Field.GroupY, "i4"),
    "counit": Word(_Field.CoordinateUnits, "i2"),
    "sut": Word(_Field.SourceUpholeTime, "i2"),
    "sstat": Word(_Field.SourceStaticCorrection, "i2"),
    "gstat": Word(_Field.GroupStaticCorrection, "i2"),
    "tstat": Word(_Field.TotalStaticApplied, "i2"),
    "laga": Word(_Field.LagTimeA, "i2"),
    "lagb": Word(_Field.LagTimeB, "i2"),
    "delrt": Word(_Field.DelayRecordingTime, "i2"),
    "ns": Word(_Field.TRACE_SAMPLE_COUNT, "u2"),
    "dt": Word(_Field.TRACE_SAMPLE_INTERVAL, "u2"),
    "corr": Word(_Field.Correlated, "i2"),
    "slen": Word(_Field.SweepLength, "i2"),
    "trwf": Word(_Field.TraceWeightingFactor, "i2"),
    "cdpx": Word(_Field.CDP_X, "i4"),
    "cdpy": Word(_Field.CDP_Y, "i4"),
    "inline": Word(_Field.INLINE_3D, "i4"),
    "crossline": Word(_Field.CROSSLINE_3D, "i4"),
    "sctrh": Word(_Field.ScalarTraceHeader, "i2"),
}
HEIGHT_WORDS = [Word(byte, "i4") for byte in range(41, 69, 4)]  # elevations, datums and depths: all under `scalel`
LARGEST_WORD = 2**31 - 1
_WRITTEN_ONLY = ("tracl",)
_SIGNED = ("sstat", "gstat")
_EDGES = sorted({int(field) - 1 for field in _Field.enums()} | {TRACE_HEADER_BYTES})
_WIDTHS = {first + 1: last - first for first, last in pairwise(_EDGES)}
LAST_SU_BYTE = 180  # SU keeps values of its own beyond it
_ALIASES = {
    "sourcex": "sx", "sourcey": "sy", "receiverx": "gx", "receivery": "gy", "groupx": "gx", "groupy": "gy",
    "sourceelevation": "selev", "receiverelevation": "gelev", "scalar": "scalco", "delay": "delrt",
    "iline": "inline", "xline": "crossline", "cmp": "cdp", "sourcedepth": "sdepth",
    "record": "fldr", "ffid": "fldr", "channel": "tracf", "uphole": "sut", "upholetime": "sut",
}  # fmt: skip


def standard_name(given: str) -> str:
    name = given.lower().replace("_", "").replace("-", "").strip()
    return _ALIASES.get(name, name)


def words_to_read(is_su: bool, moved: Mapping[str, int | str]) -> dict[str, Word]:
    """The standard words, with those that the user has moved: to BYTE, or to BYTE:WIDTH."""
    words = {
        name: word._replace(byte=0) if is_su and word.byte > LAST_SU_BYTE else word
        for name, word in WORDS.items()
        if name not in _WRITTEN_ONLY
    }
    for given, place in moved.items():
        name = standard_name(given)
        if name not in words:
            raise unknown("header word", given, words)
        word = _at(str(place).lstrip("+-" if name in _SIGNED else ""), words[name].type)
        if word is None:
            raise JaxcrsError(
                f"--header {given}={place} is not within a trace header.",
                "Give the word's first byte, from 1 to 239, "
                "with :2 or :4 after it if its width is unusual; or 0 to ignore the word.",
            )
        words[name] = word
    if words["sx"].byte == 0:
        words |= dict.fromkeys(("sy", "gx", "gy"), words["sx"])
    return words


def sign_of_statics(moved: Mapping[str, int | str]) -> int | None:
    """The one that the user has put before the byte of either static word. It holds for both."""
    marks = [str(place)[:1] for given, place in moved.items() if standard_name(given) in _SIGNED]
    return -1 if "-" in marks else 1 if "+" in marks else None


def any_word(given: str, moved: Mapping[str, int | str]) -> Word:
    """By any of Seismic Unix's names, or as BYTE or BYTE:WIDTH. One that the user has moved is where they say."""
    if given[:1].isdecimal():
        word = _at(given, f"i{_WIDTHS.get(int(given), 4) if given.isdecimal() else 4}")
        if not (word and word.byte):
            raise JaxcrsError(
                f"{given} is no place within a trace header.",
                "Give the word's first byte, from 1 to 239, with :2 or :4 after it if its width is unusual.",
            )
        return word
    bytes_ = {name: byte for name, byte in vars(segyio.su.words).items() if isinstance(byte, int) and byte in _WIDTHS}
    words = {name: Word(byte, f"i{min(_WIDTHS[byte], 4)}") for name, byte in bytes_.items()} | WORDS
    words |= {name: word for name, word in words_to_read(False, moved).items() if word.byte}
    if standard_name(given) not in words:
        raise unknown("header word", given, words)
    return words[standard_name(given)]


def _at(place: str, usual_type: str) -> Word | None:
    byte, _, width = (part.strip() for part in place.partition(":"))
    width = width or usual_type[1]
    fits = byte.isdecimal() and width in ("2", "4") and int(byte) + int(width) - 1 <= TRACE_HEADER_BYTES
    return Word(int(byte), usual_type[0] + width) if fits else None


def get(headers: Headers, word: Word, order: str = ">") -> Int[np.ndarray, " trace"]:
    if word.byte == 0:
        return np.zeros(len(headers), np.int32)
    field = headers[:, word.span.start : word.span.stop]
    return field.view(order + word.type)[:, 0].astype(np.int32)


def put(headers: Headers, word: Word, values: np.ndarray | float) -> None:
    """Set a word of big-endian headers."""
    headers[:, word.span.start : word.span.stop].view(">" + word.type)[:, 0] = np.rint(values)


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> Float[np.ndarray, " trace"]:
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
