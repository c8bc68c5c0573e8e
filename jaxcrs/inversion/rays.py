"""Normal rays in a smooth velocity model, and the NIP waves about them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.operators.base import safe_sqrt

RAY_STEPS = 16  # of the fourth-order Runge-Kutta scheme


def spline_weights(position: Array, spacing: Array | float, count: int) -> Float[Array, "... knot"]:
    """Cubic B-splines on knots from -spacing onwards. Beyond them, the edge's values hold."""
    distance = jnp.abs(jnp.clip(position / spacing, -0.01, count - 2.99)[..., None] + 1 - jnp.arange(count))
    return jnp.where(distance < 1, 2 / 3 - distance**2 * (1 - distance / 2), jnp.maximum(2 - distance, 0) ** 3 / 6)


class Spline(NamedTuple):
    """Velocity in m/s from x = `left` and z = 0, with knots `dx` and `dz` m apart."""

    coefficients: Float[Array, "x_knot z_knot"]
    left: float
    dx: float
    dz: float

    def velocity(self, x: Array, z: Array) -> Array:
        across = spline_weights(x - self.left, self.dx, self.coefficients.shape[0])
        down = spline_weights(z, self.dz, self.coefficients.shape[1])
        return jnp.sum(jnp.matmul(across, self.coefficients, precision="highest") * down, axis=-1)


def normal_ray(model: Spline, x: Array, slowness: Array, time: Array) -> Float[Array, "step 2"]:
    """The points (x, z) of the ray that reaches the surface at `x` with this horizontal slowness, traced back."""

    def rates(state: Array) -> Array:
        v, gradient = jax.value_and_grad(lambda point: model.velocity(point[0], point[1]))(state[:2])
        return jnp.concatenate([v * v * state[2:], -gradient / v])

    def step(state: Array, _: None) -> tuple[Array, Array]:
        dt = time / RAY_STEPS

        def stage(slope: Array, ahead: Array) -> tuple[Array, Array]:
            slope = rates(state + ahead * dt * slope)
            return slope, slope

        slopes = jax.lax.scan(stage, jnp.zeros_like(state), jnp.array([0, 0.5, 0.5, 1], state.dtype))[1]
        state = state + dt * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6
        return state, state[:2]

    surface = model.velocity(x, 0 * x)
    start = jnp.stack([x, 0 * x, -slowness, safe_sqrt(jnp.maximum(1 - (surface * slowness) ** 2, 0.01)) / surface])
    return jax.lax.scan(step, start, None, RAY_STEPS)[1]


def nip_wave_spread(model: Spline, x: Array, slowness: Array, time: Array) -> Array:
    """1 / M: how far the emergence point moves per unit of slowness, among rays from one reflection point.

    This is dynamic ray tracing by autodiff: the Jacobian of the ray's end is its paraxial propagator.
    """
    by_x, by_slowness, by_time = jax.jacfwd(lambda *start: normal_ray(model, *start)[-1], (0, 1, 2))(x, slowness, time)

    def across_ray(change: Array) -> Array:
        return change[0] * by_time[1] - change[1] * by_time[0]

    return -across_ray(by_slowness) / across_ray(by_x)
