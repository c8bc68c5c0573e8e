"""From traces at some midpoints and offsets of a line, to traces at any others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.loops import part_of
from jaxcrs.multiples.filling import Gaps, filled
from jaxcrs.runtime.programs import run
from jaxcrs.runtime.tiles import Tile
from jaxcrs.signals.arrays import Indices, Traces
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.kinds.choice import hyperbolic
from jaxcrs.stacking.plan import Plan

NEIGHBOURS, PEERS = 6, 15
# Wavelengths in water over which moved traces stay alike. Events of all velocities agree along the midpoints.
CORRELATION_LENGTHS = np.array([1.4, 0.3])  # of midpoint, and of half-offset
NUGGET = 0.02
CHANCE = 0.1  # by which noise and geology alone set the level of a trace apart

Places = Float[np.ndarray, "trace 2"]  # midpoint and unsigned half-offset, m


def kriging_weights(apart: Float[np.ndarray, "gap neighbour 2"]) -> Float[np.ndarray, "gap neighbour"]:
    """They add to 1. On a regular grid they are near a sinc's, and far from any trace near a mean's."""
    among = np.exp(-np.sum((apart[:, :, None] - apart[:, None]) ** 2, axis=-1) / 2) + NUGGET * np.eye(apart.shape[1])
    towards = np.exp(-np.sum(apart**2, axis=-1) / 2)
    own, even = np.linalg.solve(among, np.stack([towards, np.ones_like(towards)], axis=-1)).T
    return (own + even * (1 - own.sum(axis=0)) / even.sum(axis=0)).T


def relative_levels(places: Places, levels: Float[np.ndarray, " trace"]) -> Float[np.ndarray, " trace"]:
    """Each over the median of the traces about it, chiefly those of its own offset; but at least about a half."""
    from scipy.spatial import KDTree

    points = places * [1, 15]
    usual = np.zeros(len(levels))
    tree = KDTree(points)
    for some in np.array_split(np.arange(len(levels)), len(levels) // 10_000 + 1):
        nearest = np.reshape(tree.query(points[some], min(PEERS, len(levels)))[1], (len(some), -1))
        usual[some] = np.median(levels[nearest], axis=1)
    logs = np.log(np.maximum(np.divide(levels, usual, out=np.ones_like(usual), where=usual > 0), 0.5))
    return np.exp(logs * logs**2 / (logs**2 + CHANCE**2))


@dataclass(frozen=True, eq=False)
class Interpolator:
    """Traces at `places`. By reciprocity, it does not matter on which side of its source a receiver lies."""

    plan: Plan
    field: Callable[[Tile], Field]
    places: Places

    @cached_property
    def _lengths(self) -> Float[np.ndarray, " 2"]:
        return CORRELATION_LENGTHS * self.plan.settings.v0 * self.plan.binned.band.period

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.places / self._lengths)

    def _gaps(self, read: Callable[[Indices], Traces], wanted: Places) -> Gaps:
        rows = self._tree.query(wanted / self._lengths, np.arange(min(NEIGHBOURS, len(self.places))) + 1)[1]
        apart = self.places[rows] - wanted[:, None]
        bins = self.plan.binning.bins_of(wanted[:, :1])
        field = self.field((slice(0, 1), slice(int(bins.min()), int(bins.max()) + 1)))
        distinct, which = np.unique(rows, return_inverse=True)
        parts = (
            wanted[:, 1],
            part_of(field, (0, bins - bins.min())),
            read(distinct)[which.reshape(rows.shape)],
            kriging_weights(apart / self._lengths),
            apart[..., 0].clip(-self.plan.space.widest, self.plan.space.widest),  # no dip holds any farther
            self.places[rows, 1],
        )
        return Gaps(*jax.tree.map(lambda values: values.astype(np.float32, copy=False), parts))

    def traces_at(self, wanted: Places, read: Callable[[Indices], Traces], watery: float) -> Traces:
        """`read` gives the traces at some of `places`; `watery` is as in `filled`."""
        plan = self.plan
        parts: list[Any] = [np.zeros((0, plan.axis.samples), np.float32)]  # a tile may lie beyond every offset
        size = plan.sizes.marine_traces
        for first in range(0, len(wanted), size):
            gaps = self._gaps(read, wanted[np.minimum(np.arange(first, first + size), len(wanted) - 1)])
            parts.append(run(filled, hyperbolic(plan.kind), plan.axis, np.float32(watery), gaps))
        return np.concatenate(parts)[: len(wanted)]
