"""Statics and polarity of conditioned traces, along operators that are searched for the purpose."""

import dataclasses
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxcrs.coherence.lags import Lags
from jaxcrs.preparation.conditioner import Conditioner
from jaxcrs.preparation.draft import Draft
from jaxcrs.residual_statics.delays import Estimate, PerTrace
from jaxcrs.residual_statics.first_breaks import first_break_delays
from jaxcrs.residual_statics.pilots import Pilots
from jaxcrs.residual_statics.rounds import align_stations, problem_of
from jaxcrs.residual_statics.verdict import Verdict, verdict_on
from jaxcrs.runtime.job import Job
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.runtime.running import run_job
from jaxcrs.runtime.tiles import Tile, grid_tile
from jaxcrs.runtime.workers import current
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.passes.feeding import Feeder, effort_for, feeder_for
from jaxcrs.stacking.passes.to_fields import FieldSearch
from jaxcrs.stacking.plan import Plan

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
    found = align_stations(pilots, problem, ROUNDS, Stage(progress, 0.3, 1), draft.scratch.folder, breaks, searched)
    return verdict_on(found, problem, conditioned.unit)


def searched_field(plan: Plan, folder: Path, progress: Progress) -> Callable[[Tile], Field]:
    blocks, store = Blocks(plan), current().store_in(folder)

    def job_with(feeder: Feeder) -> Job:
        return Job(tuple(FieldSearch(feeder, plan.layers[0]).passes()), plan.index.shape, store, effort_for(plan))

    run_job(job_with(feeder_for(blocks)), {"field": grid_tile(plan.index.shape)}, progress)
    finished = job_with(Feeder(blocks))  # which holds no traces
    return lambda tile: finished.region("field", tile, "field").field


def _by_first_arrivals(conditioner: Conditioner, lags: Lags, period: float) -> list[Estimate] | None:
    if not conditioner.steps.statics or (found := conditioner.first_breaks(lags)) is None:
        return None
    members, spectra = found
    stations = [kind.of_some(members) for kind in conditioner.stations]
    places = conditioner.plan.binning.position[members], conditioner.distances[members]
    return first_break_delays(spectra, lags.hertz, stations, *places, period, period)
