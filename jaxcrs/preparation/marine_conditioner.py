"""The conditioning of marine records: gain, hum, swell, and a mute of the direct wave."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.io.samples import Indices, Traces, TraceSource
from jaxcrs.preparation.batches import SAMPLED_GATHERS
from jaxcrs.preparation.conditioner import RAMP, Conditioner
from jaxcrs.preparation.conditioning import records, swell
from jaxcrs.preparation.conditioning.loud_noise import GATHER
from jaxcrs.preparation.mutes import Mute, find_mute
from jaxcrs.survey.binned import Members
from jaxcrs.survey.heights import submergence
from jaxcrs.survey.neighbourhood import spread_over
from jaxcrs.survey.sea_floor import DIRECT, find_sea_floor
from jaxcrs.survey.survey import Survey

NEAR = 0.2  # of the traces
UNSEEN_FLOOR = 4.0  # periods
LEAST_SPREADING = 0.5  # the power of time, for a line source in water
SWELL_EDGE = 0.6  # of the dominant frequency


@dataclass(frozen=True, eq=False)
class MarineConditioner(Conditioner):
    """It has no stations: a streamer's move with every shot."""

    @property
    def shots(self) -> Int[np.ndarray, " trace"] | None:
        survey, traces = self.plan.survey, self.plan.binning.traces
        return (
            np.unique(survey.source[traces], axis=0, return_inverse=True)[1].ravel() if survey.has_coordinates else None
        )

    @cached_property
    def sample(self) -> Members:
        """Near traces, in which no reflection is yet critical."""
        near = self.order[self.distances[self.order] <= np.quantile(self.distances, NEAR)]
        return spread_over(near, SAMPLED_GATHERS * GATHER)

    @cached_property
    def _depths(self) -> Float[np.ndarray, "2 trace"]:
        return submergence(self.plan.survey, self.plan.binning.traces)

    @cached_property
    def early(self) -> Float[np.ndarray, " trace"]:
        """By how much the stations' depths hasten a reflection at zero offset, s."""
        return self._depths.sum(axis=0) / self.plan.settings.v0

    @cached_property
    def sea_floor(self) -> Float[np.ndarray, "row column"] | None:
        """Its two-way time from the surface at each bin, s."""
        plan = self.plan
        if plan.settings.sea_floor != "auto" or plan.given_floor is not None:
            return plan.sea_floor
        return find_sea_floor(plan.index, self.read, self._depths, plan.survey.times, self.period, plan.settings.v0)

    @cached_property
    def floor_under(self) -> Float[np.ndarray, " trace"]:
        """That time at each trace, s. One that is not seen is as a rule too shallow to part from the direct wave."""
        binning, floor = self.plan.binning, self.sea_floor
        if floor is None:
            return self.early + UNSEEN_FLOOR * self.period
        return floor.ravel()[binning.bins_of(binning.position)]

    def floor_arrivals(self, order: int) -> Float[np.ndarray, " trace"]:
        """When each trace records the wave that has been down to the floor so many times, s."""
        offsets = 2 * np.linalg.norm(self.plan.binning.h, axis=1)
        return np.hypot(order * self.floor_under - self.early, offsets / self.plan.settings.v0)

    @cached_property
    def _floor_begins(self) -> Float[np.ndarray, " trace"] | None:
        """When its reflection sets in on each trace, s."""
        return None if self.sea_floor is None else self.floor_arrivals(1) - 1.25 * self.period

    @cached_property
    def first_arrivals(self) -> Mute | None:
        """Where the sea floor is not seen, they are muted as on land."""
        return find_mute(self, self.period) if self.sea_floor is None else None

    @cached_property
    def _clear_from(self) -> Float[np.ndarray, " trace"]:
        return super()._clear_from if self._floor_begins is None else self._floor_begins + 3 * self.period

    @cached_property
    def mutes(self) -> Float[np.ndarray, " trace"]:
        return super().mutes if self.first_arrivals else self._unmuted

    @cached_property
    def spreading(self) -> float:
        """Traces that fade more slowly than any wave have had their gain, and what is left is geology."""
        power = super().spreading
        return power if abs(power) >= LEAST_SPREADING else 0.0

    @cached_property
    def swell_edge(self) -> float:
        return min(swell.HIGHEST, SWELL_EDGE / self.period)

    @cached_property
    def recipe(self) -> records.Recipe:
        recipe = self._recipe_with(self.spreading)
        return recipe._replace(swell=np.float32(self.swell_edge)) if self.steps.denoise else recipe  # pyright: ignore

    def _around_direct_wave(self, members: Members) -> Traces | float:
        """A taper that takes out the direct wave alone: the prediction of multiples needs all the rest."""
        if self._floor_begins is None or not self.steps.mute:
            return 1.0
        times, direct = self.frames.sample_times, self.distances[members, None] / self.plan.settings.v0
        ramp = RAMP * self.period
        ends = np.minimum(direct + DIRECT * self.period, self._floor_begins[members, None] - ramp / 2)
        return np.clip(np.maximum(direct - self.period - times, times - ends) / ramp, 0, 1).astype(np.float32)

    def without_wide_angles(self, survey: Survey) -> Survey:
        """From 45 degrees on, muted to the end of the floor's reflection: it is critical there, and head waves lead."""
        if self._floor_begins is None or not self.steps.mute:
            return survey
        times, opening = self.frames.sample_times, np.full(len(survey), -np.inf, np.float32)
        is_wide = self.distances > self.plan.settings.v0 * (self.floor_under - self.early)
        opening[self.plan.binning.traces[is_wide]] = np.minimum(self._clear_from[is_wide], times[-3])
        return dataclasses.replace(survey, _traces=_Muted(survey._traces, times, opening, RAMP * self.period))

    def traces(self) -> Iterator[tuple[Members, Traces, Float[np.ndarray, " trace"]]]:
        for members, traces, lowered in super().traces():
            yield members, traces * self._around_direct_wave(members), lowered


@dataclass(frozen=True, eq=False)
class _Muted:
    traces: TraceSource
    times: Float[np.ndarray, " sample"]
    opening: Float[np.ndarray, " trace"]
    ramp: float

    def read(self, indices: Indices) -> Traces:
        return self.traces.read(indices) * np.clip((self.times - self.opening[indices, None]) / self.ramp, 0, 1)

    def name(self, index: int) -> str:
        return self.traces.name(index)
