"""An input's trace headers, made true of a copy that is big-endian, in floats, and read without overrides."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxcrs.io.segy.headers import (
    HEIGHT_WORDS,
    LARGEST_WORD,
    LAST_SU_BYTE,
    WORDS,
    Headers,
    Word,
    finest_scalar,
    get,
    put,
    scaled,
    standard_name,
    to_big_endian,
)
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES, Layout
from jaxcrs.io.segy.scales import Scalars
from jaxcrs.io.segy.timing import STATICS, TIME_SCALARS, TIME_WORDS, StaticsStatus

# The words of length, by their scalars.
_LENGTHS = {
    "scalco": [WORDS[name] for name in ("sx", "sy", "gx", "gy", "cdpx", "cdpy")],
    "scalel": HEIGHT_WORDS,
}
_REWRITTEN = ("ns", "dt", "delrt", "sctrh", "laga", "lagb", "trwf", "sut", *STATICS)


class Dialect(NamedTuple):
    """How a file's headers were read. `unit` is in m."""

    words: Mapping[str, Word]
    unit: float
    scalars: Scalars
    lags_applied: bool
    verdict: StaticsStatus

    @property
    def moved(self) -> dict[str, Word]:
        return {name: word for name, word in self.words.items() if word.byte and word != WORDS[name]}


def copied_headers(raw: Headers, layout: Layout, dialect: Dialect, unit: float) -> Headers:
    """Lengths are given in `unit`. A word that was read from another byte is at its standard one too."""
    headers = to_big_endian(raw, layout, dialect.moved.values()).copy()
    values = {name: get(raw, word, layout.order) for name, word in dialect.moved.items()}
    if layout.is_su:  # its floats would pass for CDP coordinates and line numbers
        in_use = {byte for word in dialect.moved.values() for byte in word.span}
        headers[:, [byte for byte in range(LAST_SU_BYTE, TRACE_HEADER_BYTES) if byte not in in_use]] = 0
    time_scalars = get(raw, dialect.words["sctrh"], layout.order)
    values["sctrh"] = np.where(np.isin(time_scalars, TIME_SCALARS), time_scalars, 0)
    settled = {"trwf": layout.holds_integers, "laga": dialect.lags_applied, "lagb": dialect.lags_applied}
    for name, value in (values | {name: 0 for name, is_settled in settled.items() if is_settled}).items():
        put(headers, WORDS[name], value)
    if dialect.verdict != StaticsStatus():
        statics = {name: get(raw, dialect.words[name], layout.order) for name in STATICS}
        for name, value in dialect.verdict.restated(statics).items():
            put(headers, WORDS[name], value)
    if dialect.scalars.coordinates is not None:
        put(headers, WORDS["scalco"], dialect.scalars.coordinates)
    words = {name: get(headers, WORDS[name]) for name in ("offset", "scalco")}
    put(headers, WORDS["offset"], dialect.scalars.scaled_offsets(words))
    if dialect.unit != unit:
        _convert_lengths(headers, dialect.unit / unit)
    return headers


def _convert_lengths(headers: Headers, ratio: float) -> None:
    put(headers, WORDS["offset"], get(headers, WORDS["offset"]) * ratio)
    for scalar_name, words in _LENGTHS.items():
        lengths = [scaled(get(headers, word), get(headers, WORDS[scalar_name])) * ratio for word in words]
        scalar, factor = finest_scalar(float(np.abs(lengths).max()), LARGEST_WORD, [1000, 100, 10, 1])
        put(headers, WORDS[scalar_name], scalar)
        for word, length in zip(words, lengths, strict=True):
            put(headers, word, length * factor)


def still_true(header: Mapping[str, int | str], dialects: list[Dialect]) -> dict[str, int | str]:
    """Those of the user's header overrides that also hold for a copy."""
    moved, is_converted = dialects[0].moved, len({dialect.unit for dialect in dialects}) > 1
    rewritten = [*TIME_WORDS.values(), *(WORDS[name] for name in (*_REWRITTEN, *moved))]
    changed = {byte for word in rewritten for byte in word.span}
    return {
        given: place
        for given, place in header.items()
        if (name := standard_name(given)) not in _REWRITTEN
        and (name not in moved or (changed.isdisjoint(moved[name].span) and not is_converted))
    }
