"""A raw survey as batches of midpoint gathers, all of one shape."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcrs.preparation.loud_noise import GATHER
from jaxcrs.runtime import workers
from jaxcrs.runtime.programs import run_light, single
from jaxcrs.signals.arrays import PerTrace, Traces
from jaxcrs.signals.frames import Frames
from jaxcrs.sizes import Sizes
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.neighbourhood import golden_steps, spread_over

if TYPE_CHECKING:
    from jaxcrs.preparation.step import TraceStep

SAMPLED_GATHERS = 24


@dataclass(frozen=True, eq=False)
class Batches:
    """Arrays by trace are in the order of the binning.

    `near` is the share of the traces, by offset, on which the survey is measured; None for whole gathers.
    """

    binned: BinnedSurvey
    sizes: Sizes
    near: float | None = None

    @cached_property
    def frames(self) -> Frames:
        survey = self.binned.survey
        return Frames.of(survey.samples, survey.dt, survey.t_first, self.binned.band.period)

    @cached_property
    def distances(self) -> PerTrace:
        return self.binned.slant_distances(slice(None))

    @cached_property
    def order(self) -> Members:
        """Any run of these has neighbouring midpoints, and a fair draw of their offsets."""
        index = self.binned.index
        row, column = np.divmod(np.repeat(np.arange(index.fold.size), index.fold.ravel()), index.shape[1])
        strip = row // max(round(np.sqrt(GATHER / self.binned.usual_fold)), 1)
        return index.members[np.lexsort((golden_steps(len(row)), np.where(strip % 2, -column, column), strip))]

    def nearest(self, share: float) -> Members:
        return self.order[self.distances[self.order] <= np.quantile(self.distances, share)]

    @cached_property
    def sample(self) -> Members:
        """From all over the survey."""
        if self.near:
            return spread_over(self.nearest(self.near), SAMPLED_GATHERS * GATHER)
        firsts = spread_over(np.arange(max(len(self.order) // GATHER, 1)), SAMPLED_GATHERS) * GATHER
        return self.order[np.add.outer(firsts, np.arange(min(GATHER, len(self.order)))).ravel()]

    def read(self, members: Members) -> Traces:
        """In the binned survey's unit."""
        return self.binned.read(members) * np.float32(1 / self.binned.unit)

    def late(self, times: np.ndarray) -> np.ndarray:
        """1 in the middle of the record, and not 0 at the shot."""
        period = self.binned.band.period
        return (np.maximum(times, 0) + period) / np.float32(self.frames.sample_times[-1] / 2 + period)

    @cached_property
    def amplitude(self) -> np.float32:
        """The usual one under a gain of t, in the input's unit."""
        gained = self.binned.read(self.sample) * self.late(self.frames.sample_times)
        sizes = np.sqrt(np.mean(np.square(gained, dtype=float), axis=1))
        return np.float32(np.median(sizes[sizes > 0]))

    def each(
        self, program: Callable[..., Any], steps: "Sequence[TraceStep]", members: Members, *first_arguments: Any
    ) -> Iterator[tuple[slice, Any]]:
        """As each batch is ready: its part of `members`, and what `program` gives for it, without spare rows.

        The program takes any `first_arguments`, and then those of `batch.through`.
        A short last gather is filled by mirroring it.
        """
        gathers = max(self.sizes.conditioned_samples // (GATHER * self.frames.samples), 1)
        size = GATHER * self.sizes.fitted(gathers, -(-len(self.order) // GATHER))
        amplitude = self.amplitude
        middle = np.median(self.distances)

        def computed(first: int) -> tuple[slice, Any]:
            own = members[first : first + size]
            rows = np.pad(np.arange(len(own)), (0, size - len(own)), "symmetric")
            distances = self.distances[own[rows]]
            chain = tuple((type(step), single(step.arrays(own[rows]))) for step in steps)
            raw = self.binned.read(own)[rows] / amplitude, distances / self.binned.settings.v0, distances >= middle
            found = run_light(program, *first_arguments, chain, self.frames, *single(raw))
            kept = jax.tree.map(lambda values: np.asarray(values)[: -(-len(own) * len(values) // size)], found)
            return slice(first, first + len(own)), kept

        return workers.each(computed, range(0, len(members), size))

    def joined(
        self, program: Callable[..., Any], steps: "Sequence[TraceStep]", members: Members, *first_arguments: Any
    ) -> Any:
        """What `each` gives, end to end."""
        parts = sorted(self.each(program, steps, members, *first_arguments), key=lambda found: found[0].start)
        return jax.tree.map(lambda *values: np.concatenate(values), *(found for _, found in parts))
