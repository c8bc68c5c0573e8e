"""Sums of stacked sections along their events: the midpoint half of a CRS stack."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind, Theta
from jaxcrs.coherence.aperture import length, taper
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Footprint, Supergather
from jaxcrs.imaging.direct_sum import Stacked


def neighbours_summed(
    kind: Kind,
    stacked: Stacked,
    axis: NodeAxis,
    basis: Float[Array, "2 axis"],
    footprint: Footprint,
    theta: Float[Array, "inner_x inner_y node coefficient"],
    reaches: Float[Array, "node aperture"],
    tapered: Array | float,
) -> tuple[Float[Array, "inner_x inner_y aperture sample"], Float[Array, "inner_x inner_y aperture node"]]:
    """The total and the fold of each aperture, with the bin's own trace held out.

    Each trace weighs its fold, falling to zero over the outer share `tapered` of the reach.
    """

    def of_bin(gather: Supergather, theta: Theta) -> tuple[Array, Array]:
        distance = length(gather.dx)

        def at_node(t0: Array, recorded: Array, theta: Theta, reaches: Array) -> tuple[Array, Array]:
            times = kind.hyperbola(t0, theta, gather.dx, gather.h)
            weights = recorded * gather.weights_at(times) * (distance > 0.01 * jnp.abs(basis).max())
            sums = jax.vmap(lambda reach: gather.sums(times, weights * taper(distance / reach, tapered), axis.wavelet))(
                reaches
            )
            return sums.stack, sums.fold

        total, fold = gather.each_node(at_node, axis.times, axis.recorded, theta, reaches)
        return axis.overlapped(jnp.swapaxes(total, 0, 1)), fold.T

    return BinnedTraces.of_section(*stacked, axis, basis, kind.h0).each(of_bin, footprint, theta)
