"""Reading traces from a file, as bytes."""

import os
from collections.abc import Iterator
from io import FileIO
from itertools import pairwise

import numpy as np
from jaxtyping import Int, UInt8

from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.segy.layout import TRACE_HEADER_BYTES, Layout

Indices = Int[np.ndarray, " trace"]
RawTraces = UInt8[np.ndarray, "trace byte"]

CHUNK_BYTES = 2**22
GAP_BYTES = 2**14  # reading so many takes as long as another call


def _read_at(file: FileIO, place: int, into: memoryview) -> int:
    """In one system call where there is one, since an unsorted file takes one for each trace."""
    if hasattr(os, "preadv"):
        return os.preadv(file.fileno(), [into], place)
    file.seek(place)
    return file.readinto(into)


def read_raw(layout: Layout, indices: Indices) -> RawTraces:
    """Headers and samples as stored. Not memory-mapped: mapped pages would pile up as resident memory."""
    raw = np.empty((len(indices), layout.trace_bytes), np.uint8)
    try:
        with layout.path.open("rb", buffering=0) as file:
            if layout.blocks is None:
                _fill(raw, file, layout, indices)
            else:
                raw[:, TRACE_HEADER_BYTES:].view(">f4")[:] = layout.blocks.read(file, indices)
    except EOFError:
        raise JaxcrsError(f"{layout.path} has shrunk since it was opened. Restore it and run again.") from None
    except OSError as error:
        raise JaxcrsError(f"Cannot read {layout.path}: {error.strerror}. Restore it and run again.") from error
    if layout.pairs_swapped:
        paired = layout.trace_bytes if layout.sample_bytes > 1 else TRACE_HEADER_BYTES
        raw[:, :paired].view(np.uint16).byteswap(inplace=True)
    if layout.headers is not None:
        raw[:, :TRACE_HEADER_BYTES] = layout.headers[indices]
    return raw


def _read_whole(file: FileIO, place: int, into: memoryview) -> None:
    while len(into):
        if not (count := _read_at(file, place, into)):
            raise EOFError
        place, into = place + count, into[count:]


def _fill(raw: RawTraces, file: FileIO, layout: Layout, indices: Indices) -> None:
    """Traces that lie close together are read at once, with those between them: threads take turns at every call."""
    size, into, starts = layout.trace_bytes, raw.reshape(-1).data, layout.trace_bytes * indices.astype(np.int64)
    gaps = np.diff(starts) - size
    is_apart = (gaps < 0) | (gaps > GAP_BYTES) | (np.diff(starts // CHUNK_BYTES) != 0)
    edges, numbers = [0, *(1 + np.flatnonzero(is_apart)).tolist(), len(indices)], indices.tolist()
    for first, last in pairwise(edges) if len(indices) else ():
        place, spanned = layout.start + size * numbers[first], numbers[last - 1] - numbers[first] + 1
        if spanned == last - first:
            _read_whole(file, place, into[size * first : size * last])
        else:
            span = np.empty((spanned, size), np.uint8)
            _read_whole(file, place, span.reshape(-1).data)
            span.take(indices[first:last] - numbers[first], axis=0, out=raw[first:last], mode="clip")


def chunks_of(layout: Layout) -> Iterator[range]:
    step = max(CHUNK_BYTES // layout.trace_bytes, 1)
    return (range(first, min(first + step, layout.traces)) for first in range(0, layout.traces, step))


def raw_chunks(layout: Layout) -> Iterator[RawTraces]:
    return (read_raw(layout, np.arange(chunk.start, chunk.stop)) for chunk in chunks_of(layout))
