"""Refinement of an operator on a gather, and derivatives through its optimum."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcrs import deferred
from jaxcrs.coherence.gather import Gather
from jaxcrs.coherence.interpolation import Interpolation
from jaxcrs.coherence.kernels import Window
from jaxcrs.coherence.measures import Measure, Probe, half_width, over_batch, traveltimes
from jaxcrs.coherence.table import MIN_FOLD
from jaxcrs.search.ascent import ascend, loss_of
from jaxcrs.search.free_fields import Bounds, FreeFields, Vector, free_names, with_array_fields
from jaxcrs.search.whitening import Whitening, dominant_omega, product

FLAT = 1e-3  # whitened curvature, where a proper peak has about 1, below which derivatives fade to 0


class Refinement(eqx.Module):
    """What a search found. Each field has the batch shape of the starting operator.

    Attributes:
        operator: The best operator seen.
        semblance: Its semblance, from 0 to 1.
        evaluations: How many times semblance was evaluated.
        converged: Whether the search reached a peak before its step limit.
    """

    operator: Any
    semblance: Float[Array, "..."]
    evaluations: Int[Array, "..."]
    converged: Bool[Array, "..."]


class Objective(NamedTuple):
    """Semblance as a function of an operator's free attributes."""

    attributes: FreeFields
    probe: Probe
    min_fold: float = MIN_FOLD
    measure: Measure | None = None

    def times(self, vector: Vector) -> Float[Array, " trace"]:
        return traveltimes(self.attributes.at(vector), self.probe.gather)

    def __call__(self, vector: Vector) -> Float[Array, ""]:
        if self.measure:
            return self.probe.measured(self.times(vector), self.measure)
        return self.probe.sums(self.times(vector)).semblance(self.min_fold)

    def whitening(self, vector: Vector, moving: Array | bool = True) -> Whitening:
        weights = self.probe.live_weights
        omega = dominant_omega(self.probe.sums(self.times(vector)).stack, self.probe.gather.dt)
        jacobian = jnp.where(moving, jax.jacfwd(self.times)(vector), 0)
        whitening = Whitening.of(jacobian, weights, omega, self.attributes.typical())
        return Whitening(*(part.astype(vector.dtype) for part in whitening))


class _Problem(NamedTuple):
    names: tuple[str, ...]
    window: Window
    min_fold: float
    measure: Measure | None = None

    def objective(self, operator: Any, gather: Gather) -> Objective:
        return Objective(FreeFields(operator, self.names), Probe.of(gather, self.window), self.min_fold, self.measure)


def refine(
    operator: Any,
    gather: Gather,
    *,
    window: float,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    optimiser: "deferred.GradientTransformation | None" = None,
    max_steps: int = 50,
    tolerance: float | None = None,
    interpolation: Interpolation = "cubic",
    min_fold: float = MIN_FOLD,
    measure: Measure | None = None,
) -> Refinement:
    """Climb from `operator` to the nearest peak of semblance. The result is never worse.

    The result is differentiable in the held fields and the gather's arrays, by the implicit function
    theorem. An attribute at a bound has derivative 0, as has a combination along which the peak is flat.

    Args:
        operator: The start, within about a quarter of a period of the event. May be a batch.
        gather: The traces.
        window: Length of the semblance window, s.
        free: The fields to vary; by default `operator.free`.
        bounds: (lowest, highest) by field, in the field's unit; widened to take in the start.
        optimiser: Any optax optimiser, in place of BFGS. It sees whitened attributes, in which
            the peak is about 1 wide.
        max_steps: The most steps to take.
        tolerance: The whitened gradient and step at which to stop; by default near the arithmetic's limit.
        interpolation: "cubic" or "linear". Derivatives of the result always use "cubic".
        min_fold: As in `semblance`.
        measure: Your own coherence, in place of semblance: a JAX function of the windows along the operator, shape
            (trace, lag), and the traces' weights. It is maximised, and like semblance must lie between 0 and about 1.
    """
    operator = with_array_fields(operator)
    lags = Window(half_width(window, gather.dt), interpolation)
    problem = _Problem(free_names(operator, free), lags, min_fold, measure)
    limits = bounds and {name: tuple(map(jnp.asarray, pair)) for name, pair in bounds.items()}
    solve = partial(_refine, problem, optimiser, tolerance, max_steps, limits, gather)
    return over_batch(solve, operator)(operator)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _refine(
    problem: _Problem,
    optimiser: "deferred.GradientTransformation | None",
    tolerance: float | None,
    max_steps: int,
    bounds: Any,
    gather: Gather,
    operator: Any,
) -> Refinement:
    objective = problem.objective(*jax.lax.stop_gradient((operator, gather)))
    start = objective.attributes.vector()
    lower, upper = jax.lax.stop_gradient(objective.attributes.bounds(bounds))
    if tolerance is None:
        tolerance = 1e-6 if jnp.result_type(start, gather.data) == jnp.float64 else 2e-3
    whitening = objective.whitening(start, lower < upper)
    peak = ascend(
        objective, start, (lower, upper), whitening, max_steps=max_steps, tolerance=tolerance, optimiser=optimiser
    )
    moving = (peak.attributes > lower) & (peak.attributes < upper)
    vector, value = _at_peak(problem, peak.attributes, peak.semblance, moving, operator, gather)
    # One more evaluation measured the frequency for the whitening.
    return Refinement(FreeFields(operator, problem.names).at(vector), value, peak.evaluations + 1, peak.converged)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_peak(
    problem: _Problem, vector: Vector, value: Array, moving: Array, operator: Any, gather: Gather
) -> tuple[Vector, Array]:
    """The peak as found, carrying the derivatives that it has as the solution of gradient = 0."""
    return vector, value


@partial(_at_peak.defjvp, symbolic_zeros=True)
def _at_peak_jvp(problem: _Problem, primals: Any, tangents: Any) -> Any:
    vector, value = _at_peak(problem, *primals)
    moving = primals[2]
    inputs = primals[3:]
    smooth = problem._replace(window=problem.window._replace(interpolation="cubic"))

    # Differentiate only what varies: the derivative in the samples is the costly one.
    leaves, structure = jax.tree.flatten(inputs)
    changes = jax.tree.leaves(tangents[3:])
    varying = [i for i, change in enumerate(changes) if not isinstance(change, jax.custom_derivatives.SymbolicZero)]

    def gradient_and_value(*values: Array) -> tuple[Vector, Array]:
        replaced = dict(zip(varying, values, strict=True))
        varied = jax.tree.unflatten(structure, [replaced.get(i, leaf) for i, leaf in enumerate(leaves)])
        objective = smooth.objective(*varied)
        return jax.grad(lambda v: loss_of(objective(v)))(vector), problem.objective(*varied)(vector)

    _, (push, d_value) = jax.jvp(gradient_and_value, [leaves[i] for i in varying], [changes[i] for i in varying])

    objective = smooth.objective(*inputs)
    basis = jax.lax.stop_gradient(objective.whitening(vector, moving).forward) * moving[:, None]
    hessian = jax.hessian(lambda z: loss_of(objective(vector + product(basis, z))))(jnp.zeros_like(vector))
    damped = product(hessian, hessian) + FLAT**2 * jnp.eye(len(vector), dtype=vector.dtype)
    response = product(product(basis, jnp.linalg.solve(damped, hessian)), basis.T)
    return (vector, value), (-product(response, push), d_value.astype(value.dtype))
