"""The bins along a line: those of the input's CDP numbers, or else where its midpoints cluster."""

import numpy as np
from jaxtyping import Int

from jaxcrs.survey.geometry.lattice import Lattice, Positions, aligned, convenient, natural_lattice, regression, span
from jaxcrs.survey.geometry.line import has_one_offset
from jaxcrs.survey.geometry.numbering import Numbering, Pegs, mean_places

LONE_BIN = 25.0  # m, the size of a survey's only bin
TARGET_FOLD = 24  # where nothing else gives the bin size
Numbers = Int[np.ndarray, " trace"]


def target_fold(h: np.ndarray) -> int:
    return 1 if has_one_offset(h) else TARGET_FOLD


def _is_one_gather(x: np.ndarray, h: np.ndarray, cdp: np.ndarray, natural: Lattice | None, unit: float) -> bool:
    """Whether the midpoints differ only by rounding, or by the scatter of the stations about their pegs."""
    if has_one_offset(h) and np.ptp(x):
        return False
    if np.ptp(cdp) or np.ptp(x) <= 2 * unit:
        return not np.ptp(cdp)
    scatter = min(LONE_BIN, 0.1 * np.abs(h).max())
    are_in_clusters = natural is not None and natural.size > 2 * unit and not cdp[0]
    return np.ptp(x) <= scatter and not are_in_clusters


def _clusters(x: Positions, unit: float) -> Lattice | None:
    """Seen from a lone far shot, a whole line is one cluster. Its own are then the ones that count."""
    natural = natural_lattice(x, unit)
    if natural is None:
        return None
    index = natural.nearest(x)
    is_main = index == np.median(index)
    within = natural_lattice(x[is_main], unit) if 0.6 < is_main.mean() < 1 else None
    return within if within and np.ptp(x[is_main]) > 8 * within.size else natural


def _unnumbered(x: Positions, h: Positions, natural: Lattice | None, size: float | None) -> Lattice:
    if size:
        # Wider bins that are whole multiples of the natural ones still sit on the clusters.
        on_clusters = natural and size > natural.size and abs(size / natural.size % 1 - 0.5) > 0.499
        return Lattice(natural.origin, size) if natural and on_clusters else aligned(x, size)
    if natural and len(x) * natural.size >= 0.5 * np.ptp(x):
        return natural
    return aligned(x, convenient(np.ptp(x) * target_fold(h) / len(x)) if np.ptp(x) > 1e-3 else LONE_BIN)


def _centres(lattice: Lattice, position: Positions) -> Positions:
    return lattice.origin + lattice.size * span([lattice.nearest(position)])[0]


def _counted(numbering: Numbering, numbered: Lattice, centres: Positions) -> Int[np.ndarray, " bin"]:
    first = numbered.nearest(centres[:1]).astype(int)
    return numbering.numbers_of(first + np.arange(len(centres)) * (-1 if numbered.size < 0 else 1))


def line_bins(
    x: Positions, h: Positions, position: Positions, cdp: Numbers, size: float | None, unit: float
) -> tuple[Lattice, Int[np.ndarray, " bin"] | None]:
    """And their numbers, if the input's fit them. `x` are the midpoints, and `position` is where traces are binned."""
    numbering, natural = Numbering.of(cdp), _clusters(x, unit)
    if not size and _is_one_gather(x, h, cdp, natural, unit):
        lattice = Lattice(float(np.clip(x.mean(), x.max() - 0.499 * LONE_BIN, x.min() + 0.499 * LONE_BIN)), LONE_BIN)
        return lattice, _counted(numbering, lattice, _centres(lattice, position)) if numbering.numbers[0] else None
    lattice, index = _unnumbered(x, h, natural, size), numbering.bins_of(cdp)
    if not np.ptp(index):
        return lattice, None
    even = regression(x, index, unit)
    astray = np.abs(even.origin + even.size * numbering.bins - mean_places(x, cdp)[1])
    if np.percentile(astray, 95) >= abs(even.size) / 2 and (pegs := Pegs.of(x, cdp)):
        for trial in pegs.lattices(lattice, is_given=bool(size)):
            if (numbers := pegs.numbers_at(_centres(trial, position))) is not None:
                return trial, numbers
    is_other_size = size and abs(abs(even.size) / size - 1) > 0.01
    if is_other_size or np.std(x - even.origin - even.size * index) >= abs(even.size):
        return lattice, None
    agrees = np.mean(even.nearest(lattice.origin + lattice.size * lattice.nearest(x)) == index) > 0.7
    if not (agrees and abs(abs(even.size) / lattice.size - 1) < 0.01):
        lattice = Lattice(even.origin, size or abs(even.size))
    return lattice, _counted(numbering, even, _centres(lattice, position))
