"""The smooth surface, near the ground, on which a stack with topography is searched and summed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.coherence.supergathers import Pair, Relief
from jaxcrs.survey.heights import station_heights
from jaxcrs.survey.neighbourhood import TraceIndex
from jaxcrs.survey.survey import Survey

OnGrid = Float[np.ndarray, "row column"]


def _blurred(values: OnGrid, widths: Float[np.ndarray, " 2"], powers: Pair = (0, 0)) -> OnGrid:
    """Summed under a bell of these standard deviations in bins, times these powers of the step in its units."""
    for axis, (width, power) in enumerate(zip(widths, powers, strict=True)):
        half = min(int(4 * width), values.shape[axis] - 1)
        steps = np.arange(half, -half - 1, -1) / max(width, 1e-9)
        values = np.apply_along_axis(np.convolve, axis, values, steps**power * np.exp(-(steps**2) / 2))
        values = values.take(np.arange(half, values.shape[axis] - half), axis)
    return values


def smoothed(total: OnGrid, weight: OnGrid, widths: Float[np.ndarray, " 2"]) -> OnGrid:
    """By a plane that is fitted about each bin, so that a slope is kept up to the survey's edges."""
    terms, mean = np.array([(0, 0), (1, 0), (0, 1)]), total.sum() / weight.sum()
    normal = np.array([[_blurred(weight, widths, tuple(a + b)) for a in terms] for b in terms]).transpose(2, 3, 0, 1)
    pull = np.array([_blurred(total - mean * weight, widths, tuple(a)) for a in terms]).transpose(1, 2, 0)
    damping = (1e-3 * normal[..., :1, :1] * np.diag([0, 1, 1])) + 1e-9 * normal.max() * np.eye(3)
    return mean + np.linalg.solve(normal + damping, pull[..., None])[..., 0, 0]


@dataclass(frozen=True, eq=False)
class FloatingDatum:
    """Its `elevation` at each bin, and that of the `ground` itself, m. `basis` is the step between bins."""

    elevation: OnGrid
    ground: OnGrid
    basis: Float[np.ndarray, "2 axis"]

    @staticmethod
    def under(survey: Survey, index: TraceIndex, basis: np.ndarray, width: float) -> "FloatingDatum":
        """The stations' elevations, smoothed over `width` m. Short offsets tell most of the ground at their bin."""
        binning, sizes = index.binning, np.linalg.norm(basis, axis=1)
        bins, reach = binning.bins_of(binning.position), np.linalg.norm(binning.h, axis=1)

        def surface(heights: Float[np.ndarray, " trace"], width: float) -> OnGrid:
            weight = 1 / (1 + (reach / width) ** 4)
            sums, weights = (
                np.bincount(bins, x, index.fold.size).reshape(index.shape) for x in (weight * heights, weight)
            )
            return smoothed(sums, weights, np.divide(width, sizes, out=np.zeros(2), where=sizes > 0))

        on_top = (survey.source_elevation + survey.receiver_elevation)[binning.traces] / 2
        elevation = surface(station_heights(survey, binning.traces).mean(axis=0), max(width, sizes.max()))
        return FloatingDatum(elevation, surface(on_top, 1.5 * sizes.max()), basis)

    def _gradient(self, values: np.ndarray) -> Float[np.ndarray, "row column ... axis"]:
        steps = [np.gradient(values, axis=k) if values.shape[k] > 1 else 0 * values for k in (0, 1)]
        return np.stack(steps, axis=-1) @ np.linalg.pinv(self.basis).T

    @cached_property
    def tilt(self) -> Float[np.ndarray, "row column axis"]:
        return self._gradient(self.elevation)

    @cached_property
    def bend(self) -> Float[np.ndarray, "row column axis axis"]:
        return self._gradient(self.tilt)

    def relief(self, bins: Int[np.ndarray, " trace"], dx: Float[np.ndarray, "trace axis"], heights: Any) -> Relief:
        """Of sources and receivers at these `heights`, whose midpoints lie `dx` from the centres of these bins."""
        tilt = self.tilt.reshape(-1, dx.shape[1])[bins]
        source, receiver = (heights - self.elevation.ravel()[bins] - (tilt * dx).sum(axis=1)).astype(np.float32)
        return Relief(source, receiver, tuple(tilt.T.astype(np.float32)))  # pyright: ignore
