"""What a program makes of the input that takes its words as they stand, as Seismic Unix does."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxcrs.survey.segy.file_header import interval_word


class StoredUnits(NamedTuple):
    """The true `metres` in one unit of the offset word, and the true `seconds` in what the interval word calls one."""

    metres: float
    seconds: float

    @staticmethod
    def of_a_copy(unit: float, dt: float) -> "StoredUnits":
        return StoredUnits(unit, _rounded(dt / interval_word(dt) * 1e6))

    @staticmethod
    def of(words: Mapping[str, np.ndarray], unit: float, dt: float) -> "StoredUnits":
        """`words` has the offset in m, its word as it is stored, and the interval word."""
        known, usual = words["live"] & (words["offset word"] != 0), StoredUnits.of_a_copy(unit, dt)
        ratio = np.median(np.abs(words["offset"][known] / words["offset word"][known])) / unit if known.any() else 1
        interval = np.median(words["dt"][words["live"]]) if words["live"].any() else 0
        metres = unit * 10.0 ** np.rint(np.log10(ratio or 1))
        return StoredUnits(_rounded(metres), _rounded(dt / interval * 1e6) if interval else usual.seconds)


def _rounded(value: float) -> float:
    return float(f"{value:.9g}")
