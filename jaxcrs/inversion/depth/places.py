"""Where a result lies in the coordinates of a model: its locations, its ground and its sea floor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from jaxcrs.engine.programs import single
from jaxcrs.inversion.events import grid_basis, grid_shape
from jaxcrs.planning.earlier import StoredResult, elevations_under
from jaxcrs.rays.tracing import Surface

SAMPLES = {1: 33, 2: 9}  # of a surface about a pick, along each lateral axis

OnGrid = Float[np.ndarray, "row column"]
Laterals = Float[np.ndarray, "... lateral"]


@dataclass(frozen=True, eq=False)
class Places:
    """Of a result as it was stacked. With topography that has more locations than its `own`, which were written."""

    result: StoredResult
    own: Int[np.ndarray, " location"]

    @staticmethod
    def of(written: StoredResult) -> "Places":
        result = written._at_surface
        numbers = np.arange(result.locations.x.size).reshape(grid_shape(result))
        first = np.flatnonzero(result.locations.cdp.ravel() == written.locations.cdp.flat[0])[0]
        (row, column), (rows, columns) = divmod(first, numbers.shape[1]), grid_shape(written)
        return Places(result, numbers[row : row + rows, column : column + columns].ravel())

    @cached_property
    def lateral(self) -> Float[np.ndarray, "row column lateral"]:
        locations = self.result.locations
        if len(locations.shape) == 2:
            return locations.points.reshape(*locations.shape, 2)
        along = locations._distances
        return (along - along[self.own[0]] + locations.x[self.own[0]])[None, :, None]

    def depths_of(self, name: str) -> OnGrid:
        """Of the "ground" or the "floating_datum", below the datum, m."""
        elevations = elevations_under(self.result, name)
        return np.zeros(grid_shape(self.result)) if elevations is None else self.result.settings["datum"] - elevations

    def slopes(self, values: OnGrid) -> Float[np.ndarray, "row column lateral"]:
        steps = [np.gradient(values, axis=k) if values.shape[k] > 1 else 0 * values for k in (0, 1)]
        return np.stack(steps, axis=-1) @ np.linalg.pinv(grid_basis(self.result)).T

    def sampled(self, values: OnGrid, points: Laterals) -> Float[np.ndarray, "..."]:
        """Beyond the locations, the edge holds."""
        if points.shape[-1] == 1:
            return np.interp(points[..., 0], self.lateral[0, :, 0], values[0])
        place = (points - self.lateral[0, 0]) @ np.linalg.pinv(grid_basis(self.result))
        return ndimage.map_coordinates(values, np.moveaxis(place, -1, 0), order=1, mode="nearest")

    @cached_property
    def floor_times(self) -> OnGrid | None:
        """Two-way, s; None with no sea floor."""
        scan = self.result._worked("scan")
        return None if scan is None or not scan["sea_floor"].any() else np.array(scan["sea_floor"][..., 0], float)

    @cached_property
    def floor(self) -> OnGrid | None:
        """Its depths, m: the lower envelope of the circles that its times describe, by their normal rays."""
        if self.floor_times is None:
            return None
        radii = ndimage.gaussian_filter(self.result.settings["v0"] * self.floor_times / 2, 2, mode="nearest")
        sines = np.moveaxis(self.slopes(ndimage.gaussian_filter(radii, 3, mode="nearest")), -1, 0)
        emerges = self.lateral
        for _ in range(20):
            lever = np.stack([self.sampled(radii * sine, emerges) for sine in sines], axis=-1)
            emerges = (emerges + self.lateral + lever) / 2
        radius, apart = self.sampled(radii, emerges), np.linalg.norm(emerges - self.lateral, axis=-1)
        return self.depths_of("floating_datum") + np.sqrt(np.maximum(radius**2 - apart**2, radius**2 / 4))

    def surface(self, depths: OnGrid, position: Float[np.ndarray, "pick axis"], reach: np.ndarray) -> Surface:
        """About each of these positions."""
        axes = position.shape[1] - 1
        steps = np.stack(np.meshgrid(*[np.linspace(-1, 1, SAMPLES[axes])] * axes, indexing="ij"), axis=-1)
        each = (slice(None), *[None] * axes)
        found = self.sampled(depths, position[:, :-1][each] + reach[each][..., None] * steps)
        return Surface(*single((found - position[:, -1][each], reach)))
