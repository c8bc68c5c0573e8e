"""What a kernel is told about a node, and the weights of the traces there."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxcrs.coherence.aperture import Aperture, taper
from jaxcrs.coherence.kernels import PerTrace
from jaxcrs.imaging.kinds.base import Kind
from jaxcrs.imaging.spread import Members


class Shadows(NamedTuple):
    """The surfaces of other events, along a last leading axis, and how near them (s) traces are muted.

    Without this, an operator of another dip could bend to follow such an event, and count it twice.
    """

    t0: Any
    theta: Any
    width: Any


class Site(NamedTuple):
    """A node's time, its current coefficients, and the limits of its aperture."""

    t0: Any
    theta: Any
    midpoint_reach: Any
    offset_reach: Any
    stretch: Any
    shadows: Shadows

    def weights(self, kind: Kind, members: Members, trial: Array | None = None) -> PerTrace:
        theta: Any = self.theta if trial is None else trial
        aperture = Aperture(self.midpoint_reach, 2 * self.offset_reach, self.stretch)
        weights = members.weight * aperture.weights(
            members.dx, members.h - kind.h0, kind.stretch(self.t0, theta, members.h)
        )
        for t0, other, width in zip(*self.shadows, strict=True):
            gap = kind.hyperbola(self.t0, theta, members.dx, members.h) - kind.hyperbola(
                t0, other, members.dx, members.h
            )
            weights = weights * jnp.where(width > 0, 1 - taper(jnp.abs(gap) / (width + 1e-9), 0.3), 1)
        return weights


class Avoided(NamedTuple):
    """Dips that earlier events have taken, and how far from them a new one must lie."""

    dips: Any
    distance: Any

    def allows(self, kind: Kind, theta: Array) -> Array:
        dips = jnp.stack([theta[i] for i in kind.dips])
        return jnp.all(jnp.sum((self.dips - dips) ** 2, axis=-1) >= self.distance**2)
