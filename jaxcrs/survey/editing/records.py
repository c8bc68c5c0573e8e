"""The traces of each shot."""

import numpy as np
from jaxtyping import Bool, Float, Int

Indices = Int[np.ndarray, " trace"]


def records_of(
    source: Float[np.ndarray, "trace 2"], number: Indices, live: Bool[np.ndarray, " trace"]
) -> list[Indices]:
    """The live traces that share a source's place and a record number, each in the order of the input."""
    traces = np.flatnonzero(live)
    keys = np.array([*source[traces].round(2).T, number[traces]])
    order = np.lexsort(keys)
    return np.split(traces[order], np.flatnonzero(np.diff(keys[:, order], axis=1).any(axis=0)) + 1)
