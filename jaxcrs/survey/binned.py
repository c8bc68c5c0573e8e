"""A survey in its bins, with its band: what a stack, a preparation and a prestack migration all start from."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.options.option import flag
from jaxcrs.signals.filters import unmuted
from jaxcrs.signals.spectrum import Band, band_of, without_tones
from jaxcrs.survey.conditioned import ConditionedTraces
from jaxcrs.survey.first_arrivals import GROUND_ROLL
from jaxcrs.survey.heights import WATER
from jaxcrs.survey.neighbourhood import TraceIndex
from jaxcrs.survey.symptoms.arrivals import direct_wave_doubts
from jaxcrs.survey.symptoms.gathers import flat_gathers
from jaxcrs.units import PEAK

SWELL = 9.0  # Hz, below which it may drown the signal
BRIEF = 50_000_000  # samples


def measured_band(traces: ConditionedTraces) -> tuple[Band, dict[float, float]]:
    """Ahead of the ground roll, or behind its front. And the share of the power in each tone, by cycles a sample."""
    survey = traces.survey
    v0 = traces.settings.v0
    data = traces.read(traces.sample)
    balanced, tones = without_tones(data)
    direct = traces.distances(traces.sample) / v0
    lowest = min(SWELL, 0.05 / survey.dt) * (WATER[0] <= v0 <= WATER[1])
    is_reached = direct <= max(survey.times[-1], np.percentile(direct, 10))  # the others hold little but noise
    is_ahead = survey.times < direct[:, None] / GROUND_ROLL
    is_live = unmuted(data)
    zones = [(is_live & zone)[is_reached] for zone in (is_ahead, ~is_ahead)]
    band = band_of(balanced[is_reached], survey.dt, zones, lowest)
    if survey._raw_period and not traces.settings.bandpass:  # preparing lengthens no wavelet, but may leave ground roll
        band = band._replace(period=min(band.period, survey._raw_period))
    return band, tones


def _within_offsets(traces: ConditionedTraces) -> Bool[np.ndarray, " trace"]:
    settings = traces.settings
    offsets = 2 * traces.binning.half_offsets
    wanted = offsets <= 1.02 * max(settings.profile("max_offset").values)
    if settings.half_offset is not None:
        apart = np.abs(traces.binning.h[:, 0] - settings.half_offset)
        wanted &= apart <= 1.02 * max(settings.profile("offset_aperture").values)
    if not wanted.any():
        widen = "--max-offset" if settings.half_offset is None else "--offset-aperture or --max-offset"
        raise JaxcrsError(
            f"No trace lies within the offset aperture; offsets run from {offsets.min():.0f} to {offsets.max():.0f} m.",
            f"Widen {widen}.",
        )
    return wanted


@dataclass(frozen=True, eq=False)
class BinnedSurvey(ConditionedTraces):
    """`index` holds the members within the limits of offset. `unit` is the amplitude that the method sees as 1."""

    index: TraceIndex
    band: Band
    unit: float

    @staticmethod
    def with_band(traces: ConditionedTraces, band: Band) -> "BinnedSurvey":
        index = TraceIndex.of(traces.binning, _within_offsets(traces), traces.settings.half_offset or 0.0)
        loudest = max(float(np.abs(traces.read(traces.sample)).max()), 1e-30)
        unit = float(2.0 ** np.ceil(np.log2(loudest)) / PEAK)  # a power of two scales without rounding
        own = {field.name: getattr(traces, field.name) for field in fields(traces)}
        return BinnedSurvey(**own, index=index, band=band, unit=unit)

    def doubts(self, is_radar: bool = False) -> list[str]:
        """The warnings that hold for any work on these traces."""
        survey = self.survey
        period = self.band.period
        found = list(self.binning.doubts)
        if self.has_offsets and not is_radar:
            recorded = self.as_recorded(self.sample), self.slant_distances(self.sample)
            found += direct_wave_doubts(*recorded, survey.times, period, self.settings.v0 / min(self.settings.gamma, 1))
        return found + (flat_gathers(survey, self.index, period) if self.has_offsets else [])

    @cached_property
    def written(self) -> tuple[slice, slice]:
        """The bins that the settings select, on the index's grid."""
        locations = self.binning.locations
        axes = {"cdps": locations.cdp}
        if not self.is_line:
            axes = {"inlines": locations.inline[:, 0], "crosslines": locations.crossline[0]}
        sides = [slice(0, 1)]
        for name, numbers in axes.items():
            first, last = getattr(self.settings, name) or (-np.inf, np.inf)
            chosen = np.flatnonzero((numbers >= first) & (numbers <= last))
            if not len(chosen):
                raise JaxcrsError(f"{flag(name)} selects nothing.", f"Choose from {numbers.min()} to {numbers.max()}.")
            sides.append(slice(int(chosen[0]), int(chosen[-1]) + 1))
        return sides[-2], sides[-1]

    @property
    def selected(self) -> tuple[slice, ...]:
        """The same, on the binning's own axes."""
        return self.written[-len(self.binning.shape) :]

    @cached_property
    def output_samples(self) -> slice:
        times = self.survey.times
        slack = 1e-6 * self.survey.dt
        first, last = self.settings.times or (-np.inf, np.inf)
        start, stop = np.searchsorted(times, [first - slack, last + slack]).tolist()
        if start >= stop:
            cause = f"--times lies outside the record, {times[0]:g} to {times[-1]:g} s."
            raise JaxcrsError(cause, "Give times within it, not in ms.")
        return slice(start, stop)

    @cached_property
    def usual_fold(self) -> float:
        """Of a bin that holds traces."""
        return float(np.median(self.index.fold[self.index.fold > 0]))

    @property
    def is_brief(self) -> bool:
        """Whether a whole stack takes less time than compiling it, so that padding costs less than new sizes."""
        return len(self.binning.h) * self.survey.samples < BRIEF

    @cached_property
    def half_offsets(self) -> Float[np.ndarray, " trace"]:
        """From the central ray's, of the traces that take part."""
        return np.linalg.norm(self.binning.h[self.index.members] - (self.settings.half_offset or 0.0), axis=1)

    @cached_property
    def longest_half_offset(self) -> float:
        return max(float(self.half_offsets.max()), 1e-3)

    @cached_property
    def longest_recorded(self) -> float:
        """The same, of all the traces."""
        return float(np.linalg.norm(self.binning.h - (self.settings.half_offset or 0.0), axis=1).max())

    def centre_near(self, point: Float[np.ndarray, " 2"]) -> Float[np.ndarray, " axis"]:
        """Of the bin at this place on the map, among the binning's positions."""
        nearest = np.argmin(np.linalg.norm(self.binning.locations.points - point, axis=1))
        return self.binning.centres(np.asarray(nearest))
