"""Many thin beds of one shape: dense data, whose events interfere, change with offset and end at faults."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from jaxcrs.signals.arrays import PerTrace, Traces
from jaxcrs.survey.survey import on_map
from jaxcrs.synthetic.model import Model, ricker
from jaxcrs.synthetic.rays import Horizon, Medium, Pairs, in_space, reflection_time

EXACT_DEPTHS = 7  # squared time is nearly quadratic in depth, so these give the others to microseconds


@dataclass(frozen=True)
class Beds(Model):
    """A `Model` whose reflectors are one horizon at many depths.

    Attributes:
        faults: Vertical, along y: each one's x, and how far it drops the beds beyond, m.
        gradients: Each bed's change of amplitude, from normal to grazing incidence, as a share.
        direct: The direct wave's peak at long offsets.
    """

    faults: tuple[tuple[float, float], ...] = ()
    gradients: tuple[float, ...] = ()
    direct: float = 0.0

    @classmethod
    def random(
        cls, medium: Medium, shape: Horizon, top: float, base: float, count: int, *,
        faults: tuple[tuple[float, float], ...] = (), avo: float = 0.0, direct: float = 0.0,
    ) -> Self:  # fmt: skip
        """`count` beds between two depths, m. They are the same each time: only the noise has a seed."""
        rng = np.random.default_rng(count)
        depths = np.linspace(top, base, count) + (base - top) / count * rng.uniform(-0.4, 0.4, count)
        amplitudes = rng.choice([-1, 1], count) * rng.uniform(0.5, 1, count) ** 2
        reflectors = tuple(replace(shape, depth=float(depth)) for depth in depths)
        gradients = tuple(rng.uniform(-avo, avo, count))
        return cls(medium, reflectors, None, 25.0, tuple(amplitudes), faults, gradients, direct)

    @property
    def _drops(self) -> Float[np.ndarray, " block"]:
        return np.cumsum([0.0, *(throw for _, throw in self.faults)])

    def _reflections(self, source: Pairs, receiver: Pairs) -> Float[np.ndarray, "block bed trace"]:
        """The times of each fault block's beds, as if they had no end."""
        depths = self._drops[:, None] + [horizon.depth for horizon in self._horizons]
        middle = (depths.max() + depths.min()) / 2
        half = np.ptp(depths) / 2 + 1
        knots = chebyshev.chebpts1(EXACT_DEPTHS)
        horizons = (replace(self._horizons[0], depth=middle + half * knot) for knot in knots)
        exact = np.array([reflection_time(horizon, self.medium, self.medium, source, receiver) for horizon in horizons])
        basis = chebyshev.chebvander((depths - middle) / half, EXACT_DEPTHS - 1)
        return np.sqrt(basis @ np.linalg.solve(chebyshev.chebvander(knots, EXACT_DEPTHS - 1), exact**2))

    def traveltimes(self, source: ArrayLike, receiver: ArrayLike) -> Float[np.ndarray, "event trace"]:
        """Of the beds in the fault block under each midpoint, s, shape (event, trace)."""
        source, receiver = on_map(source), on_map(receiver)
        block = np.searchsorted([x for x, _ in self.faults], (source + receiver)[:, 0] / 2)
        return self._reflections(source, receiver)[block, :, np.arange(len(source))].T

    def _by_way_of(self, horizon: Horizon, x: float, source: Pairs, receiver: Pairs) -> PerTrace:
        point = horizon._point(np.array([(x - horizon.x) / 1e3, 0.0]))
        return sum(self.medium.time(in_space(station), point) for station in (source, receiver))  # pyright: ignore

    def traces(self, source: ArrayLike, receiver: ArrayLike, times: ArrayLike) -> Traces:
        """Noise-free traces at evenly spaced `times` (s), shape (trace, sample).

        A bed's edge diffracts half its reflection where that ends, with opposite signs on the two sides.
        """
        source = on_map(source)
        receiver = on_map(receiver)
        times = np.asarray(times, float)
        offset = np.hypot(*(receiver - source).T[:2])
        dt = times[1] - times[0]
        lags = np.arange(-int(1.3 / self.frequency / dt), int(1.3 / self.frequency / dt) + 2)
        data = np.full((len(source), len(times) + 2 * len(lags)), 1e-20, np.float32)  # exact zeros would read as a mute

        def add(arrival: np.ndarray, amplitude: np.ndarray) -> None:
            position = np.clip((arrival - times[0]) / dt, -lags[-1] - 1, len(times) - lags[0])
            phase = np.square((np.pi * self.frequency * dt * (lags - position[:, None] % 1)).astype(np.float32))
            columns = np.floor(position).astype(int)[:, None] + lags + len(lags)
            data[np.arange(len(data))[:, None], columns] += ricker(phase, amplitude)

        for block, reflections in enumerate(self._reflections(source, receiver)):
            edges = [
                (self.faults[k][0], side) for k, side in ((block - 1, 1), (block, -1)) if 0 <= k < len(self.faults)
            ]
            for bed, (horizon, reflection) in enumerate(zip(self._horizons, reflections, strict=True)):
                sine_squared = offset**2 / (offset**2 + 4 * horizon.depth**2)
                gradient = self.gradients[bed] if self.gradients else 0
                amplitude = self._amplitudes[bed] * (1 + gradient * sine_squared)
                dropped = replace(horizon, depth=horizon.depth + self._drops[block])
                is_lit = np.ones(len(source), bool)
                for x, inwards in edges:
                    diffraction = self._by_way_of(dropped, x, source, receiver)
                    is_inside = self._by_way_of(dropped, x + inwards, source, receiver) < diffraction
                    fading = 1 / np.sqrt(1 + 4 * np.pi**2 * self.frequency * np.maximum(diffraction - reflection, 0))
                    add(diffraction, np.where(is_inside, -0.5, 0.5) * fading * amplitude)
                    is_lit &= is_inside
                add(reflection, amplitude * is_lit)
        add(self.medium.time(in_space(source), in_space(receiver)), self.direct * offset / (offset + 50))
        return data[:, len(lags) : -len(lags)].copy()
