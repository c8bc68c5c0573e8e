"""The period and bandwidth of the data, from which grids and windows follow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Band(NamedTuple):
    """The signal's dominant period (s), and the width of the whole spectrum, noise included (Hz)."""

    period: float
    width: float


def measure_band(data: Float[np.ndarray, "trace sample"], dt: float) -> Band:
    """From the mean spectrum of some traces, less the flat floor that white noise adds to it."""
    centred = data - data.mean(axis=1, keepdims=True, dtype=float)
    balanced = centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)
    length = max(data.shape[1], 64)
    frequency = np.fft.rfftfreq(length, dt)
    power = np.mean(np.abs(np.fft.rfft(balanced, length, axis=1)) ** 2, axis=0) + 1e-30
    kernel = np.hanning(max(len(power) // 24, 1) * 2 + 1)
    power = np.convolve(power, kernel, "same") / np.convolve(np.ones_like(power), kernel, "same")
    excess = np.maximum(power - np.percentile(power, 25), 0)
    peak = np.maximum(excess - 0.25 * excess.max(), 0) + 1e-30
    dominant = np.clip(np.sum(peak * frequency) / peak.sum(), 1 / (100 * dt), 1 / (4 * dt))
    searched = power * np.cos(np.pi * frequency * dt) ** 4  # as the search reads it
    width = searched.sum() ** 2 / np.sum(searched**2) * frequency[1]
    # Rounded, so that one line stored in two ways gets the same settings.
    return Band(float(f"{1 / dominant:.2g}"), float(f"{width:.2g}"))
