"""A whole section as a function of its traces, its operators and the traces' delays.

It is cut into small blocks, and the backward pass computes each location again. So a gradient needs little more
memory than the traces. Each step of a loop adds a whole table to it, so a step takes all the sites of a location.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcrs.coherence.gather import Gather
from jaxcrs.coherence.kernels import Window, padded_count
from jaxcrs.coherence.loops import batched, current_tuning, one_step, only_if, part_of
from jaxcrs.coherence.measures import Measure
from jaxcrs.coherence.supergathers import BinnedTraces, Stencil, Supergather, part_size
from jaxcrs.coherence.table import Sums, TraceTable
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.search.refinement import refine
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.image.direct_sum import Moved, Sites, site_times, wavelets
from jaxcrs.stacking.image.offset_classes import Classes, offset_classes
from jaxcrs.stacking.image.prediction import subtracted
from jaxcrs.stacking.kinds.kind import Kind

MOST_STEPS = 20
FEWEST_PARTS = 4  # of a supergather; larger parts would lie much beside it


class BlockLayout(eqx.Module):
    """How a section's traces and locations fall into blocks.

    Attributes:
        blocks: Each block's geometry, along a leading axis; they have no tables yet.
        rows: The trace in each row of a block.
        locations: The location, as a flat number, at each bin of a block.
        places: The reverse: where each location is among the bins of all blocks.
    """

    kind: Kind
    blocks: BinnedTraces
    rows: Int[Array, "block row"]
    locations: Int[Array, "block x y"]
    places: Int[Array, " location"]
    stencil: Stencil
    margin: int = eqx.field(static=True)


class Input(NamedTuple):
    """Conditioned traces in the plan's unit; which samples are not muted, if any is; and how each has moved."""

    traces: Float[Array, "trace sample"]
    audible: Bool[Array, "trace sample"] | None
    moved: Moved


class _Seen(NamedTuple):
    """Where a block's rows lie from a location, and which of them are in its supergather."""

    dx: tuple[Float[Array, "... row"], ...]
    present: Float[Array, "... row"]


def _again(function: Callable[..., Any]) -> Callable[..., Any]:
    """For the body of a loop: the backward pass computes it again, and so stores nothing."""
    return jax.checkpoint(function, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]


def _in_turn(function: Callable[..., Any], *items: Any) -> Any:
    return lax.map(lambda own: _again(function)(*own), items)


def _each_block(layout: BlockLayout, given: Input, function: Callable[..., Any], *items: Any) -> Any:
    """`function(geometry, rows, *own items)`. Items and results lead with the location, and within it with x and y."""
    rows = part_of(given, layout.rows)
    found = _in_turn(function, layout.blocks, rows, *part_of(items, layout.locations))
    return jax.tree.map(lambda values: lax.collapse(values, 0, 3)[layout.places], found)


def _with_table(layout: BlockLayout, geometry: BinnedTraces, rows: Input) -> BinnedTraces:
    table = TraceTable.padded(rows.traces, layout.margin, geometry.axis.dt, geometry.axis.t_first, mutes=False)
    if rows.audible is not None:  # mutes are the survey's, whatever traces are given, so that sums stay linear
        pattern = jnp.pad(rows.audible, ((0, 0), (layout.margin, layout.margin))).ravel()
        table = dataclasses.replace(table, has_zeros=jnp.array(True), pattern=pattern)
    return dataclasses.replace(geometry, table=table)


def _seen(gather: Supergather) -> _Seen:
    def by_row(values: Array) -> Array:
        return jnp.zeros(len(gather.traces.h[0]), values.dtype).at[gather.rows].add(values * gather.present)

    return jax.tree.map(by_row, _Seen(gather.dx_by_axis, gather.present))


@eqx.filter_jit
def sums(layout: BlockLayout, given: Input, sites: Sites, operators: Any, window: Window) -> Sums:
    """Along every operator. Sites and operators have the leading shape (location, site).

    A few rows at a time go to all the locations that see them, so that they and their gradient stay in cache.
    An accelerator takes many whole locations at once.
    """
    if current_tuning().is_accelerator:

        def at_once(gather: Supergather, moved: Moved, sites: Sites, operators: Any) -> Sums:
            return wavelets(layout.kind, gather, sites, operators, window, moved)

        return _each_location(layout, given, at_once, sites, operators)
    size = min(part_size(sites.t0.shape[1]), padded_count(layout.stencil.capacity // FEWEST_PARTS))

    def in_block(geometry: BinnedTraces, rows: Input, sites: Sites, operators: Any) -> Sums:
        shape = sites.t0.shape[0], sites.t0.shape[1]
        by_bin = geometry.each(_seen, layout.stencil, shape=shape), sites, operators
        seen, sites, operators = jax.tree.map(lambda values: lax.collapse(values, 0, 2), by_bin)

        def of_part(rows: Input, h: tuple[Array, ...], mute: Array | None, relief: Any, seen: _Seen) -> Sums:
            traces = _with_table(layout, geometry, rows)
            numbers = jnp.arange(size, dtype=jnp.int32)

            def at_location(seen: _Seen, sites: Sites, operators: Any) -> Sums:
                gather = Supergather(traces, numbers, seen.dx, h, seen.present, mute, relief)
                return wavelets(layout.kind, gather, sites, operators, window, rows.moved)

            def if_seen(seen: _Seen, *own: Any) -> Sums:
                return only_if(seen.present.any(), _again(at_location), seen, *own)

            return _in_turn(if_seen, jax.tree.map(jnp.transpose, seen), sites, operators)

        by_row = rows, geometry.h, geometry.mute, geometry.relief, jax.tree.map(jnp.transpose, seen)
        found = _in_turn(of_part, *batched(by_row, size))
        return jax.tree.map(lambda values: values.sum(axis=0).reshape(*shape, *values.shape[2:]), found)

    with one_step(size * sites.t0.shape[1]):
        return _each_block(layout, given, in_block, sites, operators)


@eqx.filter_jit
def refined(
    layout: BlockLayout,
    given: Input,
    sites: Sites,
    operators: Any,
    window: Window,
    free: tuple[str, ...],
    measure: Measure | None,
    unit: float,
) -> Any:
    """Every operator at its nearest peak of semblance, differentiable through that optimum."""
    kind = layout.kind
    axis = layout.blocks.axis

    def at_location(gather: Supergather, moved: Moved, sites: Sites, operators: Any) -> Any:
        table = gather.traces.table
        data = table.samples.reshape(-1, table.count + 2 * table.margin)[gather.rows, table.margin : -table.margin]
        shifts, dx, h = (values[gather.rows] for values in moved)

        def at_site(site: Sites, operator: Any) -> Any:
            feet = kind.feet(site.t0, site.theta, *gather.places)
            places = feet.dx + dx, feet.h + h
            if dx.shape[-1] == 1:
                places = places[0][:, 0] - asymmetry(kind.gamma) * (places[1][:, 0] - kind.h0), places[1][:, 0]
            own = Gather(data * unit, *places, axis.dt, axis.t_first, site.weights(kind, gather), shifts + feet.delay)
            return refine(
                operator, own, window=window.width * axis.dt, free=free, max_steps=MOST_STEPS, measure=measure
            ).operator

        return gather.each_node(at_site, sites, operators)

    return _each_location(layout, given, at_location, sites, operators)


@eqx.filter_jit
def measured(
    layout: BlockLayout, given: Input, sites: Sites, operators: Any, window: Window, measure: Measure, unit: float
) -> Float[Array, "location site"]:
    """A user's measure of every operator's windows, which are in the survey's own unit again."""

    def at_location(gather: Supergather, moved: Moved, sites: Sites, operators: Any) -> Array:
        def at_site(site: Sites, operator: Any) -> Array:
            (times, live_at) = site_times(layout.kind, gather, site, operator, moved)
            table = gather.traces.table
            values, weights = table.windows(gather.rows, times, site.weights(layout.kind, gather), window, live_at)
            is_live = weights.any()  # the measure never sees an empty gather, on which it might divide by zero
            return is_live * measure(jnp.where(is_live, values * unit, 1), jnp.where(is_live, weights, 1))

        return gather.each_node(at_site, sites, operators)

    return _each_location(layout, given, at_location, sites, operators)


@eqx.filter_jit
def classes(
    layout: BlockLayout, given: Input, sites: Sites, operators: Any, removed: list[tuple[Field, Array]], edges: Array
) -> Classes:
    """Of each location's own traces, less the stacks that are `removed` along their fields."""

    def in_block(geometry: BinnedTraces, rows: Input, sites: Sites, operators: Any, removed: Any) -> Classes:
        traces = _with_table(layout, geometry, rows)
        for field, stack in removed:
            traces = subtracted(layout.kind, traces, field, stack, None, rows.moved.delay)
        return traces.each(
            partial(offset_classes, layout.kind, edges=edges, moved=rows.moved),
            layout.stencil,
            sites,
            operators,
        )[0]

    with one_step(layout.stencil.capacity * layout.blocks.axis.nodes * layout.locations[0].size):
        return _each_block(layout, given, in_block, sites, operators, removed)


def _each_location(layout: BlockLayout, given: Input, function: Callable[..., Any], *items: Any) -> Any:
    """`function(supergather, its block's moves, *own items)`."""

    def in_block(geometry: BinnedTraces, rows: Input, *own: Any) -> Any:
        again = _again(lambda gather, *own: function(gather, rows.moved, *own))
        return _with_table(layout, geometry, rows).each(again, layout.stencil, *own)

    with one_step(layout.stencil.capacity * layout.blocks.axis.nodes):
        return _each_block(layout, given, in_block, *items)
