"""From a field back to prestack traces: to subtract an event from them, or to enhance them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcrs.coherence.aperture import length
from jaxcrs.coherence.interpolation import padded_in_time
from jaxcrs.coherence.loops import by_location, mapped, part_of
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Relief, Stencil, Supergather
from jaxcrs.coherence.table import SILENCE, TraceTable
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.attributes.pooling import down
from jaxcrs.stacking.attributes.smoothing import hump
from jaxcrs.stacking.image.direct_sum import Section, Stacked
from jaxcrs.stacking.kinds.kind import Kind

NEIGHBOURS = 12  # rows on each side that share a fit; a narrower one would take the diffractions for errors
SAME_OFFSET = 0.25  # of the longest
DAMPING = 2.0  # of the remainder's power: a model that is no stronger than that is hardly changed

Traces = Float[Array, "row sample"]

MOST_NEIGHBOURS = 96  # of a partial stack
FEWEST_NEIGHBOURS = 24  # its offset aperture widens, up to threefold, to find this many


def matched(
    model: Traces, data: Traces, axis: NodeAxis, position: Float[Array, "row axis"], h: Float[Array, "row axis"]
) -> Traces:
    """(1 + a) model + b model', with a and b by least squares over rows of like offset, up to 1 apart in `position`.

    A small shift is a multiple of the derivative, which is orthogonal to the model, so each is fitted alone.
    """
    padded = padded_in_time(model, 2, 2)
    slope = 8 * (padded[:, 3:-1] - padded[:, 1:-3]) - (padded[:, 4:] - padded[:, :-4])
    left = jnp.where(data == 0, 0, data - model)
    products = down(axis.averaged(jnp.stack([left * model, left * slope, model**2, slope**2, left**2])), 2)
    offset = length(h) / (SAME_OFFSET * length(h).max() + 1e-6)

    def add(lag: Array, total: Array) -> Array:
        apart = length(position - jnp.roll(position, lag, axis=0))
        weight = hump(lag / (NEIGHBOURS + 1)) * hump(apart) * hump(offset - jnp.roll(offset, lag))
        return total + weight[:, None] * jnp.roll(products, lag, axis=1)

    totals = lax.fori_loop(-NEIGHBOURS, NEIGHBOURS + 1, add, 0 * products)
    with_model, with_slope, power, slope_power, remainder = totals
    trust = power / (power + DAMPING * remainder + SILENCE)
    scale, shift = (trust * cross / (own + SILENCE) for cross, own in ((with_model, power), (with_slope, slope_power)))
    return model * (1 + axis.spread(scale)) + slope * axis.spread(shift)


def arrivals(
    kind: Kind, axis: NodeAxis, field: Field, dx: Float[Array, " axis"], h: Float[Array, " axis"], relief: Relief | None
) -> Float[Array, " node"]:
    """When the operator of each node of a bin reaches one trace."""
    place = part_of((dx, h, relief), None)
    at_nodes = jax.vmap(lambda t0, theta: kind.on_operator(t0, theta, kind.feet(t0, theta, *place))[0])
    return at_nodes(axis.times, field.theta)


def arriving(
    axis: NodeAxis, record: NodeAxis, times: Float[Array, " node"], strength: Float[Array, " node"]
) -> tuple[Int[Array, " node"], Float[Array, " node"], Bool[Array, " node"]]:
    """At each node of a trace's `record`: the bin's node whose operator arrives there, its time, and whether any does.

    Where several arrive, the strongest event prevails.
    """
    closeness = jnp.maximum(1 - jnp.abs(times - record.clock[:, None]) * (1 / axis.cell_length), 0)
    claims = lax.stop_gradient(closeness**2 * (strength + 1e-6) * axis.recorded).astype(jnp.float32)
    # Non-negative floats sort like their bits, so one maximum finds the claim and its node: argmax does not vectorise.
    numbers = 2 ** axis.nodes.bit_length() - 1
    bits = lax.bitcast_convert_type(claims, jnp.int32)
    best = jnp.max(bits & ~numbers | np.arange(axis.nodes, dtype=np.int32), axis=1)
    return best & numbers, times[best & numbers], best > numbers


def spread_back(
    section: TraceTable, row: Array, axis: NodeAxis, record: NodeAxis, times: Float[Array, " node"], strength: Array
) -> Float[Array, " sample"]:
    """The prestack trace that one `row` of a section makes, if its nodes arrive at `times`."""
    node, time, reached = arriving(axis, record, times, strength)
    at = jnp.asarray(axis.times)[node] - time + record.clock
    values, weights = section.windows(jnp.full(record.nodes, row, jnp.int32), at, reached, axis.wavelet)
    return record.overlapped(weights[:, None] * values)


def rows_in_bins(traces: BinnedTraces) -> tuple[Int[Array, " row"], Any, Any, Any]:
    """Each row's bin, its place from that bin's centre, its half-offset and its relief."""
    rows = jnp.arange(len(traces.h[0]))
    bins = jnp.searchsorted(traces.starts, rows, side="right", method="scan_unrolled") - 1
    bins = jnp.clip(bins, 0, len(traces.starts) - 2).astype(jnp.int32)
    centres = (bins // traces.shape[1])[:, None] * traces.basis[0] + (bins % traces.shape[1])[:, None] * traces.basis[1]
    return bins, jnp.stack(traces.position, axis=-1) - centres, jnp.stack(traces.h, axis=-1), traces.relief


def subtracted(
    kind: Kind, traces: BinnedTraces, field: Field, stack: Section, reach: Array | None, delays: Array | None = None
) -> BinnedTraces:
    """The traces less a stack of every bin, spread back along the operators of its field.

    With a `reach`, it is first matched to the traces within so many metres.
    """
    axis = traces.axis
    table = traces.table
    section = TraceTable.padded(stack.reshape(-1, axis.samples), table.margin, axis.dt, axis.t_first, mutes=False)
    field = by_location(field)
    bins, *places = rows_in_bins(traces)

    def predicted(bin_: Array, dx: Array, h: Array, relief: Relief | None, delay: Array) -> Float[Array, " sample"]:
        own = part_of(field, bin_)
        return spread_back(section, bin_, axis, axis, arrivals(kind, axis, own, dx, h, relief) + delay, own.strength)

    model = mapped(predicted, bins, *places, 0 * traces.h[0] if delays is None else delays, visits=4 * axis.nodes)
    if reach is not None:
        data = table.samples.reshape(len(bins), -1)[:, table.margin : table.margin + axis.samples]
        model = matched(model, data, axis, jnp.stack(traces.position, axis=-1) / reach, places[1])
    model = padded_in_time(model, table.margin, table.margin + table.count - axis.samples).ravel()
    audible = True if table.has_zeros is None else (table.samples if table.pattern is None else table.pattern) != 0
    samples = table.samples - audible * model  # mutes stay
    return dataclasses.replace(traces, table=dataclasses.replace(table, samples=samples))


def partial_stack(kind: Kind, gather: Supergather, field: Field, target: "Targets") -> Float[Array, " sample"]:
    """One target, as the mean of `gather` along the operators of that bin's field."""
    axis = gather.traces.axis
    times = arrivals(kind, axis, field, target.dx, target.h, target.relief) + target.delay
    node, time, reached = arriving(axis, axis, times, field.strength)

    def at_node(t0: Array, theta: Array, shift: Array, reached: Array) -> tuple[Array, Array]:
        times = kind.on_operator(t0, theta, kind.feet(t0, theta, *gather.places))
        sums = gather.sums(times + shift, gather.present * reached, axis.wavelet)
        return sums.stack, sums.fold

    t0 = jnp.asarray(axis.times)[node]
    total, fold = gather.each_node(at_node, t0, field.theta[node], axis.clock - time, reached)
    return Stacked.of(axis.overlapped(total * field.presence[node, None]), fold, axis).section


class Targets(NamedTuple):
    """Traces to make, each with its bin in a block's fields and its place from that bin."""

    bins: Int[Array, " target"]
    dx: Float[Array, "target axis"]
    h: Float[Array, "target axis"]
    relief: Relief | None
    delay: Float[Array, " target"]


class Nearness(NamedTuple):
    """The half-widths of a partial stack, in midpoint and in half-offset, m; and whether h and -h are alike."""

    midpoint: float
    half_offset: float
    is_reciprocal: bool


def nearest(gather: Supergather, target: Targets, nearness: Nearness) -> Supergather:
    """The traces that are nearest to the target in midpoint and offset, each `present` with its weight."""

    def distance(places: tuple[Array, ...], own: Array) -> Array:
        return jnp.sqrt(sum((place - own[axis]) ** 2 for axis, place in enumerate(places)))

    def least(values: Array, count: int) -> tuple[Array, Array]:
        found, slots = lax.top_k(-jnp.pad(values, (0, max(count - len(values), 0)), constant_values=np.inf), count)
        return -found, jnp.minimum(slots, len(values) - 1)

    along = jnp.where(gather.present > 0, distance(gather.dx_by_axis, target.dx) / nearness.midpoint, np.inf)
    across = distance(gather.h_by_axis, target.h)
    if nearness.is_reciprocal:
        across = jnp.minimum(across, distance(gather.h_by_axis, -target.h))
    needed = least(jnp.where(along < 1, across, np.inf), FEWEST_NEIGHBOURS + 1)[0].max()
    reach = jnp.clip(1.2 * needed, nearness.half_offset, 3 * nearness.half_offset)
    apart, slots = least(jnp.maximum(along, across / reach), MOST_NEIGHBOURS + 1)
    # Where traces are dense, both apertures shrink alike.
    weights = jnp.clip(3 * (1 - apart[:-1] / jnp.clip(apart.max(), 1e-6, 1)), 0, 1)
    near = Supergather(gather.traces, *part_of(gather[1:], slots[:-1]))
    return near._replace(present=weights, mute=None)


def enhanced(
    kind: Kind, traces: BinnedTraces, stencil: Stencil, fields: Sequence[Field], targets: Targets, nearness: Nearness
) -> Float[Array, "target sample"]:
    """The partial stacks along the field of each event, added. The traces have the stencil's halo about the fields."""
    stacked = jax.tree.map(lambda *events: jnp.stack(events, axis=1), *by_location(fields))

    def of_target(target: Targets) -> Array:
        row, column = jnp.divmod(target.bins, fields[0].time.shape[1])
        gather = nearest(traces.about(stencil, row + stencil.halo[0], column + stencil.halo[1]), target, nearness)
        own = part_of(stacked, target.bins)
        return lax.map(lambda field: partial_stack(kind, gather, field, target), own).sum(axis=0)

    return mapped(of_target, targets, visits=max(MOST_NEIGHBOURS * traces.axis.nodes, stencil.capacity))
