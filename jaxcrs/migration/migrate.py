"""Migration of a result or of its traces: in time, with velocities from its attributes, or in depth, in a model."""

import hashlib
import numbers
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.units import refuse_metres_per_nanosecond
from jaxcrs.migration import poststack
from jaxcrs.migration.depth_model import DepthModel, depth_model, model_doubts
from jaxcrs.migration.prestack import MOST_CLASSES, PrestackMigration
from jaxcrs.migration.zero_offset import STEEPEST
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.rays.tracing import Velocity
from jaxcrs.reflection_tomography.tomogram import Tomogram, as_tomogram
from jaxcrs.runtime.finite import NonFinite
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.workers import Workers
from jaxcrs.stacking.earlier import check_zero_offset
from jaxcrs.stacking.planner import UNUSED_BUDGET, plan_of_prestack
from jaxcrs.stacking.priors.user_velocities import Target, described, names_a_file
from jaxcrs.stacking.priors.velocity_grid import VelocityGrid
from jaxcrs.stacking.record import signed, warning_in
from jaxcrs.stacking.result import Migration, Result, as_result, in_memory, open_result, write_result
from jaxcrs.store.claims import claim
from jaxcrs.store.folder import Run, new_run, read_run
from jaxcrs.store.provenance import SurveyLike, described_input, doubts_about, traces_for
from jaxcrs.store.sections import Piece, is_amplitude
from jaxcrs.survey.reading import PathLike
from jaxcrs.velocity_analysis.smooth_velocities import lifts_under, migration_velocities
from jaxcrs.velocity_analysis.velocities import Velocities


def migrate(
    result: Result | PathLike,
    *,
    prestack: SurveyLike | None = None,
    section: str = "stack",
    velocity: float | Tomogram | Velocities | Velocity | PathLike | ArrayLike | None = None,
    max_dip: float = STEEPEST,
    depth_step: float | None = None,
    offset_classes: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    memory: float | None = None,
    client: "deferred.Client | None" = None,
    threads: int | None = None,
) -> Migration:
    """Move a stack's events to where they belong, and collapse its diffractions.

    Args:
        result: A zero-offset result, 2D or 3D, or its folder.
        prestack: The traces that were stacked, or their files. They are migrated in place of a section, into gathers.
        section: Which of the result's sections, such as "diffractions".
        velocity: By default, a time migration with a smooth velocity from the result's attributes. A number is a
            constant velocity, m/s. Your own RMS velocities may be a `Velocities` or a file that one has written;
            (time in s, m/s) pairs or "TIME:VALUE,..."; or an array by sample, or of a section's shape. A tomogram
            of the same line, or its folder, asks for a depth migration (2D). So does a JAX function that gives m/s at
            one point, as for `jaxcrs.nip_waves`; it is used as it is, from the floating datum to below the events.
        max_dip: The steepest dip that a Kirchhoff sum images, rad: in time, or before the stack.
        depth_step: Of an image in depth, m; by default one that holds the data's band.
        offset_classes: The traces of each gather; by default half the median fold, up to 24.
        out: Write this folder block by block; a prestack migration resumes there. Without it, all is held in memory.
        overwrite: Replace another result in `out`.
        progress: Receives notes and progress.
        memory: The budget for one block of a prestack migration, MiB; by default as for the stack.
        client, threads: Where the work runs, as in `stack`.
    """
    progress, result = progress or Progress(), as_result(result)
    _check(result, section, max_dip, offset_classes, prestack is not None)
    workers, constant = Workers.checked(threads, client, progress, out), _constant(result, velocity)
    if callable(velocity):
        from jaxcrs.reflection_tomography.tomography import tomogram_of  # which is slow to import

        velocity = tomogram_of(result, velocity)
    model = as_tomogram(velocity) if _is_model(velocity) else None  # pyright: ignore[reportArgumentType]
    own = None if velocity is None or constant or model else _own_velocities(result, velocity)
    if model and prestack is None and not np.isclose(max_dip, STEEPEST):
        raise JaxcrsError(
            "--max-dip limits only a time migration or one with --prestack, but --velocity is a model in depth.",
            "Leave it out.",
        )
    if depth_step is not None and not model:
        raise JaxcrsError("--depth-step is for a depth migration.", "Give a model as --velocity, or leave it out.")
    medium = depth_model(result, model, depth_step) if model else own or _velocity_grid(result, constant)
    if isinstance(medium, VelocityGrid):
        progress.note(f"Migration velocities: {medium.values.min():.4g} to {medium.values.max():.4g} m/s.")
    settings = {"section": section, "velocity": constant, "max_dip": round(float(np.degrees(max_dip)), 9)}
    sources = {"model": model and model.run["signature"], "velocities": own and described(own, velocity)}
    run, inputs = _record(result, medium, settings, sources), result._files + (model._files if model else ())
    inputs += (Path(str(velocity)).absolute(),) if own and names_a_file(velocity) else ()

    advance, job = partial(progress.advance, "Migration"), None
    if prestack is not None:
        survey = traces_for(result.run, prestack)
        plan = plan_of_prestack(survey, result, memory, workers.sizes)
        job = PrestackMigration(plan, result, medium, max_dip, offset_classes)
        run["settings"]["offset_classes"], run["input"]["prestack"] = len(job.offsets), described_input(survey)
        run |= {"offsets": job.offsets.tolist(), "warnings": doubts_about(survey, result.run) + job.doubts}
        inputs += survey._inputs
    elif memory is not None:
        progress.note(UNUSED_BUDGET)
    run["warnings"] += model_doubts(result, model, depth_step) if model else []
    for warning in run["warnings"]:
        progress.warn(warning)
    run = _signed(run, medium)

    def migrated(work: Path | None) -> Iterator[Piece]:
        if job:
            return job.pieces(work, run["signature"], advance)
        if isinstance(medium, DepthModel):
            return poststack.in_depth(result, section, medium, advance)
        return poststack.in_time(result, section, medium, max_dip, advance)

    def pieces(work: Path | None) -> Iterator[Piece]:
        lost = NonFinite(warning_in(run["warnings"], progress))
        for rows, images in lost.reported_after(migrated(work)):
            yield rows, {name: lost.zeroed(name, image) for name, image in images.items()}

    if out is None:
        with workers.working_in(None):
            return in_memory(run, result.locations, pieces(None), inputs)
    folder = Path(out).absolute()
    with claim(folder, run, overwrite, inputs) as claimed:
        if not claimed.is_finished:
            with workers.working_in(claimed.work):
                write_result(claimed, run, result.locations, pieces(claimed.work))
    return open_result(folder, read_run(folder))


def _check(result: Result, section: str, max_dip: float, offset_classes: int | None, is_prestack: bool) -> None:
    check_zero_offset(result)
    if is_prestack and section != "stack":
        raise JaxcrsError(
            "--prestack migrates the traces, and no section.", "Leave out one of --prestack and --section."
        )
    if offset_classes is not None and not is_prestack:
        raise JaxcrsError("--offset-classes is for --prestack.", "Give both, or neither.")
    if offset_classes is not None and offset_classes not in range(1, MOST_CLASSES + 1):
        raise JaxcrsError(f"--offset-classes takes 1 to {MOST_CLASSES}.", "Give a whole number in that range.")
    if not is_amplitude(section) or section not in result.names:
        if section in ("diffractions", "reflections"):
            raise JaxcrsError(f"The result has no {section}.", "Stack again with --diffractions.")
        raise unknown("section to migrate", section, filter(is_amplitude, result.names))
    if not np.radians(5) <= max_dip <= np.pi / 2:
        raise JaxcrsError("--max-dip is out of range.", "Give 5 to 90 degrees (radians in the library).")
    if min(result.locations.shape) < 2:
        raise JaxcrsError("The result is only one bin wide, so there is nothing to migrate.", "Stack a wider range.")


def _constant(result: Result, velocity: object) -> float | None:
    if not isinstance(velocity, numbers.Real):
        return None
    v0 = result.settings["v0"]
    refuse_metres_per_nanosecond("--velocity", velocity)
    if not v0 / 10 <= float(velocity) <= 10 * v0:
        raise JaxcrsError(f"--velocity is {float(velocity):g}, but the result's v0 is {v0:g} m/s.", "Give it in m/s.")
    return float(velocity)


def _is_model(velocity: object) -> bool:
    if not names_a_file(velocity):
        return isinstance(velocity, Tomogram | Result)
    return Path(str(velocity)).is_dir() or Path(str(velocity)).name == "velocity.sgy"


def _own_velocities(result: Result, given: object) -> VelocityGrid:
    v0 = float(mean_velocity(result.settings["v0"], result.settings["gamma"]))
    bounds = v0 / 2, 10 * v0, "Correct it: these are RMS velocities, in m/s."
    datum, lifts = result.settings["datum"], lifts_under(result)
    target = Target("velocity", result.locations, result.times, result.run["unit"], datum, bounds, lifts)
    grid = target.grid_of(given)
    for extreme in (grid.values.min(), grid.values.max()):
        _constant(result, float(extreme))
    return grid


def _velocity_grid(result: Result, constant: float | None) -> VelocityGrid:
    if constant:
        return VelocityGrid((np.zeros(1), np.zeros(1), np.zeros(1)), np.full((1, 1, 1), constant))
    try:
        return migration_velocities(result)
    except JaxcrsError as error:
        raise JaxcrsError(f"{error}", "Or migrate with your own, as --velocity V or TIME:VALUE,...") from error


def _record(result: Result, medium: DepthModel | VelocityGrid, settings: dict, sources: dict) -> Run:
    axis = {name: result.run[name] for name in ("samples", "dt", "t_first")}
    if isinstance(medium, DepthModel):
        axis = {"samples": len(medium.depths), "dt": medium.step / 1e3, "t_first": 0.0}
        settings = settings | {"depth_step": medium.step}
    return new_run(
        "migration",
        domain="depth" if isinstance(medium, DepthModel) else "time",
        settings=settings | ({} if result.settings["datum"] is None else {"datum": result.settings["datum"]}),
        input=result.run["input"] | {"attributes": result.run["signature"]} | sources,
        **axis,
        **{name: result.run[name] for name in ("shape", "unit")},
        warnings=[],
        seconds={},
    )


def _signed(run: Run, medium: DepthModel | VelocityGrid) -> Run:
    """A model counts by its values, since a user may have edited them."""
    given = run["input"]
    model = hashlib.sha256(medium.velocity.tobytes()).hexdigest() if isinstance(medium, DepthModel) else None
    others = (given[name]["fingerprint"] for name in ("velocities", "prestack") if given.get(name))
    return signed(run, given["attributes"], model, *others)
