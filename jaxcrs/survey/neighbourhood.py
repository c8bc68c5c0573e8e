"""Finding the traces of some bins. The bin grid is itself the spatial index."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.signals.arrays import Indices
from jaxcrs.survey.bins import Binning


@dataclass(frozen=True, eq=False)
class TraceIndex:
    """Binned traces, sorted by bin and then by offset. `members` index the arrays of the binning.

    Its grid has two axes: a line is one row.
    """

    binning: Binning
    members: Indices
    starts: Int[np.ndarray, " bin"]

    @staticmethod
    def of(binning: Binning, wanted: np.ndarray | None = None, h0: float = 0.0) -> "TraceIndex":
        """Within a bin, the half-offsets nearest to `h0` come first."""
        members = np.arange(len(binning.traces)) if wanted is None else np.flatnonzero(wanted)
        bins = binning.bins_of(binning.position[members])
        h = binning.h[members]
        digits = 3 - int(np.floor(np.log10(binning.spacing.max())))  # so that equal offsets tie
        order = np.lexsort((*h.round(digits).T, np.linalg.norm(h - h0, axis=1).round(digits), bins))
        return TraceIndex(binning, members[order], np.searchsorted(bins[order], np.arange(np.prod(binning.shape) + 1)))

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (1, *self.binning.shape)[-2:]
        return rows, columns

    @property
    def basis(self) -> Float[np.ndarray, "2 axis"]:
        """The step to the next row and to the next column, m."""
        return np.pad(self.binning.basis, ((2 - len(self.binning.basis), 0), (0, 0)))

    @cached_property
    def fold(self) -> Int[np.ndarray, "row column"]:
        return np.diff(self.starts).reshape(self.shape)

    def inside(self, tile: tuple[slice, slice]) -> tuple[Int[np.ndarray, " member"], Int[np.ndarray, " bin"]]:
        """The members in a tile, which may overhang the grid; and where each of its bins begins among them."""
        rows, columns = np.ogrid[tile[0].start : tile[0].stop, tile[1].start : tile[1].stop + 1]
        exists = (rows >= 0) & (rows < self.shape[0])
        edges = self.starts[exists * (rows * self.shape[1] + np.clip(columns, 0, self.shape[1]))]
        members = np.concatenate([self.members[row[0] : row[-1]] for row in edges])
        return members, np.r_[0, np.cumsum(np.diff(edges, axis=1))]


def golden_steps(count: int) -> Float[np.ndarray, " step"]:
    """Fractions that cover 0 to 1 evenly, however few are taken, and keep step with no fold."""
    return np.arange(count) * (5**0.5 - 1) / 2 % 1


def spread_over(members: Indices, count: int) -> Int[np.ndarray, " some"]:
    """At most so many, from all over the survey and of all offsets."""
    return members if len(members) <= count else members[np.unique((golden_steps(count) * len(members)).astype(int))]
