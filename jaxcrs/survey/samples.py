"""Trace samples, from files or from memory, read on demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int, UInt8

from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.headers import to_big_endian
from jaxcrs.survey.layout import IBM, SAMPLE_TYPES, TRACE_HEADER_BYTES, Layout

Traces = Float[np.ndarray, "trace sample"]
Indices = Int[np.ndarray, " trace"]
RawTraces = UInt8[np.ndarray, "trace byte"]

CHUNK_BYTES = 2**22
# By sign and exponent byte. segyio's own conversion misreads mantissas that are not normalised.
_IBM_SCALES = np.outer([1, -1], 16.0 ** (np.arange(128) - 70)).ravel()


class TraceSource(Protocol):
    def read(self, indices: Indices) -> Traces:
        """A new float32 array of these traces, as recorded."""
        ...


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
    return raw


def raw_chunks(layout: Layout) -> Iterator[RawTraces]:
    step = max(CHUNK_BYTES // layout.trace_bytes, 1)
    for first in range(0, layout.traces, step):
        yield read_raw(layout, np.arange(first, min(first + step, layout.traces)))


def decode(layout: Layout, raw: RawTraces) -> Traces:
    body, kind = raw[:, TRACE_HEADER_BYTES:], SAMPLE_TYPES[layout.sample_format]
    if kind[1] == "3":
        triples = body.reshape(len(raw), layout.samples, 3)[..., :: 1 if layout.order == ">" else -1]
        high = triples[..., 0].view(np.int8) if kind[0] == "i" else triples[..., 0]
        return high * np.float32(65536) + triples[..., 1] * np.float32(256) + triples[..., 2]
    words = body.view(layout.order + kind)
    if layout.sample_format == IBM:
        words = (words & 0xFFFFFF) * _IBM_SCALES[words >> 24]
    with np.errstate(over="ignore", invalid="ignore"):
        return words.astype(np.float32)


def unnormalised_ibm(layout: Layout, raw: RawTraces) -> tuple[int, int]:
    """How many mantissas start with a zero digit, and how many are not zero. True IBM has almost none."""
    mantissas = raw[:, TRACE_HEADER_BYTES:].view(layout.order + "u4") & 0xFFFFFF
    return int(np.count_nonzero((mantissas > 0) & (mantissas < 0x100000))), int(np.count_nonzero(mantissas))


@dataclass(frozen=True)
class FileTraces:
    """Several files, end to end. Shorter traces are padded with zeros."""

    layouts: tuple[Layout, ...]

    def _by_file(self, indices: Indices) -> Iterator[tuple[Layout, Indices, RawTraces]]:
        order, first = np.argsort(indices, kind="stable"), 0
        for layout in self.layouts:
            places = order[(indices[order] >= first) & (indices[order] < first + layout.traces)]
            if len(places):
                yield layout, places, read_raw(layout, indices[places] - first)
            first += layout.traces

    def read(self, indices: Indices) -> Traces:
        traces = np.zeros((len(indices), max(layout.samples for layout in self.layouts)), np.float32)
        for layout, places, raw in self._by_file(indices):
            traces[places, : layout.samples] = decode(layout, raw)
        return traces

    def headers(self, indices: Indices) -> RawTraces:
        """The trace headers, big-endian."""
        headers = np.empty((len(indices), TRACE_HEADER_BYTES), np.uint8)
        for layout, places, raw in self._by_file(indices):
            headers[places] = to_big_endian(raw[:, :TRACE_HEADER_BYTES], layout)
        return headers


@dataclass(frozen=True)
class ArrayTraces:
    data: Traces

    def read(self, indices: Indices) -> Traces:
        return self.data[indices]
