"""The steps that need fixed stations: their statics and polarity."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.samples import Indices, Traces, TraceSource
from jaxcrs.preparation.account import described_steps, examples_of, faint_stations, station_table
from jaxcrs.preparation.aligning import station_verdict
from jaxcrs.preparation.conditioner import Conditioner
from jaxcrs.preparation.draft import Draft, Finished, numbered
from jaxcrs.preparation.steps import Steps
from jaxcrs.residual_statics.delays import Estimate, by_trace
from jaxcrs.residual_statics.verdict import named
from jaxcrs.runtime.progress import Progress
from jaxcrs.stacking.plan import Plan
from jaxcrs.survey.stations import stations_of


def land_conditioner(plan: Plan, steps: Steps, warn: Callable[[str], None]) -> Conditioner:
    """It has no stations if they cannot be told apart."""
    stations = stations_of(plan.survey, plan.binning.traces)
    try:
        for kind in stations:
            kind.check()
    except JaxcrsError as error:
        if steps.scaling or steps.deconvolution or steps.polarity or steps.statics:
            warn(f"No station is scaled, filtered, turned or shifted. {error} For a towed streamer, give --marine.")
        stations = ()
    return Conditioner(plan, steps, stations)


def finished_on_land(draft: Draft, progress: Progress) -> Finished:
    conditioner, survey = draft.conditioner, draft.survey
    plan, steps, stations = conditioner.plan, conditioner.steps, conditioner.stations
    for warning in faint_stations(conditioner):
        draft.warn(warning)
    verdict, estimates = None, [Estimate.none(kind.size) for kind in stations]
    delay, polarity = np.zeros(len(survey)), np.ones(len(survey), np.float32)
    if stations and (steps.statics or steps.polarity):
        verdict = station_verdict(draft, progress)
        for warning in verdict.warnings * steps.statics:
            draft.warn(warning)
        turned = [(kind, own.polarity < 0) for kind, own in zip(stations, verdict.estimates, strict=True)]
        if not steps.polarity and (where := named(turned, survey.unit)):
            draft.warn(f"The polarity of {where} is reversed, and stays so, since that step is off.")
        estimates = [
            own._replace(delay=own.delay * steps.statics, polarity=own.polarity**steps.polarity)
            for own in verdict.estimates
        ]
        delay[plan.binning.traces], polarity[plan.binning.traces] = by_trace(stations, estimates)
    survey = numbered(dataclasses.replace(survey, _traces=_Turned(survey._traces, polarity)), plan).shifted(-delay)
    return Finished(
        survey,
        described_steps(conditioner, draft.lowered, verdict),
        {"statics": verdict.record} if verdict else {},
        station_table(conditioner, estimates),
        examples_of(conditioner, survey, polarity),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class _Turned:
    traces: TraceSource
    polarity: np.ndarray

    def read(self, indices: Indices) -> Traces:
        return self.traces.read(indices) * self.polarity[indices, None]

    def name(self, index: int) -> str:
        return self.traces.name(index)
