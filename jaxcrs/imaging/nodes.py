"""Operators at nodes, and how they compare."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.imaging.kernels import Site
from jaxcrs.imaging.kinds.base import Theta
from jaxcrs.imaging.plan import Plan

DISTINCT_PERIODS = 0.8  # two dips are two events once they part by this much at the aperture's edge


class Nodes(NamedTuple):
    """The leading shape is (location, layer, cell). An absent event has gain 0."""

    sample: Int[np.ndarray, "..."]
    theta: Theta
    gain: Float[np.ndarray, "..."]
    fold: Float[np.ndarray, "..."]

    @property
    def semblance(self) -> Float[np.ndarray, "..."]:
        """Without the allowance for low fold."""
        return np.minimum(self.gain / np.maximum(self.fold, 1e-3), 1)

    @property
    def significance(self) -> Float[np.ndarray, "..."]:
        """Coherent over incoherent energy, per degree of freedom: about 1 for noise, at any fold."""
        return self.semblance * np.maximum(self.fold - 2, 0) / (1.02 - self.semblance)

    def at(self, *index: object) -> "Nodes":
        return Nodes(*(field[index] for field in self))  # pyright: ignore


def site_of(plan: Plan, t0: np.ndarray, theta: Theta, share: float = 1.0) -> Site:
    """`share` narrows the midpoint aperture, though not to less than a few bins."""
    reach = plan.midpoint_reach(t0)
    narrowed = np.minimum(np.maximum(share * reach, 3.5 * plan.binning.spacing.max()), reach)
    return Site(t0, theta, narrowed, plan.offset_reach(t0), np.full(t0.shape, plan.settings.stretch))


def is_recorded(plan: Plan, sample: np.ndarray) -> Bool[np.ndarray, "..."]:
    """Nothing reflects before the shot."""
    return plan.survey.t_first + sample * plan.survey.dt > -plan.survey.dt / 2


def mismatch(plan: Plan, extents: Theta, a: Theta, b: Theta) -> Float[np.ndarray, "..."]:
    """How far two operators part at the aperture's edge, in periods."""
    parting = (a - b) * extents
    return np.sqrt(np.einsum("...i,...i->...", parting, parting)) / plan.band.period


def distinct_distance(plan: Plan, t0: np.ndarray) -> np.ndarray:
    return DISTINCT_PERIODS * plan.band.period / plan.midpoint_reach(t0)


def are_distinct(plan: Plan, t0: np.ndarray, a: Theta, b: Theta) -> Bool[np.ndarray, "..."]:
    return sum((a[..., i] - b[..., i]) ** 2 for i in plan.kind.dips) >= distinct_distance(plan, t0) ** 2


def running_max(values: np.ndarray, cells: int) -> np.ndarray:
    """The largest value within `cells` cells on either side."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(cells, cells)])
    return np.maximum.reduce([padded[..., k : k + values.shape[-1]] for k in range(2 * cells + 1)])


def strongest_per_cell(cell: np.ndarray, strength: np.ndarray, count: int) -> Int[np.ndarray, "... cell"]:
    """For each of `count` cells, which entry along the last axis is the strongest in it; -1 for none."""
    rows = np.arange(cell[..., 0].size).reshape(*cell.shape[:-1], 1)
    return strongest(rows * count + cell, strength, (cell >= 0) & (cell < count), rows.size * count).reshape(
        *cell.shape[:-1], count
    ) - rows * cell.shape[-1]


def strongest(place: np.ndarray, strength: np.ndarray, valid: np.ndarray, places: int) -> Int[np.ndarray, " place"]:
    """The flat number of the strongest valid entry at each place; negative for none."""
    # Non-negative floats sort like their bits, so one integer maximum finds strength and number together.
    keys = strength.astype(np.float32).view(np.int32).astype(np.int64) << 32 | np.arange(place.size).reshape(place.shape)
    best = np.full(places, -1, np.int64)
    np.maximum.at(best, place[valid], keys[valid])
    return np.where(best < 0, -1, best & 0xFFFFFFFF)
