"""Bins that hold one offset, or the traces of two lines."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import listed
from jaxcrs.io.segy.lengths import FASTEST_WAVE
from jaxcrs.signals.arrays import Numbers, PerTrace, Points
from jaxcrs.signals.filters import agc
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.editing.records import FEWEST_TRACES, peak_correlation, records_of
from jaxcrs.survey.geometry.line import has_one_offset, principal_axes
from jaxcrs.survey.neighbourhood import TraceIndex, golden_steps, spread_over
from jaxcrs.survey.survey import Survey

MOST_LINES = 8
FEWEST_BINS = 4  # of a line
FEWEST_PAIRS = 30  # of traces, to tell two lines by
SHARED = 0.2  # of the traces
LATER = 0.1  # of all the traces, in the order of their records
ONE_LINE = "Stack one line at a time: give its files alone, or its records with --select"
TWO_LINES = "If they are two lines, each in its own coordinates, they would be summed as one."
MISSING = "Give the geometry in two tables, with --shots and --stations; or say where it is with --header."

GATHERS = 5
MOST_TRACES = 96
LEAST_FOLD = 8
ALIKE = 0.4  # the mean correlation of the traces, at one time
FLAT_PERIODS = 3  # so that neither chance nor the leak of a trigger counts


def mixed_gathers(survey: Survey, binning: Binning) -> list[str]:
    bins = binning.bins
    warnings = _one_offset(survey, binning, bins)
    if warnings or len(binning.shape) == 2 or np.ptp(bins) < FEWEST_BINS:
        return warnings
    return _numbered_lines(survey, binning, bins) or _renumbered_records(survey) or _covered_twice(survey, binning)


def _spread_in(bins: Numbers, values: PerTrace) -> PerTrace:
    """The range of the values in each trace's bin."""
    least = np.full(bins.max() + 1, np.inf)
    greatest = np.full(bins.max() + 1, -np.inf)
    np.minimum.at(least, bins, values)
    np.maximum.at(greatest, bins, values)
    return (greatest - least)[bins]


def _one_offset(survey: Survey, binning: Binning, bins: Numbers) -> list[str]:
    """If the source never moves, the half-offset changes across a bin by just as much as the midpoint."""
    fold = np.bincount(bins)[bins]
    sizes = binning.half_offsets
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


def channels_as_cdps(survey: Survey, channel: Numbers) -> list[str]:
    """Into a fixed spread, those bins hold many offsets. In a file sorted by offset, both words may count the bins."""
    record, cdp, offset = (values[survey.live] for values in (survey.record, survey.cdp, survey.offset))
    if survey.has_coordinates or not len(cdp) or np.any(cdp != channel[survey.live]) or not np.ptp(record):
        return []
    if not (np.ptp(cdp) and np.ptp(offset[record == record[0]])):
        return []
    return [f"The geometry seems to be missing: the cdp word repeats the channel number in every record. {MISSING}"]


def _numbered_lines(survey: Survey, binning: Binning, bins: Numbers) -> list[str]:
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


def _renumbered_records(survey: Survey) -> list[str]:
    """A second line counts its records from the start again. So may a second day, but that goes on along the line."""
    if not (survey.has_coordinates and np.ptp(survey.record)):
        return []
    numbers = np.unique(survey.record, return_inverse=True)[1]
    if not _spread_in(numbers, survey.source @ [1, np.e]).any():
        return []
    records = records_of(survey, survey._live_traces)
    firsts = np.array([own[0] for own in records if len(own) >= FEWEST_TRACES], int)
    firsts = firsts[np.lexsort((firsts, survey.record[firsts]))]
    if not len(firsts):
        return []
    along = survey.source[firsts] @ principal_axes(survey.source[firsts])[0]
    is_again = np.r_[False, np.diff(survey.record[firsts]) == 0]
    earlier = along[~is_again]
    is_among = (along > earlier.min()) & (along < earlier.max()) & (np.diff(along, prepend=np.nan) != 0)
    again = firsts[is_again & is_among]
    if not SHARED * len(records) / 2 < len(again) < (1 - 1 / MOST_LINES) * len(firsts):
        return []
    return [
        f"Record numbers come again with shots at other places: {listed('record', survey.record[again], 3)}. "
        f"{TWO_LINES} Stack one at a time."
    ]


def _is_greater(first: Float[np.ndarray, " pair"], second: Float[np.ndarray, " pair"]) -> bool:
    """Clearly, and beyond chance."""
    excess = first - second
    return bool(excess.mean() > max(4 * excess.std() / np.sqrt(len(excess)), 0.05 * second.mean()))


def _covered_twice(survey: Survey, binning: Binning) -> list[str]:
    """In order of offset and place, the traces of two lines take turns. So do those of one that was shot again."""
    if len(binning.traces) < FEWEST_PAIRS:
        return []
    if not survey.has_coordinates and binning.h.min() >= 0:
        return []  # the two sides of a split spread would pass for two lines
    size = binning.spacing[0]
    x = binning.position[:, 0]
    traces = binning.traces
    offsets = np.rint(binning.h[:, 0] / size + 0.2)
    turn = np.empty(len(traces), int)
    turn[np.lexsort((traces, survey.record[traces]))] = np.arange(len(traces))
    order = np.lexsort((turn, np.rint(4 * x / size), offsets))
    # The next trace of one line is of the next shot, gather or channel; so it was recorded at about the same time.
    is_later = np.abs(np.diff(turn[order])) > LATER * len(traces)
    coincides = np.abs(np.diff(x[order])) < size / 4
    h = np.lib.stride_tricks.sliding_window_view(binning.h[order, 0], 4)
    is_fair = (np.abs(h[:, 1] - h[:, 0]) < min(size, np.ptp(h) / 20) / 10) & (offsets[order[3:]] == offsets[order[:-3]])
    firsts = np.flatnonzero((is_later | coincides)[:-2] & is_fair)  # traces of other offsets differ anyway
    if len(firsts) < max(SHARED * len(traces) / 2, FEWEST_PAIRS):
        return []
    firsts = spread_over(firsts, 200)
    data = np.array([survey.traces(traces[order[firsts + step]]) for step in range(4)], float)
    near, *farther = (peak_correlation(data[0], other) for other in data[1:])
    differ = _is_greater(max(farther, key=np.mean), near)  # a trace is more like the next of its own line
    if (is_repeat := (is_later & coincides)[firsts]).sum() >= FEWEST_PAIRS and np.median(near[is_repeat]) < 0.9:
        # Two shots differ by noise, which has nothing to do with their sum. An event of one line is in both.
        one, other = data[:2, is_repeat] / (np.linalg.norm(data[:2, is_repeat], axis=2, keepdims=True) + 1e-300)
        apart = (one - other) ** 2
        summed = (one + other) ** 2
        differ |= _is_greater(np.mean(apart * summed, axis=1), apart.mean(axis=1) * summed.mean(axis=1))
    words = f"The line seems to be covered twice, by traces that record different things. {TWO_LINES} {ONE_LINE}."
    return [words] * differ


class _Straight(NamedTuple):
    centre: Float[np.ndarray, " 2"]
    axes: Float[np.ndarray, "2 2"]
    along: Float[np.ndarray, " point"]

    def arms(self, meeting: float, gap: float) -> list[float]:
        """How far its points run on either side of that place, with no longer gap."""
        ahead = [np.r_[0, np.sort(side[side > 0]), np.inf] for side in (self.along - meeting, meeting - self.along)]
        return [side[np.argmax(np.diff(side) > gap)] for side in ahead]


def _straight_parts(points: Points, width: float) -> list[_Straight]:
    """The lines that the points lie on, the fullest first; none if they fill an area."""
    parts = []
    least = max(0.05 * len(points), 8)
    while len(points) >= least and len(parts) < MOST_LINES:
        first, second = points[(np.array([golden_steps(200), np.arange(200) * 2**0.5 % 1]) * len(points)).astype(int)]
        across = (second - first)[:, ::-1] * [1, -1] / (np.hypot(*(second - first).T)[:, None] + 1e-30)
        is_near = (np.abs(points @ across.T - np.sum(first * across, axis=1)) < width) & across.any(axis=1)
        is_on = is_near[:, is_near.sum(axis=0).argmax()]
        if is_on.sum() < least:
            break
        centre = points[is_on].mean(axis=0)
        axes = principal_axes(points[is_on])
        parts.append(_Straight(centre, axes, (points[is_on] - centre) @ axes[0]))
        points = points[~is_on]
    return parts if len(points) < 2 * least else []


def crossing_lines(survey: Survey) -> list[str]:
    """A bend has two arms. Lines that cross have four, and three if one ends on the other."""
    traces = spread_over(survey._live_traces, 2000)
    midpoints = (survey.source[traces] + survey.receiver[traces]) / 2
    width = 0.015 * np.hypot(*np.ptp(midpoints, axis=0))
    for one, other in combinations(_straight_parts(midpoints, width), 2):
        if (sine := abs(one.axes[0] @ other.axes[1])) < 0.1:
            continue
        meeting = np.linalg.solve(np.c_[one.axes[0], -other.axes[0]], other.centre - one.centre)
        blur = width / sine  # within which a point may have been given to the other line
        arms = np.array([one.arms(meeting[0], 2 * blur), other.arms(meeting[1], 2 * blur)])
        if np.count_nonzero(arms > 4 * blur) >= 3:
            x, y = one.centre + meeting[0] * one.axes[0]
            return [f"The traces lie on two lines, which cross near x = {x:.0f} m, y = {y:.0f} m. {ONE_LINE}."]
    return []


def _flat_periods(survey: Survey, traces: np.ndarray, offsets: np.ndarray, period: float) -> int:
    """How many of a gather's periods are level, across offsets at which the fastest rock would give a moveout."""
    length = max(round(period / survey.dt), 2)
    count = survey.samples // length
    cells = agc(survey.traces(traces), survey.dt, 4 * period)[:, : count * length].reshape(len(traces), count, length)
    cells = cells - cells.mean(axis=2, keepdims=True)
    is_live = cells.all(axis=2)
    times = survey.times[: count * length : length]
    fold = is_live.sum(axis=0)
    moveout = np.hypot(times, offsets[:, None] / FASTEST_WAVE) * is_live
    spread = moveout.max(axis=0) - np.where(is_live, moveout, np.inf).min(axis=0)
    cells = cells * is_live[..., None]
    energy = np.sum(cells**2, axis=(0, 2))
    alike = (np.sum(cells.sum(axis=0) ** 2, axis=1) - energy) / (np.maximum(fold - 1, 1) * energy + 1e-30)
    return int(np.count_nonzero((alike > ALIKE) & (spread > period / 2) & (fold >= LEAST_FOLD) & (times > period)))


def flat_gathers(survey: Survey, index: TraceIndex, period: float) -> list[str]:
    """By its best events. Multiples and noise keep a moveout, and may fill most of the record."""
    binning = index.binning
    fold = index.fold.ravel()
    found = []
    for number in spread_over(np.flatnonzero(fold >= max(0.7 * fold.max(), LEAST_FOLD)), GATHERS):
        members = spread_over(index.members[index.starts[number] : index.starts[number + 1]], MOST_TRACES)
        offsets = 2 * np.linalg.norm(binning.h[members], axis=1)
        found.append(_flat_periods(survey, binning.traces[members], offsets, period))
    if not found or np.median(found) < FLAT_PERIODS:
        return []
    return [
        "The gathers have events that are flatter than any velocity makes them, so NMO seems to have been applied "
        "already. Give gathers without NMO."
    ]
