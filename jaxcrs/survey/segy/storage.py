"""Reading traces from a file, as bytes."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from jaxtyping import Int, UInt8

from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.segy.layout import TRACE_HEADER_BYTES, Layout

Indices = Int[np.ndarray, " trace"]
RawTraces = UInt8[np.ndarray, "trace byte"]

CHUNK_BYTES = 2**22


def read_raw(layout: Layout, indices: Indices) -> RawTraces:
    """Headers and samples as stored. Not memory-mapped: mapped pages would pile up as resident memory."""
    raw = np.empty((len(indices), layout.trace_bytes), np.uint8)
    edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1), len(indices)] if len(indices) else []
    try:
        with layout.path.open("rb") as file:
            for first, last in pairwise(edges):
                file.seek(layout.start + int(indices[first]) * layout.trace_bytes)
                if file.readinto(raw[first:last].data) != raw[first:last].size:
                    raise JaxcrsError(f"{layout.path} has shrunk since it was opened. Restore it and run again.")
    except OSError as error:
        raise JaxcrsError(f"Cannot read {layout.path}: {error.strerror}. Restore it and run again.") from error
    if layout.pairs_swapped:
        paired = layout.trace_bytes if layout.sample_bytes > 1 else TRACE_HEADER_BYTES
        raw[:, :paired].view(np.uint16).byteswap(inplace=True)
    return raw


def raw_chunks(layout: Layout) -> Iterator[RawTraces]:
    step = max(CHUNK_BYTES // layout.trace_bytes, 1)
    for first in range(0, layout.traces, step):
        yield read_raw(layout, np.arange(first, min(first + step, layout.traces)))
