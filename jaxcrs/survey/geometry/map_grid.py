"""The bin grid of a 3D survey: from headers, from options, or fitted to the midpoints."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import Numbers, Points
from jaxcrs.survey.geometry.lattice import NOTHING, Clusters, Lattice, aligned, convenient, regression
from jaxcrs.survey.geometry.line import gather_width, principal_axes
from jaxcrs.survey.geometry.line_bins import target_fold

APART = 0.05  # of a survey's length; a wider gap parts two patches


class Grid(NamedTuple):
    """`axes` are unit map vectors: the direction in which inline numbers grow, then crossline numbers."""

    axes: Float[np.ndarray, "2 2"]
    lattices: tuple[Lattice, ...]
    source: str
    first_numbers: tuple[int, ...] = ()
    steps: tuple[int, ...] = (1, 1)


def header_grid(midpoints: Points, inline: Numbers, crossline: Numbers, unit: float) -> Grid | None:
    """The grid that the inline and crossline words describe, if they describe one that fits the midpoints."""
    numbers = [inline.astype(np.int64), crossline.astype(np.int64)]
    if not all(np.ptp(column) for column in numbers):
        return None
    first = tuple(int(column.min()) for column in numbers)
    steps = tuple(int(np.gcd.reduce(np.diff(np.unique(column)))) for column in numbers)
    index = (np.stack(numbers, axis=1) - first) / steps
    design = index - index.mean(axis=0)
    centred = midpoints - midpoints.mean(axis=0)
    basis = np.linalg.lstsq(design, centred, rcond=None)[0]
    sizes = np.linalg.norm(basis, axis=1)
    if sizes.min() <= 0.02 * sizes.max() or abs(basis[0] @ basis[1]) > 0.1 * sizes.prod():
        return None
    left, _, right = np.linalg.svd(basis)
    axes = left @ right  # the nearest perpendicular pair
    if np.any(np.std((centred - design @ basis) @ axes.T, axis=0) > 0.75 * sizes):
        return None
    lattices = tuple(regression(midpoints @ axes[k], index[:, k], unit) for k in range(2))
    return Grid(axes, lattices, "from the inline and crossline headers", first, steps)


def _axes(bearing: float) -> Float[np.ndarray, "2 2"]:
    return np.array([[-np.cos(bearing), np.sin(bearing)], [np.sin(bearing), np.cos(bearing)]]).round(15)


def _fitted_bearing(midpoints: Points) -> float:
    """That of the smallest enclosing rectangle, with inlines on the side nearer to east-west."""
    from scipy.spatial import ConvexHull  # slow to import, and only 3D needs it

    centred = midpoints - midpoints.mean(axis=0)
    corners = centred[ConvexHull(centred, qhull_options="QJ").vertices] if len(centred) > 3 else centred
    sides = np.roll(corners, 1, axis=0) - corners

    def area(bearing: float) -> float:
        return float(np.ptp(corners @ _axes(bearing).T, axis=0).prod())

    best = min((np.arctan2(sides[:, 0], sides[:, 1]) - np.pi / 4) % (np.pi / 2) + np.pi / 4, key=area)
    whole_degrees = np.radians(np.round(np.degrees(best)))
    return float(whole_degrees if area(whole_degrees) <= 1.002 * area(best) else best)


def _fullest_patch(midpoints: Points) -> Points:
    """The ground between patches says nothing of their bearing or their fold. A row of midpoints is no patch."""
    for axis in (*principal_axes(midpoints), *np.eye(2)):
        x = np.sort(along := midpoints @ axis)
        part = np.searchsorted(x[1:][np.diff(x) > APART * np.ptp(x)], along, "right")
        patch = midpoints[part == np.bincount(part).argmax()]
        if part.any() and np.ptp(patch @ axis) > APART * np.ptp(patch, axis=0).max() + NOTHING:
            return _fullest_patch(patch)
    return midpoints


def areal_grid(
    midpoints: Points,
    h: Points,
    from_headers: Grid | None,
    bin_size: tuple[float, ...] | None,
    bearing: float | None,
    unit: float,
) -> Grid:
    """`bin_size` is along the inlines, then across them; `bearing` is in rad, clockwise from north."""
    sizes = (bin_size[-1], bin_size[0]) if bin_size else None
    if from_headers and bearing is None:
        if not sizes or np.allclose(sizes, [lattice.size for lattice in from_headers.lattices], rtol=0.02):
            return from_headers
        axes = from_headers.axes
    else:
        axes = _axes(_fitted_bearing(_fullest_patch(midpoints)) if bearing is None else bearing)
    projections = list(axes @ midpoints.T)
    source = "fitted to the midpoints" if bearing is None else "as given"
    if not sizes:
        patch = _fullest_patch(midpoints)
        extents = np.ptp(patch @ axes.T, axis=0)
        per_trace = np.maximum(extents, 1e-3 * extents.max()).prod() / len(patch)
        natural = [lattice for x in projections if (lattice := Clusters.of(x, gather_width(h), unit).lattice)]
        if len(natural) == 2 and natural[0].size * natural[1].size >= 0.5 * per_trace:
            return Grid(axes, tuple(natural), source)
        sizes = (convenient(0.9 * np.sqrt(per_trace * target_fold(h))),) * 2
    return Grid(axes, tuple(aligned(x, size) for x, size in zip(projections, sizes, strict=True)), source)
