"""A job from its first pass to its last: here or on a cluster, and going on from the blocks of an earlier run."""

import contextlib
import dataclasses
import hashlib
import json
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import jax

from jaxcrs import devices
from jaxcrs.host import usable_cores
from jaxcrs.io.safekeeping import atomically
from jaxcrs.runtime import programs
from jaxcrs.runtime.checkpoints import Buffered, DiskStore
from jaxcrs.runtime.job import Commits, Job, Task
from jaxcrs.runtime.local import when_ready
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.tiles import Tile
from jaxcrs.runtime.workers import current, in_stages

MOST_COMPILERS = 5  # one thread traces, and keeps no more busy

SIDES = "sides.json"  # of each pass's blocks, in the folder that holds them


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
    pool = ThreadPoolExecutor(compilers, "jaxcrs-compiler")
    device = devices.default_device()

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
    needed = job.needed(wanted)
    tasks = [task for task in needed if not job.store.has(*task)]
    if len(tasks) < len(needed):
        progress.note(f"Resuming: {len(needed) - len(tasks)} of {len(needed)} blocks are already done.")
    counts = Counter(name for name, _ in tasks)
    busy = {step.name: 0.0 for step in job.passes}
    work = sum(job.named(name).cost for name in counts)
    done = 0.0
    began = time.perf_counter()
    cpu_began = time.process_time()
    before = dataclasses.replace(programs.usage)
    progress.advance("Stacking", 0.0)
    with contextlib.closing((_on_cluster if current().shared else _locally)(job, tasks)) as committed:
        for name, seconds in committed:
            busy[name] += seconds
            done += job.named(name).cost / counts[name]
            progress.advance("Stacking", min(round(done / work, 9), 1.0))

    def shared_out(total: float) -> dict[str, float]:
        """Passes overlap, so each gets its share of the whole."""
        return {name: round(total * own / (sum(busy.values()) or 1), 3) for name, own in busy.items()}

    calls = programs.usage.calls - before.calls
    waited = programs.usage.seconds - before.seconds
    return {
        "seconds": shared_out(time.perf_counter() - began),
        "cpu_seconds": shared_out(time.process_time() - cpu_began),
        "programs": {"blocks": len(tasks), "calls": calls, "seconds": round(waited, 3)},
    }


def on_disk(job: Job, work: Path, signature: str) -> Job:
    """The job with its blocks in `work`. Those that the same run's others cover are put together from them."""
    sides = json.dumps([step.side for step in job.passes]).encode()
    # Named for the run, so that a straggling worker of another run cannot mix its blocks in.
    folder = work / f"{signature[:16]}-{hashlib.sha256(sides).hexdigest()[:8]}"
    job = replace(job, store=current().store_in(folder))
    with atomically(folder / SIDES) as file:
        file.write(sides)
    for path in sorted(set(work.glob(f"{signature[:16]}-*/{SIDES}")) - {folder / SIDES}):
        theirs = zip(job.passes, json.loads(path.read_bytes()), strict=True)
        passes = tuple(step._replace(side=tuple(side)) for step, side in theirs)
        _take_over(job, Job(passes, job.shape, DiskStore(path.parent)))
    return job


def _take_over(job: Job, other: Job) -> None:
    for name in (step.name for step in job.passes):
        for number, tile in enumerate(job.tiles(name)):
            is_covered = all(other.store.has(name, part) for part in other.touching(name, tile))
            if is_covered and not job.store.has(name, number):
                job.store.put(name, number, jax.tree.leaves(other.region(name, tile)))
