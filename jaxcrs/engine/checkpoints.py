"""Finished blocks, in memory or on disk."""

import json
import math
import mmap
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.safekeeping import atomically

Arrays = list[np.ndarray]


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
        self.blocks[name, number] = arrays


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
        path, deadline = self._path(name, number), time.monotonic() + self.patience
        try:
            while not path.exists() and time.monotonic() < deadline:
                time.sleep(0.2)
                next(self.folder.iterdir(), None)  # listing makes the client ask its server again
            with path.open("rb") as file:
                shapes: Any = json.loads(file.readline())
                first, sizes = file.tell(), [math.prod(shape) for shape in shapes]
                values = np.frombuffer(
                    mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.float32, sum(sizes), first
                )
            parts = np.split(values, np.cumsum(sizes)[:-1])
            return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        except (OSError, ValueError, TypeError) as error:
            raise JaxcrsError(
                f"The checkpoint {path} is damaged or missing. Delete it, and run the same command again."
            ) from error

    def put(self, name: str, number: int, arrays: Arrays) -> None:
        header = json.dumps([values.shape for values in arrays]).encode()
        with atomically(self._path(name, number)) as file:
            file.write(header + b" " * (63 - len(header) % 64) + b"\n")  # so that the values are aligned
            for values in arrays:
                file.write(np.ascontiguousarray(values, np.float32).data)
