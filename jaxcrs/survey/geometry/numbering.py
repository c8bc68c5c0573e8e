"""CDP numbers, which need not step by one from bin to bin; and how the bins come to bear those of the input."""

from math import copysign
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.signals.arrays import Numbers, PerTrace
from jaxcrs.survey.geometry.lattice import NOTHING, Lattice, group_means, regression, tidy

SMOOTHED = 9  # CDPs, over which the scatter of their midpoints is averaged
UNEVEN = 0.45  # of the CDPs' usual spacing: the most by which the quartiles of their spacings may differ
SLACK = 4  # bins, by which a CDP's mean midpoint may miss its place
AGREEING = 0.9  # of the traces

PerCdp = Float[np.ndarray, " cdp"]


class Numbering(NamedTuple):
    """The CDP `numbers` that occur, rising, and the bin of each, counted from the first. Bins are `step` apart."""

    numbers: Int[np.ndarray, " cdp"]
    bins: Int[np.ndarray, " cdp"]
    step: float

    @staticmethod
    def of(cdp: Numbers) -> "Numbering":
        numbers = np.unique(cdp).astype(np.int64)
        gaps = np.diff(numbers)
        if not len(gaps):
            return Numbering(numbers, np.zeros(1, int), 1.0)
        steps = gaps // np.gcd.reduce(gaps)
        # Positions rounded to whole metres, such as 0, 12, 25, 38, have no common divisor.
        rounded = gaps[gaps <= gaps.min() + 1]
        if gaps.min() > 1 and np.ptp(rounded):
            even = np.rint(gaps / rounded.mean()).astype(int)
            steps = even if np.all(np.abs(gaps - even * rounded.mean()) <= 1 + 0.1 * even) else steps
        bins = np.r_[0, np.cumsum(steps)]
        return Numbering(numbers, bins, float(np.ptp(numbers) / bins[-1]))

    def by_distance(self, steps: Float[np.ndarray, " step"], slack: float) -> Int[np.ndarray, " cdp"] | None:
        """Their bins, for numbers that may jump: from each to the next is `steps` bins, give or take `slack`.

        None if they turn back, or leave no numbers for the bins of a hole.
        """
        gaps = np.clip(np.rint(steps), 1, np.diff(self.bins))
        return None if np.any(np.abs(steps - gaps) > slack + gaps / 10) else np.r_[0, np.cumsum(gaps)].astype(int)

    def numbers_of(self, bins: Int[np.ndarray, " bin"]) -> Int[np.ndarray, " bin"]:
        """The input's own numbers, continued through gaps and beyond the ends."""
        beyond = bins - np.clip(bins, 0, self.bins[-1])
        return np.rint(np.interp(bins, self.bins, self.numbers) + self.step * beyond).astype(int)


class Pegs(NamedTuple):
    """The input's CDPs along a line. Each has a bin of the `lattice`, whose size is negative if they run against it.

    `places` are where they truly lie on the course, m, which differs if their spacing drifts or shrinks in a bend.
    A trace within `leeway` m of its CDP belongs to it.
    """

    numbering: Numbering
    lattice: Lattice
    places: PerCdp
    leeway: float

    @staticmethod
    def on_straight(x: PerTrace, cdp: Numbers, unit: float) -> "Pegs | None":
        """None unless the numbers are of midpoint gathers, and about evenly spaced."""
        numbering = Numbering.of(cdp)
        if len(numbering.numbers) < 2:
            return None
        own = np.searchsorted(numbering.numbers, cdp)
        places = group_means(own, x)
        lattice = regression(x, numbering.bins[own], unit)
        even = lattice.centres(numbering.bins)
        pegs = Pegs(numbering, lattice, even, 2 * abs(lattice.size))
        if not np.percentile(np.abs(places - even), 95) < abs(lattice.size) / 2:
            spacing = float(np.median(np.diff(places)))
            bins = numbering.by_distance(np.diff(places) / spacing, SLACK) if abs(spacing) > NOTHING else None
            pegs = None if bins is None else Pegs.at(numbering.numbers, bins, _smoothed(places, spacing * bins), unit)
        return pegs if pegs and np.percentile(np.abs(x - pegs.places[own]), 75) < abs(pegs.lattice.size) else None

    @staticmethod
    def at(numbers: np.ndarray, bins: np.ndarray, places: np.ndarray, unit: float, band: float = 0.0) -> "Pegs | None":
        """With bins of their usual spacing, if they have one. Midpoints lie up to `band` m beside the course."""
        steps = np.diff(places) / np.diff(bins)
        low, usual, high = np.percentile(steps, [25, 50, 75])
        if not abs(usual) > max(NOTHING, (high - low) / UNEVEN):
            return None
        size = tidy(abs(usual), unit, (high - low) / 2)
        numbering = Numbering(numbers, bins, float(np.median(np.diff(numbers) / np.diff(bins))))
        return Pegs(numbering, Lattice(float(places[0]), copysign(size, usual)), places, 2 * (size + band))

    @property
    def _centres(self) -> PerCdp:
        return self.lattice.centres(self.numbering.bins)

    def resized(self, size: float) -> "Pegs | None":
        """None if that size asks for other bins."""
        steps = np.abs(np.diff(self.places) / np.diff(self.numbering.bins))
        if not 0.99 * np.percentile(steps, 10) <= size <= 1.01 * np.percentile(steps, 90):
            return None
        return self._replace(lattice=self.lattice._replace(size=copysign(size, self.lattice.size)))

    def on_lattice(self, x: PerTrace, cdp: Numbers) -> PerTrace:
        """From the course, with each trace in the bin of its own number."""
        own = np.searchsorted(self.numbering.numbers, cdp).clip(0, len(self.places) - 1)
        is_own = (self.numbering.numbers[own] == cdp) & (np.abs(x - self.places[own]) <= self.leeway)
        half = 0.499 * abs(self.lattice.size)
        centres = self._centres[own]
        kept = np.clip(x + (centres - self.places[own]), centres - half, centres + half)
        return np.where(is_own, kept, _moved(x, self.places, self._centres))

    def on_course(self, centres: Float[np.ndarray, " bin"]) -> Float[np.ndarray, " bin"]:
        return _moved(centres, self._centres, self.places)


def _moved(x: np.ndarray, before: PerCdp, after: PerCdp) -> np.ndarray:
    order = np.argsort(before)
    return x + np.interp(x, before[order], (after - before)[order])


def _smoothed(places: PerCdp, trend: PerCdp) -> PerCdp:
    astray = np.pad(places - trend, min(SMOOTHED // 2, len(places) - 1), "reflect", reflect_type="odd")
    window = len(astray) - len(places) + 1
    return trend + np.convolve(astray, np.ones(window) / window, "valid")


def areal_numbers(shape: tuple[int, ...], bins: Numbers, cdp: np.ndarray) -> np.ndarray | None:
    """For each bin of an area, the CDP number of its traces; None unless they agree on one that is its own."""
    order = np.lexsort((cdp, bins))
    count = int(np.prod(shape))
    occupied, firsts, folds = np.unique(bins[order], return_index=True, return_counts=True)
    numbers = np.zeros(count, np.int64)
    numbers[occupied] = cdp[order][firsts + folds // 2]
    if np.mean(numbers[bins] == cdp) < AGREEING or len(np.unique(numbers[occupied])) < len(occupied):
        return None
    # Empty bins go on counting along the rows and columns, if the others do.
    design = np.c_[np.ones(count), np.indices(shape).reshape(2, -1).T]
    counted = np.rint(design @ np.linalg.lstsq(design[occupied], numbers[occupied], rcond=None)[0]).astype(np.int64)
    if np.any(counted[occupied] != numbers[occupied]) or len(np.unique(counted)) < count:
        counted = numbers
        is_empty = np.bincount(occupied, minlength=count) == 0
        counted[is_empty] = numbers.max() + 1 + np.arange(is_empty.sum())
    return counted.reshape(shape)


def renumbered(name: str, given: Numbers, of_bins: Numbers) -> list[str]:
    """A warning if the bins of these traces bear other numbers than they do."""
    if not np.ptp(given) or np.mean(given == of_bins) >= AGREEING:
        return []
    return [
        f"The result's {name} numbers, {of_bins.min()} to {of_bins.max()}, differ from the input's, {given.min()} to "
        f"{given.max()}, which do not fit its bins. Exported velocities and ranges of {name}s go by the new numbers, "
        "and so do not suit the input's headers. `jaxcrs prepare` writes traces that bear them."
    ]
