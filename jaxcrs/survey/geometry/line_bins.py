"""The bins along a line: those of the input's CDP numbers, or else where its midpoints cluster."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.io.segy.headers import WORDS, get, scaled
from jaxcrs.signals.arrays import Numbers, PerTrace, Points
from jaxcrs.survey.geometry.course import Course
from jaxcrs.survey.geometry.lattice import NOTHING, Clusters, Lattice, aligned, convenient, group_means
from jaxcrs.survey.geometry.line import gather_width, has_one_offset
from jaxcrs.survey.geometry.numbering import SLACK, SMOOTHED, Numbering, Pegs
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import survey_headers

TARGET_FOLD = 24  # where nothing else gives the bin size


def target_fold(h: np.ndarray) -> int:
    return 1 if has_one_offset(h) else TARGET_FOLD


def _is_one_gather(x: PerTrace, h: Points, cdp: Numbers, natural: Lattice | None) -> bool:
    """Whether the midpoints differ only by rounding or by the stations' scatter: little, beside the offsets' step."""
    if np.ptp(cdp) or np.ptp(x) <= NOTHING:
        return not np.ptp(cdp)
    step = 2 * gather_width(h) / len(x)
    are_in_clusters = natural is not None and natural.size > step / 4 and not cdp[0]
    return np.ptp(x) <= min(8 * step, 0.1 * np.hypot(*h.T).max()) and not are_in_clusters


def _group_step(x: PerTrace, source: Points, midpoints: Points) -> float:
    """The usual step between the midpoints of one shot; 0 unless most shots have several."""
    order = np.lexsort((x, *source.T))
    steps = np.hypot(*np.diff(midpoints[order], axis=0).T)[~np.diff(source[order], axis=0).any(axis=1)]
    steps = steps[steps > NOTHING]
    return float(np.median(steps)) if len(steps) > len(x) / 4 else 0.0


def _unnumbered(x: PerTrace, h: Points, clusters: Clusters, group_step: float, size: float | None) -> Lattice:
    natural = clusters.lattice
    if size:
        # Wider bins that are whole multiples of the natural ones still sit on the clusters.
        on_clusters = natural and size > natural.size and abs(size / natural.size % 1 - 0.5) > 0.499
        return Lattice(natural.origin, size) if natural and on_clusters else aligned(x, size)
    if natural and natural.size >= 0.5 * clusters.per_trace:
        return natural
    return aligned(x, convenient(0.9 * group_step or clusters.per_trace * target_fold(h)))


def _lone_bin(x: PerTrace, h: Points, unit: float) -> Lattice:
    """As wide as the step between its offsets."""
    size = convenient(max(4 * gather_width(h) / len(x), 1.01 * np.ptp(x)) or np.hypot(*h.T).max() or unit)
    return Lattice(float(np.clip(x.mean(), x.max() - 0.499 * size, x.min() + 0.499 * size)), size)


class LineBins(NamedTuple):
    """`x` are the line coordinates of the `midpoints` on the `course`, m.

    `pegs` are the input's own CDPs, and `given` its coordinates for them.
    """

    course: Course
    midpoints: Points
    x: PerTrace
    lattice: Lattice
    pegs: Pegs | None = None
    given: Points | None = None
    is_one_gather: bool = False

    @property
    def aside(self) -> PerTrace:
        """How far each midpoint is from the course, m."""
        return np.hypot(*(self.midpoints - self.course.on_map(self.x)).T)

    def points(self, centres: Float[np.ndarray, " bin"]) -> Points:
        """Of these bins, on the map."""
        points = self.course.on_map(self.pegs.on_course(centres) if self.pegs else centres)
        if self.pegs is None or self.given is None:
            return points
        bins = self.pegs.lattice.nearest(centres)
        ways = self.given - self.course.on_map(self.pegs.places)
        return points + np.stack([np.interp(bins, self.pegs.numbering.bins, way) for way in ways.T], axis=1)


@dataclass(frozen=True, eq=False)
class Line:
    """The `live` traces of a survey and their places; and the bins' `size`, if the user has chosen it."""

    survey: Survey
    live: Numbers
    source: Points
    receiver: Points
    midpoints: Points
    h: Points
    size: float | None

    @cached_property
    def _numbered(self) -> Numbers:
        """The traces that have a CDP number. A few may have none."""
        cdp = self.survey.cdp[self.live]
        return np.flatnonzero((cdp != 0) | (np.mean(cdp == 0) > 0.1) | (np.abs(cdp) == 1).any())

    @cached_property
    def _cdp(self) -> Numbers:
        return self.survey.cdp[self.live[self._numbered]]

    def bins(self) -> LineBins:
        """A line is straight unless the course of its midpoints leaves that by over half a bin."""
        course = Course.straight(self.source, self.receiver)
        x = course.coordinate(self.midpoints)
        pegs = Pegs.on_straight(x[self._numbered], self._cdp, self.survey.unit)
        straight = self._by_numbers(course, x, pegs) or self._by_clusters(course)
        if straight.is_one_gather or straight.aside.max() <= straight.lattice.size / 2:
            return straight
        curved = self._by_clusters(Course.curved(self.midpoints, self.h))
        feet = curved.course.on_map(curved.x)
        departure = np.hypot(*(feet - course.on_map(course.coordinate(feet))).T).max()
        if departure <= min(straight.lattice.size, curved.lattice.size) / 2:
            return straight
        return self._by_own_course(curved) or curved

    def _by_clusters(self, course: Course) -> LineBins:
        x = course.coordinate(self.midpoints)
        h = self.h
        unit = self.survey.unit
        clusters = Clusters.of_line(x, gather_width(h), unit, course.is_straight)
        step = _group_step(x, self.source, self.midpoints)
        # A gather holds one trace of a shot. Short pieces of a crooked line can show close clusters by chance.
        least = 0 if course.is_straight else step / 5
        if step and clusters.lattice and not least < clusters.lattice.size < 1.5 * step:
            clusters = clusters._replace(lattice=None)
        is_one_gather = not self.size and _is_one_gather(x, h, self._cdp, clusters.lattice)
        lattice = _lone_bin(x, h, unit) if is_one_gather else _unnumbered(x, h, clusters, step, self.size)
        return LineBins(course, self.midpoints, x, lattice, is_one_gather=is_one_gather)

    def _by_numbers(self, course: Course, x: PerTrace, pegs: Pegs | None) -> LineBins | None:
        pegs = pegs.resized(self.size) if pegs and self.size else pegs
        if pegs is None:
            return None
        return LineBins(course, self.midpoints, x, Lattice(pegs.lattice.origin, abs(pegs.lattice.size)), pegs)

    def _by_own_course(self, free: LineBins) -> LineBins | None:
        """That of the input's CDPs, if they follow the line, and their gathers are about as tight as `free` bins."""
        numbering = Numbering.of(self._cdp)
        midpoints = self.midpoints[self._numbered]
        own = np.searchsorted(numbering.numbers, self._cdp)
        band = float(free.aside.max())
        means = np.stack([group_means(own, values) for values in midpoints.T], axis=1)
        lag = min(SMOOTHED, len(means) // 3)
        spacing = float(np.median(np.hypot(*(means[lag:] - means[:-lag]).T))) / lag if lag else 0.0
        if spacing < NOTHING or np.percentile(np.hypot(*(midpoints - means[own]).T), 90) > spacing + 2 * band:
            return None
        given = _cdp_coordinates(self.survey, self.live[self._numbered])
        if given is not None and np.hypot(*(given - means).T).max() > np.ptp(free.x) / 2:
            given = None  # in another system
        steps = np.hypot(*np.diff(means if given is None else given, axis=0).T)
        if (bins := numbering.by_distance(steps / spacing, SLACK + 2 * band / spacing)) is None:
            return None
        course, near = Course.in_order(midpoints if given is None else given[own], spacing * bins[own], self.h)
        x = course.coordinate(self.midpoints)
        x[self._numbered] = course.coordinate_from(near, midpoints)
        places = group_means(own, near)
        found = self._by_numbers(course, x, Pegs.at(numbering.numbers, bins, places, self.survey.unit, band))
        return found and found._replace(given=given)


def _cdp_coordinates(survey: Survey, traces: Numbers) -> Points | None:
    """By rising number; None unless each CDP has one place of its own. Often the words hold each trace's midpoint."""
    ends = []
    for order in (traces, traces[::-1]):
        headers = survey_headers(survey, order[np.unique(survey.cdp[order], return_index=True)[1]])
        words = [scaled(get(headers, WORDS[name]), get(headers, WORDS["scalco"])) for name in ("cdpx", "cdpy")]
        ends.append(survey.unit * np.stack(words, axis=1))
    return ends[0] if np.array_equal(*ends) and np.diff(ends[0], axis=0).any(axis=1).all() else None
