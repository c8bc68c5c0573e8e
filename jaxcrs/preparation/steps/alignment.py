"""Polarity and statics, against pilots along operators that are searched for the purpose."""

import itertools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxcrs.coherence.lags import Lags
from jaxcrs.preparation.batch import Batch, through
from jaxcrs.preparation.measurements import RAMP, TopMute
from jaxcrs.preparation.records import Records, scaled, shared
from jaxcrs.preparation.responses import minimum_phase
from jaxcrs.preparation.step import SurveyStep
from jaxcrs.preparation.steps.filters import NO_STATIONS, StationFilter
from jaxcrs.residual_statics.delays import Estimate, by_trace
from jaxcrs.residual_statics.first_breaks import first_break_delays
from jaxcrs.residual_statics.rounds import Pilots, align_stations, problem_of
from jaxcrs.residual_statics.verdict import Verdict, verdict_on
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.search.whitening import product
from jaxcrs.signals.arrays import PerTrace
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.passes.to_fields import searched_field
from jaxcrs.survey.first_arrivals import GROUND_ROLL
from jaxcrs.survey.survey import Survey

ROUNDS = 4
QUIET = Progress()


class Polarity(SurveyStep):
    name = "polarity"
    needs_stations = True

    def fit(self, records: Records) -> None:
        estimates = _verdict(records).estimates
        self.signs = records.by_input(np.asarray(by_trace(records.stations, estimates)[1], np.float32), 1)
        records.columns["polarity"] = [own.polarity for own in estimates]

    def apply(self, survey: Survey) -> Survey:
        return scaled(survey, lambda traces: self.signs[traces, None])

    def describe(self, records: Records) -> str:
        where = _verdict(records).reversed
        return f"turned {where}" if where else "no station is reversed" if records.stations else NO_STATIONS


class Statics(SurveyStep):
    name = "statics"
    needs_stations = True

    def fit(self, records: Records) -> None:
        verdict = _verdict(records)
        self.delays = records.by_input(np.asarray(by_trace(records.stations, verdict.estimates)[0], float))
        records.columns["static_s"] = [own.delay.round(6) for own in verdict.estimates]
        for warning in verdict.warnings:
            records.progress.warn(warning)
        if verdict.reversed and "polarity" not in records.columns:
            records.progress.warn(
                f"The polarity of {verdict.reversed} is reversed, and stays so, since that step is off."
            )

    def apply(self, survey: Survey) -> Survey:
        return survey.shifted(-self.delays)

    def describe(self, records: Records) -> str:
        return _verdict(records).note.removeprefix("Statics: ").removesuffix(".")


@shared
def _verdict(records: Records) -> Verdict:
    """The stations stand at their own heights, so the statics hold nothing that a datum accounts for."""
    if not records.stations:
        return Verdict([], {}, NO_STATIONS, [], "")
    plan = records.plan(operator="crs", sea_floor="none")
    blocks = Blocks(plan)
    period = plan.binned.band.period
    lags = Lags.of(period, period, plan.survey.dt)
    searches = itertools.count()

    def searched(delays: PerTrace | float, progress: Progress = QUIET) -> Pilots:
        shifts = np.zeros(len(plan.survey))
        shifts[plan.binning.traces] = -delays
        shifted = replace(plan, binned=replace(plan.binned, survey=plan.survey.shifted(shifts)))
        return Pilots(
            blocks, searched_field(shifted, records.scratch.folder / f"field-{next(searches)}", progress), lags
        )

    members = records.by_input(np.arange(len(records.batches.order)))[plan.binning.traces]
    problem = problem_of(plan.space, [kind.of_some(members) for kind in records.stations], period)
    pilots = searched(0.0, Stage(records.progress, 0.3, 0.51, name="Pilots"))
    breaks = _by_first_arrivals(records, lags, period) if records.run["settings"]["statics"] else None
    stage = Stage(records.progress, 0.51, 1)
    found = align_stations(pilots, problem, ROUNDS, stage, records.scratch.folder, breaks, searched)
    verdict = verdict_on(found, problem, plan.survey.unit)
    records.run["statics"] = verdict.record
    records.columns["determined"] = [1.0 * own.is_determined for own in verdict.estimates]
    return verdict


class _FirstBreaks(TopMute):
    """Keeps only the three periods before the first arrivals end."""

    @staticmethod
    def apply(arrays: Any, batch: Batch) -> Batch:
        ends, ramp = arrays
        periods = (batch.frames.sample_times - ends[:, None]) * RAMP / ramp
        return batch._replace(data=batch.data * jnp.clip(3.5 - 2 * jnp.abs(periods + 1.25), 0, 1))


def _spectra(lags: Lags, *raw: Any) -> Complex[Array, "trace frequency"]:
    batch = through(*raw)
    phases = -2 * np.pi * np.outer(batch.frames.sample_times, lags.hertz)
    real, imaginary = (product(batch.data, jnp.float32(part)) for part in (np.cos(phases), np.sin(phases)))
    return (real + 1j * imaginary) * minimum_phase(-batch.response, batch.frames.dt * lags.hertz)


def _by_first_arrivals(records: Records, lags: Lags, period: float) -> list[Estimate] | None:
    """From those that are clear of ground roll, timed from one smooth curve, with the stations' response undone."""
    if (found := records.first_arrivals) is None:
        return None
    batches = records.batches
    roll_begins = batches.distances / (GROUND_ROLL * records.binned.settings.v0)
    is_clear = (roll_begins > found.ends + records.period / 2) & (found.ends < batches.frames.sample_times[-1])
    members = batches.order[is_clear[batches.order]]
    if len(members) < len(batches.order) / 4:
        return None
    filters = [step for step in records.steps if isinstance(step, StationFilter)]
    spectra = batches.joined(_spectra, [*filters, _FirstBreaks().until(records, found.ends)], members, lags)
    distances = batches.distances[members]
    knots, ends = found.curve[1:].T
    smooth = np.polynomial.Polynomial.fit(knots, ends, 2)(distances) - records.period
    spectra = spectra * np.exp(2j * np.pi * np.outer(smooth, lags.hertz)).astype(np.complex64)
    stations = [kind.of_some(members) for kind in records.stations]
    positions = records.binned.binning.position[members]
    return first_break_delays(spectra, lags.hertz, stations, positions, distances, period, period)
