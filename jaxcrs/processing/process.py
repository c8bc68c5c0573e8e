"""From raw records to a migrated image and a report."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, Unpack

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.safekeeping import atomically, without_folders
from jaxcrs.migration.migrate import migrate
from jaxcrs.options import ImageOptions, ProcessOptions
from jaxcrs.preparation.prepare import SHARED, prepare
from jaxcrs.preparation.prepared import SEA_FLOOR, Prepared, open_prepared
from jaxcrs.preparation.steps import STEPS, Steps
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.runtime.workers import Workers
from jaxcrs.settings import settings_from
from jaxcrs.stacking.defaults import check_conditioning, with_topography
from jaxcrs.stacking.priors.given_floor import files_of, floor_apart
from jaxcrs.stacking.record import signed
from jaxcrs.stacking.result import ANGLE_SETTINGS, Migration, Result, open_result
from jaxcrs.stacking.stack import stack
from jaxcrs.store.claims import check_spared, check_usable, claim
from jaxcrs.store.folder import Run, new_run, read_run
from jaxcrs.store.parts import exchange_parts, place_for_parts, read_part
from jaxcrs.store.provenance import described_input
from jaxcrs.survey.heights import datum_above
from jaxcrs.survey.reading import PathLike
from jaxcrs.survey.survey import Survey, check_is_survey
from jaxcrs.velocity_analysis.velocities import velocities

PARTS = ("prepared", "stack", "migration")
REPORT, VELOCITIES = "report.html", "velocities.csv"
OF_STACK = tuple(ImageOptions.__annotations__)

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
    run: Run


def open_processed(folder: Path, run: Run) -> Processed:
    prepared = open_prepared(folder / "prepared", read_part(folder, run, "prepared"))
    stacked = open_result(folder / "stack", read_part(folder, run, "stack"))
    has_migration = VELOCITIES in run["files"]
    migration = open_result(folder / "migration", read_part(folder, run, "migration")) if has_migration else None
    return Processed(prepared, stacked, migration, folder / REPORT, run)


class _Once(Stage):
    """Passes on no warning twice, since each step repeats those of its input."""

    def __init__(self, whole: Progress, inputs: tuple[Path, ...]) -> None:
        super().__init__(whole, 0, 1)
        self.inputs = inputs
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        if (recorded := without_folders(message, self.inputs)) not in self.warnings:
            self.warnings.append(recorded)
            super().warn(message)


def process(
    survey: Survey,
    *,
    v0: float,
    out: PathLike,
    datum: float | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    marine: bool = False,
    client: "deferred.Client | None" = None,
    threads: int | None = None,
    **options: Unpack[ProcessOptions],
) -> Processed:
    """Prepare raw records, stack and migrate them, and write velocities and a report.

    Args:
        survey: The raw prestack traces, of P waves.
        v0: Near-surface velocity, m/s: at sea, that of the water.
        out: The folder to write. The same call resumes an interrupted run in it.
        datum: The elevation that the images refer to, m. By default it is chosen, as in `stack`.
        overwrite: Replace another result in `out`, once this one is complete.
        progress: Receives notes and progress.
        marine: The records are a towed streamer's. Their times count from the sea's surface, so no datum may be given.
        client, threads: Where the work runs, as in `stack`.
        **options: Those of `ProcessOptions`: the steps of `prepare`, the bins, and the limits and filters of
            the stack.
    """
    began, folder = time.perf_counter(), Path(out).absolute()
    check_is_survey(survey)
    watched = _Once(progress or Progress(), survey._inputs)
    Workers.checked(threads, client, watched, out)
    for name in set(options) - {*STEPS, *SHARED, *OF_STACK}:
        raise unknown("option", name, [*STEPS, *SHARED, *OF_STACK])
    steps, (others, floor) = Steps.of(marine, options), floor_apart(options)
    inputs = survey._inputs + files_of(floor)
    check_usable(folder, inputs)
    for part in PARTS:
        check_spared(folder / part, inputs)
    if marine and datum is not None:
        raise JaxcrsError("With --marine, times count from the sea's surface.", "Leave out --datum.")
    is_open = datum is None and options.get("topography") != "none"
    above = datum_above(survey, settings_from({"v0": v0}).v0) if is_open else None
    if chose_datum := above is not None:
        datum = above
        other = "" if marine else " Give another with --datum."
        watched.note(f"The stations are not all on one level, so the datum is {datum:g} m, above them.{other}")
    given = {"v0": v0, "datum": datum} | {name: value for name, value in others.items() if name not in STEPS}
    settings = settings_from(given)
    check_conditioning(with_topography(settings, survey, None), survey)
    for_stack = {name: getattr(settings, name) for name, value in given.items() if value is not None}
    for_prepare = {name: value for name, value in for_stack.items() if name in ("v0", *SHARED)}
    for_prepare |= {name: False for name in steps.names if not getattr(steps, name)}
    for_prepare |= {"marine": True} if marine else {}
    for_stack |= {"mute": "none"} if steps.mute else {}
    commands = {"prepare": for_prepare, "stack": for_stack | survey._overrides | {"edit": False}}
    commands["prepare"] = for_prepare | ({"sea_floor": floor.name} if isinstance(floor, Path) else {})
    for own in commands.values():
        own |= {name: round(math.degrees(own[name]), 9) for name in ANGLE_SETTINGS if name in own}
    recorded = {name: commands["stack"].get(name) for name in ("v0", "datum", *SHARED, *OF_STACK)} | vars(steps)
    recorded |= {"sea_floor": settings.sea_floor, "memory": None}  # each part records its own budget
    run = signed(new_run("process", settings=recorded, input=described_input(survey), commands=commands))

    with claim(folder, run, overwrite, inputs) as claimed:
        place = place_for_parts(claimed, PARTS, overwrite)

        def made(
            part: str, step: Callable[..., Outcome], source: Any, until: tuple[float, float], **own: Any
        ) -> Outcome:
            own |= {"progress": Stage(watched, *until), "client": client, "threads": threads}
            return step(source, out=place / part, **own)

        prepared = made("prepared", prepare, survey, (0, 0.55), **for_prepare | ({"sea_floor": floor} if floor else {}))
        watched.inputs += prepared._inputs
        if prepared.sea_floor is not None:  # the gain and the mute can hide it from a second look
            for_stack["sea_floor"] = place / "prepared" / SEA_FLOOR
        stacked = made("stack", stack, prepared.survey, (0.55, 0.88), **for_stack)
        for warning in (*prepared.run["warnings"], *stacked.run["warnings"]):
            watched.warn(warning)
        try:
            found = velocities(stacked)
        except JaxcrsError as error:
            found = None
            watched.warn(f"There is no migration, and there are no velocities. {str(error).split('. ')[0]}.")
        migration = made("migration", migrate, stacked, (0.88, 0.94)) if found else None
        if not claimed.is_finished:
            from jaxcrs.processing.report import report  # Matplotlib is slow to import

            watched.advance("Report", 0.94)
            run |= {"chose_datum": chose_datum, "warnings": watched.warnings}
            with atomically(claimed.work / REPORT) as file:
                file.write(report(place, run, prepared, stacked, migration, found).encode())
            if found:
                found.write(claimed.work / VELOCITIES, "csv", overwrite=True)
            files = [REPORT, VELOCITIES] if found else [REPORT]
            results = zip(PARTS, (prepared, stacked, migration), strict=True)
            run["parts"] = {part: result.run["signature"] for part, result in results if result}
            exchange_parts(claimed, PARTS, files)
            claimed.finish(run | {"files": files, "seconds": {"all": round(time.perf_counter() - began, 3)}})
    watched.advance("Report", 1.0)
    if place != folder:
        return open_processed(folder, read_run(folder))
    return Processed(prepared, stacked, migration, folder / REPORT, read_run(folder))
