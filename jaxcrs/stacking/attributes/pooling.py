"""Choosing among trials with the help of the neighbours: across the bins, and then along time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcrs.coherence.interpolation import padded_in_time
from jaxcrs.coherence.loops import Value, part_of
from jaxcrs.coherence.supergathers import Pair

JUMP = 1e-3  # the odds that an attribute jumps between two cells, against its staying


def significance(semblance: ArrayLike, fold: ArrayLike) -> Array:
    """Coherent over incoherent energy, per degree of freedom: about 1 for noise, at any fold."""
    return (jnp.maximum(fold, 2) - 2) * semblance / (1.02 - jnp.minimum(semblance, 1))


def bell(half: int) -> Float[np.ndarray, " place"]:
    """Weights that add to 1, over `half` places on each side."""
    weights = np.hanning(2 * half + 3)[1:-1]
    return (weights / weights.sum()).astype(np.float32)


def _averaged(values: Array, axis: int, half: int) -> Array:
    if not half:
        return values
    count = values.shape[axis]
    lag = np.arange(count) - np.arange(half, count - half)[:, None]
    band = np.where(np.abs(lag) <= half, bell(half)[np.clip(lag + half, 0, 2 * half)], 0).astype(np.float32)
    return jnp.moveaxis(jnp.tensordot(band, values, (1, axis), precision="highest"), 0, axis)


def across(values: Float[Array, "x y ..."], halo: Pair) -> Float[Array, "inner_x inner_y ..."]:
    """The mean over a bell as wide as the halo."""
    return _averaged(_averaged(values, 0, halo[0]), 1, halo[1])


def down(values: Float[Array, "... time"], half: int) -> Float[Array, "... time"]:
    """The mean over a bell in time, with zeros beyond the ends."""
    padded = padded_in_time(values, half, half)
    return jnp.asarray(sum(w * padded[..., lag : lag + values.shape[-1]] for lag, w in enumerate(bell(half))))


def inner(tree: Value, halo: Pair) -> Value:
    """Each array, of shape (x, y, ...), without the halo."""
    rows, columns = (slice(rim, -rim or None) for rim in halo)
    return part_of(tree, (rows, columns))


def pooled(
    coherent_fold: Float[Array, "x y cell trial"], fold: Float[Array, "x y cell"], noise_level: Array, halo: Pair
) -> Float[Array, "inner_x inner_y cell trial"]:
    """The evidence for each trial: up to 1 from the neighbours, and up to 1 more from the place itself.

    A place speaks for itself only where it stands above the noise. So weak events follow their neighbours,
    and a strong one that differs from them, such as a diffraction, keeps its own attributes.
    """
    best = coherent_fold.max(axis=-1)
    ratio = significance(best / jnp.maximum(fold, 1), fold) / noise_level
    evidence = (coherent_fold - 1).clip(0) * (ratio / (1 + ratio) / jnp.maximum(best - 1, 1e-3))[..., None]
    return across(evidence, halo) + inner(evidence * jnp.clip(ratio - 1, 0, 1)[..., None], halo)


class Trials(NamedTuple):
    """Points of a grid, in whole steps. Only the first `used` are tried: the rest repeat the last, to fill a size.

    `sides` are the trials before and after each along each axis, or itself if there is none.
    """

    grid: Float[Array, "trial axis"]
    sides: Int[Array, "trial axis 2"]
    used: Int[Array, ""]

    @staticmethod
    def of(grid: Int[np.ndarray, "trial axis"], size: int) -> "Trials":
        numbers = {tuple(point): n for n, point in enumerate(grid)}
        units = np.eye(grid.shape[1], dtype=int)
        sides = [[[numbers.get(tuple(at + s), n) for s in (-u, u)] for u in units] for n, at in enumerate(grid)]
        rows = np.minimum(np.arange(size), len(grid) - 1)
        parts: Any = grid[rows].astype(np.float32), np.array(sides, np.int32)[rows], np.int32(len(grid))
        return Trials(*parts)

    @property
    def are_tried(self) -> Bool[Array, " trial"]:
        return jnp.arange(len(self.grid)) < self.used


class Slownesses(NamedTuple):
    """The trials of a velocity scan, s/m, and how far each lies from the next."""

    values: Float[Array, " trial"]
    spacing: Float[Array, " trial"]
    trials: Trials

    @staticmethod
    def of(values: Float[np.ndarray, " trial"], size: int) -> "Slownesses":
        padded: Any = [np.pad(x, (0, size - len(x)), "edge") for x in (values, np.abs(np.gradient(values)))]
        return Slownesses(*padded, trials=Trials.of(np.arange(len(values))[:, None], size))

    def along(self, log_odds: Float[Array, "... cell trial"], step: Array) -> Float[Array, "... cell"]:
        """The slowness on the `best_path`."""
        path = best_path(log_odds, self.trials, step)[..., 0]
        values = jnp.asarray(self.values)
        before = path.astype(jnp.int32)
        return values[before] + (path - before) * jnp.diff(values, append=values[-1:])[before]


def drifting(drift: Float[Array, "trial axis"], trials: Trials) -> Float[Array, "trial trial"]:
    """The odds of the steps of a path that moves by about 1 in `drift` from one cell to the next, or jumps."""
    step = jnp.exp(-jnp.sum((drift[:, None] - drift) ** 2, axis=-1) / 2) + JUMP
    total = jnp.sum(step * trials.are_tried, axis=1)
    return step * lax.rsqrt(total * total[:, None])  # no trial is favoured by close neighbours


def best_path(
    log_odds: Float[Array, "... cell trial"], trials: Trials, step: Float[Array, "*cell trial trial"]
) -> Float[Array, "... cell axis"]:
    """The likeliest trial in each cell, given all the cells, as a point between those of the grid.

    This is a hidden Markov chain. `step` holds the odds from each trial (row) to each in the next cell, for all
    cells or for each.
    """
    log_odds = jnp.where(trials.are_tried, log_odds, -np.inf)
    log_odds = jnp.moveaxis(log_odds - log_odds.max(axis=-1, keepdims=True), -2, 0)
    steps = step.reshape(-1, *step.shape[-2:])
    steps = jnp.stack([steps, jnp.roll(steps, 1, axis=0)[::-1].mT], axis=1)

    def advance(prior: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        later = jnp.einsum("w...i,wij->w...j", prior * cell[0], steps[cell[1]], precision="highest")
        return later / later.max(axis=-1, keepdims=True), prior

    both_ways = jnp.exp(jnp.stack([log_odds, log_odds[::-1]], axis=1))
    cells = jnp.arange(len(log_odds), dtype=jnp.int32) * (step.ndim > 2)
    priors = lax.scan(advance, jnp.ones_like(both_ways[0]), (both_ways, cells))[1]
    return jnp.moveaxis(_summit(log_odds + jnp.log(priors[:, 0] * priors[::-1, 1]), trials), 0, -2)


def _summit(score: Float[Array, "... trial"], trials: Trials) -> Float[Array, "... axis"]:
    """The highest trial, moved along each axis to the top of a parabola through its neighbours."""
    best = score.argmax(axis=-1)
    top = score.max(axis=-1)[..., None]
    sides = jnp.asarray(trials.sides)[best]
    before, after = (jnp.take_along_axis(score, sides[..., k], axis=-1) for k in (0, 1))
    is_inside = jnp.all(sides != best[..., None, None], axis=-1)
    return jnp.asarray(trials.grid)[best] + is_inside * (after - before) / (2 * (2 * top - before - after) + 1e-6)
