"""Gain, filters and static shifts. Muted samples stay exactly zero."""

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import PerTrace, SampleMask, Traces
from jaxcrs.signals.measures import window_sums

FEWEST_TURNS = 12  # peaks and troughs between two runs of zeros, in a window of recorded data


def padded_length(samples: int) -> int:
    """Against wrap-around."""
    return 1 << int(1.25 * samples + 16).bit_length()


def unmuted(data: Traces) -> SampleMask:
    """One zero alone is a crossing."""
    audible = np.pad(data != 0, ((0, 0), (1, 1)))
    return audible[:, 1:-1] | (audible[:, :-2] & audible[:, 2:])


def _filtered(data: Traces, spectrum: np.ndarray) -> Traces:
    return np.where(unmuted(data), np.fft.irfft(spectrum, axis=1)[:, : data.shape[1]], 0).astype(np.float32)


def band_response(samples: int, dt: float, low: float, high: float) -> Float[np.ndarray, " frequency"]:
    """Of `bandpass`, on the spectrum of a padded trace."""
    hertz = np.maximum(np.fft.rfftfreq(padded_length(samples)), 1e-9) / dt
    return (1 / (1 + (low / hertz) ** 8) / (1 + (hertz / high) ** 8)).astype(np.float32)


def bandpass(data: Traces, dt: float, low: float, high: float) -> Traces:
    """A zero-phase Butterworth filter of order 8 that passes half the amplitude at `low` and `high` Hz."""
    # Left in, a bias would make a step at each end of the trace, which would ring like an event.
    live = unmuted(data)
    level = data.sum(axis=1, keepdims=True, dtype=float) / np.maximum(live.sum(axis=1, keepdims=True), 1)
    spectrum = np.fft.rfft(data - level.astype(data.dtype) * live, padded_length(data.shape[1]))
    passed = _filtered(data, spectrum * band_response(data.shape[1], dt, low, high))
    return passed if low else passed + level.astype(np.float32) * live


def zeros_are_silence(data: Traces) -> bool:
    """Whether runs of zeros are the quiet of a noise-free synthetic, and not mutes.

    A mute cuts into a trace's noise. Silence sets in as a wavelet dies away, or fills all but a few wavelets.
    """
    zero = data == 0
    in_run = zero & (np.roll(zero, 1, axis=1) | np.roll(zero, -1, axis=1))
    edges = in_run[:, 1:] != in_run[:, :-1]
    if not edges.any():
        return False
    steps = np.diff(data)
    loudness = np.abs(steps) / (np.abs(data).max(axis=1, keepdims=True) + 1e-37)
    is_sparse = np.median(edges.sum(axis=1)) >= 2 and in_run.mean() > 0.6
    slopes = np.sign(steps)
    is_sparse &= np.count_nonzero(slopes[:, 1:] * slopes[:, :-1] < 0) < FEWEST_TURNS * edges.sum() / 2
    return bool(np.median(loudness[edges]) < 1e-6 or is_sparse)


def agc(data: Traces, dt: float, window: float) -> Traces:
    """Each sample over the RMS of the unmuted samples within `window` seconds about it."""
    return (data * agc_gain(data, dt, window)).astype(np.float32)


def agc_gain(data: Traces, dt: float, window: float) -> Traces:
    half = min(max(round(window / dt / 2), 1), data.shape[1])
    energy = window_sums(np.square(data, dtype=float), half, half)
    # The floor lies above the running sum's rounding error, which must not be gained.
    energy = np.maximum(energy, 1e-14 * energy.max(axis=1, keepdims=True) + 1e-300)
    return np.sqrt(window_sums(data != 0, half, half) / energy)


def delayed(data: Traces, shifts: PerTrace, samples: int) -> Traces:
    """The traces moved later by `shifts` samples, on an axis of `samples` samples."""
    steps = np.rint(shifts).astype(int)
    fractions = shifts - steps
    between = np.abs(fractions) > 1e-3
    if between.any():
        length = padded_length(data.shape[1])
        turn = np.exp(-2j * np.pi * np.fft.rfftfreq(length) * fractions[between, None]).astype(np.complex64)
        data = data.copy()
        data[between] = _filtered(data[between], np.fft.rfft(data[between], length) * turn)
    if not steps.any() and data.shape[1] == samples:
        return data
    moved = np.zeros((len(data), samples), np.float32)
    for shift in np.unique(steps):
        first = max(shift, 0)
        last = min(data.shape[1] + shift, samples)
        if first < last:
            moved[steps == shift, first:last] = data[steps == shift, first - shift : last - shift]
    return moved
