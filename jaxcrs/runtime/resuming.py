"""Going on from the blocks of an earlier run, which another device or budget may have cut otherwise."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import jax

from jaxcrs.io.safekeeping import atomically
from jaxcrs.runtime.checkpoints import DiskStore
from jaxcrs.runtime.job import Job
from jaxcrs.runtime.workers import current

SIDES = "sides.json"  # of each pass's blocks, in the folder that holds them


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
