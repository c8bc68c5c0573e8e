"""The slices through a result's sections that its picture shows."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxcrs.planning.earlier import StoredResult
from jaxcrs.plotting.panels import Image, Ruler, time_ruler

MOST_TRACES = 1000  # a longer line is thinned for display


class Cut(NamedTuple):
    """A slice through every section."""

    read: Callable[[str], Image]
    across: Ruler
    down: Ruler
    name: str = ""


def _down(result: StoredResult) -> Ruler:
    values = result.run["t_first"] + result.run["dt"] * np.arange(result.run["samples"])
    return Ruler("Depth (m)", 1e3 * values) if result.run.get("domain") == "depth" else time_ruler(values)


def _vertical(result: StoredResult, rows: np.ndarray, across: Ruler, name: str = "") -> Cut:
    step = -(-len(rows) // MOST_TRACES)
    read = cache(lambda section: result.rows(section, rows[::step]))
    return Cut(read, across._replace(values=across.values[::step]), _down(result), name)


def cuts_of(result: StoredResult, image: str) -> list[Cut]:
    """A whole line; or of a volume an inline, a crossline, and the time at which `image` is strongest."""
    locations = result.locations
    rows = np.arange(locations.x.size).reshape(locations.shape)
    if rows.ndim == 1:
        return [_vertical(result, rows, Ruler("CDP", locations.cdp))]
    i, j = (count // 2 for count in locations.shape)
    inlines, crosslines = Ruler("Inline", locations.inline[:, 0]), Ruler("Crossline", locations.crossline[0])
    inline = _vertical(result, rows[i], crosslines, f"inline {inlines.values[i]}")
    sample = int(np.argmax(np.sum(np.abs(inline.read(image)), axis=0)))
    step = -(-max(locations.shape) // 200)

    @cache
    def time_slice(section: str) -> Image:
        return np.stack([result.rows(section, line[::step])[:, sample].copy() for line in rows[::step]], axis=1)[
            :, ::-1
        ]

    rulers = (
        crosslines._replace(values=crosslines.values[::step]),
        inlines._replace(values=inlines.values[::step][::-1]),
    )
    crossline = _vertical(result, rows[:, j], inlines, f"crossline {crosslines.values[j]}")
    return [inline, crossline, Cut(time_slice, *rulers, f"{inline.down.values[sample]:.4g} {inline.down.label[6:-1]}")]
