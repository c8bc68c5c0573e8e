"""The course of a 2D line, straight or crooked, and whether a survey is a line at all."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "point 2"]


def principal_axes(points: Points) -> Float[np.ndarray, "2 2"]:
    """Rows: along the points, and across. Along grows with x, or with y if it is nearer north-south."""
    centred = points - points.mean(axis=0)
    along = np.linalg.eigh(centred.T @ centred)[1][:, 1]
    along = along * np.sign(along[0] if abs(along[0]) >= abs(along[1]) - 1e-9 else along[1])
    return np.array([along, [-along[1], along[0]]])


def has_one_offset(h: np.ndarray) -> bool:
    sizes = np.linalg.norm(h.reshape(len(h), -1), axis=1)
    return bool(np.ptp(sizes) <= 0.05 * sizes.max())


def _width(points: Points) -> float:
    """The typical width of the band that the points form, however it winds."""
    x, y = np.round(points[:: max(len(points) // 20000, 1)], 1).T
    unique = np.unique(x + 1j * y).view(float).reshape(-1, 2)  # sorting rows is ten times slower
    along, across = principal_axes(unique) @ (unique - unique.mean(axis=0)).T
    edges = np.linspace(along.min(), along.max() + 1e-6, int(np.clip(len(unique) // 16, 1, 12)) + 1)
    widths = [0.0]
    for inside in (np.digitize(along, edges) == k for k in range(1, len(edges))):
        if inside.sum() > 2:
            x, y = along[inside] - along[inside].mean(), across[inside] - across[inside].mean()
            widths.append(float(np.ptp(np.percentile(y - x * (x @ y) / (x @ x + 1e-9), [5, 95]))))
    return float(np.median(widths[1:] or widths))


def is_areal(source: Points, receiver: Points, longest_offset: float | None = None) -> bool:
    """A crooked line scatters its midpoints, but only a 3D survey also spreads its stations widely."""
    midpoints = (source + receiver) / 2
    length = float(np.ptp(midpoints @ principal_axes(midpoints)[0]))
    # A gather or two is no longer than it is wide, so the reach of its stations stands in for its length.
    reach = float(np.percentile(np.hypot(*(receiver - source).T), 98))
    if length < reach and _width(np.concatenate([source, receiver])) < 0.1 * reach:
        return False
    longest_offset = longest_offset or reach
    width = min(_width(midpoints), max(_width(source), _width(receiver)))
    return width > max(min(0.1 * length, 0.15 * longest_offset), 1e-2)


@dataclass(frozen=True)
class Course:
    """A smooth curve, tabulated in the line's own axes; `distance` along it is the line coordinate."""

    axes: Float[np.ndarray, "2 2"]
    along: Float[np.ndarray, " knot"]
    across: Float[np.ndarray, " knot"]
    distance: Float[np.ndarray, " knot"]

    @staticmethod
    def through(source: Points, receiver: Points) -> "Course":
        axes = principal_axes(np.concatenate([source, receiver]))
        along, across = axes @ ((source + receiver) / 2).T
        knots = np.linspace(along.min(), along.max() + 1e-6, 400)
        curve = np.full(len(knots), across.mean())
        if across.std() > max(2e-3 * np.ptp(along), 1.0) and len(np.unique(np.round(along))) > 40:
            bent = np.polynomial.Chebyshev.fit(along, across, 9)
            if np.std(across - bent(along)) < 0.7 * across.std():
                curve = bent(knots)
        # Straight ends carry the curve beyond the midpoints, where conversion points may lie.
        reach = float(np.abs(receiver - source).max()) + np.ptp(along) + 1e4
        knots, curve = np.r_[knots[0] - reach, knots, knots[-1] + reach], np.r_[curve[0], curve, curve[-1]]
        distance = knots[0] + np.r_[0, np.cumsum(np.hypot(np.diff(knots), np.diff(curve)))]
        return Course(axes, knots, curve, distance)

    def coordinate(self, points: Points) -> Float[np.ndarray, " point"]:
        """The line coordinate of the nearest point of the curve, m."""
        along, across = self.axes @ points.T
        slope = np.interp(along, self.along, np.gradient(self.across, self.along))
        foot = along + slope * (across - np.interp(along, self.along, self.across)) / (1 + slope**2)
        return np.interp(foot, self.along, self.distance)

    def on_map(self, coordinate: Float[np.ndarray, " point"]) -> Points:
        return (
            np.stack([np.interp(coordinate, self.distance, part) for part in (self.along, self.across)], 1) @ self.axes
        )
