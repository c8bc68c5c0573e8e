"""Migration of a result: in time, with velocities from its attributes, or in depth, in a model."""

import numbers
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxcrs.engine.local import on_local_devices
from jaxcrs.engine.programs import run as run_program
from jaxcrs.engine.progress import Progress
from jaxcrs.engine.tiles import Tile, cut, grown, overlap, whole
from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.imaging.migration import STEEPEST, depth_migration, kirchhoff
from jaxcrs.inversion.events import grid_basis, grid_shape
from jaxcrs.inversion.smooth_velocities import migration_velocities
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.planning.earlier import check_zero_offset, elevations_under
from jaxcrs.planning.priors.user_velocities import Target, described, names_a_file
from jaxcrs.planning.priors.velocity_grid import VelocityGrid
from jaxcrs.results.claims import claim
from jaxcrs.results.folder import Run, new_run, read_run
from jaxcrs.results.result import Migration, Result, as_result, in_memory, open_result, write_result
from jaxcrs.results.sections import Piece, is_amplitude
from jaxcrs.survey.reading import PathLike
from jaxcrs.survey.units import refuse_metres_per_nanosecond
from jaxcrs.workflows.record import signed
from jaxcrs.results.tomogram import Tomogram, as_tomogram
from jaxcrs.workflows.velocities import Velocities

BLOCK = {1: (1, 16), 2: (4, 4)}  # outputs, by the number of axes: so few stay in a core's cache
INPUTS_AT_ONCE = 64
BAND = 3.5  # times the dominant frequency; a stack holds nothing above


def migrate(
    result: Result | PathLike,
    *,
    section: str = "stack",
    velocity: float | Tomogram | Velocities | PathLike | ArrayLike | None = None,
    max_dip: float = STEEPEST,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Migration:
    """Move a stack's events to where they belong, and collapse its diffractions.

    Args:
        result: A zero-offset result, 2D or 3D, or its folder.
        section: Which of its sections, such as "diffractions".
        velocity: By default, a time migration with a smooth velocity from the result's attributes. A number is a
            constant velocity, m/s. Your own RMS velocities may be a `Velocities` or a file that one has written;
            (time in s, m/s) pairs or "TIME:VALUE,..."; or an array by sample, or of a section's shape. A tomogram
            of the same line, or its folder, asks for a depth migration (2D).
        max_dip: The steepest dip that a time migration images, rad.
        out: Write this folder block by block. Without it, the image is held in memory.
        overwrite: Replace another result in `out`.
        progress: Receives notes and progress.
    """
    progress, result = progress or Progress(), as_result(result)
    check_zero_offset(result)
    if not is_amplitude(section) or section not in result.names:
        if section in ("diffractions", "reflections"):
            raise JaxcrsError(f"The result has no {section}. Stack again with --diffractions.")
        raise unknown("section to migrate", section, filter(is_amplitude, result.names))
    if not np.radians(5) <= max_dip <= np.pi / 2:
        raise JaxcrsError("--max-dip is out of range. Give 5 to 90 degrees (radians in the library).")
    if min(result.locations.shape) < 2:
        raise JaxcrsError("The result is only one bin wide, so there is nothing to migrate. Stack a wider range.")
    constant = _constant(result, velocity)
    model = as_tomogram(velocity) if _is_model(velocity) else None  # pyright: ignore[reportArgumentType]
    own = None if velocity is None or constant or model else _own_velocities(result, velocity)
    if model and not np.isclose(max_dip, STEEPEST):
        raise JaxcrsError("--max-dip limits only a time migration, but --velocity is a model in depth. Leave it out.")
    run = _record(result, section, constant, model, max_dip, own and described(own, velocity))
    inputs = result._files + (model._files if model else ())
    inputs += (Path(str(velocity)).absolute(),) if own and names_a_file(velocity) else ()
    if model:
        compute = partial(_in_depth, result, section, _columns_under(result, model), run)
    else:
        grid = own or _velocity_grid(result, constant)
        progress.note(f"Migration velocities: {grid.values.min():.4g} to {grid.values.max():.4g} m/s.")
        compute = partial(_in_time, result, section, grid, max_dip)
    pieces = compute(partial(progress.advance, "Migration"))
    if out is None:
        return in_memory(run, result.locations, pieces, inputs)
    folder = Path(out).absolute()
    with claim(folder, run, overwrite, inputs) as claimed:
        if not claimed.is_finished:
            write_result(claimed, run, result.locations, pieces)
    return open_result(folder, read_run(folder))


def _constant(result: Result, velocity: object) -> float | None:
    if not isinstance(velocity, numbers.Real):
        return None
    v0 = result.settings["v0"]
    refuse_metres_per_nanosecond("--velocity", velocity)
    if not v0 / 10 <= float(velocity) <= 10 * v0:
        raise JaxcrsError(f"--velocity is {float(velocity):g}, but the result's v0 is {v0:g} m/s. Give it in m/s.")
    return float(velocity)


def _is_model(velocity: object) -> bool:
    if not names_a_file(velocity):
        return isinstance(velocity, Tomogram | Result)
    return Path(str(velocity)).is_dir() or Path(str(velocity)).name == "velocity.sgy"


def _own_velocities(result: Result, given: object) -> VelocityGrid:
    v0 = float(mean_velocity(result.settings["v0"], result.settings["gamma"]))
    bounds = v0 / 2, 10 * v0, "Correct it: these are RMS velocities, in m/s."
    target = Target("velocity", result.locations, result.times, result.run["unit"], result.settings["datum"], bounds)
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
        raise JaxcrsError(f"{error} Or migrate with your own, as --velocity V or TIME:VALUE,...") from error


def _record(
    result: Result, section: str, constant: float | None, model: Tomogram | None, max_dip: float, own: dict | None
) -> Run:
    axis = model.run if model else result.run
    run = new_run(
        "migration",
        domain="depth" if model else "time",
        settings={"section": section, "velocity": constant, "max_dip": round(float(np.degrees(max_dip)), 9)}
        | ({} if result.settings["datum"] is None else {"datum": result.settings["datum"]}),
        input=result.run["input"]
        | {"attributes": result.run["signature"], "model": model and model.run["signature"], "velocities": own},
        **{name: axis[name] for name in ("samples", "dt", "t_first")},
        **{name: result.run[name] for name in ("shape", "unit")},
        warnings=[],
        seconds={},
    )
    return signed(run, run["input"]["attributes"], run["input"]["model"], *[own["fingerprint"]] if own else [])


def _places(tile: Tile) -> Float[np.ndarray, "place 2"]:
    return np.mgrid[tile].reshape(2, -1).T


def _air(result: Result) -> Float[np.ndarray, "row column"]:
    """From the datum down to the ground, m. Nothing reflects there."""
    ground = elevations_under(result, "ground")
    return np.full(grid_shape(result), -np.inf) if ground is None else result.settings["datum"] - ground


def _in_time(
    result: Result, section: str, grid: VelocityGrid, max_dip: float, advance: Callable[[float], None]
) -> Iterator[Piece]:
    """Each block of the image reads the traces within its reach, a few at a time."""
    shape, basis, dt = grid_shape(result), grid_basis(result), result.run["dt"]
    axes, air = basis.shape[1], _air(result).ravel()
    air = 2 * air / mean_velocity(result.settings.get("replacement_velocity") or 1.0, result.settings["gamma"])

    def of_tile(tile: Tile) -> Piece:
        places = _places(tile)
        velocity = grid.at(places, result.times)
        # Beyond it, a diffraction is too steep or has left the record.
        later = np.minimum(
            result.times * np.tan(max_dip), np.sqrt(np.maximum(result.times[-1] ** 2 - result.times**2, 0))
        )
        rim = np.max(velocity * later) / 2 / np.maximum(np.linalg.norm(basis, axis=1), 1e-9)
        inputs = _places(overlap(grown(tile, tuple(rim.astype(int).tolist())), whole(shape)) or tile)
        image, slowness = np.zeros(velocity.shape, np.float32), np.float32(2 / (velocity * dt))
        for first in range(0, len(inputs), INPUTS_AT_ONCE):
            some = inputs[first : first + INPUTS_AT_ONCE]
            spare = ((0, INPUTS_AT_ONCE - len(some)), (0, 0))
            traces = np.pad(result.rows(section, some @ [shape[1], 1]), spare)
            geometry = (np.float32((these - places[0]) @ basis) for these in (np.pad(some, spare), places))
            constants = np.float32(basis[-axes:]), float(result.times[0] / dt), float(max_dip)
            image += run_program(kirchhoff, traces, *geometry, slowness, *constants)
        inside = np.all(places < shape, axis=1)
        rows = places[inside] @ [shape[1], 1]
        image = np.asarray(image)[inside] * (result.times >= air[rows, None])
        return rows, {"migrated": image, "v_mig": velocity[inside].astype(np.float32)}

    tiles = cut(whole(shape), BLOCK[axes])
    for done, piece in enumerate(on_local_devices(of_tile, tiles), 1):
        advance(done / len(tiles))
        yield piece


def _columns_under(result: Result, model: Tomogram) -> Float[np.ndarray, "location depth"]:
    from scipy.spatial import KDTree

    if result.kind != "zero-offset" or result.settings["gamma"] != 1:
        raise JaxcrsError(
            "Depth migration is for 2D lines of unconverted waves. Leave out --velocity, for one in time."
        )
    if (datum := model.run["settings"].get("datum", result.settings["datum"])) != result.settings["datum"]:
        raise JaxcrsError(
            f"The model's datum is {datum}, and the result's {result.settings['datum']}. Give the tomography of a "
            "stack on the result's datum."
        )
    distance, nearest = KDTree(model.locations.points).query(result.locations.points)
    spacing = np.linalg.norm(np.diff(model.locations.points, axis=0), axis=1).max(initial=result.settings["bin_size"])
    if np.max(distance) > 2 * spacing:
        raise JaxcrsError(
            f"The model is of another line: the result lies up to {np.max(distance):,.0f} m from it. Give the "
            "tomography of this line, over at least the same range."
        )
    return model.velocity[nearest]


def _in_depth(
    result: Result, section: str, velocity: np.ndarray, run: Run, advance: Callable[[float], None]
) -> Iterator[Piece]:
    advance(0.0)
    image = jax.enable_x64(False)(depth_migration)(
        result[section],
        velocity,
        dt=result.run["dt"],
        t_first=result.run["t_first"],
        bin_size=result.settings["bin_size"],
        depth_step=1e3 * run["dt"],
        max_frequency=BAND / result.run["dominant_period"],
    )
    is_below = 1e3 * run["dt"] * np.arange(velocity.shape[1]) >= _air(result).T
    yield np.arange(len(velocity)), {"migrated": np.asarray(image, np.float32) * is_below}
    advance(1.0)
