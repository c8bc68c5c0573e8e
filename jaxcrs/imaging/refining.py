"""The third pass: borrow better operators from the neighbours, then climb to the peak."""

from collections.abc import Sequence

import numpy as np

from jaxcrs.imaging.block import Arrays, Block
from jaxcrs.imaging.coarse import CoarseSearch
from jaxcrs.imaging.kernels import Refine
from jaxcrs.imaging.neighbours import Neighbours, gather_neighbours
from jaxcrs.imaging.nodes import (
    OWN_EVENT_SHARE,
    Nodes,
    are_distinct,
    at_peaks,
    layered,
    mismatch,
    peak_of_wavelet,
    places,
    rival_semblance,
    site_of,
)
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.searching import measured

MAX_STEPS = 12
TOLERANCE = 0.04  # a whitened step this short is worth less than 0.1% of semblance
WORTH_A_TRIAL = 0.3  # periods at the aperture's edge; refinement bridges any smaller difference
WORTH_REFINING = 0.7  # of the noise level
FAINTEST = 0.08  # the least share of a nearby event's semblance that earns a node any further work


def refine_pass(block: Block) -> Arrays:
    plan = block.plan
    nodes, neighbours = gather_neighbours(block, "search")
    layers: list[Nodes] = []
    for layer in range(plan.layers):
        taken = [at_peaks(plan, earlier) for earlier in layers]
        own = _without_repeats(plan, nodes.at(slice(None), layer), taken)
        for rivals in _rivals(neighbours):
            own = _challenged(block, own, rivals, taken)
        own = _challenged(block, own, _above_and_below(own), taken)
        if plan.layers > 1:
            own = _rescanned(block, own, taken)
        location, cell = places(own.gain)
        peak = peak_of_wavelet(plan, own)
        worthwhile = (peak == cell) & (own.significance > WORTH_REFINING * plan.noise_level)
        prominence = own.semblance / (rival_semblance(plan, own) + 1e-9)
        # A batch waits for its slowest node, and operators that merely graze an event never come to rest.
        own = refined(block, own, worthwhile & (prominence >= OWN_EVENT_SHARE), taken)
        own = refined(block, own, worthwhile & (prominence < OWN_EVENT_SHARE) & (prominence > FAINTEST), taken, 3)
        flanks = measured(block, own.sample, own.theta[location, peak], peak != cell, taken)
        layers.append(_without_repeats(plan, _where(peak != cell, flanks, own), layers))
    return layered(layers)._asdict()


def refined(
    block: Block, nodes: Nodes, chosen: np.ndarray, taken: Sequence[Nodes] = (), steps: int = MAX_STEPS
) -> Nodes:
    plan = block.plan
    t0 = plan.time_of(nodes.sample)
    site = site_of(plan, t0, nodes.theta, beside=taken)
    node = (site, plan.bounds(t0), np.full(t0.shape, 2 * np.pi / plan.band.period))
    # Extras are weakly determined and start without a scan, so they need a longer and finer climb.
    care = 4 if plan.kind.extras else 1
    counts = np.full((*t0.shape, 2), care * steps)
    theta, semblance, _ = block.run(Refine(plan.half, TOLERANCE / care), block.prestack, node, chosen, counts)
    return _where(chosen, nodes._replace(theta=theta, gain=semblance * nodes.fold), nodes)


def _rescanned(block: Block, own: Nodes, taken: list[Nodes]) -> Nodes:
    """Beside a stronger event, the CMP scan's velocity is often that event's. With the dip known, look again."""
    plan, prestack = block.plan, block.prestack
    chosen = own.significance > WORTH_REFINING * plan.noise_level
    if not taken:
        chosen &= own.semblance < 0.7 * rival_semblance(plan, own)
    search = CoarseSearch(block, plan.time_of(own.sample), own.theta, chosen, taken)
    search.scan_velocity(prestack, cmp=False)
    search.scan(prestack, plan.kind.with_role("bend")[:1])
    trial = measured(block, own.sample, search.theta, chosen, taken)
    return _where(trial.gain > own.gain, trial, own)


def _where(chosen: np.ndarray, new: Nodes, old: Nodes) -> Nodes:
    return Nodes(
        *(np.where(chosen.reshape(chosen.shape + (1,) * (a.ndim - 2)), a, b) for a, b in zip(new, old, strict=True))
    )


def _without_repeats(plan: Plan, nodes: Nodes, layers: list[Nodes]) -> Nodes:
    t0, gain = plan.time_of(nodes.sample), nodes.gain
    for earlier in layers:
        gain = gain * are_distinct(plan, t0, nodes.theta, earlier.theta)
    return nodes._replace(gain=gain)


def _rivals(neighbours: Neighbours) -> list[Nodes]:
    """The neighbours on one side and on the other, so that a fault leaves one good group."""
    side = neighbours.shift @ np.array([1.0, 0.01])[: neighbours.shift.shape[1]]
    return [neighbours.nodes.at(slice(None), group) for group in (side < 0, side > 0) if group.any()]


def _above_and_below(nodes: Nodes) -> Nodes:
    cells = np.arange(nodes.gain.shape[1])
    return nodes.at(slice(None), np.clip([cells - 1, cells + 1], 0, cells[-1]))


def _challenged(block: Block, own: Nodes, rivals: Nodes, taken: list[Nodes]) -> Nodes:
    """Each node, or its strongest rival if that does better here. Noise often misleads a single CMP's scan."""
    plan = block.plan
    t0, promise = plan.time_of(own.sample), rivals.semblance * (rivals.significance > plan.noise_level)
    for earlier in taken:
        promise = promise * are_distinct(plan, t0[:, None], rivals.theta, earlier.theta[:, None])
    location, cell = places(t0)
    theta = np.clip(rivals.theta[location, promise.argmax(axis=1), cell], *plan.bounds(t0))
    differs = mismatch(plan, plan.extents(t0, theta), theta, own.theta) > WORTH_A_TRIAL
    chosen = (promise.max(axis=1) > np.maximum(own.semblance, FAINTEST * rival_semblance(plan, own))) & (
        differs | (own.gain == 0)
    )
    trial = measured(block, own.sample, theta, chosen, taken)
    return _where(trial.gain > own.gain, trial, own)
