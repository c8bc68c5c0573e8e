"""What a stack searches: which coefficients, at which times, in which apertures and between which limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.measures import half_width
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.ladder import halved
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.stacking.attributes.picks import Limits
from jaxcrs.stacking.kinds.kind import Kind, Ranges
from jaxcrs.stacking.layers import Layer, layers_of
from jaxcrs.survey.binned import BinnedSurvey

HOP_PERIODS = 0.7  # between nodes, so that a cell holds one wavelet
NOISE_ODDS = 7.0  # the log of how many independent operators a search tries on noise
UNLIMITED = 1e9


def basis_of(binned: BinnedSurvey, kind: Kind) -> Float[np.ndarray, "2 axis"]:
    """The steps between bins, in the axes of the kind."""
    return (binned.index.basis @ kind.frame().T).astype(np.float32)


def noise_level_of(binned: BinnedSurvey, kind: Kind) -> float:
    """The significance that a search reaches on noise alone.

    One operator's is chi-squared over its degrees of freedom, which band-limited noise has fewer of.
    """
    dt = binned.survey.dt
    freedom = max(1.4 * binned.band.width * (2 * half_width(binned.settings.window, dt) + 1) * dt, 2.0)
    odds = NOISE_ODDS + 0.5 * (kind.size - 3)
    return float(1 + 2 * np.sqrt(odds / freedom) + 2 * odds / freedom)


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """It follows from the binned survey's resolved settings.

    Attributes:
        chosen: Which of the "midpoint" and "offset" apertures an adaptive image is free to choose.
        longest_delay: By which the way to a datum may move a sample, s.
    """

    binned: BinnedSurvey
    kind: Kind
    noise_level: float
    chosen: tuple[str, ...]
    longest_delay: float

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        return layers_of(self.binned.settings.events, self.binned.settings.diffractions)

    @property
    def events(self) -> tuple[Layer, ...]:
        """The layers that make up the image."""
        return self.layers[: self.binned.settings.events]

    @property
    def steepest_dip(self) -> float:
        """The slope of t0 at the largest angle, s/m."""
        return 2 * np.sin(self.binned.settings.max_angle) / mean_velocity(self.kind.v0, self.kind.gamma)

    @property
    def half(self) -> int:
        """Samples on each side of the centre of the semblance window."""
        return half_width(self.binned.settings.window, self.binned.survey.dt)

    @cached_property
    def axis(self) -> NodeAxis:
        """It reaches as far beyond the chosen times as a dipping operator and the smoothing do."""
        binned = self.binned
        survey = binned.survey
        hop = max(min(self.half, round(1.2 * HOP_PERIODS * binned.band.period / survey.dt)), 2)
        margin = int(2.5 * self.widest / self.kind.v0 / survey.dt) + 12 * hop + int(self.longest_delay / survey.dt)
        samples = min(binned.output_samples.stop + margin, survey.samples)
        return NodeAxis(halved(survey.samples, samples) if binned.is_brief else samples, survey.dt, survey.t_first, hop)

    @cached_property
    def basis(self) -> Float[np.ndarray, "2 axis"]:
        return basis_of(self.binned, self.kind)

    def midpoint_reach(self, t0: np.ndarray) -> np.ndarray:
        """Where the taper ends: half a bin on, so that a bin centred on the aperture's edge takes part."""
        return self.binned.settings.profile("midpoint_aperture")(t0) + self.binned.binning.spacing.min() / 2

    @cached_property
    def widest(self) -> float:
        return float(self.midpoint_reach(self.binned.survey.times).max())

    @cached_property
    def usual_reach(self) -> float:
        return float(np.median(self.midpoint_reach(self.binned.survey.times)))

    @property
    def spans_bins(self) -> bool:
        """Whether any aperture holds more than one."""
        return self.widest > self.binned.binning.spacing.min()

    def offset_limit(self, t0: np.ndarray) -> np.ndarray:
        """In half-offset from the central ray's."""
        settings = self.binned.settings
        if settings.half_offset is None:
            return settings.profile("max_offset")(t0) / 2
        return settings.profile("offset_aperture")(t0)

    @cached_property
    def full_fold(self) -> float:
        """Roughly the weighted fold of the widest aperture, away from the survey's edges."""
        binned = self.binned
        bins = np.minimum(1.5 * self.widest / binned.binning.spacing, binned.binning.shape)
        return float(binned.usual_fold * np.mean(binned.index.fold > 0) * bins.prod())

    @cached_property
    def limits(self) -> Limits:
        """At each node."""
        binned = self.binned
        settings = binned.settings
        times = self.axis.times

        def at_nodes(*values: np.ndarray | float) -> list[Any]:
            return [np.full(len(times), value, np.float32) for value in values]

        # An aperture that cuts nothing off has no edge to taper.
        limit = self.offset_limit(times)
        offset = np.where(limit >= binned.longest_recorded, UNLIMITED, 2.04 * limit)
        aperture = Aperture(*at_nodes(self.midpoint_reach(times), offset, settings.stretch))
        velocities = (settings.profile(name)(times) for name in ("v_min", "v_max"))
        ranges = Ranges(*at_nodes(*velocities, settings.max_angle))
        return Limits(aperture, ranges, *at_nodes(binned.longest_half_offset, binned.band.period, self.noise_level))
