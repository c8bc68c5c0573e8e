"""What the scans try, and the classes of offset."""

import numpy as np
from jaxtyping import Float

from jaxcrs.ladder import rung
from jaxcrs.settings import OPTIONS
from jaxcrs.stacking.attributes.coarse_search import STEP_PERIODS, Scan
from jaxcrs.stacking.attributes.dip_scan import trial_grid
from jaxcrs.stacking.attributes.pooling import Slownesses, Trials
from jaxcrs.stacking.space import SearchSpace
from jaxcrs.survey.binned import BinnedSurvey

STRAIGHT = 0.6  # the share of the aperture in which an event of unknown curvature is nearly straight
SLOWEST = 0.55  # of v0: ground roll is no faster, so a search is seldom let go lower
CLASS_SHARES = (np.arange(1, 8) / 8) ** 1.8  # of the traces, by offset: the classes nearest the image are narrowest


def _slownesses(
    space: SearchSpace, longest: float, stretch: float, v_min: float, v_max: float
) -> Float[np.ndarray, " trial"]:
    """Evenly spaced in the moveout of the longest half-offset, at the time when the stretch mute first lets it in."""
    kind = space.kind
    offset = 2 * np.sqrt((abs(kind.h0) + longest) ** 2 - kind.h0**2)
    widening = np.sqrt(stretch**2 - 1) * kind.v0 / np.sqrt(kind.gamma)
    time = min(offset / widening, float(space.axis.times[-1]))
    offset = time * widening
    first, last = (np.hypot(time, offset / v) for v in (v_max, v_min))
    count = int(np.clip((last - first) / (1.2 * STEP_PERIODS * space.binned.band.period), 15, 200)) + 1
    return (np.sqrt(np.linspace(first, last, count) ** 2 - time**2) / offset).astype(np.float32)


def slownesses(space: SearchSpace) -> Slownesses:
    """With room for the widest limits that are likely, so that others take the same programs."""
    ranges = space.limits.ranges
    stretch = space.binned.settings.stretch
    longest = min(space.binned.longest_half_offset, float(space.offset_limit(space.axis.times).max()))
    values = _slownesses(space, longest, stretch, float(ranges.v_min.min()), float(ranges.v_max.max()))
    longest = space.binned.longest_half_offset if space.kind.h0 else max(space.binned.longest_recorded, 1e-3)
    likely = _slownesses(
        space, longest, OPTIONS["stretch"].default, SLOWEST * space.kind.v0 / np.sqrt(space.kind.gamma), np.inf
    )
    return Slownesses.of(values, rung(max(len(values), len(likely)), 2))


def dip_reach(space: SearchSpace) -> Float[np.ndarray, " cell"]:
    """Of the dip scan, m: not less than a few bins."""
    reach = space.midpoint_reach(space.axis.cell_times)
    return np.minimum(np.maximum(STRAIGHT * reach, 3.5 * space.binned.binning.spacing.max()), reach).astype(np.float32)


def _dip_steps(space: SearchSpace, steepest: float) -> int:
    """From level to this dip, s/m."""
    if not space.spans_bins:
        return 0
    steps = np.ceil(steepest * dip_reach(space).max() / (STEP_PERIODS * space.binned.band.period) - 1e-3)
    return int(np.clip(steps, 2, 60 if len(space.kind.dips) == 1 else 12))


def dips(space: SearchSpace) -> Trials:
    """With room for any angle."""
    most = rung(_dip_steps(space, space.steepest_dip / np.sin(space.binned.settings.max_angle)), 2)
    return Trials.of(trial_grid(space.kind, _dip_steps(space, space.steepest_dip)), len(trial_grid(space.kind, most)))


def midpoint_scans(space: SearchSpace) -> tuple[Scan, ...]:
    """After the dips: the curvatures along the midpoints, and the dips once more."""
    kind = space.kind
    first, *others = kind.with_role("bend")
    if not space.binned.settings.joint_scan:
        scans = [Scan((i,)) for i in (first, *others)]
    else:
        scans = [Scan((first,)), Scan(tuple(others))] if others else [Scan((*kind.dips, first))]
    return *scans, *(Scan((i,), near=True) for i in kind.dips)


def prestack_scans(space: SearchSpace) -> tuple[Scan, ...]:
    """What neither the velocity scan nor the CMP stack can tell; with method B, the midpoint terms again."""
    kind = space.kind
    scans = [
        Scan((i,)) for i in (*reversed(kind.measurable("offset")), *kind.measurable("cross")) if i not in kind.held
    ]
    if space.binned.settings.strategy == "b":
        scans += [*(Scan((i,)) for i in kind.dips), *midpoint_scans(space)]
    return tuple(scans)


def class_edges(binned: BinnedSurvey) -> Float[np.ndarray, " class"]:
    """The longest half-offset of each class, from the central ray's.

    A usual bin has a trace in the first, and two in each of the others.
    """
    ordered = np.sort(binned.half_offsets.round(2))
    edges = []
    reached = 0.0
    one = 0.95 / binned.usual_fold
    for share in CLASS_SHARES:
        least = 2 * one if edges else one
        last = ordered[min(int(max(share, reached + least) * len(ordered)), len(ordered)) - 1]
        count = int(np.searchsorted(ordered, last + 0.02))
        if 1 - count / len(ordered) >= 2 * one:
            edges.append((ordered[count - 1] + ordered[count]) / 2)  # between two offsets, so that rounding is harmless
            reached = count / len(ordered)
    return np.array([*edges, ordered[-1]], np.float32)


def near_half_offset(binned: BinnedSurvey) -> float:
    """Within it lie the nearest quarter of the traces, or two in a usual bin."""
    return float(np.quantile(binned.half_offsets, min(max(0.25, 2 / binned.usual_fold), 1))) + 0.02
