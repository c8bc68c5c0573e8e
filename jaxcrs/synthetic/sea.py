"""Gentle beds under water, and what a streamer records of them: with surface multiples, a direct wave and swell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxcrs.signals.arrays import Traces
from jaxcrs.survey.survey import Survey
from jaxcrs.synthetic.model import Model, on_map, recorded
from jaxcrs.synthetic.rays import Horizon, Pairs

MOST_BOUNCES = 3  # at the surface
LOUDNESS = 12.0  # brings a bed's reflection to about 1
DIRECT, SWELL = 10.0, 15.0  # the direct wave's peak at 100 m, and the RMS of swell where it strikes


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
        horizons = [reflector for reflector in self.reflectors if isinstance(reflector, Horizon)]
        depths = np.array([horizon._point(horizon._guess(points[:, :2]))[:, 2] for horizon in horizons])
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
        return amplitude[:, None].astype(np.float32) * (1 - 2 * phase) * np.exp(-phase)

    def _chain(self, events: Sequence[int], source: Pairs, receiver: Pairs, times: np.ndarray) -> np.ndarray:
        """The wave that these reflectors send back in turn. Each leg's share of the offset is its t v^2."""
        spread, offset = np.ones((len(events), len(source))), np.linalg.norm(receiver - source, axis=1)
        legs = spread
        for _ in range(4):
            shares = spread / spread.sum(axis=0)
            middles = source + (np.cumsum(shares, axis=0) - shares / 2)[..., None] * (receiver - source)
            t0, velocity = np.stack(
                [np.array(self._column(at))[:, k] for k, at in zip(events, middles, strict=True)], 1
            )
            legs = np.hypot(t0, shares * offset / velocity)
            spread = legs * velocity**2
        strength = -np.prod([-(self.amplitudes or [1.0] * len(self.reflectors))[k] for k in events])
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

    def survey(
        self,
        source: ArrayLike,
        receiver: ArrayLike,
        *,
        samples: int,
        dt: float = 0.004,
        noise: float = 0.0,
        seed: int = 0,
    ) -> Survey:
        """Raw records with white noise of standard deviation `noise`. With it comes swell, on a tenth of the traces."""
        source, receiver, times = on_map(source), on_map(receiver), dt * np.arange(samples)
        rng, offset = np.random.default_rng(seed), np.linalg.norm(receiver - source, axis=1)
        data = self.traces(source, receiver, times) + self.multiples(source, receiver, times)
        data += self._wavelets(offset / self.medium.v0, DIRECT * (200 / (offset + 100)) ** 1.5, times)
        hertz = np.fft.rfftfreq(samples, dt)
        swell = np.fft.irfft(
            np.fft.rfft(rng.standard_normal(data.shape)) * hertz * np.exp(-((hertz / 4) ** 2)), samples
        )
        swell *= SWELL / swell.std() * (rng.random((len(data), 1)) < 0.1)
        return recorded(data + noise * (swell + rng.standard_normal(data.shape)), dt, source, receiver)
