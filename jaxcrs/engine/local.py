"""Work on this machine: one thread for each core, or for each device."""

import heapq
import math
import os
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TypeVar

import jax

from jaxcrs import devices
from jaxcrs.devices import Device, chosen_devices
from jaxcrs.engine.programs import on_one_core

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))  # versions 2 and 1
_busy: Counter[Device] = Counter()
_choosing = threading.Lock()


def usable_cores() -> int:
    """A container may see every core of its host, but have time on only a few."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((CGROUP / name).read_text() for name in names).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def default_threads() -> int:
    """XLA runs one of our programs on about one core. An accelerator gets two threads, to hide the host's work."""
    chosen = chosen_devices()
    return max(usable_cores(), len(chosen)) if chosen[0].platform == "cpu" else 2 * len(chosen)


def accelerator_budget() -> float | None:
    """For the traces of one block, MiB: its share of an accelerator, if the host can read that much. None on a CPU."""
    if (mebibytes := devices.mebibytes_of(chosen_devices()[0])) is None:
        return None
    host = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**20 if hasattr(os, "sysconf") else math.inf
    return 2.0 ** math.floor(math.log2(min(devices.TRACES_SHARE * mebibytes, host / default_threads() / 2)))


@contextmanager
def on_idlest_device(among: Sequence[Device]) -> Iterator[None]:
    with _choosing:
        device = min(among, key=lambda device: _busy[device])
        _busy[device] += 1
    try:
        with jax.default_device(device), jax.enable_x64(False), on_one_core():
            yield
    finally:
        with _choosing:
            _busy[device] -= 1


def _placed(function: Callable[[Item], Outcome]) -> Callable[[Item], Outcome]:
    """For other threads to run, on the devices that this one has chosen."""
    chosen = chosen_devices()

    def on_a_device(item: Item) -> Outcome:
        with on_idlest_device(chosen):
            return function(item)

    return on_a_device


def on_local_devices(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """The outcomes, as they are ready; few wait to be taken. After an error or Ctrl-C, only the work in hand ends."""
    pool, placed, waiting, running = ThreadPoolExecutor(threads, "jaxcrs"), _placed(function), iter(items), set()
    try:
        while running := running | {pool.submit(placed, item) for item in islice(waiting, 4 * threads - len(running))}:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(cancel_futures=True)


def when_ready(
    function: Callable[[Item], Outcome], inputs: Mapping[Item, Collection[Item]], threads: int
) -> Iterator[Outcome]:
    """`on_local_devices`, for items that wait for those of their `inputs` that are items too.

    A free thread takes the first item that is ready.
    """
    items, followers, running, placed = list(inputs), defaultdict(list), {}, _placed(function)
    waiting = [sum(other in inputs for other in inputs[item]) for item in items]
    for rank, item in enumerate(items):
        for other in inputs[item]:
            followers[other].append(rank)
    ready = [rank for rank, count in enumerate(waiting) if not count]
    with ThreadPoolExecutor(threads, "jaxcrs") as pool:
        while ready or running:
            while ready and len(running) < threads:
                item = items[heapq.heappop(ready)]
                running[pool.submit(placed, item)] = item
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield future.result()
                for rank in followers[running.pop(future)]:
                    waiting[rank] -= 1
                    if not waiting[rank]:
                        heapq.heappush(ready, rank)
