"""The period and bandwidth of the data, from which grids and windows follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import SampleMask, Traces
from jaxcrs.signals.measures import to_apex, window_sums

Spectrum = Float[np.ndarray, " frequency"]
FINE = 4  # frequencies to each that the record resolves
BESIDE = np.array([-7, -5, -3, 3, 5, 7])  # cycles in the record, from a line to where its background is measured
STANDS_OUT = 10.0  # times that background
DRIFT = 0.08  # of the frequency
FAINTEST_TONE = 0.1  # of the power; a fainter one does not move the band
MOST_TONES = 6
CLIFF = 1000.0  # the fall in power at the edge of an anti-alias filter, within a third of the frequency
SHORTEST_ZONE = 4  # periods
DROWNED = (1.3, 1.5)  # a zone's frequency over the whole's: absorption may explain the first, but not the second
FEWEST_IN_ZONE = 8  # traces


class Band(NamedTuple):
    """What sets the windows, grids and filters.

    Attributes:
        period: The signal's dominant one, s.
        width: Of the whole spectrum, noise included, Hz.
        highest: Where white noise ends, Hz. That is short of Nyquist if the traces were interpolated.
    """

    period: float
    width: float
    highest: float


def _balanced(data: Traces) -> Traces:
    centred = data - data.mean(axis=1, keepdims=True, dtype=float)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)


def without_tones(data: Traces) -> tuple[Traces, dict[float, float]]:
    """The traces at one level, less any steady tones; and each tone's share of the power, by cycles per sample.

    A tone lasts the whole record, so its line in the spectrum is as narrow as a line can be. No wavelet's is.
    """
    rest = _balanced(data)
    samples = data.shape[1]
    tones = {}
    lines = np.arange(FINE * (BESIDE.max() + 1), FINE * (samples // 2 - 1))
    while len(lines) and len(tones) < MOST_TONES:
        each = 2 * np.abs(np.fft.rfft(rest.astype(np.float32), FINE * samples)) ** 2 / samples**2
        shares = each.mean(axis=0)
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
        has_own = each[:, near].max(axis=1) > np.maximum(1.2 * each[:, best], 0.25)
        frequencies = np.where(has_own, own + to_apex(each, own), best + to_apex(shares[None], best)) / (FINE * samples)
        phase = 2 * np.pi * frequencies[:, None] * np.arange(samples)
        waves = np.stack([np.cos(phase), np.sin(phase)], axis=2)
        fitted = (waves @ (np.linalg.pinv(waves) @ rest[..., None]))[..., 0]
        rest = rest - fitted
        tones[float(np.median(frequencies))] = float(np.mean(fitted**2))
    return _balanced(rest) if tones else rest, tones


def measure_band(data: Traces, dt: float) -> Band:
    """Of some traces, less their hum."""
    return band_of(without_tones(data)[0], dt)


def _power(balanced: Traces, dt: float) -> tuple[Spectrum, Spectrum]:
    """The frequencies, and the mean power there."""
    length = max(balanced.shape[1], 64)
    return np.fft.rfftfreq(length, dt), np.mean(np.abs(np.fft.rfft(balanced, length, axis=1)) ** 2, axis=0) + 1e-30


def _smoothed(power: Spectrum, half: float) -> Spectrum:
    kernel = np.hanning(max(int(half), 1) * 2 + 1)
    return np.convolve(power, kernel, "same") / np.convolve(np.ones_like(power), kernel, "same")


def _end_of_noise(balanced: Traces, dt: float) -> float:
    """A cliff at the end of a plateau, Hz; or else Nyquist. A whitened signal spans fewer octaves than white noise."""
    frequency, power = _power(balanced * np.hanning(balanced.shape[1]), dt)

    def level(first: float, last: float) -> float:
        return float(np.median(np.interp(np.linspace(first, last, 9), frequency, power)))

    ends = frequency[-1] / 1.04 ** np.arange(120, 4, -1)
    for end in ends[ends > frequency[25]]:
        plateau = level(0.7 * end, 0.9 * end)
        if plateau > CLIFF * level(1.15 * end, 1.3 * end) and level(0.95 * end, end) > plateau / 2:
            is_white = level(0.5 * end, 0.6 * end) < 2 * plateau < 4 * level(end / 25, end / 15)
            return float(end if is_white else frequency[-1])
    return float(frequency[-1])


def _dominant(balanced: Traces, dt: float, lowest: float, highest: float) -> tuple[float, bool]:
    """The middle of the peak over the flat floor that white noise adds, Hz; and whether it stands clear of that."""
    frequency, power = _power(balanced, dt)
    power = power[frequency <= highest]
    frequency = frequency[frequency <= highest]
    dominant = 0.0
    is_clear = False
    for _ in range(2):  # the first, rough answer sets the smoothing, so that the sampling rate does not
        smooth = _smoothed(power * (frequency >= lowest), min(highest / 24, dominant / 4) / frequency[1])
        floor = np.percentile(smooth, 25)
        excess = np.maximum(smooth - floor, 0)
        peak = np.maximum(excess - 0.25 * excess.max(), 0) + 1e-30
        dominant = float(peak @ frequency / peak.sum())
        is_clear = bool(excess.max() > floor)
    return float(np.clip(dominant, 2 * frequency[1], highest / 2)), is_clear


def band_of(balanced: Traces, dt: float, zones: Sequence[SampleMask] = (), lowest: float = 0) -> Band:
    """From the mean spectrum of traces at one level. The peak is sought from the `lowest` frequency on, Hz.

    Ground roll and guided waves lie below the reflections, and neither fills a whole record. So one of these
    `zones` counts in place of the whole, if its frequency is far higher.
    """
    highest = _end_of_noise(balanced, dt)
    overall, _ = _dominant(balanced, dt, lowest, highest)
    period = round(1 / (overall * dt))
    found = []
    for zone in zones:
        rows = np.flatnonzero(zone.sum(axis=1) > SHORTEST_ZONE * period)
        if len(rows) > FEWEST_IN_ZONE:
            found.append(_dominant(_balanced(balanced[rows] * _tapered(zone[rows], period)), dt, lowest, highest))
    clearest = max((hertz for hertz, is_clear in found if is_clear), default=overall)
    dominant = np.interp(clearest / overall, DROWNED, (overall, clearest))
    frequency, power = _power(balanced, dt)
    power = _smoothed(power, min(highest / 24, overall / 4) / frequency[1])
    searched = power * np.cos(np.pi * frequency * dt) ** 4  # as the search reads it
    width = searched.sum() ** 2 / np.sum(searched**2) * frequency[1]
    # Rounded, so that one line stored in two ways gets the same settings.
    return Band(float(f"{1 / dominant:.2g}"), float(f"{width:.2g}"), highest)


def _tapered(zone: SampleMask, length: int) -> Traces:
    """Weights that rise from each of its edges, over so many samples."""
    inside = window_sums(zone, length, length) / (2 * length + 1)
    return np.maximum(2 * inside - 1, 0)
