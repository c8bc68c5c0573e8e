"""The operators of nearby locations, carried along their events to this block's nodes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.imaging.block import Block
from jaxcrs.imaging.neighbourhood import extent, grown
from jaxcrs.imaging.nodes import Nodes, mismatch, strongest_per_cell
from jaxcrs.imaging.plan import Plan

SAME_EVENT = 0.5  # periods at the aperture's edge; a neighbour that parts by more is on another event


class Neighbours(NamedTuple):
    """`nodes` has the leading shape (location, neighbour, cell); a location is its own neighbour too."""

    nodes: Nodes
    shift: Float[np.ndarray, "neighbour axis"]
    closeness: Float[np.ndarray, " neighbour"]


def agreement(plan: Plan, nodes: Nodes, neighbours: Neighbours) -> Float[np.ndarray, "location layer neighbour cell"]:
    """Each neighbour's closeness, fading to 0 as its operator parts from the node's."""
    extents = plan.extents(plan.time_of(nodes.sample), nodes.theta).astype(np.float32)
    apart = mismatch(plan, extents[:, :, None], neighbours.nodes.theta[:, None], nodes.theta[:, :, None])
    return neighbours.closeness[:, None].astype(np.float32) * np.maximum(1 - (apart / np.float32(SAME_EVENT)) ** 2, 0)


def stencil(plan: Plan) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The neighbours' steps in the grid and in metres, and their weights for smoothing."""
    halo = (plan.neighbour_reach / plan.binning.spacing).astype(int)
    steps = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in halo), indexing="ij"), -1).reshape(-1, len(halo))
    shift = steps @ plan.binning.basis @ plan.kind.frame().T
    closeness = 1 - np.sum(shift**2, axis=1) / plan.neighbour_reach**2
    return steps[closeness > 0], shift[closeness > 0], closeness[closeness > 0]


def gather_neighbours(block: Block, name: str) -> tuple[Nodes, Neighbours]:
    """The block's own nodes after the pass `name`, and its neighbours' in all their layers."""
    plan, shape = block.plan, block.plan.binning.shape
    steps, shift, closeness = stencil(plan)
    region = grown(block.tile, np.abs(steps).max(axis=0), shape)
    found = Nodes(**block.earlier(name, region))
    own = np.stack(np.unravel_index(block.bins, shape), axis=-1) - [side.start for side in region]
    places = own[:, None] + steps
    exists = np.all((places >= 0) & (places < extent(region)), axis=-1)
    theirs = found.at(np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), extent(region), mode="clip"))

    t0 = plan.time_of(theirs.sample).astype(np.float32)
    time, theta = plan.kind.carried(t0, theirs.theta, -shift[:, None, None].astype(np.float32))
    gain = theirs.gain * exists[..., None, None]
    entry = strongest_per_cell(plan.cell_of(time), gain, len(plan.cells))
    arrived = theirs._replace(theta=theta, gain=gain).at(
        *np.indices(entry.shape, sparse=True)[:3], np.maximum(entry, 0)
    )
    arrived = arrived._replace(gain=np.where(entry >= 0, arrived.gain, 0))
    merged = Nodes(*(field.reshape(len(own), -1, *field.shape[3:]) for field in arrived))
    neighbours = Neighbours(merged, np.repeat(shift, plan.layers, axis=0), np.repeat(closeness, plan.layers))
    return found.at(np.ravel_multi_index(tuple(own.T), extent(region))), neighbours
