"""Picks, and the waves that rise from their normal-incidence points in a model."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.loops import part_of
from jaxcrs.errors import JaxcrsError
from jaxcrs.rays.tracing import Ray, Surface, Velocity, Water, descended, heading, risen

FAN = np.array([0.5, 0.85])  # shares of the spread
WIDEST = 1.0  # the tangent of the angle of incidence; wider reflections are near critical, or muted
FLATTEST = 1.36  # rad from the vertical, at which a ray may leave a dipping reflector


class Picks(NamedTuple):
    """Events of a stack, as data for a velocity in depth: t^2 = (t0 + w.dx)^2 + 2 t0 (dx' n dx + h' m h).

    Every array runs over the picks, so `jax.tree.map(lambda values: values[some], picks)` takes a part.
    There is one lateral axis and one azimuth on a line, and two axes and three azimuths in 3D.

    Attributes:
        position: Where the normal ray emerges, (x, z) or (x, y, z), m. Depth counts from the datum. In 3D, x and y
            are the map's. On a line, x is the first location's x plus the distance from it along the line.
        t0, w, m, n: In s, s/m and s/m^2. None depends on the v0 that the stack assumed.
        spread: The half-offset over which `m` was measured along each azimuth, m.
        weights: One over the relative standard error of `m`; shape (pick,), or (pick, azimuth) in 3D.
        semblance: Of the event.
        water: What is known of the sea about each pick; None on land.
    """

    position: Float[Array, "pick axis"]
    t0: Float[Array, " pick"]
    w: Float[Array, "pick lateral"]
    m: Float[Array, "pick lateral lateral"]
    n: Float[Array, "pick lateral lateral"]
    spread: Float[Array, "pick azimuth lateral"]
    weights: Float[Array, "pick ..."]
    semblance: Float[Array, " pick"]
    water: Water | None = None


class Fan(NamedTuple):
    """The rays that rise from a reflection point: the normal ray, then the first legs of all pairs, then the second.

    The two legs of a pair obey the law of reflection. Places are counted from the pick's position.

    Attributes:
        normal: The reflector's, downwards.
        cosines: Of each pair's angle of incidence.
    """

    point: Float[Array, "... axis"]
    normal: Float[Array, "... axis"]
    rays: Ray
    cosines: Float[Array, "... pair"]

    def legs(self) -> tuple[Ray, Ray]:
        """Of each pair, after the normal ray with itself."""
        count = len(self.cosines)
        first = np.arange(count + 1)
        second = np.r_[0, count + 1 : 2 * count + 1]
        return part_of(self.rays, first), part_of(self.rays, second)

    def lateness(self) -> Float[Array, "pair ray"]:
        """How much later each pair of `legs` comes for a delay of each ray, by Fermat's principle.

        The pick's t0 holds, so a delay of the normal ray lifts the reflector, which brings every pair earlier.
        """
        own = jnp.eye(len(self.cosines), dtype=self.cosines.dtype)
        return jnp.pad(jnp.concatenate([-2 * self.cosines[:, None], own, own], axis=1), ((1, 0), (0, 0)))


class NipWaves(NamedTuple):
    """What a velocity makes of each pick.

    Attributes:
        misfit: How far the NIP wave is more curved than was measured, in the pick's own errors; shaped like `weights`.
        points: Where its normal ray ends, m.
        ratio: The wave's curvature over the measured one, shaped like `misfit`.
        fan: Its rays.
        sensitivity: Of the misfit to a delay of each of those rays, 1/s.
    """

    misfit: Float[Array, "pick ..."]
    points: Float[Array, "pick axis"]
    ratio: Float[Array, "pick ..."]
    fan: Fan
    sensitivity: Float[Array, "pick azimuth ray"]


def quadratic(matrix: Float[Array, "lateral lateral"], vectors: Float[Array, "... lateral"]) -> Float[Array, "..."]:
    return jnp.sum(vectors[..., :, None] * matrix * vectors[..., None, :], axis=(-2, -1))


def fan_of(velocity: Velocity, pick: Picks, shares: np.ndarray, ground: Surface | None = None) -> Fan:
    """Of one pick. Along each azimuth, its pairs are aimed at these shares of the spread."""

    def local(point: Array) -> Array:
        return jnp.asarray(velocity(pick.position + point), point.dtype).reshape(())

    point, slowness = descended(local, -pick.w / 2, pick.t0 / 2, pick.water)
    v = local(point)
    normal = heading(v * slowness)
    # The measured curvature says how much lateral slowness it takes to reach the end of the spread.
    aside = v * jnp.sum(pick.m * pick.spread[:, None], axis=-1)
    aside = jnp.concatenate([aside, -jnp.sum(aside * normal[:-1], axis=1, keepdims=True) / normal[-1]], axis=1)
    room = jnp.tan(jnp.maximum(FLATTEST - jnp.arccos(0.9999 * normal[-1]), 0.1))
    aside *= jnp.minimum(jnp.minimum(room, WIDEST) / jnp.linalg.norm(aside, axis=1, keepdims=True), 1)
    aside = (aside[:, None] * jnp.asarray(shares, point.dtype)[:, None]).reshape(-1, len(point))
    cosines = jax.lax.rsqrt(1 + jnp.sum(aside**2, axis=1))
    ways = jnp.concatenate([-normal[None], *((side * aside - normal) * cosines[:, None] for side in (-1, 1))])
    rays = jax.vmap(lambda way: risen(local, point, way[:-1], ground, pick.water))(ways)
    return Fan(point, normal, rays, cosines)


def _wave(velocity: Velocity, pick: Picks) -> NipWaves:
    """The operator stands for a point source in a uniform medium: t^2 = (T + p.dx)^2 + T dx' m dx, with T = t0 / 2."""
    fan = fan_of(velocity, pick, FAN)
    time = pick.t0 / 2
    azimuths = len(pick.spread)
    moveout = measured = 0.0
    for leg in fan.legs():
        dx = leg.end[:, :-1]
        t = leg.time / time
        straight = 1 + jnp.sum(pick.w * dx, axis=1) / pick.t0
        moveout += (t - straight) * (t + straight) / (2 * t)
        measured += quadratic(pick.m / time, dx) / (2 * t)
    # Along each azimuth, a straight line through the normal ray and the pairs: a common delay is no curvature.
    pairs = np.pad(1 + np.arange(azimuths * len(FAN)).reshape(azimuths, -1), ((0, 0), (1, 0)))
    measured = jnp.asarray(measured)[pairs]
    centred = measured - measured.mean(axis=1, keepdims=True)
    lever = centred / (jnp.sum(centred**2, axis=1, keepdims=True) + 1e-18)
    ratio = jnp.sum(lever * jnp.asarray(moveout)[pairs], axis=1).reshape(pick.weights.shape)
    sensitivity = jnp.sum(lever[..., None] * fan.lateness()[pairs], axis=1) * pick.weights.reshape(-1, 1) / time
    return NipWaves((ratio - 1) * pick.weights, pick.position + fan.point, ratio, fan, sensitivity)


def nip_waves(velocity: Velocity, picks: Picks) -> NipWaves:
    """Trace each pick's normal ray down, and its NIP wave up. It composes with `jit`, `vmap` and `grad`.

    The normal ray honours t0 and the slope exactly, so the whole misfit shows in the wave's curvature. That was
    measured over a spread, which averages out anomalies that paraxial rays would magnify. So a fan of rays rises
    over that spread, and the operator is fitted to their times.

    Args:
        velocity: Any JAX function of one point, (x, z) or (x, y, z) in m, that gives m/s. Where the picks know of
            water, the rays cross it at v0, and this is asked only from the sea floor down.
        picks: From `jaxcrs.picks`.
    """
    if not isinstance(picks, Picks):
        raise JaxcrsError(f"A {type(picks).__name__} holds no picks.", "Give jaxcrs.picks(result), after the velocity.")
    picks = jax.tree.map(lambda values: jnp.asarray(values, float), picks)
    check_velocity(velocity, picks.position.shape[1])
    return jax.vmap(partial(_wave, velocity))(picks)


def check_velocity(velocity: Velocity, axes: int) -> None:
    cure = f"Give a function of one point, {'(x, z)' if axes == 2 else '(x, y, z)'} in m, that gives one number in m/s."
    if not callable(velocity):
        raise JaxcrsError(f"The velocity is a {type(velocity).__name__}, which cannot be called.", cure)
    found = jax.eval_shape(lambda point: jnp.asarray(velocity(point)), jax.ShapeDtypeStruct((axes,), jnp.float32))
    if found.size != 1:
        raise JaxcrsError(f"The velocity gives an array of shape {found.shape} for one point.", cure)
