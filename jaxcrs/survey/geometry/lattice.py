"""Evenly spaced bins along one axis."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError

Positions = Float[np.ndarray, " trace"]
MAX_BINS = 20_000_000
MAX_BINS_PER_OCCUPIED = 50


class Lattice(NamedTuple):
    """Bin centres at origin + k size, in m, for every whole k."""

    origin: float
    size: float

    def nearest(self, x: Positions) -> np.ndarray:
        return np.floor((x - self.origin) / self.size + 0.5 + 1e-6)


def span(indices: list[np.ndarray]) -> list[np.ndarray]:
    """The grid indices from first to last along each axis, unless they are absurdly many."""
    count = float(np.prod([np.ptp(index) + 1 for index in indices]))
    occupied = len(np.unique(sum(index * 2.0 ** (26 * axis) for axis, index in enumerate(indices))))
    if not count <= min(MAX_BINS, MAX_BINS_PER_OCCUPIED * occupied + 100):
        raise JaxcrsError(
            f"The survey would have {count:,.0f} bins, of which {occupied:,} hold a trace; the limits are {MAX_BINS:,} "
            f"and {MAX_BINS_PER_OCCUPIED} per occupied bin. Correct any stray coordinate or cdp, or raise --bin-size."
        )
    return [np.arange(int(index.min()), int(index.max()) + 1) for index in indices]


def tidy(size: float, unit: float, tolerance: float) -> float:
    """The nearest quarter of a unit, if it is within `tolerance` m: planned spacings are round."""
    rounded = round(size / unit * 4) / 4 * unit
    return rounded if rounded > 0 and abs(rounded - size) <= tolerance else size


def convenient(size: float) -> float:
    """The next customary bin size at or above `size`."""
    decade = 10 ** np.floor(np.log10(max(size, 1e-3)))
    return float(decade * min(step for step in (1, 1.25, 2, 2.5, 4, 5, 10) if step * decade >= size * 0.999))


def regression(x: Positions, index: np.ndarray, unit: float) -> Lattice:
    """The lattice whose points `index` lie nearest to `x`. Its size is negative if they run against x."""
    centred = index - index.mean()
    size = float(np.sum(centred * (x - x.mean())) / np.sum(centred**2))
    # Traces share their stations' errors, so there are about as many independent ones as bins.
    error = np.std(x - size * index) / (np.std(index) * np.sqrt(min(np.ptp(index) + 1, len(x))))
    size = float(np.sign(size)) * tidy(abs(size), unit, 4 * error + 1e-6)
    return Lattice(float(np.mean(x - size * index)), size)


def natural_lattice(x: Positions, unit: float) -> Lattice | None:
    """The widest spacing at which the positions cluster, if they do."""
    extent = float(np.ptp(x))
    if extent < 1e-3:
        return None
    cells = int(np.clip(1 << (16 * len(x)).bit_length(), 2**12, 2**18))
    padding = 8
    counts = np.bincount(((x - x.min()) / extent * (cells - 1) + 0.5).astype(int), minlength=cells)
    # Clusters closer than the number of traces allows are not looked for.
    strength = np.abs(np.fft.rfft(counts.astype(np.float32), padding * cells))[
        : padding * min(len(x), cells // 4)
    ] / len(x)
    inner = strength[1:-1]
    peaks = 1 + np.flatnonzero((inner >= strength[:-2]) & (inner > strength[2:]))
    peaks = peaks[peaks >= padding]
    if not len(peaks):
        return None
    strong = peaks[strength[peaks] >= max(0.6 * strength[peaks].max(), 0.3, min(4 / np.sqrt(len(x)), 0.9))]
    if not len(strong):
        return None
    lattice = aligned(x, extent * padding / strong[0])
    for _ in range(2):
        index = lattice.nearest(x)
        lattice = regression(x, index, unit) if np.ptp(index) else lattice
    return lattice


def aligned(x: Positions, size: float) -> Lattice:
    """Bins of this size: on the positions' clusters if they have that spacing, else spread evenly over them."""
    phase = np.mean(np.exp(2j * np.pi * (x - x.min()) / size))
    if abs(phase) > max(0.25, min(3 / np.sqrt(len(x)), 0.9)):
        return Lattice(float(x.min() + np.angle(phase) / (2 * np.pi) * size), size)
    count = np.floor(np.ptp(x) / size - 1e-6) + 1
    return Lattice(float((x.min() + x.max()) / 2 - (count - 1) / 2 * size), size)
