"""The input as the stack sees it: filtered, gained, and with vertical statics shifted to the datum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.settings import Settings
from jaxcrs.signals.arrays import Traces
from jaxcrs.signals.filters import agc, bandpass, zeros_are_silence
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.first_arrivals import mute_ends
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from jaxcrs.survey.geometry.line import has_one_offset
from jaxcrs.survey.heights import station_heights, uphole_times
from jaxcrs.survey.neighbourhood import TraceIndex, spread_over
from jaxcrs.survey.survey import Survey

SAMPLED_TRACES = 600
SMALL_OFFSET = 0.2  # of the depth

Members = Int[np.ndarray, " trace"]


def binning_for(survey: Survey, settings: Settings) -> Binning:
    """Converted waves are binned at their gamma-CMPs."""
    sizes = settings.bin_size and tuple(np.ravel(settings.bin_size).tolist())
    asymmetry = (settings.gamma - 1) / (settings.gamma + 1)
    options = BinningOptions(sizes, settings.geometry, settings.bearing, asymmetry, settings.half_offset or 0.0)
    return bin_survey(survey, options)


def _is_zero_offset(survey: Survey, settings: Settings, binning: Binning) -> bool:
    """Or of one offset that is small beside the depth of the record, as between the antennas of a radar."""
    offset = 2 * binning.half_offsets.max()
    depth = settings.v0 * survey.times[-1] / 2
    return has_one_offset(binning.h) and offset <= SMALL_OFFSET * depth and not settings.half_offset


def elevation_delays(survey: Survey, settings: Settings, traces: Members) -> Float[np.ndarray, " trace"]:
    """The vertical times from the datum up to the source and the receiver, s."""
    down, up = station_heights(survey, traces) - (settings.datum or 0.0)
    return (down + settings.gamma * up) / (settings.replacement_velocity or settings.v0)


@dataclass(frozen=True, eq=False)
class ConditionedTraces:
    """The traces that have a bin. A member is one of them, as the binning numbers it.

    Attributes:
        polarity: -1 for each trace that is read reversed, and 1 for the others.
        sample: Members from all over the survey, on which it is measured.
        zeros_count: Whether zeros are nudged, so that they are not taken for mutes.
        found_bins: Whether the bins' size came from the data. Giving that same size may shift them slightly.
    """

    survey: Survey
    binning: Binning
    settings: Settings
    polarity: Float[np.ndarray, " trace"]
    sample: Members
    zeros_count: bool
    found_bins: bool

    @staticmethod
    def of(survey: Survey, settings: Settings) -> "ConditionedTraces":
        binning = binning_for(survey, settings)
        polarity = np.where(settings.flip_polarity & (binning.h[:, 0] < 0), np.float32(-1), np.float32(1))
        if _is_zero_offset(survey, settings, binning):
            binning = replace(binning, h=0 * binning.h)
            polarity = np.abs(polarity)
        elif settings.half_offset and settings.gamma == 1:
            # By reciprocity, either side of a split spread records the same offset.
            binning = replace(binning, h=np.abs(binning.h) * np.sign(settings.half_offset))
        sample = spread_over(TraceIndex.of(binning).members, SAMPLED_TRACES)
        zeros_count = zeros_are_silence(survey.traces(binning.traces[sample]))
        return ConditionedTraces(survey, binning, settings, polarity, sample, zeros_count, settings.bin_size is None)

    @property
    def is_line(self) -> bool:
        return self.binning.locations.is_line

    @cached_property
    def has_offsets(self) -> bool:
        return bool(self.binning.h.any())

    def as_recorded(self, members: Members) -> Traces:
        """`read`, with no shift to a datum."""
        return replace(self, settings=self.settings._replace(datum=None)).read(members)

    def delays(self, members: Members) -> Float[np.ndarray, " trace"]:
        """By how much each trace is moved to earlier time, s."""
        if self.settings.datum is None:
            return np.zeros(len(members))
        survey = self.survey
        traces = self.binning.traces[members]
        # A hole counts at the velocity of the geometry. Its uphole time says by how much that is wrong.
        is_shifted = self.settings.topography == "vertical"
        velocity = (is_shifted and self.settings.replacement_velocity) or self.settings.v0
        uphole = np.nan_to_num(survey.source_depth[traces] / velocity - uphole_times(survey, traces))
        return uphole + elevation_delays(survey, self.settings, traces) if is_shifted else uphole

    def slant_distances(self, members: Members | slice) -> Float[np.ndarray, " trace"]:
        """From source to receiver, along the slope."""
        rise = np.subtract(*station_heights(self.survey, self.binning.traces[members]))
        return np.hypot(2 * np.linalg.norm(self.binning.h[members], axis=1), rise)

    def distances(self, members: Members) -> Float[np.ndarray, " trace"]:
        """As the mute takes them: along the slope, if its times count from the shot."""
        if self.settings.mute_from == "shot":
            return self.slant_distances(members)
        return 2 * np.linalg.norm(self.binning.h[members], axis=1)

    def mute_ends(self, members: Members) -> Float[np.ndarray, " trace"] | None:
        """On the traces as they are read, s."""
        ends = None if self.settings.mute == "none" else mute_ends(self.settings.mute, self.distances(members))
        if ends is not None and self.settings.mute_from == "datum":
            ends = ends + elevation_delays(self.survey, self.settings, self.binning.traces[members])
        return None if ends is None else ends - self.delays(members)

    def muted_whole(self) -> float:
        """The share of the traces of which the mute leaves nothing. At zero offset it may be 0, in any unit."""
        members = np.flatnonzero(self.binning.h.any(axis=1) | ~self.binning.h.any())
        ends = self.mute_ends(members)
        return 0.0 if ends is None else float(np.mean(ends >= self.survey.times[-1]))

    def read(self, members: Members) -> Traces:
        settings = self.settings
        dt = self.survey.dt
        data = self.survey.traces(self.binning.traces[members], -self.delays(members))
        if settings.flip_polarity:
            data *= self.polarity[members, None]
        # A few traces at a time, since filters make wide copies in double precision.
        for first in range(0, len(data) if settings.bandpass or settings.agc else 0, 256):
            part = data[first : first + 256]
            if settings.bandpass:
                part[:] = bandpass(part, dt, *settings.bandpass)
            if settings.agc:
                part[:] = agc(part, dt, settings.agc)
        if self.zeros_count and data.size:
            data = np.where(data == 0, np.float32(1e-14) * np.abs(data).max(axis=1, keepdims=True), data)
        return data
