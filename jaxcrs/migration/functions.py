"""Prestack migration of arrays, as JAX functions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.migration import kirchhoff
from jaxcrs.migration.kirchhoff import RayEnds, Sampling, Traveltimes
from jaxcrs.migration.zero_offset import STEEPEST_DIP

FARTHEST = 20  # times the image's width; beyond it, places are surely the map's

_summed = jax.jit(kirchhoff.summed, static_argnums=4)
_depth_medium = jax.jit(kirchhoff.depth_medium, static_argnums=(5, 6))


def _checked(traces: Any, velocity: Any, axes: tuple[int, ...], max_dip: float) -> tuple[Array, Array]:
    traces = jnp.asarray(traces, float)
    velocity = jnp.asarray(velocity, float)
    if traces.ndim != 2 or velocity.ndim not in axes:
        raise JaxcrsError(
            f"The traces and the velocity have shapes {traces.shape} and {velocity.shape}.",
            "Give them as (trace, sample) and in the shape of the image, such as (location, sample).",
        )
    if not 0 < max_dip <= np.pi / 2:
        raise JaxcrsError(f"max_dip is {max_dip:g}.", "Give it in radians, up to pi / 2.")
    return traces, velocity


def _points(source: Any, receiver: Any, count: int, extent: np.ndarray) -> Float[np.ndarray, "trace 2 axis"]:
    """With their depths. `extent` is the image's along each lateral axis, m."""
    points = [np.asarray(own, float).reshape(len(np.atleast_1d(own)), -1) for own in (source, receiver)]
    if any(len(own) != count or own.shape[1] - len(extent) not in (0, 1) for own in points):
        raise JaxcrsError(
            f"The source and the receiver have shapes {points[0].shape} and {points[1].shape}.",
            f"Give a row of {'x' if len(extent) == 1 else 'x, y'} and perhaps depth for each of the {count} traces.",
        )
    points = np.stack([np.pad(own, ((0, 0), (0, len(extent) + 1 - own.shape[1]))) for own in points], axis=1)
    if not np.any(np.abs(points.mean(axis=1)[:, :-1] - extent / 2).max(axis=1) <= FARTHEST * extent.max()):
        raise JaxcrsError(
            "All the midpoints lie far outside the model.",
            "Count them from its first location, not on the map. On a line, a second column is their depth.",
        )
    return points


def prestack_time_migration(
    traces: ArrayLike,
    velocity: ArrayLike,
    *,
    source: ArrayLike,
    receiver: ArrayLike,
    dt: float,
    bin_size: float | tuple[float, float],
    t_first: float = 0.0,
    max_dip: float = STEEPEST_DIP,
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
    traces, velocity = _checked(traces, velocity, (2, 3), max_dip)
    *shape, count = velocity.shape
    basis = np.diag(np.broadcast_to(bin_size, len(shape)))
    levels = kirchhoff.computed(count)
    points = _points(source, receiver, len(traces), shape[::-1] @ basis)
    lateral = jnp.asarray(np.indices(shape).reshape(len(shape), -1)[::-1].T @ basis, float)
    coarse = velocity.reshape(-1, count)[:, np.minimum(levels, count - 1)]
    depth = coarse * jnp.asarray(t_first + dt * levels, float) / 2
    slowness = 1 / (coarse[None] * dt)
    medium = Traveltimes.of(lateral, depth, slowness, jnp.zeros(1), slowness[..., 0].mean(axis=1))
    stations = RayEnds(jnp.asarray(points, float), jnp.zeros(points.shape[:2], jnp.int32))
    sampling = Sampling(t_first / dt, jnp.asarray(basis, float), max_dip)
    image = _summed(traces, stations, medium, sampling, (len(lateral), count))
    return float(basis.diagonal().prod()) * image.reshape(velocity.shape)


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
    max_dip: float = STEEPEST_DIP,
) -> Float[Array, "location depth"]:
    """`prestack_time_migration`'s counterpart in depth, for a line, along first arrivals.

    Args:
        traces: Shape (trace, sample).
        velocity: Interval velocity from depth 0, m/s, shape (location, depth). Beyond its sides, they hold.
        source, receiver: Rows of x and perhaps of depth, m, from the model's first corner. They cannot be traced.
        dt, t_first: The traces' time axis, s.
        bin_size, depth_step: Of the model and the image, m.
        max_dip: The steepest dip that is imaged, rad.
    """
    traces, velocity = _checked(traces, velocity, (2,), max_dip)
    columns, count = velocity.shape
    apart = kirchhoff.NODE_BINS * bin_size
    points = _points(source, receiver, len(traces), np.array([bin_size * columns]))
    places = points.reshape(-1, 2)
    if places[:, 1].min() < -depth_step or places[:, 1].max() > depth_step * count:
        raise JaxcrsError(
            "Some stations lie above or below the model.", "Count their depths from its top, or extend it."
        )
    beyond = np.array([-places[:, 0].min(), places[:, 0].max() - bin_size * (columns - 1)])
    before, after = np.ceil(beyond.clip(0) / bin_size).astype(int).tolist()
    slowness = 1 / (jnp.pad(velocity, ((before, after), (0, 0)), "edge") * dt)
    corner = -before * bin_size
    x = bin_size * np.arange(0, len(slowness), kirchhoff.NODE_BINS)
    nodes = jnp.asarray(np.c_[x, np.interp(corner + x, *places[places[:, 0].argsort()].T)], float)
    steps = float(bin_size), float(depth_step), kirchhoff.levels_apart(bin_size, depth_step)
    medium = _depth_medium(slowness, nodes, jnp.array([corner, 0], float), *steps, (before, columns, 0))
    nearest = np.rint((points[..., 0] - corner) / apart).clip(0, len(x) - 1)
    stations = RayEnds(jnp.asarray(points, float), jnp.asarray(nearest, jnp.int32))
    sampling = Sampling(t_first / dt, jnp.full((1, 1), bin_size, float), max_dip)
    return bin_size * _summed(traces, stations, medium, sampling, (columns, count))
