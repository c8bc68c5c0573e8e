"""Statics and polarity of conditioned traces, along operators that are searched for the purpose."""

import dataclasses
from functools import partial
from pathlib import Path

import numpy as np

from jaxcrs.coherence.lags import Lags
from jaxcrs.engine.checkpoints import DiskStore
from jaxcrs.engine.job import Job
from jaxcrs.engine.local import default_threads
from jaxcrs.engine.progress import Progress, Stage
from jaxcrs.engine.running import locally, run_job
from jaxcrs.engine.tiles import whole
from jaxcrs.inversion.delays import Estimate
from jaxcrs.inversion.first_breaks import first_break_delays
from jaxcrs.planning.blocks import Blocks
from jaxcrs.planning.decisions import make_plan
from jaxcrs.planning.settings import Settings
from jaxcrs.survey.survey import Survey
from jaxcrs.workflows.aligning.pilots import Pilots
from jaxcrs.workflows.aligning.rounds import aligned, problem_of
from jaxcrs.workflows.aligning.verdict import Verdict, verdict_on
from jaxcrs.workflows.passes.feeding import Feeder
from jaxcrs.workflows.passes.to_fields import FieldSearch
from jaxcrs.workflows.preparing.conditioner import Conditioner

ROUNDS = 4


def datum_above(survey: Survey, v0: float) -> float | None:
    """The next round elevation over the highest station, m; None if the relief delays no trace by half a sample."""
    heights = np.r_[survey.source_elevation[survey.live], survey.receiver_elevation[survey.live]]
    if not len(heights) or 4 * np.ptp(heights) < v0 * survey.dt:
        return None
    step = 10.0 if np.ptp(heights) > 10 else 1.0
    return float(np.ceil(heights.max() / step) * step) + 0.0


def station_verdict(conditioner: Conditioner, conditioned: Survey, scratch: Path, progress: Progress) -> Verdict:
    """The stations stand at their own heights, so the statics hold nothing that a datum accounts for."""
    raw = conditioner.plan
    changes = {"datum": datum_above(conditioned, raw.settings.v0), "operator": "crs"}
    changes |= {name: getattr(raw.settings, name) for name in ("v0", "geometry", "bearing", "v_min", "v_max", "memory")}
    mute = "none" if conditioner.steps.mute else "auto"
    plan = make_plan(
        conditioned, Settings(bin_size=None if raw.found_bins else raw.settings.bin_size, mute=mute, **changes)
    )
    blocks, threads, period = Blocks(plan), default_threads(), plan.band.period
    passes = FieldSearch(Feeder(blocks, blocks.kept_tables(threads)), plan.layers[0]).passes()
    job = Job(tuple(passes), plan.index.shape, DiskStore(scratch))
    run_job(job, {"field": whole(job.shape)}, partial(locally, job, threads), Stage(progress, 0, 0.4, name="Pilots"))
    job = dataclasses.replace(job, passes=tuple(step._replace(compute=None) for step in job.passes))  # frees its traces

    places = np.zeros(len(conditioned), int)
    places[raw.binning.traces] = np.arange(len(raw.binning.traces))
    stations = [kind.of_some(places[plan.binning.traces]) for kind in conditioner.stations]
    lags = Lags.of(period, period, conditioned.dt)
    problem, pilots = (
        problem_of(plan, stations, period),
        Pilots(blocks, lambda tile: job.region("field", tile).field, lags),
    )
    found = aligned(
        pilots, problem, _by_first_arrivals(conditioner, lags, period), ROUNDS, Stage(progress, 0.4, 1), scratch
    )
    return verdict_on(found, problem, conditioned.unit)


def _by_first_arrivals(conditioner: Conditioner, lags: Lags, period: float) -> list[Estimate] | None:
    if not conditioner.steps.statics or (found := conditioner.first_breaks(lags)) is None:
        return None
    members, spectra = found
    stations = [kind.of_some(members) for kind in conditioner.stations]
    places = conditioner.plan.binning.position[members], conditioner.distances[members]
    return first_break_delays(spectra, lags.hertz, stations, *places, period, period)
