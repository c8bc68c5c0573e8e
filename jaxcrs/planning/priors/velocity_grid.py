"""Velocities at some places and times, and linear interpolation between them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

Knots = tuple[Float[np.ndarray, " row"], Float[np.ndarray, " column"], Float[np.ndarray, " time"]]


def _hats(knots: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two knots about each point, and their weights in linear interpolation."""
    position = np.interp(at, knots, np.arange(len(knots)))
    before = position.astype(int)
    return np.c_[before, np.minimum(before + 1, len(knots) - 1)], np.c_[1 + before - position, position - before]


def sampling(knots: tuple[np.ndarray, ...], points: tuple[np.ndarray, ...]) -> sparse.csr_array:
    """The matrix that interpolates a grid, linearly along each axis."""
    count = len(points[0])
    index, weight = np.zeros((count, 1), int), np.ones((count, 1))
    for along, at in zip(knots, points, strict=True):
        pair, shares = _hats(along, at)
        index = (index[:, :, None] * len(along) + pair[:, None]).reshape(count, -1)
        weight = (weight[:, :, None] * shares[:, None]).reshape(count, -1)
    rows = np.repeat(np.arange(count), index.shape[1])
    return sparse.csr_array((weight.ravel(), (rows, index.ravel())), (count, np.prod([len(k) for k in knots])))


class VelocityGrid(NamedTuple):
    """Velocities in m/s, at some rows and columns of a result's locations and at some times."""

    knots: Knots
    values: Float[np.ndarray, "row column time"]

    def at(self, places: Float[np.ndarray, "place 2"], times: np.ndarray) -> Float[np.ndarray, "place time"]:
        across = sampling(self.knots[:2], tuple(places.T)) @ self.values.reshape(-1, len(self.knots[2]))
        return across @ sampling(self.knots[2:], (times,)).T
