"""What a survey's quieter traces hold, by time and frequency; and the gain and filter that follow from it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxcrs.survey.first_arrivals import STEEPEST_DECAY

QUIETER = 30  # percentile of the traces
PREWHITENING = 0.003  # of the greatest power: what is weaker is not raised to the full level
ABOVE_FLOOR = 6.0  # nor is what has less than this times the power of the white noise

Spectrum = Float[np.ndarray, " frequency"]


class Background(NamedTuple):
    """Before any gain.

    Attributes:
        power: After the first arrivals. A frame that is not `known` has its nearest neighbour's.
        hiss: The power of the white noise in it.
        ambient: The noise before the first arrivals; at least the hiss.
    """

    power: Float[np.ndarray, "frame frequency"]
    known: Bool[np.ndarray, " frame"]
    hiss: float
    ambient: Spectrum

    @staticmethod
    def of(
        power: Float[np.ndarray, "trace frame frequency"],
        is_live: Bool[np.ndarray, "trace frame"],
        ahead: Float[np.ndarray, "cell frequency"],
        in_band: int,
    ) -> "Background":
        """`ahead` is the power of cells before the first arrivals. Only the first `in_band` frequencies hold noise."""
        shares = is_live.mean(axis=0)
        known, is_live = shares >= 0.3 * shares.max(), is_live | ~is_live.any()
        frames = np.flatnonzero(known)
        usual = np.stack([np.percentile(power[is_live[:, k], k], QUIETER, axis=0) for k in frames])
        hiss = float(np.percentile(np.median(usual[len(usual) // 2 :, 1 : in_band - 1], axis=0), 20))
        ambient = np.percentile(ahead, QUIETER, axis=0) if len(ahead) > 30 else np.zeros(power.shape[2])
        nearest = np.abs(np.arange(len(known))[:, None] - frames).argmin(axis=1)
        return Background(usual[nearest], known, hiss, np.maximum(ambient, hiss))

    @property
    def from_shot(self) -> Float[np.ndarray, "frame frequency"]:
        """How much each cell says of its source and receiver: wind at a geophone says nothing of its coupling."""
        return np.maximum(1 - self.ambient / self.power, 0.05) ** 2

    def decay(self, times: Float[np.ndarray, " frame"]) -> float:
        """The power of time at which what stands above the hiss fades, in amplitude."""
        power, logs = self.power[self.known], np.log(times[self.known])
        if len(logs) < 4:
            return 0.0
        levels = np.log(np.maximum(power - self.hiss, 0.2 * power))
        early, late = np.triu_indices(len(logs), len(logs) // 4)
        slopes = np.median((levels[late] - levels[early]) / (logs[late] - logs[early] + 1e-9)[:, None], axis=0) / 2
        spectrum = np.median(power, axis=0)
        weight = np.maximum(1 - self.hiss / spectrum, 1e-3) ** 2 * spectrum / (spectrum + 0.03 * spectrum.max())
        order = np.argsort(slopes)  # a median, since ground roll may fill the lowest frequencies
        middle = slopes[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)]
        return round(float(np.clip(-middle, 0, STEEPEST_DECAY)), 1)


def whitening_for(spectrum: Spectrum, in_band: int) -> Spectrum:
    """The zero-phase filter that flattens this power spectrum where it stands above its floor, and keeps its sum."""
    floor = np.percentile(spectrum[1 : in_band - 1], 20)
    response = 1 / np.sqrt(spectrum + ABOVE_FLOOR * floor + PREWHITENING * spectrum.max())
    response[:2] = 0, min(response[1], response[spectrum.argmax()])  # the edge of a mute leaks into the lowest cells
    return (response * np.sqrt(spectrum.sum() / np.sum(response**2 * spectrum))).astype(np.float32)


def ceiling_for(
    levels: Float[np.ndarray, "gather frame frequency"], is_vouched: Bool[np.ndarray, "gather frame"]
) -> Spectrum:
    """The power of the usual gather's strongest reflection.

    At the lowest frequencies that may be ground roll, so the rise over the quieter times is held to that of the band.
    """
    loudest = np.median(np.max(levels * is_vouched[..., None], axis=1)[is_vouched.any(axis=1)], axis=0)
    quiet = np.percentile(levels[is_vouched], QUIETER, axis=0)
    rise = np.percentile((loudest / quiet)[loudest > 1e-3 * loudest.max()], 75)
    return np.minimum(loudest, rise * quiet).astype(np.float32)
