"""Work on this machine: one thread for each core, or for each device."""

import heapq
import math
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from graphlib import TopologicalSorter
from itertools import islice

import jax

from jaxcrs import devices, host
from jaxcrs.devices import Device, chosen_devices
from jaxcrs.host import Item, Outcome
from jaxcrs.runtime.programs import on_one_core
from jaxcrs.sizes import PROGRAMS_AT_ONCE, THREADS_PER_ACCELERATOR, Sizes, sizes_for

_busy: Counter[Device] = Counter()
_choosing = threading.Lock()


def default_threads() -> int:
    """One for each core. XLA runs one of our programs on about one; and beside an accelerator, each reads a block."""
    chosen = chosen_devices()
    cores = host.usable_cores()
    if devices.mebibytes_of(chosen[0]) is None:
        return max(cores, len(chosen))
    return min(max(cores, PROGRAMS_AT_ONCE * len(chosen)), THREADS_PER_ACCELERATOR * len(chosen))


def local_sizes(threads: int, mebibytes: float = math.inf) -> Sizes:
    """For so many blocks at once, in a process that may have no more memory than this."""
    accelerator = devices.mebibytes_of(devices.default_device())
    return sizes_for(accelerator, min(host.usable_mebibytes(), mebibytes), threads, len(chosen_devices()))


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


def placed_here(function: Callable[[Item], Outcome]) -> Callable[[Item], Outcome]:
    """For other threads to run, on the devices that this one has chosen."""
    chosen = chosen_devices()

    def on_a_device(item: Item) -> Outcome:
        with on_idlest_device(chosen):
            return function(item)

    return on_a_device


def on_local_devices(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """The outcomes, as they are ready; few wait to be taken. After an error or Ctrl-C, only the work in hand ends."""
    pool = ThreadPoolExecutor(threads, "jaxcrs")
    placed = placed_here(function)
    waiting = iter(items)
    running = set()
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
    items = list(inputs)
    ranks = {item: rank for rank, item in enumerate(items)}
    order = TopologicalSorter({ranks[item]: [ranks[one] for one in inputs[item] if one in ranks] for item in items})
    order.prepare()
    placed = placed_here(function)
    ready = []
    running = {}
    with ThreadPoolExecutor(threads, "jaxcrs") as pool:
        while order.is_active():
            for rank in order.get_ready():
                heapq.heappush(ready, rank)
            while ready and len(running) < threads:
                rank = heapq.heappop(ready)
                running[pool.submit(placed, items[rank])] = rank
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield future.result()
                order.done(running.pop(future))
