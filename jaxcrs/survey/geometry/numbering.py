"""CDP numbers, which need not step by one from bin to bin."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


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
