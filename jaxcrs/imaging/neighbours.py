"""The operators of nearby locations, carried along their events to this block's nodes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.imaging.block import Block
from jaxcrs.imaging.nodes import Nodes, strongest_per_cell
from jaxcrs.imaging.plan import Plan
from jaxcrs.survey.neighbourhood import extent, grown


class Neighbours(NamedTuple):
    """`nodes` has the leading shape (location, neighbour, cell); a location is its own neighbour too."""

    nodes: Nodes
    shift: Float[np.ndarray, "neighbour axis"]
    closeness: Float[np.ndarray, " neighbour"]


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
    arrived = Nodes(theirs.sample, theta, gain, theirs.fold).at(*np.indices(entry.shape, sparse=True)[:3], np.maximum(entry, 0))
    arrived = arrived._replace(gain=np.where(entry >= 0, arrived.gain, 0))
    merged = Nodes(*(field.reshape(len(own), -1, *field.shape[3:]) for field in arrived))
    neighbours = Neighbours(merged, np.repeat(shift, plan.layers, axis=0), np.repeat(closeness, plan.layers))
    return found.at(np.ravel_multi_index(tuple(own.T), extent(region))), neighbours
