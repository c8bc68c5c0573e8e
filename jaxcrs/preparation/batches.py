"""A raw survey as batches of midpoint gathers, all of one shape."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.io.samples import Traces
from jaxcrs.preparation.conditioning.loud_noise import GATHER
from jaxcrs.preparation.conditioning.records import Batch
from jaxcrs.runtime import workers
from jaxcrs.signals.frames import Frames
from jaxcrs.stacking.plan import Plan
from jaxcrs.survey.binned import Members
from jaxcrs.survey.heights import station_heights
from jaxcrs.survey.neighbourhood import golden_steps, spread_over
from jaxcrs.survey.stations import Stations

SAMPLED_GATHERS = 24

Responses = Sequence[tuple[Stations, Float[np.ndarray, "station frequency"]]]


@dataclass(frozen=True, eq=False)
class Batches:
    """Arrays by trace are in the order of the plan's binning."""

    plan: Plan

    @cached_property
    def frames(self) -> Frames:
        survey = self.plan.survey
        return Frames.of(survey.samples, survey.dt, survey.t_first, self.plan.band.period)

    @cached_property
    def distances(self) -> Float[np.ndarray, " trace"]:
        """From source to receiver, along the slope."""
        rise = np.subtract(*station_heights(self.plan.survey, self.plan.binning.traces))
        return np.hypot(2 * np.linalg.norm(self.plan.binning.h, axis=1), rise)

    @cached_property
    def order(self) -> Members:
        """Any run of these has neighbouring midpoints, and a fair draw of their offsets."""
        index, members = self.plan.index, self.plan.index.members
        row, column = np.divmod(np.repeat(np.arange(index.fold.size), index.fold.ravel()), index.shape[1])
        strip = row // max(round(np.sqrt(GATHER / self.plan.usual_fold)), 1)
        return members[np.lexsort((golden_steps(len(members)), np.where(strip % 2, -column, column), strip))]

    @cached_property
    def sample(self) -> Members:
        """Whole gathers from all over the survey."""
        firsts = spread_over(np.arange(max(len(self.order) // GATHER, 1)), SAMPLED_GATHERS) * GATHER
        return self.order[np.add.outer(firsts, np.arange(min(GATHER, len(self.order)))).ravel()]

    @cached_property
    def size(self) -> int:
        sizes = self.plan.sizes
        gathers = max(sizes.conditioned_samples // (GATHER * self.frames.samples), 1)
        return GATHER * sizes.fitted(gathers, -(-len(self.order) // GATHER))

    @cached_property
    def _middle_distance(self) -> float:
        return float(np.median(self.distances))

    def read(self, members: Members) -> Traces:
        """In the plan's unit."""
        return self.plan.traces.read(members) * np.float32(1 / self.plan.unit)

    def _batch(self, members: Members, mutes: np.ndarray, responses: Responses) -> Batch:
        """A short last gather is filled by mirroring it."""
        rows = np.pad(np.arange(len(members)), (0, self.size - len(members)), "symmetric")
        data, members = self.read(members)[rows], members[rows]
        response = np.zeros((len(members), len(self.frames.hertz)))
        for kind, values in responses:
            response += values[kind.of_trace[members]]
        distances = self.distances[members]
        places = mutes[members], distances / self.plan.settings.v0, distances >= self._middle_distance, response
        return Batch(*(values.astype(np.float32) for values in (data, *places)))  # pyright: ignore

    def each(
        self, compute: Callable[[Batch], Any], members: Members, mutes: np.ndarray, responses: Responses = ()
    ) -> Iterator[tuple[slice, Any]]:
        """As each batch is ready: its part of `members`, and the arrays that `compute` gives, without spare rows."""

        def computed(first: int) -> tuple[slice, Any]:
            part = slice(first, min(first + self.size, len(members)))
            found, count = compute(self._batch(members[part], mutes, responses)), part.stop - first
            return part, jax.tree.map(lambda values: np.asarray(values)[: -(-count * len(values) // self.size)], found)

        return workers.each(computed, range(0, len(members), self.size))

    def joined(
        self, compute: Callable[[Batch], Any], members: Members, mutes: np.ndarray, responses: Responses = ()
    ) -> Any:
        """What `each` gives, end to end."""
        parts = sorted(self.each(compute, members, mutes, responses), key=lambda found: found[0].start)
        return jax.tree.map(lambda *values: np.concatenate(values), *(found for _, found in parts))
