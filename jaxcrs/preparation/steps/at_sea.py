"""The steps for a towed streamer's records."""
# pyright: reportIncompatibleMethodOverride=false

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.multiples.subtraction import Subtraction
from jaxcrs.preparation import loud_noise
from jaxcrs.preparation.batch import Batch
from jaxcrs.preparation.marine_records import MarineRecords
from jaxcrs.preparation.measurements import RAMP, TopMute
from jaxcrs.preparation.records import scaled
from jaxcrs.preparation.step import Step, SurveyStep, TraceStep
from jaxcrs.preparation.steps.cleaning import FirstArrivals
from jaxcrs.preparation.steps.filters import Spreading
from jaxcrs.runtime.progress import Stage
from jaxcrs.stacking.passes.to_fields import searched_field
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.heights import WATER
from jaxcrs.survey.sea_floor import DIRECT
from jaxcrs.survey.survey import Survey

SWELL_EDGE = 0.6  # of the dominant frequency
FITTED = 0.3  # of the traces, by offset: beyond the critical angle, the wavelet is another
NO_FLOOR = (
    "No sea floor stands out on the nearest traces: it may be weak, or too shallow for their offset. The velocities "
    "may then follow multiples. Check --v0, or give the floor's two-way time with --sea-floor. On land, leave "
    "out --marine."
)
IN_3D = (
    "Multiples are not subtracted in 3D. The stack keeps them out of its velocities and weighs down the offsets "
    "that hold them, but some stay. To subtract them, prepare one cable of one sail line with --geometry 2d."
)


class SeaFloor(Step):
    """It changes no trace, but the later steps follow it."""

    name = "sea floor"

    def fit(self, records: MarineRecords) -> None:
        settings = records.binned.settings
        records.run["multiples"] = None
        if not WATER[0] <= settings.v0 <= WATER[1]:
            records.progress.warn(
                f"--v0 is {settings.v0:g} m/s, but the direct wave is muted at it. Give the water's, near 1500. "
                "On land, leave out --marine."
            )
        if records.sea_floor is not None:
            where = records.binned.binning.locations
            names = ("cdp", "x", "y") if where.is_line else ("cdp", "inline", "crossline", "x", "y")
            times = records.sea_floor.ravel().astype(float).round(4)
            records.sea_floor_table = {name: getattr(where, name).ravel() for name in names} | {"time_s": times}
        elif settings.sea_floor == "auto":
            records.progress.warn(NO_FLOOR)

    def describe(self, records: MarineRecords) -> str:
        if (floor := records.sea_floor) is not None:
            return f"at {floor.min():.3f} to {floor.max():.3f} s"
        return "none found" if records.binned.settings.sea_floor == "auto" else "off"


class MarineSpreading(Spreading):
    # A line source's, in water. Traces that fade more slowly have had their gain, and what is left is geology.
    least = 0.5


class DirectWave(FirstArrivals):
    """Over a floor that is seen, it takes out that wave alone: the prediction of multiples needs all the rest."""

    def fit(self, records: MarineRecords) -> None:
        if records.first_arrivals:
            super().fit(records)
        else:
            self.until(records, None)
        direct = records.batches.distances / records.binned.settings.v0
        ends = np.minimum(direct + DIRECT * records.period, records.floor_begins - self.ramp / 2)
        self.gap = None if records.sea_floor is None else np.stack([direct - records.period, ends])

    def arrays(self, members: Members) -> Any:
        return super().arrays(members), None if self.gap is None else self.gap[:, members, None]

    @staticmethod
    def apply(arrays: Any, batch: Batch) -> Batch:
        (opening, ramp), gap = arrays
        if gap is None:
            return TopMute.apply((opening, ramp), batch)
        times = batch.frames.sample_times
        return batch._replace(window=jnp.clip(jnp.maximum(gap[0] - times, times - gap[1]) / ramp, 0, 1))

    def describe(self, records: MarineRecords) -> str:
        if self.gap is not None:
            return "took out the direct wave"
        return super().describe(records) if records.first_arrivals else "no direct wave stands out"


class Swell(TraceStep):
    name = "denoise"

    def fit(self, records: MarineRecords) -> None:
        self.edge = min(loud_noise.HIGHEST_SWELL, SWELL_EDGE / records.period)

    def arrays(self, members: Members) -> float:
        return self.edge

    @staticmethod
    def apply(arrays: Float[Array, ""], batch: Batch) -> Batch:
        return batch._replace(
            weights=batch.weights * loud_noise.swell_weights(batch.frames, arrays, batch.transformed()[1])
        )

    def describe(self, records: MarineRecords) -> str:
        return f"weighted down swell below {self.edge:.0f} Hz"


class Multiples(SurveyStep):
    name = "multiples"
    primaries = None

    def fit(self, records: MarineRecords) -> None:
        if not records.binned.is_line:
            records.progress.warn(IN_3D)
            return
        survey = records.survey
        plan = records.plan(sea_floor=records.sea_floor_table or records.binned.settings.sea_floor)
        field = searched_field(
            plan, records.scratch.folder / "field", Stage(records.progress, 0.3, 0.65, name="Operators")
        )
        batches = replace(records.batches, binned=plan.binned)
        floor, early = (records.by_input(times)[plan.binning.traces] for times in (records.floor_under, records.early))
        where = plan, batches.frames, batches.order, batches.nearest(FITTED)
        subtraction = Subtraction(*where, field, records.scratch, floor.astype(float), early)
        self.primaries = records.on_disk("primaries left")
        taken = records.on_disk("multiples")
        for members, primaries in subtraction.primaries(Stage(records.progress, 0.65, 1)):
            traces = plan.binning.traces[members]
            self.primaries.write(traces, primaries)
            taken.write(traces, survey.traces(traces) - primaries)
        multiples = records.multiples = replace(survey, _traces=taken, fingerprint=survey.fingerprint[::-1])
        records.run["multiples"] = round(_share_of(multiples, records), 4)

    def apply(self, survey: Survey) -> Survey:
        return replace(survey, _traces=self.primaries) if self.primaries else survey

    def describe(self, records: MarineRecords) -> str:
        if not self.primaries:
            return "not subtracted in 3D"
        return f"took out {records.run['multiples']:.0%} of the near traces' power, from the first multiple on"


def _share_of(multiples: Survey, records: MarineRecords) -> float:
    """Of the near traces' power, from the first multiple on."""
    members = records.batches.sample
    is_late = multiples.times > (2 * records.floor_under - records.early)[members, None] - records.period
    traces = (survey.traces(records.binned.binning.traces[members]) for survey in (multiples, records.survey))
    part, total = (np.sum(np.square(values * is_late, dtype=float)) for values in traces)
    return float(part / (total + 1e-300))


class WideAngles(SurveyStep):
    """From 45 degrees on, a mute to the end of the floor's reflection: it is critical there, and head waves lead."""

    name = "mute"

    def fit(self, records: MarineRecords) -> None:
        self.times = records.batches.frames.sample_times
        self.ramp = RAMP * records.period
        is_wide = records.batches.distances > records.binned.settings.v0 * (records.floor_under - records.early)
        is_muted = is_wide & (records.sea_floor is not None)
        opening = np.where(is_muted, np.minimum(records.clear_from, self.times[-3]), -np.inf)
        self.opening = records.by_input(opening.astype(np.float32), -np.inf)

    def apply(self, survey: Survey) -> Survey:
        return scaled(survey, lambda traces: np.clip((self.times - self.opening[traces, None]) / self.ramp, 0, 1))

    def describe(self, records: MarineRecords) -> str:
        return "at wide angles the head waves and the sea floor's reflection" * (records.sea_floor is not None)
