"""Whole records that differ from their neighbours: strong shots, and blows of the opposite polarity."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import Indices, Mask, PerTrace, Points, Traces
from jaxcrs.survey.editing.records import correlations, peak_correlation
from jaxcrs.survey.neighbourhood import spread_over

Reader = Callable[[Indices], Traces]
CLASSES = 32  # of offset
WITNESSES = 7  # ordinary records
STRONG, FAR_STRONGER = 2.0, 4.0  # times the usual
ORDINARY = 0.8  # of the correlation of an ordinary record's neighbouring traces

COMPARED = 16  # traces of a record
CLEARLY = 1.15  # times the best correlation at the other polarity, which lies half a period off
ALIKE = 0.25  # the least correlation of two blows; noise has less


def _levels(records: Sequence[Indices], peak: PerTrace, offset: PerTrace) -> Float[np.ndarray, " record"]:
    """Each record's strength, apart from the fading with offset. The usual one is that of the quieter records."""
    groups = np.array_split(np.argsort(offset, kind="stable"), np.clip(len(peak) // 12, 1, CLASSES))
    places = [offset[group].mean() for group in groups]
    logs = np.log(peak)
    own = np.zeros(len(peak))
    levels = np.zeros(len(records))
    for average in (np.mean, np.median, np.median):
        rest = logs - np.interp(offset, places, [average(logs[group] - own[group]) for group in groups])
        for number, record in enumerate(records):
            own[record] = levels[number] = np.median(rest[record])
    return np.exp(levels - np.median(levels[levels < np.percentile(levels, 25) + np.log(FAR_STRONGER)]))


def shot_strengths(
    read: Reader, records: Sequence[Indices], peak: PerTrace, offset: PerTrace, is_loud: Mask
) -> PerTrace:
    """By how much each trace's shot is too strong; 1 if it is not, or if its traces do not record the same waves.

    Only a shot beside weaker ones has loud traces. Those further on, after a change of gain, go with it.
    """
    strengths = np.ones(len(peak), np.float32)
    levels = _levels(records, peak, offset) if records else np.zeros(0)
    is_strong = (levels > STRONG) & np.array([is_loud[record].any() for record in records], bool)
    if not is_strong.any():
        return strengths

    def alike(number: int) -> float:
        data = read(records[number][np.argsort(offset[records[number]], kind="stable")][:256])
        return float(np.median(peak_correlation(data[1:], data[:-1])))

    usual = np.median([alike(number) for number in spread_over(np.flatnonzero(levels <= STRONG), WITNESSES)])
    for number in np.flatnonzero(is_strong | (levels > FAR_STRONGER)).tolist():
        if alike(number) > ORDINARY * usual:
            strengths[records[number]] = float(f"{levels[number]:.2g}")  # so that one line stored in two ways agrees
    return strengths


def reversed_blows(read: Reader, records: Sequence[Indices], source: Points, receiver: Points) -> list[Indices]:
    """Those records that would cancel another at their place, and do not have the polarity of the shots beside it."""

    def is_opposite(one: Indices, other: Indices) -> bool:
        some = spread_over(one, COMPARED)
        apart = (receiver[some] - source[some])[:, None] - (receiver[other] - source[other])
        partners = other[np.linalg.norm(apart, axis=2).argmin(axis=1)]
        by_lag = correlations(read(some), read(partners)).mean(axis=0)  # a late trigger delays every trace alike
        return bool(-by_lag.min() > max(CLEARLY * by_lag.max(), ALIKE))

    places, place_of = np.unique(source[[own[0] for own in records]].round(3), axis=0, return_inverse=True)
    blows: list[list[Indices]] = [[] for _ in places]
    for place, own in sorted(zip(place_of.ravel(), records, strict=True), key=lambda pair: pair[1][0]):
        blows[place].append(own)
    differs = [[False, *(is_opposite(own, first) for own in later)] for first, *later in blows]
    is_settled = np.array([not any(own) for own in differs])
    reference = [own[0] for own in blows]
    is_turned = np.zeros_like(is_settled)
    found = []
    for place in np.flatnonzero(~is_settled):
        if is_settled.any():
            beside = np.where(is_settled, np.hypot(*(places - places[place]).T), np.inf).argmin()
            is_turned[place] = is_opposite(reference[place], reference[beside]) != is_turned[beside]
        is_settled[place] = True
        found += [own for own, flag in zip(blows[place], differs[place], strict=True) if flag != is_turned[place]]
    return found
