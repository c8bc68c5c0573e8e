"""A whole stack, from survey to result."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.neighbourhood import bins_in, extent, overlap, relative
from jaxcrs.imaging.passes import blocks_needed, passes_of, rehearse
from jaxcrs.imaging.planning import make_plan
from jaxcrs.imaging.settings import settings_from
from jaxcrs.results.folder import Run, check_usable, claim, read_run
from jaxcrs.results.sections import Piece
from jaxcrs.runs import cluster
from jaxcrs.runs.job import Job
from jaxcrs.runs.local import on_local_devices
from jaxcrs.runs.progress import Progress
from jaxcrs.runs.record import record, summary
from jaxcrs.runs.result import Result, as_result, open_result, write_result
from jaxcrs.runs.store import DiskStore, MemoryStore, assembled
from jaxcrs.survey.survey import Survey, check_is_survey

PathLike = str | os.PathLike[str]
Executor = Callable[[str, Sequence[int]], Iterator[None]]


def stack(
    survey: Survey,
    *,
    v0: float,
    start_from: Result | PathLike | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Search for the wavefield attributes, and stack along their surfaces.

    Args:
        survey: The prestack traces.
        v0: Near-surface velocity of the down-going wave, m/s.
        start_from: An earlier zero-offset result of the same survey, or its folder. Its attributes
            take the place of the coarse search.
        out: Write the result folder block by block, so that memory stays flat and the same call
            resumes an interrupted run. Without it, the result is held in memory.
        overwrite: Replace another result in `out`.
        client: A Dask client whose workers share the file system. It needs `out`.
        progress: Receives notes and progress. By default they go to the "jaxcrs" logger.
        **options: Any field of `Settings`.
    """
    began, progress = time.perf_counter(), progress or Progress()
    check_is_survey(survey)
    given = settings_from({"v0": v0, **options})
    start = None if start_from is None else as_result(start_from)
    folder = None if out is None else Path(out).absolute()
    if folder:
        check_usable(folder)
        if start and start.folder and start.folder.resolve() == folder.resolve():
            raise JaxcrsError("--out is the folder that --start-from reads. Give --out another folder.")
    elif client is not None:
        raise JaxcrsError("A cluster commits its blocks to a shared folder. Give `out` as well as `client`.")
    plan = make_plan(survey, given, start)
    run, locations = record(plan), plan.binning.locations[plan.selection]
    for line in summary(plan, given):
        progress.note(line)
    for warning in run["warnings"]:
        progress.warn(warning)
    run["seconds"]["plan"] = round(time.perf_counter() - began, 3)

    if folder is None:
        job = Job(plan, MemoryStore())
        _run_passes(job, _locally(job), progress, run)
        whole = assembled(job.store, plan.blocking.tiles, "stack", plan.selection)
        sections = {name: whole[name].reshape(*locations.shape, -1) for name in sorted(whole)}
        return Result(run | {"sections": list(sections)}, locations, sections)

    with claim(folder, run, overwrite) as claimed:
        if claimed.is_finished:
            progress.note("This run is already finished.")
        else:
            # Named for the run, so that a straggling worker of another run cannot mix its blocks in.
            blocks = claimed.work / run["signature"][:16]
            blocks.mkdir(exist_ok=True)
            job = Job(plan, DiskStore(blocks))
            execute = partial(cluster.on_cluster, client, cluster.publish(job, blocks)) if client else _locally(job)
            _run_passes(job, execute, progress, run)
            write_result(claimed, run, locations, _pieces(job))
    return open_result(folder, read_run(folder))


def _locally(job: Job) -> Executor:
    def execute(name: str, numbers: Sequence[int]) -> Iterator[None]:
        if name == "cmp" and numbers:
            # XLA compiles on about one core. Any error here recurs in the real pass, which reports it.
            rehearsal = ThreadPoolExecutor(1, "jaxcrs-rehearsal")
            rehearsal.submit(rehearse, job.plan)
            rehearsal.shutdown(wait=False)
        return on_local_devices(partial(job.compute, name), numbers)

    return execute


def _run_passes(job: Job, execute: Executor, progress: Progress, run: Run) -> None:
    """Notes in `run` the wall time of each pass, and this process's CPU time."""
    passes, needed = passes_of(job.plan), blocks_needed(job.plan)
    remaining = {name: [n for n in numbers if not job.store.has(name, n)] for name, numbers in needed.items()}
    total, left = (sum(map(len, blocks.values())) for blocks in (needed, remaining))
    if left < total:
        progress.note(f"Resuming: {total - left} of {total} blocks are already done.")
    work, done = sum(step.cost * len(remaining[step.name]) for step in passes), 0.0
    for step in passes:
        began, cpu_began = time.perf_counter(), time.process_time()
        if remaining[step.name]:
            progress.advance(step.label, done / work)
        for _ in execute(step.name, remaining[step.name]):
            done += step.cost
            progress.advance(step.label, min(done / work, 1.0))
        run["seconds"][step.name] = round(time.perf_counter() - began, 3)
        run["cpu_seconds"][step.name] = round(time.process_time() - cpu_began, 3)


def _pieces(job: Job) -> Iterator[Piece]:
    plan = job.plan
    for number, tile in enumerate(plan.blocking.tiles):
        if common := overlap(tile, plan.selection):
            rows = bins_in(relative(common, tile), extent(tile))
            sections = {name: values[rows] for name, values in job.store.get("stack", number).items()}
            yield bins_in(relative(common, plan.selection), extent(plan.selection)), sections
