"""Velocities at some places and times, linear interpolation between them, and what a datum does to them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

Knots = tuple[Float[np.ndarray, " row"], Float[np.ndarray, " column"], Float[np.ndarray, " time"]]
USUAL_STRETCH = 1.35  # the errors on either side of it then balance, up to the usual mute at 1.5


def _hats(knots: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two knots about each point, and their weights in linear interpolation."""
    position = np.interp(at, knots, np.arange(len(knots)))
    before = position.astype(int)
    return np.c_[before, np.minimum(before + 1, len(knots) - 1)], np.c_[1 + before - position, position - before]


def sampling(knots: tuple[np.ndarray, ...], points: tuple[np.ndarray, ...]) -> sparse.csr_array:
    """The matrix that interpolates a grid, linearly along each axis."""
    count = len(points[0])
    index = np.zeros((count, 1), int)
    weight = np.ones((count, 1))
    for along, at in zip(knots, points, strict=True):
        pair, shares = _hats(along, at)
        index = (index[:, :, None] * len(along) + pair[:, None]).reshape(count, -1)
        weight = (weight[:, :, None] * shares[:, None]).reshape(count, -1)
    rows = np.repeat(np.arange(count), index.shape[1])
    return sparse.csr_array((weight.ravel(), (rows, index.ravel())), (count, np.prod([len(k) for k in knots])))


class VelocityGrid(NamedTuple):
    """Velocities in m/s, at some rows and columns of a result's locations and at some times.

    `shifted_to` is the datum, "flat" or "floating", of the traces that they flatten, if vertical statics took them
    there. Otherwise they are those that stations on the result's datum would measure.
    """

    knots: Knots
    values: Float[np.ndarray, "row column time"]
    shifted_to: str | None = None

    def at(self, places: Float[np.ndarray, "place 2"], times: np.ndarray) -> Float[np.ndarray, "place time"]:
        across = sampling(self.knots[:2], tuple(places.T)) @ self.values.reshape(-1, len(self.knots[2]))
        return across @ sampling(self.knots[2:], (times,)).T


class Lifts(NamedTuple):
    """The two-way `time` from the flat datum down to the floating one, s; negative where that is the higher.

    `velocity` is the stacking velocity of the layer between them, m/s; `period` is the dominant one, s.
    """

    time: Float[np.ndarray, "row column"]
    velocity: float
    period: float

    def at(self, places: Float[np.ndarray, "place 2"]) -> Float[np.ndarray, "place 1"]:
        knots = tuple(np.arange(count) for count in self.time.shape)
        return sampling(knots, tuple(places.T)) @ self.time.reshape(-1, 1)

    def slowing(self, lift: np.ndarray, below: np.ndarray) -> np.ndarray:
        """The factor on the velocity of an event, `below` s under the floating datum, once statics have lifted it.

        Statics leave its moveout as it was, so at its new time it needs another hyperbola. This one meets it at zero
        offset and at the usual stretch. Near either datum, where a mute leaves nothing, the factor stays as it is.
        """
        below = np.maximum(below, np.maximum(np.maximum(lift / 4, -4 * lift / 3), 2 * self.period))
        return np.sqrt(below / (below + 2 * lift / (USUAL_STRETCH + 1)))

    def measured_on_datum(self, grid: VelocityGrid) -> VelocityGrid:
        """From those that flatten traces which were shifted there. Dix's formula adds the layer between the datums."""
        rows, columns, times = grid.knots
        lift = self.at(mesh(rows, columns)).reshape(len(rows), len(columns), 1)
        floating = (grid.values / self.slowing(lift, times - lift)) ** 2
        share = lift / np.maximum(np.maximum(times, np.abs(lift)), 1e-6 * self.period)
        return VelocityGrid(
            grid.knots, np.sqrt(np.maximum(floating + share * (self.velocity**2 - floating), floating / 4))
        )


def mesh(rows: np.ndarray, columns: np.ndarray) -> Float[np.ndarray, "place 2"]:
    return np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
