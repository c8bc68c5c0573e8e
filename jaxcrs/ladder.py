"""The few sizes that arrays take, so that surveys which are alike share their compiled programs."""

import math


def rung(count: int, per_octave: int = 4) -> int:
    """The next size that holds `count`. With four to an octave, they are 1 to 8, 10, 12, 14, 16, 20, 24 and so on."""
    unit = 1 << max(int(max(count - 1, 0) // per_octave).bit_length() - 1, 0)
    return int(-(-count // unit) * unit)


def nearest_rung(size: float, per_octave: int = 4) -> int:
    """For a size that the method may choose."""
    return rung(round(size / 2 ** (0.5 / per_octave)) if size > 2 * per_octave else round(size), per_octave)


def halved(whole: int, needed: int) -> int:
    """`whole`, halved as long as it holds what is needed. So a narrower limit changes no size until it saves half."""
    while whole > 1 and -(-whole // 2) >= needed:
        whole = -(-whole // 2)
    return whole


def fft_length(least: float) -> int:
    """A length that transforms quickly. SciPy's `next_fast_len` has too many rungs for surveys to share programs."""
    return min(factor * 2 ** max(math.ceil(math.log2(least / factor)), 1) for factor in (4, 5, 6, 9, 15))
