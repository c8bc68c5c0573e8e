"""Gentle beds under water, and what a streamer records of them: with surface multiples, a direct wave and swell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxcrs.signals.arrays import PerSample, Traces
from jaxcrs.survey.survey import on_map
from jaxcrs.synthetic.model import Model, ricker
from jaxcrs.synthetic.rays import Pairs

MOST_BOUNCES = 3  # at the surface
LOUDNESS = 12.0  # brings a bed's reflection to about 1
DIRECT = 10.0  # the direct wave's peak at 100 m
SWELL = 15.0  # its RMS, where it strikes


@dataclass(frozen=True)
class Sea(Model):
    """A `Model` whose medium is the water, and whose first reflector is the sea floor.

    A primary is the hyperbola of the RMS velocity under its midpoint. A multiple is a chain of primaries that leave
    the surface at one angle. `amplitudes` are reflection coefficients, and waves spread as from a line source.

    Attributes:
        velocities: Of the layer above each reflector, m/s.
    """

    velocities: tuple[float, ...] = ()

    def _column(self, points: Pairs) -> tuple[Float[np.ndarray, "event point"], Float[np.ndarray, "event point"]]:
        """Each reflector's vertical time, s, and RMS velocity, m/s."""
        depths = np.array([horizon._point(horizon._guess(points[:, :2]))[:, 2] for horizon in self._horizons])
        speeds = np.array(self.velocities)[:, None]
        intervals = 2 * np.diff(depths, axis=0, prepend=0) / speeds
        times = np.cumsum(intervals, axis=0)
        return times, np.sqrt(np.cumsum(intervals * speeds**2, axis=0) / times)

    def traveltimes(self, source: ArrayLike, receiver: ArrayLike) -> Float[np.ndarray, "event trace"]:
        """Of the primaries, s, shape (event, trace)."""
        source, receiver = on_map(source), on_map(receiver)
        t0, velocity = self._column((source + receiver) / 2)
        return np.hypot(t0, np.linalg.norm(receiver - source, axis=1) / velocity)

    def _wavelets(self, arrival: np.ndarray, amplitude: np.ndarray, times: np.ndarray) -> np.ndarray:
        phase = np.minimum(np.square((np.pi * self.frequency * (times - arrival[:, None])).astype(np.float32)), 40)
        return ricker(phase, amplitude)

    def _chain(self, events: Sequence[int], source: Pairs, receiver: Pairs, times: np.ndarray) -> np.ndarray:
        """The wave that these reflectors send back in turn. Each leg's share of the offset is its t v^2."""
        spread = np.ones((len(events), len(source)))
        offset = np.linalg.norm(receiver - source, axis=1)
        legs = spread
        for _ in range(4):
            shares = spread / spread.sum(axis=0)
            middles = source + (np.cumsum(shares, axis=0) - shares / 2)[..., None] * (receiver - source)
            t0, velocity = np.stack(
                [np.array(self._column(at))[:, k] for k, at in zip(events, middles, strict=True)], 1
            )
            legs = np.hypot(t0, shares * offset / velocity)
            spread = legs * velocity**2
        strength = -np.prod([-self._amplitudes[k] for k in events])
        amplitude = LOUDNESS * strength * self.medium.v0 / np.sqrt(spread.sum(axis=0))
        return self._wavelets(legs.sum(axis=0), amplitude, times)

    def _multiples(self) -> Iterator[tuple[int, ...]]:
        """Those that reach below the sea floor at most once."""
        for bounces, bed in product(range(1, MOST_BOUNCES + 1), range(len(self.reflectors))):
            yield from {(*[0] * before, bed, *[0] * (bounces - before)) for before in range(bounces + 1)}

    def traces(self, source: ArrayLike, receiver: ArrayLike, times: ArrayLike) -> Traces:
        """The primaries alone, at `times` (s), shape (trace, sample)."""
        where = on_map(source), on_map(receiver), np.asarray(times, float)
        return np.sum([self._chain((event,), *where) for event in range(len(self.reflectors))], axis=0)

    def multiples(self, source: ArrayLike, receiver: ArrayLike, times: ArrayLike) -> Traces:
        """The surface multiples alone, at `times` (s), shape (trace, sample)."""
        where = on_map(source), on_map(receiver), np.asarray(times, float)
        return np.asarray(sum(self._chain(events, *where) for events in self._multiples()))

    def _recorded(self, source: Pairs, receiver: Pairs, times: PerSample, dt: float, noise: float, seed: int) -> Traces:
        """Raw records with white noise of standard deviation `noise`. With it comes swell, on a tenth of the traces."""
        samples = len(times)
        rng = np.random.default_rng(seed)
        offset = np.linalg.norm(receiver - source, axis=1)
        data = self.traces(source, receiver, times) + self.multiples(source, receiver, times)
        data += self._wavelets(offset / self.medium.v0, DIRECT * (200 / (offset + 100)) ** 1.5, times)
        hertz = np.fft.rfftfreq(samples, dt)
        white = np.fft.rfft(rng.standard_normal(data.shape))
        swell = np.fft.irfft(white * hertz * np.exp(-((hertz / 4) ** 2)), samples)
        swell *= SWELL / swell.std() * (rng.random((len(data), 1)) < 0.1)
        return data + noise * (swell + rng.standard_normal(data.shape))
