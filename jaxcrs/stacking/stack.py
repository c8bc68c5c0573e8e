"""A whole stack, from survey to result."""

import dataclasses
import os
import time
from pathlib import Path
from typing import Unpack

from numpy.typing import ArrayLike

import jaxcrs
from jaxcrs import deferred
from jaxcrs.options import StackOptions
from jaxcrs.runtime.checkpoints import MemoryStore
from jaxcrs.runtime.job import Job
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.resuming import on_disk
from jaxcrs.runtime.running import run_job
from jaxcrs.runtime.tiles import overlap
from jaxcrs.runtime.workers import Workers
from jaxcrs.settings import settings_from
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.doubts import limits_reached, scan_doubts
from jaxcrs.stacking.earlier import check_zero_offset
from jaxcrs.stacking.passes.assembly import operator_doubts, passes_read, pieces
from jaxcrs.stacking.passes.estimates import described, passes_kept, working
from jaxcrs.stacking.passes.feeding import effort_for, feeder_for
from jaxcrs.stacking.passes.to_image import passes_of
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.planner import make_plan
from jaxcrs.stacking.priors.corridors import guided
from jaxcrs.stacking.priors.given_floor import files_of, floor_apart, on_floor
from jaxcrs.stacking.record import record, summary, warning_in
from jaxcrs.stacking.result import Result, as_result, in_memory, open_result, write_result
from jaxcrs.store.claims import check_usable, claim
from jaxcrs.store.folder import Run, read_run
from jaxcrs.survey.reading import PathLike
from jaxcrs.survey.survey import Survey, check_is_survey


def stack(
    survey: Survey,
    *,
    v0: float,
    start_from: Result | PathLike | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    client: "deferred.Client | None" = None,
    progress: Progress | None = None,
    threads: int | None = None,
    velocities: "jaxcrs.Velocities | PathLike | ArrayLike | None" = None,
    **options: Unpack[StackOptions],
) -> Result:
    """Search for the wavefield attributes, and stack along their surfaces.

    Args:
        survey: The prestack traces.
        v0: Near-surface velocity of the down-going wave, m/s.
        start_from: An earlier zero-offset result of the same survey, or its folder. Its attributes
            take the place of the coarse search.
        out: Write the result folder block by block, so that memory stays flat and the same call
            resumes an interrupted run. Without it, the result is held in memory.
        overwrite: Replace another result in `out`, once this one is complete. No input is ever replaced.
        client: A Dask client whose workers share the file system. It needs `out`.
        progress: Receives notes and progress. By default they go to the "jaxcrs" logger.
        threads: How many blocks run at once on this machine, each within `memory`. By default one for each core.
        velocities: Stacking velocities to search about, within `corridor`; with `refine=False`, to take as they are.
            A `Velocities`, or a file that one has written; (time in s, m/s) pairs; or an array by sample.
        **options: Any field of `Settings`, such as `midpoint_aperture`, `mute`, `datum` or `gamma`.
    """
    began, progress = time.perf_counter(), progress or Progress()
    check_is_survey(survey)
    workers = Workers.checked(threads, client, progress, out)
    others, floor = floor_apart(options)
    given = settings_from({"v0": v0, **others})
    start = None if start_from is None else as_result(start_from)
    if start:
        check_zero_offset(start)
    folder = None if out is None else Path(out).absolute()
    own = (Path(velocities).absolute(),) if isinstance(velocities, str | os.PathLike) else ()
    inputs = survey._inputs + (start._files if start else ()) + own + files_of(floor)
    if folder:
        check_usable(folder, inputs)
    if chosen_memory := options.get("memory") is None:
        given = dataclasses.replace(given, memory=workers.sizes.budget)
    plan = guided(on_floor(make_plan(survey, given, start, workers.sizes), floor), velocities, given.datum is not None)
    blocks, run = Blocks(plan), record(plan)
    run["chosen_memory"] = chosen_memory
    locations = plan.scale.undone.fields(plan.binning.locations[plan.selected])
    run["working"] = described(blocks)
    for line in summary(plan, given):
        progress.note(line)
    for warning in run["warnings"]:
        progress.warn(warning)
    run["seconds"]["plan"] = round(time.perf_counter() - began, 3)
    warn = warning_in(run["warnings"], progress)

    if folder is None:
        with workers.working_in(None):
            job = _computed(blocks, None, progress, run)
        # It may replace the result that it started from, so that is not among its inputs.
        result = in_memory(
            run, locations, pieces(plan, job, workers.thread_count, warn), survey._inputs, working(blocks, job)
        )
    else:
        with claim(folder, run, overwrite, inputs) as claimed:
            if claimed.is_finished:
                progress.note("This run is already finished.")
            else:
                with workers.working_in(claimed.work):
                    job = _computed(blocks, claimed.work, progress, run)
                sections = pieces(plan, job, workers.thread_count, warn)
                write_result(claimed, run, locations, sections, working(blocks, job))
        result = open_result(folder, read_run(folder))
    result._operator = plan.settings.operator
    return result


def restacked(plan: Plan) -> Result:
    """The stack along the fields that the plan gives."""
    blocks, run, locations = Blocks(plan), record(plan), plan.scale.undone.fields(plan.binning.locations[plan.selected])
    run["working"] = described(blocks)
    job = _computed(blocks, None, Progress(), run)
    sections = pieces(plan, job, 1, warning_in(run["warnings"], Progress()))
    result = in_memory(run, locations, sections, plan.survey._inputs, working(blocks, job))
    result._operator = plan.settings.operator
    return result


def _computed(blocks: Blocks, work: Path | None, progress: Progress, run: Run) -> Job:
    """The finished job, with its blocks in `work` or in memory. What it took is noted in `run`."""
    plan = blocks.plan
    job = Job(passes_of(feeder_for(blocks)), plan.index.shape, MemoryStore(), effort_for(plan))
    job = on_disk(job, work, run["signature"]) if work else job
    spent = run_job(job, dict.fromkeys(passes_read(plan), plan.selection) | passes_kept(blocks), progress)
    run |= spent | {"seconds": run["seconds"] | spent["seconds"]}
    parts = list(filter(None, (overlap(tile, plan.selection) for tile in job.tiles("field"))))
    found = ((part, job.region("field", part, "field").field, job.region("cmp", part, "flat").flat) for part in parts)
    scans = ((part, job.region("field", part, "field").field, *job.region("cmp", part)[2:4]) for part in parts)
    for warning in (*limits_reached(plan, found), *scan_doubts(plan, scans), *operator_doubts(plan, job)):
        warning_in(run["warnings"], progress)(warning)
    return job
