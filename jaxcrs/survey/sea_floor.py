"""The sea floor: the first reflection, if it comes after a quiet and at the speed of the water."""

from collections.abc import Callable
from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.signals.arrays import PerSample, Traces
from jaxcrs.signals.measures import peak_balanced
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.neighbourhood import TraceIndex, spread_over

TRACES = 6  # to a pick
MOST_PLACES = 2000
TRIAL_PLACES = 24
DIRECT = 1.5  # periods from the direct wave's time to its end
RISE = 4.0  # in power, over all that comes before
WIDE = 0.6  # offset over twice the depth: 31 degrees, short of the critical angle of most floors
MOST_OF = 0.6  # of the places

Reader = Callable[[Members], Traces]


def _smoothed(values: Float[np.ndarray, "place sample"], length: int) -> Float[np.ndarray, "place sample"]:
    weights = np.hanning(length // 2 * 2 + 3)[1:-1]
    return np.array([np.convolve(row, weights / weights.sum())[length // 2 :][: len(row)] for row in values])


def _first_peaks(
    data: Float[np.ndarray, "place trace sample"],
    moveout: Float[np.ndarray, "place trace"],
    early: Float[np.ndarray, "place trace"],
    direct: Float[np.ndarray, "place trace"],
    times: PerSample,
    period: float,
) -> Float[np.ndarray, " place"]:
    """The zero-offset time of each place's first reflection; NaN if none stands out.

    `moveout` is offset over v0, `early` is the stations' depth over v0, and `direct` is the direct wave's time.
    """
    dt = times[1] - times[0]
    count = len(times)
    rows = np.arange(len(data))
    samples = np.arange(count)
    length = max(round(period / dt), 2)
    slopes = np.gradient(peak_balanced(data), axis=2)  # rid of swell
    arrivals = np.hypot(np.maximum(times - early[..., None], 0), moveout[..., None])
    places = np.rint((arrivals - times[0]) / dt).astype(int)
    is_live = (arrivals > direct[..., None] + DIRECT * period) & (places >= 0) & (places < count)
    power = np.sum(np.take_along_axis(slopes, places.clip(0, count - 1), axis=2) ** 2 * is_live, axis=1)
    power = power / np.maximum(is_live.sum(axis=1), 1)
    heard = np.cumsum(is_live.any(axis=1), axis=1)
    total = np.cumsum(power, axis=1)
    after = (total[:, np.minimum(samples + length, count - 1)] - total) / length
    # The floor keeps the faint precursors of clean data from counting.
    rise = after / (total / np.maximum(heard, 1) + 0.01 * after.max(axis=1, keepdims=True) + 1e-37) * (heard >= length)
    # The power may rise most at a later lobe, since an air gun's are about as strong as its first.
    is_rising = rise >= np.maximum(0.3 * rise.max(axis=1, keepdims=True), RISE)
    onset = np.argmax(is_rising & (samples >= rise.argmax(axis=1)[:, None] - 1.5 * length), axis=1)[:, None]
    is_near = (samples >= onset) & (samples <= onset + 1.5 * length)
    peak = np.argmax(_smoothed(power, 3 * length // 2) * is_near, axis=1)
    return np.where(rise[rows, onset[:, 0]] > RISE, times[peak], np.nan)


def without_gaps(values: Float[np.ndarray, "row column"], is_known: Bool[np.ndarray, "row column"]) -> np.ndarray:
    """Each gap has its nearest known value, and a median removes stray picks."""
    from scipy import ndimage  # slow to import, and a land line does without it

    nearest = ndimage.distance_transform_edt(~is_known, return_distances=False, return_indices=True)
    return ndimage.median_filter(values[tuple(np.asarray(nearest))], (1, 5) if len(values) == 1 else 3, mode="nearest")


def find_sea_floor(
    index: TraceIndex,
    read: Reader,
    depths: Float[np.ndarray, "2 trace"],
    times: PerSample,
    period: float,
    v0: float,
) -> Float[np.ndarray, "row column"] | None:
    """The two-way time of its wavelet's peak at every bin, from the surface, s; None if the survey shows none.

    `depths` are those of the binned traces' sources and receivers.
    """
    binning = index.binning
    is_line = index.shape[0] == 1
    side = int(np.ceil(max(index.fold.size / MOST_PLACES, 4) ** (1 if is_line else 0.5)))
    shape = -(-index.shape[0] // side), -(-index.shape[1] // side)
    row, column = np.divmod(np.repeat(np.arange(index.fold.size), index.fold.ravel()), index.shape[1])
    place = row // side * shape[1] + column // side
    moveout = 2 * np.linalg.norm(binning.h[index.members], axis=1) / v0
    order = np.lexsort((moveout, place))
    members = index.members[order]
    moveout = moveout[order]
    starts = np.searchsorted(place[order], np.arange(np.prod(shape) + 1))
    places = np.flatnonzero(np.diff(starts) >= TRACES)
    if not len(places):
        return None
    nearest = moveout[starts[places] + TRACES - 1]
    is_near = nearest <= 1.5 * np.percentile(nearest, 5) + period

    def picked(some: Int[np.ndarray, " place"], aims: np.ndarray) -> Float[np.ndarray, " place"]:
        """In the traces from about these moveouts on."""
        firsts = [
            min(a + np.searchsorted(moveout[a:b], aim), b - TRACES)
            for a, b, aim in zip(starts[some], starts[some + 1], aims, strict=True)
        ]
        rows = np.add.outer(firsts, np.arange(TRACES))
        source, receiver = depths[:, members[rows]] / v0
        data = read(members[rows.ravel()]).reshape(*rows.shape, -1)
        direct = np.hypot(moveout[rows], source - receiver)
        return _first_peaks(data, moveout[rows], source + receiver, direct, times, period)

    trial = spread_over(places[is_near], TRIAL_PLACES)
    near = picked(trial, 0 * trial)
    if np.mean(np.isfinite(near)) < MOST_OF:
        return None
    if np.mean(np.abs(picked(trial, WIDE * np.nan_to_num(near)) - near) < period / 3) < MOST_OF:
        return None
    # The tail of a towed line has only far offsets, where head waves come first.
    places = places[is_near | (nearest <= WIDE * np.nanmedian(near))]
    found = np.full(np.prod(shape), np.nan)
    for some in np.array_split(places, len(places) // 100 + 1):
        found[some] = picked(some, 0 * some)
    found = without_gaps(found.reshape(shape), np.isfinite(found).reshape(shape))
    for axis, count in enumerate(index.shape):
        centres = side * np.arange(shape[axis]) + (side - 1) / 2
        found = np.apply_along_axis(partial(np.interp, np.arange(count), centres), axis, found)
    return found.astype(np.float32)
