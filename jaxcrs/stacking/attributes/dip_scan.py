"""The second step: dips from the CMP stack, and the wavelets that they belong to."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.supergathers import BinnedTraces, Pair, Stencil, Supergather
from jaxcrs.stacking.attributes.picks import CellPicks, Limits, RivalDips
from jaxcrs.stacking.attributes.pooling import Trials, best_path, down, drifting, inner, pooled, significance
from jaxcrs.stacking.kinds.kind import Kind, Theta

SCATTER = 0.07  # of pooled evidence in noise; larger than for velocities, as neighbours share their traces


def trial_grid(kind: Kind, steps: int) -> Int[np.ndarray, "trial dip"]:
    """Whole numbers up to `steps` from zero, along each dip that the survey determines."""
    sides = [[0] if i in kind.held else np.arange(-steps, steps + 1) for i in kind.dips]
    grid = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(sides))
    return grid[np.linalg.norm(grid, axis=1) <= steps + 0.5]


def pick_dips(
    kind: Kind,
    section: BinnedTraces,
    stencil: Stencil,
    halo: Pair,
    trials: Trials,
    flat: Float[Array, "x y cell coefficient"],
    limits: Limits,
    reach: Float[Array, " cell"],
    rivals: RivalDips,
) -> CellPicks:
    """Picks with the velocities of `flat`, and no curvature along the midpoints yet.

    `flat` and `rivals` cover the locations of the halo too. Within `reach` m, an event is taken as straight.
    """
    axis = section.axis
    grid = trials.grid
    times = jnp.asarray(axis.cell_times)
    steps = jnp.maximum(grid.max(), 1)
    step = kind.bounds(times, limits.ranges)[1][0, kind.dips[0]] / steps
    near = limits._replace(aperture=dataclasses.replace(limits.aperture, midpoint=reach))

    def straight(gather: Supergather, t0: Array, dips: Array) -> PerTrace:
        return t0 + sum(dips[k] * dx for k, dx in enumerate(gather.dx_by_axis))

    def weighted(gather: Supergather, limits: Limits, t0: Array, theta: Theta) -> PerTrace:
        """The best-covered trace counts as one, whatever its fold."""
        weights = kind.weights(gather, limits.aperture, t0, theta)
        return weights / jnp.maximum(weights.max(), 1e-6)

    def spectra(gather: Supergather, flat: Theta) -> tuple[Array, Array]:
        def in_cell(t0: Array, theta: Theta, limits: Limits) -> tuple[Array, Array]:
            weights = weighted(gather, limits, t0, theta)

            def of_trial(dips: Array) -> Array:
                return gather.sums(straight(gather, t0, dips), weights, Window(axis.hop, "linear")).coherent_fold

            return gather.each_node(of_trial, step * grid, count=trials.used), weights.sum()

        return gather.each_node(in_cell, times, flat, near)

    coherent_fold, fold = section.each(spectra, stencil, flat)
    allowed = jax.vmap(rivals.allows, out_axes=-1)(step * grid)
    evidence = pooled(coherent_fold * allowed, fold, limits.noise_level, halo)
    level_first = 1e-2 * jnp.linalg.norm(grid, axis=1) / steps
    log_odds = evidence / SCATTER - 100 * ~inner(allowed, halo) - level_first
    dips = step * best_path(log_odds, trials, drifting(grid, trials))
    theta = inner(flat, halo).at[..., kind.dips].set(dips)

    def on_wavelets(gather: Supergather, theta: Theta) -> CellPicks:
        def in_cell(t0: Array, theta: Theta, limits: Limits) -> CellPicks:
            weights = weighted(gather, limits, t0, theta)
            moved = straight(gather, t0, jnp.stack([theta[i] for i in kind.dips]))
            sums = gather.sums(moved, weights, Window(2 * axis.hop, "linear"), by_lag=True)
            coherent, total = (
                down(energy, axis.hop)[axis.hop - 1 : -axis.hop] for energy in (sums.stack**2, sums.energy)
            )
            is_peak = (coherent[1:-1] > coherent[:-2]) & (coherent[1:-1] >= coherent[2:])
            lag = jnp.argmax(coherent[1:-1] * is_peak)
            time = t0 + (lag - axis.hop) * axis.dt
            found = is_peak.any() & (time > axis.hop * axis.dt)
            semblance = jnp.minimum(coherent[lag + 1] / (total[lag + 1] * sums.fold + 1e-12), 1) * found
            prominence = jnp.maximum(significance(semblance, sums.fold) / limits.noise_level, 1e-6) * found
            return CellPicks(jnp.where(found, time, t0), theta, semblance, prominence)

        return gather.each_node(in_cell, times, theta, near)

    return section.each(on_wavelets, stencil, theta)
