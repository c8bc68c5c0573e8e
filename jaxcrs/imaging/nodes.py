"""Operators at nodes, and how they compare."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.imaging.kinds.base import Theta
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.site import Shadows, Site

DISTINCT_PERIODS = 0.8  # two dips are two events once they part by this much at the aperture's edge
SHADOW_PERIODS = 1.1  # how near another event's surface a trace is left out of the search
OWN_EVENT_SHARE = 0.3  # of a stronger event's semblance; an operator that only grazes that event gets less


def significance(semblance: np.ndarray, fold: np.ndarray) -> Float[np.ndarray, "..."]:
    """Coherent over incoherent energy, per degree of freedom: about 1 for noise, at any fold."""
    return semblance * np.maximum(fold - 2, 0) / (1.02 - semblance)


class Nodes(NamedTuple):
    """The leading shape is (location, layer, cell). An absent event has gain 0."""

    sample: Int[np.ndarray, "..."]
    theta: Theta
    gain: Float[np.ndarray, "..."]
    fold: Float[np.ndarray, "..."]
    amplitude: Float[np.ndarray, "..."]

    @property
    def semblance(self) -> Float[np.ndarray, "..."]:
        """Without the allowance for low fold."""
        return np.minimum(self.gain / np.maximum(self.fold, 1e-3), 1)

    @property
    def significance(self) -> Float[np.ndarray, "..."]:
        return significance(self.semblance, self.fold)

    def at(self, *index: object) -> "Nodes":
        return Nodes(*(field[index] for field in self))  # pyright: ignore


def layered(layers: Sequence[Nodes]) -> Nodes:
    return Nodes(*(np.stack(fields, axis=1) for fields in zip(*layers, strict=True)))


def site_of(plan: Plan, t0: np.ndarray, theta: Theta, share: float = 1.0, beside: Sequence[Nodes] = ()) -> Site:
    """`share` narrows the midpoint aperture, though not to less than a few bins. `beside` are other events."""
    reach = plan.midpoint_reach(t0)
    narrowed = np.minimum(np.maximum(share * reach, 3.5 * plan.binning.spacing.max()), reach)
    slots = (*t0.shape, plan.layers - 1)
    shadows = Shadows(np.ones(slots), np.zeros((*slots, plan.kind.size)), np.zeros(slots))
    for slot, other in enumerate(beside):
        shadows.t0[..., slot], shadows.theta[..., slot, :] = plan.time_of(other.sample), other.theta
        shadows.width[..., slot] = SHADOW_PERIODS * plan.band.period * (other.significance > plan.noise_level)
    return Site(t0, theta, narrowed, plan.offset_reach(t0), np.full(t0.shape, plan.settings.stretch), shadows)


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


def places(values: np.ndarray) -> tuple[Int[np.ndarray, "location 1"], Int[np.ndarray, " cell"]]:
    """Indices that broadcast over one layer."""
    return np.arange(values.shape[0])[:, None], np.arange(values.shape[1])


def running_max(values: np.ndarray, cells: int) -> np.ndarray:
    """The largest value within `cells` cells on either side."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(cells, cells)])
    return reduce(np.maximum, (padded[..., k : k + values.shape[-1]] for k in range(2 * cells + 1)), values)


def rival_semblance(plan: Plan, nodes: Nodes) -> Float[np.ndarray, "..."]:
    """That of the strongest event that an operator in each cell could be grazing."""
    best = nodes.semblance * (nodes.significance > plan.noise_level)
    # From further off, an operator reaches an event only with its far offsets, and gains less.
    return np.maximum(running_max(best, 4), 0.4 * running_max(best, 20))


def peak_of_wavelet(plan: Plan, nodes: Nodes) -> Int[np.ndarray, "location cell"]:
    """For each node of one layer, the cell whose operator it should share: its own, unless it lies on a flank.

    A node on a flank bends its operator to draw the peak into its window, which would distort the wavelet.
    """
    location, cell = places(nodes.sample)
    t0, peak = plan.time_of(nodes.sample), np.broadcast_to(cell, nodes.sample.shape)
    loudness = nodes.amplitude * (nodes.significance > plan.noise_level)
    others = [np.clip(cell + step, 0, cell.max()) for step in (-2, 2, -1, 1)]
    is_peak = loudness > 0
    for other in others:
        unresolved = np.abs(nodes.sample[location, other] - nodes.sample) < 2 * plan.stride
        is_peak &= ~(unresolved & (loudness[location, other] > loudness))
    for other in others:
        near = np.abs(nodes.sample[location, other] - nodes.sample) <= plan.wavelet_half + plan.stride
        louder = is_peak[location, other] & (loudness[location, other] > loudness[location, peak])
        # A node with an event of its own, of another dip, keeps it.
        apart = are_distinct(plan, t0, nodes.theta, nodes.theta[location, other])
        apart &= (loudness > 0) & (nodes.semblance > OWN_EVENT_SHARE * nodes.semblance[location, other])
        peak = np.where(near & louder & ~apart & ~is_peak, other, peak)
    return peak


def at_peaks(plan: Plan, nodes: Nodes) -> Nodes:
    """One layer, with each node on a flank replaced by that of its peak."""
    return nodes.at(np.arange(len(nodes.sample))[:, None], peak_of_wavelet(plan, nodes))


def strongest_per_cell(cell: np.ndarray, strength: np.ndarray, count: int) -> Int[np.ndarray, "... cell"]:
    """For each of `count` cells, which entry along the last axis is the strongest in it; -1 for none."""
    rows = np.arange(cell[..., 0].size).reshape(*cell.shape[:-1], 1)
    return (
        strongest(rows * count + cell, strength, (cell >= 0) & (cell < count), rows.size * count).reshape(
            *cell.shape[:-1], count
        )
        - rows * cell.shape[-1]
    )


def strongest(place: np.ndarray, strength: np.ndarray, valid: np.ndarray, count: int) -> Int[np.ndarray, " place"]:
    """The flat number of the strongest valid entry at each place; negative for none."""
    # Non-negative floats sort like their bits, so one integer maximum finds strength and number together.
    keys = strength.astype(np.float32).view(np.int32).astype(np.int64) << 32 | np.arange(place.size).reshape(
        place.shape
    )
    best = np.full(count, -1, np.int64)
    np.maximum.at(best, place[valid], keys[valid])
    return np.where(best < 0, -1, best & 0xFFFFFFFF)
