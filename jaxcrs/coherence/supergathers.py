"""Traces on a grid of bins, and the supergather about each location.

A grid always has two axes, x and y: a line is a grid with one row. A function of a grid takes a rim of bins
about those that it computes, its halo, and returns the inner ones.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.kernels import UNROLLED, PerTrace, Window, padded_count
from jaxcrs.coherence.loops import batched, current_tuning, mapped, over_grid, part_of
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.table import Rows, Sums, TraceTable, margin_for
from jaxcrs.ladder import rung

Pair = tuple[int, int]

PART = 64  # traces; with fewer, adding up the parts costs more than the cache saves


def part_size(sites: int) -> int:
    """How many traces to sum at a time, along this many operators."""
    return max(current_tuning().visits // sites // PART, 1) * PART


def wider(*halos: Pair) -> Pair:
    """The halo of steps that follow one another."""
    return sum(halo[0] for halo in halos), sum(halo[1] for halo in halos)


def widest(*halos: Pair) -> Pair:
    return max(halo[0] for halo in halos), max(halo[1] for halo in halos)


def capacity_for(traces: int) -> int:
    return padded_count(UNROLLED * rung(-(-traces // UNROLLED)))


class Stencil(eqx.Module):
    """The bins about a location, which is the centre of a group of `step` bins.

    Each of `runs` is a row and its first and last column, counted from the group's first bin. They lie within
    `halo` of the group, and no supergather holds more than `capacity` traces.
    """

    runs: Int[np.ndarray, "run 3"]
    halo: Pair = eqx.field(static=True)
    step: Pair = eqx.field(static=True)
    capacity: int = eqx.field(static=True)

    @staticmethod
    def within(reach: float, spacing: tuple[float, float], step: Pair = (1, 1), touching: bool = False) -> "Stencil":
        """The bins whose centres lie within `reach` m, or with `touching` any part of them; a line's x spacing is 0."""
        spans = [int(reach / size) + count + 1 if size else 0 for size, count in zip(spacing, step, strict=True)]
        rows, columns = (np.arange(-span, span + 1) for span in spans)
        across, along = (
            np.maximum(np.abs(index - (count - 1) / 2) - 0.5 * touching, 0) * size
            for index, count, size in zip((rows, columns), step, spacing, strict=True)
        )
        distance = np.hypot(across[:, None], along)
        inside = (distance < reach * (1 - 1e-6)) | (distance == distance.min())
        found = {int(i): columns[j][[0, -1]] for i, j in zip(rows, inside, strict=True) if j.any()}
        halo = rung(max(-min(found), 0)), rung(max(-int(columns[inside.any(axis=0)][0]), 0))
        runs = [(row, *found.get(row, (0, -1))) for row in range(-halo[0], step[0] + halo[0])]
        return Stencil(np.array(runs, np.int32), halo, step, capacity_for(int(inside.sum())))


class Relief(NamedTuple):
    """The heights of each trace's stations over the floating datum at its midpoint, m; and that datum's slope."""

    source: Float[Array, " trace"]
    receiver: Float[Array, " trace"]
    tilt: tuple[Float[Array, " trace"], ...]


class BinnedTraces(eqx.Module):
    """The traces of a grid of `shape` bins, sorted by bin.

    Each axis of position is an array apart: strided reads do not vectorise.

    Attributes:
        starts: The first row of each bin, and the end of the last.
        position, h: Each row's place from the first bin's centre, and its half-offset, m.
        basis: The step from one bin to the next along x and y, m.
        mute: When each row's mute ends, s. Its weight then rises over one hop.
        fold: For stacked traces, each row's weight at each node.
        relief: Where the stations stand; None if the traces are taken as recorded on a level.
    """

    table: TraceTable
    starts: Int[Array, " bin"]
    position: tuple[Float[Array, " row"], ...]
    h: tuple[Float[Array, " row"], ...]
    basis: Float[Array, "2 axis"]
    mute: Float[Array, " row"] | None
    fold: Float[Array, "row node"] | None
    shape: Pair = eqx.field(static=True)
    axis: NodeAxis = eqx.field(static=True)
    relief: Relief | None = None

    @staticmethod
    def of_section(
        section: Float[Array, "x y sample"],
        fold: Float[Array, "x y node"],
        axis: NodeAxis,
        basis: Float[Array, "2 axis"],
        h0: Array | float,
    ) -> "BinnedTraces":
        """One stacked trace in each bin, at the half-offset `h0`."""
        shape = section.shape[0], section.shape[1]
        count = shape[0] * shape[1]
        index = jnp.indices(shape, section.dtype).reshape(2, -1, 1)
        position = tuple((index[0] * basis[0] + index[1] * basis[1]).T)
        table = TraceTable.padded(section.reshape(count, -1), margin_for(2 * axis.hop), axis.dt, axis.t_first, False)
        h = (jnp.full(count, h0, section.dtype),) * len(position)
        starts = jnp.arange(count + 1, dtype=jnp.int32)
        return BinnedTraces(table, starts, position, h, basis, None, fold.reshape(count, -1), shape, axis)

    def softened(self) -> "BinnedTraces":
        """As a search reads them."""
        return dataclasses.replace(self, table=self.table.softened())

    def about(self, stencil: Stencil, i: Array, j: Array) -> "Supergather":
        """The traces about the group of bins whose first is (i, j)."""
        row, first, last = stencil.runs.T
        begins, ends = (self.starts[(i + row) * self.shape[1] + j + column] for column in (first, last + 1))
        slot = jnp.arange(stencil.capacity, dtype=jnp.int32)
        filled = jnp.cumsum(ends - begins)
        gaps = jnp.where(slot >= filled[:-1, None], (begins[1:] - ends[:-1])[:, None], 0)
        present = slot < filled[-1]
        rows = jnp.where(present, begins[0] + slot + gaps.sum(axis=0), 0)
        centre = (i + (stencil.step[0] - 1) / 2) * self.basis[0] + (j + (stencil.step[1] - 1) / 2) * self.basis[1]
        dx = tuple(position[rows] - centre[k] for k, position in enumerate(self.position))
        h, mute, relief = part_of((self.h, self.mute, self.relief), rows)
        return Supergather(self, rows, dx, h, present.astype(dx[0].dtype), mute, relief)

    def each(self, function: Callable[..., Any], stencil: Stencil, *items: Any, shape: Pair | None = None) -> Any:
        """`function(supergather, *own items)` at the locations in the middle of the grid.

        The items' two leading axes say how many locations there are; without items, `shape` does.
        """
        counts: Pair = shape or jax.tree.leaves(items)[0].shape[:2]
        firsts = [
            (bins - count * step) // 2 + step * np.arange(count, dtype=np.int32)
            for bins, count, step in zip(self.shape, counts, stencil.step, strict=True)
        ]
        return over_grid(
            lambda i, j, *own: function(self.about(stencil, i, j), *own),
            *np.meshgrid(*firsts, indexing="ij"),
            *items,
            visits=stencil.capacity * self.axis.nodes,
        )


class Supergather(NamedTuple):
    """The rows about one location, and where they lie from it. Spare slots are not `present`."""

    traces: BinnedTraces
    rows: Rows
    dx_by_axis: tuple[PerTrace, ...]
    h_by_axis: tuple[PerTrace, ...]
    present: PerTrace
    mute: PerTrace | None
    relief: Relief | None

    @property
    def dx(self) -> Float[Array, "trace axis"]:
        return jnp.stack(self.dx_by_axis, axis=-1)

    @property
    def h(self) -> Float[Array, "trace axis"]:
        return jnp.stack(self.h_by_axis, axis=-1)

    @property
    def places(self) -> tuple[Float[Array, "trace axis"], Float[Array, "trace axis"], Relief | None]:
        return self.dx, self.h, self.relief

    def weights_at(self, times: PerTrace) -> PerTrace:
        """What each trace is worth at its time on a surface. The mute lies in the data, so no surface moves it."""
        weights = self.present
        axis = self.traces.axis
        fold = self.traces.fold
        if self.mute is not None:
            weights = weights * jnp.clip((times - self.mute) * (1 / (axis.hop * axis.dt)), 0, 1)
        if fold is not None:
            place = self.rows * axis.nodes + axis.node_of(times)
            weights = weights * fold.ravel().at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return weights

    def sums(self, times: PerTrace, weights: PerTrace, window: Window, by_lag: bool = False) -> Sums:
        return self.traces.table.sums(self.rows, times, weights, window, by_lag)

    def fold(self, times: PerTrace, weights: PerTrace) -> Float[Array, ""]:
        return self.traces.table.fold(self.rows, times, weights)

    def each_node(self, function: Callable[..., Any], *items: Any, count: Array | None = None) -> Any:
        return mapped(function, *items, visits=len(self.rows), count=count)

    def within(self, reach: Array) -> "Supergather":
        """Less the traces that lie beyond `reach` m, though in bins that it touches. The others come first."""
        is_near = (self.present > 0) & (sum(dx**2 for dx in self.dx_by_axis) < reach**2)
        (slots,) = jnp.nonzero(is_near, size=len(is_near))
        near = Supergather(self.traces, *part_of(self[1:], slots))
        return near._replace(present=(jnp.arange(len(slots)) < is_near.sum()).astype(self.present.dtype))

    def in_parts(self, function: Callable[["Supergather"], Sums], sites: int) -> Sums:
        """`function(self)`, for sums at many `sites`: a few traces at a time, which stay in cache for all of them.

        Spare slots then cost nothing.
        """
        size = part_size(sites)
        if 2 * size >= len(self.rows):
            return function(self)
        columns = batched(self[1:], size)

        @jax.jit  # so that finding its shapes does not trace it a second time
        def of_part(number: Array) -> Sums:
            return function(Supergather(self.traces, *part_of(columns, number)))

        parts = -(-self.present.sum().astype(jnp.int32) // size)
        nothing = jax.tree.map(jnp.zeros_like, of_part.eval_shape(parts))
        return jax.lax.fori_loop(jnp.int32(0), parts, lambda n, sums: jax.tree.map(jnp.add, sums, of_part(n)), nothing)
