"""An input's trace headers, made true of a copy that is big-endian, in floats, and read without overrides."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxcrs.io.segy.headers import (
    LAST_SU_BYTE,
    LENGTHS,
    WORDS,
    Headers,
    Moved,
    Word,
    get,
    get_lengths,
    put,
    put_lengths,
    put_words,
    standard_name,
    to_big_endian,
)
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES, Layout
from jaxcrs.io.segy.scales import Scalars
from jaxcrs.io.segy.timing import STATICS, TIME_SCALARS, TIME_WORDS, StaticsStatus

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
    moved = dialect.moved
    headers = to_big_endian(raw, layout, moved.values()).copy()
    if layout.is_su:  # its floats would pass for CDP coordinates and line numbers
        in_use = {byte for word in moved.values() for byte in word.span}
        headers[:, [byte for byte in range(LAST_SU_BYTE, TRACE_HEADER_BYTES) if byte not in in_use]] = 0
    words = {name: get(raw, dialect.words[name], layout.order) for name in (*moved, "sctrh")}
    words["sctrh"] *= np.isin(words["sctrh"], TIME_SCALARS)
    settled = {"trwf": layout.holds_integers, "laga": dialect.lags_applied, "lagb": dialect.lags_applied}
    put_words(headers, words | {name: 0 for name, is_settled in settled.items() if is_settled})
    if dialect.verdict != StaticsStatus():
        statics = {name: get(raw, dialect.words[name], layout.order) for name in STATICS}
        put_words(headers, dialect.verdict.restated(statics))
    if dialect.scalars.coordinates is not None:
        put(headers, WORDS["scalco"], dialect.scalars.coordinates)
    words = {name: get(headers, WORDS[name]) for name in ("offset", "scalco")}
    put(headers, WORDS["offset"], dialect.scalars.scaled_offsets(words))
    if (ratio := dialect.unit / unit) != 1:
        put(headers, WORDS["offset"], get(headers, WORDS["offset"]) * ratio)
        for scalar in LENGTHS:
            lengths = get_lengths(headers, scalar)
            put_lengths(headers, scalar, {name: length * ratio for name, length in lengths.items()})
    return headers


def still_true(header: Moved, dialects: list[Dialect]) -> Moved:
    """Those of the user's header overrides that also hold for a copy."""
    moved = dialects[0].moved
    is_converted = len({dialect.unit for dialect in dialects}) > 1
    changed = {byte for name in (*TIME_WORDS, *_REWRITTEN, *moved) for byte in WORDS[name].span}
    return {
        given: place
        for given, place in header.items()
        if (name := standard_name(given)) not in _REWRITTEN
        and (name not in moved or (changed.isdisjoint(moved[name].span) and not is_converted))
    }
