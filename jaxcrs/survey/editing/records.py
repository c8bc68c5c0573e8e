"""The traces of each shot, and how alike two traces are."""

import numpy as np
from jaxtyping import Bool, Float, Int

Indices = Int[np.ndarray, " trace"]
Traces = Float[np.ndarray, "trace sample"]
FEWEST_TRACES = 6  # of a field record


def records_of(
    source: Float[np.ndarray, "trace 2"], number: Indices, live: Bool[np.ndarray, " trace"]
) -> list[Indices]:
    """The live traces that share a source's place and a record number, each in the order of the input."""
    traces = np.flatnonzero(live)
    keys = np.array([*source[traces].round(2).T, number[traces]])
    order = np.lexsort(keys)
    return np.split(traces[order], np.flatnonzero(np.diff(keys[:, order], axis=1).any(axis=0)) + 1)


def peak_correlation(first: Traces, second: Traces) -> Float[np.ndarray, " trace"]:
    """The correlation of each pair, at its best lag."""
    centred = np.array([first, second], float)
    centred -= centred.mean(axis=2, keepdims=True)
    spectra = np.fft.rfft(centred / (np.linalg.norm(centred, axis=2, keepdims=True) + 1e-300), 2 * first.shape[1])
    return np.fft.irfft(spectra[0] * spectra[1].conj()).max(axis=1)
