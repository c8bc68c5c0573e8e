"""One pass over a survey, which correlates every trace with its pilot."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from jaxcrs.coherence.lags import Lags
from jaxcrs.coherence.supergathers import BinnedTraces
from jaxcrs.residual_statics import pilot
from jaxcrs.residual_statics.delays import Correlations, PerTrace
from jaxcrs.runtime.checkpoints import Store
from jaxcrs.runtime.job import Block, Job, Pass
from jaxcrs.runtime.programs import run_light
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.running import run_job
from jaxcrs.runtime.tiles import Tile, grid_tile
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.image.direct_sum import Stacked
from jaxcrs.stacking.passes.feeding import prestack
from jaxcrs.stacking.passes.to_fields import in_one_bin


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
        blocks, plan = self.blocks, self.blocks.plan
        mixed = blocks.of_stacks(plan.space.widest)

        def corrected(tile: Tile) -> tuple[BinnedTraces, pilot.Corrections]:
            traces, members = prestack(blocks, tile, (0, 0)), plan.index.inside(tile)[0]
            spare = 0, len(traces.h[0]) - len(members)
            return traces, pilot.Corrections(*(np.pad(x[members], spare).astype(np.float32) for x in (delay, polarity)))  # pyright: ignore

        def field_in(block: Block) -> Field:
            return self.field_of(grid_tile(blocks.trace_side) if block.is_rehearsal else block.tile)

        def stacks(block: Block) -> Stacked:
            (traces, corrections), theta = corrected(block.tile), field_in(block).theta
            aperture = in_one_bin(plan.space.limits.aperture)
            return run_light(pilot.bin_stacks, plan.kind, traces, blocks.own_bin, aperture, theta, corrections)

        def compared(block: Block) -> pilot.Compared:
            (traces, corrections), section = corrected(block.tile), block.earlier("stacks", mixed.halo)
            where = mixed, plan.space.limits.aperture, field_in(block)
            found = run_light(pilot.compared, plan.kind, traces, section, *where, corrections, self.lags)
            return jax.tree.map(lambda values: np.asarray(values)[None], found)

        passes = (
            Pass("stacks", stacks, Stacked, blocks.trace_side, {}, 1.0),
            Pass("compared", compared, pilot.Compared, blocks.trace_side, {"stacks": mixed.halo}, 2.0),
        )
        job = Job(passes, plan.index.shape, store)
        run_job(job, {"compared": grid_tile(job.shape)}, progress)
        spectra, energies = np.zeros((len(delay), self.lags.count), np.complex64), np.zeros((2, len(delay)))
        for number, tile in enumerate(job.tiles("compared")):
            members = plan.index.inside(tile)[0]
            real, imaginary, *sums = (values[0, : len(members)] for values in store.get("compared", number))
            spectra[members], energies[:, members] = real + 1j * imaginary, sums
        return Correlations(spectra, self.lags.hertz, energies[0]), energies[1]
