"""A block's traces on the device, with the traces of each location's aperture listed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcrs.coherence.table import PEAK, Table, margin_for
from jaxcrs.imaging.blocking import View, membership
from jaxcrs.imaging.neighbourhood import Tile, bins_in
from jaxcrs.imaging.plan import Capacity, Plan
from jaxcrs.survey.samples import Traces


class Members(NamedTuple):
    """Padding has weight 0. Each axis of position is an array apart: strided reads do not vectorise."""

    rows: Int[Array, "... trace"]
    dx_by_axis: tuple[Float[Array, "... trace"], ...]
    h_by_axis: tuple[Float[Array, "... trace"], ...]
    weight: Float[Array, "... trace"]

    @property
    def dx(self) -> Float[Array, "... trace axis"]:
        return jnp.stack(self.dx_by_axis, axis=-1)

    @property
    def h(self) -> Float[Array, "... trace axis"]:
        return jnp.stack(self.h_by_axis, axis=-1)


class Spread(NamedTuple):
    """`members` has one leading row per location. One unit of the table is `unit` of the input."""

    table: Table
    members: Members
    unit: float


def _aligned_zeros(shape: tuple[int, int]) -> np.ndarray:
    """On a 64-byte boundary, so that a CPU device takes the array without a copy."""
    spare = np.zeros(shape[0] * shape[1] + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + shape[0] * shape[1]].reshape(shape)


def table_of(plan: Plan, data: Traces, rows: int) -> tuple[Table, float]:
    margin, count = margin_for(plan.wavelet_half), data.shape[1]
    largest = max(float(data.max()), -float(data.min()), 1e-30) if data.size else 1.0
    # A power of two scales without rounding, so results do not depend on where blocks are cut.
    unit = 2.0 ** np.ceil(np.log2(largest)) / PEAK
    padded = _aligned_zeros((rows, count + 2 * margin))
    np.multiply(data, np.float32(1 / unit), out=padded[: len(data), margin:-margin])
    samples = jax.device_put(padded.ravel(), may_alias=True)
    return Table(samples, jax.device_put(not data.all()), count, margin, plan.survey.dt, plan.survey.t_first), float(
        unit
    )


def listed(
    inside: Bool[np.ndarray, "location row"],
    dx: Float[np.ndarray, "location row axis"],
    h: Float[np.ndarray, "row axis"],
    weight: Float[np.ndarray, "location row"],
    shape: tuple[int, int],
) -> Members:
    """Each location's rows, packed to the left of arrays of this (location, trace) shape."""
    location, row = np.nonzero(inside)
    slot = np.cumsum(inside, axis=1)[location, row] - 1

    def packed(values: np.ndarray, dtype: type) -> Array:
        padded = np.zeros(shape, dtype)
        padded[location, slot] = values
        return jax.device_put(padded)

    by_axis = [tuple(packed(axis, np.float32) for axis in values.T) for values in (dx[location, row], h[row])]
    return Members(packed(row, np.int32), by_axis[0], by_axis[1], packed(weight[location, row], np.float32))


def _surrounds_offset(plan: Plan, inside: np.ndarray, h: np.ndarray) -> Bool[np.ndarray, "location 1"]:
    """Where all traces lie well to one side of a finite offset, its event times would be mere guesses."""
    slack = 0.3 * min(plan.settings.profile("offset_aperture").values)
    sides = [np.any(inside & (sign * (h - plan.kind.h0) > -slack), axis=1, keepdims=True) for sign in (1, -1)]
    return sides[0] & sides[1]


def make_spread(
    plan: Plan, tile: Tile, view: View, section: Traces | None = None, own_bin: bool = False, soften: bool = False
) -> Spread:
    """For the view "section", give the CMP stack of the tile's region. `own_bin` drops a CMP's neighbours."""
    members, frame = membership(plan, tile, view), plan.kind.frame()
    capacity: Capacity = plan.blocking.capacities[view]
    if section is None:
        data, h = plan.traces.read(members.rows), plan.binning.h[members.rows]
    else:
        data, h = section, np.full((len(section), len(frame)), plan.kind.h0)
    data, inside = softened(data) if soften else data, members.inside
    if own_bin:
        inside = inside & (
            plan.binning.bins_of(plan.binning.position[members.rows]) == bins_in(tile, plan.binning.shape)[:, None]
        )
    if view == "prestack" and plan.kind.h0:
        inside = inside & _surrounds_offset(plan, inside, h[:, 0])
    table, unit = table_of(plan, data, capacity.rows)
    dx = members.dx @ frame.T.astype(np.float32) if len(frame) == 2 else members.dx
    return Spread(table, listed(inside, dx, h @ frame.T, inside, (plan.blocking.locations, capacity.traces)), unit)


def softened(data: np.ndarray) -> np.ndarray:
    """Smoothed by (1, 2, 1) / 4, which removes the noise near the Nyquist frequency.

    Interpolation weakens such noise most between samples, and semblance would draw operators there.
    """
    smooth = 2 * data
    smooth[:, 1:] += data[:, :-1]
    smooth[:, :-1] += data[:, 1:]
    smooth /= 4
    return smooth
