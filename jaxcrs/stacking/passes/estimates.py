"""From the passes' blocks to the estimates that a result keeps."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcrs.host import on_cores, usable_cores
from jaxcrs.runtime.job import Job
from jaxcrs.runtime.tiles import Pair, Tile, coarsened, extent, grown, on_grid
from jaxcrs.stacking import trials
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.passes.assembly import MOST_THREADS, sections_in
from jaxcrs.stacking.plan import Plan
from jaxcrs.store.estimates import GROUND, SURFACE, Estimates, ground_records, structured

AT_ONCE = 256  # bins


class Kept(NamedTuple):
    """The `part` of some `members` of a pass's record, in a region of bins. It has a place in every `step` of them."""

    source: str
    region: Tile
    step: Pair
    part: Callable[[Any], np.ndarray]
    members: tuple[str, ...] = ()

    @property
    def places(self) -> Tile:
        return coarsened(self.region, self.step)


def _records(values: Any) -> np.ndarray:
    """A named tuple of arrays, with `time` among them, as one array with named members."""
    return structured(values._asdict(), values.time.ndim)


def _scan(cmp: Any) -> np.ndarray:
    multiples = {f"multiple_{name}": values for name, values in cmp.multiples._asdict().items()}
    return structured(cmp.corridor._asdict() | multiples | {"sea_floor": cmp.sea_floor}, 3)


def _kept(blocks: Blocks) -> dict[str, Kept]:
    plan = blocks.plan
    kept = {}

    for layer in plan.space.layers:
        field, picks = layer.named("field"), layer.named("picks")
        kept[field] = Kept(field, blocks.imaged_on_grid, (1, 1), lambda found: _records(found.field), ("field",))
        if not plan.priors.fields:
            kept[picks] = Kept(picks, plan.selection, blocks.step, lambda found: _records(found.picks))
    if plan.priors.sea_floor is not None or plan.priors.guide is not None:
        kept["scan"] = Kept("cmp", plan.selection, (1, 1), _scan)
    if not plan.is_adaptive:
        return kept | {"weights": Kept("stack", plan.selection, (1, 1), lambda event: event.gain, ("gain",))}
    columns = on_grid(grown(plan.selection, blocks.patches.half), plan.index.shape)
    weights = Kept("patches", columns, blocks.patches.step, lambda own: own.weights.astype("<f2"), ("weights",))
    return kept | {"weights": weights}


def passes_kept(blocks: Blocks) -> dict[str, Tile]:
    return {kept.source: kept.region for kept in _kept(blocks).values()}


def described(blocks: Blocks) -> dict[str, Any]:
    """For `run.json`: where each array begins on the grid, and what else it takes to read them."""
    plan = blocks.plan
    kind = blocks.plan.kind
    h = blocks.plan.binning.h
    return {
        "first": {name: [side.start for side in kept.places] for name, kept in _kept(blocks).items()}
        | ({SURFACE: [side.start for side in plan.selection], GROUND: [0, 0]} if plan.datum else {}),
        "selection": [side.start for side in plan.selection],
        "found_bins": plan.binned.found_bins,
        "picks_step": list(blocks.step),
        "nodes": [plan.axis.t_first, plan.axis.hop * plan.axis.dt],
        "classes": trials.class_edges(plan.binned).tolist(),
        "axes": {name: np.array(getattr(kind, name)).tolist() for name in kind.oriented_by},
        "offset_moments": (h.T @ h / len(h)).tolist(),
    }


def _parts(places: Tile, step: Pair, part: Callable[[Tile], np.ndarray]) -> tuple[Pair, Iterator[np.ndarray]]:
    (rows, columns) = places
    (down, along) = step
    count = max(AT_ONCE // (step[0] * step[1]), 1)
    regions = (
        (slice(row * down, (row + 1) * down), slice(first * along, min(first + count, columns.stop) * along))
        for row in range(rows.start, rows.stop)
        for first in range(columns.start, columns.stop, count)
    )
    return extent(places), (values[0] for values in on_cores(part, regions, min(usable_cores(), MOST_THREADS)))


def _at_surface(plan: Plan, job: Job, region: Tile) -> np.ndarray:
    """Of the sections, those that later work reads. Like a result's own, they are in the user's units."""
    kept = {
        name: np.nan_to_num(np.asarray(values, np.float32), posinf=0, neginf=0)
        for name, values in sections_in(plan, job, region).items()
        if not re.fullmatch("cmp_stack|left_out|reflections|.*_std.*", name)
    }
    return structured(plan.scale.undone.sections(kept))


def estimates_of(blocks: Blocks, job: Job) -> Estimates:
    def part(kept: Kept, region: Tile) -> np.ndarray:
        return kept.part(job.region(kept.source, region, *kept.members))

    plan = blocks.plan
    found = {name: _parts(kept.places, kept.step, partial(part, kept)) for name, kept in _kept(blocks).items()}
    if plan.datum:
        elevations = (
            values / plan.scale.length for values in (plan.datum.floating.elevation, plan.datum.floating.ground)
        )
        ground = ground_records(plan.scale.undone.fields(plan.binning.locations), *elevations)
        found[SURFACE] = _parts(plan.selection, (1, 1), partial(_at_surface, plan, job))
        found[GROUND] = ground.shape, iter(ground)
    return found
