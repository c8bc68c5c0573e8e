"""Bins that hold one offset, or the traces of two lines."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.errors import listed
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.geometry.line import Points, has_one_offset, principal_axes
from jaxcrs.survey.neighbourhood import golden_steps, spread_over
from jaxcrs.survey.survey import Survey

MOST_LINES = 8
FEWEST_BINS = 4  # of a line
SHARED = 0.2  # of the traces; fewer may lie where one line was shot again
ONE_LINE = "Stack one line at a time: give its files alone, or its records with --select"
MISSING = "Give the geometry in two tables, with --shots and --stations; or say where it is with --header."


def mixed_gathers(survey: Survey, binning: Binning) -> list[str]:
    bins = binning.bins_of(binning.position)
    if len(binning.shape) == 2 or np.ptp(bins) < FEWEST_BINS:
        return _one_offset(survey, binning, bins)
    return _one_offset(survey, binning, bins) or _numbered_lines(survey, binning, bins) or _shot_twice(survey)


def _spread_in(bins: Int[np.ndarray, " trace"], values: Float[np.ndarray, " trace"]) -> Float[np.ndarray, " trace"]:
    """The range of the values in each trace's bin."""
    least, greatest = np.full(bins.max() + 1, np.inf), np.full(bins.max() + 1, -np.inf)
    np.minimum.at(least, bins, values)
    np.maximum.at(greatest, bins, values)
    return (greatest - least)[bins]


def _one_offset(survey: Survey, binning: Binning, bins: Int[np.ndarray, " trace"]) -> list[str]:
    """If the source never moves, the half-offset changes across a bin by just as much as the midpoint."""
    fold, sizes = np.bincount(bins)[bins], np.linalg.norm(binning.h, axis=1)
    if has_one_offset(binning.h) or np.median(fold) < 3 or not np.ptp(bins):
        return []
    leeway = max(1.01 * np.linalg.norm(binning.spacing), 0.03 * np.ptp(sizes))
    if np.mean(_spread_in(bins, sizes) <= leeway) < 0.8 or np.ptp(sizes) < 2 * leeway:
        return []
    cause = "the positions count from each shot" if survey.has_coordinates else "the cdp word holds channel numbers"
    return [
        f"The geometry seems to be missing: a usual bin holds {np.median(fold):.0f} traces, all of one offset, as when "
        f"{cause}. The image would not be one of the ground. {MISSING}"
    ]


def channels_as_cdps(survey: Survey, channel: Int[np.ndarray, " trace"]) -> list[str]:
    """Into a fixed spread, those bins hold many offsets. In a file sorted by offset, both words may count the bins."""
    record, cdp, offset = (values[survey.live] for values in (survey.record, survey.cdp, survey.offset))
    if survey.has_coordinates or not len(cdp) or np.any(cdp != channel[survey.live]) or not np.ptp(record):
        return []
    if not (np.ptp(cdp) and np.ptp(offset[record == record[0]])):
        return []
    return [f"The geometry seems to be missing: the cdp word repeats the channel number in every record. {MISSING}"]


def _numbered_lines(survey: Survey, binning: Binning, bins: Int[np.ndarray, " trace"]) -> list[str]:
    for word in ("inline", "crossline"):
        numbers = getattr(survey, word)[binning.traces]
        lines = np.unique(numbers)
        if not 1 < len(lines) <= MOST_LINES:
            continue
        # Some recorders keep the shot's own station there.
        shots = (survey.source @ [1, np.e] if survey.has_coordinates else survey.record)[binning.traces]
        are_shots = shots.any() and len(np.unique(shots)) < 3 * len(lines)
        if not are_shots and np.mean(_spread_in(bins, numbers.astype(float)) > 0) > SHARED:
            return [
                f"The headers name {listed(word, lines)}, which share their bins and would be summed as one line. "
                f"Stack one at a time, as with --select {word}={lines[0]}; or, if that word is no line number, give "
                f"--header {word}=0."
            ]
    return []


def _shot_twice(survey: Survey) -> list[str]:
    """Shots that are repeated to be summed follow each other. Those of a second line come much later."""
    live = np.flatnonzero(survey.live)
    if not survey.has_coordinates and survey.offset[live].min() >= 0:
        return []  # the two sides of a split spread would pass for each other
    live = live[np.argsort(survey.record[live], kind="stable")]
    # Irrational weights make one number of a place, which sorts faster than its columns.
    shots, ends = (points[live].round(2) @ [1, np.e] for points in (survey.source, survey.receiver))
    shots, ends = (shots, ends) if survey.has_coordinates else (survey.cdp[live], survey.offset[live])
    order = np.argsort(places := shots + np.pi * ends, kind="stable")
    later_by = np.diff(order)[np.diff(places[order]) == 0]
    again = np.count_nonzero(later_by > 3 * len(live) / len(np.unique(shots)))
    if 2 * again <= SHARED * len(live):
        return []
    return [
        f"{again} of {len(live)} traces come back to the source and receiver of a much earlier one. If they are of a "
        f"second line in its own coordinates, both would be summed as one. {ONE_LINE}."
    ]


class _Straight(NamedTuple):
    centre: Float[np.ndarray, " 2"]
    axes: Float[np.ndarray, "2 2"]
    ends: Float[np.ndarray, " 2"]


def _straight_parts(points: Points, width: float) -> list[_Straight]:
    """The lines that the points lie on, the fullest first; none if they fill an area."""
    parts, least = [], max(0.05 * len(points), 8)
    while len(points) >= least and len(parts) < MOST_LINES:
        first, second = points[(np.array([golden_steps(200), np.arange(200) * 2**0.5 % 1]) * len(points)).astype(int)]
        across = (second - first)[:, ::-1] * [1, -1] / (np.hypot(*(second - first).T)[:, None] + 1e-30)
        is_near = (np.abs(points @ across.T - np.sum(first * across, axis=1)) < width) & across.any(axis=1)
        is_on = is_near[:, is_near.sum(axis=0).argmax()]
        if is_on.sum() < least:
            break
        centre, axes = points[is_on].mean(axis=0), principal_axes(points[is_on])
        parts.append(_Straight(centre, axes, np.percentile((points[is_on] - centre) @ axes[0], [2, 98])))
        points = points[~is_on]
    return parts if len(points) < 2 * least else []


def crossing_lines(survey: Survey) -> list[str]:
    """A bend has two arms. Lines that cross have four, and three if one ends on the other."""
    traces = spread_over(np.flatnonzero(survey.live), 2000)
    midpoints = (survey.source[traces] + survey.receiver[traces]) / 2
    width = 0.015 * np.hypot(*np.ptp(midpoints, axis=0))
    for one, other in combinations(_straight_parts(midpoints, width), 2):
        if (sine := abs(one.axes[0] @ other.axes[1])) < 0.1:
            continue
        meeting = np.linalg.solve(np.c_[one.axes[0], -other.axes[0]], other.centre - one.centre)
        arms = (np.array([one.ends, other.ends]) - meeting[:, None]) * [-1, 1] / (3 * width / sine)
        if arms.min() > -1 and np.count_nonzero(arms > 1) >= 3:
            x, y = one.centre + meeting[0] * one.axes[0]
            return [f"The traces lie on two lines, which cross near x = {x:.0f} m, y = {y:.0f} m. {ONE_LINE}."]
    return []
