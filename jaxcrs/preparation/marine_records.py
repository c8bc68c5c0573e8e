"""A towed streamer's records, whose first arrivals follow from the sea floor."""

from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxcrs.preparation.mutes import Mute
from jaxcrs.preparation.records import Records
from jaxcrs.signals.arrays import Numbers, PerTrace
from jaxcrs.stacking.priors.sea_floor import sea_floor_under
from jaxcrs.stacking.radar import Scale
from jaxcrs.survey.heights import submergence
from jaxcrs.survey.sea_floor import find_sea_floor

NEAR = 0.2  # of the traces: in these, no reflection is yet critical
UNSEEN_FLOOR = 4.0  # periods


class MarineRecords(Records):
    """They have no stations: a streamer's move with every shot."""

    @property
    def shots(self) -> Numbers | None:
        survey = self.binned.survey
        sources = survey.source[self.binned.binning.traces]
        return np.unique(sources, axis=0, return_inverse=True)[1].ravel() if survey.has_coordinates else None

    @cached_property
    def _depths(self) -> Float[np.ndarray, "2 trace"]:
        return submergence(self.binned.survey, self.binned.binning.traces)

    @cached_property
    def early(self) -> PerTrace:
        """By how much the stations' depths hasten a reflection at zero offset, s."""
        return self._depths.sum(axis=0) / self.binned.settings.v0

    @cached_property
    def sea_floor(self) -> Float[np.ndarray, "row column"] | None:
        """Its two-way time from the surface at each bin, s."""
        binned = self.binned
        if binned.settings.sea_floor != "auto":
            return sea_floor_under(binned, Scale())
        return find_sea_floor(
            binned.index, self.batches.read, self._depths, binned.survey.times, self.period, binned.settings.v0
        )

    @cached_property
    def floor_under(self) -> PerTrace:
        """That time at each trace, s. One that is not seen is as a rule too shallow to part from the direct wave."""
        if self.sea_floor is None:
            return self.early + UNSEEN_FLOOR * self.period
        binning = self.binned.binning
        return self.sea_floor.ravel()[binning.bins]

    def floor_arrivals(self, order: int) -> PerTrace:
        """When each trace records the wave that has been down to the floor so many times, s."""
        offsets = 2 * self.binned.binning.half_offsets
        return np.hypot(order * self.floor_under - self.early, offsets / self.binned.settings.v0)

    @cached_property
    def floor_begins(self) -> PerTrace:
        """When its reflection sets in on each trace, s."""
        return self.floor_arrivals(1) - 1.25 * self.period

    @cached_property
    def first_arrivals(self) -> Mute | None:
        """Where the sea floor is not seen, they are muted as on land."""
        return super().first_arrivals if self.sea_floor is None else None

    @cached_property
    def clear_from(self) -> PerTrace:
        return super().clear_from if self.sea_floor is None else self.floor_begins + 3 * self.period
