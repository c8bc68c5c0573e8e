"""A block's prestack traces, in the form that the method takes."""

import dataclasses
import threading
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxcrs.coherence.supergathers import BinnedTraces
from jaxcrs.coherence.table import TraceTable, margin_for
from jaxcrs.host import on_cores
from jaxcrs.runtime.job import Block, aligned_array
from jaxcrs.runtime.programs import Effort, run
from jaxcrs.runtime.tiles import Pair, Tile, extent, grown
from jaxcrs.runtime.workers import current
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.image import prediction
from jaxcrs.stacking.layers import Removed
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.space import UNLIMITED

# Samples of a survey. Below each, better programs would save less time than they take to compile.
EFFORTS = {150_000: Effort.HASTY, 1_000_000: Effort.LIGHT}
READ_AT_ONCE = 1024  # traces

_reading = threading.Lock()


def margin(plan: Plan) -> int:
    return margin_for(max(plan.space.half + 1, plan.axis.hop))


def geometry(blocks: Blocks, tile: Tile, halo: Pair) -> tuple[Int[np.ndarray, " member"], BinnedTraces]:
    """The members in and about a tile, and their places, padded to the rows of any such block. It has no table."""
    plan = blocks.plan
    region = grown(tile, halo)
    members, starts = plan.index.inside(region)
    spare = blocks.most_rows(extent(tile), halo) - len(members)
    frame = plan.kind.frame()

    def padded(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.zeros(spare)], dtype=np.float32)

    # Map coordinates are subtracted in double precision; only the differences fit float32.
    corner = plan.binning.origin + np.array([side.start for side in region]) @ plan.index.basis
    position = plan.binning.position[members] - corner
    h = plan.binning.h[members]
    ends = plan.binned.mute_ends(members)
    relief = plan.relief(members)
    if ends is not None and relief:  # it is compared with times on the floating datum
        ends = ends - (relief.source + plan.kind.gamma * relief.receiver) / plan.kind.v0
    # Without a mute, it ends long before the shot: that takes no other program.
    mute, relief = jax.tree.map(padded, (np.full(len(members), -UNLIMITED) if ends is None else ends, relief))
    position, h = (tuple(map(padded, frame @ values.T)) for values in (position, h))
    parts: Any = (None, starts.astype(np.int32), position, h, plan.space.basis, mute, None, extent(region), plan.axis)
    return members, BinnedTraces(*parts, relief=relief)


def prestack(blocks: Blocks, tile: Tile, halo: Pair) -> BinnedTraces:
    """The conditioned traces in and about a tile, in the plan's unit."""
    plan = blocks.plan
    survey = blocks.plan.survey
    rim = margin(blocks.plan)
    members, traces = geometry(blocks, tile, halo)
    samples = aligned_array(np.zeros, (len(traces.h[0]), survey.samples + 2 * rim))

    def filled_with_zeros(rows: np.ndarray) -> bool:
        data = plan.binned.read(members[rows])
        samples[rows, rim:-rim] = np.multiply(data, np.float32(1 / plan.binned.unit), out=data)
        return not data.all()

    # In the order of the file, and a few at a time, so that each is still in cache when it is copied.
    parts = np.array_split(np.argsort(plan.binning.traces[members]), len(members) // READ_AT_ONCE + 1)
    # A CPU's cores each have a block already. An accelerator waits for its first, so all read one after another.
    with _reading if plan.sizes.is_accelerator else nullcontext():
        has_zeros = any([*on_cores(filled_with_zeros, parts, None if plan.sizes.is_accelerator else 1)])
    table = TraceTable(samples.ravel(), np.bool_(has_zeros), survey.samples, rim, survey.dt, survey.t_first)  # pyright: ignore
    return dataclasses.replace(traces, table=table)


@dataclass(frozen=True, eq=False)
class Feeder:
    """Gives each block its traces. Each layer's last few, by `capacities`, stay on the device for later passes."""

    blocks: Blocks
    capacities: tuple[int, ...] = ()
    _kept: dict[Removed, dict[Any, BinnedTraces]] = dataclasses.field(default_factory=dict)

    def reads(self, halo: Pair, removed: Removed) -> dict[str, Pair]:
        """The passes that `traces` reads."""
        return {layer.named(name): self.blocks.trace_halo(halo) for layer, _ in removed for name in ("field", "stack")}

    def traces(self, block: Block, halo: Pair, removed: Removed) -> BinnedTraces:
        """With at least this halo, and less these parts of earlier layers."""
        halo = self.blocks.trace_halo(halo)
        if block.is_rehearsal:  # kept, it would push out a block that is still needed, and that one the next
            return self._made(block, halo, removed)
        key = (block.tile[0].start, block.tile[1].start, halo)
        kept = self._kept.setdefault(removed, {})
        traces = kept[key] = kept.get(key) or self._made(block, halo, removed)
        for stale in list(kept)[: -self._capacity(removed) or None]:
            kept.pop(stale, None)
        return traces

    def _capacity(self, removed: Removed) -> int:
        layers = zip(self.blocks.plan.space.layers, self.capacities, strict=False)
        return next((count for layer, count in layers if layer.searched_without == removed), 0)

    def _made(self, block: Block, halo: Pair, removed: Removed) -> BinnedTraces:
        if not removed:
            return jax.device_put(prestack(self.blocks, block.tile, halo))
        plan = self.blocks.plan
        (layer, part) = removed[-1]
        field, event = (block.earlier(layer.named(name), halo) for name in ("field", "stack"))
        traces = self.traces(block, halo, removed[:-1])
        stack = event.stack(plan.axis) if part == "all" else event.reflections(plan.axis, part == "first")
        return run(
            prediction.subtracted,
            plan.kind,
            traces,
            field.field,
            stack,
            None if part == "all" else plan.space.usual_reach / 2,
        )


def feeder_for(blocks: Blocks) -> Feeder:
    """On a cluster it keeps nothing, since a block's next pass may go to any worker."""
    return Feeder(blocks, () if current().shared else blocks.kept_tables(current().thread_count))


def effort_for(plan: Plan) -> Effort:
    """Annealing runs long on any survey."""
    samples = np.inf if plan.settings.strategy == "vfsa" else len(plan.index.members) * plan.axis.samples
    return next((effort for most, effort in EFFORTS.items() if samples < most), Effort.FULL)
