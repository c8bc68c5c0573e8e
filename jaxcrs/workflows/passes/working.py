"""From the passes' blocks to the working that a result keeps."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxcrs.attributes.kinds.stack_3d import Areal
from jaxcrs.engine.job import Job
from jaxcrs.engine.tiles import Pair, Tile, coarsened, extent, grown, overlap, whole
from jaxcrs.planning import trials
from jaxcrs.planning.blocks import Blocks
from jaxcrs.results.working import Working

AT_ONCE = 256  # bins


class Kept(NamedTuple):
    """The `part` of a pass's record, in a region of bins. It has a place in every `step` of them."""

    source: str
    region: Tile
    step: Pair
    part: Callable[[Any], np.ndarray]

    @property
    def places(self) -> Tile:
        return coarsened(self.region, self.step)


def _records(values: Any) -> np.ndarray:
    """A named tuple of arrays, with `time` among them, as one array with named members."""
    members = [(name, "<f4", member.shape[values.time.ndim :]) for name, member in values._asdict().items()]
    records = np.empty(values.time.shape, members)
    for name, member in values._asdict().items():
        records[name] = member
    return records


def _kept(blocks: Blocks) -> dict[str, Kept]:
    plan, kept = blocks.plan, {}

    def on_grid(region: Tile) -> Tile:
        return overlap(region, whole(plan.index.shape)) or region

    for layer in plan.layers:
        field, picks = layer.named("field"), layer.named("picks")
        kept[field] = Kept(field, on_grid(blocks.imaged), (1, 1), lambda found: _records(found.field))
        if not plan.given:
            kept[picks] = Kept(picks, plan.selection, blocks.step, lambda found: _records(found.picks))
    if not plan.is_adaptive:
        return kept | {"weights": Kept("stack", plan.selection, (1, 1), lambda event: event.gain)}
    columns = on_grid(grown(plan.selection, blocks.patches.half))
    return kept | {"weights": Kept("patches", columns, blocks.patches.step, lambda own: own.weights.astype("<f2"))}


def passes_kept(blocks: Blocks) -> dict[str, Tile]:
    return {kept.source: kept.region for kept in _kept(blocks).values()}


def described(blocks: Blocks) -> dict[str, Any]:
    """For `run.json`: where each array begins on the grid, and what else it takes to read them."""
    plan, kind = blocks.plan, blocks.plan.kind
    return {
        "first": {name: [side.start for side in kept.places] for name, kept in _kept(blocks).items()},
        "selection": [side.start for side in plan.selection],
        "found_bins": plan.found_bins,
        "picks_step": list(blocks.step),
        "nodes": [plan.axis.t_first, plan.axis.hop * plan.axis.dt],
        "classes": trials.class_edges(plan).tolist(),
        **({"axes": {"azimuth": kind.azimuth, "held": list(kind.held)}} if isinstance(kind, Areal) else {}),
    }


def working(blocks: Blocks, job: Job) -> Working:
    def parts(kept: Kept) -> Iterator[np.ndarray]:
        (rows, columns), (down, along) = kept.places, kept.step
        count = max(AT_ONCE // (down * along), 1)
        for row in range(rows.start, rows.stop):
            for first in range(columns.start, columns.stop, count):
                last = min(first + count, columns.stop)
                region = slice(row * down, (row + 1) * down), slice(first * along, last * along)
                yield kept.part(job.region(kept.source, region))[0]

    return {name: (extent(kept.places), parts(kept)) for name, kept in _kept(blocks).items()}
