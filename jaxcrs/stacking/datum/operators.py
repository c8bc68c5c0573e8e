"""Operators, carried from the floating datum to a flat one along their central rays."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.operators.topography import STEEPEST_SINE
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.search.whitening import product
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.kinds.kind import Kind, Theta

NEAR_FOCUS = 0.05  # the least share of its width that a wavefront keeps, so that its curvature stays finite
AIMS = 3


class Wave(NamedTuple):
    """The terms of t^2 = (t0 + w.dx)^2 + 2 t0 (dx' N dx + h' M h), with M as for an unconverted wave."""

    w: Float[Array, "... axis"]
    m: Float[Array, "... axis axis"]
    n: Float[Array, "... axis axis"]


def _outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def _vertical_slowness(w: Float[Array, "... axis"], velocity: float) -> Float[Array, "... 1"]:
    """Two-way, as w is."""
    return (
        2 / velocity * jnp.sqrt(1 - jnp.minimum(jnp.sum((w * velocity / 2) ** 2, -1, keepdims=True), STEEPEST_SINE**2))
    )


def _divided(matrix: Float[Array, "... axis axis"], by: Float[Array, "... axis axis"]) -> Array:
    """by^-1 matrix, where `by` is near the identity unless a wavefront nears its focus."""
    if by.shape[-1] == 1:
        return matrix / jnp.where(jnp.abs(by) < NEAR_FOCUS, NEAR_FOCUS, by)
    trace = (by[..., 0, 0] + by[..., 1, 1])[..., None, None]
    determinant = (by[..., 0, 0] * by[..., 1, 1] - by[..., 0, 1] * by[..., 1, 0])[..., None, None]
    return (trace * matrix - product(by, matrix)) / jnp.where(
        jnp.abs(determinant) < NEAR_FOCUS**2, NEAR_FOCUS**2, determinant
    )


def level_slope(apparent: Any, tilt: Any, velocity: float) -> Float[Array, "... axis"]:
    """The slope of t0 along the horizontal, from that along a surface with this `tilt`."""
    w = apparent - tilt * 2 / velocity
    for _ in range(AIMS):
        w = apparent - tilt * _vertical_slowness(w, velocity)
    return w


def levelled(wave: Wave, tilt: Float[Array, "... axis"], bend: Float[Array, "... axis axis"], velocity: float) -> Wave:
    """On the horizontal plane, from terms that were measured along a surface with this slope and second derivative."""
    w = level_slope(wave.w, tilt, velocity)
    q = _vertical_slowness(w, velocity)
    # A step along the surface is this much of one along the plane, as the ray sees it.
    seen = jnp.eye(w.shape[-1]) - _outer(tilt, w / q)
    return Wave(w, wave.m, _divided(_divided(wave.n - q[..., None] * bend / 2, seen).mT, seen))


def lifted(wave: Wave, lift: Float[Array, "..."], velocity: float) -> tuple[Wave, Array, Float[Array, "... axis"]]:
    """The wave `lift` m higher; the time that it gains; and its step sideways, m. Each radius grows by the ray."""
    q = _vertical_slowness(wave.w, velocity)
    identity = jnp.eye(wave.w.shape[-1])
    tangent = wave.w / q
    spreading = (2 * lift[..., None] / q)[..., None] * (identity + _outer(tangent, tangent))
    m, n = (_divided(matrix, identity + product(matrix, spreading)) for matrix in (wave.m, wave.n))
    return Wave(wave.w, m, n), lift * 4 / (velocity**2 * q[..., 0]), lift[..., None] * tangent


class Lift(NamedTuple):
    """At each bin: the flat datum's height over the floating one, m; and that one's slope and second derivative."""

    height: Float[Array, "x y"]
    tilt: Float[Array, "x y axis"]
    bend: Float[Array, "x y axis axis"]


class OnDatum(NamedTuple):
    """At each node on the flat datum: the bin that its ray comes from, the samples that it gains, and its operator."""

    row: Int[Array, "x y node"]
    column: Int[Array, "x y node"]
    delay: Int[Array, "x y node"]
    time: Float[Array, "x y node"]
    theta: Theta


def operators_on_datum(
    kind: Kind, field: Field, lift: Lift, halo: Pair, basis: Float[Array, "2 axis"], axis: NodeAxis, replacement: float
) -> OnDatum:
    """Each inner node looks back along its ray, and aims again by the dip that it finds there."""
    surface, above = (mean_velocity(velocity, kind.gamma) for velocity in (kind.v0, replacement))
    wave = levelled(Wave(*kind.wave(field.theta)), lift.tilt[:, :, None], lift.bend[:, :, None], surface)
    wave, delay, step = lifted(wave, lift.height[..., None] + 0 * field.time, above)
    steps = product(step, jnp.linalg.pinv(basis))
    bins = [np.arange(rim, count - rim) for rim, count in zip(halo, field.time.shape, strict=False)]
    own = np.meshgrid(*bins, np.arange(axis.nodes), indexing="ij")
    at = tuple(own)
    for _ in range(AIMS + 1):
        back = (jnp.rint(steps[at][..., k]).astype(jnp.int32).clip(-rim, rim) for k, rim in enumerate(halo))
        at = own[0] - next(back), own[1] - next(back), axis.node_of(jnp.subtract(axis.clock, delay[at]))
    theta = kind.with_wave(field.theta[at], *(terms[at] for terms in wave))
    # The rest of the way to the bin's centre is along the event.
    left = sum((own[k] - at[k])[..., None] * basis[k] for k in range(2)) - step[at]
    time = jnp.maximum(field.time[at] + delay[at], axis.dt / 2)
    time, theta = kind.carried(time, theta, jnp.clip(left, -jnp.abs(basis).max(), jnp.abs(basis).max()))
    return OnDatum(jnp.asarray(at[0]), jnp.asarray(at[1]), jnp.rint(delay[at] / axis.dt).astype(jnp.int32), time, theta)
