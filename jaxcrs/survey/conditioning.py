"""Gain, filters and static shifts. Muted samples stay exactly zero."""

import numpy as np
from jaxtyping import Float

Traces = Float[np.ndarray, "trace sample"]


def _spectrum(data: Traces) -> tuple[np.ndarray, Float[np.ndarray, " frequency"]]:
    """Padded against wrap-around; frequencies are in cycles per sample."""
    length = 1 << int(1.25 * data.shape[1] + 16).bit_length()
    return np.fft.rfft(data, length, axis=1), np.fft.rfftfreq(length)


def _filtered(data: Traces, spectrum: np.ndarray) -> Traces:
    audible = np.pad(data != 0, ((0, 0), (1, 1)))
    unmuted = audible[:, 1:-1] | (audible[:, :-2] & audible[:, 2:])
    return np.where(unmuted, np.fft.irfft(spectrum, axis=1)[:, : data.shape[1]], 0).astype(np.float32)


def bandpass(data: Traces, dt: float, low: float, high: float) -> Traces:
    """A zero-phase Butterworth filter of order 8 that passes half the amplitude at `low` and `high` Hz."""
    spectrum, frequency = _spectrum(data)
    hertz = np.maximum(frequency / dt, 1e-6)
    response = 1 / (1 + (low / hertz) ** 8) / (1 + (hertz / high) ** 8)
    return _filtered(data, spectrum * response.astype(np.float32))


def zeros_are_silence(data: Traces) -> bool:
    """Whether runs of zeros are the quiet of a noise-free synthetic, and not mutes.

    A mute cuts into a trace's noise. Silence sets in as a wavelet dies away, or fills most of the trace.
    """
    zero = data == 0
    in_run = zero & (np.roll(zero, 1, axis=1) | np.roll(zero, -1, axis=1))
    edges = in_run[:, 1:] != in_run[:, :-1]
    if not edges.any():
        return False
    loudness = np.abs(np.diff(data, axis=1)) / (np.abs(data).max(axis=1, keepdims=True) + 1e-37)
    is_sparse = np.median(edges.sum(axis=1)) >= 2 and in_run.mean() > 0.6
    return bool(np.median(loudness[edges]) < 1e-6 or is_sparse)


def softened(data: Traces) -> Traces:
    """Smoothed by (1, 2, 1) / 4, which removes the noise near the Nyquist frequency.

    Interpolation weakens such noise most between samples, and semblance would draw operators there.
    """
    smooth = 2 * data
    smooth[:, 1:] += data[:, :-1]
    smooth[:, :-1] += data[:, 1:]
    smooth /= 4
    return smooth


def agc(data: Traces, dt: float, window: float) -> Traces:
    """Each sample over the RMS of the unmuted samples within `window` seconds about it."""
    half = min(max(round(window / dt / 2), 1), data.shape[1])

    def running_sum(values: np.ndarray) -> np.ndarray:
        total = np.cumsum(np.pad(values, ((0, 0), (half + 1, half))), axis=1, dtype=float)
        return total[:, 2 * half + 1 :] - total[:, : -2 * half - 1]

    energy = running_sum(np.square(data, dtype=float))
    # The floor lies above the running sum's rounding error, which must not be gained.
    energy = np.maximum(energy, 1e-14 * energy.max(axis=1, keepdims=True) + 1e-300)
    return (data * np.sqrt(running_sum(data != 0) / energy)).astype(np.float32)


def delayed(data: Traces, shifts: Float[np.ndarray, " trace"], samples: int) -> Traces:
    """The traces moved later by `shifts` samples, on an axis of `samples` samples."""
    whole = np.rint(shifts).astype(int)
    between = np.abs(shifts - whole) > 1e-3
    if between.any():
        spectrum, frequency = _spectrum(data[between])
        turn = np.exp(-2j * np.pi * frequency * (shifts - whole)[between, None]).astype(np.complex64)
        data = data.copy()
        data[between] = _filtered(data[between], spectrum * turn)
    if not whole.any() and data.shape[1] == samples:
        return data
    moved = np.zeros((len(data), samples), np.float32)
    for shift in np.unique(whole):
        first, last = max(shift, 0), min(data.shape[1] + shift, samples)
        if first < last:
            moved[whole == shift, first:last] = data[whole == shift, first - shift : last - shift]
    return moved
