"""Evenly spaced bins along one axis."""

from typing import NamedTuple

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.signals.arrays import Numbers, PerTrace

MAX_BINS = 20_000_000
MAX_BINS_PER_OCCUPIED = 50
NOTHING = 1e-6  # m; doubles hold map coordinates no better, once they are turned
FEW = 4  # midpoints; so few are no stretch of a line
FAINTEST = 0.3  # of the strength of perfect clusters
PIECES = 8  # of a line


class Lattice(NamedTuple):
    """Bin centres at origin + k size, in m, for every whole k."""

    origin: float
    size: float

    def nearest(self, x: PerTrace) -> np.ndarray:
        return np.floor((x - self.origin) / self.size + 0.5 + 1e-6)

    def centres(self, index: np.ndarray) -> np.ndarray:
        return self.origin + self.size * index

    def misfit(self, x: PerTrace) -> float:
        return float(np.std(x - self.size * self.nearest(x)))


def span(indices: list[np.ndarray]) -> list[np.ndarray]:
    """The grid indices from first to last along each axis, unless they are absurdly many."""
    count = float(np.prod([np.ptp(index) + 1 for index in indices]))
    occupied = len(np.unique(sum(index * 2.0 ** (26 * axis) for axis, index in enumerate(indices))))
    if not count <= min(MAX_BINS, MAX_BINS_PER_OCCUPIED * occupied + 100):
        raise JaxcrsError(
            f"The survey would have {count:,.0f} bins, of which {occupied:,} hold a trace; the limits are {MAX_BINS:,} "
            f"and {MAX_BINS_PER_OCCUPIED} per occupied bin.",
            "Correct any stray coordinate or cdp, or raise --bin-size.",
        )
    return [np.arange(int(index.min()), int(index.max()) + 1) for index in indices]


def decade(length: float) -> float:
    """The power of ten at or below it."""
    return float(10 ** np.floor(np.log10(max(length, NOTHING)) + 1e-9))


def tidy(size: float, unit: float, tolerance: float) -> float:
    """A round number of units, if one is within `tolerance` m: planned spacings are round."""
    for step, most in ((0.25, min(tolerance, size / 50)), (0.025, tolerance)):
        step *= decade(size / unit)
        rounded = float(f"{round(size / unit / step) * step:.12g}") * unit
        if abs(rounded - size) <= most + 1e-7 * size:
            return rounded
    return size


def convenient(size: float) -> float:
    """The next customary bin size at or above `size`."""
    return decade(size) * min(step for step in (1, 1.25, 2, 2.5, 4, 5, 10) if step * decade(size) >= size * 0.999)


def group_means(groups: Numbers, values: PerTrace) -> np.ndarray:
    return np.bincount(groups, values) / np.bincount(groups)


def regression(x: PerTrace, index: np.ndarray, unit: float, part: np.ndarray | None = None) -> Lattice:
    """The lattice whose points `index` lie nearest to `x`. Its size is negative if they run against x.

    Where each `part` may have an origin of its own, the steps between them say nothing of the size.
    """
    part = np.zeros(len(x), int) if part is None else part
    steps, along = (values - group_means(part, values)[part] for values in (index, x))
    size = float(np.sum(steps * along) / np.sum(steps**2))
    # Traces share their stations' errors, so there are about as many independent ones as bins.
    error = np.std(along - size * steps) / (np.std(steps) * np.sqrt(min(np.ptp(steps) + 1, len(x))))
    size = float(np.sign(size)) * tidy(abs(size), unit, float(4 * error))
    return Lattice(float(np.mean(x - size * index)), size)


def _parts(index: np.ndarray) -> Numbers:
    """The stretch between holes that each bin lies in. Lone bins make no stretches."""
    occupied = np.unique(index)
    firsts = occupied[1:][np.diff(occupied) > 2]
    return np.searchsorted(firsts[: len(firsts) * (2 * len(firsts) + 2 < len(occupied))], index, "right")


def _through_parts(x: PerTrace, lattice: Lattice) -> Lattice | None:
    """Moved so that its edges pass between the clusters of all the parts; None if the others have no such clusters."""
    part = _parts(lattice.nearest(x))
    if not part.any():
        return lattice
    turns = 2 * np.pi * (x - lattice.origin) / lattice.size
    sums = np.bincount(part, np.cos(turns)) + 1j * np.bincount(part, np.sin(turns))
    phases = np.sort(np.angle(sums) / (2 * np.pi))
    gaps = np.diff(phases, append=phases[0] + 1)
    shift = (phases[gaps.argmax()] + gaps.max() / 2) % 1 - 0.5
    is_clustered = np.abs(sums).sum() > FAINTEST * len(x)
    return Lattice(float(lattice.origin + shift * lattice.size), lattice.size) if is_clustered else None


def _widest_clusters(x: PerTrace) -> Lattice | None:
    extent = float(np.ptp(x))
    if extent < NOTHING:
        return None
    cells = int(np.clip(1 << (16 * len(x)).bit_length(), 2**12, 2**18))
    padding = 8
    counts = np.bincount(((x - x.min()) / extent * (cells - 1) + 0.5).astype(int), minlength=cells)
    # Clusters closer than the number of traces allows are not looked for.
    searched = padding * min(2 * len(x), cells // 4)
    strength = np.abs(np.fft.rfft(counts.astype(np.float32), padding * cells))[:searched] / len(x)
    inner = strength[1:-1]
    peaks = 1 + np.flatnonzero((inner >= strength[:-2]) & (inner > strength[2:]))
    peaks = peaks[peaks >= padding]
    if not len(peaks):
        return None
    strong = peaks[strength[peaks] >= max(0.6 * strength[peaks].max(), FAINTEST, min(4 / np.sqrt(len(x)), 0.9))]
    return aligned(x, extent * padding / strong[0]) if len(strong) else None


def _fitted(x: PerTrace, lattice: Lattice, unit: float) -> Lattice:
    for _ in range(2):
        index = lattice.nearest(x)
        lattice = regression(x, index, unit, _parts(index)) if np.ptp(index) else lattice
    return lattice


class Clusters(NamedTuple):
    """The `lattice` on which midpoints gather, if they do; and the length of line for each trace, holes aside, m."""

    lattice: Lattice | None
    per_trace: float

    @staticmethod
    def of(x: PerTrace, widest: float, unit: float) -> "Clusters":
        """From afar, each stretch between holes is one cluster. If it is wider than a gather, its own ones count."""
        stretch = x
        while lattice := _widest_clusters(stretch):
            index = lattice.nearest(stretch)
            bins, folds = np.unique(index, return_counts=True)
            fullest = stretch[index == bins[folds.argmax()]]
            is_gather = np.ptp(np.percentile(fullest, [5, 95])) <= widest + NOTHING or len(np.unique(fullest)) <= FEW
            if is_gather or len(bins) == 1:
                lattice = _through_parts(x, _fitted(stretch, lattice, unit))
                if lattice and len(stretch) < len(x):  # together, the stretches tell the size better
                    lattice = _through_parts(x, _fitted(x, lattice, unit))
                break
            stretch = fullest
        return Clusters(lattice, float(np.ptp(stretch)) / len(stretch))

    @staticmethod
    def of_line(x: PerTrace, widest: float, unit: float, is_straight: bool) -> "Clusters":
        """Round a bend, or where a spread was laid anew, midpoints lose step. Then only pieces show their spacing."""
        overall = Clusters.of(x, widest, unit)
        if is_straight and not overall.lattice:
            return overall
        pieces = np.array_split(np.sort(x), min(PIECES, len(x)))
        found = [(own, piece) for piece in pieces if (own := Clusters.of(piece, widest, unit).lattice)]
        sizes = np.sort([own.size for own, _ in found])
        size = float(sizes[len(sizes) // 2]) if found else np.nan
        alike = sizes[np.abs(sizes / size - 1) < 0.1]
        if is_straight and overall.lattice:
            misfits = np.array([(own.misfit(piece), overall.lattice.misfit(piece)) for own, piece in found])
            is_alike = len(alike) > PIECES / 2 and abs(overall.lattice.size / size - 1) < 0.1
            if not is_alike or np.median(misfits[:, 1] - 4 * misfits[:, 0]) < size / 100:
                return overall
        lattice = aligned(x, tidy(size, unit, float(np.ptp(alike)) / 2)) if len(alike) > 1 else None
        return overall._replace(lattice=lattice)


def aligned(x: PerTrace, size: float) -> Lattice:
    """Bins of this size: on the positions' clusters if they have that spacing, else spread evenly over them."""
    phase = np.mean(np.exp(2j * np.pi * (x - x.min()) / size))
    if abs(phase) > max(0.25, min(3 / np.sqrt(len(x)), 0.9)):
        return Lattice(float(x.min() + np.angle(phase) / (2 * np.pi) * size), size)
    count = np.floor(np.ptp(x) / size - 1e-6) + 1
    return Lattice(float((x.min() + x.max()) / 2 - (count - 1) / 2 * size), size)
