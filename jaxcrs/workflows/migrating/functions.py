"""Prestack migration of arrays, as JAX functions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging import prestack
from jaxcrs.imaging.migration import STEEPEST
from jaxcrs.imaging.prestack import Medium, Sampling, Stations

_summed = jax.jit(prestack.summed, static_argnums=4)
_depth_medium = jax.jit(prestack.depth_medium, static_argnums=(5, 6))


def _checked(
    traces: Any, velocity: Any, stations: tuple[Any, Any], axes: tuple[int, ...]
) -> tuple[Array, Array, np.ndarray]:
    """The stations come back as (trace, 2, axis), with their depths."""
    traces, velocity = jnp.asarray(traces, float), jnp.asarray(velocity, float)
    if traces.ndim != 2 or velocity.ndim not in axes:
        raise JaxcrsError(
            f"The traces and the velocity have shapes {traces.shape} and {velocity.shape}. Give them as (trace, "
            "sample) and in the shape of the image, such as (location, sample)."
        )
    points = [np.asarray(own, float).reshape(len(np.atleast_1d(own)), -1) for own in stations]
    if any(len(own) != len(traces) or velocity.ndim - own.shape[1] not in (0, 1) for own in points):
        raise JaxcrsError(
            f"The source and the receiver have shapes {points[0].shape} and {points[1].shape}. Give a row of "
            f"{'x' if velocity.ndim == 2 else 'x, y'} and perhaps depth for each of the {len(traces)} traces."
        )
    return (
        traces,
        velocity,
        np.stack([np.pad(own, ((0, 0), (0, velocity.ndim - own.shape[1]))) for own in points], axis=1),
    )


def prestack_time_migration(
    traces: ArrayLike,
    velocity: ArrayLike,
    *,
    source: ArrayLike,
    receiver: ArrayLike,
    dt: float,
    bin_size: float | tuple[float, float],
    t_first: float = 0.0,
    max_dip: float = STEEPEST,
) -> Float[Array, "... sample"]:
    """Anti-aliased Kirchhoff migration in time, 2D or 3D: linear in `traces`, and differentiable in `velocity`.

    Its exact adjoint is `jax.vjp` of it. One trace for each bin keeps a plane's amplitude. So give one offset at a
    time for gathers, or divide by the fold.

    Args:
        traces: Shape (trace, sample).
        velocity: RMS velocity, m/s, in the image's shape: (location, sample) or (inline, crossline, sample).
        source, receiver: Rows of x, or in 3D of (x, y), and perhaps of depth below the datum, m. They count from the
            image's first location; x runs along the inlines. They cannot be traced.
        dt, t_first: The time axis of the traces and of the image, s.
        bin_size: m; in 3D one size, or (along, across) the inlines.
        max_dip: The steepest dip that is imaged, rad.
    """
    traces, velocity, points = _checked(traces, velocity, (source, receiver), (2, 3))
    *shape, count = velocity.shape
    basis, levels = np.diag(np.broadcast_to(bin_size, len(shape))), prestack.computed(count)
    lateral = jnp.asarray(np.indices(shape).reshape(len(shape), -1)[::-1].T @ basis, float)
    coarse = velocity.reshape(-1, count)[:, np.minimum(levels, count - 1)]
    depth, slowness = coarse * jnp.asarray(t_first + dt * levels, float) / 2, 1 / (coarse[None] * dt)
    medium = Medium.of(lateral, depth, slowness, jnp.zeros(1), slowness[..., 0].mean(axis=1))
    stations = Stations(jnp.asarray(points, float), jnp.zeros(points.shape[:2], jnp.int32))
    sampling = Sampling(t_first / dt, jnp.asarray(basis, float), max_dip)
    return float(basis.diagonal().prod()) * _summed(traces, stations, medium, sampling, (len(lateral), count)).reshape(
        velocity.shape
    )


def prestack_depth_migration(
    traces: ArrayLike,
    velocity: ArrayLike,
    *,
    source: ArrayLike,
    receiver: ArrayLike,
    dt: float,
    bin_size: float,
    depth_step: float,
    t_first: float = 0.0,
    max_dip: float = STEEPEST,
) -> Float[Array, "location depth"]:
    """`prestack_time_migration`'s counterpart in depth, for a line, along first arrivals.

    Args:
        traces: Shape (trace, sample).
        velocity: Interval velocity from depth 0, m/s, shape (location, depth). It must hold every station.
        source, receiver: Rows of x and perhaps of depth, m, from the model's first corner. They cannot be traced.
        dt, t_first: The traces' time axis, s.
        bin_size, depth_step: Of the model and the image, m.
        max_dip: The steepest dip that is imaged, rad.
    """
    traces, velocity, points = _checked(traces, velocity, (source, receiver), (2,))
    places, (columns, count) = points.reshape(-1, 2), velocity.shape
    if places.min() < -bin_size or np.any(places > [bin_size * columns, depth_step * count]):
        raise JaxcrsError("Some stations lie outside the model. Count them from its first corner, or widen it.")
    x = prestack.NODE_BINS * bin_size * np.arange(-(-columns // prestack.NODE_BINS))
    nodes = jnp.asarray(np.c_[x, np.interp(x, *places[places[:, 0].argsort()].T)], float)
    every, window = prestack.levels_apart(bin_size, depth_step), (0, columns, 0)
    medium = _depth_medium(1 / (velocity * dt), nodes, jnp.zeros(2), float(bin_size), float(depth_step), every, window)
    nearest = np.rint(points[..., 0] / (prestack.NODE_BINS * bin_size)).clip(0, len(x) - 1)
    stations = Stations(jnp.asarray(points, float), jnp.asarray(nearest, jnp.int32))
    sampling = Sampling(t_first / dt, jnp.full((1, 1), bin_size, float), max_dip)
    return bin_size * _summed(traces, stations, medium, sampling, (columns, count))
