"""Traces as cells of time and frequency, and back."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxcrs.search.whitening import product

LENGTH = 0.192  # s: two periods of the slowest ground roll, which it must tell from the reflections' band
OVERLAP = 4
LONGEST_HOP = 32  # samples, unless a period has more: a longer frame costs more for each sample

Traces = Float[Array, "... sample"]
Cells = Complex[Array, "... frame frequency"]
Power = Float[Array, "... frame frequency"]


@dataclass(frozen=True)
class Frames:
    """A Hann window centred on every `hop`-th sample. Its transform is a matrix, which beats so short an FFT."""

    samples: int
    dt: float
    t_first: float
    hop: int

    @staticmethod
    def of(samples: int, dt: float, t_first: float, period: float) -> "Frames":
        hop = min(round(LENGTH / OVERLAP / dt), samples // (3 * OVERLAP), max(LONGEST_HOP, 2 * round(period / dt)))
        return Frames(samples, dt, t_first, max(hop, 2))

    @property
    def length(self) -> int:
        return OVERLAP * self.hop

    @property
    def count(self) -> int:
        return -(-(self.samples - 1) // self.hop) + 1

    @property
    def sample_times(self) -> Float[np.ndarray, " sample"]:
        return (self.t_first + self.dt * np.arange(self.samples)).astype(np.float32)

    @property
    def times(self) -> Float[np.ndarray, " frame"]:
        return (self.t_first + self.hop * self.dt * np.arange(self.count)).astype(np.float32)

    @property
    def hertz(self) -> Float[np.ndarray, " frequency"]:
        return np.fft.rfftfreq(self.length, self.dt)

    @property
    def _window(self) -> Float[np.ndarray, " lag"]:
        return np.hanning(self.length + 1)[:-1].astype(np.float32)

    def _cut(self, traces: Traces) -> Float[Array, "... frame lag"]:
        before = self.length // 2
        hops = self.count + OVERLAP - 1
        padded = jnp.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(before, hops * self.hop - before - self.samples)])
        parts = padded.reshape(*traces.shape[:-1], hops, self.hop)
        return jnp.concatenate([parts[..., k : k + self.count, :] for k in range(OVERLAP)], axis=-1)

    def _joined(self, frames: Float[Array, "... frame lag"]) -> Traces:
        parts = jnp.split(frames, OVERLAP, axis=-1)
        lead = [(0, 0)] * (frames.ndim - 2)
        total = sum(jnp.pad(part, [*lead, (k, OVERLAP - 1 - k), (0, 0)]) for k, part in enumerate(parts))
        return jnp.reshape(total, (*frames.shape[:-2], -1))[..., self.length // 2 :][..., : self.samples]

    def cells(self, traces: Traces) -> Cells:
        """Scaled so that white noise has its own power in every cell."""
        matrix = np.fft.rfft(np.diag(self._window / np.linalg.norm(self._window)))
        frames = self._cut(traces)
        real, imaginary = (product(frames, jnp.asarray(part, frames.dtype)) for part in (matrix.real, matrix.imag))
        return real + 1j * imaginary

    def traces(self, cells: Cells) -> Traces:
        """The inverse of `cells`."""
        window = self._window
        unit = np.eye(len(self.hertz))
        real, imaginary = (
            jnp.asarray(np.fft.irfft(part) * window * np.linalg.norm(window), cells.real.dtype)
            for part in (unit, 1j * unit)
        )
        total = self._joined(product(cells.real, real) + product(cells.imag, imaginary))
        return total / self._joined(jnp.tile(window**2, (self.count, 1)))

    def cover(self, taper: Traces) -> Float[Array, "... frame"]:
        """The share of each frame's power that this taper and the record's ends let through."""
        return product(self._cut(taper**2), jnp.asarray(self._window**2 / np.sum(self._window**2), taper.dtype))


def power_of(cells: Cells, cover: Float[Array, "... frame"]) -> Power:
    """As it would be without a mute. Three frames are averaged, since one cell's power scatters widely."""

    def summed(values: Array) -> Array:
        padded = jnp.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1), (0, 0)])
        return padded[..., :-2, :] + values + padded[..., 2:, :]

    return summed(cells.real**2 + cells.imag**2) / jnp.maximum(summed(cover[..., None]), 0.1)
