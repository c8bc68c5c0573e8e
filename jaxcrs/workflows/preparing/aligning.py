"""Statics and polarity of conditioned traces, along operators that are searched for the purpose."""

import dataclasses
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxcrs.attributes.fields import Field
from jaxcrs.coherence.lags import Lags
from jaxcrs.engine.job import Job
from jaxcrs.engine.progress import Progress, Stage
from jaxcrs.engine.running import run_job
from jaxcrs.engine.tiles import Tile, whole
from jaxcrs.engine.workers import current
from jaxcrs.inversion.delays import Estimate, PerTrace
from jaxcrs.inversion.first_breaks import first_break_delays
from jaxcrs.planning.blocks import Blocks
from jaxcrs.planning.plan import Plan
from jaxcrs.workflows.aligning.pilots import Pilots
from jaxcrs.workflows.aligning.rounds import aligned, problem_of
from jaxcrs.workflows.aligning.verdict import Verdict, verdict_on
from jaxcrs.workflows.passes.feeding import Feeder, effort_for, feeder_for
from jaxcrs.workflows.passes.to_fields import FieldSearch
from jaxcrs.workflows.preparing.conditioner import Conditioner
from jaxcrs.workflows.preparing.draft import Draft

ROUNDS = 4
QUIET = Progress()


def station_verdict(draft: Draft, progress: Progress) -> Verdict:
    """The stations stand at their own heights, so the statics hold nothing that a datum accounts for."""
    conditioner, conditioned, raw = draft.conditioner, draft.survey, draft.conditioner.plan
    plan = draft.plan(operator="crs", sea_floor="none")
    blocks, period = Blocks(plan), plan.band.period
    lags, searches = Lags.of(period, period, conditioned.dt), itertools.count()

    def searched(delays: PerTrace | float, progress: Progress = QUIET) -> Pilots:
        shifts = np.zeros(len(conditioned))
        shifts[plan.binning.traces] = -delays
        shifted = dataclasses.replace(plan.traces, survey=conditioned.shifted(shifts))
        folder = draft.scratch.folder / f"field-{next(searches)}"
        return Pilots(blocks, searched_field(dataclasses.replace(plan, traces=shifted), folder, progress), lags)

    places = np.zeros(len(conditioned), int)
    places[raw.binning.traces] = np.arange(len(raw.binning.traces))
    problem = problem_of(plan, [kind.of_some(places[plan.binning.traces]) for kind in conditioner.stations], period)
    pilots, breaks = (
        searched(0.0, Stage(progress, 0, 0.3, name="Pilots")),
        _by_first_arrivals(conditioner, lags, period),
    )
    found = aligned(pilots, problem, ROUNDS, Stage(progress, 0.3, 1), draft.scratch.folder, breaks, searched)
    return verdict_on(found, problem, conditioned.unit)


def searched_field(plan: Plan, folder: Path, progress: Progress) -> Callable[[Tile], Field]:
    blocks, store = Blocks(plan), current().store_in(folder)

    def job_with(feeder: Feeder) -> Job:
        return Job(tuple(FieldSearch(feeder, plan.layers[0]).passes()), plan.index.shape, store, effort_for(plan))

    run_job(job_with(feeder_for(blocks)), {"field": whole(plan.index.shape)}, progress)
    finished = job_with(Feeder(blocks))  # which holds no traces
    return lambda tile: finished.region("field", tile, "field").field


def _by_first_arrivals(conditioner: Conditioner, lags: Lags, period: float) -> list[Estimate] | None:
    if not conditioner.steps.statics or (found := conditioner.first_breaks(lags)) is None:
        return None
    members, spectra = found
    stations = [kind.of_some(members) for kind in conditioner.stations]
    places = conditioner.plan.binning.position[members], conditioner.distances[members]
    return first_break_delays(spectra, lags.hertz, stations, *places, period, period)
