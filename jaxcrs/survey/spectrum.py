"""The period and bandwidth of the data, from which grids and windows follow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Traces = Float[np.ndarray, "trace sample"]
FINE = 4  # frequencies to each that the record resolves
BESIDE = np.array([-7, -5, -3, 3, 5, 7])  # cycles in the record, from a line to where its background is measured
STANDS_OUT = 10.0  # times that background
DRIFT = 0.08  # of the frequency
FAINTEST_TONE, MOST_TONES = 0.1, 6  # of the power; a fainter one does not move the band


class Band(NamedTuple):
    """The signal's dominant period (s), and the width of the whole spectrum, noise included (Hz)."""

    period: float
    width: float


def _balanced(data: Traces) -> Traces:
    centred = data - data.mean(axis=1, keepdims=True, dtype=float)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)


def _peak(power: Float[np.ndarray, "trace frequency"], rows: np.ndarray | int, near: np.ndarray | int) -> np.ndarray:
    """Between the frequencies, by a parabola."""
    before, peak, after = (power[rows, near + step] for step in (-1, 0, 1))
    return near + np.clip((after - before) / (np.abs(4 * peak - 2 * before - 2 * after) + 1e-30), -1, 1)


def without_tones(data: Traces) -> tuple[Traces, dict[float, float]]:
    """The traces at one level, less any steady tones; and each tone's share of the power, by cycles per sample.

    A tone lasts the whole record, so its line in the spectrum is as narrow as a line can be. No wavelet's is.
    """
    rest, samples, tones = _balanced(data), data.shape[1], {}
    lines = np.arange(FINE * (BESIDE.max() + 1), FINE * (samples // 2 - 1))
    while len(lines) and len(tones) < MOST_TONES:
        each = 2 * np.abs(np.fft.rfft(rest.astype(np.float32), FINE * samples)) ** 2 / samples**2
        shares, rows = each.mean(axis=0), np.arange(len(each))
        strong = lines[shares[lines] > FAINTEST_TONE * (1 - sum(tones.values())) + 1e-3]
        beside = strong[:, None] + FINE * BESIDE
        beside = np.where(beside < len(shares), beside, beside[:, ::-1])  # there is nothing above Nyquist
        narrow = strong[shares[strong] > STANDS_OUT * np.median(shares[beside], axis=1)]
        if not len(narrow):
            break
        best = narrow[shares[narrow].argmax()]
        # A generator drifts from one record to the next. Where its line clearly lies elsewhere, a trace has its own.
        near = lines[np.abs(lines - best) <= DRIFT * best]
        own = near[each[:, near].argmax(axis=1)]
        has_own = each[rows, own] > np.maximum(1.2 * each[:, best], 0.25)
        frequencies = np.where(has_own, _peak(each, rows, own), _peak(shares[None], 0, best)) / (FINE * samples)
        phase = 2 * np.pi * frequencies[:, None] * np.arange(samples)
        waves = np.stack([np.cos(phase), np.sin(phase)], axis=2)
        fitted = (waves @ (np.linalg.pinv(waves) @ rest[..., None]))[..., 0]
        rest, tones[float(np.median(frequencies))] = rest - fitted, float(np.mean(fitted**2))
    return _balanced(rest) if tones else rest, tones


def measure_band(data: Traces, dt: float) -> Band:
    """Of some traces, less their hum."""
    return band_of(without_tones(data)[0], dt)


def band_of(balanced: Traces, dt: float) -> Band:
    """From the mean spectrum of traces at one level, less the flat floor that white noise adds to it."""
    length = max(balanced.shape[1], 64)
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
