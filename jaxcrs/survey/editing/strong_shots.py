"""Shots that are loud as a whole, from more blows, a larger charge or a higher gain."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool, Float

from jaxcrs.survey.editing.records import Indices

Levels = Float[np.ndarray, " trace"]
Reader = Callable[[Indices], Float[np.ndarray, "trace sample"]]
FEWEST_TRACES, CLASSES, WITNESSES = 6, 32, 7  # of a record; of offset; ordinary records
STRONG = 2.0  # times the usual
ALIKE = 0.8  # of the likeness of an ordinary record's neighbouring traces


def _over_usual(peak: Levels, offset: Levels) -> Levels:
    """Against the median of all the traces at about that offset."""
    groups = np.array_split(np.argsort(offset, kind="stable"), np.clip(len(peak) // 12, 1, CLASSES))
    places, levels = np.array([(offset[group].mean(), np.median(np.log(peak[group]))) for group in groups]).T
    return peak / np.exp(np.interp(offset, places, levels))


def _likeness(data: Float[np.ndarray, "trace sample"]) -> float:
    """The usual correlation of a trace with the next, at the best lag."""
    centred = data - data.mean(axis=1, keepdims=True, dtype=float)
    spectra = np.fft.rfft(centred / np.linalg.norm(centred, axis=1, keepdims=True), 2 * data.shape[1])
    return float(np.median(np.fft.irfft(spectra[1:] * spectra[:-1].conj()).max(axis=1)))


def shot_strengths(
    read: Reader, records: Sequence[Indices], peak: Levels, offset: Levels, is_loud: Bool[np.ndarray, " trace"]
) -> Levels:
    """By how much each trace's shot is too strong; 1 unless it has loud traces, and they record the same waves."""
    strengths, ratio = np.ones(len(peak), np.float32), _over_usual(peak, offset)
    full = [(record, np.median(ratio[record])) for record in records if len(record) >= FEWEST_TRACES]
    strong = [(record, level) for record, level in full if level > STRONG and is_loud[record].any()]
    ordinary = [record for record, level in full if level <= STRONG]
    if not (strong and ordinary):
        return strengths

    def likeness(record: Indices) -> float:
        return _likeness(read(record[np.argsort(offset[record], kind="stable")][:256]))

    usual = np.median([likeness(record) for record in ordinary[:: -(-len(ordinary) // WITNESSES)]])
    for record, level in strong:
        if likeness(record) > ALIKE * usual:
            strengths[record] = float(f"{level:.2g}")  # so that one line stored in two ways gets the same
    return strengths
