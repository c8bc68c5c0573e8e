"""The mute of direct, refracted and wide-angle waves, found in a sample of the traces."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import PerSample, PerTrace, Traces
from jaxcrs.signals.measures import median_line, peak_balanced

GROUPS = 12  # of offset, and of time
RISE = 2.5  # in power, from all that comes before an arrival
LATEST = 1.1  # of the direct wave's time; a later arrival is a reflection
LENGTH = 2.0  # periods, from an arrival's onset to the end of its wavelet
GROUND_ROLL = 0.6  # of v0: no surface wave is faster
STEEPEST_DECAY = 3.0  # spreading in a rising velocity gives up to t^-2, and absorption about one power more

Offsets = TypeVar("Offsets", float, np.ndarray)


def _gained(data: Traces, times: PerSample, period: float) -> Traces:
    """By the power of time that levels their background, whose decay would hide the rise at an arrival.

    Medians pass over single events and mutes. The quiet before the first arrivals is no part of the decay.
    """
    late = np.log(np.maximum(times, 0) + 2 * period)  # the source has a length, so nothing is infinite at the shot
    sizes = np.abs(data) / (np.abs(data).mean(axis=1, keepdims=True) + 1e-37)
    windows = [part for part in np.array_split(np.flatnonzero(times > 0), GROUPS) if sizes[:, part].any()]
    if len(windows) < 3:
        return data
    levels = np.log([np.median(sizes[:, part][sizes[:, part] > 0]) for part in windows])
    slope = np.polyfit([late[part].mean() for part in windows], np.maximum.accumulate(levels[::-1])[::-1], 1)[0]
    return data * np.exp(np.clip(-slope, 0, STEEPEST_DECAY) * late)


def _latest(offset: Offsets, velocity: float, period: float) -> Offsets:
    """When a first arrival begins at the latest, s."""
    return LATEST * offset / velocity + period / 2


def _onset(data: Traces, delays: np.ndarray, period: int, latest: int) -> int | None:
    """The sample, less each trace's delay, at which the mean power rises most; None unless it is by `latest`."""
    power = np.square(peak_balanced(data))
    power /= power.mean(axis=1, keepdims=True) + 1e-37
    places = np.clip(np.arange(data.shape[1]) + delays[:, None], 0, data.shape[1] - 1)
    aligned = np.take_along_axis(power, places, axis=1)
    total = np.r_[0, np.cumsum(aligned.mean(axis=0))]
    onsets = np.arange(period, min(latest + period, data.shape[1] - period))
    if not len(onsets):
        return None
    after = (total[onsets + period] - total[onsets]) / period
    # The floor keeps the faint precursors of clean data from counting.
    rise = after / (total[onsets] / onsets + 0.02 * total[-1] / len(total) + 0.01 * after.max())
    onset = int(onsets[rise.argmax()])
    is_muted = np.mean(aligned[:, :onset] == 0) > 0.5
    return onset if rise.max() > RISE and onset <= latest and not is_muted else None


def first_arrival_mute(
    data: Traces,
    offsets: PerTrace,
    times: PerSample,
    period: float,
    velocity: float,
) -> list[list[float]] | None:
    """(offset, time) pairs at which the first arrivals end, or None if there are none.

    They are told from reflections by coming no later than a direct wave at `velocity`, and along a line that
    starts near the shot.
    """
    data = _gained(data, times, period)
    dt = times[1] - times[0]
    found = []
    clear = None
    for group in np.array_split(np.argsort(offsets, kind="stable"), GROUPS):
        if len(group) < 3:
            return None
        middle = float(offsets[group].mean())
        delays = np.rint((offsets[group] - middle) / velocity / dt).astype(int)
        latest = int((_latest(middle, velocity, period) - times[0]) / dt)
        if (onset := _onset(data[group], delays, max(round(period / dt), 2), latest)) is not None:
            found.append((middle, float(times[onset])))
        elif not found and latest > 1.5 * period / dt:  # an earlier onset has nothing before it to rise from
            clear = middle
    if len(found) < 3 or np.ptp([offset for offset, _ in found]) <= 0:
        return None
    x, t = np.array(found).T
    slope, intercept = median_line(x, t)
    line = slope * x + intercept
    if slope <= 0 or intercept > 0.3 * line[-1] + period:
        return None
    # A line through refracted waves passes below the shot, where the direct wave comes first.
    line = np.minimum(line, _latest(x, velocity, period))
    t = np.maximum.accumulate(np.where(np.abs(t - line) < 2 * period, t, line)) + LENGTH * period
    longest = float(offsets.max()) + 1
    first = (0.0, t[0] - slope * x[0]) if clear is None else (clear, float(times[0]) - period)
    knots = [first, *zip(x, t, strict=True), (longest, t[-1] + slope * (longest - x[-1]))]
    # Rounded, so that one line stored in two ways gets the same mute.
    return [[offset, float(f"{time:.3g}")] for offset, time in {float(f"{x:.4g}"): t for x, t in knots}.items()]


def mute_ends(
    mute: str | Sequence[Sequence[float]], offsets: Float[np.ndarray, "..."]
) -> Float[np.ndarray, "..."] | None:
    """When a run's mute ends at these offsets, s; None if it has none."""
    return None if isinstance(mute, str) else np.interp(offsets, *np.transpose(mute))
