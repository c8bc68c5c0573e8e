"""Everything that is decided before the work starts, and is the same for every block."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.measures import half_width
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Relief
from jaxcrs.ladder import halved
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity
from jaxcrs.settings import Settings
from jaxcrs.signals.spectrum import Band
from jaxcrs.sizes import CPU, Sizes
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.attributes.picks import Limits
from jaxcrs.stacking.datum.datuming import Datuming
from jaxcrs.stacking.datum.floating_datum import FloatingDatum
from jaxcrs.stacking.earlier import StoredResult
from jaxcrs.stacking.kinds.kind import Kind, Ranges
from jaxcrs.stacking.layers import Layer, layers_of
from jaxcrs.stacking.radar import Scale
from jaxcrs.survey.binned import ConditionedTraces
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.heights import WATER, station_heights, submergence, water_level
from jaxcrs.survey.neighbourhood import TraceIndex
from jaxcrs.survey.sea_floor import find_sea_floor
from jaxcrs.survey.survey import Survey

if TYPE_CHECKING:
    from jaxcrs.stacking.priors.velocity_grid import VelocityGrid

HOP_PERIODS = 0.7  # between nodes, so that a cell holds one wavelet
NOISE_ODDS = 7.0  # the log of how many independent operators a search tries on noise
UNLIMITED = 1e9
BRIEF = 50_000_000  # samples


@dataclass(frozen=True, eq=False)
class Plan:
    """A survey with its resolved settings.

    Attributes:
        unit: The amplitude that the method sees as 1.
        chosen: Which of the "midpoint" and "offset" apertures an adaptive image is free to choose.
        written: The bins to write, on the index's grid.
        scale: What all its times and lengths have been multiplied by.
        given: Each layer's field on the whole grid, in place of a search.
        found_bins: Whether the bins' size came from the data. Giving that same size may shift them slightly.
        floating: The floating datum, if the stations stand at their own heights.
        guide: The user's velocities; `guide_source` says in `run.json` which they were.
        given_floor: The sea floor's two-way time at each bin, s, in place of the settings'.
        sizes: Of the work, on the device that it is for.
        input_doubts: Those of the `warnings` that hold for any work on these traces.
    """

    settings: Settings
    traces: ConditionedTraces
    index: TraceIndex
    kind: Kind
    band: Band
    unit: float
    chosen: tuple[str, ...]
    written: tuple[slice, slice]
    start: StoredResult | None = None
    warnings: tuple[str, ...] = ()
    scale: Scale = field(default_factory=Scale)
    given: tuple[Field, ...] = ()
    found_bins: bool = False
    floating: FloatingDatum | None = None
    guide: "VelocityGrid | None" = None
    guide_source: dict[str, str | None] | None = None
    given_floor: Float[np.ndarray, "row column"] | None = None
    sizes: Sizes = CPU
    input_doubts: tuple[str, ...] = ()

    @property
    def survey(self) -> Survey:
        return self.traces.survey

    @property
    def binning(self) -> Binning:
        return self.index.binning

    @property
    def is_line(self) -> bool:
        return len(self.binning.shape) == 1

    @property
    def selected(self) -> tuple[slice, ...]:
        """The bins to write, on the binning's own axes."""
        return self.written[-len(self.binning.shape) :]

    @cached_property
    def datuming(self) -> Datuming | None:
        if self.floating is None:
            return None
        velocity = mean_velocity(self.settings.replacement_velocity, self.kind.gamma)
        return Datuming(self.floating, self.settings.datum or 0.0, velocity, self.band.period, self.settings.max_angle)

    @cached_property
    def selection(self) -> tuple[slice, slice]:
        """The bins to stack: those to write, and those from which rays reach them."""
        halo = self.datuming.halo if self.datuming else (0, 0)
        rows, columns = (
            slice(max(side.start - rim, 0), min(side.stop + rim, count))
            for side, rim, count in zip(self.written, halo, self.index.shape, strict=True)
        )
        return rows, columns

    def relief(self, members: Int[np.ndarray, " trace"]) -> Relief | None:
        if self.floating is None:
            return None
        position, heights = self.binning.position[members], station_heights(self.survey, self.binning.traces[members])
        bins = self.binning.bins_of(position)
        return self.floating.relief(bins, (position - self.binning.centres(bins)) @ self.kind.frame().T, heights)

    def centre_near(self, point: Float[np.ndarray, " 2"]) -> Float[np.ndarray, " axis"]:
        """Of the bin at this place on the map, among the binning's positions."""
        nearest = np.argmin(np.linalg.norm(self.binning.locations.points - point, axis=1))
        return self.binning.centres(np.asarray(nearest))

    def stations_from(self, point: Float[np.ndarray, " 2"]) -> Float[np.ndarray, "2 trace axis"]:
        """Each trace's source and receiver, m: from the bin at this place on the map, and in depth below the datum."""
        binning, depths = self.binning, np.zeros((2, len(self.binning.h)))
        midpoint = binning.position - asymmetry(self.kind.gamma) * binning.h - self.centre_near(point)
        if self.floating is not None:
            depths = (self.settings.datum or 0.0) - station_heights(self.survey, binning.traces)
        return np.concatenate([np.stack([midpoint - binning.h, midpoint + binning.h]), depths[..., None]], axis=-1)

    def relief_on_datum(self, bins: Int[np.ndarray, " trace"]) -> tuple[Relief | None, Float[np.ndarray, " trace"]]:
        """Of stations on the flat datum about these bins; and the delay that its replacement velocity adds, s."""
        if self.datuming is None:
            return None, np.zeros(len(bins), np.float32)
        heights, dx = np.full((2, len(bins)), self.datuming.datum), np.zeros((len(bins), self.basis.shape[1]))
        relief, surface = self.datuming.floating.relief(bins, dx, heights), mean_velocity(self.kind.v0, self.kind.gamma)
        return relief, np.float32(2 / self.datuming.velocity - 2 / surface) * np.asarray(relief.source)

    @cached_property
    def sea_floor(self) -> Float[np.ndarray, "row column"] | None:
        """Its two-way time from the surface, s; None if there is none, or if this stack cannot tell its multiples."""
        given = self.settings.sea_floor
        if given == "none" or self.start or self.given or not (self.settings._may_be_at_sea and self.kind.has_offsets):
            return None
        if self.given_floor is not None:
            return self.given_floor
        if not isinstance(given, str):
            return np.full(self.index.shape, given, np.float32)
        if not WATER[0] <= self.settings.v0 / self.scale.factor("m/s") <= WATER[1]:
            return None
        if self.settings.datum is not None and water_level(self.survey) is None:
            return None
        depths = submergence(self.survey, self.binning.traces) * (self.settings.datum is not None)
        recorded = replace(self.traces, settings=replace(self.settings, datum=None))
        return find_sea_floor(self.index, recorded.read, depths, self.survey.times, self.band.period, self.settings.v0)

    @cached_property
    def water_above(self) -> Float[np.ndarray, "row column"]:
        """The two-way time from the water's surface down to the level that the search refers to, s."""
        if self.settings.datum is None:
            return np.zeros(self.index.shape, np.float32)
        level = np.full(self.index.shape, self.settings.datum) if self.floating is None else self.floating.elevation
        surface = water_level(self.survey)
        return (2 * ((level if surface is None else surface) - level) / self.settings.v0).astype(np.float32)

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        return layers_of(self.settings.events, self.settings.diffractions)

    @property
    def events(self) -> tuple[Layer, ...]:
        """The layers that make up the image."""
        return self.layers[: self.settings.events]

    @property
    def is_adaptive(self) -> bool:
        return self.settings.image == "adaptive"

    @property
    def steepest_dip(self) -> float:
        """The slope of t0 at the largest angle, s/m."""
        return 2 * np.sin(self.settings.max_angle) / mean_velocity(self.kind.v0, self.kind.gamma)

    @property
    def half(self) -> int:
        """Samples on each side of the centre of the semblance window."""
        return half_width(self.settings.window or 0.0, self.survey.dt)

    @cached_property
    def output_samples(self) -> slice:
        first, last = self.settings.times or (-np.inf, np.inf)
        times, slack = self.survey.times, 1e-6 * self.survey.dt
        return slice(int(np.searchsorted(times, first - slack)), int(np.searchsorted(times, last + slack)))

    @cached_property
    def axis(self) -> NodeAxis:
        """It reaches as far beyond the chosen times as a dipping operator and the smoothing do."""
        dt = self.survey.dt
        hop = max(min(self.half, round(1.2 * HOP_PERIODS * self.band.period / dt)), 2)
        margin = (
            int(2.5 * self.widest / self.kind.v0 / dt)
            + 12 * hop
            + int((self.datuming.longest_delay if self.datuming else 0) / dt)
        )
        samples = min(self.output_samples.stop + margin, self.survey.samples)
        return NodeAxis(
            halved(self.survey.samples, samples) if self.is_brief else samples, dt, self.survey.t_first, hop
        )

    @cached_property
    def basis(self) -> Float[np.ndarray, "2 axis"]:
        """The steps between bins, in the axes of the kind."""
        return (self.index.basis @ self.kind.frame().T).astype(np.float32)

    def midpoint_reach(self, t0: np.ndarray) -> np.ndarray:
        """Where the taper ends: half a bin on, so that a bin centred on the aperture's edge takes part."""
        return self.settings.profile("midpoint_aperture")(t0) + self.binning.spacing.min() / 2

    @cached_property
    def widest(self) -> float:
        return float(self.midpoint_reach(self.survey.times).max())

    @cached_property
    def usual_reach(self) -> float:
        return float(np.median(self.midpoint_reach(self.survey.times)))

    @cached_property
    def half_offsets(self) -> Float[np.ndarray, " trace"]:
        """From the central ray's, of the traces that take part."""
        return np.linalg.norm(self.binning.h[self.index.members] - self.kind.h0, axis=1)

    @cached_property
    def longest_half_offset(self) -> float:
        return max(float(self.half_offsets.max()), 1e-3)

    @cached_property
    def longest_recorded(self) -> float:
        """The same, of all the traces."""
        return float(np.linalg.norm(self.binning.h - self.kind.h0, axis=1).max())

    @property
    def is_brief(self) -> bool:
        """Whether the whole stack takes less time than compiling it, so that padding costs less than new sizes."""
        return len(self.binning.h) * self.survey.samples < BRIEF

    def offset_limit(self, t0: np.ndarray) -> np.ndarray:
        """In half-offset from the central ray's."""
        if self.settings.half_offset is None:
            return self.settings.profile("max_offset")(t0) / 2
        return self.settings.profile("offset_aperture")(t0)

    @cached_property
    def usual_fold(self) -> float:
        """Of a bin that holds traces."""
        return float(np.median(self.index.fold[self.index.fold > 0]))

    @cached_property
    def full_fold(self) -> float:
        """Roughly the weighted fold of the widest aperture, away from the survey's edges."""
        bins = np.minimum(1.5 * self.widest / self.binning.spacing, self.binning.shape)
        return float(self.usual_fold * np.mean(self.index.fold > 0) * bins.prod())

    @cached_property
    def limits(self) -> Limits:
        """At each node."""
        times, settings = self.axis.times, self.settings

        def at_nodes(*values: np.ndarray | float) -> list[Any]:
            return [np.full(len(times), value, np.float32) for value in values]

        # An aperture that cuts nothing off has no edge to taper.
        limit = self.offset_limit(times)
        offset = np.where(limit >= self.longest_recorded, UNLIMITED, 2.04 * limit)
        aperture = Aperture(*at_nodes(self.midpoint_reach(times), offset, settings.stretch))
        ranges = Ranges(
            *at_nodes(settings.profile("v_min")(times), settings.profile("v_max")(times), settings.max_angle)
        )
        return Limits(aperture, ranges, *at_nodes(self.longest_half_offset, self.band.period, self.noise_level))

    @cached_property
    def noise_level(self) -> float:
        """The significance that a search reaches on noise alone.

        One operator's is chi-squared over its degrees of freedom, which band-limited noise has fewer of.
        """
        freedom = max(1.4 * self.band.width * (2 * self.half + 1) * self.survey.dt, 2.0)
        odds = NOISE_ODDS + 0.5 * (self.kind.size - 3)
        return float(1 + 2 * np.sqrt(odds / freedom) + 2 * odds / freedom)
