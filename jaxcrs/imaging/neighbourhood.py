"""Finding what lies near a tile of bins. The bin grid is itself the spatial index."""

import itertools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxcrs.survey.bins import Binning

Tile = tuple[slice, ...]


def tiles(shape: tuple[int, ...], longest_side: int) -> list[Tile]:
    """The grid cut into nearly equal tiles, an even number along the first axis to keep two cores level."""
    sides = []
    for axis, count in enumerate(shape):
        pieces = -(-count // longest_side)
        pieces += pieces % 2 if axis == 0 and count > 1 else 0
        edges = np.unique(np.linspace(0, count, pieces + 1).round().astype(int)).tolist()
        sides.append([slice(first, last) for first, last in itertools.pairwise(edges)])
    return list(itertools.product(*sides))


def grown(tile: Tile, by: Int[np.ndarray, " axis"], shape: tuple[int, ...]) -> Tile:
    return tuple(
        slice(max(side.start - int(extra), 0), min(side.stop + int(extra), count))
        for side, extra, count in zip(tile, by, shape, strict=True)
    )


def overlap(a: Tile, b: Tile) -> Tile | None:
    common = tuple(slice(max(x.start, y.start), min(x.stop, y.stop)) for x, y in zip(a, b, strict=True))
    return common if all(side.start < side.stop for side in common) else None


def relative(part: Tile, whole: Tile) -> Tile:
    return tuple(slice(p.start - w.start, p.stop - w.start) for p, w in zip(part, whole, strict=True))


def extent(tile: Tile) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in tile)


def bins_in(tile: Tile, shape: tuple[int, ...]) -> Int[np.ndarray, " bin"]:
    """Flat bin numbers, in row-major order."""
    return np.asarray(np.ravel_multi_index(np.ix_(*(np.arange(s.start, s.stop) for s in tile)), shape)).ravel()


@dataclass(frozen=True, eq=False)
class TraceIndex:
    """Binned traces, sorted by bin and offset. `members` index the arrays of the binning."""

    binning: Binning
    members: Int[np.ndarray, " trace"]
    starts: Int[np.ndarray, " bin"]

    @staticmethod
    def of(binning: Binning, wanted: np.ndarray | None = None) -> "TraceIndex":
        members = np.arange(len(binning.traces)) if wanted is None else np.flatnonzero(wanted)
        bins = binning.bins_of(binning.position[members])
        order = np.lexsort((*binning.h[members].round(2).T, bins))
        return TraceIndex(binning, members[order], np.searchsorted(bins[order], np.arange(np.prod(binning.shape) + 1)))

    @property
    def fold(self) -> Int[np.ndarray, " bin"]:
        return np.diff(self.starts)

    def halo(self, reach: float) -> Int[np.ndarray, " axis"]:
        """How many bins away a trace may be, and still lie within `reach` m of a bin's centre."""
        return np.ceil(reach / self.binning.spacing - 0.5 - 1e-6).astype(int).clip(0, self.binning.shape)

    def inside(self, tile: Tile) -> Int[np.ndarray, " member"]:
        rows = bins_in(tile, self.binning.shape).reshape(-1, extent(tile)[-1])
        return np.concatenate([self.members[self.starts[row[0]] : self.starts[row[-1] + 1]] for row in rows])

    def near(self, tile: Tile, reach: float) -> Int[np.ndarray, " member"]:
        return self.inside(grown(tile, self.halo(reach), self.binning.shape))
