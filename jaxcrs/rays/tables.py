"""Traveltimes from stations to every point under a line, by Fermat's principle from one level to the next."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

ASIDE = 10  # columns that a ray may cross between two levels
COLUMNS_PER_LEVEL = 3.0  # so that rays reach 73 degrees, in steps that a parabola can bridge


def samples_per_level(bin_size: float, depth_step: float) -> int:
    return max(round(COLUMNS_PER_LEVEL * bin_size / depth_step), 1)


def _least(trials: list[Array]) -> Array:
    """Of the parabola through the earliest trial and its neighbours. A running minimum is one loop; a stack is many."""
    least = jnp.minimum(trials[0], trials[-1])
    for before, middle, after in zip(trials, trials[1:], trials[2:], strict=False):
        bend = jnp.maximum(before + after - 2 * middle, 1e-6)
        drop = jnp.where(jnp.abs(after - before) <= bend, (after - before) ** 2 / (8 * bend), 0)
        least = jnp.minimum(least, middle - drop)
    return least


def mean_slowness(
    slowness: Float[Array, "column depth"],
    stations: Float[Array, "station 2"],
    bin_size: ArrayLike,
    depth_step: ArrayLike,
    every: int,
    kept: tuple[int, int],
) -> Float[Array, "station kept depth"]:
    """The time of the first arrival that has only descended, over the straight distance from the station.

    That ratio is smooth even at the station, so it interpolates well, and it serves for stations nearby too.
    Head waves, which are early and weak, are left out.

    Args:
        slowness: In samples per metre.
        stations: (x, z) from the first column and depth, m.
        every: Depths between the levels; see `samples_per_level`.
        kept: The first column to give, and how many.
    """
    columns, depths = slowness.shape
    levels = -(-(depths - 1) // every) + 1
    slowness = jnp.pad(slowness, ((0, 0), (0, (levels - 1) * every + 1 - depths)), mode="edge")
    z = depth_step * jnp.arange(slowness.shape[1], dtype=slowness.dtype)
    vertical = depth_step * (jnp.cumsum(slowness, axis=1) - (slowness + slowness[:, :1]) / 2)
    own = jnp.clip(jnp.rint(stations[:, 0] / bin_size), 0, columns - 1).astype(jnp.int32)
    aside = bin_size * jnp.arange(columns, dtype=z.dtype) - stations[:, :1]
    height = every * jnp.asarray(depth_step)

    start = jnp.clip(jnp.rint(stations[:, 1] / depth_step), 0, len(z) - 1).astype(jnp.int32)
    top = z[start][:, None, None]
    at_top = vertical.T[start][..., None]
    first = slowness.T[start][..., None]

    def straight_down(columns: slice, depths: slice) -> Float[Array, "station column depth"]:
        """The mean slowness from each station's depth."""
        way = z[depths] - top
        down = (vertical[columns, depths] - at_top[:, columns]) / jnp.maximum(way, depth_step)
        return jnp.where(way > depth_step / 2, down, first[:, columns])

    down = straight_down(slice(None), slice(None, None, every))
    below = jnp.subtract(z[::every], stations[:, 1:])
    distance = jnp.hypot(aside[..., None], below[:, None]) + 1e-3 * depth_step
    near = distance * (down + down[jnp.arange(len(own)), own][:, None]) / 2
    layers = jnp.diff(vertical[:, ::every], axis=1, prepend=0).T / height
    lengths = jnp.hypot(bin_size * np.arange(-ASIDE, ASIDE + 1, dtype=np.float32), height)

    def descend(times: Array, level: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        layer, near, below = level
        above = jnp.pad(times, ((0, 0), (ASIDE, ASIDE)), "edge")
        beside = jnp.pad(layer, ASIDE, "edge")
        trials = [
            above[:, k : k + columns] + length * (layer + beside[k : k + columns]) / 2
            for k, length in enumerate(lengths)
        ]
        # Close under a station the wavefront is too sharp for the trials, and rays are straight.
        times = jnp.where(below[:, None] < 2 * height, near, _least(trials))
        return times, times

    times = lax.scan(descend, near[..., 0], (layers, jnp.moveaxis(near, -1, 0), below.T))[1]
    # Between the levels, the vertical times bring back any sharp contrast.
    part = slice(kept[0], kept[0] + kept[1])
    ratio = (jnp.moveaxis(times, 0, -1) / (distance * down))[:, part]
    shares = np.arange(every, dtype=np.float32) / every
    ratio = ratio[..., None] + shares * jnp.diff(ratio, axis=-1, append=ratio[..., -1:])[..., None]
    return ratio.reshape(*ratio.shape[:2], -1)[..., :depths] * straight_down(part, slice(depths))
