"""A few numbers for each trace, gathered in one pass, by which it is judged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.signals.arrays import Mask, PerTrace, SampleMask, Traces

Places = Int[np.ndarray, " place"]

REACH = 12  # samples on either side that a sample is compared with
# By how much a spike of so many samples exceeds all the others. White noise gets to 5 and 6, and a Ricker
# wavelet of only four samples a period to 3 and 14.
TOWERING = {2: 8.0, 4: 24.0}
FAINT = 0.02  # of a trace's greatest swing; the last digit of quiet integers is no spike

WINDOWS = 16  # equal parts of a trace
FEWEST_SAMPLES = 3 * WINDOWS  # a shorter trace is one window, and shows neither spikes nor bias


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
        bad = np.flatnonzero(is_spike[row])
        good = np.flatnonzero(~is_spike[row])
        data[row, bad] = np.interp(bad, good, data[row, good])
    return is_spike


class Profiles(NamedTuple):
    """What is known of each trace without reading it again.

    Attributes:
        least, greatest: The extreme samples.
        swing: From the least to the greatest sample of each window.
        baseline: The level that the trace swings about.
        scatter: The interquartile range of its windows' means; infinite if they show no one baseline.
        oscillates: False for a constant or a ramp.
        is_spiky: Some sample towers over those about it.
    """

    least: PerTrace
    greatest: PerTrace
    swing: Float[np.ndarray, "trace window"]
    baseline: PerTrace
    scatter: PerTrace
    oscillates: Mask
    is_spiky: Mask

    @property
    def is_finite(self) -> Mask:
        return np.isfinite(self.least) & np.isfinite(self.greatest)

    @property
    def is_zero(self) -> Mask:
        return (self.least == 0) & (self.greatest == 0)


def joined(parts: Sequence[Profiles]) -> Profiles:
    return Profiles(*map(np.concatenate, zip(*parts, strict=True))) if len(parts) > 1 else parts[0]


def window_edges(samples: int) -> Int[np.ndarray, " edge"]:
    return np.arange(WINDOWS + 1) * samples // WINDOWS


def typical(swing: Float[np.ndarray, "trace window"]) -> PerTrace:
    """The median window's swing, which a few events do not change."""
    return np.sort(swing, axis=1)[:, WINDOWS // 2]


@np.errstate(all="ignore")  # traces may hold NaN, or numbers that overflow
def profiles_of(data: Traces) -> Profiles:
    count, samples = data.shape
    if samples < FEWEST_SAMPLES:
        least, greatest = data.min(axis=1), data.max(axis=1)
        swing = np.repeat((greatest - least)[:, None], WINDOWS, axis=1)
        baseline = np.zeros(count, np.float32)
        scatter = np.full(count, np.inf)
        is_spiky = np.zeros(count, bool)
    else:
        edges = window_edges(samples)
        lows, highs, sums = (ufunc.reduceat(data, edges[:-1], axis=1) for ufunc in (np.minimum, np.maximum, np.add))
        least = lows.min(axis=1)
        greatest = highs.max(axis=1)
        swing = highs - lows
        baseline, scatter = _baseline(sums, np.diff(edges), unmuted=(lows != 0) | (highs != 0))
        # Sixteen means may agree by chance, so they are granted no less than a third of white noise's scatter.
        scatter = np.maximum(scatter, 0.11 * typical(swing) / np.sqrt(samples / WINDOWS))
        is_spiky = _is_spiky(data, swing, edges)
    oscillates = greatest - least > np.abs(data[:, -1] - data[:, 0])
    return Profiles(least, greatest, swing, baseline.astype(np.float32), scatter, oscillates, is_spiky)


def _baseline(
    sums: Float[np.ndarray, "trace window"],
    lengths: Int[np.ndarray, " window"],
    unmuted: Bool[np.ndarray, "trace window"],
) -> tuple[PerTrace, PerTrace]:
    """A bias moves the mean of every window alike. A wave moves a few, and leaves the trace's mean at zero."""
    means = np.sort(np.where(unmuted, sums / lengths, np.inf), axis=1)
    count = unmuted.sum(axis=1)
    rows = np.arange(len(sums))
    lower = means[rows, count // 4]
    upper = means[rows, count - 1 - count // 4]
    median = (means[rows, (count - 1) // 2] + means[rows, count // 2]) / 2
    mean = sums.sum(axis=1) / (unmuted * lengths).sum(axis=1)
    is_one_level = (count > WINDOWS // 3) & (mean / median > 0.5)
    # The mean is the more exact, unless a mute's edge or a clipped arrival has pulled it aside.
    baseline = np.where((count == WINDOWS) & (np.abs(mean - median) < (upper - lower) / 2), mean, median)
    return np.where(count > WINDOWS // 3, baseline, 0), np.where(is_one_level, upper - lower, np.inf)


def _is_spiky(data: Traces, swing: Float[np.ndarray, "trace window"], edges: Int[np.ndarray, " edge"]) -> Mask:
    """Only the extreme sample of a window that stands out is looked at."""
    beside = np.pad(swing, ((0, 0), (1, 1)), "reflect")
    quiet = np.minimum(np.minimum(beside[:, :-2], beside[:, 2:]), typical(swing)[:, None])
    rows, windows = np.nonzero((swing > 3 * quiet) & (swing > FAINT * swing.max(axis=1, keepdims=True)))
    length = np.diff(edges).max()
    firsts = np.minimum(edges[windows], data.shape[1] - length)
    values = np.lib.stride_tricks.sliding_window_view(data, length, axis=1)[rows, firsts]
    peaks = firsts + np.abs(values - values.mean(axis=1, keepdims=True)).argmax(axis=1)
    return np.bincount(rows[stand_alone(data, rows, peaks)], minlength=len(data)) > 0
