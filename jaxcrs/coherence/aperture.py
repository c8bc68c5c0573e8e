"""Tapered limits on midpoint, offset and stretch."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.coherence.gather import Gather

MIDPOINT_TAPER = 0.25  # the outer fraction of each limit over which weights fall to zero
OFFSET_TAPER = 0.1
STRETCH_TAPER = 0.2


def taper(extent: Any, fraction: float) -> Any:
    """1 well inside, falling smoothly to 0 where `extent`, a share of the limit, reaches 1. Of NumPy's arrays too."""
    ramp = ((1 - extent) / fraction).clip(0, 1)
    return ramp**2 * (3 - 2 * ramp)


def length(vectors: Float[Array, "trace ..."]) -> Float[Array, " trace"]:
    """The size of each trace's scalar (2D) or vector (3D)."""
    if vectors.size == len(vectors):
        return jnp.abs(vectors).ravel()
    return jnp.sqrt(vectors[:, 0] ** 2 + vectors[:, 1] ** 2 + 1e-12)


class Aperture(eqx.Module):
    """Limits on the traces that take part at one output sample.

    Make the limits functions of t0 for a time-variant aperture.

    Attributes:
        midpoint: Half-width about the output location, m.
        offset: Largest source-receiver distance, m.
        stretch: Largest ratio of a trace's CMP traveltime to t0.
    """

    midpoint: Float[Array, ""] | float = float("inf")
    offset: Float[Array, ""] | float = float("inf")
    stretch: Float[Array, ""] | float = float("inf")

    def weights(
        self, dx: Float[Array, "trace ..."], h: Float[Array, "trace ..."], stretch: Float[Array, " trace"]
    ) -> Float[Array, " trace"]:
        """Weights from 0 to 1 for traces at `dx` and `h` (m) whose ratio t / t0 is `stretch`."""
        return (
            taper(length(dx) / self.midpoint, MIDPOINT_TAPER)
            * taper(2 * length(h) / self.offset, OFFSET_TAPER)
            * taper((stretch - 1) / (self.stretch - 1), STRETCH_TAPER)
        )

    def apply(self, gather: Gather, operator: Callable[[Array, Array], Array]) -> Gather:
        """The gather with these limits in its weights. `operator` sets the stretch of each trace."""
        zero = jnp.zeros_like(gather.dx)
        stretch = operator(zero, gather.h) / jnp.maximum(operator(zero, zero), gather.dt)
        weights = gather.weights * self.weights(gather.dx, gather.h, stretch)
        return eqx.tree_at(lambda g: g.weights, gather, weights)
