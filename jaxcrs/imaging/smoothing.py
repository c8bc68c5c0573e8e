"""Event-consistent smoothing of attributes."""

import numpy as np
from jaxtyping import Bool, Float

from jaxcrs.imaging.kinds.base import Theta
from jaxcrs.imaging.neighbours import Neighbours, stencil
from jaxcrs.imaging.nodes import Nodes, peak_of_wavelet, running_max
from jaxcrs.imaging.plan import Plan

NEARBY_CELLS = 4  # the scale on which the say of an event falls off with time
LAYERED_CELLS = 6  # how far from an event its dip is a fair guess


def smoothed(
    plan: Plan,
    nodes: Nodes,
    neighbours: Neighbours,
    agreeing: np.ndarray,
    events: Bool[np.ndarray, "location layer cell"],
) -> Theta:
    """An event's attributes are averaged along it. Elsewhere, those of the events about are interpolated.

    The operator that a search picks in noise is the one that lines the noise up; the interpolated
    one stacks it as it comes.
    """
    t0 = plan.time_of(nodes.sample)
    others = neighbours.nodes
    weight = agreeing * others.semblance[:, None]
    total = weight.sum(axis=2)[..., None]
    theta = np.where(total > 0, np.einsum("lenc,lnci->leci", weight, others.theta) / (total + 1e-20), nodes.theta)
    background = _background(plan, t0[:, 0], neighbours)
    # Far from any event, noise keeps its random dips: a smooth dip would draw it out into false layers.
    layered = running_max(np.any(others.significance > plan.noise_level * 1.5, axis=1), LAYERED_CELLS)
    dips = plan.kind.dips
    background[..., dips] = np.where(layered[..., None], background[..., dips], nodes.theta[:, 0][..., dips])
    theta[:, 0] = np.where(events[:, 0, :, None], theta[:, 0], background)
    # Smoothed apart, a wavelet's peak and flanks would no longer share one operator.
    peaks = np.stack([peak_of_wavelet(plan, nodes.at(slice(None), layer)) for layer in range(plan.layers)], axis=1)
    theta = np.take_along_axis(theta, peaks[..., None], axis=2)
    return np.clip(theta, *plan.bounds(t0))


def _background(plan: Plan, t0: Float[np.ndarray, "location cell"], neighbours: Neighbours) -> Theta:
    """A mean over all cells, ruled by the nearest strong events. Curvatures are averaged as t0 times themselves."""
    others, centres = neighbours.nodes, plan.time_of(plan.cell_centres)
    excess = others.significance / plan.noise_level
    weight = neighbours.closeness[:, None] * others.semblance**2 * np.minimum(excess, 2) ** 6 + 1e-20
    is_curvature = [i >= plan.kind.slopes for i in range(len(plan.kind.coefficients))] + [False] * len(plan.kind.extras)
    by_cell = np.einsum("lnc,lnci->lci", weight, others.theta) * np.where(is_curvature, centres[:, None], 1)
    cells = np.arange(len(centres))
    nearness = 1 / (1 + ((cells[:, None] - cells) / NEARBY_CELLS) ** 2) ** 1.5
    mean = np.einsum("cd,ldi->lci", nearness, by_cell) / np.einsum("cd,ld->lc", nearness, weight.sum(axis=1))[..., None]
    return mean / np.where(is_curvature, t0[..., None], 1)


def error_left(plan: Plan) -> Float[np.ndarray, " coefficient"]:
    """The share of each coefficient's standard error that smoothing leaves.

    Neighbouring apertures share most of their traces. Each estimate is a weighted sum of the traces'
    timing errors, so smoothing convolves those weights with its own.
    """
    _, shift, closeness = stencil(plan)
    reach = float(np.median(plan.midpoint_reach(plan.survey.times)))
    axis = np.linspace(-1, 1, 61) * (reach + plan.neighbour_reach)
    points = np.stack(np.meshgrid(*[axis] * shift.shape[1]), axis=-1).reshape(-1, shift.shape[1])

    def influence(centre: np.ndarray, power: int) -> np.ndarray:
        """On the coefficient of this power of dx at the origin, when it is estimated at `centre`."""
        dx = points - centre
        inside = np.clip(4 * (1 - np.linalg.norm(dx, axis=1) / reach), 0, 1)
        term = dx[:, 0] ** power - (np.average(dx[:, 0] ** 2, weights=inside) if power == 2 else 0)
        own = inside * term / np.sum(inside * term**2)
        # A slope is carried to the origin along its curvature, whose error comes with it.
        return own - 2 * centre[0] * influence(centre, 2) if power == 1 else own

    def share(power: int) -> float:
        averaged = np.average([influence(centre, power) for centre in shift], axis=0, weights=closeness)
        return float(np.linalg.norm(averaged) / np.linalg.norm(influence(0 * shift[0], power)))

    return np.array([share(c.powers[0]) for c in plan.kind.coefficients] + [share(0)] * len(plan.kind.extras))
