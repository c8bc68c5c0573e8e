"""The datum of a stack with topography: the floating one that it is searched on, and the way to the flat one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.ladder import fft_length, rung
from jaxcrs.operators.topography import STEEPEST_SINE
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.stacking.datum.floating_datum import FloatingDatum
from jaxcrs.stacking.datum.operators import Lift
from jaxcrs.stacking.datum.waves import Ladder, Rays
from jaxcrs.survey.binned import BinnedSurvey

RUNG = 1 / 8  # wavelengths; halfway between two, a wave at 45 degrees loses 3% of its amplitude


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
