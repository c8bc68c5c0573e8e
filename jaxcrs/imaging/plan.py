"""Everything that is decided before the work starts, and is the same for every block."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.coherence.measures import half_width
from jaxcrs.imaging.kinds.base import Kind, Ranges, Theta
from jaxcrs.imaging.neighbourhood import Tile, TraceIndex
from jaxcrs.imaging.settings import Settings
from jaxcrs.imaging.stored import StoredResult
from jaxcrs.imaging.traces import ConditionedTraces
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.spectrum import Band
from jaxcrs.survey.survey import Survey

LOW_FOLD = 8  # below this, the CMP scan takes in the neighbouring bins
NOISE_ODDS = 7.0  # the log of how many independent operators a search tries on noise


class Capacity(NamedTuple):
    """The most that any block needs of one view of the data. Padding to it, each program compiles once."""

    rows: int
    traces: int


class Blocking(NamedTuple):
    tiles: list[Tile]
    locations: int
    capacities: dict[str, Capacity]


@dataclass(frozen=True, eq=False)
class Plan:
    """Attributes are searched at nodes: one in each cell of `stride` samples, and one layer per event."""

    settings: Settings
    traces: ConditionedTraces
    index: TraceIndex
    kind: Kind
    band: Band
    selection: Tile
    start: StoredResult | None = None
    blocking: Blocking = Blocking([], 0, {})  # noqa: RUF009
    warnings: tuple[str, ...] = ()

    @property
    def survey(self) -> Survey:
        return self.traces.survey

    @property
    def binning(self) -> Binning:
        return self.index.binning

    @property
    def layers(self) -> int:
        return self.settings.events + self.settings.diffractions

    @property
    def compares_exactly(self) -> bool:
        """A hyperbola fits a steep diffraction so badly that, beside a stronger event, it would be passed over."""
        return self.layers > 1

    @property
    def half(self) -> int:
        return half_width(self.settings.window or 0.0, self.survey.dt)

    @property
    def stride(self) -> int:
        return max(self.half, 2)

    @property
    def wavelet_half(self) -> int:
        """Samples on each side of a node that its operator stacks: enough to overlap the next nodes'."""
        return int(1.5 * self.stride)

    @cached_property
    def output_samples(self) -> slice:
        first, last = self.settings.times or (-np.inf, np.inf)
        times = self.survey.times
        return slice(int(np.searchsorted(times, first - 1e-9)), int(np.searchsorted(times, last + 1e-9)))

    @cached_property
    def cells(self) -> Int[np.ndarray, " cell"]:
        """Each cell's first sample. They reach as far beyond the chosen times as a dipping operator does."""
        margin = int(2.5 * self.widest / self.kind.v0 / self.survey.dt) + 4 * self.stride
        first, last = (
            max(self.output_samples.start - margin, 0),
            min(self.output_samples.stop + margin, self.survey.samples),
        )
        return np.arange(first // self.stride * self.stride, last, self.stride)

    @cached_property
    def cell_centres(self) -> Int[np.ndarray, " cell"]:
        return np.minimum(self.cells + self.stride // 2, self.survey.samples - 1)

    def time_of(self, sample: np.ndarray) -> np.ndarray:
        """A node's t0. Operators need it positive."""
        return np.maximum(self.survey.t_first + sample * self.survey.dt, self.survey.dt / 2)

    def cell_of(self, time: np.ndarray) -> np.ndarray:
        """It may lie outside the cells that exist."""
        sample = (time - self.survey.t_first) / self.survey.dt + 0.5 - self.cells[0]
        return np.clip(np.floor(sample / self.stride), -1, len(self.cells)).astype(int)

    def midpoint_reach(self, t0: np.ndarray) -> np.ndarray:
        """Where the taper ends: half a bin on, so that a bin centred on the aperture's edge takes part."""
        return self.settings.profile("midpoint_aperture")(t0) + self.binning.spacing.min() / 2

    @cached_property
    def widest(self) -> float:
        return float(self.midpoint_reach(self.survey.times).max())

    @cached_property
    def longest_half_offset(self) -> float:
        """From the central ray's, among the traces that take part."""
        return max(float(np.linalg.norm(self.binning.h[self.index.members] - self.kind.h0, axis=1).max()), 1e-3)

    def offset_reach(self, t0: np.ndarray) -> np.ndarray:
        """Where the offset taper ends, in half-offset from the central ray's."""
        if self.settings.half_offset is None:
            limit = self.settings.profile("max_offset")(t0) / 2
        else:
            limit = self.settings.profile("offset_aperture")(t0)
        # An aperture that cuts nothing off has no edge to taper.
        return np.where(limit >= self._longest_recorded, 1e9, 1.02 * limit)

    @cached_property
    def _longest_recorded(self) -> float:
        return float(np.linalg.norm(self.binning.h - self.kind.h0, axis=1).max())

    @cached_property
    def cmp_reach(self) -> float:
        """The radius of the gathers of the CMP scan, m; 0 for a bin's own traces."""
        fold = self.index.fold
        return 0.0 if np.median(fold[fold > 0]) >= LOW_FOLD else 1.5 * float(self.binning.spacing.min())

    @cached_property
    def usual_fold(self) -> float:
        """Roughly the weighted fold of the widest aperture, away from the survey's edges."""
        fold, bins = self.index.fold, np.minimum(1.5 * self.widest / self.binning.spacing, self.binning.shape)
        return float(np.median(fold[fold > 0]) * np.mean(fold > 0) * bins.prod())

    @property
    def neighbour_reach(self) -> float:
        """How far along an event attributes are compared and smoothed, m."""
        spacing = self.binning.spacing
        most = (6.5 if len(spacing) == 1 else 2.5) * float(np.exp(np.log(spacing).mean()))
        return float(np.clip(0.6 * self.widest, 1.5 * spacing.min(), most))

    def ranges(self, t0: np.ndarray) -> Ranges:
        v_min, v_max = (self.settings.profile(name)(t0) for name in ("v_min", "v_max"))
        return Ranges(t0, v_min, v_max, self.settings.max_angle)

    def bounds(self, t0: np.ndarray) -> tuple[Theta, Theta]:
        return self.kind.bounds(self.ranges(t0))

    def live_half_offset(self, t0: np.ndarray, theta: Theta) -> Float[np.ndarray, "..."]:
        """The longest that the aperture and the stretch mute let in."""
        unstretched = np.sqrt((self.settings.stretch**2 - 1) * t0 / (2 * np.abs(theta[..., self.kind.nmo]) + 1e-20))
        return np.minimum(np.minimum(self.offset_reach(t0), self.longest_half_offset), unstretched)

    def extents(self, t0: np.ndarray, theta: Theta) -> Theta:
        return self.kind.extents(self.midpoint_reach(t0), self.live_half_offset(t0, theta))

    @cached_property
    def noise_level(self) -> float:
        """The significance that a search reaches on noise alone.

        One operator's is chi-squared over its degrees of freedom, which band-limited noise has fewer of.
        """
        freedom = max(1.4 * self.band.width * (2 * self.half + 1) * self.survey.dt, 2.0)
        odds = NOISE_ODDS + 0.5 * (self.kind.size - 3)
        return 1 + 2 * np.sqrt(odds / freedom) + 2 * odds / freedom
