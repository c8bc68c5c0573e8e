"""Reflectors under a medium: their traveltimes, true attributes and seismograms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxcrs.signals.arrays import PerSample, Traces
from jaxcrs.survey.survey import Survey, on_map
from jaxcrs.synthetic.rays import Horizon, Medium, Pairs, Reflector, reflection_time

STEP = 5.0  # m, for the finite differences that give attributes


class TrueAttributes(NamedTuple):
    """Zero-offset attributes, with leading shape (event, location).

    t0 is in s. w (..., 2), in s/m, and M and N (..., 2, 2), in s/m^2, are as in the 3D operators.
    alpha (rad), k_nip and k_n (1/m) are those of a line along x.
    """

    t0: np.ndarray
    w: np.ndarray
    M: np.ndarray
    N: np.ndarray
    alpha: np.ndarray
    k_nip: np.ndarray
    k_n: np.ndarray


def ricker(phase: Traces, amplitude: ArrayLike) -> Traces:
    """`phase` is (pi f t)^2, for the peak frequency f and the time t since the arrival."""
    return np.asarray(amplitude, np.float32)[..., None] * (1 - 2 * phase) * np.exp(-phase)


@dataclass(frozen=True)
class Model:
    """Primary reflections of constant amplitude, with a zero-phase Ricker wavelet.

    Positions are in m: along x, shape (n,), or on the map, shape (n, 2). A third column is a station's
    elevation; depths count from elevation 0.

    Attributes:
        medium: The overburden of the down-going wave.
        reflectors: One event each.
        up: The overburden of the up-going wave, if it is converted.
        frequency: The wavelet's peak frequency, Hz.
        amplitudes: Each event's peak; 1 by default.
    """

    medium: Medium
    reflectors: tuple[Reflector, ...]
    up: Medium | None = None
    frequency: float = 30.0
    amplitudes: tuple[float, ...] | None = None

    @property
    def _horizons(self) -> list[Horizon]:
        return [reflector for reflector in self.reflectors if isinstance(reflector, Horizon)]

    @property
    def _amplitudes(self) -> tuple[float, ...]:
        return self.amplitudes or (1.0,) * len(self.reflectors)

    def traveltimes(self, source: ArrayLike, receiver: ArrayLike) -> Float[np.ndarray, "event trace"]:
        """Exact times in s, shape (event, trace)."""
        source, receiver = on_map(source), on_map(receiver)
        times = [reflection_time(r, self.medium, self.up or self.medium, source, receiver) for r in self.reflectors]
        return np.reshape(times, (len(self.reflectors), len(source)))

    def attributes(self, locations: ArrayLike) -> TrueAttributes:
        """The down-going wave's attributes, from derivatives of its exact times.

        Converted waves share alpha, k_nip and k_n where gamma is constant; t0 is then their own.
        """
        points = on_map(locations)
        monotypic = replace(self, up=None)
        t0 = monotypic.traveltimes(points, points)
        directions = STEP * np.array([[1, 0], [0, 1], [1, 1]])
        ahead, behind = ([monotypic.traveltimes(*[points + sign * d] * 2) for d in directions] for sign in (1, -1))
        apart = [monotypic.traveltimes(points - d, points + d) for d in directions]

        def matrix(moveouts: list[np.ndarray]) -> np.ndarray:
            xx, yy, diagonal = (np.array(moveouts) - t0) / STEP**2
            xy = (diagonal - xx - yy) / 2
            return np.stack([np.stack([xx, xy], -1), np.stack([xy, yy], -1)], -2)

        w = np.stack([(ahead[k] - behind[k]) / (2 * STEP) for k in range(2)], axis=-1)
        m = matrix(apart)
        n = matrix([(a + b) / 2 for a, b in zip(ahead, behind, strict=True)])
        v0 = self.medium.velocity(points[:, 0], 0.0)
        alpha = np.arcsin(np.clip(w[..., 0] * v0 / 2, -1, 1))
        k_nip, k_n = (curvature[..., 0, 0] * v0 / np.cos(alpha) ** 2 for curvature in (m, n))
        return TrueAttributes(self.traveltimes(points, points) if self.up else t0, w, m, n, alpha, k_nip, k_n)

    def traces(self, source: ArrayLike, receiver: ArrayLike, times: ArrayLike) -> Traces:
        """Noise-free traces at `times` (s), shape (trace, sample)."""
        arrivals = self.traveltimes(source, receiver)
        times = np.asarray(times, np.float32)
        data = np.zeros((arrivals.shape[1], len(times)), np.float32)
        for arrival, amplitude in zip(arrivals, self._amplitudes, strict=True):
            phase = np.square(np.float32(np.pi * self.frequency) * (times - arrival[:, None].astype(np.float32)))
            data += ricker(np.minimum(phase, 40), amplitude)  # exact zeros would read as a mute
        return data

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
        """Traces of `samples` samples `dt` s apart, plus white noise of standard deviation `noise`."""
        source, receiver = on_map(source), on_map(receiver)
        return Survey.from_arrays(
            self._recorded(source, receiver, dt * np.arange(samples), dt, noise, seed),
            dt=dt,
            source=source[:, :2],
            receiver=receiver[:, :2],
            source_elevation=source[:, 2:].sum(axis=1),
            receiver_elevation=receiver[:, 2:].sum(axis=1),
        )

    def _recorded(self, source: Pairs, receiver: Pairs, times: PerSample, dt: float, noise: float, seed: int) -> Traces:
        data = self.traces(source, receiver, times)
        data += np.float32(noise) * np.random.default_rng(seed).standard_normal(data.shape, np.float32)
        return data
