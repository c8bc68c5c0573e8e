"""Raw records while they are being prepared: what the steps measure, share and leave behind."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.samples import TraceSource
from jaxcrs.preparation import batch
from jaxcrs.preparation.batches import Batches
from jaxcrs.preparation.mutes import Mute, find_mute
from jaxcrs.preparation.step import Step, TraceStep
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.runtime.scratch import Scratch, ScratchTraces
from jaxcrs.signals.arrays import Indices, Numbers, PerTrace, Traces
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.planner import make_plan
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.stations import Stations
from jaxcrs.survey.survey import Survey

Measured = TypeVar("Measured")


@dataclass(eq=False)
class Records:
    """Those of a survey on land. Arrays by trace are in the order of the binning.

    Attributes:
        stations: The sources and the receivers; none if they cannot be told apart.
        run: The record, to which a step may add.
        steps: Those that have been fitted so far.
        columns: Of the table of stations, by name: the values of the sources, and those of the receivers.
        multiples, sea_floor_table: As in `Prepared`.
        spreading: The power of time that the traces have been gained by.
    """

    batches: Batches
    stations: tuple[Stations, ...]
    run: Any
    scratch: Scratch
    progress: Progress
    steps: list[Step] = field(default_factory=list)
    columns: dict[str, list[np.ndarray]] = field(default_factory=dict)
    multiples: Survey | None = None
    sea_floor_table: dict[str, np.ndarray] | None = None
    spreading: float = 0.0
    conditioned: Survey | None = None
    _shared: dict[Callable[..., Any], Any] = field(default_factory=dict)

    @property
    def binned(self) -> BinnedSurvey:
        return self.batches.binned

    @property
    def period(self) -> float:
        return self.binned.band.period

    @property
    def trace_steps(self) -> list[TraceStep]:
        return [step for step in self.steps if isinstance(step, TraceStep)]

    @property
    def shots(self) -> Numbers | None:
        return self.stations[0].of_trace if self.stations else None

    @cached_property
    def first_arrivals(self) -> Mute | None:
        return find_mute(self.batches, self.period)

    @cached_property
    def clear_from(self) -> PerTrace:
        """When the first arrivals are over, or would be if they stood out, s."""
        found = self.first_arrivals
        return found.ends if found else self.batches.distances / self.binned.settings.v0 + self.period

    def by_input(self, values: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
        """One value for each member, as one for each trace of the input."""
        everyone = np.full(len(self.binned.survey), otherwise, values.dtype)
        everyone[self.binned.binning.traces] = values
        return everyone

    def on_disk(self, name: str) -> ScratchTraces:
        """Room for the survey's traces, with those of a gather together."""
        return self.scratch.traces(name, self.by_input(np.argsort(self.batches.order), -1), self.binned.survey.samples)

    @property
    def survey(self) -> Survey:
        """The traces after every `TraceStep`, and after each `SurveyStep` so far."""
        assert self.conditioned, "a TraceStep measures the traces through `records.batches`"
        return self.conditioned

    def condition(self) -> None:
        """Runs every `TraceStep`."""
        batches = self.batches
        raw = self.binned.survey
        stored = self.on_disk("conditioned")
        live = np.zeros(len(raw), bool)
        lowered = np.zeros(len(batches.order))
        stage = Stage(self.progress, 0.15, 0.3, name="Conditioning")
        done = 0
        for part, (data, lowered[part]) in batches.each(batch.conditioned, self.trace_steps, batches.order):
            traces = self.binned.binning.traces[batches.order[part]]
            stored.write(traces, data * batches.amplitude)
            live[traces] = data.any(axis=1)
            done += len(traces)
            stage.advance("", done / len(lowered))
        if not live.any():
            raise JaxcrsError(
                "The mute leaves nothing of these traces.", "Check --v0, which is in m/s, or give --no-mute."
            )
        self.run["weighted_down"] = round(float(lowered.mean()), 4)
        self.conditioned = replace(
            raw,
            fingerprint=hashlib.sha256(self.run["signature"].encode()).hexdigest(),
            live=live,
            delay=np.zeros(len(raw)),
            warnings=(),
            _edits=None,
            _traces=stored,
            _stored_units=None,
            _raw_period=self.period,
        )

    def plan(self, **changes: Any) -> Plan:
        """Of a stack of `survey`, in the bins of the raw traces. It chooses a datum, which they have not."""
        is_muted = any(step.name == "mute" for step in self.steps)
        geometry = "2d" if self.binned.is_line else "3d"
        settings = self.binned.settings._replace(geometry=geometry, mute="none" if is_muted else "auto")
        return make_plan(self.survey, settings._replace(**changes), sizes=self.batches.sizes)


def shared(measure: Callable[[Any], Measured]) -> Callable[[Any], Measured]:
    """A measurement of the records that several steps use. It is made once, when the first of them asks."""

    @wraps(measure)
    def once(records: Records) -> Measured:
        if measure not in records._shared:
            records._shared[measure] = measure(records)
        return records._shared[measure]

    return once


@dataclass(frozen=True, eq=False)
class _Scaled:
    traces: TraceSource
    factors: Callable[[Indices], np.ndarray]

    def read(self, indices: Indices) -> Traces:
        return self.traces.read(indices) * self.factors(indices)

    def name(self, index: int) -> str:
        return self.traces.name(index)


def scaled(survey: Survey, factors: Callable[[Indices], np.ndarray]) -> Survey:
    """Its traces are multiplied by their factors as they are read."""
    return replace(survey, _traces=_Scaled(survey._traces, factors))
