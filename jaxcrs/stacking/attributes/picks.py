"""Picks: at most one event in each cell of a coarse grid of locations, with its operator."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.loops import part_of
from jaxcrs.stacking.kinds.kind import Kind, Ranges, Theta

DISTINCT_PERIODS = 0.8  # two dips are two events once they part by this much at the aperture's edge


class CellPicks(NamedTuple):
    """The leading shape is (x, y, cell).

    Attributes:
        time: The peak of the wavelet, s. Only there is t0 the event's own, which far moveout depends on.
        theta: The operator's coefficients.
        semblance: Along the operator.
        prominence: Its significance over that which noise reaches. A cell with no wavelet's peak has 0,
            and its `theta` is only the background that the scans found.
    """

    time: Float[Array, "..."]
    theta: Theta
    semblance: Float[Array, "..."]
    prominence: Float[Array, "..."]


class Corridor(NamedTuple):
    """The stacking velocities that a search may take in each cell, m/s."""

    slowest: Float[Array, "... cell"]
    fastest: Float[Array, "... cell"]


class Limits(NamedTuple):
    """What bounds a search. Every array has one entry per node, or per cell.

    Attributes:
        longest_half_offset: From the central ray's, m.
        period: The dominant period, s.
        noise_level: The significance that a search reaches on noise alone.
    """

    aperture: Aperture
    ranges: Ranges
    longest_half_offset: Float[Array, "..."]
    period: Float[Array, "..."]
    noise_level: Float[Array, "..."]

    def at_cells(self) -> "Limits":
        return part_of(self, slice(None, None, 2))

    def within(self, corridor: Corridor) -> "Limits":
        return self._replace(ranges=Ranges(*corridor, self.ranges.max_angle))

    @property
    def distinct_dips(self) -> Float[Array, "..."]:
        """How far apart the dips of two events lie, at least, s/m."""
        return DISTINCT_PERIODS * self.period / self.aperture.midpoint

    def extents(self, kind: Kind, t0: Array, theta: Theta) -> Theta:
        """The moveout at the aperture's edge per unit of each coefficient, in periods."""
        return kind.extents(t0, theta, self.aperture, self.longest_half_offset) / self.period[..., None]


class RivalDips(NamedTuple):
    """The dips of earlier events, and how far from each a new one must lie: 0 where there is no such event."""

    dips: Float[Array, "... event dip"]
    distance: Float[Array, "... event"]

    def allows(self, dips: Float[Array, "... dip"]) -> Array:
        return jnp.all(jnp.sum((self.dips - dips[..., None, :]) ** 2, axis=-1) >= self.distance**2, axis=-1)
