"""Arrays with one row for each trace, alone or by name."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

Columns = Mapping[str, np.ndarray]
Mask = Bool[np.ndarray, " trace"]
Indices = Numbers = Int[np.ndarray, " trace"]
Seconds = Values = Float[np.ndarray, " trace"]
Points = Float[np.ndarray, "trace 2"]
Traces = Float[np.ndarray, "trace sample"]


def rows_of(columns: Columns, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in columns.items()}
