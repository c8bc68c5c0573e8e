"""The rounds of prediction and subtraction, over a line that is on disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.ndimage import map_coordinates

from jaxcrs.multiples import matching
from jaxcrs.multiples.neighbours import Interpolator, relative_levels
from jaxcrs.multiples.prediction import BAND, Predictor, Reader
from jaxcrs.runtime import workers
from jaxcrs.runtime.programs import run, run_light
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.scratch import Scratch, ScratchTraces
from jaxcrs.runtime.tiles import Tile
from jaxcrs.signals.arrays import Traces
from jaxcrs.signals.frames import Frames
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.priors.velocity_grid import sampling
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.neighbourhood import spread_over

ROUNDS = 2  # the first counts a multiple of order n n times; each further one rights one more order
FILTER_PERIODS = 2.5  # on each side
FITTED_SAMPLES = 2**18
GAINS_APART = (12.0, 1.75)  # wavelengths in water, of midpoint and of half-offset
# The share of the water's slowness in the moveout of each kind of trace.
PRIMARIES = 0.0
RECORDED = 0.5
MULTIPLES = 0.8


@dataclass(frozen=True, eq=False)
class Subtraction:
    """Of a line that has been gained and muted.

    Attributes:
        order: In which the traces are worked on, with neighbours together.
        near: Those of them to which the line's filter is fitted.
        floor: The sea floor's time from the surface under each trace, s.
        early: By how much the depths of its stations hasten a reflection, s.
    """

    plan: Plan
    frames: Frames
    order: Members
    near: Members
    field: Callable[[Tile], Field]
    scratch: Scratch
    floor: Float[np.ndarray, " trace"]
    early: Float[np.ndarray, " trace"]

    @cached_property
    def _places(self) -> Float[np.ndarray, "trace 2"]:
        return np.c_[self.plan.binning.position, np.abs(self.plan.binning.h)]

    @cached_property
    def _fitted(self) -> Members:
        return spread_over(self.near, max(FITTED_SAMPLES // self.frames.samples, 32))

    def _recorded(self, members: Members) -> Traces:
        return self.plan.survey.traces(self.plan.binning.traces[members])

    @cached_property
    def _scales(self) -> Float[np.ndarray, "trace 1"]:
        """The usual amplitude, times each trace's level among its like: a loud one spoils all that bounce there."""
        sizes = np.abs(self._recorded(self._fitted))
        levels = np.zeros(len(self._places))
        for members, found in self._batches(lambda some: self._recorded(some).std(axis=1, dtype=float)):
            levels[members] = found
        usual = 1.5 * np.median(sizes[sizes > 1e-4 * sizes.max()])
        return (usual * relative_levels(self._places, levels)[:, None]).astype(np.float32)

    def read(self, members: Members) -> Traces:
        return self._recorded(members) / self._scales[members]

    @cached_property
    def _knots(self) -> sparse.csr_array:
        """Each trace's share in the places at which local gains are found."""
        apart = np.array(GAINS_APART) * self.plan.settings.v0 * self.plan.binned.band.period
        sides = zip(self._places.T, apart, strict=True)
        knots = tuple(np.linspace(x.min(), x.max() + 1e-3, int(np.ptp(x) / step + 1.5)) for x, step in sides)
        return sparse.csr_array(sampling(knots, tuple(self._places.T)), dtype=np.float32)

    @cached_property
    def _bands(self) -> Float[np.ndarray, "frequency band"]:
        knots = np.arange(0.25, BAND, 1.25) / self.plan.binned.band.period
        return sampling((knots,), (self.frames.hertz,)).toarray().astype(np.float32)

    @property
    def _at_once(self) -> int:
        return self.plan.sizes.marine_traces

    def _batches(self, compute: Callable[[Members], Any]) -> Iterator[tuple[Members, np.ndarray]]:
        """As each is ready. `compute` always gets as many members."""

        def computed(first: int) -> tuple[Members, np.ndarray]:
            members = self.order[first : first + self._at_once]
            return members, np.asarray(compute(np.resize(members, self._at_once)))[: len(members)]

        return workers.each(computed, range(0, len(self.order), self._at_once))

    def _stored(self, name: str, compute: Callable[[Members], Any]) -> ScratchTraces:
        stored = self.scratch.traces(name, np.argsort(self.order), self.frames.samples)
        for members, traces in self._batches(compute):
            stored.write(members, traces)
        return stored

    def _by_the_surface(self, members: Members, multiples: Traces) -> Traces:
        """The convolution turns each wave back at the stations' depth. It truly goes on, up to the surface."""
        if not self.early.any():
            return multiples
        times = self.frames.sample_times
        moveout = 2 * self._places[members, 1:] / self.plan.settings.v0
        vertical = np.sqrt(np.maximum(times**2 - moveout**2, 0)) - self.early[members, None]
        places = np.where(vertical > 0, (np.hypot(vertical, moveout) - times[0]) / self.frames.dt, -1)
        return np.array([map_coordinates(trace, at[None]) for trace, at in zip(multiples, places, strict=True)])

    def _matched(self, predicted: Reader) -> Callable[[Members, np.ndarray | None], Any]:
        """What subtracts this prediction from some traces, given the `usual` power or none."""
        stored = self._stored("predicted", lambda members: self._by_the_surface(members, predicted(members)))
        size = np.float32(np.sqrt(np.mean(np.square(stored.read(self._fitted), dtype=float))) + 1e-30)

        def pair(members: Members) -> matching.Pair:
            bounce = np.hypot(self.floor[members], self._places[members, 1] / self.plan.settings.v0)[:, None]
            watery = bounce / np.maximum(self.frames.sample_times, 2 * bounce)
            parts: Any = self.read(members), stored.read(members) / size, watery.astype(np.float32)
            return matching.Pair(*parts)

        half = round(FILTER_PERIODS * self.plan.binned.band.period / self.frames.dt)
        match = matching.Match(self.frames, self._bands, *run(matching.line_filter, half, pair(self._fitted)))  # pyright: ignore
        # Sums of integers do not depend on the order in which batches are ready.
        totals = np.zeros((self._knots[:1].toarray().size, self.frames.count * self._bands.shape[1] * 3), np.int64)
        for members, terms in self._batches(lambda some: run_light(matching.evidence, match, pair(some))):
            shares = self._knots[members]
            touched = np.unique(shares.indices)
            totals[touched] += (1024 * shares[:, touched].T @ terms.reshape(len(members), -1)).astype(np.int64)
        totals = totals.astype(np.float32)

        def subtract(members: Members, usual: np.ndarray | None) -> Any:
            pooled = (self._knots[members] @ totals).reshape(len(members), self.frames.count, -1, 3)
            return run_light(matching.subtracted, match, pair(members), pooled, usual)

        return subtract

    def _usual(self, traces: Traces) -> Float[np.ndarray, " frequency"]:
        """The power of the louder cells below the first multiple: in clean data, most hold no primary."""
        power, cover = map(np.asarray, run_light(matching.powers, self.frames, traces))
        is_live = (cover > 0.5) & (self.frames.times >= min(2 * np.median(self.floor), self.frames.times[-1] / 2))
        return np.quantile(power[is_live | ~is_live.any()], 0.75, axis=0) + np.float32(1e-9)

    def primaries(self, progress: Progress) -> Iterator[tuple[Members, Traces]]:
        """Batches in the input's unit, as they are ready."""
        predictor = Predictor(
            Interpolator(self.plan, self.field, self._places), self.scratch, float(np.median(self.floor))
        )
        progress.advance("Multiples", 0.0)
        scales = self._scales  # before the threads ask for them
        recorded = predictor.tiles("recorded tiles", self.read, RECORDED)
        subtract = self._matched(predictor.multiples(recorded, recorded, MULTIPLES))
        for done in range(1, ROUNDS):
            progress.advance("Multiples", done / ROUNDS)
            left = self._stored("primaries", partial(subtract, usual=None))  # pyright: ignore
            primaries = predictor.tiles("primary tiles", left.read, PRIMARIES)
            subtract = self._matched(predictor.multiples(primaries, recorded, MULTIPLES))
        usual = self._usual(subtract(np.resize(spread_over(self.order, self._at_once), self._at_once), None))
        for members, traces in self._batches(partial(subtract, usual=usual)):  # pyright: ignore
            yield members, traces * scales[members]
