"""From raw land records to traces that are ready to stack."""

import dataclasses
import hashlib
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.engine.progress import Progress, Stage
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.inversion.delays import Estimate, by_trace
from jaxcrs.inversion.stations import Stations, stations_of
from jaxcrs.planning.decisions import make_plan
from jaxcrs.planning.plan import Plan
from jaxcrs.planning.settings import settings_from
from jaxcrs.results.claims import check_usable, claim
from jaxcrs.results.folder import Run, new_run, read_run
from jaxcrs.survey.editing.inspection import with_loud_traces
from jaxcrs.survey.reading import PathLike
from jaxcrs.survey.samples import Indices, Traces, TraceSource
from jaxcrs.survey.survey import Survey, check_is_survey
from jaxcrs.survey.units import is_radar
from jaxcrs.workflows.aligning.verdict import named
from jaxcrs.workflows.preparing.account import described_steps, examples_of, faint_stations, station_table
from jaxcrs.workflows.preparing.aligning import station_verdict
from jaxcrs.workflows.preparing.conditioner import Conditioner
from jaxcrs.workflows.preparing.prepared import Prepared, headers_from, open_prepared, write_prepared
from jaxcrs.workflows.preparing.scratch import ScratchTraces
from jaxcrs.workflows.preparing.steps import STEPS, Steps
from jaxcrs.workflows.record import described_input, signed

SHARED = ("geometry", "bin_size", "bearing", "v_min", "v_max", "memory")  # with `stack`
FEWEST_SAMPLES = 64


def prepare(
    survey: Survey,
    *,
    v0: float,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Prepared:
    """Condition raw land records, and find and remove their statics. Every step sets itself from the data.

    Args:
        survey: The raw prestack traces, of P waves.
        v0: Near-surface velocity, m/s.
        out: Stream the result to this folder. Without it, the prepared traces are held in memory.
        overwrite: Replace another result in `out`, once this one is complete.
        progress: Receives notes and progress.
        **options: False turns a step off: `spreading`, `hum`, `mute`, `scaling`, `deconvolution`, `denoise`,
            `polarity` or `statics`. Also `geometry`, `bin_size`, `bearing`, `v_min`, `v_max` and `memory`, as in
            `Settings`.
    """
    progress = progress or Progress()
    check_is_survey(survey)
    for name in set(options) - {*STEPS, *SHARED}:
        raise unknown("option", name, [*STEPS, *SHARED])
    steps = Steps(**{name: options[name] for name in STEPS if name in options})
    shared = {name: options.get(name) for name in SHARED}
    given = settings_from({"v0": v0, "mute": "none", **shared})
    if out is not None:
        check_usable(Path(out).absolute(), survey.paths)
    if is_radar(survey.dt) or survey.samples < FEWEST_SAMPLES:
        raise JaxcrsError(
            f"These are radar traces, or have under {FEWEST_SAMPLES} samples; only seismic records can be prepared. "
            "Give them to `jaxcrs stack` as they are."
        )
    plan = make_plan(with_loud_traces(survey) if steps.scaling and steps.denoise else survey, given)
    if not plan.kind.has_offsets:
        raise JaxcrsError("These traces have no offsets, so they are no field records. Give them to `jaxcrs stack`.")
    settings = {name: getattr(given, name) for name in ("v0", *SHARED)} | dataclasses.asdict(steps)
    settings["bearing"] = given.bearing and round(float(np.degrees(given.bearing)), 9)
    run = signed(new_run("prepared", settings=settings, input=described_input(survey), unit=survey.unit))

    if out is None:
        with _prepared(plan, steps, run, None, progress) as found:
            held = found.survey.with_samples(found.survey.traces())
            return dataclasses.replace(found, survey=held)
    folder = Path(out).absolute()
    with claim(folder, run, overwrite, survey.paths) as claimed:
        if claimed.is_finished:
            progress.note("These traces are already prepared.")
        else:
            with _prepared(plan, steps, run, claimed.work, Stage(progress, 0, 0.95)) as found:
                write_prepared(claimed, found)
    progress.advance("Writing", 1.0)
    return open_prepared(folder, read_run(folder))


@contextmanager
def _prepared(plan: Plan, steps: Steps, run: Run, work: Path | None, progress: Progress) -> Iterator[Prepared]:
    """Its traces can be read only within the context."""
    began, raw, traces = time.perf_counter(), plan.survey, plan.binning.traces
    stations, warnings = _stations(plan, steps)
    warnings = [*raw.warnings, *plan.binning.doubts, *warnings]
    for warning in warnings:
        progress.warn(warning)
    conditioner = Conditioner(plan, steps, stations)
    with (
        tempfile.TemporaryDirectory(dir=work, ignore_cleanup_errors=True) as name,
        Path(name, "traces").open("w+b") as file,
    ):
        rows = np.full(len(raw), -1)
        rows[traces[conditioner.order]] = np.arange(len(traces))
        scratch = ScratchTraces(file, rows, raw.samples)
        conditioned, lowered = _conditioned(conditioner, scratch, run, Stage(progress, 0, 0.3))
        for warning in faint_stations(conditioner):
            progress.warn(warning)
            warnings.append(warning)
        seconds = {"conditioning": time.perf_counter() - began}

        verdict, estimates = None, [Estimate.none(kind.size) for kind in stations]
        delay, polarity = np.zeros(len(raw)), np.ones(len(raw), np.float32)
        if stations and (steps.statics or steps.polarity):
            verdict = station_verdict(conditioner, conditioned, Path(name), Stage(progress, 0.3, 1))
            late = verdict.warnings * steps.statics
            turned = [(kind, own.polarity < 0) for kind, own in zip(stations, verdict.estimates, strict=True)]
            if not steps.polarity and (where := named(turned, raw.unit)):
                late.append(f"The polarity of {where} is reversed, and stays so, since that step is off.")
            for warning in late:
                progress.warn(warning)
            estimates = [
                own._replace(delay=own.delay * steps.statics, polarity=own.polarity**steps.polarity)
                for own in verdict.estimates
            ]
            warnings, run = warnings + late, run | {"statics": verdict.record}
            delay[traces], polarity[traces] = by_trace(stations, estimates)
        seconds["statics"] = time.perf_counter() - began - seconds["conditioning"]

        run = run | {"steps": described_steps(conditioner, lowered, verdict), "warnings": warnings}
        for step, words in run["steps"].items():
            progress.note(f"  {step:14} {words}")
        survey = dataclasses.replace(conditioned, _traces=_Turned(scratch, polarity), **_numbers(plan)).shifted(-delay)
        yield Prepared(
            survey,
            station_table(conditioner, estimates),
            run | {"seconds": {name: round(spent, 3) for name, spent in seconds.items()}},
            _examples=examples_of(conditioner, survey, polarity),
            _headers=headers_from(raw, survey),
            _inputs=raw.paths,
        )


def _stations(plan: Plan, steps: Steps) -> tuple[tuple[Stations, ...], list[str]]:
    """None, with a warning, if they cannot be told apart."""
    stations = stations_of(plan.survey, plan.binning.traces)
    try:
        for kind in stations:
            kind.check()
    except JaxcrsError as error:
        is_needed = steps.scaling or steps.deconvolution or steps.polarity or steps.statics
        return (), [f"No station is scaled, filtered, turned or shifted. {error}"] * is_needed
    return stations, []


def _conditioned(
    conditioner: Conditioner, scratch: ScratchTraces, run: Run, progress: Progress
) -> tuple[Survey, float]:
    """The survey that is then in `scratch`; and the share of its cells that were weighted down."""
    raw, traces = conditioner.plan.survey, conditioner.plan.binning.traces
    live, done, lowered = np.zeros(len(raw), bool), 0, np.zeros(len(traces))
    progress.advance("Conditioning", 0.0)
    for members, data, lowered[members] in conditioner.traces():
        scratch.write(traces[members], data)
        live[traces[members]], done = data.any(axis=1), done + len(members)
        progress.advance("Conditioning", 0.5 + 0.5 * done / len(traces))
    if not live.any():
        raise JaxcrsError("The mute leaves nothing of these traces. Check --v0, which is in m/s, or give --no-mute.")
    changes = {"live": live, "delay": np.zeros(len(raw)), "warnings": (), "_edits": None, "_traces": scratch}
    fingerprint = hashlib.sha256(run["signature"].encode()).hexdigest()
    return dataclasses.replace(raw, fingerprint=fingerprint, **changes), float(lowered.mean())


def _numbers(plan: Plan) -> dict[str, np.ndarray]:
    """Each trace's numbers in the stack. A line has no inlines, and keeps what those words held."""
    bins, numbers = plan.binning.bins_of(plan.binning.position), {}
    for name in ("cdp",) if plan.is_line else ("cdp", "inline", "crossline"):
        numbers[name] = getattr(plan.survey, name).copy()
        numbers[name][plan.binning.traces] = getattr(plan.binning.locations, name).ravel()[bins]
    return numbers


@dataclasses.dataclass(frozen=True, eq=False)
class _Turned:
    traces: TraceSource
    polarity: np.ndarray

    def read(self, indices: Indices) -> Traces:
        return self.traces.read(indices) * self.polarity[indices, None]

    def name(self, index: int) -> str:
        return self.traces.name(index)
