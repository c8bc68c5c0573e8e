"""Finished blocks, in memory or on disk."""

import json
import math
import mmap
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically

Arrays = list[Any]  # NumPy's, or on their way from an accelerator JAX's

MOST_HELD = 256  # blocks


class Store(Protocol):
    def has(self, name: str, number: int) -> bool: ...
    def get(self, name: str, number: int) -> Arrays: ...
    def put(self, name: str, number: int, arrays: Arrays) -> None: ...


@dataclass(frozen=True)
class MemoryStore:
    blocks: dict[tuple[str, int], Arrays] = field(default_factory=dict)

    def has(self, name: str, number: int) -> bool:
        return (name, number) in self.blocks

    def get(self, name: str, number: int) -> Arrays:
        return self.blocks[name, number]

    def put(self, name: str, number: int, arrays: Arrays) -> None:
        self.blocks[name, number] = [np.asarray(values) for values in arrays]


def wait_for(path: Path, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.2)
        next(path.parent.iterdir(), None)  # listing makes a network disk's client ask its server again


@dataclass(frozen=True)
class DiskStore:
    """A block's file appears whole or not at all. It holds the shapes of its arrays, then their float32 values.

    On a network file system, another node's file may take `patience` seconds to show.
    """

    folder: Path
    patience: float = 0.0

    def _path(self, name: str, number: int) -> Path:
        return self.folder / f"{name}-{number:06d}.block"

    def has(self, name: str, number: int) -> bool:
        return self._path(name, number).exists()

    def get(self, name: str, number: int) -> Arrays:
        path = self._path(name, number)
        try:
            wait_for(path, self.patience)
            with path.open("rb") as file:
                shapes: Any = json.loads(file.readline())
                first = file.tell()
                sizes = [math.prod(shape) for shape in shapes]
                content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            values = np.frombuffer(content, np.float32, sum(sizes), first)
            parts = np.split(values, np.cumsum(sizes)[:-1])
            return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        except (OSError, ValueError, TypeError) as error:
            raise JaxcrsError(
                f"The checkpoint {path} is damaged or missing.", "Delete it, and run the same command again."
            ) from error

    def put(self, name: str, number: int, arrays: Arrays) -> None:
        header = json.dumps([values.shape for values in arrays]).encode()
        with atomically(self._path(name, number)) as file:
            file.write(header + b" " * (63 - len(header) % 64) + b"\n")  # so that the values are aligned
            for values in arrays:
                file.write(np.ascontiguousarray(values, np.float32).data)


class Buffered:
    """Passes blocks on to `behind` on threads of its own, and keeps the latest `mebibytes` where they were computed.

    A block that could not be written raises its error at a later `put`, or on leaving the context.
    """

    def __init__(self, behind: Store, mebibytes: float, writers: int = 1) -> None:
        self._behind = behind
        self._room = mebibytes * 2**20
        self._lock = threading.Lock()
        self._writer = ThreadPoolExecutor(writers, "jaxcrs-writer")
        self._held: dict[tuple[str, int], tuple[Arrays, Future[None]]] = {}  # the oldest first

    def has(self, name: str, number: int) -> bool:
        return (name, number) in self._held or self._behind.has(name, number)

    def get(self, name: str, number: int) -> Arrays:
        held = self._held.get((name, number))
        return held[0] if held else self._behind.get(name, number)

    def put(self, name: str, number: int, arrays: Arrays) -> None:
        with self._lock:
            for _, written in self._held.values():
                if written.done():
                    written.result()
            self._held[name, number] = arrays, self._writer.submit(self._behind.put, name, number, arrays)
            self._room -= sum(values.nbytes for values in arrays)
            while self._room < 0 or len(self._held) > MOST_HELD:
                self._let_go()

    def _let_go(self) -> None:
        key, (arrays, written) = next(iter(self._held.items()))
        written.result()
        del self._held[key]
        self._room += sum(values.nbytes for values in arrays)

    def __enter__(self) -> "Buffered":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._writer.shutdown()
        while self._held and error is None:
            self._let_go()
