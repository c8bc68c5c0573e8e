"""Smoothing of picks: along the events whose operators agree, and of velocity among all of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.loops import summed
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.stacking.attributes.picks import CellPicks, Limits
from jaxcrs.stacking.attributes.pooling import across, bell, inner
from jaxcrs.stacking.kinds.kind import Kind, Theta

SAME_EVENT = 0.6  # periods at the aperture's edge; an operator that parts by more is on another event
SMOOTHED_CELLS = 2  # how far above and below a pick others count
CREDIBLE = 0.6  # the prominence from which a pick counts for more than the background
BACKGROUND = 1e-6  # its weight, where a pick's is its semblance
CLEAR = 0.2  # the semblance from which a pick's velocity outweighs those of the weak picks about it
NO_STEP = 0.02  # of the moveout: a jump by half this moves an offset of ten periods' moveout by a tenth of one
SHARING = 4  # times the smoothing's reach, over which weak picks share a velocity: about half a spread


def weight_of(picks: CellPicks) -> Array:
    return picks.semblance * jnp.clip(picks.prominence / CREDIBLE - 1, 0, 1)


def agreement(a: Theta, b: Theta, extents: Theta) -> Array:
    return jnp.maximum(1 - jnp.sum(((a - b) * extents) ** 2, axis=-1) / SAME_EVENT**2, 0)


def hump(distance: Array) -> Array:
    return jnp.maximum(1 - distance**2, 0)


class PickNeighbours(NamedTuple):
    """The steps to the locations about a pick, within `halo`, and the weight of each. With none at all, it stays."""

    steps: Int[np.ndarray, "neighbour 2"]
    closeness: Float[np.ndarray, " neighbour"]
    halo: Pair

    @property
    def take_part(self) -> Any:
        """Not without smoothing, nor in an aperture of one bin."""
        return (self.closeness > 0).sum() > 1

    @property
    def rim(self) -> Pair:
        """The locations that share a velocity."""
        return SHARING * self.halo[0], SHARING * self.halo[1]

    @property
    def beyond(self) -> Pair:
        return self.rim[0] - self.halo[0], self.rim[1] - self.halo[1]

    @staticmethod
    def within(reach: float, halo: Pair, between: Float[np.ndarray, "2 axis"]) -> "PickNeighbours":
        steps = np.indices([2 * rim + 1 for rim in halo]).reshape(2, -1).T - halo
        closeness = np.maximum(1 - np.sum((steps @ between) ** 2, axis=1) / reach**2, 0) if reach else 0 * steps[:, 0]
        return PickNeighbours(steps.astype(np.int32), closeness.astype(np.float32), halo)


def smoothed_picks(
    kind: Kind,
    picks: CellPicks,
    neighbours: PickNeighbours,
    basis: Float[Array, "2 axis"],
    axis: NodeAxis,
    limits: Limits,
) -> tuple[Theta, Float[Array, "inner_x inner_y cell"]]:
    """Each pick's operator averaged with those of its neighbours, and the share of them that second it.

    `basis` is the step between locations. A location outside the survey has time 0.
    """
    halo = neighbours.halo
    own = inner(picks, halo)
    own = own._replace(time=jnp.maximum(own.time, axis.dt / 2))
    extents = limits.extents(kind, own.time, own.theta)
    lags = np.arange(-SMOOTHED_CELLS, SMOOTHED_CELLS + 1)
    time = own.time[..., None]
    theta = own.theta[..., None, :]

    def of_neighbour(step: Array, closeness: Array) -> tuple[Array, ...]:
        shift = step[0] * basis[0] + step[1] * basis[1]

        def slab(values: Array) -> Array:
            for k in range(2):
                values = lax.dynamic_slice_in_dim(values, halo[k] + step[k], own.time.shape[k], k)
            return values

        theirs = jax.tree.map(slab, picks)
        arrival, shifted = kind.carried(jnp.maximum(theirs.time, axis.dt / 2), theirs.theta, -shift)
        cells = axis.cell_of(kind.carried(own.time, own.theta, shift)[0])[..., None] + lags
        at = (*np.indices(cells.shape, sparse=True)[:2], jnp.clip(cells, 0, axis.cells - 1))
        apart = (arrival[at] - time) / axis.cell_length
        is_same = jnp.abs(apart) < 0.5  # then the times differ only by noise, which must not enter the curvatures
        other = kind.retimed(shifted[at], jnp.where(is_same, time, arrival[at]), time)
        agreeing = agreement(other, theta, extents[..., None, :]) * (cells == at[2])
        weight = closeness * weight_of(theirs)[at] * agreeing * hump(apart / (SMOOTHED_CELLS + 0.5)) ** 2
        seconds = jnp.any((agreeing > 0) & is_same & (theirs.prominence[at] > 1), axis=-1)
        return jnp.sum(weight[..., None] * other, axis=-2), weight.sum(axis=-1), 1.0 * seconds, 1.0 * (theirs.time > 0)

    total, weight, seconds, asked = summed(of_neighbour, *neighbours[:2], visits=own.time.size * len(lags))
    return (total + BACKGROUND * own.theta) / (weight + BACKGROUND)[..., None], seconds / jnp.maximum(asked, 1)


def alike_in_dip(kind: Kind, a: Theta, b: Theta, distinct: Array) -> Array:
    """Dip raises a stacking velocity, so events of distinct dips count for little in each other's."""
    return jnp.exp(-jnp.sum((a - b)[..., kind.dips] ** 2, axis=-1) / distinct**2) + 0.01


def _pooled_slowness(kind: Kind, picks: CellPicks, slowness: Array, theta: Theta, rim: Pair, limits: Limits) -> Array:
    """For each inner `theta`, of the picks of like dip within the `rim`. One at a limit was not measured."""
    time = jnp.maximum(picks.time, 1e-9)
    counts = theta.shape[:2]
    lower, upper = (bound[..., kind.nmo] for bound in kind.bounds(time, limits.ranges))
    is_free = (picks.theta[..., kind.nmo] > 1.06 * lower) & (picks.theta[..., kind.nmo] < 0.98 * upper)
    weak = (jnp.sqrt(weight_of(picks)) + 0.01) * (picks.time > 0) * (is_free + 1e-7)
    rims = ((0, 0), (0, 0), (1, 1))
    around = jnp.pad(picks.theta, (*rims, (0, 0))), jnp.pad(weak, rims), jnp.pad(jnp.log(slowness), rims)
    shares = np.einsum("i,j,k->ijk", *map(bell, (*rim, 1)))

    def of_neighbour(corner: Array, share: Array) -> tuple[Array, Array]:
        theirs, weight, logs = (
            lax.dynamic_slice(x, (*corner, *[jnp.int32(0)] * (x.ndim - 3)), (*counts, time.shape[2], *x.shape[3:]))
            for x in around
        )
        weight = share * weight * alike_in_dip(kind, theirs, theta, limits.distinct_dips) + 1e-20
        return weight * logs, weight

    corners = np.indices(shares.shape, np.int32).reshape(3, -1).T
    total, total_weight = summed(of_neighbour, corners, shares.ravel(), visits=theta[..., 0].size)
    return jnp.exp(total / total_weight)


def handed_over(kind: Kind, picks: CellPicks, theta: Theta, neighbours: PickNeighbours, limits: Limits) -> Theta:
    """The inner picks' `theta`, with the velocity of all the picks about each, whether or not they agree.

    A stacking velocity is an average over the spread, and a weak pick of it is mostly scatter. So those are pooled
    over the whole rim, and give way to clear ones within the halo.
    """
    time = jnp.maximum(picks.time, 1e-9)
    slowness = jnp.maximum(kind.slowness(time, picks.theta), 1e-12)
    weak = _pooled_slowness(kind, picks, slowness, theta, neighbours.rim, limits)
    # Clear events have dips to rely on. Without those, even crossing ones share a velocity.
    clear = (weight_of(picks) / CLEAR) ** 4
    level = slowness + kind.dip_slowness(picks.theta)
    level, near = (inner(across(clear * values, neighbours.halo), neighbours.beyond) for values in (level, 1))
    shared = (weak + level - near * kind.dip_slowness(theta)) / (1 + near)
    # A clear event keeps its own, which is the more exact, unless that differs by enough to draw a step.
    time = inner(time, neighbours.rim)
    own = jnp.maximum(kind.slowness(time, theta), 1e-12)
    change = shared / own - 1
    slack = NO_STEP * near / (1 + near)
    shared = own * (1 + change**3 / (change**2 + slack**2 + 1e-12))
    return kind.with_slowness(time, theta, shared)


def error_left(
    kind: Kind, neighbours: PickNeighbours, between: Float[np.ndarray, "2 axis"], reach: float
) -> Float[np.ndarray, " coefficient"]:
    """The share of each coefficient's standard error that smoothing leaves, with apertures of `reach` m.

    Neighbouring apertures share most of their traces. Each estimate is a weighted sum of the traces'
    timing errors, so smoothing convolves those weights with its own.
    """
    shift = neighbours.steps @ between
    closeness = neighbours.closeness + 1e-6 * ~neighbours.steps.any(axis=1)
    along = np.linspace(-1, 1, 61) * (reach + np.abs(shift).max())
    points = np.stack(np.meshgrid(*[along] * shift.shape[1]), axis=-1).reshape(-1, shift.shape[1])

    def influence(centre: np.ndarray, power: int) -> np.ndarray:
        """On the coefficient of this power of dx at the origin, when it is estimated at `centre`."""
        dx = points - centre
        inside = np.clip(4 * (1 - np.linalg.norm(dx, axis=1) / reach), 0, 1)
        term = dx[:, 0] ** power - (np.average(dx[:, 0] ** 2, weights=inside) if power == 2 else 0)
        own = inside * term / np.sum(inside * term**2)
        # A slope is carried to the origin along its curvature, whose error comes with it.
        return own - 2 * centre[0] * influence(centre, 2) if power == 1 else own

    def share(power: int) -> float:
        averaged = np.average([influence(centre, power) for centre in shift], axis=0, weights=closeness)
        return float(np.linalg.norm(averaged) / np.linalg.norm(influence(0 * shift[0], power)))

    return np.array([share(c.powers[0]) for c in kind.coefficients] + [share(0)] * len(kind.extras), np.float32)
