"""A job from its first pass to its last, here or on a cluster."""

import contextlib
import dataclasses
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from typing import Any

import jax

from jaxcrs import devices
from jaxcrs.allocator import release_freed_memory
from jaxcrs.host import usable_cores
from jaxcrs.runtime import programs
from jaxcrs.runtime.checkpoints import Buffered
from jaxcrs.runtime.job import Commits, Job, Task
from jaxcrs.runtime.local import when_ready
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.tiles import Tile
from jaxcrs.runtime.workers import current, in_stages

MOST_COMPILERS = 5  # one thread traces, and keeps no more busy


def _locally(job: Job, tasks: Sequence[Task]) -> Commits:
    """Later passes come first, so each follows close behind the one before and finds its traces still loaded."""
    ranks = {step.name: -rank for rank, step in enumerate(job.passes)}
    inputs = {task: job.inputs_of(*task) for task in sorted(tasks, key=lambda task: (ranks[task[0]], task[1]))}
    sizes = current().sizes
    with Buffered(job.store, sizes.held, sizes.writers) as store, _compiling_ahead(job):
        yield from when_ready(partial(_timed, dataclasses.replace(job, store=store)), inputs, current().thread_count)


def _on_cluster(job: Job, tasks: Sequence[Task]) -> Commits:
    yield from in_stages(partial(_timed, job), (own for _, own in groupby(tasks, key=lambda task: task[0])))


def _timed(job: Job, task: Task) -> tuple[str, float]:
    return task[0], job.compute(*task)


@contextlib.contextmanager
def _compiling_ahead(job: Job) -> Iterator[None]:
    """Any error in that recurs in the real pass, which reports it."""
    compilers = max(min(usable_cores(), MOST_COMPILERS), 2)
    pool, device = ThreadPoolExecutor(compilers, "jaxcrs-compiler"), devices.default_device()

    def rehearse() -> None:
        with jax.default_device(device), programs.rehearsing(pool):
            job.rehearse()

    pool.submit(rehearse)
    try:
        yield
    finally:
        pool.shutdown(cancel_futures=True)


def run_job(job: Job, wanted: Mapping[str, Tile], progress: Progress) -> dict[str, Any]:
    """Compute what is missing for these regions of some passes. Returns what that took, for the record."""
    release_freed_memory()  # of reading and planning
    needed = job.needed(wanted)
    tasks = [task for task in needed if not job.store.has(*task)]
    if len(tasks) < len(needed):
        progress.note(f"Resuming: {len(needed) - len(tasks)} of {len(needed)} blocks are already done.")
    counts, busy = Counter(name for name, _ in tasks), {step.name: 0.0 for step in job.passes}
    work, done = sum(job.named(name).cost for name in counts), 0.0
    began, cpu_began, before = time.perf_counter(), time.process_time(), dataclasses.replace(programs.usage)
    progress.advance("Stacking", 0.0)
    with contextlib.closing((_on_cluster if current().shared else _locally)(job, tasks)) as committed:
        for name, seconds in committed:
            busy[name] += seconds
            done += job.named(name).cost / counts[name]
            progress.advance("Stacking", min(round(done / work, 9), 1.0))

    def shared_out(total: float) -> dict[str, float]:
        """Passes overlap, so each gets its share of the whole."""
        return {name: round(total * own / (sum(busy.values()) or 1), 3) for name, own in busy.items()}

    calls, waited = programs.usage.calls - before.calls, programs.usage.seconds - before.seconds
    return {
        "seconds": shared_out(time.perf_counter() - began),
        "cpu_seconds": shared_out(time.process_time() - cpu_began),
        "programs": {"blocks": len(tasks), "calls": calls, "seconds": round(waited, 3)},
    }
