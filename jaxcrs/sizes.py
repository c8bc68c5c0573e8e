"""How much work every command gives a device at once. All such sizes are chosen here.

A CPU's are small, for its caches and its many cores. An accelerator's are large, so that it seldom waits for the host.
"""

import math
from typing import NamedTuple

from jaxcrs.ladder import rung

CPU_BUDGET = 1024.0  # MiB
LEAST_BUDGET = 32.0  # MiB
PROCESS_MEBIBYTES = 600  # Python, JAX and the compiled programs
HOST_SHARE = 0.6  # of the host's memory, for a process with its blocks; Dask pauses a worker at 0.8

# Of an accelerator's memory.
TRACES_SHARE = 1 / 8  # for the traces of a block, with the copies that a program makes
WORK_SHARE = 1 / 8  # for the work arrays of a program
HELD_SHARE = 1 / 4  # for finished blocks
PROGRAMS_AT_ONCE = 2  # on one accelerator: one is sent while the other runs
THREADS_PER_ACCELERATOR = 16  # more would only wait for Python's lock

# A visit is one trace read for one operator.
CPU_VISITS = 6_000  # in a step of a loop: enough to hide its overhead, few enough to stay in cache
VISIT_BYTES = 128  # of work arrays
MOST_VISITS = 2**26  # so that all their windows can be counted in 32 bits


class Side(NamedTuple):
    """Of a tile, in bins."""

    line: int
    area: int

    def of(self, is_line: bool) -> tuple[int, int]:
        return (1, self.line) if is_line else (self.area, self.area)


class Sizes(NamedTuple):
    """Each is the most at one time.

    Attributes:
        budget: The default memory of one block, MiB.
        held: Of finished blocks, MiB.
        writers: The threads that put those on disk.
        block: Of a pass that reads the traces.
        section_block: Of a `Section`. On a CPU, each location's gradient fills a table of the block's traces.
        poststack_tile, poststack_traces: Of a migrated section, and the traces that are added to it.
        prestack_tile, prestack_traces: The same, before the stack.
        conditioned_samples: Of raw records.
        marine_traces: That are filled in, or freed of multiples.
        enhanced_traces: That a partial stack makes.
        picks: Whose rays are traced.
    """

    is_accelerator: bool
    budget: float
    held: float
    writers: int
    block: Side
    section_block: Side
    poststack_tile: Side
    poststack_traces: int
    prestack_tile: Side
    prestack_traces: int
    conditioned_samples: int
    marine_traces: int
    enhanced_traces: int
    picks: int

    def fitted(self, size: int, count: int) -> int:
        """At most `size`, in equal parts of `count`. A CPU's are so small that sharing programs saves more."""
        if not self.is_accelerator:
            return size
        parts = max(-(-count // size), 1)
        return min(rung(max(-(-count // parts), 1)), size)

    def tile(self, side: Side, shape: tuple[int, int], is_line: bool) -> tuple[int, int]:
        """`fitted`, along both axes of a grid."""
        rows, columns = map(self.fitted, side.of(is_line), shape)
        return rows, columns


CPU = Sizes(
    is_accelerator=False,
    budget=CPU_BUDGET,
    held=32.0,
    writers=1,
    block=Side(64, 12),
    section_block=Side(16, 4),
    poststack_tile=Side(16, 4),
    poststack_traces=64,
    prestack_tile=Side(128, 16),
    prestack_traces=256,
    conditioned_samples=2**17,
    marine_traces=256,
    enhanced_traces=128,
    picks=256,
)
ACCELERATOR = Sizes(
    is_accelerator=True,
    budget=math.inf,
    held=math.inf,
    writers=4,
    block=Side(2048, 192),
    section_block=Side(64, 8),
    poststack_tile=Side(512, 48),
    poststack_traces=2048,
    prestack_tile=Side(512, 48),
    prestack_traces=2048,
    conditioned_samples=2**22,
    marine_traces=1024,
    enhanced_traces=2**15,
    picks=1024,
)


def _power_of_two(most: float) -> float:
    return 2.0 ** math.floor(math.log2(most))


def sizes_for(accelerator: float | None, host: float, threads: int, devices: int = 1) -> Sizes:
    """From the memory of each accelerator, if there is one, and of the host, in MiB. Each thread runs a block."""
    budget = max((HOST_SHARE * host - PROCESS_MEBIBYTES) / threads, LEAST_BUDGET)
    if accelerator is None:
        return CPU._replace(budget=_power_of_two(min(budget, CPU_BUDGET)))
    budget = _power_of_two(min(budget, TRACES_SHARE * accelerator, devices * accelerator / threads))
    held = min(HELD_SHARE * accelerator, budget * threads / 2)  # one that has been written is on the host too
    samples = int(min(ACCELERATOR.conditioned_samples, budget * 2**20 / VISIT_BYTES))
    return ACCELERATOR._replace(budget=budget, held=held, conditioned_samples=samples)


def visits_for(accelerator: float) -> int:
    """In one step of a loop, on an accelerator with this many MiB."""
    return int(min(_power_of_two(WORK_SHARE * accelerator * 2**20 / VISIT_BYTES), MOST_VISITS))
