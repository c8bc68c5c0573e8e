"""Blows of opposite polarity at one place, such as those to the left and to the right that make shear waves."""

from collections.abc import Sequence

import numpy as np

from jaxcrs.signals.arrays import Indices, Points
from jaxcrs.survey.editing.records import correlations
from jaxcrs.survey.editing.strong_shots import Reader
from jaxcrs.survey.neighbourhood import spread_over

COMPARED = 16  # traces of a record
CLEARLY = 1.15  # times the best correlation at the other polarity, which lies half a period off
ALIKE = 0.25  # the least correlation of two blows; noise has less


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
