"""Samples too short-lived for any wavelet."""

import numpy as np
from jaxtyping import Bool, Int

from jaxcrs.signals.arrays import SampleMask, Traces

Places = Int[np.ndarray, " place"]

REACH = 12  # samples on either side that a sample is compared with
# By how much a spike of so many samples exceeds all the others. White noise gets to 5 and 6, and a Ricker
# wavelet of only four samples a period to 3 and 14.
TOWERING = {2: 8.0, 4: 24.0}
FAINT = 0.02  # of a trace's greatest swing; the last digit of quiet integers is no spike


def stand_alone(data: Traces, rows: Places, samples: Places) -> Bool[np.ndarray, " place"]:
    """Whether each of these samples towers over all but a few of those about it."""
    firsts = np.clip(samples - REACH, 0, data.shape[1] - 2 * REACH - 1)
    about = np.sort(np.lib.stride_tricks.sliding_window_view(data, 2 * REACH + 1, axis=1)[rows, firsts], axis=1)
    level = about[:, REACH]
    sizes = np.sort(np.abs(about - level[:, None]), axis=1)
    least_spike = np.min([ratio * sizes[:, -length - 1] for length, ratio in TOWERING.items()], axis=0)
    return np.abs(data[rows, samples] - level) > least_spike


def repaired(data: Traces, ceiling: Traces) -> SampleMask:
    """Draw a line across the samples that stand alone and beyond `ceiling`. Returns which they were."""
    rows, samples = np.nonzero(np.abs(data - np.median(data, axis=1, keepdims=True)) > ceiling)
    is_spike = np.zeros(data.shape, bool)
    is_spike[rows, samples] = stand_alone(data, rows, samples)
    for row in np.flatnonzero(is_spike.any(axis=1)):
        bad, good = np.flatnonzero(is_spike[row]), np.flatnonzero(~is_spike[row])
        data[row, bad] = np.interp(bad, good, data[row, good])
    return is_spike
