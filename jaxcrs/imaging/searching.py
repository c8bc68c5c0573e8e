"""The first two passes: the CMP scan, and the coarse search for the other attributes."""

from collections.abc import Sequence

import numpy as np

from jaxcrs.imaging.blending import Blend, coherence_of
from jaxcrs.imaging.block import Arrays, Block
from jaxcrs.imaging.coarse import CoarseSearch
from jaxcrs.imaging.kernels import Measure, Stack
from jaxcrs.imaging.kinds.base import Theta
from jaxcrs.imaging.neighbourhood import grown
from jaxcrs.imaging.nodes import Nodes, at_peaks, is_recorded, layered, site_of
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.spread import Spread, make_spread
from jaxcrs.imaging.starting import stored_nodes, wavelet_energy


def cmp_pass(block: Block) -> Arrays:
    """Stacking velocities at the cells' centres, and the CMP stack."""
    plan = block.plan
    sample = np.broadcast_to(plan.cell_centres, (len(block.bins), len(plan.cells)))
    t0, recorded = plan.time_of(sample), is_recorded(plan, sample)
    spread = make_spread(plan, block.tile, "cmp")
    if plan.start is None:
        ranges = plan.ranges(t0)
        search = CoarseSearch(block, t0, plan.kind.flat(t0, np.sqrt(ranges.v_min * ranges.v_max)), recorded)
        search.scan_cmp(spread)
        theta = search.theta
    else:
        theta = stored_nodes(block, plan.start).theta
    if plan.cmp_reach:
        spread = make_spread(plan, block.tile, "cmp", own_bin=True)
    site = site_of(plan, t0, theta)._replace(midpoint_reach=np.full(t0.shape, 1e9))
    wavelet, _ = block.run(Stack(plan.wavelet_half, hyperbolic=True), spread, site, recorded)
    stack = Blend.of(plan, sample, coherence_of(wavelet), wavelet.fold > 0).mean(wavelet.mean) * spread.unit
    return {"theta": theta.astype(np.float32), "cmp_stack": stack.astype(np.float32)}


def _on_wavelets(plan: Plan, cmp_stack: np.ndarray) -> np.ndarray:
    """Each node's sample: the peak of a wavelet if its cell has one, else the centre.

    Only there is a node's t0 the event's own, which the higher-order moveout depends on.
    """
    energy = np.pad(wavelet_energy(cmp_stack, plan.half), ((0, 0), (1, plan.stride + 1)))
    peaks = np.where((energy[:, 1:-1] > energy[:, :-2]) & (energy[:, 1:-1] >= energy[:, 2:]), energy[:, 1:-1], 0)
    by_cell = peaks[:, plan.cells[:, None] + np.arange(plan.stride)]
    return np.where(by_cell.any(axis=-1), plan.cells + by_cell.argmax(axis=-1), plan.cell_centres)


def measured(block: Block, sample: np.ndarray, theta: Theta, chosen: np.ndarray, beside: Sequence[Nodes]) -> Nodes:
    site = site_of(block.plan, block.plan.time_of(sample), theta, beside=beside)
    gain, fold, amplitude = block.run(
        Measure(block.plan.half, block.plan.compares_exactly), block.prestack, site, chosen
    )
    return Nodes(
        sample.astype(np.int32), theta.astype(np.float32), gain, fold, amplitude * np.float32(block.prestack.unit)
    )


def search_pass(block: Block) -> Arrays:
    """One layer of nodes after another, each avoiding the dips of those before it."""
    plan = block.plan
    first = block.earlier("cmp", block.tile)
    sample = _on_wavelets(plan, first["cmp_stack"])
    t0, layers = plan.time_of(sample), []
    searches = plan.start is None or plan.layers > 1
    dip_spread = _section(block) if plan.settings.strategy == "a" and searches else block.prestack
    for layer in range(plan.layers):
        theta = first["theta"].copy()
        if layer:
            theta[..., plan.kind.with_role("dip", "bend", "cross")] = 0
        if layer == plan.settings.events:  # the layer that looks for diffractions
            count = len(plan.kind.coefficients)
            theta[..., :count] = np.stack(plan.kind.tied(plan.kind.unpacked(theta)[:count]), axis=-1)
        search = CoarseSearch(block, t0, theta, is_recorded(plan, sample), [at_peaks(plan, nodes) for nodes in layers])
        if layer or plan.start is None:
            _search_layer(search, dip_spread)
        layers.append(measured(block, sample, search.theta, search.chosen, search.taken))
    return layered(layers)._asdict()


def _section(block: Block) -> Spread:
    plan = block.plan
    region = grown(block.tile, plan.index.halo(plan.widest), plan.binning.shape)
    return make_spread(plan, block.tile, "section", block.earlier("cmp", region)["cmp_stack"])


def _search_layer(search: CoarseSearch, dip_spread: Spread) -> None:
    prestack = search.block.prestack
    if search.plan.settings.strategy == "vfsa":
        search.anneal()
        return
    search.scan_dips(dip_spread)
    search.scan_bends(dip_spread)
    for i in search.kind.with_role("cross"):
        search.scan(prestack, [i])
