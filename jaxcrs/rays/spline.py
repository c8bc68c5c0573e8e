"""Velocity as a cubic B-spline, under a line or a map."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int


def _weights(place: Array, count: int) -> tuple[Int[Array, ""], Float[Array, " 4"]]:
    """The first of the four B-splines at a place among the knots, and their values. Beyond, the edge holds."""
    place = jnp.clip(place - 1, -0.01, count - 2.99)
    first = jnp.clip(jnp.floor(place), 0, count - 4)
    f = place - first
    values = (1 - f) ** 3, 4 + f**2 * (3 * f - 6), 1 + 3 * f * (1 + f - f**2), f**3
    return first.astype(jnp.int32), jnp.stack(values) / 6


class Spline(eqx.Module):
    """Call it with one point, (x, z) or (x, y, z) in m, for the velocity there in m/s.

    Attributes:
        coefficients: At the knots, m/s. They are all that a gradient reaches.
        origin: The first knot, which lies one step outside the model.
        to_knots: Turns a displacement into steps along each axis of the knots.
    """

    coefficients: Float[Array, "*knot"]
    origin: Float[Array, " axis"]
    to_knots: Float[Array, "axis axis"]

    def __call__(self, point: ArrayLike) -> Float[Array, ""]:
        origin, to_knots = jax.lax.stop_gradient((self.origin, self.to_knots))
        place = jnp.sum((jnp.asarray(point) - origin)[:, None] * to_knots, axis=0)
        firsts, weights = zip(*map(_weights, place, self.coefficients.shape), strict=True)
        values = jax.lax.dynamic_slice(self.coefficients, firsts, (4,) * len(place))
        for along in reversed(weights):
            values = jnp.sum(values * along, axis=-1)
        return values

    @property
    def steps(self) -> Float[np.ndarray, "axis axis"]:
        """From one knot to the next along each axis, m."""
        return np.linalg.inv(np.asarray(self.to_knots, float))

    @property
    def knots(self) -> Float[np.ndarray, "knot axis"]:
        shape = self.coefficients.shape
        return np.asarray(self.origin) + np.indices(shape).reshape(len(shape), -1).T @ self.steps

    def places(self, points: Float[np.ndarray, "... axis"]) -> Float[np.ndarray, "... axis"]:
        """In steps from the first knot."""
        return (points - np.asarray(self.origin)) @ np.asarray(self.to_knots)

    def with_values(self, values: ArrayLike) -> "Spline":
        coefficients = np.asarray(values, np.float32).reshape(self.coefficients.shape)
        return eqx.tree_at(lambda spline: spline.coefficients, self, coefficients)
