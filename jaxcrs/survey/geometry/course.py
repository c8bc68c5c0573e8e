"""The course of a 2D line: straight, or a curve that keeps to the middle of its midpoints."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import PerTrace, Points
from jaxcrs.signals.measures import nearest_among
from jaxcrs.survey.geometry.line import gather_width, path_through, principal_axes

STIFFNESS = 1.0  # times the midpoints' scatter about the curve; round a tighter bend, its bins would cross
FINEST = 0.02  # of a gather's width, between knots: a spread evens out what is shorter
TENSION = 0.01  # of one point's pull
MOST_KNOTS = 10_000
MOST_POINTS = 200_000


def _spline(points: Points, x: PerTrace, h: Points) -> Points:
    """At even steps of `x`. It is the stiffer the wider the band of points is, and straight across a hole."""
    from scipy import sparse  # slow to import, and straight lines do without
    from scipy.ndimage import gaussian_filter1d
    from scipy.sparse.linalg import spsolve

    order = np.argsort(x, kind="stable")
    x = x[order] - x.min()
    origin = points[0]
    points = points[order] - points[0]
    finest = max(FINEST * gather_width(h), 2 * float(np.diff(x).clip(max=x[-1] / 50).mean()))
    count = int(np.clip(x[-1] / finest, 3, MOST_KNOTS))
    step = x[-1] / (count - 1)
    before = np.minimum((x / step).astype(int), count - 2)
    shares = np.r_[before + 1 - x / step, x / step - before]
    hats = sparse.csr_array((shares, (np.tile(np.arange(len(x)), 2), np.r_[before, before + 1])), (len(x), count))
    slope = sparse.csr_array(sparse.eye(count, k=1) - sparse.eye(count))[:-1]
    bend = slope[1:] - slope[:-1]
    folds = hats.T @ np.ones(len(x))

    def fitted(width: Float[np.ndarray, " knot"]) -> Points:
        stiffness = sparse.diags((gaussian_filter1d(folds, 1) * width**4)[1:-1])
        system = hats.T @ hats + bend.T @ stiffness @ bend + TENSION * slope.T @ slope
        return np.asarray(spsolve(sparse.csc_matrix(system), hats.T @ points))

    # The band is measured about a supple curve, so that a sharp bend does not pass for a wide one.
    squares = np.sum((points - hats @ fitted(np.ones(count))) ** 2, axis=1)
    variance = gaussian_filter1d(hats.T @ squares, 3) / (gaussian_filter1d(folds, 3) + 1e-9)
    return origin + fitted(np.maximum(STIFFNESS * np.sqrt(np.abs(variance)) / step, 1))


@dataclass(frozen=True, eq=False)
class Course:
    """Legs, each from a knot in a direction. `distances` are the knots' line coordinates, m. The end legs run on."""

    knots: Points
    directions: Points
    distances: Float[np.ndarray, " knot"]

    @staticmethod
    def _through(points: Points) -> "Course":
        steps = np.diff(points, axis=0)
        lengths = np.hypot(*steps.T)
        return Course(points, (steps / lengths[:, None])[[*range(len(steps)), -1]], np.r_[0, np.cumsum(lengths)])

    @staticmethod
    def straight(source: Points, receiver: Points) -> "Course":
        along, across = principal_axes(np.concatenate([source, receiver]))
        return Course(np.mean((source + receiver) / 2 @ across) * across[None], along[None], np.zeros(1))

    @staticmethod
    def curved(midpoints: Points, h: Points) -> "Course":
        """Through the mean midpoints of the traces whose stations are, on average, equally far along the road."""
        some = slice(None, None, len(h) // MOST_POINTS + 1)
        points, h = midpoints[some], h[some]
        sizes = np.hypot(*h.T)
        # The midpoints of short offsets keep to the road, even where sources and receivers do not share one.
        is_short = sizes <= max(np.sort(sizes)[min(max(len(h) // 16, 24), len(h) - 1)], 1.06 * sizes.min())
        near = points[is_short]
        if np.ptp(near, axis=0).max() <= np.ptp(points, axis=0).max() / 50:
            near = points
        road = Course._through(_spline(near, Course._through(path_through(near)).coordinate(near), 4 * h))
        return Course.in_order(points, (road.coordinate(points - h) + road.coordinate(points + h)) / 2, h)[0]

    @staticmethod
    def in_order(points: Points, along: PerTrace, h: Points) -> tuple["Course", PerTrace]:
        """Through points whose order is known, as `along` has it in m; with the line coordinate that each then has."""
        course = Course._through(_spline(points, along, h))
        x = np.interp(along, np.linspace(along.min(), along.max(), len(course.knots)), course.distances)
        return (course, x) if (oriented := course._oriented()) is course else (oriented, course.distances[-1] - x)

    def _oriented(self) -> "Course":
        """As a straight line between its ends would be."""
        ends = self.knots[[0, -1]]
        return self if principal_axes(ends)[0] @ (ends[1] - ends[0]) >= 0 else Course._through(self.knots[::-1])

    def _leg(self, coordinate: PerTrace) -> np.ndarray:
        return np.searchsorted(self.distances[1:], coordinate)

    def direction(self, coordinate: PerTrace) -> Points:
        return self.directions[self._leg(coordinate)]

    def on_map(self, coordinate: PerTrace) -> Points:
        leg = self._leg(coordinate)
        return self.knots[leg] + (coordinate - self.distances[leg])[:, None] * self.directions[leg]

    def coordinate(self, points: Points) -> PerTrace:
        """The line coordinate of the nearest point of the course, m."""
        if self.is_straight:
            return points @ self.directions[0]

        marks = np.linspace(0, self.distances[-1], 4 * len(self.knots) + 1000)
        return self.coordinate_from(marks[nearest_among(self.on_map(marks), points)[1]], points)

    def coordinate_from(self, near: PerTrace, points: Points) -> PerTrace:
        """Each point's line coordinate, by the tangent at a place near it."""
        return near + np.sum((points - self.on_map(near)) * self.direction(near), axis=1)

    @property
    def is_straight(self) -> bool:
        return len(self.knots) == 1

    @property
    def bearing(self) -> float:
        """From end to end, in degrees."""
        way = self.directions[0] if self.is_straight else self.knots[-1] - self.knots[0]
        return float(np.degrees(np.arctan2(*way)) % 360)
