"""The traces that should have recorded nearly what a given one has.

They are sought on either side of it in offset. A strong near offset is then no louder than the nearer
ones, a bright spot is shared by its gather, and a bad channel gets no support from its other shots.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.signals.arrays import Indices, PerTrace, Points
from jaxcrs.survey.geometry.line import principal_axes
from jaxcrs.survey.recording import Recording

PEERS = 7  # on each side
CANDIDATES = 256  # the traces of the nearest midpoints, among which they are chosen
MIDPOINT_WEIGHT = 8.0  # against offset, so that a trace's own gather comes first
NOMINAL_BIN = 25.0  # m, to weigh cdp numbers against offsets
Members = Int[np.ndarray, " member"]


@dataclass(frozen=True, eq=False)
class Spread:
    """Some traces' places, m. `offset` has no sign."""

    midpoint: Points
    offset: PerTrace

    @staticmethod
    def of(survey: Recording, traces: Indices) -> "Spread":
        midpoint = (survey.source + survey.receiver) / 2
        if not survey.has_coordinates:
            numbers = np.unique(survey.cdp, return_inverse=True)[1] if survey.cdp.any() else np.arange(len(survey))
            midpoint = NOMINAL_BIN * np.column_stack([numbers, 0 * numbers])
        return Spread(midpoint[traces], survey._unsigned_offset[traces])

    @cached_property
    def _sorted(self) -> tuple[Int[np.ndarray, "sorting trace"], Members, Members]:
        """Orders in which near traces are near on the map; and each trace's own order, and its rank there.

        A line has one. An area is cut into strips in two ways, so that every trace is well inside one.
        """
        centred = self.midpoint - self.midpoint.mean(axis=0)
        along, across = (np.sum(centred * axis, axis=1) for axis in principal_axes(centred))
        count = len(along)
        strips = round(np.sqrt(count / CANDIDATES * across.std() / (along.std() + 1e-9)))
        if strips <= 1:
            orders = np.argsort(along, kind="stable")[None]
            own = np.zeros(count, int)
        else:
            strip = np.argsort(np.argsort(across)) * strips / count
            orders = np.stack([np.lexsort((along, np.floor(strip + shift))) for shift in (0, 0.5)])
            own = (np.abs(strip % 1 - 0.5) > 0.25).astype(int)
        ranks = np.empty_like(orders)
        np.put_along_axis(ranks, orders, np.arange(count), axis=1)
        return orders, own, ranks[own, np.arange(count)]

    def lower_quartile(self, values: PerTrace) -> PerTrace:
        """Of the values in each trace's stretch of the survey: a cheap stand-in for its peers'."""
        orders, own, rank = self._sorted
        padded = np.pad(values[orders], ((0, 0), (0, -len(values) % CANDIDATES)), "reflect")
        return np.sort(padded.reshape(len(orders), -1, CANDIDATES))[own, rank // CANDIDATES, CANDIDATES // 4]

    def of_peers(
        self, members: Members, values: Float[np.ndarray, "trace ..."]
    ) -> Float[np.ndarray, "member 2 peer ..."]:
        """The values of each member's nearer and farther peers; NaN where there are too few."""
        orders, own, rank = self._sorted
        count = min(CANDIDATES, len(rank))
        firsts = np.clip(rank[members] - count // 2, 0, len(rank) - count)
        others = orders[own[members, None], firsts[:, None] + np.arange(count)]
        farther_by = self.offset[others] - self.offset[members, None]
        apart = sum((axis[others] - axis[members, None]) ** 2 for axis in self.midpoint.T)
        distance = np.where(others == members[:, None], np.inf, MIDPOINT_WEIGHT**2 * apart + farther_by**2)
        same = np.abs(farther_by) <= 0.002 * self.offset[members, None] + 1e-6
        nearer = (farther_by < 0) & ~same
        farther = (farther_by > 0) & ~same
        # The nearest offset, and a zero-offset section, can only be held against their like.
        nearer |= same & (nearer.sum(axis=1, keepdims=True) <= PEERS // 2)
        sides = np.where(np.stack([nearer, farther], axis=1), distance[:, None], np.inf)
        chosen = np.argpartition(sides, min(PEERS, count) - 1, axis=2)[..., :PEERS]
        found = values[np.take_along_axis(others[:, None], chosen, axis=2)]
        found[np.isinf(np.take_along_axis(sides, chosen, axis=2))] = np.nan
        return found


def usual(of_peers: Float[np.ndarray, "member 2 peer ..."]) -> Float[np.ndarray, "member ..."]:
    """The median of the side where it is greater; NaN if neither side has a peer."""
    middle = np.sum(~np.isnan(of_peers), axis=2, keepdims=True) // 2
    return np.fmax.reduce(np.take_along_axis(np.sort(of_peers, axis=2), middle, axis=2)[:, :, 0], axis=1)
