"""Output locations on a regular grid, and each live trace's place among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.signals.arrays import Indices, Points
from jaxcrs.units import METRES


@dataclass(frozen=True, eq=False)
class Locations:
    """Where a result's traces are. Arrays have shape (location,) in 2D and (inline, crossline) in 3D.

    Attributes:
        x, y: Map coordinates, m.
        cdp: CDP numbers.
        inline, crossline: Their numbers; zero in 2D.
    """

    x: Annotated[Float[np.ndarray, "..."], METRES]
    y: Annotated[Float[np.ndarray, "..."], METRES]
    cdp: Int[np.ndarray, "..."]
    inline: Int[np.ndarray, "..."]
    crossline: Int[np.ndarray, "..."]

    @property
    def shape(self) -> tuple[int, ...]:
        """(location,) or (inline, crossline)."""
        return self.x.shape

    @property
    def is_line(self) -> bool:
        """Whether they lie along a line, and not over an area."""
        return self.x.ndim == 1

    @property
    def _grid_shape(self) -> tuple[int, int]:
        """Rows and columns; a line is one row."""
        return (1, *self.shape)[-2:]  # pyright: ignore[reportReturnType]

    @property
    def points(self) -> Float[np.ndarray, "location 2"]:
        """Map coordinates as rows, m."""
        return np.stack([self.x.ravel(), self.y.ravel()], axis=1)

    def _at(self, flat: Int[np.ndarray, " location"]) -> Float[np.ndarray, "location 2"]:
        """Some of the `points`."""
        return np.stack([self.x.flat[flat], self.y.flat[flat]], axis=1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and a plain stack does without it

        return KDTree(self.points)

    def _nearest(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the nearest location, m, and its flat number."""
        return self._tree.query(points)

    @property
    def _distances(self) -> Float[np.ndarray, " location"]:
        """Along a line from its first location, m."""
        return np.r_[0, np.cumsum(np.hypot(*np.diff(self.points, axis=0).T))]

    def __getitem__(self, part: tuple[slice | np.ndarray, ...]) -> "Locations":
        return Locations(self.x[part], self.y[part], self.cdp[part], self.inline[part], self.crossline[part])


@dataclass(frozen=True, eq=False)
class Binning:
    """Positions have one axis in 2D, the line coordinate, and the two map axes in 3D; all in m.

    The bin with grid index i has its centre at origin + i @ basis.
    """

    traces: Indices
    position: Float[np.ndarray, "trace axis"]
    h: Float[np.ndarray, "trace axis"]
    origin: Float[np.ndarray, " axis"]
    basis: Float[np.ndarray, "axis axis"]
    locations: Locations
    explanation: str
    doubts: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.locations.shape

    @property
    def spacing(self) -> Float[np.ndarray, " axis"]:
        return np.linalg.norm(self.basis, axis=1)

    @property
    def bins(self) -> Int[np.ndarray, " trace"]:
        """Each trace's, by its flat number."""
        return self.bins_of(self.position)

    @property
    def half_offsets(self) -> Float[np.ndarray, " trace"]:
        """Unsigned, m."""
        return np.linalg.norm(self.h, axis=1)

    @property
    def fold(self) -> Int[np.ndarray, "..."]:
        return np.bincount(self.bins, minlength=self.locations.x.size).reshape(self.shape)

    def centres(self, bins: Int[np.ndarray, "..."]) -> Float[np.ndarray, "... axis"]:
        return self.origin + np.stack(np.unravel_index(bins, self.shape), axis=-1) @ self.basis

    @cached_property
    def directions(self) -> Float[np.ndarray, "bin axis 2"]:
        """The map vector of each axis of position, at each bin. A crooked line's turns along it."""
        points = self.locations.points
        if len(self.shape) == 2 or len(points) == 1:
            return np.broadcast_to(np.eye(2)[: len(self.shape)], (len(points), len(self.shape), 2))
        steps = np.gradient(points, axis=0)[:, None]
        return steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True), 1e-6 * self.spacing[0])

    def bins_of(self, position: Float[np.ndarray, "point axis"]) -> Int[np.ndarray, " point"]:
        index = np.floor((position - self.origin) @ np.linalg.inv(self.basis) + 0.5 + 1e-6).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(index.T), self.shape, mode="clip"))
