"""The input as the stack sees it: filtered, gained, and with vertical statics shifted to the datum."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.io.samples import Traces
from jaxcrs.settings import Settings
from jaxcrs.signals.filters import agc, bandpass
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.first_arrivals import mute_ends
from jaxcrs.survey.heights import station_heights, uphole_times
from jaxcrs.survey.survey import Survey

Members = Int[np.ndarray, " trace"]


def elevation_delays(survey: Survey, settings: Settings, traces: Members) -> Float[np.ndarray, " trace"]:
    """The vertical times from the datum up to the source and the receiver, s."""
    down, up = station_heights(survey, traces) - (settings.datum or 0.0)
    return (down + settings.gamma * up) / (settings.replacement_velocity or settings.v0)


@dataclass(frozen=True, eq=False)
class ConditionedTraces:
    """With `zeros_count`, zeros are nudged so that they are not taken for mutes."""

    survey: Survey
    binning: Binning
    settings: Settings
    zeros_count: bool = False

    def delays(self, members: Members) -> Float[np.ndarray, " trace"]:
        """By how much each trace is moved to earlier time, s."""
        if self.settings.datum is None:
            return np.zeros(len(members))
        survey, traces = self.survey, self.binning.traces[members]
        # A hole counts at the velocity of the geometry. Its uphole time says by how much that is wrong.
        is_shifted = self.settings.topography == "vertical"
        velocity = (is_shifted and self.settings.replacement_velocity) or self.settings.v0
        uphole = np.nan_to_num(survey.source_depth[traces] / velocity - uphole_times(survey, traces))
        return uphole + elevation_delays(survey, self.settings, traces) if is_shifted else uphole

    def distances(self, members: Members) -> Float[np.ndarray, " trace"]:
        """From source to receiver, as the mute takes them: along the slope, if its times count from the shot."""
        rise = np.subtract(*station_heights(self.survey, self.binning.traces[members]))
        return np.hypot(2 * np.linalg.norm(self.binning.h[members], axis=1), rise * (self.settings.mute_from == "shot"))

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

    def polarity(self, members: Members) -> Float[np.ndarray, " trace"]:
        return np.where(self.settings.flip_polarity & (self.binning.h[members, 0] < 0), -1, 1).astype(np.float32)

    def read(self, members: Members) -> Traces:
        settings, dt = self.settings, self.survey.dt
        data = self.survey.traces(self.binning.traces[members], -self.delays(members))
        if settings.flip_polarity:
            data *= self.polarity(members)[:, None]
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
