"""Small tables, as CSV with a header row."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically


def write_table(path: Path, columns: Mapping[str, Iterable[str | float]]) -> None:
    rows = ([v if isinstance(v, str) else f"{v:.12g}" for v in row] for row in zip(*columns.values(), strict=True))
    with atomically(path) as file:
        file.write("".join(",".join(row) + "\n" for row in (columns, *rows)).encode())


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns by name: "kind" is "source" or "receiver", and the others are numbers."""
    try:
        names, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
        rows = [row for row in rows if row]
        columns = zip(names, zip(*rows, strict=True) if rows else [()] * len(names), strict=True)
        table = {name: np.array(values, str if name == "kind" else float) for name, values in columns}
        if others := set(map(str, table.get("kind", ()))) - {"source", "receiver"}:
            raise ValueError(f"{min(others)!r} is no kind of station")
    except ValueError as error:
        cause = f"{path} has been changed, and cannot be read ({error})."
        raise JaxcrsError(cause, "Restore it, or make it again.") from error
    return table
