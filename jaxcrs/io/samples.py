"""Trace samples, from files or from memory, read on demand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from jaxcrs.io.segy.copying import Dialect, copied_headers
from jaxcrs.io.segy.encoding import decode
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES, Layout
from jaxcrs.io.segy.storage import RawTraces, read_raw
from jaxcrs.signals.arrays import Indices, Mask, PerTrace, Traces


class TraceSource(Protocol):
    def read(self, indices: Indices) -> Traces:
        """A new float32 array of these traces, as recorded."""
        ...

    def name(self, index: int) -> str:
        """What the user calls this trace."""
        ...


@dataclass(frozen=True, eq=False)
class FileTraces:
    """Several files, end to end. Shorter traces are padded with zeros.

    `weights` turn integer samples into amplitudes; None if all are 1. `unselected` traces are dead in a copy.
    `options` are the keywords that `read` got.
    """

    layouts: tuple[Layout, ...]
    dialects: tuple[Dialect, ...]
    weights: PerTrace | None
    unselected: Mask
    options: Mapping[str, Any]

    def _by_file(self, indices: Indices) -> Iterator[tuple[int, Indices, RawTraces]]:
        order = np.argsort(indices, kind="stable")
        first = 0
        for number, layout in enumerate(self.layouts):
            places = order[(indices[order] >= first) & (indices[order] < first + layout.traces)]
            if len(places):
                yield number, places, read_raw(layout, indices[places] - first)
            first += layout.traces

    def read(self, indices: Indices) -> Traces:
        shape = len(indices), max(layout.samples for layout in self.layouts)
        traces = np.zeros(shape, np.float32)
        for number, places, raw in self._by_file(indices):
            samples = decode(self.layouts[number], raw)
            if samples.shape == shape and np.all(np.diff(places) == 1):  # the usual case needs no second copy
                traces = samples
            else:
                traces[places, : samples.shape[1]] = samples
        if self.weights is not None:
            traces *= self.weights[indices, None]
        return traces

    def name(self, index: int) -> str:
        for layout in self.layouts:
            if index < layout.traces:
                return f"{index + 1} of {layout.path.name}" if len(self.layouts) > 1 else str(index + 1)
            index -= layout.traces
        raise IndexError(index)

    def headers(self, indices: Indices, unit: float) -> RawTraces:
        """The trace headers for a copy whose unit of length is `unit` m."""
        headers = np.empty((len(indices), TRACE_HEADER_BYTES), np.uint8)
        for number, places, raw in self._by_file(indices):
            own = raw[:, :TRACE_HEADER_BYTES]
            headers[places] = copied_headers(own, self.layouts[number], self.dialects[number], unit)
        return headers


@dataclass(frozen=True, eq=False)
class ArrayTraces:
    data: Traces

    def __post_init__(self) -> None:
        if self.data.flags.writeable:  # its owner may go on to change it, and the survey's fingerprint would be untrue
            object.__setattr__(self, "data", self.data.copy())

    def read(self, indices: Indices) -> Traces:
        return self.data[indices]

    def name(self, index: int) -> str:
        return str(index + 1)
