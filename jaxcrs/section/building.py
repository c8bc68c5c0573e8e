"""What a `Section` holds, from a survey's plan and a result's estimates."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.loops import part_of
from jaxcrs.coherence.supergathers import Stencil
from jaxcrs.errors import JaxcrsError
from jaxcrs.runtime.programs import run_light
from jaxcrs.runtime.tiles import Tile, coarsened, cut, extent, grid_tile, grown, on_grid, relative
from jaxcrs.section.adaptive_image import Columns, Imaging
from jaxcrs.section.plain_sums import BlockLayout
from jaxcrs.stacking import trials
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.attributes.pooling import significance
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.image.direct_sum import Sites, levelling, operators_of
from jaxcrs.stacking.layers import Layer
from jaxcrs.stacking.passes.feeding import geometry, margin
from jaxcrs.stacking.passes.stored_input import as_field, kept, node_columns, nodes_within, stored_field
from jaxcrs.stacking.passes.to_image import column_centres
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.space import UNLIMITED


def tiles_of(plan: Plan, region: Tile) -> list[Tile]:
    return cut(region, plan.sizes.tile(plan.sizes.section_block, extent(region), plan.binned.is_line))


def members_used(blocks: Blocks) -> Int[np.ndarray, " member"]:
    index = blocks.plan.index
    return np.union1d(index.inside(grown(blocks.imaged_on_grid, blocks.aperture.halo))[0], index.members[:1])


def laid_out(blocks: Blocks, region: Tile, stencil: Stencil, used: Int[np.ndarray, " member"]) -> BlockLayout:
    """Its rows number the `used` members. Those of overhanging bins, which are never read, may be any."""
    plan = blocks.plan
    tiles = tiles_of(blocks.plan, region)
    shape = extent(region)
    members, geometries = zip(*(geometry(blocks, tile, stencil.halo) for tile in tiles), strict=True)
    rows = np.stack([np.pad(np.searchsorted(used, some), (0, len(geometries[0].h[0]) - len(some))) for some in members])
    bins = np.array([np.mgrid[tile] for tile in tiles]) - np.array([side.start for side in region])[:, None, None]
    inside = (bins[:, 0] < shape[0]) & (bins[:, 1] < shape[1])
    locations = np.where(inside, bins[:, 0] * shape[1] + bins[:, 1], 0)
    places = np.flatnonzero(inside)[np.argsort(locations[inside])]
    rows, locations, places = (jnp.asarray(x, jnp.int32) for x in (rows.clip(0, len(used) - 1), locations, places))
    stacked = jax.tree.map(lambda *parts: jnp.asarray(np.stack(parts)), *geometries)
    return BlockLayout(plan.kind, stacked, rows, locations, places, stencil, margin(plan))


def field_in(plan: Plan, region: Tile, layer: Layer) -> Field:
    records = kept(plan.stored, layer.named("field"), region)
    if records is None:
        return stored_field(plan, region, layer)
    first = [side.start for side in plan.selection]
    if records.shape[2] != plan.axis.nodes or plan.stored.run["working"]["selection"] != first:
        raise JaxcrsError(
            "The result has other bins or samples.", "Give the survey that was stacked, or stack it again."
        )
    return as_field(records)


def _by_location(values: Any) -> Any:
    return jax.tree.map(lambda values: np.reshape(values, (-1, *values.shape[2:])), values)


def sites_of(plan: Plan, field: Field) -> tuple[Sites, Any]:
    """At every node, in the search's apertures; and their operators."""
    theta, operators = _by_location((field.theta, run_light(operators_of, plan.kind, plan.axis, field.theta)))
    at_nodes = plan.axis.times, plan.axis.recorded, plan.space.limits.aperture
    t0, weight, aperture = jax.tree.map(lambda values: np.broadcast_to(values, theta.shape[:2]), at_nodes)
    return Sites(t0, weight, aperture, theta), operators


class Nodes(NamedTuple):
    """One event's: its sites for semblance and for the plain stack, and the gain of each wavelet in that."""

    searched: Sites
    summed: Sites
    operators: Any
    prominence: Float[np.ndarray, "location node"]
    gains: Float[Array, "location node"]
    strength: Float[Array, "location node"]


def nodes_of(plan: Plan, layer: Layer) -> Nodes:
    field = field_in(plan, plan.selection, layer)
    columns = node_columns(plan)

    def at_nodes(name: str) -> Any:
        return plan.stored.rows(name, np.arange(plan.stored.locations.x.size))[:, columns]

    semblance, fold = (at_nodes(layer.named(name)) for name in ("semblance", "fold"))
    summed, operators = sites_of(plan, field)
    is_written = np.zeros(extent(plan.selection), bool)
    is_written[relative(plan.binned.written, plan.selection)] = True
    searched = summed._replace(weight=summed.weight * nodes_within(plan) * (fold > 0) * is_written.reshape(-1, 1))
    for name in plan.space.chosen if layer.role == "first" else ():
        # The taper of the offsets, and half a bin, lie beyond what was chosen.
        chosen = (
            at_nodes("midpoint_aperture") + plan.binning.spacing.min() / 2
            if name == "midpoint"
            else 1.1 * (at_nodes("max_offset") - 2 * abs(plan.kind.h0)) + 1
        )
        narrowed = np.minimum(getattr(summed.aperture, name), chosen).astype(np.float32)
        summed = eqx.tree_at(lambda sites, name=name: getattr(sites.aperture, name), summed, narrowed)
    stored = None if plan.is_adaptive else kept(plan.stored, "weights", plan.selection)
    gains = (
        levelling(semblance, fold, plan.space.full_fold, plan.space.noise_level)
        if stored is None
        else _by_location(stored)
    )
    gains = np.asarray(gains if layer.role == "first" else _by_location(field.presence), np.float32)
    prominence = np.asarray(significance(semblance, fold) / plan.space.noise_level * searched.weight)
    return Nodes(searched, summed, operators, prominence, gains, _by_location(field.strength))  # pyright: ignore


def imaging_of(blocks: Blocks, used: Int[np.ndarray, " member"]) -> Imaging:
    """For the adaptive image. It has no weights yet if the result has kept none."""
    plan = blocks.plan
    patches = blocks.patches
    region = blocks.imaged_on_grid
    fields = [field_in(plan, region, layer) for layer in plan.space.events]
    sites, operators = zip(*(sites_of(plan, field) for field in fields), strict=True)
    in_one_bin = dataclasses.replace(sites[0].aperture, midpoint=np.full_like(sites[0].t0, UNLIMITED))
    columns = grown(blocks.imaged, (-patches.half[0], -patches.half[1]))
    centres = column_centres(blocks, columns, region)
    places = coarsened(columns, patches.step)
    exists = np.zeros(extent(places), np.float32)
    exists[relative(on_grid(places, extent(coarsened(grid_tile(plan.index.shape), patches.step))), places)] = 1
    edges = plan.stored.run["working"]["classes"] or trials.class_edges(plan.binned)
    inner = np.arange(np.prod(extent(region))).reshape(extent(region))[relative(plan.selection, region)]
    parts: Any = (
        laid_out(blocks, region, blocks.own_bin, used),
        laid_out(blocks, region, blocks.aperture, used) if fields[1:] else None,
        (sites[0]._replace(aperture=in_one_bin), *sites[1:]),
        operators,
        _by_location(fields[1:]),
        inner.ravel().astype(np.int32),
        np.asarray(edges, np.float32),
    )
    rims = tuple(
        (own.start - all_.start, all_.stop - own.stop) for own, all_ in zip(region, blocks.imaged, strict=True)
    )
    bins = np.ravel_multi_index(centres, extent(region)).astype(np.int32)
    held: Any = bins, part_of(fields[0], centres), exists, kept(plan.stored, "weights", places), rims
    return Imaging(*parts, columns=Columns(*held), patches=patches, shape=extent(region))
