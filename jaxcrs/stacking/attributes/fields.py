"""The last step: from picks to a field of operators, one at every node of every bin.

Dips and curvatures are averaged only where operators agree, so they are free to jump at a fault or where another
event takes over. Velocity is handed over smoothly: a jump in it would shift the far offsets, and draw a fault.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.coherence.loops import over_grid, part_of
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.stacking.attributes.picks import CellPicks, Corridor, Limits
from jaxcrs.stacking.attributes.pooling import inner
from jaxcrs.stacking.attributes.smoothing import (
    BACKGROUND,
    CLEAR,
    PickNeighbours,
    agreement,
    alike_in_dip,
    handed_over,
    hump,
    smoothed_picks,
    weight_of,
)
from jaxcrs.stacking.kinds.kind import Kind, Theta

SECONDED = 0.5  # an event must have been found at more than this share of the locations about it
LONE = 0.1  # a wavelet is alone while the cells about it hold less than this share of the semblance
UNSEEN = 0.006  # the semblance of an event too weak to be picked, which any cell may hold


class Field(NamedTuple):
    """The leading shape is (x, y, node).

    Attributes:
        theta: The operator's coefficients. Across a lone wavelet they are its peak's, so that it is not stretched.
        time: The t0 that they refer to, s: that peak's, or in a train of wavelets the node's own.
        presence: From 0 to 1: whether an event lies here that its neighbours have found too.
        strength: The semblance of that event, fading with the distance from its peak.
    """

    theta: Theta
    time: Float[Array, "..."]
    presence: Float[Array, "..."]
    strength: Float[Array, "..."]


def plateau(cells: Array) -> Array:
    """1 across a wavelet, and 0 from 1.2 cells off its peak."""
    return jnp.clip(2.4 - 2 * jnp.abs(cells), 0, 1)


def _corners(count: int, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin along an axis: the locations about it, counted from the halo; their weights; its steps from them."""
    if step == 1:
        return np.arange(count)[:, None], np.ones((count, 1), np.float32), np.zeros((count, 1), np.float32)
    place = (np.arange(count * step) - (step - 1) / 2) / step + 1
    index = np.floor(place).astype(int)[:, None] + [0, 1]
    away = (place[:, None] - index).astype(np.float32)
    return index, 1 - np.abs(away), away


def interpolation_halo(step: Pair) -> Pair:
    return int(step[0] > 1), int(step[1] > 1)


def interpolated(
    kind: Kind,
    picks: CellPicks,
    seconded: Float[Array, "x y cell"],
    errors: Float[Array, "x y cell attribute"],
    step: Pair,
    basis: Float[Array, "2 axis"],
    axis: NodeAxis,
    limits: Limits,
    blends: Array,
) -> tuple[Field, Array]:
    """The field in the `step` bins of each inner location, and the picks' `errors`, averaged alike.

    `basis` is the step between locations, and `limits` has one entry per node. Unless it `blends`, each wavelet
    is taken as alone.
    """
    counts = [count - 2 * rim for count, rim in zip(picks.time.shape, interpolation_halo(step), strict=False)]
    (i, share_x, away_x), (j, share_y, away_y) = (_corners(*pair) for pair in zip(counts, step, strict=True))
    is_event = (picks.prominence > 1) & (seconded > SECONDED)
    window = np.clip((np.arange(axis.nodes)[:, None] + np.arange(-4, 6, 2)) // 2, -1, axis.cells)
    cells = np.clip(window, 0, axis.cells - 1)
    exists = (window >= 0) & (window < axis.cells)

    def at_bin(i: Array, j: Array, share: Array, away_x: Array, away_y: Array) -> tuple[Field, Array]:
        def about(values: Array) -> Array:
            """From (corner, cell, ...) to (node, candidate, ...)."""
            return lax.collapse(jnp.moveaxis(values[:, cells], 0, 1), 1, 3)

        near = part_of(picks, (i, j))
        shift = (away_x[:, None] * basis[0] + away_y[:, None] * basis[1])[:, None]
        time, theta = (about(x) for x in kind.carried(jnp.maximum(near.time, axis.dt / 2), near.theta, shift))
        share = about((share[:, None] + 1e-6) * (near.time > 0)) * np.tile(exists, len(i))
        apart = jnp.abs(time - axis.times[:, None]) / axis.cell_length
        of_picks = about(weight_of(near))
        strength = share * of_picks * hump(apart / 1.3) ** 2
        weight = strength + BACKGROUND * share * (jnp.maximum(1 - apart, 0) + 1e-3 / (1 + apart))
        first = (np.arange(axis.nodes), weight.argmax(axis=1))
        extents = limits.extents(kind, time[first], theta[first])
        agreeing = agreement(kind.retimed(theta, time, time[first][:, None]), theta[first][:, None], extents[:, None])
        weight = weight * agreeing + 1e-20
        weight = weight / weight.sum(axis=1, keepdims=True)
        presence = jnp.minimum(2 * jnp.sum(share * about(is_event[i, j]) * (agreeing > 0) * plateau(apart), axis=1), 1)
        peak = jnp.sum(weight * time, axis=1)
        own = jnp.sum(weight[..., None] * theta, axis=1)

        # Only a lone wavelet is moved rigidly. In the velocity, picks count even if they do not agree.
        nearby = share * (of_picks + UNSEEN) * hump(apart / 2) + 1e-20
        nearby = nearby / nearby.sum(axis=1, keepdims=True)
        others = jnp.sum(nearby * (jnp.abs(time - peak[:, None]) > axis.cell_length / 2), axis=1)
        lone = jnp.where(blends, jnp.clip(2 - 2 * others / LONE, 0, 1), 1)
        centre = lone * (peak - axis.times) + axis.times
        in_velocity = share * (of_picks + CLEAR / 2) * (hump(apart / 1.3) + 1e-9) + 1e-20
        in_velocity = in_velocity * alike_in_dip(kind, theta, own[:, None], limits.distinct_dips[:, None])
        slowness = jnp.sum(in_velocity * kind.slowness(time, theta), axis=1) / in_velocity.sum(axis=1)
        slowness = slowness + lone * (kind.slowness(peak, own) - slowness)
        own = kind.with_slowness(centre, kind.retimed(own, peak, centre), slowness)
        field = Field(own, centre, presence, jnp.sum(strength * agreeing, axis=1))
        return field, jnp.sum(weight[..., None] * about(errors[i, j]), axis=1)

    def by_bin(along_x: np.ndarray, along_y: np.ndarray) -> list[np.ndarray]:
        both = np.broadcast_arrays(along_x[:, None, :, None], along_y[None, :, None, :])
        return [values.reshape(len(i), len(j), -1) for values in both]

    corners = (*by_bin(i, j), np.prod(by_bin(share_x, share_y), axis=0), *by_bin(away_x, away_y))
    field, errors = over_grid(at_bin, *corners, visits=cells.size * corners[0].shape[2])
    return field._replace(theta=kind.limited(field.time, field.theta, limits.ranges)), errors


class Attributes(NamedTuple):
    """A field, and what a result says of it."""

    field: Field
    values: Float[Array, "x y node attribute"]
    errors: Float[Array, "x y node attribute"]

    @staticmethod
    def of(kind: Kind, field: Field, errors: Array) -> "Attributes":
        return Attributes(field, jax.vmap(jax.vmap(jax.vmap(kind.attributes)))(field.time, field.theta), errors)


def field_of(
    kind: Kind,
    picks: CellPicks,
    errors: Float[Array, "x y cell attribute"],
    neighbours: PickNeighbours,
    step: Pair,
    basis: Float[Array, "2 axis"],
    axis: NodeAxis,
    limits: Limits,
    shares_velocity: Array,
) -> Attributes:
    """The picks are `step` bins apart, with the halos of `neighbours` and of interpolation."""
    # A pick that barely stands above the noise has not measured a curvature, and i-CRS would bend its offsets by it.
    bends = kind.with_role("bend") if kind.measurable("nmo") else []
    is_bend = np.isin(np.arange(kind.size), bends) & neighbours.take_part
    picks = picks._replace(theta=picks.theta * jnp.where(is_bend, jnp.clip(picks.prominence - 1, 0, 1)[..., None], 1))
    between = basis * np.array(step, np.float32)[:, None]
    near = inner(picks, neighbours.beyond)
    theta, seconded = smoothed_picks(kind, near, neighbours, between, axis, limits.at_cells())
    theta = jnp.where(shares_velocity, handed_over(kind, picks, theta, neighbours, limits.at_cells()), theta)
    picks, errors = inner((picks, errors), neighbours.rim)
    picks = picks._replace(theta=theta)
    field, errors = interpolated(kind, picks, seconded, errors, step, between, axis, limits, shares_velocity)
    return Attributes.of(kind, field, errors)


def in_corridor(kind: Kind, found: Attributes, axis: NodeAxis, corridor: Corridor) -> Attributes:
    """With its velocities in a corridor of the nodes. Where that has no width, each node takes its own, as in NMO."""
    field = found.field
    times = jnp.asarray(axis.times)
    time = jnp.where(corridor.slowest < corridor.fastest, field.time, times)
    interpolated = jnp.vectorize(jnp.interp, signature="(n),(n),(n)->(n)")
    most, least = (interpolated(time, times + 0 * time, side) ** -2 for side in corridor)
    theta = kind.retimed(field.theta, field.time, time)
    theta = kind.with_slowness(time, theta, jnp.clip(kind.slowness(time, theta), least, most))
    return Attributes.of(kind, field._replace(theta=theta, time=time), found.errors)
