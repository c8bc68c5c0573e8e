"""Work on this machine: one thread for each core, or for each device."""

import os
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

import jax

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def _seats() -> list[jax.Device]:  # pyright: ignore[reportInvalidTypeForm]
    """XLA runs one of our programs on about one core. An accelerator gets two threads, to hide the host's work."""
    devices = jax.local_devices()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = max(cores, len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
    return [devices[seat % len(devices)] for seat in range(count)]


def on_local_devices(function: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """The outcomes, as they are ready. After an error or Ctrl-C, only the work in hand is finished."""
    free, seats = queue.SimpleQueue(), _seats()
    for device in seats:
        free.put(device)

    def seated(item: Item) -> Outcome:
        device = free.get()
        try:
            with jax.default_device(device):
                return function(item)
        finally:
            free.put(device)

    pool = ThreadPoolExecutor(len(seats), "jaxcrs")
    try:
        # No list of futures is kept here: it would hold on to every outcome.
        for future in as_completed(pool.submit(seated, item) for item in items):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
