"""Pilots and delays in turn: each pass over the survey correlates every trace with its pilot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from jaxcrs.coherence.lags import Lags
from jaxcrs.coherence.supergathers import BinnedTraces
from jaxcrs.residual_statics import pilot
from jaxcrs.residual_statics.delays import Correlations, DelayProblem, Estimate, PerTrace, by_trace
from jaxcrs.residual_statics.first_breaks import centres_from, share_of
from jaxcrs.runtime.checkpoints import Store
from jaxcrs.runtime.job import Block, Job, Pass
from jaxcrs.runtime.programs import run_light
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.runtime.running import run_job
from jaxcrs.runtime.tiles import Tile, grid_tile
from jaxcrs.runtime.workers import current, temporary_folder
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.image.direct_sum import Stacked
from jaxcrs.stacking.passes.feeding import prestack
from jaxcrs.stacking.passes.to_fields import in_one_bin
from jaxcrs.stacking.space import SearchSpace
from jaxcrs.survey.stations import Stations, hats

HELD_OUT = 0.2  # of the traces
SETTLED = 1 / 25  # of a period: after a round that moves the traces by less, one more pass judges and ends
LARGE = 0.1  # of a period
RESOLVED = 1.2  # of the median offset. Over more, a static is hard to tell from structure and velocity
MISFIT = 0.1  # the moveout that no operator follows, against what the operators themselves may be off by


@dataclass(frozen=True, eq=False)
class Pilots:
    """`field_of` gives the operators of a tile. Arrays by trace are in the order of the plan's binning."""

    blocks: Blocks
    field_of: Callable[[Tile], Field]
    lags: Lags

    def correlations(
        self, delay: PerTrace, polarity: PerTrace, store: Store, progress: Progress
    ) -> tuple[Correlations, PerTrace]:
        """With these corrections made; and each trace's own energy, weighted as its correlation is."""
        blocks = self.blocks
        plan = self.blocks.plan
        mixed = blocks.of_stacks(plan.space.widest)

        def corrected(tile: Tile) -> tuple[BinnedTraces, pilot.Corrections]:
            traces = prestack(blocks, tile, (0, 0))
            members = plan.index.inside(tile)[0]
            spare = 0, len(traces.h[0]) - len(members)
            return traces, pilot.Corrections(*(np.pad(x[members], spare).astype(np.float32) for x in (delay, polarity)))  # pyright: ignore

        def field_in(block: Block) -> Field:
            return self.field_of(grid_tile(blocks.trace_side) if block.is_rehearsal else block.tile)

        def stacks(block: Block) -> Stacked:
            (traces, corrections) = corrected(block.tile)
            theta = field_in(block).theta
            aperture = in_one_bin(plan.space.limits.aperture)
            return run_light(pilot.bin_stacks, plan.kind, traces, blocks.own_bin, aperture, theta, corrections)

        def compared(block: Block) -> pilot.Compared:
            (traces, corrections) = corrected(block.tile)
            section = block.earlier("stacks", mixed.halo)
            where = mixed, plan.space.limits.aperture, field_in(block)
            found = run_light(pilot.compared, plan.kind, traces, section, *where, corrections, self.lags)
            return jax.tree.map(lambda values: np.asarray(values)[None], found)

        passes = (
            Pass("stacks", stacks, Stacked, blocks.trace_side, {}, 1.0),
            Pass("compared", compared, pilot.Compared, blocks.trace_side, {"stacks": mixed.halo}, 2.0),
        )
        job = Job(passes, plan.index.shape, store)
        run_job(job, {"compared": grid_tile(job.shape)}, progress)
        spectra = np.zeros((len(delay), self.lags.count), np.complex64)
        energies = np.zeros((2, len(delay)))
        for number, tile in enumerate(job.tiles("compared")):
            members = plan.index.inside(tile)[0]
            real, imaginary, *sums = (values[0, : len(members)] for values in store.get("compared", number))
            spectra[members] = real + 1j * imaginary
            energies[:, members] = sums
        return Correlations(spectra, self.lags.hertz, energies[0]), energies[1]


class Aligned(NamedTuple):
    """What the rounds found.

    Attributes:
        centres: Where a station stays if its reflections say nothing: `share` of its first arrivals' delay.
        agreement: Each trace's normalised correlation with its pilot, before and after.
        is_held_out: The traces that took no part until `agreement` was measured.
    """

    estimates: list[Estimate]
    centres: list[Estimate]
    share: float
    agreement: Float[np.ndarray, "2 trace"]
    is_held_out: Bool[np.ndarray, " trace"]


def problem_of(space: SearchSpace, stations: Sequence[Stations], limit: float) -> DelayProblem:
    """Structure and velocity may change from one aperture to the next, as the operators could."""
    binned = space.binned
    places = binned.binning.position / space.usual_reach
    half_offsets = binned.binning.half_offsets
    offsets = half_offsets / binned.longest_half_offset
    structure = hats(places, 1.0)
    velocity = sparse.diags_array(offsets**2) @ hats(places, 2.0)
    misfit = MISFIT * hats(np.column_stack([places, 10 * offsets]), 2.0)
    others = sparse.csr_array(sparse.hstack([structure, velocity, misfit]))
    return DelayProblem(stations, others, limit, binned.band.period, RESOLVED * 2 * float(np.median(half_offsets)))


def align_stations(
    pilots: Pilots,
    problem: DelayProblem,
    rounds: int,
    progress: Progress,
    scratch: Path | None = None,
    breaks: Sequence[Estimate] | None = None,
    searched: Callable[[PerTrace], Pilots] | None = None,
) -> Aligned:
    """Each pass keeps its blocks in `scratch`.

    `breaks` are the stations' delays by first arrivals. `searched` gives pilots along new operators, for traces less
    these delays: large statics leave their mark in the first ones.
    """
    stations = problem.stations
    is_held_out = np.random.default_rng(0).random(len(stations[0].of_trace)) < HELD_OUT
    estimates = centres = [Estimate.none(kind.size) for kind in stations]
    share = 0.0
    agreement = []
    is_last = False
    for number in range(rounds + 1):
        before = by_trace(stations, estimates)
        stage = Stage(progress, number, number + 1, rounds + 1, "Statics")
        with temporary_folder(scratch or current().shared) as folder:
            found, own = pilots.correlations(*before, current().store_in(folder), stage)
        agreement[1:] = [found.peak / np.sqrt(found.energy * own + 1e-30)]
        if not (is_last := is_last or number == rounds):
            found = Correlations(found.spectra * ~is_held_out[:, None], found.hertz, found.energy * ~is_held_out)
        estimates, found = problem.scanned(found, estimates, centres)
        if breaks and number == 1 and share:  # the first pilots were blurred, so these decide how far to go
            measured = [own._replace(delay=own.measured) for own in estimates]
            share = share_of(stations, breaks, measured, problem.resolved or 0.0)
            centres = centres_from(breaks, share)
        estimates = problem.joint(found, estimates, centres)
        if breaks and number == 0 and share_of(stations, breaks, estimates, problem.resolved or 0.0) > 0.5:
            share = 1.0
            estimates = (centres := centres_from(breaks, 1.0))
        if is_last:
            break
        delays = by_trace(stations, estimates)[0]
        is_last = np.std(delays - before[0]) < SETTLED * problem.period
        if searched and number == 0 and np.std(delays) > LARGE * problem.period:
            pilots = searched(delays)
    progress.advance("Statics", 1.0)
    return Aligned(estimates, centres, share, np.stack(agreement), is_held_out)
