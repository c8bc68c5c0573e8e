"""The searches, from the CMP stack to refined picks, over a grid of locations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcrs.coherence.loops import part_of, selected
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Pair, Stencil, Supergather
from jaxcrs.stacking.attributes.coarse_search import Scan, annealed, scanned
from jaxcrs.stacking.attributes.dip_scan import pick_dips
from jaxcrs.stacking.attributes.pick_refinement import climbed, standard_errors
from jaxcrs.stacking.attributes.picks import CellPicks, Corridor, Limits, RivalDips
from jaxcrs.stacking.attributes.pooling import Trials, inner
from jaxcrs.stacking.kinds.kind import Kind, Theta

PROMISING = 0.6  # the prominence in the CMP stack that earns a pick any further work


class DipScan(NamedTuple):
    """Its gather in the CMP stack and that gather's reach, m; the locations pooled; and the dips to try."""

    stencil: Stencil
    reach: Float[Array, " cell"]
    halo: Pair
    trials: Trials


def at_chosen(
    gather: Supergather, function: Callable[..., Any], chosen: Bool[Array, " cell"], others: Any, *items: Any
) -> Any:
    """`function(*own items)` where `chosen`, at the cost of those alone, and `others` elsewhere."""
    order = jnp.argsort(~chosen, stable=True)
    # The last batch is filled with copies of a chosen item, which add no steps to a search.
    packed = order[jnp.minimum(jnp.arange(len(order)), jnp.maximum(chosen.sum() - 1, 0))]
    found = gather.each_node(function, *jax.tree.map(lambda x: jnp.asarray(x)[packed], items), count=chosen.sum())
    slot = jnp.maximum(jnp.cumsum(chosen) - 1, 0)
    return selected(chosen, part_of(found, slot), others)


def picks_in_stack(
    kind: Kind,
    cmp_stack: tuple[Float[Array, "x y sample"], Float[Array, "x y node"]],
    axis: NodeAxis,
    basis: Float[Array, "2 axis"],
    dips: DipScan,
    stencil: Stencil,
    scans: tuple[Scan, ...],
    flat: Float[Array, "x y cell coefficient"],
    limits: Limits,
    rivals: RivalDips,
) -> CellPicks:
    """Dips, and then `scans`, in a CMP stack with its fold. `flat` and `rivals` cover the dip scan's halo."""
    section = BinnedTraces.of_section(*cmp_stack, axis, basis, kind.h0).softened()
    picks = pick_dips(kind, section, dips.stencil, dips.halo, dips.trials, flat, limits, dips.reach, rivals)

    def at_location(gather: Supergather, picks: CellPicks, rivals: RivalDips) -> Theta:
        def bent(pick: CellPicks, limits: Limits, rivals: RivalDips) -> Theta:
            is_promising = pick.prominence > PROMISING
            return scanned(kind, gather, scans, axis.hop, pick.time, pick.theta, limits, rivals, is_promising)

        return gather.each_node(bent, picks, limits, rivals)

    return picks._replace(theta=section.each(at_location, stencil, picks, inner(rivals, dips.halo)))


class Search(NamedTuple):
    """What is done in the prestack traces: scans or annealing, and whether to climb, in a window of this half-width."""

    scans: tuple[Scan, ...]
    anneal: bool
    climb: Array
    half: int


def picks_in_traces(
    kind: Kind,
    traces: BinnedTraces,
    stencil: Stencil,
    search: Search,
    picks: CellPicks,
    limits: Limits,
    rivals: RivalDips,
    seeds: Int[Array, "x y 2"],
    corridors: Corridor,
) -> CellPicks:
    """The promising picks, refined; the others are left as background. `seeds` belong to the locations."""

    def at_location(
        gather: Supergather, picks: CellPicks, rivals: RivalDips, seeds: Array, corridor: Corridor
    ) -> CellPicks:
        def refined(pick: CellPicks, limits: Limits, rivals: RivalDips, cell: Array) -> CellPicks:
            where = (search.half, pick.time, pick.theta, limits, rivals)
            if search.anneal:
                key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seeds[0]), seeds[1]), cell)
                pick = pick._replace(theta=annealed(kind, gather, key, *where))
            elif search.scans:
                pick = pick._replace(theta=scanned(kind, gather, search.scans, *where))
            pick = climbed(kind, gather, search.half, search.climb, pick, limits)
            is_distinct = rivals.allows(jnp.stack([pick.theta[i] for i in kind.dips]))
            return pick._replace(prominence=pick.prominence * is_distinct)

        background = picks._replace(prominence=0 * picks.prominence)
        cells = jnp.arange(len(picks.time))
        items = picks, limits.within(corridor), rivals, cells
        return at_chosen(gather, refined, picks.prominence > PROMISING, background, *items)

    return traces.softened().each(at_location, stencil, picks, rivals, seeds, corridors)


def errors_of(
    kind: Kind, traces: BinnedTraces, stencil: Stencil, half: int, shrink: Theta, picks: CellPicks, limits: Limits
) -> Float[Array, "x y cell attribute"]:
    """The standard errors of each pick's attributes."""

    def at_location(gather: Supergather, picks: CellPicks) -> Array:
        return gather.each_node(lambda *own: standard_errors(kind, gather, half, shrink, *own), picks, limits)

    return jnp.nan_to_num(traces.softened().each(at_location, stencil, picks), posinf=0)
