"""The coarse grid search, along one direction or two."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcrs.search.free_fields import Vector


class Grid(NamedTuple):
    """Trials at origin + a spans[0] + b spans[1], with a and b from 0 to 1."""

    origin: Vector
    spans: Float[Array, "2 attribute"]

    def at(self, a: Array, b: Array) -> Vector:
        return self.origin + a * self.spans[0] + b * self.spans[1]


def grid_search(score: Callable[[Vector], Array], grid: Grid, counts: Int[Array, " 2"]) -> tuple[Vector, Array]:
    """The best trial, placed between grid points by a parabola along the first direction, and its score.

    The counts are traced, so one compiled program serves grids of every size.
    """
    steps = 1 / jnp.maximum(counts - 1, 1).astype(grid.origin.dtype)

    def try_one(trial: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        best_trial, left, best, right, previous = state
        a, b = trial % counts[0] * steps[0], trial // counts[0] * steps[1]
        # Where the data have no preference, the middle of the range wins.
        value = score(grid.at(a, b)) * (1 - 1e-3 * ((a - 0.5) ** 2 + (b - 0.5) ** 2))
        better = value > best
        right = jnp.where(trial == best_trial + 1, value, right)
        left, best = jnp.where(better, previous, left), jnp.where(better, value, best)
        return jnp.where(better, trial, best_trial), left, best, right, value

    zero = jnp.zeros_like(grid.origin[0])
    start = (jnp.int32(0), zero, zero, zero, zero)
    trial, left, best, right, _ = jax.lax.fori_loop(jnp.int32(0), counts[0] * counts[1], try_one, start)
    column = trial % counts[0]
    bend = 2 * best - left - right
    interior = (column > 0) & (column < counts[0] - 1) & (bend > 0) & (left > 0) & (right > 0)
    between = jnp.where(interior, (right - left) / (2 * jnp.where(interior, bend, 1)), 0)
    return grid.at((column + between) * steps[0], trial // counts[0] * steps[1]), best
