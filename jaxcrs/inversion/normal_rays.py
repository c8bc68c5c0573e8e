"""Normal rays in a smooth velocity model, and the NIP waves about them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.operators.base import safe_sqrt

RAY_STEPS = 20
FAN = np.array([-0.85, -0.5, 0, 0.5, 0.85], np.float32)  # shares of the spread
GRAZING = 0.97  # the sine beyond which a rising ray is not followed


def spline_weights(position: Array, spacing: Array | float, count: int) -> tuple[Int[Array, ""], Float[Array, " 4"]]:
    """The first of four cubic B-splines, on knots from -spacing onwards, and their weights. Beyond, the edge holds."""
    place = jnp.clip(position / spacing, -0.01, count - 2.99)
    first = jnp.clip(jnp.floor(place), 0, count - 4)
    f = place - first
    return first.astype(jnp.int32), jnp.stack(
        [(1 - f) ** 3, 4 + f**2 * (3 * f - 6), 1 + 3 * f * (1 + f - f**2), f**3]
    ) / 6


class Spline(NamedTuple):
    """Velocity in m/s from x = `left` and z = `top`, with knots `dx` and `dz` m apart."""

    coefficients: Float[Array, "x_knot z_knot"]
    left: float
    dx: float
    dz: float
    top: float = 0.0

    def velocity(self, x: Array, z: Array) -> Array:
        """At one point."""
        i, across = spline_weights(x - self.left, self.dx, self.coefficients.shape[0])
        k, down = spline_weights(z - self.top, self.dz, self.coefficients.shape[1])
        return jnp.sum(jax.lax.dynamic_slice(self.coefficients, (i, k), (4, 4)) * across[:, None] * down)


def on_grid(model: Spline, x: Float[Array, " x"], z: Float[Array, " z"]) -> Float[Array, "x z"]:
    return jax.lax.map(lambda x: jax.vmap(model.velocity, (None, 0))(x, z), x)


def _integrated(rates: Callable[[Array], Array], start: Array, span: Array) -> Float[Array, "step state"]:
    """By the midpoint rule."""

    def step(state: Array, _: None) -> tuple[Array, Array]:
        state = state + span / RAY_STEPS * rates(state + span / RAY_STEPS / 2 * rates(state))
        return state, state

    return jax.lax.scan(step, start, None, RAY_STEPS)[1]


def normal_ray(model: Spline, x: Array, z: Array, slowness: Array, time: Array) -> Float[Array, "step 2"]:
    """The points (x, z) of the ray that emerges at (`x`, `z`) with this horizontal slowness, traced back."""

    def rates(state: Array) -> Array:
        v, gradient = jax.value_and_grad(lambda point: model.velocity(point[0], point[1]))(state[:2])
        return jnp.concatenate([v * v * state[2:], -gradient / v])

    surface = model.velocity(x, z)
    start = jnp.stack([x, z, -slowness, safe_sqrt(jnp.maximum(1 - (surface * slowness) ** 2, 0.01)) / surface])
    return _integrated(rates, start, time)[:, :2]


def rising_ray(model: Spline, point: Float[Array, " 2"], angle: Array, z: Array) -> tuple[Array, Array]:
    """Where and when the ray that leaves `point` upwards, at `angle` from the vertical towards x, reaches `z`."""

    def rates(state: Array) -> Array:
        """Per metre of height."""
        v, gradient = jax.value_and_grad(lambda point: model.velocity(point[0], point[1]))(state[:2])
        sine = jnp.clip(v * state[2], -GRAZING, GRAZING)
        secant = jax.lax.rsqrt(1 - sine**2)
        return jnp.stack([sine * secant, -1.0, -secant * gradient[0] / v**2, secant / v])

    start = jnp.stack([point[0], point[1], jnp.sin(angle) / model.velocity(point[0], point[1]), 0.0])
    end = _integrated(rates, start, point[1] - z)[-1]
    return end[0], end[3]


def moveout_misfit(model: Spline, x: Array, z: Array, slowness: Array, time: Array, m: Array, spread: Array) -> Array:
    """How far the model's NIP wave is more curved than the measured one, as a share of the measured M.

    The normal ray honours the time and slope exactly. But M was measured over half-offsets up to `spread`, which
    average out small anomalies that paraxial rays would magnify. So a fan of rays rises over that spread, and its
    times are compared with those that the operator stands for: a point source's, in a uniform medium.
    """
    before, point = normal_ray(model, x, z, slowness, time)[-2:]
    normal = jnp.arctan2(before[0] - point[0], point[1] - before[1])
    aims = jax.lax.stop_gradient(jnp.arctan2(x + spread * FAN - point[0], point[1] - z))
    places, times = jax.vmap(rising_ray, (None, None, 0, None))(
        model, point, jax.lax.stop_gradient(normal) + aims - aims[len(FAN) // 2], z
    )
    dx = places - x
    excess = times - safe_sqrt((time + slowness * dx) ** 2 + time * m * dx**2)
    # A common delay or tilt is no curvature.
    odd, even = dx - dx.mean(), dx**2 - jnp.mean(dx**2)
    even = even - odd * jnp.sum(even * odd) / jnp.sum(odd**2)
    return jnp.sum(even * excess) / jnp.sum(even * m * dx**2 / 2 * jax.lax.rsqrt(1 + m * dx**2 / time))
