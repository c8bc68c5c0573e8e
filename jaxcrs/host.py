"""This machine's cores and memory, within a container's limits; and work on all those cores."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CGROUP = Path("/sys/fs/cgroup")
OWN_GROUPS = Path("/proc/self/cgroup")


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files of each control group that holds this process. Slurm's lie below the top one."""
    groups = {Path()}
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        with suppress(OSError, ValueError):  # no such file, or no limit
            words = " ".join((CGROUP / controller / group / name).read_text() for name in names).split()
            yield [int(word) for word in words]


def usable_cores() -> int:
    """A container may see every core of its host, but have time on only a few."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]  # versions 2 and 1
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


def usable_mebibytes() -> float:
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([machine, *(limit for (limit,) in limits)]) / 2**20


def on_cores(function: Callable[[Item], Outcome], items: Iterable[Item], cores: int | None = None) -> Iterator[Outcome]:
    """`map`, on a thread for each core. Unlike a pool's own, it leaves few outcomes waiting to be taken."""
    items = list(items)
    cores = 1 if len(items) < 2 else cores or usable_cores()
    if cores == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(cores, "jaxcrs-host")
    running = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > cores:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
