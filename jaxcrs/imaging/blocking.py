"""Cutting the survey into blocks that fit the memory budget and all have one padded shape."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.coherence.kernels import padded_count
from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.neighbourhood import Tile, bins_in, extent, grown, tiles
from jaxcrs.imaging.plan import Blocking, Capacity, Plan

View = Literal["prestack", "cmp", "section"]
VIEWS: tuple[View, ...] = ("prestack", "cmp", "section")
LONGEST_SIDES = {1: (32, 16, 8, 4, 2, 1), 2: (8, 4, 2, 1)}  # by the number of axes


class Membership(NamedTuple):
    """Which rows take part at which locations. Rows are traces, or for "section" the bins of `region`."""

    rows: Int[np.ndarray, " row"]
    dx: Float[np.ndarray, "location row axis"]
    inside: Bool[np.ndarray, "location row"]
    region: Tile


def membership(plan: Plan, tile: Tile, view: View) -> Membership:
    binning, own = plan.binning, bins_in(tile, plan.binning.shape)
    reach = plan.cmp_reach if view == "cmp" else plan.widest
    region = grown(tile, plan.index.halo(reach), binning.shape)
    rows = bins_in(region, binning.shape) if view == "section" else plan.index.inside(region)
    position = binning.centres(rows) if view == "section" else binning.position[rows]
    # Map coordinates are subtracted in double precision; only the differences fit float32.
    corner = binning.centres(own[:1])
    dx = (position - corner).astype(np.float32) - (binning.centres(own) - corner).astype(np.float32)[:, None]
    inside = sum(dx[..., axis] ** 2 for axis in range(dx.shape[-1])) < np.float32(reach**2)
    if view == "cmp":
        inside = inside | (binning.bins_of(position) == own[:, None])
    return Membership(rows, dx, np.asarray(inside), region)


def _bytes(plan: Plan, locations: int, capacity: Capacity) -> float:
    """An estimate of one block's peak: copies of its traces, its geometry, and its nodes' neighbours."""
    nodes = locations * len(plan.cells) * plan.layers
    neighbours = (2 * plan.neighbour_reach / plan.binning.spacing + 1).prod()
    traces = 4 * 4 * capacity.rows * (plan.survey.samples + 64)
    return (
        traces + 24 * locations * capacity.rows + 4 * 8 * nodes * (neighbours * (plan.kind.size + 3) + 4 * plan.stride)
    )


def _rounded(count: int, step: int) -> int:
    return max(-(-count // step), 1) * step


def blocked(plan: Plan) -> Plan:
    """The plan with the largest blocks that fit the budget."""
    size = 0.0
    for side in LONGEST_SIDES[len(plan.binning.shape)]:
        cut = tiles(plan.binning.shape, side)
        locations = max(int(np.prod(extent(tile))) for tile in cut)
        rows = max(len(plan.index.near(tile, plan.widest)) for tile in cut)
        size = _bytes(plan, locations, Capacity(rows, 0)) / 2**20
        if size <= plan.settings.memory and rows * (plan.survey.samples + 1000) < 2**31:
            capacities = {view: _capacity(plan, cut, view) for view in VIEWS}
            return dataclasses.replace(plan, blocking=Blocking(cut, locations, capacities))
    raise JaxcrsError(
        f"One output location needs about {size:.0f} MiB, more than the budget of {plan.settings.memory:g}. "
        "Raise --memory, or narrow --midpoint-aperture or --max-offset."
    )


def _capacity(plan: Plan, cut: list[Tile], view: View) -> Capacity:
    rows = traces = 0
    for tile in cut:
        members = membership(plan, tile, view)
        rows, traces = max(rows, len(members.rows)), max(traces, int(members.inside.sum(axis=1).max()))
    return Capacity(_rounded(rows, 16), padded_count(traces))
