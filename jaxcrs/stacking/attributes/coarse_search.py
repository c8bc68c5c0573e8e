"""The third step: a pick's remaining coefficients, by grid scans or by annealing."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.supergathers import Supergather
from jaxcrs.search.annealing import anneal_in_cube
from jaxcrs.search.scan import TrialGrid, grid_search
from jaxcrs.search.whitening import product
from jaxcrs.stacking.attributes.picks import Limits, RivalDips
from jaxcrs.stacking.kinds.kind import Kind, Theta

STEP_PERIODS = 0.4  # a grid step moves the aperture's edge by this much
MOST_STEPS = 48  # along one coefficient; near t0 = 0, curvatures have no limit


class Scan(NamedTuple):
    """One or two coefficients on one grid: over their whole range, or only `near` their current values."""

    coefficients: tuple[int, ...]
    near: bool = False


def _coherent_fold(
    kind: Kind, gather: Supergather, weights: PerTrace, half: int, rivals: RivalDips, t0: Array, theta: Theta
) -> Array:
    times = kind.on_hyperbola(t0, theta, kind.feet(t0, theta, *gather.places))
    coherent_fold = gather.sums(times, weights, Window(half, "linear")).coherent_fold
    return coherent_fold * rivals.allows(jnp.stack([theta[i] for i in kind.dips]))


def scanned(
    kind: Kind,
    gather: Supergather,
    scans: tuple[Scan, ...],
    half: int,
    t0: Array,
    theta: Theta,
    limits: Limits,
    rivals: RivalDips,
    wanted: Array | bool = True,
) -> Theta:
    """Where `wanted`, the coefficients after each of `scans` in turn, in a window of 2 `half` + 1 samples."""
    weights = kind.weights(gather, limits.aperture, t0, theta)
    lower, upper = kind.bounds(t0, limits.ranges)
    extents = limits.extents(kind, t0, theta)
    full_reach = kind.scan_reach(theta, extents * limits.period)

    def scan(theta: Theta, plan: tuple[Array, Array]) -> tuple[Theta, None]:
        directions, near = plan
        reach = jnp.where(near, 2 * STEP_PERIODS / (extents + 1e-20), full_reach) * directions.sum(axis=0) * wanted
        low, high = (jnp.clip(theta + r, jnp.minimum(lower, theta), jnp.maximum(upper, theta)) for r in (-reach, reach))
        spans = directions * (high - low)
        steps = jnp.sum(spans * extents, axis=1) / STEP_PERIODS
        # Whole numbers of steps are common, and must not flip with the rounding of coordinates.
        counts = jnp.where(steps > 0, jnp.clip(jnp.ceil(steps - 1e-3), 4, MOST_STEPS) + 1, 1).astype(jnp.int32)
        grid = TrialGrid(low, spans, counts, (MOST_STEPS + 1) ** max(len(one.coefficients) for one in scans))
        score = partial(_coherent_fold, kind, gather, weights, half, rivals, t0)
        best, coherent_fold = grid_search(score, grid, len(weights))
        return jnp.where(coherent_fold > 0, best, theta), None

    units = np.eye(kind.size + 1, kind.size, dtype=np.float32)  # the last row stands for no second coefficient
    directions = np.stack([units[[*one.coefficients, -1][:2]] for one in scans])
    return lax.scan(scan, theta, (jnp.asarray(directions), jnp.array([one.near for one in scans])))[0]


def annealed(
    kind: Kind, gather: Supergather, key: Array, half: int, t0: Array, theta: Theta, limits: Limits, rivals: RivalDips
) -> Theta:
    """The coefficients after the kind's steps of very fast simulated annealing, unless the walk has lost the event."""
    lower, upper = kind.bounds(t0, limits.ranges)
    start = theta
    aperture = limits.aperture
    extents = limits.extents(kind, t0, theta) * limits.period
    for number, step in enumerate(kind.annealing_steps(lower, upper, theta, extents)):
        share = step.aperture_share
        longest = jnp.minimum(aperture.offset, 2.2 * limits.longest_half_offset)
        narrowed = dataclasses.replace(aperture, midpoint=share * aperture.midpoint, offset=share * longest)
        weights = kind.weights(gather, narrowed if share < 1 else aperture, t0, start)
        width = step.highest - step.lowest
        origin = (kind.joined({}, t0) if step.from_zero else theta) + product(step.lowest, jnp.asarray(step.directions))
        spans = width[:, None] * step.directions

        def score(unit: Array, weights: Array = weights, origin: Array = origin, spans: Array = spans) -> Array:
            return _coherent_fold(kind, gather, weights, half, rivals, t0, origin + product(unit, spans))

        first = jnp.clip(-step.lowest / jnp.where(width > 0, width, 1), 0, 1)
        theta = origin + product(anneal_in_cube(score, first, jax.random.fold_in(key, number), step.trials)[0], spans)
    weights = kind.weights(gather, aperture, t0, start)
    both = jnp.stack([start, jnp.clip(theta, lower, upper)])
    return both[lax.map(partial(_coherent_fold, kind, gather, weights, half, rivals, t0), both).argmax()]
