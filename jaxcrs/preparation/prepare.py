"""From raw records, of land or sea, to traces that are ready to stack."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.units import is_radar
from jaxcrs.options.option import checked, documented
from jaxcrs.options.settings import PrepareOptions, SurveyOptions
from jaxcrs.options.verbs import PrepareKeywords
from jaxcrs.preparation.batches import Batches
from jaxcrs.preparation.examples import near_section, shots_of
from jaxcrs.preparation.marine_records import NEAR, MarineRecords
from jaxcrs.preparation.prepared import COLUMNS, Columns, Prepared, headers_from
from jaxcrs.preparation.records import Records
from jaxcrs.preparation.step import Step, SurveyStep
from jaxcrs.preparation.steps import AT_SEA, ON_LAND
from jaxcrs.runtime.convergence import failures_to
from jaxcrs.runtime.progress import Stage
from jaxcrs.runtime.scratch import Scratch
from jaxcrs.runtime.workers import temporary_folder
from jaxcrs.settings import Settings, as_recorded
from jaxcrs.stacking.defaults import check_conditioning, resolved
from jaxcrs.stacking.priors.sea_floor import floor_hash, sea_floor_under
from jaxcrs.stacking.radar import Scale
from jaxcrs.store.folder import new_run
from jaxcrs.store.output import Output, files_among
from jaxcrs.store.provenance import described_input
from jaxcrs.survey.binned import BinnedSurvey, measured_band
from jaxcrs.survey.conditioned import ConditionedTraces
from jaxcrs.survey.editing.inspection import with_loud_traces
from jaxcrs.survey.stations import Stations, stations_of
from jaxcrs.survey.survey import Survey, check_is_survey

FEWEST_SAMPLES = 64
SWITCHES = {step.name for step in ON_LAND + AT_SEA} & PrepareOptions.__annotations__.keys()


def switches_of(options: Mapping[str, Any]) -> dict[str, bool]:
    """Whether each step is on: those of land or of sea, unless `options` turn them off."""
    is_marine = bool(options.get("marine"))
    own = {step.name for step in (AT_SEA if is_marine else ON_LAND)}
    for name in filter(options.get, sorted(SWITCHES - own)):
        cause = "needs fixed stations, and a streamer's move" if is_marine else "belongs to --marine"
        raise JaxcrsError(f"--{name} {cause}.", f"Leave it out{'' if is_marine else ', or give --marine too'}.")
    if not is_marine and options.get("sea_floor") not in (None, "auto"):
        raise JaxcrsError("--sea-floor belongs to --marine.", "Leave it out, or give --marine too.")
    return {"marine": is_marine} | {
        name: name in own and options.get(name) in (None, True) for name in sorted(SWITCHES)
    }


@documented
def prepare(
    survey: Survey, *, v0: float, _steps: Sequence[type[Step]] = (), **options: Unpack[PrepareKeywords]
) -> Prepared:
    """Condition raw records; then remove their statics on land, or their multiples at sea.

    Every step sets itself from the data, and False turns it off, as in `deconvolution=False`.

    Args:
        survey: The raw prestack traces, of P waves.
        v0: Near-surface velocity, m/s: at sea, that of the water.
    """
    check_is_survey(survey)
    given = checked(options, PrepareKeywords)
    is_on = switches_of(options)
    output = Output(given, survey._inputs + files_among(given.sea_floor))
    if is_radar(survey.dt) or survey.samples < FEWEST_SAMPLES:
        raise JaxcrsError(
            f"These are radar traces, or have under {FEWEST_SAMPLES} samples; only seismic records can be prepared.",
            "Give them to `jaxcrs stack` as they are.",
        )
    given.memory = given.memory or output.workers.sizes.budget
    of_survey = {"v0": v0} | {name: getattr(given, name) for name in SurveyOptions.__annotations__}
    settings = Settings._among(of_survey, mute="none")
    binned = _binned(survey, settings, is_levelled=is_on["scaling"] and is_on["denoise"])
    floor = floor_hash(settings, sea_floor_under(binned, Scale())) if given.sea_floor != "auto" else None
    steps = _steps or (AT_SEA if given.marine else ON_LAND)
    run = new_run(
        "prepared",
        *(floor, [step.__qualname__ for step in steps]),
        settings=as_recorded(of_survey | {"v0": settings.v0}) | is_on,
        input=described_input(survey) | {"sea_floor": floor},
        unit=survey.unit,
    )
    output.warn(*binned.survey.warnings, *binned.doubts())

    def computed(work: Path | None) -> Prepared:
        batches = Batches(binned, output.workers.sizes, NEAR if given.marine else None)
        stations = (
            ()
            if given.marine
            else _stations(binned, any(step.needs_stations and is_on.get(step.name, True) for step in steps), output)
        )
        stage = Stage(output, 0, 0.95)
        with temporary_folder(work) as folder:
            records = (MarineRecords if given.marine else Records)(batches, stations, run, Scratch(folder), stage)
            found = _prepared(records, steps, is_on, output)
            if work is None:
                return replace(found, survey=_held(found.survey), multiples=found.multiples and _held(found.multiples))
            run["files"] = found._write(work)
            return found

    prepared = output.made(run, computed)
    output.advance("Writing", 1.0)
    return prepared


def _binned(survey: Survey, settings: Settings, is_levelled: bool) -> BinnedSurvey:
    """In the traces' own times, with no datum. Where stations are levelled, traces that are far too loud stay."""
    live = survey._live_traces
    if is_levelled and len(live) and all(kind.are_known for kind in stations_of(survey, live)):
        survey = with_loud_traces(survey)
    if settings.topography == "none":
        survey = replace(survey, _is_on_datum=True)
    traces = ConditionedTraces.of(survey, settings._replace(topography=None))
    check_conditioning(settings, survey)
    if not traces.has_offsets:
        raise JaxcrsError("These traces have no offsets, so they are no field records.", "Give them to `jaxcrs stack`.")
    band, _ = measured_band(traces)
    resolved(traces, band, "crs")  # which refuses now what the searches would refuse later
    return BinnedSurvey.with_band(traces, band)


def _stations(binned: BinnedSurvey, are_needed: bool, output: Output) -> tuple[Stations, ...]:
    """None, if they cannot be told apart."""
    stations = stations_of(binned.survey, binned.binning.traces)
    try:
        for kind in stations:
            kind.check()
    except JaxcrsError as error:
        if are_needed:
            output.warn(
                f"No station is scaled, filtered, turned or shifted. {error} For a towed streamer, give --marine."
            )
        return ()
    return stations


def _prepared(records: Records, steps: Sequence[type[Step]], is_on: dict[str, bool], output: Output) -> Prepared:
    """Its traces can be read only while the records' scratch folder lasts."""
    run = records.run
    own = [step() for step in steps if is_on.get(step.name, True)]
    records.progress.advance("Conditioning", 0.0)
    for step in (step for step in own if not isinstance(step, SurveyStep)):
        step.fit(records)
        records.steps.append(step)
    records.condition()
    conditioned = records.survey
    run["seconds"]["conditioning"] = output.seconds
    with failures_to(output.warn):
        for step in (step for step in own if isinstance(step, SurveyStep)):
            step.fit(records)
            records.conditioned = step.apply(records.survey)
    last = "multiples" if is_on["marine"] else "statics"
    run["seconds"][last] = round(output.seconds - run["seconds"]["conditioning"], 3)
    run["steps"] = {}
    for name in dict.fromkeys(step.name for step in steps):
        words = filter(None, (step.describe(records) for step in own if step.name == name))
        run["steps"][name] = ", and ".join(words) or "off"
        output.note(f"  {name:14} {run['steps'][name]}")
    survey = _numbered(records.survey, records)
    multiples = records.multiples
    return Prepared(
        survey,
        _station_table(records),
        run,
        multiples=multiples and _numbered(multiples, records),
        sea_floor=records.sea_floor_table,
        _examples=shots_of(records)
        | (near_section(records, conditioned) if isinstance(records, MarineRecords) else {}),
        _headers=headers_from(records.binned.survey, survey),
        _inputs=records.binned.survey._inputs,
    )


def _numbered(survey: Survey, records: Records) -> Survey:
    """With each trace's numbers in a stack. A line has no inlines, and keeps what those words held."""
    binning = records.binned.binning
    bins = binning.bins
    numbers = {}
    for name in ("cdp",) if records.binned.is_line else ("cdp", "inline", "crossline"):
        numbers[name] = getattr(survey, name).copy()
        numbers[name][binning.traces] = getattr(binning.locations, name).ravel()[bins]
    return replace(survey, **numbers)


def _station_table(records: Records) -> Columns:
    """A column that no step has filled says that nothing was taken out."""
    table = {name: [np.zeros(0)] * (not records.stations) for name in COLUMNS}
    for number, kind in enumerate(records.stations):
        elevations = getattr(records.binned.survey, f"{kind.kind}_elevation")[records.binned.binning.traces]
        row = dict(zip("xy", kind.points.T, strict=True)) | {"kind": kind.kind}
        row["elevation"] = (kind.sums(elevations) / np.bincount(kind.of_trace)).round(3)
        row |= {"static_s": 0.0, "scale": 1.0, "polarity": 1.0, "determined": 0.0}
        row |= {name: column[number] for name, column in records.columns.items()}
        for name, parts in table.items():
            parts.append(np.broadcast_to(row[name], kind.size))
    return {name: np.concatenate(parts) for name, parts in table.items()}


def _held(survey: Survey) -> Survey:
    return replace(survey.with_samples(survey.traces()), _raw_period=survey._raw_period)
