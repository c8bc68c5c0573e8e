"""A whole stack, from survey to result."""

from pathlib import Path
from typing import Any, Unpack

from jaxcrs.options.option import checked, documented
from jaxcrs.options.verbs import StackKeywords
from jaxcrs.runtime.checkpoints import MemoryStore
from jaxcrs.runtime.job import Job
from jaxcrs.runtime.running import on_disk, run_job
from jaxcrs.runtime.tiles import overlap
from jaxcrs.settings import Settings
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.doubts import limits_reached, scan_doubts
from jaxcrs.stacking.passes.assembly import operator_doubts, passes_read, pieces
from jaxcrs.stacking.passes.estimates import described, estimates_of, passes_kept
from jaxcrs.stacking.passes.feeding import effort_for, feeder_for
from jaxcrs.stacking.passes.to_image import passes_of
from jaxcrs.stacking.planner import make_plan
from jaxcrs.stacking.record import record, summary
from jaxcrs.stacking.result import Result, as_zero_offset
from jaxcrs.store.output import Output, files_among
from jaxcrs.survey.survey import Survey, check_is_survey


@documented
def stack(survey: Survey, *, v0: float, **options: Unpack[StackKeywords]) -> Result:
    """Search for the wavefield attributes, and stack along their surfaces.

    Args:
        survey: The prestack traces.
        v0: Near-surface velocity of the down-going wave, m/s.
    """
    check_is_survey(survey)
    given = checked(options, StackKeywords)
    start = given.start_from and as_zero_offset(given.start_from)
    inputs = survey._inputs + files_among(given.velocities, given.sea_floor)
    output = Output(given, inputs + (start._inputs if start else ()))
    sizes = output.workers.sizes
    settings = Settings._among(options, v0=v0, memory=given.memory or sizes.budget)
    plan = make_plan(survey, settings, start, given.velocities, sizes)
    blocks = Blocks(plan)
    for line in summary(plan, settings):
        output.note(line)
    output.warn(*survey.warnings, *plan.warnings)
    return stacked(blocks, output, chosen_memory=not given.memory)


def stacked(blocks: Blocks, output: Output, chosen_memory: bool) -> Result:
    plan = blocks.plan
    run = record(plan, working=described(blocks), chosen_memory=chosen_memory, seconds={"plan": output.seconds})

    def computed(work: Path | None) -> Result:
        job = _finished_job(blocks, work, output, run)
        scale = plan.scale.undone
        locations = scale.fields(plan.binning.locations[plan.binned.selected])
        sections = pieces(plan, job, output.workers.thread_count, output.warn)
        scaled = ((rows, scale.sections(piece)) for rows, piece in sections)
        return Result._of_pieces(work, run, locations, scaled, estimates_of(blocks, job))

    result = output.made(run, computed)
    result._operator = plan.settings.operator
    result._inputs = result._inputs or plan.survey._inputs  # it may replace the result that it started from
    return result


def _finished_job(blocks: Blocks, work: Path | None, output: Output, run: Any) -> Job:
    """With its blocks in `work` or in memory. What it took is noted in `run`."""
    plan = blocks.plan
    job = Job(passes_of(feeder_for(blocks)), plan.index.shape, MemoryStore(), effort_for(plan))
    job = on_disk(job, work, run["signature"]) if work else job
    spent = run_job(job, dict.fromkeys(passes_read(plan), plan.selection) | passes_kept(blocks), output)
    run |= spent | {"seconds": run["seconds"] | spent["seconds"]}
    parts = list(filter(None, (overlap(tile, plan.selection) for tile in job.tiles("field"))))
    found = ((part, job.region("field", part, "field").field, job.region("cmp", part, "flat").flat) for part in parts)
    scans = ((part, job.region("field", part, "field").field, job.region("cmp", part)) for part in parts)
    output.warn(*limits_reached(plan.space, found), *scan_doubts(plan, scans), *operator_doubts(plan, job))
    return job
