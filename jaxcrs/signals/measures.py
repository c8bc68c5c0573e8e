"""Small measurements that several detectors share."""

import numpy as np

from jaxcrs.signals.arrays import PerTrace, Traces


def window_sums(values: Traces, before: int, after: int) -> Traces:
    """Of each sample and so many on either side of it."""
    total = np.cumsum(np.pad(values, ((0, 0), (before + 1, after))), axis=1, dtype=float)
    return total[:, before + after + 1 :] - total[:, : values.shape[1]]


def peak_balanced(data: Traces) -> Traces:
    """Each trace over its largest amplitude."""
    return data / (np.abs(data).max(axis=-1, keepdims=True) + 1e-37)


def to_apex(values: Traces, columns: np.ndarray) -> PerTrace:
    """From one column of each row to the apex of a parabola through it and its neighbours; from -1 to 1."""
    before, peak, after = (values[np.arange(len(values)), columns + step] for step in (-1, 0, 1))
    return np.clip((after - before) / (np.abs(4 * peak - 2 * before - 2 * after) + 1e-30), -1, 1)


def median_line(x: PerTrace, y: PerTrace, least_apart: float = 0) -> tuple[float, float]:
    """Its slope and intercept. The median over all pairs of points ignores a few that went astray."""
    first, second = np.nonzero(x[:, None] < x - least_apart)
    slope = float(np.median((y[second] - y[first]) / (x[second] - x[first])))
    return slope, float(np.median(y - slope * x))


def nearest_among(known: np.ndarray, points: np.ndarray, count: int | list[int] = 1) -> tuple[np.ndarray, np.ndarray]:
    """The distance from each point to the nearest known ones, and which they are."""
    from scipy.spatial import KDTree  # slow to import, and a plain stack does without it

    return KDTree(known).query(points, count)  # pyright: ignore


def grid_slopes(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Of values on a grid of rows and columns, which are these steps apart: along each axis of the steps."""
    steps = [np.gradient(values, axis=k) if values.shape[k] > 1 else 0 * values for k in (0, 1)]
    return np.stack(steps, axis=-1) @ np.linalg.pinv(basis).T
