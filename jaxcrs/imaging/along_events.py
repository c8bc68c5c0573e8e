"""Semblance from stacked sections: the midpoint half of its sums."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind
from jaxcrs.coherence.aperture import MIDPOINT_TAPER, length, taper
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Footprint, Supergather
from jaxcrs.imaging.direct_sum import AtNodes, Section, Stacked, operators_of, semblance_of


def semblance_along(
    kind: Kind,
    sums: tuple[Section, Section, AtNodes],
    axis: NodeAxis,
    basis: Float[Array, "2 axis"],
    footprint: Footprint,
    theta: Float[Array, "inner_x inner_y node coefficient"],
    reach: Float[Array, " node"],
    half: int,
) -> tuple[Section, AtNodes]:
    """The semblance and the fold within `reach` m, from the `sums` of each bin's samples, squares and weights."""
    stack, power = (BinnedTraces.of_section(*Stacked.of(x, sums[2], axis), axis, basis, kind.h0) for x in sums[:2])

    def of_bin(gather: Supergather, operators: Any) -> tuple[Array, Array, Array]:
        def at_node(recorded: Array, operator: Any, reach: Array) -> tuple[Array, Array, Array]:
            times = kind.surface(operator, gather.dx, gather.h)
            weights = recorded * gather.weights_at(times) * taper(length(gather.dx) / reach, MIDPOINT_TAPER)
            found = gather.sums(times, weights, axis.wavelet)
            return found.stack, power.table.sums(gather.rows, times, weights, axis.wavelet).stack, found.fold

        return gather.each_node(at_node, jnp.asarray(axis.recorded), operators, reach)

    *totals, fold = stack.each(of_bin, footprint, operators_of(kind, axis, theta))
    mean, squares = (Stacked.of(axis.overlapped(total), fold, axis) for total in totals)
    return semblance_of(mean, squares.section, axis, half), fold
