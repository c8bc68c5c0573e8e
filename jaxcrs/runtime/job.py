"""Passes over blocks. Within a pass, blocks are independent; a pass reads only passes before it."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxcrs import devices
from jaxcrs.runtime.checkpoints import Arrays, Store
from jaxcrs.runtime.programs import Effort, at_most, on_one_core, run_light
from jaxcrs.runtime.tiles import Pair, Tile, coarsened, cut, extent, grid_tile, grown, overlap, relative

Task = tuple[str, int]  # a pass's name, and a block's number in it
Members = tuple[str, ...]  # of a record
Commits = Generator[tuple[str, float], None, None]  # as each block is committed: its pass, and its seconds


class Pass(NamedTuple):
    """One step of a job.

    Attributes:
        compute: Gives a block's float32 arrays, whose two leading axes are its locations.
        record: The named tuple that holds them, which may hold further ones.
        side: Of its blocks, in bins.
        reads: The earlier passes that it needs, and how many bins beyond its block.
        cost: Its rough share of the time.
        step: The bins to one of its locations.
    """

    name: str
    compute: Callable[["Block"], Any]
    record: type
    side: Pair
    reads: Mapping[str, Pair]
    cost: float
    step: Pair = (1, 1)


@dataclass(frozen=True)
class Block:
    """A tile of bins. `earlier(name, halo, *members)` is what that pass found in and about it, as in `Job.region`."""

    tile: Tile
    earlier: Callable[..., Any]
    is_rehearsal: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """Passes over a grid of `shape` bins, with a place to keep their blocks."""

    passes: tuple[Pass, ...]
    shape: Pair
    store: Store
    effort: Effort = Effort.FULL
    _tiles: dict[str, list[Tile]] = field(default_factory=dict)

    def named(self, name: str) -> Pass:
        return next(step for step in self.passes if step.name == name)

    def tiles(self, name: str) -> list[Tile]:
        if name not in self._tiles:
            self._tiles[name] = cut(grid_tile(self.shape), self.named(name).side)
        return self._tiles[name]

    def touching(self, name: str, region: Tile) -> list[int]:
        side = self.named(name).side
        within = overlap(region, grid_tile(self.shape))
        rows, columns = coarsened(within, side) if within else grid_tile((0, 0))
        width = -(-self.shape[1] // side[1])
        return [i * width + j for i in range(rows.start, rows.stop) for j in range(columns.start, columns.stop)]

    def inputs_of(self, name: str, number: int) -> list[Task]:
        tile = self.tiles(name)[number]
        reads = self.named(name).reads
        return [(other, n) for other, halo in reads.items() for n in self.touching(other, grown(tile, halo))]

    def needed(self, wanted: Mapping[str, Tile]) -> list[Task]:
        """The blocks that these regions of some passes depend on, pass by pass."""
        numbers = {step.name: set() for step in self.passes}
        for name, region in wanted.items():
            numbers[name].update(self.touching(name, region))
        for name in reversed(numbers):
            for number in numbers[name]:
                for other, n in self.inputs_of(name, number):
                    numbers[other].add(n)
        return [(name, number) for name, some in numbers.items() for number in sorted(some)]

    def _leaves(self, name: str, number: int, members: Members) -> Arrays:
        """Of a block: those of some members of its record, or of all."""
        record = _filled(self.named(name).record, iter(self.store.get(name, number)))
        return jax.tree.leaves([part for own, part in record._asdict().items() if own in members or not members])

    def region(self, name: str, region: Tile, *members: str) -> Any:
        """What a pass found in a region, with zeros beyond the grid. If `members` are named, the others are None."""
        step = self.named(name)
        wanted = coarsened(region, step.step)
        grid = coarsened(grid_tile(self.shape), step.step)
        inside = overlap(wanted, grid)
        arrays = []
        for number in self.touching(name, region):
            tile = coarsened(self.tiles(name)[number], step.step)
            found = self._leaves(name, number, members)
            if tile == wanted == inside:
                return _filled(step.record, map(np.asarray, found), members)
            new = np.empty if inside == wanted else np.zeros
            arrays = arrays or [aligned_array(new, extent(wanted) + values.shape[2:]) for values in found]
            if common := inside and overlap(tile, inside):
                for target, values in zip(arrays, found, strict=True):
                    target[relative(common, wanted)] = np.asarray(values)[relative(common, tile)]
        return _filled(step.record, iter(arrays), members)

    def _on_device(self, name: str, region: Tile, *members: str) -> Any:
        """`region`, put together on an accelerator, which as a rule still holds the blocks."""
        step = self.named(name)
        wanted = coarsened(region, step.step)
        grid = coarsened(grid_tile(self.shape), step.step)
        arrays = None
        for number in self.touching(name, region):
            tile = coarsened(self.tiles(name)[number], step.step)
            block = jax.device_put(self._leaves(name, number, members), devices.default_device())
            if tile == wanted == overlap(wanted, grid):
                return _filled(step.record, iter(block), members)
            places = [np.arange(side.start, side.stop, dtype=np.int32) for side in wanted]
            ends = zip(places, tile, grid, strict=True)
            own = [np.where(at < min(side.stop, edge.stop), at - side.start, -1) for at, side, edge in ends]
            arrays = run_light(_pasted, arrays, block, *own)
        return _filled(step.record, iter(arrays or ()), members)

    def compute(self, name: str, number: int) -> float:
        """Run one pass on one block and commit it, unless that has been done. Returns the seconds that it took."""
        began = time.perf_counter()
        if not self.store.has(name, number):
            step = self.named(name)
            tile = self.tiles(name)[number]

            def earlier(other: str, halo: Pair, *members: str) -> Any:
                assert all(np.less_equal(halo, step.reads[other])), f"{name} reads more of {other} than it says"
                is_on_host = devices.mebibytes_of(devices.default_device()) is None
                return (self.region if is_on_host else self._on_device)(other, grown(tile, halo), *members)

            with at_most(self.effort), on_one_core():
                found = step.compute(Block(tile, earlier))
            self.store.put(name, number, jax.tree.leaves(found))
        return time.perf_counter() - began

    def rehearse(self) -> None:
        """Go through the passes on a block beyond the grid, for the shapes of their programs."""
        shapes: dict[str, Any] = {}
        for step in self.passes:
            tile = slice(0, step.side[0]), slice(-(2**20) * step.side[1], (1 - 2**20) * step.side[1])

            def blank(name: str, halo: Pair, *_: str, tile: Tile = tile) -> Any:
                size = extent(coarsened(grown(tile, halo), self.named(name).step))
                return jax.tree.map(
                    lambda values: np.broadcast_to(np.float32(0), size + values.shape[2:]), shapes[name]
                )

            with at_most(self.effort), on_one_core():
                shapes[step.name] = step.compute(Block(tile, blank, is_rehearsal=True))


def _pasted(under: Arrays | None, block: Arrays, rows: Int[Array, " row"], columns: Int[Array, " column"]) -> Arrays:
    """These rows and columns of a block; where either is negative, what is `under` it, or zeros."""
    is_own = (rows[:, None] >= 0) & (columns >= 0)
    parts = (values[rows.clip(0)[:, None], columns.clip(0)] for values in block)
    return [jnp.where(is_own.T, part.T, under[k].T if under else 0).T for k, part in enumerate(parts)]


def _filled(record: Any, arrays: Iterator[Any], members: Members = ()) -> Any:
    if not hasattr(record, "_fields"):
        return next(arrays)
    parts = record.__annotations__
    return record(*(_filled(part, arrays) if name in (members or parts) else None for name, part in parts.items()))


def aligned_array(new: Callable[..., np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """`new` is `np.zeros` or its like. On a 64-byte boundary, a CPU device takes the array without a copy."""
    count = math.prod(shape)
    spare = new(count + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + count].reshape(shape)
