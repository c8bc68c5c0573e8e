"""Small tables, as CSV with a header row."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.safekeeping import atomically


def write_table(path: Path, columns: Mapping[str, Iterable[str | float]]) -> None:
    rows = ([v if isinstance(v, str) else f"{v:.12g}" for v in row] for row in zip(*columns.values(), strict=True))
    with atomically(path) as file:
        file.write("".join(",".join(row) + "\n" for row in (columns, *rows)).encode())


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns by name: "kind" is text, and the others are numbers."""
    try:
        names, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
        rows = [row for row in rows if row]
        columns = zip(names, zip(*rows, strict=True) if rows else [()] * len(names), strict=True)
        return {name: np.array(values, str if name == "kind" else float) for name, values in columns}
    except ValueError as error:
        raise JaxcrsError(f"{path} has been changed, and cannot be read. Restore it, or make it again.") from error
