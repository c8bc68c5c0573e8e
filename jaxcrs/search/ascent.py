"""Bounded quasi-Newton ascent of semblance, at one evaluation per step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcrs import deferred
from jaxcrs.coherence.loops import selected, varying_as
from jaxcrs.search.free_fields import Matrix, Vector
from jaxcrs.search.whitening import Whitening, product

LARGEST_STEP = 1.0  # in whitened units: a ninth of a period, RMS, so no step skips a cycle
KINK = 0.3  # the steepest gradient that linear interpolation or rounding leaves at a peak


class Peak(NamedTuple):
    """The best point seen. `summit` adds the last short step, which costs nothing but has not been measured."""

    attributes: Vector
    summit: Vector
    semblance: Float[Array, ""]
    evaluations: Int[Array, ""]
    converged: Bool[Array, ""]


class _Point(NamedTuple):
    attributes: Vector
    z: Vector
    semblance: Float[Array, ""]
    gradient: Vector
    blocked: Bool[Array, " attribute"]


class _State(NamedTuple):
    trial: Vector
    best: _Point
    radius: Float[Array, ""]
    memory: Any
    evaluations: Int[Array, ""]
    converged: Bool[Array, ""]


class _Bfgs(NamedTuple):
    """The direction alone, since a line search would make every sample of a batch wait for the slowest.

    For so few attributes the whole inverse Hessian is less to hold, and to compile, than optax's list of steps.
    """

    z: Vector
    gradient: Vector
    inverse: Matrix

    @staticmethod
    def init(z: Vector) -> "_Bfgs":
        return _Bfgs(z, 0 * z, jnp.eye(len(z), dtype=z.dtype))

    @staticmethod
    def update(gradient: Vector, last: "_Bfgs", z: Vector, **_: Any) -> tuple[Vector, "_Bfgs"]:
        step = z - last.z
        change = gradient - last.gradient
        curvature = jnp.sum(step * change)
        turned = jnp.sum(last.inverse * change, axis=1)
        weight = jnp.where(curvature > 1e-12, 1 / curvature, 0)  # a step across a hollow says nothing of the peak
        half = weight * ((1 + weight * jnp.sum(change * turned)) / 2 * step - turned)
        inverse = last.inverse + half[:, None] * step + step[:, None] * half
        return -jnp.sum(inverse * gradient, axis=1), _Bfgs(z, gradient, inverse)


def loss_of(semblance: Array) -> Array:
    """What is minimised. Its curvature at a peak hardly depends on the noise level."""
    return -jnp.log(semblance + 1e-6)


def ascend(
    semblance: Callable[[Vector], Array],
    start: Vector,
    bounds: tuple[Vector, Vector],
    whitening: Whitening,
    *,
    max_steps: int | Array,
    tolerance: float,
    optimiser: "deferred.GradientTransformation | None" = None,
    loop: Callable[..., Any] = jax.lax.while_loop,
) -> Peak:
    """The best point seen on the way up from `start`, which is the first point seen.

    The optimiser proposes each step; it is cut to a trust radius about the best point and to the
    bounds. The ascent has converged when the gradient and the step are both within about `tolerance`, in
    whitened units.
    """
    stepper: Any = _Bfgs
    if optimiser is not None:
        import optax  # slow to import

        stepper = optax.with_extra_args_support(optimiser)
    lower = jnp.minimum(bounds[0], start)
    upper = jnp.maximum(bounds[1], start)

    def attributes_at(z: Vector) -> Vector:
        return jnp.clip(start + product(whitening.forward, z), lower, upper)

    def evaluate(attributes: Vector) -> _Point:
        value, slope = jax.value_and_grad(semblance)(attributes)
        downhill = jnp.where(jnp.isfinite(slope), -slope / (value + 1e-6), 0)
        blocked = ((attributes <= lower) & (downhill >= 0)) | ((attributes >= upper) & (downhill <= 0))
        gradient = product(jnp.where(blocked, 0, downhill), whitening.forward)
        z = product(whitening.inverse, attributes - start)
        return _Point(attributes, z, value.astype(start.dtype), gradient, blocked)

    def step(state: _State) -> _State:
        point = evaluate(state.trial)
        better = point.semblance > state.best.semblance
        best = selected(better, point, state.best)
        missed_by = jnp.linalg.norm(point.z - best.z)
        radius = jnp.where(better, jnp.minimum(2 * state.radius, LARGEST_STEP), missed_by / 2)
        update, memory = stepper.update(
            point.gradient,
            state.memory,
            point.z,
            value=loss_of(point.semblance),
            grad=point.gradient,
            value_fn=lambda z: loss_of(semblance(attributes_at(z))),
        )
        move = point.z + jnp.asarray(update) - best.z
        descends = jnp.all(jnp.isfinite(move)) & (jnp.sum(move * best.gradient) < 0)
        move = jnp.where(descends, move, -best.gradient)
        move = move * jnp.minimum(1, radius / (jnp.linalg.norm(move) + 1e-20))
        trial = jnp.where(best.blocked, best.attributes, attributes_at(best.z + move))
        length = jnp.linalg.norm(product(whitening.inverse, trial - best.attributes))
        # A timid optimiser takes short steps anywhere. At a kink, the gradient stays and the radius shrinks.
        slope = jnp.linalg.norm(best.gradient)
        is_level = (slope < 3 * tolerance) | ((radius < 2 * tolerance) & (slope < KINK))
        return _State(trial, best, radius, memory, state.evaluations + 1, (length < tolerance) & is_level)

    def unfinished(state: _State) -> Array:
        return ~state.converged & (state.evaluations <= max_steps)

    zero = jnp.zeros_like(start)
    one = jnp.ones((), start.dtype)
    nothing_yet = _Point(start, zero, -one, zero, zero > 0)
    first = _State(start, nothing_yet, LARGEST_STEP * one, stepper.init(zero), jnp.int32(0), jnp.asarray(False))
    last = loop(unfinished, step, varying_as(first, whitening))
    summit = jnp.where(last.converged, last.trial, last.best.attributes)
    return Peak(last.best.attributes, summit, jnp.maximum(last.best.semblance, 0), last.evaluations, last.converged)
