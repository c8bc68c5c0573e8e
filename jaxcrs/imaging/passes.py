"""The order of work. Within a pass, blocks are independent; a pass reads only passes before it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcrs.imaging.block import Arrays, Block
from jaxcrs.imaging.neighbourhood import Tile, extent, grown, overlap
from jaxcrs.imaging.nodes import Nodes
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.refining import refine_pass
from jaxcrs.imaging.searching import cmp_pass, search_pass
from jaxcrs.imaging.stacking import stack_pass


class Pass(NamedTuple):
    """`reach` is how far beyond its block it reads earlier passes, m; `cost` is its rough share of the time."""

    name: str
    label: str
    compute: Callable[[Block], Arrays]
    reach: float
    cost: float


def passes_of(plan: Plan) -> list[Pass]:
    search_cost = {"a": 1.0, "b": 8.0, "vfsa": 40.0}[plan.settings.strategy] * plan.layers
    passes = [
        Pass("cmp", "CMP scan" if plan.start is None else "Earlier attributes", cmp_pass, 0.0, 1.0),
        Pass("search", "Coarse search", search_pass, plan.widest, search_cost if plan.start is None else 0.5),
        Pass("refine", "Refinement", refine_pass, plan.neighbour_reach, 1.5 * plan.layers),
        Pass("stack", "Stack", stack_pass, plan.neighbour_reach, 1.0),
    ]
    return [step for step in passes if step.name != "refine" or plan.settings.refine]


def rehearse(plan: Plan) -> None:
    """Run the last passes on one location with no events, so that they compile while the first ones run."""

    def no_events(_: str, region: Tile) -> Arrays:
        count = int(np.prod(extent(region)))
        sample = np.broadcast_to(plan.cell_centres, (count, plan.layers, len(plan.cells)))
        t0, zero = plan.time_of(sample), np.zeros(sample.shape, np.float32)
        nodes = Nodes(sample, plan.kind.flat(t0, plan.ranges(t0).v_max).astype(np.float32), zero, zero, zero)
        return nodes._asdict()

    corner = tuple(slice(side.start, side.start + 1) for side in plan.selection)
    blank = {"cmp_stack": np.zeros((1, plan.survey.samples), np.float32)}
    block = Block(plan, corner, lambda name, region: blank if name == "cmp" else no_events(name, region))
    for step in passes_of(plan)[2:]:
        step.compute(block)


def blocks_needed(plan: Plan) -> dict[str, list[int]]:
    """For each pass, the tiles that the selection depends on."""
    tiles, region, needed = plan.blocking.tiles, plan.selection, {}
    for step in reversed(passes_of(plan)):
        needed[step.name] = numbers = [number for number, tile in enumerate(tiles) if overlap(tile, region)]
        covered = tuple(slice(a.start, b.stop) for a, b in zip(tiles[numbers[0]], tiles[numbers[-1]], strict=True))
        region = grown(covered, plan.index.halo(step.reach) + 1, plan.binning.shape)
    return needed
