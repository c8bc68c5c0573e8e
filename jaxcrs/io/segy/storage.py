"""Reading traces from a file, as bytes."""

import hashlib
import os
import threading
from collections.abc import Iterator
from io import FileIO
from itertools import pairwise

import numpy as np
from jaxtyping import UInt8

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES, Layout, Stamp
from jaxcrs.signals.arrays import Indices

RawTraces = UInt8[np.ndarray, "trace byte"]

CHUNK_BYTES = 2**22
GAP_BYTES = 2**14  # reading so many takes as long as another call

_comparing = threading.Lock()


def read_raw(layout: Layout, indices: Indices) -> RawTraces:
    """Headers and samples as they were stored when the file was opened; or a refusal, if they are so no longer."""
    try:
        while True:
            sealed = layout.seal.stamp
            with layout.path.open("rb", buffering=0) as file:
                raw = _traces_in(file, layout, indices)
                if _stamp(file) == sealed:  # after the reading, so that a change during it counts too
                    return raw
                if not _resealed(file, layout):
                    break
    except EOFError:
        pass
    except OSError as error:
        raise JaxcrsError(f"Cannot read {layout.path}: {error.strerror}.", "Restore it and run again.") from error
    raise JaxcrsError(
        f"{layout.path} has changed since it was opened.",
        "Restore it, or wait until it is complete; then run again (in Python, open it again).",
    )


def _stamp(file: FileIO) -> Stamp:
    return Stamp.of(os.fstat(file.fileno()))


def _resealed(file: FileIO, layout: Layout) -> bool:
    """Whether a file with another stamp has the same traces: a backup or a `touch` must not end a long run."""
    with _comparing:
        seal = layout.seal
        stamp = _stamp(file)
        if seal.digest and stamp != seal.stamp:
            digest = hashlib.sha256()
            for chunk in chunks_of(layout):
                digest.update(_traces_in(file, layout, chunk).data)
            is_same = digest.hexdigest() == seal.digest
        else:
            is_same = seal.stamp is not None and (stamp.size, stamp.modified) == (seal.stamp.size, seal.stamp.modified)
        if is_same:
            seal.stamp = stamp
        return is_same


def _traces_in(file: FileIO, layout: Layout, indices: Indices) -> RawTraces:
    """Not memory-mapped: mapped pages would pile up as resident memory."""
    raw = np.empty((len(indices), layout.trace_bytes), np.uint8)
    if layout.blocks is None:
        _fill(raw, file, layout, indices)
    else:
        raw[:, TRACE_HEADER_BYTES:].view(">f4")[:] = layout.blocks.read(file, indices)
    if layout.pairs_swapped:
        paired = layout.trace_bytes if layout.sample_bytes > 1 else TRACE_HEADER_BYTES
        raw[:, :paired].view(np.uint16).byteswap(inplace=True)
    if layout.headers is not None:
        raw[:, :TRACE_HEADER_BYTES] = layout.headers[indices]
    return raw


def _read_into(file: FileIO, place: int, into: memoryview) -> None:
    """In one system call where there is one, since an unsorted file takes one for each trace."""
    while len(into):
        if hasattr(os, "preadv"):
            count = os.preadv(file.fileno(), [into], place)
        else:
            file.seek(place)
            count = file.readinto(into)
        if not count:
            raise EOFError
        place += count
        into = into[count:]


def _fill(raw: RawTraces, file: FileIO, layout: Layout, indices: Indices) -> None:
    """Traces that lie close together are read at once, with those between them: threads take turns at every call."""
    size = layout.trace_bytes
    into = raw.reshape(-1).data
    starts = size * indices.astype(np.int64)
    gaps = np.diff(starts) - size
    is_apart = (gaps < 0) | (gaps > GAP_BYTES) | (np.diff(starts // CHUNK_BYTES) != 0)
    edges = [0, *(1 + np.flatnonzero(is_apart)).tolist(), len(indices)]
    numbers = indices.tolist()
    for first, last in pairwise(edges) if len(indices) else ():
        place = layout.start + size * numbers[first]
        spanned = numbers[last - 1] - numbers[first] + 1
        if spanned == last - first:
            _read_into(file, place, into[size * first : size * last])
        else:
            span = np.empty((spanned, size), np.uint8)
            _read_into(file, place, span.reshape(-1).data)
            span.take(indices[first:last] - numbers[first], axis=0, out=raw[first:last], mode="clip")


def chunks_of(layout: Layout) -> Iterator[Indices]:
    step = max(CHUNK_BYTES // layout.trace_bytes, 1)
    return (np.arange(first, min(first + step, layout.traces)) for first in range(0, layout.traces, step))


def raw_chunks(layout: Layout) -> Iterator[RawTraces]:
    return (read_raw(layout, chunk) for chunk in chunks_of(layout))
