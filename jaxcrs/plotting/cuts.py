"""The slices through a result's sections that its picture shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.plotting.panels import Image, Ruler, time_ruler

if TYPE_CHECKING:
    from jaxcrs.stacking.result import Result

MOST_TRACES = 1000  # a longer line is thinned for display


class Slice(NamedTuple):
    """A slice through every section. A vertical one also knows its `rows` and `samples`."""

    read: Callable[[str], Image]
    across: Ruler
    down: Ruler
    name: str = ""
    rows: np.ndarray = np.arange(0)
    samples: slice = slice(None)


@dataclass(frozen=True, kw_only=True)
class View:
    """What a user has chosen to see. Ranges are (first, last); `times` are depths in m for an image in depth."""

    section: str | None = None
    times: Sequence[float] | None = None
    cdps: Sequence[float] | None = None
    inlines: Sequence[float] | None = None
    crosslines: Sequence[float] | None = None
    clip: float | None = None
    most_traces: int = MOST_TRACES

    def part(self, name: str, values: np.ndarray) -> slice:
        first, last = getattr(self, name) or (-np.inf, np.inf)
        if not len(
            chosen := np.flatnonzero((values >= first - 1e-6 * abs(first)) & (values <= last + 1e-6 * abs(last)))
        ):
            raise JaxcrsError(f"--{name} selects nothing.", f"Choose from {values.min():g} to {values.max():g}.")
        return slice(int(chosen[0]), int(chosen[-1]) + 1)


WHOLE = View()


def cuts_of(result: "Result", image: str, view: View = WHOLE) -> list[Slice]:
    """A line; or of a volume the middle inline and crossline, and the time at which `image` is strongest."""
    locations = result.locations
    axis = result.run["t_first"] + result.run["dt"] * np.arange(result.run["samples"])
    in_depth = result.run["domain"] == "depth"
    is_line = locations.is_line
    if view.inlines or view.crosslines if is_line else view.cdps:
        kind, flags = ("line", "--cdps") if is_line else ("volume", "--inlines and --crosslines")
        raise JaxcrsError(f"This result is a {kind}.", f"Choose a part of it with {flags}.")
    samples = view.part("times", 1e3 * axis if in_depth else axis)
    down = Ruler("Depth (m)", 1e3 * axis[samples]) if in_depth else time_ruler(axis[samples])

    def vertical(rows: np.ndarray, across: Ruler, name: str = "") -> Slice:
        step = -(-len(rows) // view.most_traces)
        read = cache(lambda section: result.rows(section, rows[::step])[:, samples])
        return Slice(read, across._replace(values=across.values[::step]), down, name, rows[::step], samples)

    rows = np.arange(locations.x.size).reshape(locations.shape)
    if is_line:
        part = view.part("cdps", locations.cdp)
        return [vertical(rows[part], Ruler("CDP", locations.cdp[part]))]
    parts = view.part("inlines", locations.inline[:, 0]), view.part("crosslines", locations.crossline[0])
    locations, rows = locations[parts], rows[parts]
    i, j = (count // 2 for count in locations.shape)
    inlines = Ruler("Inline", locations.inline[:, 0])
    crosslines = Ruler("Crossline", locations.crossline[0])
    inline = vertical(rows[i], crosslines, f"inline {inlines.values[i]}")
    sample = int(np.argmax(np.sum(np.abs(inline.read(image)), axis=0)))
    step = -(-max(locations.shape) // 200)

    @cache
    def time_slice(section: str) -> Image:
        return np.stack(
            [result.rows(section, line[::step])[:, samples.start + sample].copy() for line in rows[::step]], axis=1
        )[:, ::-1]

    rulers = (
        crosslines._replace(values=crosslines.values[::step]),
        inlines._replace(values=inlines.values[::step][::-1]),
    )
    crossline = vertical(rows[:, j], inlines, f"crossline {crosslines.values[j]}")
    return [
        inline,
        crossline,
        Slice(time_slice, *rulers, f"{inline.down.values[sample]:.4g} {inline.down.label[6:-1]}"),
    ]
