"""Conditioned traces on disk, between the passes that read them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from jaxtyping import Int

from jaxcrs.signals.arrays import Indices, Traces


@dataclass(frozen=True, eq=False)
class ScratchTraces:
    """Trace i is row `rows[i]` of the file, or is zero if that is -1. Rows that are read together lie together.

    It is not mapped, since mapped pages count as a process's memory. Any worker may read it, but only the command
    itself writes: on a network disk, two nodes that write to one page can undo each other.
    """

    path: Path
    rows: Int[np.ndarray, " trace"]
    samples: int

    def _runs(self, file: IO[bytes], indices: Indices) -> Iterator[Indices]:
        """Places in `indices` whose rows follow one another, with the file at the first."""
        rows = self.rows[indices]
        order = np.argsort(rows)[np.count_nonzero(rows < 0) :]
        for run in np.split(order, np.flatnonzero(np.diff(rows[order]) != 1) + 1) if len(order) else ():
            file.seek(4 * self.samples * int(rows[run[0]]))
            yield run

    def write(self, indices: Indices, data: Traces) -> None:
        with self.path.open("r+b") as file:
            for run in self._runs(file, indices):
                file.write(np.ascontiguousarray(data[run], np.float32).data)

    def read(self, indices: Indices) -> Traces:
        data = np.zeros((len(indices), self.samples), np.float32)
        with self.path.open("rb") as file:
            for run in self._runs(file, indices):
                data[run] = np.frombuffer(file.read(4 * self.samples * len(run)), np.float32).reshape(len(run), -1)
        return data

    def name(self, index: int) -> str:
        return str(index + 1)


@dataclass(frozen=True, eq=False)
class Scratch:
    """A folder of such files. A name that is used again is emptied."""

    folder: Path

    def traces(self, name: str, rows: Int[np.ndarray, " trace"], samples: int) -> ScratchTraces:
        (self.folder / name).write_bytes(b"")
        return ScratchTraces(self.folder / name, rows, samples)

    def rows(self, name: str, count: int, samples: int) -> ScratchTraces:
        return self.traces(name, np.arange(count), samples)
