"""The datum of a stack with topography: the floating one that it is searched on, and the way to the flat one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair, Relief
from jaxcrs.ladder import fft_length, rung
from jaxcrs.operators.topography import STEEPEST_SINE
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.signals.measures import grid_slopes
from jaxcrs.stacking.datum.operators import Lift
from jaxcrs.stacking.datum.waves import Ladder, Rays
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.heights import station_heights
from jaxcrs.survey.neighbourhood import TraceIndex
from jaxcrs.survey.survey import Survey

OnGrid = Float[np.ndarray, "row column"]

RUNG = 1 / 8  # wavelengths; halfway between two, a wave at 45 degrees loses 3% of its amplitude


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
    terms = np.array([(0, 0), (1, 0), (0, 1)])
    mean = total.sum() / weight.sum()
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
        binning = index.binning
        sizes = np.linalg.norm(basis, axis=1)
        bins = binning.bins
        reach = binning.half_offsets

        def surface(heights: Float[np.ndarray, " trace"], width: float) -> OnGrid:
            weight = 1 / (1 + (reach / width) ** 4)
            sums, weights = (
                np.bincount(bins, x, index.fold.size).reshape(index.shape) for x in (weight * heights, weight)
            )
            return smoothed(sums, weights, np.divide(width, sizes, out=np.zeros(2), where=sizes > 0))

        on_top = (survey.source_elevation + survey.receiver_elevation)[binning.traces] / 2
        elevation = surface(station_heights(survey, binning.traces).mean(axis=0), max(width, sizes.max()))
        return FloatingDatum(elevation, surface(on_top, 1.5 * sizes.max()), basis)

    @cached_property
    def tilt(self) -> Float[np.ndarray, "row column axis"]:
        return grid_slopes(self.elevation, self.basis)

    @cached_property
    def bend(self) -> Float[np.ndarray, "row column axis axis"]:
        return grid_slopes(self.tilt, self.basis)

    def relief(self, bins: Int[np.ndarray, " trace"], dx: Float[np.ndarray, "trace axis"], heights: Any) -> Relief:
        """Of sources and receivers at these `heights`, whose midpoints lie `dx` from the centres of these bins."""
        tilt = self.tilt.reshape(-1, dx.shape[1])[bins]
        source, receiver = (heights - self.elevation.ravel()[bins] - (tilt * dx).sum(axis=1)).astype(np.float32)
        return Relief(source, receiver, tuple(tilt.T.astype(np.float32)))  # pyright: ignore


@dataclass(frozen=True, eq=False)
class Datum:
    """The floating datum, and the flat one at `elevation`, m.

    `velocity` is the replacement velocity, m/s; `period` is the dominant one, s.
    """

    floating: FloatingDatum
    elevation: float
    velocity: float
    period: float
    max_angle: float

    @staticmethod
    def of(binned: BinnedSurvey, floating: FloatingDatum) -> "Datum":
        settings = binned.settings
        velocity = mean_velocity(settings.replacement_velocity, settings.gamma)
        return Datum(floating, settings.datum, velocity, binned.band.period, settings.max_angle)

    @cached_property
    def lift(self) -> Lift:
        parts = self.elevation - self.floating.elevation, self.floating.tilt, self.floating.bend
        return Lift(*(values.astype(np.float32) for values in parts))  # pyright: ignore

    @property
    def _steepest(self) -> float:
        return min(self.max_angle, np.arcsin(STEEPEST_SINE))

    @cached_property
    def longest_delay(self) -> float:
        return float(2 * np.abs(self.lift.height).max() / (self.velocity * np.cos(self._steepest)))

    @cached_property
    def halo(self) -> Pair:
        """In bins: as far as the steepest ray goes, and two wavelengths more."""
        reach = np.abs(self.lift.height).max() * np.tan(self._steepest) + 2 * self.velocity * self.period
        sides = zip(np.linalg.norm(self.floating.basis, axis=1), self.lift.height.shape, strict=True)
        rows, columns = (min(rung(int(reach / size) + 2, 2), count) if size else 0 for size, count in sides)
        return rows, columns

    @cached_property
    def _rungs(self) -> int:
        """Rungs of `Ladder`; the spare ones cost nothing."""
        return rung(int(np.ptp(self.lift.height) / (RUNG * self.velocity * self.period)) + 3, 1)

    def of_waves(self, bins: tuple[np.ndarray, ...], axis: NodeAxis) -> tuple[Rays, Ladder]:
        """What `waves_on_datum` takes, for a section in these bins."""
        step = RUNG * self.velocity * self.period
        in_samples = 2 / (self.velocity * axis.dt)
        length = fft_length(axis.samples + rung(int((self.longest_delay + 2 * self.period) / axis.dt) + 1, 2))
        lengths = self.lift.height[bins], np.linalg.norm(self.floating.basis, axis=1), step
        ladder: Any = (*(np.float32(values * in_samples) for values in lengths), np.float32(np.sin(self._steepest)))
        return Rays(self.halo, self._rungs, length + length % 2), Ladder(*ladder)
