"""Repairs, and traces that are read with them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.signals.arrays import Indices, Mask, PerTrace, SampleMask, Traces


@dataclass(frozen=True, eq=False)
class Edits:
    """What editing has found.

    Attributes:
        rejected: The traces that are left out, by the reason.
        bias: The level to subtract from each trace; mostly zero.
        gain: What each trace is then multiplied by; below 1 for those of a strong shot.
        is_turned: The traces whose polarity is reversed.
        spike_traces, spike_samples, spike_values: The samples to replace, in the order of their traces.
    """

    rejected: dict[str, Mask]
    bias: PerTrace
    gain: PerTrace
    is_turned: Mask
    spike_traces: Int[np.ndarray, " spike"]
    spike_samples: Int[np.ndarray, " spike"]
    spike_values: Float[np.ndarray, " spike"]

    @cached_property
    def is_rejected(self) -> Mask:
        return np.logical_or.reduce(list(self.rejected.values()))

    def __bool__(self) -> bool:
        return bool(self.counts())

    def counts(self) -> dict[str, int]:
        """How many traces have had each kind of edit."""
        counts = {reason: int(np.count_nonzero(which)) for reason, which in self.rejected.items()}
        counts |= {"despiked": len(np.unique(self.spike_traces)), "debiased": int(np.count_nonzero(self.bias))}
        counts["scaled"] = int(np.count_nonzero(self.gain < 1))
        counts["turned"] = int(np.count_nonzero(self.is_turned))
        return {name: count for name, count in counts.items() if count}

    def apply(self, data: Traces, indices: Indices) -> None:
        """Repair these traces in place."""
        firsts, ends = (np.searchsorted(self.spike_traces, indices, side) for side in ("left", "right"))
        for row in np.flatnonzero(ends > firsts):
            own = slice(firsts[row], ends[row])
            data[row, self.spike_samples[own]] = self.spike_values[own]
        biased = np.flatnonzero(self.bias[indices])
        for rows in np.split(biased, range(512, len(biased), 512)):
            data[rows] = np.where(_muted(data[rows]), 0, data[rows] - self.bias[indices[rows], None])
        scaled = np.flatnonzero(self.gain[indices] < 1)
        data[scaled] *= self.gain[indices[scaled], None]
        data[self.is_turned[indices]] *= -1


def _muted(data: Traces) -> SampleMask:
    """Runs of zeros. One or two together are only integers passing through zero."""
    zero = np.pad(data == 0, ((0, 0), (2, 2)), constant_values=True)
    within = zero[:, :-2] & zero[:, 1:-1] & zero[:, 2:]
    return within[:, :-2] | within[:, 1:-1] | within[:, 2:]
