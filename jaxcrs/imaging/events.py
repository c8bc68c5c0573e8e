"""Telling events from noise, and from operators that only graze an event."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxcrs.imaging.block import Block
from jaxcrs.imaging.kernels import Evenness
from jaxcrs.imaging.neighbours import Neighbours
from jaxcrs.imaging.nodes import OWN_EVENT_SHARE, Nodes, rival_semblance, site_of

EVEN = 0.6  # the least share of the wavelet in every part of the aperture
SECONDED = 0.4  # the least share of the neighbours that must have found the same event


class Events(NamedTuple):
    """A `trusted` node keeps its operator. Only a `proven` one is added to another event, or called a diffraction."""

    trusted: Bool[np.ndarray, "location layer cell"]
    proven: Bool[np.ndarray, "location layer cell"]


def find_events(block: Block, nodes: Nodes, neighbours: Neighbours, agreeing: np.ndarray) -> Events:
    plan = block.plan
    significant = nodes.significance > plan.noise_level
    rival = rival_semblance(plan, nodes).max(axis=1, keepdims=True)
    prominent = significant & (nodes.semblance >= OWN_EVENT_SHARE * rival)
    in_doubt = significant if plan.layers > 1 else significant & ~prominent
    seconded = np.sum(agreeing * (neighbours.nodes.significance > plan.noise_level)[:, None], axis=2)
    in_doubt = in_doubt & (seconded > SECONDED * neighbours.closeness.sum() / plan.layers)
    site = site_of(plan, plan.time_of(nodes.sample), nodes.theta)
    proven = block.run(Evenness(plan.half), block.unsoftened, site, in_doubt) > EVEN
    return Events(prominent | proven, proven)
