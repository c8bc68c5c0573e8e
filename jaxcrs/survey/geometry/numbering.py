"""CDP numbers, which need not step by one from bin to bin; and how the bins come to bear those of the input."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.survey.geometry.lattice import Lattice

SMOOTHED = 9  # CDPs, over which the scatter of their midpoints is averaged
WIDEST = 1.3  # times the usual spacing of the CDPs; wider bins are no longer theirs
AGREEING = 0.9  # of the traces


class Numbering(NamedTuple):
    """The CDP `numbers` that occur, rising, and the bin of each, counted from the first. Bins are `step` apart."""

    numbers: Int[np.ndarray, " cdp"]
    bins: Int[np.ndarray, " cdp"]
    step: float

    @staticmethod
    def of(cdp: Int[np.ndarray, " trace"]) -> "Numbering":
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

    def bins_of(self, cdp: Int[np.ndarray, " trace"]) -> Float[np.ndarray, " trace"]:
        return self.bins[np.searchsorted(self.numbers, cdp)].astype(float)

    def numbers_of(self, bins: Int[np.ndarray, " bin"]) -> Int[np.ndarray, " bin"]:
        """The input's own numbers, continued through gaps and beyond the ends."""
        beyond = bins - np.clip(bins, 0, self.bins[-1])
        return np.rint(np.interp(bins, self.bins, self.numbers) + self.step * beyond).astype(int)


def mean_places(x: Float[np.ndarray, " trace"], cdp: np.ndarray) -> tuple[np.ndarray, Float[np.ndarray, " cdp"]]:
    """The numbers that occur, and where each one's traces lie."""
    numbers, own, counts = np.unique(cdp, return_inverse=True, return_counts=True)
    return numbers, np.bincount(own, x) / counts


class Pegs(NamedTuple):
    """Where the input's CDPs lie along the line, m, if their numbers jump or their spacing drifts.

    The `numbering` counts its bins by place, and not by number. `places` are smoothed, and fall if the numbers do.
    """

    numbering: Numbering
    places: Float[np.ndarray, " cdp"]
    spacing: float

    @staticmethod
    def of(x: Float[np.ndarray, " trace"], cdp: Int[np.ndarray, " trace"]) -> "Pegs | None":
        """None unless the numbers are of midpoint gathers, and keep one direction."""
        numbers, places = mean_places(x, cdp)
        spacing = float(np.median(np.diff(places))) if len(numbers) > 2 else 0.0
        scatter = np.percentile(np.abs(x - places[np.searchsorted(numbers, cdp)]), 75)
        if not scatter < abs(spacing) or np.any(np.diff(places) / spacing < -0.5):
            return None
        gaps = np.clip(np.rint(np.diff(places) / spacing), 1, np.diff(numbers.astype(np.int64)))
        bins = np.r_[0, np.cumsum(gaps)].astype(int)
        astray = np.pad(places - spacing * bins, min(SMOOTHED // 2, len(bins) - 1), "reflect", reflect_type="odd")
        window = len(astray) - len(bins) + 1
        places = spacing * bins + np.convolve(astray, np.ones(window) / window, "valid")
        numbering = Numbering(numbers.astype(np.int64), bins, float(np.median(np.diff(numbers) / gaps)))
        return Pegs(numbering, places, spacing) if np.all(np.diff(places) / spacing > 0) else None

    def numbers_at(self, centres: Float[np.ndarray, " bin"]) -> Int[np.ndarray, " bin"] | None:
        """The nearest CDP's, continued beyond the ends; None if two bins would bear one number."""
        own, wanted = self.places / self.spacing, centres / self.spacing
        bins = np.interp(wanted, own, self.numbering.bins) + wanted - np.clip(wanted, own[0], own[-1])
        numbers = self.numbering.numbers_of(np.rint(bins).astype(int))
        return numbers if len(np.unique(numbers)) == len(numbers) else None

    def lattices(self, natural: Lattice, is_given: bool) -> list[Lattice]:
        """To try in turn. Bins as wide as the widest spacing never share a number."""
        widest = float(np.abs(np.diff(self.places) / np.diff(self.numbering.bins)).max())
        sizes = [] if is_given else [abs(self.spacing), np.ceil(1e3 * widest) / 1e3]
        found = [natural, *(Lattice(float(self.places[len(self.places) // 2]), size) for size in sizes)]
        return [lattice for lattice in found if lattice.size < WIDEST * abs(self.spacing)]


def areal_numbers(shape: tuple[int, ...], bins: Int[np.ndarray, " trace"], cdp: np.ndarray) -> np.ndarray | None:
    """For each bin of an area, the CDP number of its traces; None unless they agree on one that is its own."""
    order, count = np.lexsort((cdp, bins)), int(np.prod(shape))
    occupied, firsts, folds = np.unique(bins[order], return_index=True, return_counts=True)
    numbers = np.zeros(count, np.int64)
    numbers[occupied] = cdp[order][firsts + folds // 2]
    if np.mean(numbers[bins] == cdp) < AGREEING or len(np.unique(numbers[occupied])) < len(occupied):
        return None
    # Empty bins go on counting along the rows and columns, if the others do.
    design = np.c_[np.ones(count), np.indices(shape).reshape(2, -1).T]
    counted = np.rint(design @ np.linalg.lstsq(design[occupied], numbers[occupied], rcond=None)[0]).astype(np.int64)
    if np.any(counted[occupied] != numbers[occupied]) or len(np.unique(counted)) < count:
        counted, is_empty = numbers, np.bincount(occupied, minlength=count) == 0
        counted[is_empty] = numbers.max() + 1 + np.arange(is_empty.sum())
    return counted.reshape(shape)


def renumbered(name: str, given: Int[np.ndarray, " trace"], of_bins: Int[np.ndarray, " trace"]) -> list[str]:
    """A warning if the bins of these traces bear other numbers than they do."""
    if not np.ptp(given) or np.mean(given == of_bins) >= AGREEING:
        return []
    return [
        f"The result's {name} numbers, {of_bins.min()} to {of_bins.max()}, differ from the input's, {given.min()} to "
        f"{given.max()}, which do not fit its bins. Exported velocities and ranges of {name}s go by the new numbers, "
        "and so do not suit the input's headers. `jaxcrs prepare` writes traces that bear them."
    ]
