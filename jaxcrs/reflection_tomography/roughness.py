"""The penalty on a model: its curvature, which costs most along the beds and least across a jump."""

from functools import reduce
from itertools import combinations_with_replacement
from operator import add

import numpy as np
from jaxtyping import Float
from scipy import ndimage, sparse

from jaxcrs.rays.spline import Spline

FLATNESS = 4.0  # the earth varies this much more slowly along its beds than across them
DIP_REACH = 1.5  # knots
LEAST_JUMP = 0.1  # a curvature below this is usual in any model

Matrices = Float[np.ndarray, "knot axis axis"]


def difference(count: int, order: int) -> sparse.csr_array:
    """Centred, and at the ends that of the neighbour."""
    middle = np.clip(np.arange(count), 1, count - 2)
    weights = [[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]][order]
    columns = (middle if order else np.arange(count))[:, None] + ([-1, 0, 1] if order else [0, 0, 0])
    return sparse.csr_array((np.tile(weights, count), (np.repeat(np.arange(count), 3), columns.ravel())), dtype=float)


def _normals(grid: Spline, points: np.ndarray, normals: np.ndarray) -> Matrices:
    """The mean of n n' over the reflectors near each knot. Far from any, the beds are taken to be flat."""
    shape = grid.coefficients.shape
    axes = grid.coefficients.ndim
    knots = np.ravel_multi_index(tuple(np.rint(grid.places(points)).astype(int).T), shape, mode="clip")
    sums = np.zeros((grid.coefficients.size, axes, axes))
    np.add.at(sums, knots, normals[:, :, None] * normals[:, None])
    sums = ndimage.gaussian_filter(sums.reshape(*shape, axes, axes), DIP_REACH, axes=range(axes))
    sums = sums.reshape(-1, axes, axes)
    sums[:, -1, -1] += 0.05 * len(points) / len(np.unique(knots))
    return sums / np.einsum("kii->k", sums)[:, None, None]


def curvature(grid: Spline, points: np.ndarray, normals: np.ndarray) -> sparse.csr_array:
    """Shape (term * knot, knot): the second derivatives along and across the beds, on the scale of the model's depth.

    A constant gradient has none, whatever the dips.
    """
    shape = grid.coefficients.shape
    axes = grid.coefficients.ndim
    depth = grid.steps[-1, -1] * (shape[-1] - 3)
    stretch = FLATNESS * np.eye(axes) - (FLATNESS - 1) * _normals(grid, points, normals)
    stretch = depth * stretch @ np.asarray(grid.to_knots, float)
    pairs = list(combinations_with_replacement(range(axes), 2))
    seconds = {
        pair: sparse.csr_array(reduce(sparse.kron, [difference(n, pair.count(k)) for k, n in enumerate(shape)]))
        for pair in pairs
    }

    def term(a: int, b: int) -> sparse.csr_array:
        shares = (
            stretch[:, a, i] * stretch[:, b, j] + (i != j) * stretch[:, a, j] * stretch[:, b, i] for i, j in pairs
        )
        parts = (sparse.diags_array(share) @ seconds[pair] for share, pair in zip(shares, pairs, strict=True))
        return np.sqrt(1 + (a != b)) * reduce(add, parts)

    return sparse.csr_array(sparse.vstack([term(*pair) for pair in pairs]))


def roughness(grid: Spline, values: np.ndarray, points: np.ndarray, normals: np.ndarray) -> sparse.csr_array:
    """The matrix whose product with the velocities at the knots has the penalty as its square, near these `values`.

    Curvature counts relative to the velocity, and in proportion to its size, not its square, where it is unusual.
    So a sharp bend costs no more than the same bend spread out, and a contrast leaves its neighbours smooth.
    """
    bends = curvature(grid, points, normals)
    terms = (bends @ values).reshape(-1, len(values))
    sizes = np.sqrt(np.sum(terms**2, axis=0)) / values
    sizes = ndimage.gaussian_filter(sizes.reshape(grid.coefficients.shape), 0.7).ravel()
    weights = (1 + (sizes / (np.mean(sizes) + LEAST_JUMP)) ** 2) ** -0.25 / values / np.sqrt(len(values))
    return sparse.csr_array(sparse.diags_array(np.tile(weights, len(terms))) @ bends, dtype=np.float32)
