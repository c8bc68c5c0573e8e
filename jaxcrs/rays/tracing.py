"""Single rays, down from a pick and up again.

A ray carries its lateral slowness, and takes the vertical one from the velocity where it is. So Snell's law holds
at any level jump, however sharp. Places are counted from the pick, since float32 cannot add small steps to map
coordinates.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float

STEPS = 32
GRAZING = 0.97  # the sine beyond which a ray is not followed
AIMS = 4  # at the place where a straight ray meets a surface

Point = Float[Array, " axis"]
Lateral = Float[Array, " lateral"]
Velocity = Callable[[Point], Array]


class Surface(NamedTuple):
    """A sea floor or the ground about a pick: its depths below the pick, evenly spaced to `reach` m on every side."""

    depths: Float[Array, "... sample"]
    reach: Float[Array, "..."]

    def at(self, place: Lateral) -> Array:
        samples = (place / self.reach + 1) * (len(self.depths) - 1) / 2
        return map_coordinates(self.depths, list(samples), order=1, mode="nearest")

    def normal(self, place: Lateral) -> Point:
        """Downwards."""
        across = jnp.append(-jax.grad(self.at)(place), 1)
        return across / jnp.linalg.norm(across)


class Water(NamedTuple):
    """It reaches from the pick's level down to the `floor`. Its `velocity` is in m/s."""

    floor: Surface
    velocity: Float[Array, "..."]


class Ray(NamedTuple):
    """From a reflection point up to the surface.

    Attributes:
        path: The middle of each step below any water, m.
        delays: How much later the ray comes for each m/s that the velocity gains along a step, s^2/m.
        end, slowness, time: Where, how and when it arrives.
        steepest: The greatest sine of its angle from the vertical. At `GRAZING`, it has been lost.
    """

    path: Float[Array, "... step axis"]
    delays: Float[Array, "... step"]
    end: Float[Array, "... axis"]
    slowness: Float[Array, "... axis"]
    time: Float[Array, "..."]
    steepest: Float[Array, "..."]


def _short_of_grazing(sines: Array) -> tuple[Array, Array]:
    """The part of a unit vector along a surface, cut short of grazing; and the length of its part across."""
    sines = sines * jax.lax.rsqrt(jnp.maximum(jnp.sum(sines**2) / GRAZING**2, 1))
    return sines, jnp.sqrt(1 - jnp.sum(sines**2))


def heading(sines: Lateral) -> Point:
    """The downward unit vector with this lateral part, which is cut short of grazing."""
    return jnp.append(*_short_of_grazing(sines))


def _refracted(direction: Point, onwards: Point, ratio: Array) -> Point:
    """By Snell's law, at a surface with the normal `onwards`. `ratio` is the new velocity over the old."""
    along, cosine = _short_of_grazing(ratio * (direction - jnp.sum(direction * onwards) * onwards))
    return along + cosine * onwards


def descended(velocity: Velocity, slowness: Lateral, time: Array, water: Water | None) -> tuple[Point, Lateral]:
    """Where the ray that leaves downwards with this lateral slowness is after `time`, and its slowness there."""
    point = jnp.zeros(len(slowness) + 1, slowness.dtype)
    if water is not None:
        down = heading(water.velocity * slowness)
        for _ in range(AIMS):
            point = down * jnp.minimum(water.floor.at(point[:-1]) / down[-1], water.velocity * time)
        time = time - point[-1] / down[-1] / water.velocity
        below = velocity(point)
        slowness = _refracted(down, water.floor.normal(point[:-1]), below / water.velocity)[:-1] / below

    def rates(point: Point, slowness: Lateral) -> tuple[Point, Lateral]:
        v, gradient = jax.value_and_grad(velocity)(point)
        return v * heading(v * slowness), -gradient[:-1] / v

    def step(state: tuple[Point, Lateral], _: None) -> tuple[tuple[Point, Lateral], None]:
        middle = (old + time / STEPS / 2 * rate for old, rate in zip(state, rates(*state), strict=True))
        point, slowness = (old + time / STEPS * rate for old, rate in zip(state, rates(*middle), strict=True))
        return (point, slowness), None

    return jax.lax.scan(step, (point, slowness), None, STEPS)[0]


def risen(velocity: Velocity, point: Point, sines: Lateral, ground: Surface | None, water: Water | None) -> Ray:
    """The ray that leaves `point` upwards with this lateral direction. With no `ground`, it ends at the pick's level.

    It rises in equal steps by the midpoint rule. Each middle is foreseen along the last step, to save an evaluation.
    """
    top = ground if water is None else water.floor

    def step(state: tuple[Array, ...], left: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        point, slowness, tangents, height = state
        # The top is met where the last step, kept up, would end. So the aim improves with every step.
        height = (point[-1] - (0 if top is None else top.at(point[:-1] + left * height * tangents))) / left
        middle = point + height / 2 * jnp.append(tangents, -1)
        v, gradient = jax.value_and_grad(velocity)(middle)
        turn = -height * gradient[:-1] / v / v
        way = heading(v * (slowness + turn * jnp.sqrt(1 + jnp.sum(tangents**2)) / 2))
        tangents = way[:-1] / way[-1]
        state = point + height * jnp.append(tangents, -1), slowness + turn / way[-1], tangents, height
        return state, (middle, height / way[-1] / v, v, way[-1])

    start = heading(sines)
    state = point, start[:-1] / velocity(point), start[:-1] / start[-1], point[-1] / STEPS
    left = jnp.arange(STEPS, 0, -1, dtype=point.dtype)
    (end, slowness, *_), (path, times, speeds, cosines) = jax.lax.scan(step, state, left)
    v = velocity(end)
    time = times.sum()
    upwards = jnp.ones_like(end).at[-1].set(-1)
    way = heading(v * slowness) * upwards
    if water is not None:
        way = _refracted(way, -water.floor.normal(end[:-1]), water.velocity / v)
        v = water.velocity
        way = heading(way[:-1]) * upwards
        time = time - end[-1] / way[-1] / v
        end = end - way * end[-1] / way[-1]
    return Ray(path, -times / speeds, end, way / v, time, jnp.sqrt(1.000001 - cosines.min() ** 2))
