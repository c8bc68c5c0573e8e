"""Misfits as linear functions of the velocity at a spline's knots, along rays that are held."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from jaxcrs.coherence.loops import part_of as part_of
from jaxcrs.rays.spline import Spline
from jaxcrs.rays.waves import Fan
from jaxcrs.runtime import workers
from jaxcrs.runtime.programs import run

Outcome = TypeVar("Outcome")
AnyArray = np.ndarray | jax.Array
Values = Float[np.ndarray, " knot"]
Rows = Float[np.ndarray, "pick row"]


class Linear(NamedTuple):
    """Each pick has a few rows of `misfit`, in their own errors.

    Attributes:
        sensitivity: Of each row to a delay of each of the pick's rays, 1/s.
        paths: The delay of each ray for each m/s that a knot gains.
        points, normals: Of the reflectors.
        normal_rays: From there up.
    """

    misfit: Rows
    sensitivity: Float[np.ndarray, "pick row ray"]
    paths: sparse.csr_array
    points: Float[np.ndarray, "pick axis"]
    normals: Float[np.ndarray, "pick axis"]
    normal_rays: Float[np.ndarray, "pick step axis"]

    @staticmethod
    def along(fan: Fan, position: AnyArray, misfit: AnyArray, sensitivity: AnyArray, grid: Spline) -> "Linear":
        """A pick whose rays have failed has no weight."""
        misfit = np.reshape(misfit, sensitivity.shape[:2])
        path = fan.rays.path + position[:, None, None]
        is_sound = np.isfinite(misfit.sum(axis=1) + sensitivity.sum(axis=(1, 2)) + path.sum(axis=(1, 2, 3)))
        misfit, sensitivity, path, delays, point, normal = (
            np.where(is_sound.reshape(-1, *[1] * (values.ndim - 1)), values, np.float32(0))
            for values in (misfit, sensitivity, path, fan.rays.delays, fan.point, fan.normal)
        )
        points = np.asarray(position) + point
        return Linear(misfit, sensitivity, _on_knots(grid, path, delays), points, normal, path[:, 0].copy())

    @staticmethod
    def joined(parts: list["Linear"]) -> "Linear":
        def rows(field: tuple[Any, ...]) -> Any:
            return sparse.vstack(field, "csr") if sparse.issparse(field[0]) else np.concatenate(field)

        return Linear(*map(rows, zip(*parts, strict=True)))

    @property
    def is_live(self) -> Bool[np.ndarray, "pick row"]:
        return np.asarray(self.sensitivity.any(axis=-1))

    def change(self, step: Values) -> Rows:
        delays = (self.paths @ np.float32(step)).reshape(len(self.misfit), -1)
        return np.einsum("prk,pk->pr", self.sensitivity, delays)

    def adjoint(self, rows: Rows) -> Values:
        return self.paths.T @ np.einsum("prk,pr->pk", self.sensitivity, np.float32(rows)).ravel()

    def weighted(self, weights: Rows) -> "Linear":
        weights = weights.astype(np.float32)
        return self._replace(misfit=self.misfit * weights, sensitivity=self.sensitivity * weights[..., None])


def _on_knots(grid: Spline, path: Float[np.ndarray, "... step axis"], delays: np.ndarray) -> sparse.csr_array:
    """Each step is shared between the corners of its cell. That is a little sharper than the spline, and cheaper."""
    shape = grid.coefficients.shape
    steps = path.shape[-2]
    places = [np.clip(p, 1, n - 2) for p, n in zip(grid.places(path.reshape(-1, len(shape))).T, shape, strict=True)]
    firsts = [place.astype(np.int32) for place in places]
    shares = [(1 - (place - np.floor(place)), place - np.floor(place)) for place in places]
    cell = np.asarray(np.ravel_multi_index(tuple(firsts), shape), np.int32)
    corners = list(product((0, 1), repeat=len(shape)))
    columns, values = (np.empty((len(cell), len(corners)), kind) for kind in (np.int32, np.float32))
    for number, corner in enumerate(corners):
        columns[:, number] = cell + np.ravel_multi_index(corner, shape)
        values[:, number] = delays.ravel()
        for share, side in zip(shares, corner, strict=True):
            values[:, number] *= share[side]
    starts = np.arange(0, values.size + 1, steps * len(corners), dtype=np.int32)
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(starts) - 1, grid.coefficients.size))
    identity = sparse.csr_array(sparse.eye_array(len(starts) - 1), dtype=np.float32)
    return identity @ matrix  # which sums repeats with no sorting


def traced(function: Callable[..., Outcome], model: Any, *arguments: Any) -> Outcome:
    """`function(model, ...)` on the host. A user's model may change unseen, so its program is not kept on disk."""
    compiled = partial(run, function) if isinstance(model, Spline) else eqx.filter_jit(function)
    return jax.tree.map(np.asarray, compiled(model, *arguments))


def in_batches(function: Callable[[np.ndarray, int], Outcome], count: int, most: float = np.inf) -> list[Outcome]:
    """`function(numbers, kept)`, in order. The last batch is filled up with repeats, which `kept` leaves out."""
    sizes = workers.current().sizes
    size = sizes.fitted(int(min(most, sizes.picks)), count)

    def of_batch(first: int) -> tuple[int, Outcome]:
        numbers = np.minimum(first + np.arange(size), count - 1)
        return first, function(numbers, min(count - first, size))

    found = dict(workers.each(of_batch, range(0, count, size)))
    return [found[first] for first in sorted(found)]
