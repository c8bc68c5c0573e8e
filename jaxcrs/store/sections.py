"""A result's sections as SEG-Y files. Angles are degrees there, and radians in memory."""

import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy import headers
from jaxcrs.io.segy.encoding import decode
from jaxcrs.io.segy.layout import FILE_HEADER_BYTES, IEEE, Layout
from jaxcrs.io.segy.storage import raw_chunks, read_raw
from jaxcrs.io.units import unit_of
from jaxcrs.signals.arrays import Indices
from jaxcrs.store.folder import RESTORE
from jaxcrs.store.schema import Run
from jaxcrs.survey.bins import Locations
from jaxcrs.survey.writing import Axis, location_headers, put_on_datum, segy_writer

GATHERS = "gathers"  # unlike a section, it has a trace for each of the run's "offsets" at each location
GATHERS_TITLE = "Migrated gathers, by CDP and offset (byte 37)"

Piece = tuple[Indices, dict[str, Float[np.ndarray, "location ... sample"]]]


def is_amplitude(name: str) -> bool:
    return bool(re.fullmatch(r"(cmp_)?stack(_\d)?|left_out|diffractions|reflections", name))


def write_sections(folder: Path, run: Run, locations: Locations, pieces: Iterable[Piece]) -> list[str]:
    """Write pieces, each some locations of every section, in any order. Returns the sections' names."""
    largest = float(np.abs(locations.points).max())
    datum = run["settings"]["datum"]
    axis = Axis(run["samples"], run["dt"], run["t_first"], run["domain"] == "depth")

    def headers_of(places: Indices, traces: Indices, offset: float | np.ndarray) -> headers.Headers:
        part = locations[np.unravel_index(places, locations.shape)]
        found = location_headers(part, traces, run["unit"], largest, offset, locations.is_line)
        if datum is not None:
            put_on_datum(found, datum / run["unit"])
        return found

    with ExitStack() as files:
        writers = {}
        for places, sections in pieces:
            own = headers_of(places, places, 2 * (run["settings"].get("half_offset") or 0.0))
            for name, section in sections.items():
                if name not in writers:
                    lines = [
                        GATHERS_TITLE if name == GATHERS else f"Section: {name} {unit_of(name)}",
                        "CDP: byte 21. X, Y: 181, 185. Inline, crossline: 189, 193.",
                        *([] if datum is None else [f"Datum: an elevation of {datum:g} m, at bytes 53 and 57."]),
                    ]
                    writers[name] = files.enter_context(
                        segy_writer(folder / f"{name}.sgy", axis, run["unit"], lines, name != GATHERS)
                    )
                if name == GATHERS:
                    traces = gather_rows(run, places)
                    each = headers_of(traces // section.shape[1], traces, np.tile(run["offsets"], len(places)))
                    writers[name].write(traces, each, section.reshape(len(traces), -1))
                else:
                    writers[name].write(places, own, np.degrees(section) if unit_of(name) == "degrees" else section)
    return sorted(writers)


def gather_rows(run: Run, places: Indices) -> Indices:
    count = len(run["offsets"])
    return np.ravel(count * np.asarray(places)[:, None] + np.arange(count))


def section_layout(folder: Path, run: Run, name: str) -> Layout:
    path = folder / f"{Path(name).name}.sgy"
    layout = Layout(path, False, ">", FILE_HEADER_BYTES, run["samples"], IEEE, path.stat().st_size)
    if layout.leftover or layout.traces != np.prod(run["shape"]) * (len(run["offsets"]) if name == GATHERS else 1):
        raise JaxcrsError(f"{path} is truncated or has been changed.", RESTORE)
    return layout


def read_rows(layout: Layout, rows: Indices) -> Float[np.ndarray, "location sample"]:
    unique, back = np.unique(rows, return_inverse=True)
    values = decode(layout, read_raw(layout, unique))[back]
    return np.radians(values) if unit_of(layout.path.stem) == "degrees" else values


def read_locations(layout: Layout, run: Run) -> Locations:
    names = ("cdpx", "cdpy", "scalco", "cdp", "inline", "crossline")
    chunks = [[headers.get(raw, headers.WORDS[name]) for name in names] for raw in raw_chunks(layout)]
    x, y, scalar, *numbers = (np.concatenate(parts).reshape(run["shape"]) for parts in zip(*chunks, strict=True))
    if len(run["shape"]) == 1:  # a line's inline and crossline are only for other programs
        numbers[1:] = [np.zeros_like(numbers[0])] * 2
    return Locations(headers.scaled(x, scalar) * run["unit"], headers.scaled(y, scalar) * run["unit"], *numbers)
