"""Which trials of a velocity spectrum are the sea floor's multiples.

An event's *excess* is t (v^2 - v0^2). By Dix's formula it grows with depth in any earth that is faster than water, and
a bounce in the water leaves it as it is. So a multiple has the excess of an event that is earlier by one bounce.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.stacking.attributes.picks import Limits
from jaxcrs.stacking.attributes.pooling import Slownesses

PRESENT = 0.4  # the pooled evidence of an event that is surely there; a weak primary then counts as a strong multiple
EVENT_ODDS = 6.0  # the log of what such an event is worth to the trend
WATERY_ODDS = 1.5  # the same, of one nearly as slow as water: it may be a multiple, or lie in soft mud
LOBE = 0.5  # of an event's semblance, over 1 + the lag in periods: the most that its near offsets give a wrong trial
RISE = 1.0  # of the trend's velocity, as a share of the rise in time: by Dix, a layer 1.7 times as fast as the trend
FALL = 0.015  # of the velocity, from one cell to the next
WATER = 0.06  # of the velocity: its error in the water
DISTINCT = 0.75  # periods of moveout, from which a scan tells two velocities apart
SPREAD = 1.5  # periods by which a multiple may come early: a sloping floor and critical reflection both hasten it

Spectrum = Float[Array, "x y cell trial"]
PerCell = Float[Array, "x y cell"]


class Multiples(NamedTuple):
    """The strongest multiple in each cell: its stacking velocity, m/s, and its semblance; both 0 if there is none."""

    velocity: Float[Array, "... cell"]
    semblance: Float[Array, "... cell"]


def _peaks(values: Spectrum) -> Spectrum:
    return values * (values >= lax.reduce_window(values, -np.inf, lax.max, (1, 1, 1, 3), (1,) * 4, "SAME"))


class WaterLayer(NamedTuple):
    """The floor's two-way time is `floor` from the stations, and `bounce` from the surface, s. `limits` is by cell."""

    axis: NodeAxis
    scan: Slownesses
    limits: Limits
    v0: Float[Array, ""]
    floor: Float[Array, "x y 1"]
    bounce: Float[Array, "x y 1"]

    @property
    def slownesses(self) -> Float[Array, " trial"]:
        return self.scan.values

    def _lag(self, behind: PerCell) -> Spectrum:
        """How far each trial lags this slowness at the longest offset, in periods."""
        times = self.axis.cell_times
        aperture = self.limits.aperture
        longest = jnp.minimum(2 * self.limits.longest_half_offset, aperture.offset)
        longest = jnp.minimum(longest, times * self.v0 * jnp.sqrt(aperture.stretch**2 - 1))
        arrivals = jnp.hypot(times[:, None], longest[:, None] * self.slownesses)
        return (arrivals - jnp.hypot(times, longest * behind)[..., None]) / self.limits.period[:, None]

    def _may_be_multiple(self, excess: PerCell) -> Spectrum:
        """From the first multiple on, the trials that have this excess or less."""
        times = self.axis.cell_times
        is_late = times > self.floor + self.bounce - 1.5 * self.axis.cell_length
        return (self._lag(lax.rsqrt(self.v0**2 + excess / times)) > -SPREAD) & is_late[..., None]

    def unshadowed(self, semblance: Spectrum) -> Spectrum:
        """Whether each trial stands above the side lobes of the strongest event in its cell, or in the next ones."""
        lag = jnp.abs(self._lag(jnp.asarray(self.slownesses)[semblance.argmax(axis=-1)]))
        lobes = semblance.max(axis=-1, keepdims=True) / (lag + 1)
        return semblance > LOBE * lax.reduce_window(lobes, -np.inf, lax.max, (1, 1, 3, 1), (1,) * 4, "SAME")

    def trend(self, evidence: Spectrum, is_own: Spectrum) -> PerCell:
        """The slowness of the primaries: a path through the fastest events, whose velocity an earth could give.

        It hardly falls, and at depth cannot leap to a dipping event. An event does not count if a faster one lies
        within a bounce above it, or if it is not its own but a side lobe.
        """
        times = self.axis.cell_times
        cell = self.axis.cell_length
        events = jnp.minimum(_peaks(evidence) / PRESENT, 1) * is_own * (times > self.floor + cell)[..., None]
        fastest = jnp.min(jnp.where(events > 0.6, self.slownesses, 1.0), axis=-1)
        ago = times[:, None] - times
        fastest = jnp.where((ago >= 0) & (ago < self.bounce[..., None] + cell), fastest[:, :, None], 1.0).min(axis=-1)
        worth = jnp.where(self._may_be_multiple(0 * fastest), WATERY_ODDS, EVENT_ODDS)
        log_odds = worth * events * (self._lag(fastest) < DISTINCT)

        logs = jnp.log(self.slownesses * self.v0)
        log_odds -= (times < self.floor)[..., None] * jnp.minimum(jnp.abs(logs) / WATER, EVENT_ODDS)
        change = logs - logs[:, None]
        rise = RISE * cell / jnp.maximum(times, 4 * cell)[:, None, None]
        step = jnp.where(change > 0, jnp.exp(-((change / FALL) ** 2) / 2) + 1e-12, jnp.exp(change / rise) + 1e-20)
        return self.scan.along(log_odds, step)

    def suspects(self, trend: PerCell) -> Spectrum:
        """The trials that are no faster than the multiples of this trend, and can be told from it."""
        times = jnp.asarray(self.axis.cell_times)
        excess = jnp.maximum(times * (trend**-2 - self.v0**2), 0) * (times > self.floor)
        inherited = jnp.take_along_axis(excess, self.axis.cell_of(times - self.bounce + self.axis.cell_length / 2), 2)
        return self._may_be_multiple(inherited) & (self._lag(trend) > DISTINCT)

    def fence(self, suspects: Spectrum, primaries: PerCell) -> PerCell:
        """The velocity half way from these slownesses to the nearest suspect; very low if there is none."""
        nearest = jnp.min(jnp.where(suspects & (self._lag(primaries) > DISTINCT), self.slownesses, 1.0), axis=-1)
        return 2 / (primaries + nearest)

    def judged(self, suspects: Spectrum, semblance: Spectrum, primaries: PerCell) -> Multiples:
        """The peaks of `semblance` among the suspects that are slower than these slownesses."""
        found = _peaks(semblance) * (suspects & (self._lag(primaries) > DISTINCT))
        strongest = found.max(axis=-1)
        return Multiples((strongest > 0) / self.slownesses[found.argmax(axis=-1)], strongest)
