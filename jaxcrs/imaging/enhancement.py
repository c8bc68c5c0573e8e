"""The partial CRS stack: a prestack trace from its neighbours in midpoint and offset."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.imaging.blending import Blend
from jaxcrs.imaging.block import Block
from jaxcrs.imaging.kernels import PartialStack
from jaxcrs.imaging.nodes import Nodes, is_recorded, layered
from jaxcrs.imaging.spread import Members, Spread, listed, table_of
from jaxcrs.imaging.starting import stored_nodes
from jaxcrs.imaging.stored import StoredResult
from jaxcrs.survey.samples import Traces

TARGETS_AT_ONCE = 64
MOST_NEIGHBOURS = 96
FEWEST_NEIGHBOURS = 24  # the offset aperture widens, up to threefold, to find this many


class Targets(NamedTuple):
    """Traces to make: each one's location within the block, binned position and half-offset, in m."""

    location: Int[np.ndarray, " target"]
    position: Float[np.ndarray, "target axis"]
    h: Float[np.ndarray, "target axis"]


def enhanced(block: Block, result: StoredResult, targets: Targets, half_offset_reach: float) -> Traces:
    """Only traces of nearly the target's offset take part, so the trend of amplitude with offset stays."""
    plan, frame = block.plan, block.plan.kind.frame()
    stored = layered([stored_nodes(block, result, event) for event in range(plan.layers)])
    rows = plan.index.near(block.tile, plan.widest)
    table, unit = table_of(plan, plan.traces.read(rows), plan.blocking.capacities["prestack"].rows)
    traces = np.zeros((len(targets.location), plan.survey.samples), np.float32)
    for first in range(0, len(traces) if len(rows) else 0, TARGETS_AT_ONCE):
        some = Targets(*(field[first : first + TARGETS_AT_ONCE] for field in targets))
        nodes, centres = stored.at(some.location), plan.binning.centres(block.bins[some.location])
        spread = Spread(table, _neighbours(block, rows, some, centres, half_offset_reach), unit)
        own = [
            np.broadcast_to((v @ frame.T)[:, None, None], (*nodes.gain.shape, len(frame)))
            for v in (some.position - centres, some.h)
        ]
        traces[first : first + TARGETS_AT_ONCE] = _stacked(block, spread, nodes, *own) * unit
    return traces


def _stacked(block: Block, spread: Spread, nodes: Nodes, dx: np.ndarray, h: np.ndarray) -> Traces:
    plan = block.plan
    present = is_recorded(plan, nodes.sample) & ((nodes.gain > 0) | (np.arange(plan.layers)[:, None] == 0))
    node = (plan.time_of(nodes.sample), nodes.theta, dx, h)
    wavelet, sample = block.run(PartialStack(plan.wavelet_half), spread, node, present)
    whole = Blend.of(plan, sample, nodes.semblance, wavelet.fold > 0)
    events = nodes.significance > plan.noise_level
    blends = whole.by_event(plan, nodes.theta, events, plan.layers) if plan.layers > 1 else [whole]
    return np.sum([blend.mean(wavelet.mean) for blend in blends], axis=0)


def _neighbours(
    block: Block, rows: np.ndarray, targets: Targets, centres: np.ndarray, half_offset_reach: float
) -> Members:
    plan, frame = block.plan, block.plan.kind.frame()
    position, h = plan.binning.position[rows], plan.binning.h[rows]

    def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sqrt(sum((a[:, None, axis] - b[:, axis]) ** 2 for axis in range(a.shape[1])))

    along = distance(targets.position, position) / np.median(plan.midpoint_reach(plan.survey.times))
    across = distance(targets.h, h)
    if plan.kind.gamma == 1:
        across = np.minimum(across, distance(-targets.h, h))  # reciprocity
    enough = min(FEWEST_NEIGHBOURS, len(rows) - 1)
    needed = np.partition(np.where(along < 1, across, np.inf), enough, axis=1)[:, enough, None]
    extent = np.maximum(along, across / np.clip(1.2 * needed, half_offset_reach, 3 * half_offset_reach))
    # Where traces are dense, both apertures shrink alike.
    most = min(MOST_NEIGHBOURS, len(rows) - 1)
    extent /= np.clip(np.partition(extent, most, axis=1)[:, most, None], 1e-6, 1) if len(rows) > MOST_NEIGHBOURS else 1
    inside = (extent < 1) & (np.cumsum(extent < 1, axis=1) <= MOST_NEIGHBOURS)
    dx = (position - centres[:, None]) @ frame.T
    return listed(inside, dx, h @ frame.T, np.clip(3 * (1 - extent), 0, 1), (TARGETS_AT_ONCE, MOST_NEIGHBOURS))
