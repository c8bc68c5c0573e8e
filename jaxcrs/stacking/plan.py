"""Everything that is decided before the work starts, and is the same for every block."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Relief
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity
from jaxcrs.runtime.tiles import Tile, grown, on_grid
from jaxcrs.settings import Settings
from jaxcrs.sizes import Sizes
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.datum.datum import Datum
from jaxcrs.stacking.kinds.kind import Kind
from jaxcrs.stacking.radar import Scale
from jaxcrs.stacking.result import Result
from jaxcrs.stacking.space import SearchSpace
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.heights import station_heights
from jaxcrs.survey.neighbourhood import TraceIndex
from jaxcrs.survey.survey import Survey

if TYPE_CHECKING:
    from jaxcrs.stacking.priors.velocity_grid import VelocityGrid


class Priors(NamedTuple):
    """What is known of the attributes before they are searched.

    Attributes:
        start: An earlier result, whose attributes take the place of the coarse search.
        fields: Each layer's on the whole grid, in place of any search.
        sea_floor: Its two-way time from the surface at each bin, s.
        guide: The user's velocities.
        floor_hash, guide_source: For the record: which table of the floor, and which velocities.
    """

    start: Result | None = None
    fields: tuple[Field, ...] = ()
    sea_floor: Float[np.ndarray, "row column"] | None = None
    guide: "VelocityGrid | None" = None
    floor_hash: str | None = None
    guide_source: dict | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """The parts of a stack. A step that needs only one of them takes that one.

    Attributes:
        datum: None unless the stations stand at their own heights.
        sizes: Of the work, on the device that it is for.
        scale: What all its times and lengths have been multiplied by.
    """

    binned: BinnedSurvey
    space: SearchSpace
    datum: Datum | None
    priors: Priors
    sizes: Sizes
    scale: Scale
    warnings: tuple[str, ...] = ()

    @property
    def settings(self) -> Settings:
        return self.binned.settings

    @property
    def survey(self) -> Survey:
        return self.binned.survey

    @property
    def binning(self) -> Binning:
        return self.binned.binning

    @property
    def index(self) -> TraceIndex:
        return self.binned.index

    @property
    def kind(self) -> Kind:
        return self.space.kind

    @property
    def axis(self) -> NodeAxis:
        return self.space.axis

    @property
    def stored(self) -> Result:
        """The earlier result that it starts from, or that it was read from."""
        assert self.priors.start is not None
        return self.priors.start

    @property
    def is_adaptive(self) -> bool:
        return self.settings.image == "adaptive"

    @cached_property
    def selection(self) -> Tile:
        """The bins to stack: those to write, and those from which rays reach them."""
        return on_grid(grown(self.binned.written, self.datum.halo if self.datum else (0, 0)), self.index.shape)

    def relief(self, members: Members) -> Relief | None:
        if self.datum is None:
            return None
        position = self.binning.position[members]
        bins = self.binning.bins_of(position)
        dx = (position - self.binning.centres(bins)) @ self.kind.frame().T
        return self.datum.floating.relief(bins, dx, station_heights(self.survey, self.binning.traces[members]))

    def relief_on_datum(self, bins: Int[np.ndarray, " trace"]) -> tuple[Relief | None, Float[np.ndarray, " trace"]]:
        """Of stations on the flat datum about these bins; and the delay that its replacement velocity adds, s."""
        if self.datum is None:
            return None, np.zeros(len(bins), np.float32)
        dx = np.zeros((len(bins), len(self.binning.shape)))
        relief = self.datum.floating.relief(bins, dx, np.full((2, len(bins)), self.datum.elevation))
        slowness = 2 / self.datum.velocity - 2 / mean_velocity(self.kind.v0, self.kind.gamma)
        return relief, np.float32(slowness) * np.asarray(relief.source)

    def stations_from(self, point: Float[np.ndarray, " 2"]) -> Float[np.ndarray, "2 trace axis"]:
        """Each trace's source and receiver, m: from the bin at this place on the map, and in depth below the datum."""
        h = self.binning.h
        midpoint = self.binning.position - asymmetry(self.kind.gamma) * h - self.binned.centre_near(point)
        depths = np.zeros((2, len(h)))
        if self.datum:
            depths = self.datum.elevation - station_heights(self.survey, self.binning.traces)
        return np.concatenate([np.stack([midpoint - h, midpoint + h]), depths[..., None]], axis=-1)
