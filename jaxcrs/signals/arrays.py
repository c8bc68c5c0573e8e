"""The shapes of the NumPy arrays that describe traces."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

Traces = Float[np.ndarray, "trace sample"]
SampleMask = Bool[np.ndarray, "trace sample"]
PerSample = Float[np.ndarray, " sample"]
PerTrace = Float[np.ndarray, " trace"]
Mask = Bool[np.ndarray, " trace"]
Numbers = Int[np.ndarray, " trace"]  # such as each trace's CDP or group
Indices = Numbers  # which traces
Points = Float[np.ndarray, "point 2"]  # on the map, m
Columns = Mapping[str, np.ndarray]


def rows_of(columns: Columns, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in columns.items()}
