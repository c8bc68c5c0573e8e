"""Migration of a section, piece by piece."""

from collections.abc import Callable, Iterator

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxcrs.migration.depth_model import BAND, DepthModel
from jaxcrs.migration.zero_offset import depth_migration, kirchhoff
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.runtime import workers
from jaxcrs.runtime.programs import run
from jaxcrs.runtime.tiles import Tile, cut, grid_tile, grown, on_grid
from jaxcrs.stacking.priors.velocity_grid import VelocityGrid
from jaxcrs.stacking.result import Result
from jaxcrs.store.sections import Piece


def places_in(tile: Tile) -> Int[np.ndarray, "place 2"]:
    return np.mgrid[tile].reshape(2, -1).T.astype(int)


def air_above(result: Result) -> Float[np.ndarray, "row column"]:
    """From the datum down to the ground, m. Nothing reflects there."""
    ground = result._elevations("ground")
    return np.full(result.locations._grid_shape, -np.inf) if ground is None else result.settings["datum"] - ground


def replacement_velocity(result: Result) -> float:
    return mean_velocity(result._replacement_velocity, result.settings["gamma"])


def in_time(
    result: Result, section: str, grid: VelocityGrid, max_dip: float, advance: Callable[[float], None]
) -> Iterator[Piece]:
    """Each block of the image reads the traces within its reach, a few at a time."""
    shape = result.locations._grid_shape
    basis = result._grid_basis
    dt = result.run["dt"]
    axes = basis.shape[1]
    air = 2 * air_above(result).ravel() / replacement_velocity(result)
    sizes = workers.current().sizes
    at_once = sizes.fitted(sizes.poststack_traces, shape[0] * shape[1])

    def of_tile(tile: Tile) -> Piece:
        places = places_in(tile)
        velocity = grid.at(places, result.times)
        # Beyond it, a diffraction is too steep or has left the record.
        later = np.minimum(
            result.times * np.tan(max_dip), np.sqrt(np.maximum(result.times[-1] ** 2 - result.times**2, 0))
        )
        rim = np.max(velocity * later) / 2 / np.maximum(np.linalg.norm(basis, axis=1), 1e-9)
        inputs = places_in(on_grid(grown(tile, tuple(rim.astype(int).tolist())), shape))
        image = np.zeros(velocity.shape, np.float32)
        slowness = np.float32(2 / (velocity * dt))
        for first in range(0, len(inputs), at_once):
            some = inputs[first : first + at_once]
            spare = ((0, at_once - len(some)), (0, 0))
            traces = np.pad(result.rows(section, some @ [shape[1], 1]), spare)
            geometry = (np.float32((these - places[0]) @ basis) for these in (np.pad(some, spare), places))
            constants = np.float32(basis[-axes:]), float(result.times[0] / dt), float(max_dip)
            image += run(kirchhoff, traces, *geometry, slowness, *constants)
        inside = np.all(places < shape, axis=1)
        rows = np.asarray(places[inside] @ [shape[1], 1], int)
        image = np.asarray(image)[inside] * (result.times >= air[rows, None])
        return rows, {"migrated": image, "v_mig": velocity[inside].astype(np.float32)}

    tiles = cut(grid_tile(shape), sizes.tile(sizes.poststack_tile, shape, axes == 1))
    for done, piece in enumerate(workers.each(of_tile, tiles), 1):
        advance(done / len(tiles))
        yield piece


def in_depth(result: Result, section: str, model: DepthModel, advance: Callable[[float], None]) -> Iterator[Piece]:
    advance(0.0)
    image = jax.enable_x64(False)(depth_migration)(
        result[section],
        model.velocity,
        dt=result.run["dt"],
        t_first=result.run["t_first"],
        bin_size=result.settings["bin_size"],
        depth_step=model.step,
        max_frequency=BAND / result.run["dominant_period"],
    )
    rows = np.arange(len(image))
    is_below = model.depths >= air_above(result).T
    yield rows, {"migrated": np.asarray(image, np.float32) * is_below} | model.sections(rows)
    advance(1.0)
