"""Stations above or below the level that an operator refers to.

Between that level and a station, the ray is straight. It meets the level at the station's *foot*, so that

    t = operator(feet) + sum over both stations of height / (v cos(angle)),    sin(angle) = v dt / dx.

By Fermat's principle t is stationary in the feet: an error in the angles enters only with its square.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

STEEPEST_SINE = 0.9  # nearer to grazing, a foot would run off to where no operator holds
AIMS = 3  # each cuts the error of the angles by the ratio of height to depth

Positions = Float[Array, "... axis"]
Surface = Callable[[Positions, Positions], Float[Array, "..."]]


class Feet(NamedTuple):
    """The midpoint and half-offset of a trace's two feet, m; and the time from those to its stations, s."""

    dx: Positions
    h: Positions
    delay: Any


def slopes_of(surface: Surface, dx: Positions, h: Positions) -> tuple[Positions, Positions]:
    """The derivatives of each trace's time in its own midpoint and half-offset, s/m."""
    return jax.grad(lambda dx, h: surface(dx, h).sum(), (0, 1))(dx, h)


def feet_of(
    dx: Positions,
    h: Positions,
    slopes: tuple[Positions, Positions],
    heights: tuple[Any, Any],
    velocities: tuple[Any, Any],
    tilt: Any = 0.0,
) -> Feet:
    """`heights` and `velocities` are the source's and the receiver's.

    The level may rise with the midpoint, by `tilt` per metre. The operator's slope then holds that rise too.
    """
    along = slopes[0] - tilt * jnp.expand_dims(1 / velocities[0] + 1 / velocities[1], -1)
    steps = []
    delay = rise = 0.0
    for side, height, velocity in zip((-1, 1), heights, velocities, strict=True):
        sine = jnp.expand_dims(velocity, -1) * (along + side * slopes[1]) / 2
        squared = sum(sine[..., k] ** 2 for k in range(sine.shape[-1]))
        sine = sine * (STEEPEST_SINE * jax.lax.rsqrt(jnp.maximum(squared, STEEPEST_SINE**2)))[..., None]
        secant = jax.lax.rsqrt(1 - jnp.minimum(squared, STEEPEST_SINE**2))
        steps.append(-(height * secant)[..., None] * sine)
        delay = delay + height * secant / velocity
        rise = rise + 1 / (secant * velocity)
    shift = (steps[0] + steps[1]) / 2
    climb = sum((tilt * shift)[..., k] for k in range(shift.shape[-1]))
    return Feet(dx + shift, h + (steps[1] - steps[0]) / 2, delay - climb * rise)


def times_at_heights(
    surface: Surface, dx: Positions, h: Positions, heights: tuple[ArrayLike, ArrayLike], velocities: tuple[Any, Any]
) -> Float[Array, "..."]:
    """The rays are aimed by the surface's own slopes, a few times over."""
    heights = jnp.asarray(heights[0]), jnp.asarray(heights[1])
    shape = jnp.broadcast_shapes(jax.eval_shape(surface, dx, h).shape, *map(jnp.shape, heights))
    dx, h = (jnp.broadcast_to(values, (*shape, values.shape[-1])) for values in (dx, h))
    feet = Feet(dx, h, 0.0)
    for _ in range(AIMS):
        feet = feet_of(dx, h, slopes_of(surface, feet.dx, feet.h), heights, velocities)
    return surface(feet.dx, feet.h) + feet.delay
