"""Reflection times by Fermat's principle, in media whose two-point times are known exactly."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "... 3"]
Pairs = Float[np.ndarray, "... 2"]


@dataclass(frozen=True)
class Medium:
    """Velocity v0 + gradient z + lateral_gradient x; `v0` is in m/s and the gradients in 1/s."""

    v0: float
    gradient: float = 0.0
    lateral_gradient: float = 0.0

    def velocity(self, x: np.ndarray | float, z: np.ndarray | float) -> np.ndarray:
        """The velocity in m/s at positions in m; the two broadcast."""
        return np.asarray(self.v0 + self.gradient * z + self.lateral_gradient * x)

    def time(self, a: Points, b: Points) -> Float[np.ndarray, "..."]:
        """The time in s along the circular ray between points (x, y, z), in m, of shape (..., 3)."""
        mean = np.sqrt(self.velocity(a[..., 0], a[..., 2]) * self.velocity(b[..., 0], b[..., 2]))
        straight = np.sqrt(sum((a[..., k] - b[..., k]) ** 2 for k in range(3))) / mean
        steepness = np.hypot(self.gradient, self.lateral_gradient)
        return 2 * np.arcsinh(steepness * straight / 2) / steepness if steepness else straight


@dataclass(frozen=True)
class Lens(Medium):
    """A medium with a Gaussian anomaly of slowness.

    Its delay is summed along the straight line between two points, so the times hold to first order in the contrast:
    to under a millisecond in the preset `lens-patch`.

    Attributes:
        centre: (x, y, z), m.
        widths: Its standard deviations along those axes, m.
        contrast: The slowness that it adds at its centre, as a share of the medium's there.
    """

    centre: tuple[float, float, float] = (0.0, 0.0, 500.0)
    widths: tuple[float, float, float] = (300.0, 300.0, 100.0)
    contrast: float = 0.1

    @property
    def _host(self) -> Medium:
        return Medium(self.v0, self.gradient, self.lateral_gradient)

    @property
    def _peak(self) -> float:
        return self.contrast / float(self._host.velocity(self.centre[0], self.centre[2]))

    def velocity(self, x: np.ndarray | float, z: np.ndarray | float, y: np.ndarray | float = 0.0) -> np.ndarray:
        """The velocity in m/s at positions in m; the three broadcast."""
        squared = sum(
            ((own - at) / width) ** 2 for own, at, width in zip((x, y, z), self.centre, self.widths, strict=True)
        )
        return 1 / (1 / self._host.velocity(x, z) + self._peak * np.exp(-squared / 2))

    def time(self, a: Points, b: Points) -> Float[np.ndarray, "..."]:
        """The time in s between points (x, y, z), in m, of shape (..., 3)."""
        from scipy.special import ndtr

        start = (a - self.centre) / self.widths
        way = (b - a) / self.widths
        length = np.sqrt(np.einsum("...i,...i", way, way)) + 1e-9
        along = np.einsum("...i,...i", start, way) / length
        aside = np.einsum("...i,...i", start, start) - along**2
        mean = np.sqrt(2 * np.pi) * np.exp(-aside / 2) * (ndtr(along + length) - ndtr(along)) / length
        return self._host.time(a, b) + self._peak * mean * np.sqrt(np.einsum("...i,...i", b - a, b - a))


@dataclass(frozen=True)
class Horizon:
    """A dipping plane with a Gaussian fold: a dome if `height` is positive, a syncline if negative.

    Attributes:
        depth: Of the plane at (x, y), m.
        x, y: The fold's centre, m.
        dip: Of the plane, rad; positive where it deepens with x.
        height, width: The fold's amplitude and standard deviation, m. Keep its radius of curvature,
            width^2 / height, above its depth: only the first arrival is computed.
        width_y: Its standard deviation along y, m; infinite for a 2D model.
    """

    depth: float
    x: float = 0.0
    y: float = 0.0
    dip: float = 0.0
    height: float = 0.0
    width: float = 1000.0
    width_y: float = np.inf

    def _point(self, u: Pairs) -> Points:
        x, y = u[..., 0] * 1e3, u[..., 1] * 1e3
        fold = self.height * np.exp(-((x / self.width) ** 2 + (y / self.width_y) ** 2) / 2)
        return np.stack([self.x + x, self.y + y, self.depth + np.tan(self.dip) * x - fold], axis=-1)

    def _guess(self, midpoint: Pairs) -> Pairs:
        return (midpoint - (self.x, self.y)) / 1e3


@dataclass(frozen=True)
class Ellipsoid:
    """The upper half of an ellipsoid; a 2D line over its centre sees an ellipse.

    Attributes:
        depth: Of its top, m.
        radii: Semi-axes along x, y and z, m; one number for a sphere.
        x, y: Its centre, m.
    """

    depth: float
    radii: float | tuple[float, float, float]
    x: float = 0.0
    y: float = 0.0

    def _point(self, u: Pairs) -> Points:
        radii = np.broadcast_to(self.radii, 3)
        direction = np.concatenate([u, -np.ones_like(u[..., :1])], axis=-1)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        return np.array([self.x, self.y, self.depth + radii[2]]) + radii * direction

    def _guess(self, midpoint: Pairs) -> Pairs:
        a, b, c = np.broadcast_to(self.radii, 3)
        return (midpoint - (self.x, self.y)) / (np.array([a, b]) + self.depth * c / np.array([a, b]))


@dataclass(frozen=True)
class Diffractor:
    """A point at this depth, x and y, in m."""

    depth: float
    x: float = 0.0
    y: float = 0.0


Reflector = Horizon | Ellipsoid | Diffractor


def in_space(stations: Float[np.ndarray, "station axis"]) -> Points:
    """With depth for z, from rows of x, y and perhaps elevation."""
    return np.pad(stations, ((0, 0), (0, 3 - stations.shape[1]))) * [1, 1, -1]


def reflection_time(reflector: Reflector, down: Medium, up: Medium, source: Pairs, receiver: Pairs) -> np.ndarray:
    """The least time from each source to its receiver by way of the reflector, s."""
    start, end = in_space(source), in_space(receiver)
    if isinstance(reflector, Diffractor):
        point = np.array([reflector.x, reflector.y, reflector.depth])
        return down.time(start, point) + up.time(point, end)

    def total(u: Pairs) -> np.ndarray:
        point = reflector._point(u)
        return down.time(start, point) + up.time(point, end)

    u = reflector._guess((source + receiver)[:, :2] / 2)
    time = total(u)
    reach = np.full(len(u), 0.3)
    in_plane = not (source[:, 1].any() or receiver[:, 1].any() or reflector.y)
    directions = np.eye(2)[: 1 if in_plane else 2]
    # Newton steps along each axis in turn, kept only where they shorten the time.
    for _ in range(200):
        before = time
        for direction in directions:
            behind = total(u - 1e-3 * direction)
            ahead = total(u + 1e-3 * direction)
            step = 0.5e-3 * (behind - ahead) / np.maximum(behind + ahead - 2 * time, 1e-12)
            trial = u + np.clip(step, -reach, reach)[:, None] * direction
            trial_time = total(trial)
            better = trial_time <= time + 1e-14
            u = np.where(better[:, None], trial, u)
            time = np.where(better, trial_time, time)
            reach = np.where(better, reach, reach / 2)
        if np.all((before - time < 1e-13) & ((before != time) | (np.abs(step) < 1e-5))):  # pyright: ignore
            break
    return time
