"""The knots under a result, and a fitted model as columns under its locations."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import ndimage

from jaxcrs.rays.spline import Spline
from jaxcrs.rays.waves import Picks
from jaxcrs.reflection_tomography.linear import Linear, traced
from jaxcrs.reflection_tomography.places import Places
from jaxcrs.runtime.programs import single

KNOTS_PER_DEPTH = {1: (20, 48), 2: (10, 20)}  # across and down, by the number of lateral axes
RIM = 0.2  # of the depth, beyond the locations on every side
COVERAGE_RADIUS = 100.0  # m
POINTS_AT_ONCE = 2**16

Columns = Float[np.ndarray, "location depth"]


def depth_range(places: Places, picks: Picks) -> tuple[float, float]:
    """From the highest surface to well below the deepest picks, as they would lie in a uniform medium, m."""
    time = picks.t0 / 2
    slowness = np.linalg.norm(picks.w, axis=1) / 2
    velocity = 1 / np.sqrt(time * np.linalg.eigvalsh(picks.m)[:, 0] + slowness**2)
    cosine = np.sqrt(np.maximum(1 - (slowness * places.result.settings["v0"]) ** 2, 0.1))
    top = float(min(places.depths_of(name).min() for name in ("floating_datum", "ground")))
    return top, top + 1.2 * float(np.percentile(picks.position[:, -1] - top + time * velocity * cosine, 98))


def usual_spacing(places: Places, depth: float) -> tuple[float, float]:
    """Of the knots, across and down."""
    across, down = KNOTS_PER_DEPTH[places.lateral.shape[-1]]
    return depth / across, depth / down


def depths_to(base: float, step: float) -> Float[np.ndarray, " depth"]:
    return step * np.arange(int(max(base, 0) / step) + 2)


def knot_counts(places: Places, depth: float, spacing: tuple[float, float]) -> tuple[int, ...]:
    lateral = places.lateral
    lengths = np.linalg.norm([lateral[-1, 0] - lateral[0, 0], lateral[0, -1] - lateral[0, 0]], axis=1)
    spans = np.r_[(lengths[-lateral.shape[-1] :] + 2 * RIM * depth) / spacing[0], depth / spacing[1]]
    return tuple(int(count) + 3 for count in np.ceil(np.minimum(spans, 1e9) - 1e-6).clip(1))


def knots_under(places: Places, top: float, depth: float, spacing: tuple[float, float]) -> Spline:
    """At v0. In 3D their axes are those of the bins."""
    axes = places.lateral.shape[-1]
    basis = places.result._grid_basis
    ways = np.eye(axes + 1)
    if axes == 2 and basis.any(axis=1).all():
        ways[:2, :2] = basis / np.linalg.norm(basis, axis=1, keepdims=True)
    elif axes == 2:  # one inline, or one crossline
        along = basis.sum(axis=0) / np.linalg.norm(basis.sum(axis=0))
        ways[:2, :2] = np.where(basis.any(axis=1, keepdims=True), along, along[::-1] * [-1, 1])
    steps = ways * np.r_[[spacing[0]] * axes, spacing[1]][:, None]
    origin = np.r_[places.lateral[0, 0], top] - RIM * depth * ways[:-1].sum(axis=0) - steps.sum(axis=0)
    values = np.full(knot_counts(places, depth, spacing), places.result.settings["v0"], np.float32)
    return Spline(*single((values, origin, np.linalg.inv(steps))))


def _at(model: Any, points: Float[Array, "point axis"]) -> Float[Array, " point"]:
    return jax.vmap(model)(points).ravel()


def columns_of(model: Any, places: Places, depths: np.ndarray) -> Columns:
    lateral = places.lateral.reshape(-1, places.lateral.shape[-1])[places.own]
    found = np.empty(len(lateral) * len(depths), np.float32)
    for first in range(0, len(found), POINTS_AT_ONCE):
        location, depth = np.divmod(np.minimum(first + np.arange(POINTS_AT_ONCE), len(found) - 1), len(depths))
        values = traced(_at, model, np.float32(np.c_[lateral[location], depths[depth]]))
        found[first : first + POINTS_AT_ONCE] = values[: len(found) - first]
    return found.reshape(len(lateral), -1)


def _under(places: Places, values: np.ndarray) -> Float[np.ndarray, "location 1"]:
    return values.reshape(-1, 1)[places.own]


def velocity_columns(model: Any, places: Places, depths: np.ndarray) -> Columns:
    """With v0 in the water, and the replacement velocity above the floating datum."""
    settings = places.result.settings
    velocity = columns_of(model, places, depths)
    if places.floor is not None:  # the sample at the floor is shared, so that the floor has no stairs
        below = np.clip((depths - _under(places, places.floor)) / (depths[1] - depths[0]) + 0.5, 0, 1)
        velocity = 1 / (below / velocity + (1 - below) / settings["v0"])
    above = settings["replacement_velocity"] or settings["v0"]
    return np.where(depths < _under(places, places.depths_of("floating_datum")), above, velocity).astype(np.float32)


def is_fitted(places: Places, depths: np.ndarray) -> np.ndarray:
    return depths >= _under(places, places.depths_of("floating_datum") if places.floor is None else places.floor)


def coverage_of(linear: Linear, picks: Picks, places: Places, depths: np.ndarray) -> Columns:
    """How many normal rays pass within `COVERAGE_RADIUS`, along each axis of the bins."""
    basis = places.result._grid_basis
    shape = np.array(places.result.locations._grid_shape)
    sizes = np.linalg.norm(basis, axis=1)
    rims = np.rint(COVERAGE_RADIUS / np.where(sizes > 0, sizes, np.inf)).astype(int)
    counts = np.zeros((*(shape + 2 * rims), len(depths)), np.float32)
    paths = np.concatenate([picks.position[:, None], linear.normal_rays[:, ::-1], linear.points[:, None]], axis=1)
    for path in paths[linear.normals.any(axis=1)]:
        z = np.maximum.accumulate(path[:, -1])
        crossed = np.flatnonzero((depths >= path[0, -1]) & (depths <= path[-1, -1]))
        place = (path[:, :-1] - places.lateral[0, 0]) @ np.linalg.pinv(basis) + rims
        bins = np.rint([np.interp(depths[crossed], z, along) for along in place.T]).astype(int)
        is_inside = np.all((bins >= 0) & (bins < np.c_[list(counts.shape[:2])]), axis=0)
        counts[*bins[:, is_inside], crossed[is_inside]] += 1
    for axis, rim in enumerate(rims):
        counts = ndimage.convolve1d(counts, np.ones(2 * rim + 1), axis, mode="constant")
        counts = counts.take(rim + np.arange(shape[axis]), axis)
    return counts.reshape(-1, len(depths))[places.own] * (depths >= _under(places, places.depths_of("ground")))
