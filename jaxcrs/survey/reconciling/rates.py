"""Traces of several sample intervals, brought to the finest of them as they are read."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from jaxcrs.io.samples import FileTraces
from jaxcrs.signals.arrays import Indices, Numbers, PerTrace, Traces
from jaxcrs.signals.filters import padded_length, unmuted


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedTraces(FileTraces):
    """`read` gives them as recorded, since a spike is plain only there. Each has `lengths` samples then.

    `ratios` are their intervals over the survey's.
    """

    lengths: Numbers
    ratios: PerTrace

    def resampled(self, data: Traces, indices: Indices) -> Traces:
        kinds, of_trace = np.unique([self.lengths[indices], self.ratios[indices]], axis=1, return_inverse=True)
        result = np.zeros((len(data), finer_lengths(*kinds).max(initial=0)), np.float32)
        for number, (length, ratio) in enumerate(kinds.T):
            rows = of_trace.ravel() == number
            own = _interpolated(data[rows, : int(length)], ratio)
            result[rows, : own.shape[1]] = own
        return result


def finer_lengths(lengths: np.ndarray, ratios: PerTrace) -> Numbers:
    """From the first sample to the last."""
    return ((lengths - 1) * ratios + 1.001).astype(int)


def _interpolated(data: Traces, ratio: float) -> Traces:
    """By padding the spectrum, which changes no frequency that the traces hold. Mutes stay zero."""
    if ratio == 1:
        return data
    from scipy.signal import resample  # slow to import

    samples = data.shape[1]
    fraction = Fraction(ratio).limit_denominator(10_000)
    periods = -(-padded_length(samples) // fraction.denominator)
    beyond = periods * fraction.denominator - samples
    # A step at either end would ring.
    padded = np.pad(data, ((0, 0), (beyond // 2, beyond - beyond // 2)), "linear_ramp")
    fine = np.asarray(resample(np.roll(padded, -(beyond // 2), axis=1), periods * fraction.numerator, axis=1))
    places = np.arange(int(finer_lengths(np.array(samples), np.array(ratio)))) / ratio
    return fine[:, : len(places)] * unmuted(data)[:, np.rint(places).astype(int).clip(max=samples - 1)]
