"""Traces laid out for the kernels, and the sums read from them along a surface."""

import dataclasses
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcrs.coherence import kernels, loops
from jaxcrs.coherence.gather import Gather
from jaxcrs.coherence.kernels import LANES, PerTrace, Window
from jaxcrs.units import PEAK

MIN_FOLD = 8.0  # fewer live traces than this cannot reach a semblance of 1from jaxcrs.units import PEAK

SILENCE = 1e-12  # energies below this, on that scale, are rounding error

Rows = Int[Array, " trace"]


def margin_for(half: int) -> int:
    """Zeros needed at each end of a trace so that no window of this half-width leaves its row."""
    return half + LANES + 4


class Sums(NamedTuple):
    """Weighted sums over the live traces."""

    stack: Float[Array, " width"]
    energy: Float[Array, "..."]
    fold: Float[Array, ""]

    @property
    def coherent_fold(self) -> Float[Array, ""]:
        """Stacked energy over the traces' energy: semblance times fold, about 1 for noise."""
        energy = self.energy.sum()
        audible = energy > SILENCE
        return jnp.where(audible, jnp.sum(self.stack**2) / jnp.where(audible, energy, 1), 0)

    def semblance(self, min_fold: float = MIN_FOLD) -> Float[Array, ""]:
        ratio = self.coherent_fold / jnp.maximum(self.fold, max(min_fold, 1e-6))
        return ratio - lax.stop_gradient(jnp.maximum(ratio - 1, 0))  # rounding may exceed 1


class TraceTable(eqx.Module):
    """Zero-padded traces, end to end in one array and scaled so that the largest sample is near PEAK.

    Its zeros are mutes, or if there is a `pattern`, the zeros of that. `has_zeros` is None if zeros are samples.
    """

    samples: Float[Array, " flat"]
    has_zeros: Bool[Array, ""] | None
    count: int = eqx.field(static=True)
    margin: int = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    t_first: float = eqx.field(static=True)
    pattern: Float[Array, " flat"] | None = None

    @staticmethod
    def padded(data: Float[Array, "row sample"], margin: int, dt: float, t_first: float, mutes: bool) -> "TraceTable":
        """The table of samples that are already scaled."""
        samples = jnp.pad(data, ((0, 0), (margin, margin))).ravel()
        return TraceTable(samples, jnp.any(data == 0) if mutes else None, data.shape[1], margin, dt, t_first)

    @staticmethod
    def of(gather: Gather, half: int) -> tuple["TraceTable", Float[Array, ""]]:
        """The table for windows of 2 `half` + 1 samples, and the amplitude that one unit stands for."""
        data = jnp.where(jnp.isfinite(gather.data), gather.data, 0)
        sizes = jnp.abs(lax.stop_gradient(data))
        unit = jnp.where(sizes.max() > 1e-30, sizes.max(), PEAK) / PEAK
        margin = margin_for(half)
        samples = jnp.pad(data * (1 / unit), ((0, 0), (margin, margin))).ravel()
        return TraceTable(samples, sizes.min() == 0, data.shape[1], margin, gather.dt, gather.t_first), unit

    def softened(self) -> "TraceTable":
        """Smoothed by (1, 2, 1) / 4, which removes the noise near the Nyquist frequency.

        Interpolation weakens such noise most between samples, and semblance would draw operators there.
        """
        padded = jnp.pad(self.samples, 1)
        return dataclasses.replace(self, samples=self.samples / 2 + (padded[2:] + padded[:-2]) / 4)

    def _unmuted(self, before: Rows, weights: PerTrace) -> PerTrace:
        """A sample is muted if it lies between two zeros; one zero alone is a crossing."""

        def looked_up(before: Rows, weights: PerTrace) -> PerTrace:
            pattern = self.samples if self.pattern is None else self.pattern
            pair = [
                pattern.at[i].get(mode="promise_in_bounds", wrap_negative_indices=False) for i in (before, before + 1)
            ]
            return jnp.where((pair[0] != 0) | (pair[1] != 0), weights, 0)

        if self.has_zeros is None:
            return weights
        if loops.current_tuning().is_accelerator:
            return jnp.where(self.has_zeros, looked_up(before, weights), weights)
        weights = loops.varying_as(weights, before, self.samples)
        # Looking takes half as long again as the sums, so data with no zeros are spared it.
        return lax.cond(self.has_zeros, looked_up, lambda _, weights: weights, before, weights)

    def _located(
        self, rows: Rows, times: PerTrace, weights: PerTrace, live_at: PerTrace | None = None
    ) -> tuple[Rows, PerTrace, PerTrace]:
        """The sample before each time, the fraction past it, and the weights of the traces that are live there."""
        if live_at is not None:
            return *self._located(rows, times, weights)[:2], self._located(rows, live_at, weights)[2]
        position = (times - self.t_first) * (1 / self.dt)
        # Off-record times, and NaN, land in the padding, where no trace is live.
        position = jnp.where(position > -2, jnp.minimum(position, self.count), -2)
        sample = jnp.floor(position)
        before = sample.astype(jnp.int32) + (rows * (self.count + 2 * self.margin) + self.margin)
        weights = self._unmuted(before, jnp.where((sample >= -1) & (sample < self.count), weights, 0))
        return before, (position - sample).astype(self.samples.dtype), weights.astype(self.samples.dtype)

    def fold(self, rows: Rows, times: PerTrace, weights: PerTrace) -> Float[Array, ""]:
        return self._located(rows, times, weights)[2].sum()

    def windows(
        self, rows: Rows, times: PerTrace, weights: PerTrace, window: Window, live_at: PerTrace | None = None
    ) -> tuple[Array, PerTrace]:
        """Each trace's own window, shape (trace, width), and its weight. `live_at` is as in `sums`."""
        before, fraction, live = self._located(rows, times, weights, live_at)
        return kernels.windows(self.samples, before - window.lead, fraction, window), live

    def sums(
        self,
        rows: Rows,
        times: PerTrace,
        weights: PerTrace,
        window: Window,
        by_lag: bool = False,
        live_at: PerTrace | None = None,
    ) -> Sums:
        """Sums over the windows centred on `times`; `by_lag` keeps the energy of each lag apart.

        With `live_at`, those times decide which traces are live, and the sums are continuous in `times`.
        """
        before, fraction, live = self._located(rows, times, weights, live_at)
        kernel = partial(kernels.device_sums, by_lag=True) if by_lag else kernels.sums
        window = window._replace(unrolled=loops.current_tuning().unrolled)
        fraction, live = loops.varying_as((fraction, live), self.samples, times, weights)
        return Sums(*kernel(self.samples, before - window.lead, fraction, live, window))
