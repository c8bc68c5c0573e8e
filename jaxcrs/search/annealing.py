"""Very fast simulated annealing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.coherence.gather import Gather
from jaxcrs.coherence.kernels import Window
from jaxcrs.coherence.loops import selected
from jaxcrs.coherence.measures import Probe, half_width, over_batch
from jaxcrs.errors import JaxcrsError
from jaxcrs.search.free_fields import Bounds, FreeFields, free_names, with_array_fields
from jaxcrs.search.refinement import Objective, Refinement

UnitPoint = Float[Array, " dimension"]
LAST_TEMPERATURE = 1e-2  # it starts at 1; about the width of the final peak, as a share of the range


def anneal_in_cube(
    score: Callable[[UnitPoint], Array], start: UnitPoint, key: Array, steps: ArrayLike
) -> tuple[UnitPoint, Array]:
    """The point of the unit cube with the highest (non-negative) score seen, and that score."""
    dimension = len(start)
    dtype = start.dtype

    def step(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, value, best_point, best = state
        temperature = LAST_TEMPERATURE ** ((k / steps).astype(dtype) ** (1 / dimension))
        draws = jax.random.uniform(jax.random.fold_in(key, k), (dimension + 1,), dtype)
        signed = 2 * draws[1:] - 1
        jump = jnp.sign(signed) * temperature * ((1 + 1 / temperature) ** jnp.abs(signed) - 1)
        trial = jnp.where(k == 0, point, 1 - jnp.abs(1 - jnp.abs(point + jump)))  # mirrored at the walls
        trial_value = score(trial).astype(dtype)
        # Metropolis on -log(score). It runs warmer than the jumps, or noise peaks would hold the walker.
        accepted = trial_value >= value * draws[0] ** jnp.sqrt(temperature * (1 - k / steps)).astype(dtype)
        point, value = selected(accepted, (trial, trial_value), (point, value))
        return point, value, *selected(trial_value > best, (trial, trial_value), (best_point, best))

    zero = jnp.zeros((), dtype)
    return jax.lax.fori_loop(0, steps, step, (start, zero, start, zero))[2:]  # pyright: ignore


def anneal(
    operator: Any, gather: Gather, *, window: float, bounds: Bounds, seed: int | Array = 0, steps: int = 400
) -> Refinement:
    """Search the whole of `bounds` for the highest semblance. Follow it with `refine`.

    Args:
        operator: The start, and the source of the fields that are held. May be a batch.
        gather: The traces.
        window: Length of the semblance window, s.
        bounds: The fields to search, each with a finite (lowest, highest) in its own unit.
        seed: The same seed gives the same result.
        steps: The number of trials. The result's `converged` is always false: no test stops it.
    """
    operator = with_array_fields(operator)
    for name, pair in bounds.items():
        if not all(isinstance(end, jax.Array) or np.all(np.isfinite(end)) for end in pair):
            raise JaxcrsError(f"The bounds of {name} are {pair}.", "Annealing needs a finite range.")
    lags = Window(half_width(window, gather.dt), "cubic")
    search = partial(_anneal, free_names(operator, list(bounds)), lags, dict(bounds), seed, steps, gather)
    return over_batch(search, operator)(operator)


@partial(jax.jit, static_argnums=(0, 1))
def _anneal(
    names: tuple[str, ...], window: Window, bounds: Bounds, seed: Array, steps: Array, gather: Gather, operator: Any
) -> Refinement:
    attributes = FreeFields(operator, names)
    objective = Objective(attributes, Probe.of(gather, window))
    lower, upper = attributes.bounds(bounds)
    span = upper - lower
    start = jnp.clip((attributes.vector() - lower) / jnp.where(span > 0, span, 1), 0, 1)
    best, value = anneal_in_cube(lambda unit: objective(lower + unit * span), start, jax.random.key(seed), steps)
    return Refinement(attributes.at(lower + best * span), value, jnp.asarray(steps), jnp.asarray(False))
