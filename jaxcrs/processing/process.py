"""From raw records to a migrated image and a report."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar, Unpack

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically
from jaxcrs.migration.migrate import migrate
from jaxcrs.migration.result import Migration
from jaxcrs.options.forms import is_table
from jaxcrs.options.option import checked, documented, options_of
from jaxcrs.options.settings import ImageOptions, PathLike, SurveyOptions
from jaxcrs.options.verbs import ProcessKeywords
from jaxcrs.preparation.prepare import prepare, switches_of
from jaxcrs.preparation.prepared import SEA_FLOOR, Prepared
from jaxcrs.runtime.progress import Stage
from jaxcrs.settings import Settings, as_recorded
from jaxcrs.stacking.defaults import check_conditioning, with_topography
from jaxcrs.stacking.result import Result
from jaxcrs.stacking.stack import stack
from jaxcrs.store.claims import check_spared, claim
from jaxcrs.store.folder import new_run, read_run
from jaxcrs.store.output import Output, files_among
from jaxcrs.store.parts import exchange_parts, place_for_parts, read_part
from jaxcrs.store.provenance import described_input
from jaxcrs.store.schema import ProcessRecord
from jaxcrs.store.stored import opened
from jaxcrs.survey.survey import Survey, check_is_survey
from jaxcrs.velocity_analysis.velocities import velocities

PARTS = ("prepared", "stack", "migration")
REPORT = "report.html"
VELOCITIES = "velocities.csv"

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class Processed:
    """What `process` has written.

    Attributes:
        prepared, stack, migration: The results in its folders. There is no migration if the stack has too few
            events to give velocities.
        report: The path of `report.html`.
        run: The content of `run.json`. Its "warnings" are those of all the steps.
    """

    prepared: Prepared
    stack: Result
    migration: Migration | None
    report: Path
    run: ProcessRecord

    @classmethod
    def _open(cls, folder: Path, run: Any) -> Self:
        def part(name: str) -> Any:
            return opened(folder / name, read_part(folder, run, name))

        migration = part("migration") if VELOCITIES in run["files"] else None
        return cls(part("prepared"), part("stack"), migration, folder / REPORT, run)


@documented
def process(survey: Survey, *, v0: float, out: PathLike, **options: Unpack[ProcessKeywords]) -> Processed:
    """Prepare raw records, stack and migrate them, and write velocities and a report.

    Args:
        survey: The raw prestack traces, of P waves.
        v0: Near-surface velocity, m/s: at sea, that of the water.
        out: The folder to write. The same call resumes an interrupted run in it.
    """
    check_is_survey(survey)
    given = checked(options, ProcessKeywords)
    folder = given.out = Path(out).absolute()
    output = Output(given, survey._inputs + files_among(given.sea_floor))
    for part in PARTS:
        check_spared(folder / part, output.inputs)
    run, for_prepare, for_stack = _planned(survey, v0, options, output)
    with claim(folder, run, given.overwrite, output.inputs) as claimed:
        place = place_for_parts(claimed, PARTS, given.overwrite)

        def made(
            part: str, verb: Callable[..., Outcome], source: Any, span: tuple[float, float], **own: Any
        ) -> Outcome:
            shared = {"progress": Stage(output, *span), "client": given.client, "threads": given.threads}
            return verb(source, out=place / part, **shared, **own)

        prepared = made("prepared", prepare, survey, (0, 0.55), **for_prepare)
        output.inputs += prepared._inputs
        if prepared.sea_floor is not None:  # the gain and the mute can hide it from a second look
            for_stack["sea_floor"] = place / "prepared" / SEA_FLOOR
        stacked = made("stack", stack, prepared.survey, (0.55, 0.88), **for_stack)
        output.warn(*prepared.run["warnings"], *stacked.run["warnings"])
        try:
            found = velocities(stacked)
        except JaxcrsError as error:
            found = None
            output.warn(f"There is no migration, and there are no velocities. {error.cause}")
        migration = made("migration", migrate, stacked, (0.88, 0.94)) if found else None
        if not claimed.is_finished:
            from jaxcrs.processing.report import report  # Matplotlib is slow to import

            output.advance("Report", 0.94)
            run |= {"warnings": output.warnings, "files": [REPORT, VELOCITIES] if found else [REPORT]}
            with atomically(claimed.work / REPORT) as file:
                file.write(report(place, run, prepared, stacked, migration, found).encode())
            if found:
                found.write(claimed.work / VELOCITIES, "csv", overwrite=True)
            results = zip(PARTS, (prepared, stacked, migration), strict=True)
            run["parts"] = {part: result.run["signature"] for part, result in results if result}
            exchange_parts(claimed, PARTS, run["files"])
            claimed.finish(run | {"seconds": {"all": output.seconds}})
    output.advance("Report", 1.0)
    if place != folder:
        return Processed._open(folder, read_run(folder))
    return Processed(prepared, stacked, migration, folder / REPORT, read_run(folder))


def _planned(survey: Survey, v0: float, options: Any, output: Output) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The record, and the options of `prepare` and of `stack`. The datum is chosen once, from the raw records."""
    is_on = switches_of(options)
    if is_on["marine"] and options.get("datum") is not None:
        raise JaxcrsError("With --marine, times count from the sea's surface.", "Leave out --datum.")
    names = options_of(SurveyOptions, ImageOptions)
    given = {"v0": v0} | {name: options[name] for name in names if options.get(name) is not None}
    settings = with_topography(Settings._among(given), survey, None)
    check_conditioning(settings, survey)
    if chose_datum := settings.datum is not None and "datum" not in given:
        other = "" if is_on["marine"] else " Give another with --datum."
        output.note(f"The stations are not all on one level, so the datum is {settings.datum:g} m, above them.{other}")
    for_stack = {name: getattr(settings, name) for name in [*given, *["datum"] * chose_datum]}
    for_prepare = {name: value for name, value in for_stack.items() if name not in options_of(ImageOptions)}
    usual = switches_of({"marine": is_on["marine"]}) | {"marine": False}
    for_prepare |= {name: value for name, value in is_on.items() if value != usual[name]}
    for_stack |= {"mute": "none"} if is_on["mute"] else {}
    commands = {
        "prepare": as_recorded(for_prepare),
        "stack": as_recorded(for_stack) | survey._overrides | {"edit": False},
    }
    if is_table(floor := for_stack.get("sea_floor")):
        del for_stack["sea_floor"], commands["stack"]["sea_floor"]
        commands["prepare"]["sea_floor"] = Path(floor).name if isinstance(floor, str | os.PathLike) else "auto"
    recorded = {name: commands["stack"].get(name) for name in ("v0", *names)} | is_on
    recorded |= {"sea_floor": for_stack.get("sea_floor", "auto"), "memory": None}  # each part records its own budget
    facts = {"input": described_input(survey), "unit": survey.unit, "commands": commands, "chose_datum": chose_datum}
    return new_run("process", settings=recorded, **facts), for_prepare, for_stack
