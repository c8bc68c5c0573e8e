"""From wavelets at nodes to traces, by overlapping and adding.

Each wavelet is stacked along one surface, shifted rigidly in time, so it is not stretched. Where
wavelets overlap, the more coherent one prevails: the flanks of an event follow the operator of its peak.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.coherence.table import MIN_FOLD, SILENCE
from jaxcrs.imaging.kernels import Wavelet
from jaxcrs.imaging.kinds.base import Theta
from jaxcrs.imaging.nodes import are_distinct, strongest
from jaxcrs.imaging.plan import Plan

Section = Float[np.ndarray, "location sample"]


def raw_coherence(wavelet: Wavelet) -> Float[np.ndarray, "..."]:
    return np.sum(wavelet.mean**2, axis=-1) / (wavelet.power.sum(axis=-1) + SILENCE)


def coherence_of(wavelet: Wavelet) -> Float[np.ndarray, "..."]:
    return raw_coherence(wavelet) * np.minimum(wavelet.fold / MIN_FOLD, 1)


class Blend:
    """One event's share of the wavelets. Entries have the shape (location, ..., lag)."""

    def __init__(
        self, shape: tuple[int, int], place: np.ndarray, weight: np.ndarray, fade: Section | float = 1.0
    ) -> None:
        self.shape, self.place, self.weight = shape, place, weight
        total = self._added(weight)
        self.scale = np.where(total > 0, fade / np.where(total > 0, total, 1), 0)

    @staticmethod
    def of(plan: Plan, sample: Int[np.ndarray, "location ..."], strength: np.ndarray, present: np.ndarray) -> "Blend":
        """Of all the wavelets that are present, centred on `sample`."""
        count, half = plan.survey.samples, plan.wavelet_half
        lags = np.arange(-half, half + 1)
        samples = sample[..., None] + lags
        first = (np.arange(len(sample)) * count).reshape(-1, *[1] * sample.ndim)
        weight = ((strength**2 + 1e-8) * present)[..., None] * _taper(half) * ((samples >= 0) & (samples < count))
        return Blend((len(sample), count), first + np.clip(samples, 0, count - 1), weight)

    def _added(self, values: np.ndarray) -> Section:
        return np.bincount(self.place.ravel(), values.ravel(), self.shape[0] * self.shape[1]).reshape(self.shape)

    def mean(self, values: np.ndarray) -> Section:
        return self._added(self.weight * values) * self.scale

    def leaders(self) -> Int[np.ndarray, "location sample"]:
        """The flat number of the node that weighs most at each sample; -1 where there is none."""
        entry = strongest(self.place, self.weight, self.weight > 0, self.shape[0] * self.shape[1])
        return (entry // self.place.shape[-1]).reshape(self.shape)

    def semblance(self, wavelet: Wavelet, half: int) -> Section:
        def in_window(section: Section) -> Section:
            padded = np.pad(section, ((0, 0), (half, half)))
            return sum(padded[:, lag : lag + self.shape[1]] for lag in range(2 * half + 1))  # pyright: ignore

        allowance = np.minimum(wavelet.fold / MIN_FOLD, 1)[..., None]
        ratio = in_window(self.mean(allowance * wavelet.mean**2)) / (in_window(self.mean(wavelet.power)) + SILENCE)
        return np.where(self.scale > 0, np.minimum(ratio, 1), 0)

    def by_event(self, plan: Plan, theta: Theta, is_event: Bool[np.ndarray, "..."], count: int) -> Iterator["Blend"]:
        """Split into `count` blends of distinct dips, sample by sample, the strongest first.

        A node may be first in one cell and second in the next, so layers are no guide to events.
        """
        times = plan.time_of(self.place % self.shape[1])
        flat_theta, remaining = theta.reshape(-1, theta.shape[-1]), self.weight
        for number in range(count):
            leaders = Blend(self.shape, self.place, remaining).leaders().ravel()
            other = is_event[..., None] & are_distinct(
                plan, times, theta[..., None, :], flat_theta[leaders[self.place]]
            )
            own = remaining * ~other if number < count - 1 or number else remaining
            # A further event fades out at the ends of its wavelets, where the first always has more to follow.
            fade = np.minimum(4 * self._added((own > 0) * _taper(plan.wavelet_half)), 1) if number else 1.0
            yield Blend(self.shape, self.place, own, fade)
            remaining = remaining * other


def _taper(half: int) -> Float[np.ndarray, " lag"]:
    return np.cos(np.pi / 2 * np.arange(-half, half + 1) / (half + 1)) ** 2
