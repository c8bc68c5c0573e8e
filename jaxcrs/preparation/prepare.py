"""From raw records, of land or sea, to traces that are ready to stack."""

import dataclasses
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Unpack

import numpy as np

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.units import is_radar
from jaxcrs.options import PrepareOptions, SurveyOptions
from jaxcrs.preparation.at_sea import finished_at_sea
from jaxcrs.preparation.draft import drafted
from jaxcrs.preparation.marine_conditioner import MarineConditioner
from jaxcrs.preparation.on_land import finished_on_land, land_conditioner
from jaxcrs.preparation.prepared import Prepared, headers_from, open_prepared, write_prepared
from jaxcrs.preparation.steps import STEPS, Steps
from jaxcrs.runtime.convergence import failures_to
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.runtime.scratch import Scratch
from jaxcrs.runtime.workers import Workers, temporary_folder
from jaxcrs.settings import settings_from
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.planner import make_plan
from jaxcrs.stacking.priors.given_floor import files_of, floor_apart, on_floor
from jaxcrs.stacking.record import floor_hash, signed, warning_in
from jaxcrs.store.claims import check_usable, claim
from jaxcrs.store.folder import Run, new_run, read_run
from jaxcrs.store.provenance import described_input
from jaxcrs.survey.editing.inspection import with_loud_traces
from jaxcrs.survey.reading import PathLike
from jaxcrs.survey.stations import stations_of
from jaxcrs.survey.survey import Survey, check_is_survey

SHARED = tuple(SurveyOptions.__annotations__)  # with `stack`
FEWEST_SAMPLES = 64


def prepare(
    survey: Survey,
    *,
    v0: float,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    marine: bool = False,
    client: "deferred.Client | None" = None,
    threads: int | None = None,
    **options: Unpack[PrepareOptions],
) -> Prepared:
    """Condition raw records; then remove their statics on land, or their multiples at sea.

    Every step sets itself from the data.

    Args:
        survey: The raw prestack traces, of P waves.
        v0: Near-surface velocity, m/s: at sea, that of the water.
        out: Stream the result to this folder. Without it, the prepared traces are held in memory.
        overwrite: Replace another result in `out`, once this one is complete.
        progress: Receives notes and progress.
        marine: The records are a towed streamer's.
        client, threads: Where the work runs, as in `stack`.
        **options: Those of `PrepareOptions`. False turns a step off, as in `deconvolution=False`.
    """
    progress = progress or Progress()
    check_is_survey(survey)
    workers = Workers.checked(threads, client, progress, out)
    for name in set(options) - {*STEPS, *SHARED}:
        raise unknown("option", name, [*STEPS, *SHARED])
    steps = Steps.of(marine, options)
    shared, floor = floor_apart({name: options.get(name) for name in SHARED})
    inputs = survey._inputs + files_of(floor)
    given = settings_from({"v0": v0, "mute": "none", **shared})
    if out is not None:
        check_usable(Path(out).absolute(), inputs)
    if is_radar(survey.dt) or survey.samples < FEWEST_SAMPLES:
        raise JaxcrsError(
            f"These are radar traces, or have under {FEWEST_SAMPLES} samples; only seismic records can be prepared.",
            "Give them to `jaxcrs stack` as they are.",
        )
    if options.get("memory") is None:
        given = dataclasses.replace(given, memory=workers.sizes.budget)
    is_levelled = steps.scaling and steps.denoise and _has_stations(survey)
    traces = with_loud_traces(survey) if is_levelled else survey
    if given.topography == "none":
        traces = dataclasses.replace(traces, _is_on_datum=True)
    # The traces are conditioned in their own times. The searches that follow choose a datum.
    plan = on_floor(make_plan(traces, dataclasses.replace(given, topography="none"), sizes=workers.sizes), floor)
    if not plan.kind.has_offsets:
        raise JaxcrsError("These traces have no offsets, so they are no field records.", "Give them to `jaxcrs stack`.")
    settings = {name: getattr(given, name) for name in ("v0", *SHARED)} | dataclasses.asdict(steps)
    settings["bearing"] = given.bearing and round(float(np.degrees(given.bearing)), 9)
    source = described_input(survey) | {"sea_floor": floor_hash(plan)}
    run = signed(new_run("prepared", settings=settings, input=source, unit=survey.unit), source["sea_floor"])

    if out is None:
        with workers.working_in(None), _prepared(plan, steps, run, None, progress) as found:
            held = (part and _in_memory(part) for part in (found.survey, found.multiples))
            return dataclasses.replace(found, **dict(zip(("survey", "multiples"), held, strict=True)))
    folder = Path(out).absolute()
    with claim(folder, run, overwrite, inputs) as claimed:
        if claimed.is_finished:
            progress.note("These traces are already prepared.")
        else:
            stage = Stage(progress, 0, 0.95)
            with workers.working_in(claimed.work), _prepared(plan, steps, run, claimed.work, stage) as found:
                write_prepared(claimed, found)
    progress.advance("Writing", 1.0)
    return open_prepared(folder, read_run(folder))


def _in_memory(survey: Survey) -> Survey:
    return dataclasses.replace(survey.with_samples(survey.traces()), _raw_period=survey._raw_period)


def _has_stations(survey: Survey) -> bool:
    return bool(survey.live.any()) and all(kind.are_known for kind in stations_of(survey, np.flatnonzero(survey.live)))


@contextmanager
def _prepared(plan: Plan, steps: Steps, run: Run, work: Path | None, progress: Progress) -> Iterator[Prepared]:
    """Its traces can be read only within the context."""
    began, raw, warnings = time.perf_counter(), plan.survey, []
    warn = warning_in(warnings, progress)
    for warning in (*raw.warnings, *plan.input_doubts):
        warn(warning)
    conditioner = MarineConditioner(plan, steps, ()) if steps.marine else land_conditioner(plan, steps, warn)
    with temporary_folder(work) as folder:
        draft = drafted(conditioner, Scratch(folder), run["signature"], Stage(progress, 0, 0.3), warn)
        drafting = time.perf_counter() - began
        with failures_to(warn):
            done = (finished_at_sea if steps.marine else finished_on_land)(draft, Stage(progress, 0.3, 1))
        for step, words in done.steps.items():
            progress.note(f"  {step:14} {words}")
        seconds = {"conditioning": drafting, steps.names[-1]: time.perf_counter() - began - drafting}
        run = run | done.record | {"steps": done.steps, "warnings": warnings}
        yield Prepared(
            done.survey,
            done.stations,
            run | {"seconds": {name: round(spent, 3) for name, spent in seconds.items()}},
            multiples=done.multiples,
            sea_floor=done.sea_floor,
            _examples=done.examples,
            _headers=headers_from(raw, done.survey),
            _inputs=raw._inputs,
        )
