"""The coarse grid search, along one direction or two."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.loops import mapped
from jaxcrs.search.free_fields import Vector


class TrialGrid(NamedTuple):
    """Trials at origin + a spans[0] + b spans[1], with `counts` values of a and of b from 0 to 1.

    The counts are traced, so one compiled program serves every grid of up to `most` trials.
    """

    origin: Vector
    spans: Float[Array, "2 attribute"]
    counts: Int[Array, " 2"]
    most: int

    def at(self, a: Array, b: Array) -> Vector:
        return self.origin + a * self.spans[0] + b * self.spans[1]


def grid_search(score: Callable[[Vector], Array], grid: TrialGrid, visits: int) -> tuple[Vector, Array]:
    """The best trial, placed between grid points by a parabola along the first direction, and its score."""
    counts = grid.counts
    trials = jnp.arange(grid.most, dtype=jnp.int32)
    steps = 1 / jnp.maximum(counts - 1, 1).astype(grid.origin.dtype)
    a = trials % counts[0] * steps[0]
    b = trials // counts[0] * steps[1]
    values = mapped(lambda a, b: score(grid.at(a, b)), a, b, visits=visits, count=counts.prod())
    # Where the data have no preference, the middle of the range wins.
    values = jnp.where(trials < counts.prod(), values * (1 - 1e-3 * ((a - 0.5) ** 2 + (b - 0.5) ** 2)), 0)
    trial = values.argmax().astype(jnp.int32)
    left, best, right = values.at[trial + jnp.arange(-1, 2)].get(mode="clip", wrap_negative_indices=False)
    column = trial % counts[0]
    bend = 2 * best - left - right
    interior = (column > 0) & (column < counts[0] - 1) & (bend > 0) & (left > 0) & (right > 0)
    between = jnp.where(interior, (right - left) / (2 * jnp.where(interior, bend, 1)), 0)
    return grid.at((column + between) * steps[0], trial // counts[0] * steps[1]), best
