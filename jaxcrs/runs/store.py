"""Finished blocks, in memory or on disk."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol
from zipfile import BadZipFile

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.block import Arrays
from jaxcrs.imaging.neighbourhood import Tile, extent, overlap, relative
from jaxcrs.survey.writing import atomically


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
    """A block's file appears whole or not at all."""

    folder: Path

    def _path(self, name: str, number: int) -> Path:
        return self.folder / f"{name}-{number:06d}.npz"

    def has(self, name: str, number: int) -> bool:
        return self._path(name, number).exists()

    def get(self, name: str, number: int) -> Arrays:
        path = self._path(name, number)
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, BadZipFile) as error:
            raise JaxcrsError(
                f"The checkpoint {path} is damaged. Delete it, and run the same command again."
            ) from error

    def put(self, name: str, number: int, arrays: Arrays) -> None:
        with atomically(self._path(name, number)) as file:
            np.savez(file, allow_pickle=False, **arrays)


def assembled(store: Store, tiles: list[Tile], name: str, region: Tile) -> Arrays:
    """A pass's arrays over any region, with one leading row per location."""
    whole: Arrays = {}
    for number, tile in enumerate(tiles):
        if common := overlap(tile, region):
            for key, values in store.get(name, number).items():
                if key not in whole:
                    whole[key] = np.empty(extent(region) + values.shape[1:], values.dtype)
                whole[key][relative(common, region)] = values.reshape(extent(tile) + values.shape[1:])[
                    relative(common, tile)
                ]
    return {key: values.reshape(-1, *values.shape[len(region) :]) for key, values in whole.items()}
