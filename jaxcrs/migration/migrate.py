"""Migration of a result or of its traces: in time, with velocities from its attributes, or in depth, in a model."""

import hashlib
import numbers
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.migration import poststack
from jaxcrs.migration.depth_model import DepthModel, depth_model, model_doubts
from jaxcrs.migration.prestack import PrestackMigration
from jaxcrs.migration.result import Migration
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.options.option import checked, documented, refuse_metres_per_nanosecond
from jaxcrs.options.settings import PathLike
from jaxcrs.options.verbs import (
    STEEPEST_DIP,
    MigrateKeywords,
)
from jaxcrs.reflection_tomography.tomogram import Tomogram, as_tomogram
from jaxcrs.runtime.finite import NonFinite
from jaxcrs.stacking.priors.user_velocities import Target, described, names_a_file
from jaxcrs.stacking.priors.velocity_grid import VelocityGrid
from jaxcrs.stacking.result import Result, as_zero_offset
from jaxcrs.stacking.stored_plan import UNUSED_BUDGET, prestack_plan
from jaxcrs.store.folder import new_run
from jaxcrs.store.output import Output, files_among
from jaxcrs.store.provenance import described_input
from jaxcrs.store.sections import is_amplitude
from jaxcrs.velocity_analysis.smooth_velocities import lifts_under, migration_velocities


@documented
def migrate(result: Result | PathLike, **options: Unpack[MigrateKeywords]) -> Migration:
    """Move a stack's events to where they belong, and collapse its diffractions.

    In Python, RMS velocities may also be a `Velocities`, (time in s, m/s) pairs, or an array by sample or of a
    section's shape. A JAX function that gives m/s at one point, as for `jaxcrs.nip_waves`, asks for a depth migration
    as a `Tomogram` does. It is used as it is, from the floating datum to below the events.

    Args:
        result: A zero-offset result, 2D or 3D, or its folder.
    """
    given = checked(options, MigrateKeywords)
    result = as_zero_offset(result, "" if given.prestack is None else "--prestack")
    _check(result, given)
    output = Output(given, result._inputs)
    medium, sources = _medium(result, given, output)
    settings = {"section": given.section, "velocity": _constant(result, given.velocity)}
    settings |= {"max_dip": round(float(np.degrees(given.max_dip)), 9), "datum": result.settings["datum"]}
    axis = {"domain": "time"} | {name: result.run[name] for name in ("samples", "dt", "t_first")}
    job = None
    if given.prestack is not None:
        plan = prestack_plan(result, given.prestack, output, given.memory)
        job = PrestackMigration(plan, result, medium, given.max_dip, given.offset_classes)
        settings["offset_classes"] = len(job.offsets)
        sources["prestack"] = described_input(plan.survey)
        output.warn(*job.doubts)
    elif given.memory is not None:
        output.note(UNUSED_BUDGET)
    determining = [sources[name]["fingerprint"] for name in ("velocities", "prestack") if sources.get(name)]
    if isinstance(medium, DepthModel):
        axis = {"domain": "depth", "samples": len(medium.depths), "dt": medium.step / 1e3, "t_first": 0.0}
        settings["depth_step"] = medium.step
        determining.append(hashlib.sha256(medium.velocity.tobytes()).hexdigest())  # a user may have edited it
    run = new_run(
        "migration",
        *(result.run["signature"], *determining),
        settings=settings,
        input=result.run["input"] | {"attributes": result.run["signature"]} | sources,
        shape=result.run["shape"],
        unit=result.run["unit"],
        offsets=job.offsets.tolist() if job else [],
        **axis,
    )

    def computed(work: Path | None) -> Migration:
        advance = partial(output.advance, "Migration")
        if job:
            images = job.pieces(work, run["signature"], advance)
        elif isinstance(medium, DepthModel):
            images = poststack.in_depth(result, given.section, medium, advance)
        else:
            images = poststack.in_time(result, given.section, medium, given.max_dip, advance)
        lost = NonFinite(output.warn)
        pieces = (
            (rows, {name: lost.zeroed(name, image) for name, image in piece.items()})
            for rows, piece in lost.reported_after(images)
        )
        return Migration._of_pieces(work, run, result.locations, pieces, {})

    migration = output.made(run, computed)
    migration._inputs = migration._inputs or output.inputs
    return migration


def _check(result: Result, given: Any) -> None:
    section = given.section
    if given.prestack is not None and section != "stack":
        raise JaxcrsError(
            "--prestack migrates the traces, and no section.", "Leave out one of --prestack and --section."
        )
    if given.offset_classes and given.prestack is None:
        raise JaxcrsError("--offset-classes is for --prestack.", "Give both, or neither.")
    if not is_amplitude(section) or section not in result.names:
        if section in ("diffractions", "reflections"):
            raise JaxcrsError(f"The result has no {section}.", "Stack again with --diffractions.")
        raise unknown("section to migrate", section, filter(is_amplitude, result.names))
    if min(result.locations.shape) < 2:
        raise JaxcrsError("The result is only one bin wide, so there is nothing to migrate.", "Stack a wider range.")


def _medium(result: Result, given: Any, output: Output) -> tuple[DepthModel | VelocityGrid, dict[str, Any]]:
    """And for the record, which model or velocities of the user's it is."""
    velocity = given.velocity
    if callable(velocity):
        from jaxcrs.reflection_tomography.tomography import tomogram_of  # which is slow to import

        velocity = tomogram_of(result, given.velocity)
    if _is_model(velocity):
        model = as_tomogram(velocity)
        if given.prestack is None and not np.isclose(given.max_dip, STEEPEST_DIP):
            raise JaxcrsError(
                "--max-dip limits only a time migration or one with --prestack, but --velocity is a model in depth.",
                "Leave it out.",
            )
        medium = depth_model(result, model, given.depth_step)
        output.inputs += model._files
        output.warn(*model_doubts(result, model, given.depth_step))
        return medium, {"model": model.run["signature"], "velocities": None}
    if given.depth_step is not None:
        raise JaxcrsError("--depth-step is for a depth migration.", "Give a model as --velocity, or leave it out.")
    source = None
    if velocity is None:
        try:
            grid = migration_velocities(result)
        except JaxcrsError as error:
            cure = f"{error.cure} Or migrate with your own, as --velocity V or TIME:VALUE,..."
            raise JaxcrsError(error.cause, cure) from error
    elif constant := _constant(result, velocity):
        grid = VelocityGrid((np.zeros(1), np.zeros(1), np.zeros(1)), np.full((1, 1, 1), constant))
    else:
        grid = _own_velocities(result, velocity)
        source = described(grid, velocity)
        output.inputs += files_among(velocity)
    output.note(f"Migration velocities: {grid.values.min():.4g} to {grid.values.max():.4g} m/s.")
    return grid, {"model": None, "velocities": source}


def _constant(result: Result, velocity: object) -> float | None:
    if not isinstance(velocity, numbers.Real):
        return None
    v0 = result.settings["v0"]
    refuse_metres_per_nanosecond("velocity", velocity)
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
    target = Target(
        "velocity",
        result.locations,
        result.times,
        result.run["unit"],
        result.settings["datum"],
        bounds,
        lifts_under(result),
    )
    grid = target.grid_of(given)
    for extreme in (grid.values.min(), grid.values.max()):
        _constant(result, float(extreme))
    return grid
