"""Shots that are loud as a whole, from more blows, a larger charge or a higher gain."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import Indices, Mask, PerTrace, Traces
from jaxcrs.survey.editing.records import peak_correlation
from jaxcrs.survey.neighbourhood import spread_over

Reader = Callable[[Indices], Traces]
CLASSES = 32  # of offset
WITNESSES = 7  # ordinary records
STRONG, FAR_STRONGER = 2.0, 4.0  # times the usual
ALIKE = 0.8  # of the correlation of an ordinary record's neighbouring traces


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
        if alike(number) > ALIKE * usual:
            strengths[records[number]] = float(f"{levels[number]:.2g}")  # so that one line stored in two ways agrees
    return strengths
