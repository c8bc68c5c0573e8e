"""Least-squares fits of an operator to picked traveltimes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.search.free_fields import FreeFields, Vector, free_names, with_array_fields
from jaxcrs.search.whitening import product


class Fit(eqx.Module):
    """A fitted operator. Leading axes are the batch.

    Attributes:
        operator: The best fit.
        residual: Fitted less picked time, s, shape (..., pick); 0 for a missing pick.
        rms: The weighted RMS residual, s.
        covariance: Shape (..., n, n), over the flattened fields in the order of `names`, taking the
            residual as independent noise.
        converged: Whether the fit came to rest before its step limit.
        names: The fields that were free.
    """

    operator: Any
    residual: Float[Array, "... pick"]
    rms: Float[Array, "..."]
    covariance: Float[Array, "... n n"]
    converged: Bool[Array, "..."]
    names: tuple[str, ...] = eqx.field(static=True)


def fit_traveltimes(
    operator: Any,
    dx: ArrayLike,
    h: ArrayLike,
    times: ArrayLike,
    *,
    weights: ArrayLike = 1.0,
    free: Sequence[str] | None = None,
    max_steps: int = 200,
) -> Fit:
    """Fit an operator to traveltimes by Levenberg-Marquardt, with derivatives by autodiff.

    Args:
        operator: The start. It may be a batch, or one start for a batch of `times`.
        dx, h: Positions of the picks, m; shape (pick,), or (pick, 2) in 3D.
        times: Picked times, s, shape (..., pick). NaN marks a missing pick.
        weights: Inverse variances, in any unit; they broadcast against `times`.
        free: The fields to vary; by default `operator.free`.
        max_steps: The most steps to take.
    """
    operator = with_array_fields(operator)
    dx, h, times = (jnp.asarray(values, float) for values in (dx, h, times))
    if dx.shape != h.shape or times.shape[-1:] != dx.shape[:1] or dx.shape[1:] not in ((), (2,)):
        raise JaxcrsError(
            f"dx, h and times have shapes {dx.shape}, {h.shape} and {times.shape}.",
            "Give dx and h as (pick,), or (pick, 2) in 3D, and times as (..., pick).",
        )
    own = jnp.shape(getattr(operator, "t0", 0))
    batch = jnp.broadcast_shapes(own, times.shape[:-1])
    operator = jax.tree.map(lambda field: jnp.broadcast_to(field, batch + field.shape[len(own) :]), operator)
    fit = partial(_fit, free_names(operator, free), max_steps, dx, h)
    for _ in batch:
        fit = jax.vmap(fit)
    return fit(operator, *(jnp.broadcast_to(values, batch + times.shape[-1:]) for values in (times, weights)))


@partial(jax.jit, static_argnums=(0, 1))
def _fit(
    names: tuple[str, ...], max_steps: int, dx: Array, h: Array, operator: Any, times: Array, weights: Array
) -> Fit:
    attributes = FreeFields(operator, names)
    lower, upper = attributes.bounds(None)
    typical = attributes.typical()
    picked = jnp.isfinite(times) & (weights > 0)
    roots = jnp.sqrt(jnp.where(picked, weights, 0))

    def residual(vector: Vector) -> Float[Array, " pick"]:
        return jnp.where(picked, attributes.at(vector)(dx, h) - jnp.nan_to_num(times), 0)

    def misfit(vector: Vector) -> Array:
        return jnp.sum((roots * residual(vector)) ** 2)

    def decomposed(vector: Vector) -> tuple[Array, Array, Array]:
        left, values, right = jnp.linalg.svd(roots[:, None] * jax.jacfwd(residual)(vector) * typical, False)
        return left, values, typical[:, None] * right.T

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        vector, damping, count, _ = state
        left, values, right = decomposed(vector)
        filtered = values / (values**2 + (damping * values[0]) ** 2 + 1e-30)
        move = product(right, filtered * product(roots * residual(vector), left))
        trial = jnp.clip(vector - move, lower, upper).astype(vector.dtype)
        better = misfit(trial) < misfit(vector)
        at_rest = jnp.max(jnp.abs(trial - vector) / typical) < jnp.finfo(vector.dtype).eps ** 0.75
        return jnp.where(better, trial, vector), damping * jnp.where(better, 0.4, 3.0), count + 1, at_rest

    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, count, at_rest = state
        return ~at_rest & (count < max_steps)

    start = attributes.vector()
    first = (start, jnp.asarray(0.01, start.dtype), jnp.asarray(0), jnp.asarray(False))
    best, _, _, converged = jax.lax.while_loop(unfinished, step, first)
    _, values, right = decomposed(best)
    spread = right / jnp.maximum(values, 1e-6 * values[0] + 1e-15)
    variance = misfit(best) / jnp.maximum(picked.sum() - len(best), 1)
    rms = jnp.sqrt(misfit(best) / jnp.maximum(jnp.sum(roots**2), 1e-30))
    return Fit(attributes.at(best), residual(best), rms, variance * product(spread, spread.T), converged, names)
