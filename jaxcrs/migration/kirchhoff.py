"""Prestack Kirchhoff migration: one sum for time and depth, lines and volumes.

Times are counted in samples, and a slowness is samples per metre, so that any scale fits float32.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcrs.coherence.aperture import taper
from jaxcrs.coherence.loops import apart, batched, current_tuning
from jaxcrs.migration.zero_offset import DIP_TAPER, twice_integrated
from jaxcrs.rays.tables import mean_slowness, samples_per_level

FINER = 4  # traces are resampled so, and then read at the nearest sample
WIDTHS = (1, 4, 9, 16, 25, 36, 49, 64)  # of the anti-aliasing filters, in fine samples: the squares
MARGIN = WIDTHS[-1]
EVERY = 8  # samples of the image between those whose times are computed; roots cost more than all the rest
OUTPUTS, LEVELS = 32, 7  # of a block, which stays in a core's cache
TRACES_AT_ONCE = 32  # on a CPU
NODE_BINS = 2  # between the nodes that have tables

Readings = Float[Array, "trace point"]


class Traveltimes(NamedTuple):
    """The image's points whose times are computed, in blocks, with the mean slowness to each from some nodes.

    Attributes:
        lateral, depth: Of the points, m.
        slowness: In time there is one node for all stations, on the datum, and this is one over the RMS velocity.
        levels: The depth of each node, m.
        surface: The slowness between that and the depth of a station that uses the node.
    """

    lateral: Float[Array, "block lateral point"]
    depth: Float[Array, "block point"]
    slowness: Float[Array, "block node point"]
    levels: Float[Array, " node"]
    surface: Float[Array, " node"]

    @staticmethod
    def of(
        lateral: Float[Array, "output lateral"],
        depth: Float[Array, "output level"],
        slowness: Float[Array, "node output level"],
        levels: Float[Array, " node"],
        surface: Float[Array, " node"],
    ) -> "Traveltimes":
        """The levels are those of `computed`."""
        starts = np.arange(0, depth.shape[1] - 1, LEVELS)
        chosen = np.minimum(starts[:, None] + np.arange(LEVELS + 1), depth.shape[1] - 1)

        def blocks(values: Float[Array, "any output level"]) -> Float[Array, "block any point"]:
            values = batched(jnp.moveaxis(values, 1, 0)[..., chosen], OUTPUTS, "edge")
            return jnp.transpose(values, (0, 3, 2, 1, 4)).reshape(-1, values.shape[2], (LEVELS + 1) * OUTPUTS)

        lateral = blocks(jnp.broadcast_to(lateral.T[..., None], (lateral.shape[1], *depth.shape)))
        return Traveltimes(lateral, blocks(depth[None])[:, 0], blocks(slowness), levels, surface)


class RayEnds(NamedTuple):
    """The source and the receiver of each trace: `points` in m, and their `nodes`."""

    points: Float[Array, "... 2 axis"]
    nodes: Int[Array, "... 2"]


class Sampling(NamedTuple):
    """Of the traces.

    Attributes:
        first: The time of the first sample.
        basis: The steps between their midpoints, m, which set the anti-aliasing.
        steepest: The steepest dip that is imaged, rad.
        shares: Of the medium's slowness, on the way down and on the way up. They differ for converted waves.
    """

    first: ArrayLike
    basis: Float[Array, "lateral lateral"]
    steepest: ArrayLike
    shares: tuple[ArrayLike, ArrayLike] = (1.0, 1.0)


def computed(samples: int) -> Int[np.ndarray, " level"]:
    """The samples of an image at which a `Traveltimes` is given. The last lies beyond it."""
    return np.arange(0, samples + EVERY, EVERY)


def levels_apart(bin_size: float, depth_step: float) -> int:
    """For `depth_medium`."""
    return samples_per_level(bin_size, EVERY * depth_step)


def depth_medium(
    slowness: Float[Array, "column depth"],
    nodes: Float[Array, "node 2"],
    corner: Float[Array, " 2"],
    bin_size: ArrayLike,
    depth_step: ArrayLike,
    every: int,
    window: tuple[int, int, int],
) -> Traveltimes:
    """With a table of times from each node.

    Args:
        slowness: On the image's grid, from the (x, z) of `corner`, m.
        nodes: Their distance from the first column, and their depth, m.
        window: The image's first column, its number of columns, and its first depth, a multiple of `EVERY`.
    """
    first, count, above = window
    levels = computed(slowness.shape[1])
    around = np.arange(-(EVERY // 2), EVERY // 2 + 1)
    shares = np.where(np.abs(around) == EVERY / 2, 0.5, 1).astype(np.float32) / EVERY
    # The mean about each level, so that vertical times are kept.
    coarse = jnp.sum(slowness[:, np.clip(levels[:, None] + around, 0, slowness.shape[1] - 1)] * shares, axis=-1)
    stations = nodes.at[:, 1].add(-corner[1])
    step = EVERY * jnp.asarray(depth_step)
    tables = mean_slowness(coarse, stations, bin_size, step, every, (first, count))[..., above // EVERY :]
    lateral = corner[0] + bin_size * jnp.arange(first, first + count, dtype=coarse.dtype)[:, None]
    depth = jnp.broadcast_to(corner[1] + step * jnp.arange(above // EVERY, len(levels)), tables.shape[1:])
    surface = map_coordinates(coarse, [stations[:, 0] / bin_size, stations[:, 1] / step], order=1, mode="nearest")
    return Traveltimes.of(lateral, depth, tables, nodes[:, 1], surface)


class _Leg(NamedTuple):
    """From one station of each trace to each point of a block, m; and the way from its node down to the station."""

    apart: list[Readings]
    down: Readings
    slowness: Readings
    surface: Readings
    sunk: Readings


def _legs(stations: RayEnds, medium: Traveltimes, block: Array) -> list[_Leg]:
    def leg(points: Array, nodes: Array) -> _Leg:
        aside = [own - points[:, k, None] for k, own in enumerate(medium.lateral[block])]
        down = medium.depth[block] - points[:, -1:]
        sunk = points[:, -1:] - medium.levels[nodes, None]
        return _Leg(aside, down, medium.slowness[block, nodes], medium.surface[nodes, None], sunk)

    return [leg(stations.points[:, k], stations.nodes[:, k]) for k in (0, 1)]


def _diffraction(legs: list[_Leg], sampling: Sampling, count: int) -> tuple[Readings, Readings, Readings]:
    """The time in fine samples, the weight and the filter. Slopes are those of straight rays with the true times.

    The weight is the root of the diffraction's curvature along the midpoints over 2 pi, so planes keep their amplitude.
    """
    time = down = bend = spread = 0.0
    slopes = [0.0] * len(sampling.basis)
    close = jnp.linalg.norm(sampling.basis[0]) / 4
    for leg, share in zip(legs, sampling.shares, strict=True):
        z = jnp.maximum(leg.down, close / 10)
        squared = sum(way**2 for way in leg.apart) + z**2
        slowness = leg.slowness + (leg.slowness - leg.surface) * jnp.clip(leg.sunk / z, -1, 1)
        own = share * slowness * jnp.sqrt(squared)
        rate = own / squared
        slopes = [slope + rate * way for slope, way in zip(slopes, leg.apart, strict=True)]
        time = time + own
        down = down + rate * z
        bend = bend + rate * z**2 / squared
        spread = spread + rate
    aside = sum(slope**2 for slope in slopes)
    time = time - sampling.first
    weight = jnp.sqrt(jnp.abs(bend / (2 * np.pi) * (1 if len(slopes) == 1 else spread / (2 * np.pi))))
    weight *= taper(aside / ((aside + down**2) * jnp.sin(sampling.steepest) ** 2), 1 - (1 - DIP_TAPER) ** 2)
    in_record = jnp.minimum(count - time, time) / EVERY
    weight *= jnp.clip(jnp.minimum(in_record, jnp.minimum(legs[0].down, legs[1].down) / close), 0, 1)
    # A triangle as wide as the step of time between bins has a null where the sum would alias.
    steps = [jnp.abs(sum(slope * way[k] for k, slope in enumerate(slopes))) for way in sampling.basis]
    width = jnp.clip(jnp.sqrt(FINER * jnp.maximum(steps[0], steps[-1])) - 0.5, 0, len(WIDTHS) - 1)
    return FINER * jnp.clip(time, 0, count) + 0.5, weight, width.astype(jnp.int32)


def _reaches(
    stations: RayEnds, medium: Traveltimes, block: Array, least: Float[Array, " node"], sampling: Sampling, count: int
) -> Array:
    """Whether any of these traces may add to the block, by the least distances to its box."""
    low = medium.lateral[block].min(axis=1)
    high = medium.lateral[block].max(axis=1)
    depths = medium.depth[block]
    places = stations.points[..., :-1]
    levels = stations.points[..., -1]

    def outside(places: Array) -> Array:
        return jnp.linalg.norm(jnp.maximum(jnp.maximum(low - places, places - high), 0), axis=-1)

    ways = jnp.hypot(outside(places), jnp.maximum(depths.min() - levels, 0))
    soonest = jnp.sum(ways * jnp.asarray(sampling.shares) * least[stations.nodes], axis=1)
    # The normal of an ellipse is steeper than the line to its centre, by its squared eccentricity.
    roundness = 1 - jnp.sum((places[:, 0] - places[:, 1]) ** 2, axis=-1) / (ways.sum(axis=1) ** 2 + 1e-6)
    aside = outside(places.mean(axis=1)) * roundness
    down = depths.max() - levels.min(axis=1)
    is_gentle = aside * jnp.cos(sampling.steepest) <= down * jnp.sin(sampling.steepest)
    return jnp.any(is_gentle & (soonest < sampling.first + count))


def _filtered(traces: Float[Array, "trace sample"], dimensions: int) -> Float[Array, "trace width fine"]:
    """Through a triangle of each of the `WIDTHS`. Any triangle is three readings of a trace's double integral."""
    fine = twice_integrated(traces, dimensions, FINER, MARGIN)
    count = FINER * traces.shape[1] + 2
    before, middle, after = (
        jnp.stack([fine[:, MARGIN + side * width :][:, :count] for width in WIDTHS], axis=1) for side in (-1, 0, 1)
    )
    return (before - 2 * middle + after) / np.square(WIDTHS, dtype=np.float32)[:, None]


@jax.custom_jvp
def _nearest(samples: Float[Array, " fine"], starts: Int[Array, "..."], places: Float[Array, "..."]) -> Array:
    return samples.at[starts + places.astype(jnp.int32)].get(mode="promise_in_bounds", wrap_negative_indices=False)


@_nearest.defjvp
def _nearest_with_slope(given: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
    """Steps have no slope, so a gradient in the velocity takes that of the trace which they stand for."""
    samples, starts, places = given
    of_samples, _, of_places = changes
    before, after = (samples.take(starts + places.astype(jnp.int32) + side, mode="clip") for side in (-1, 1))
    return _nearest(*given), _nearest.fun(of_samples, starts, places) + (after - before) / 2 * of_places


def _read(
    filtered: Float[Array, "trace width fine"], time: Array, weight: Array, width: Array
) -> Float[Array, "every point"]:
    """Each point stands for the samples from there down to the next level.

    The shape suits a CPU: flat arrays, in a loop that keeps XLA from fusing the readings with their
    neighbours, into code that it cannot vectorise.
    """
    count, widths, length = filtered.shape
    time = time.ravel()
    weight = weight.ravel()
    width = width.ravel()
    starts = length * (np.repeat(widths * np.arange(count, dtype=np.int32), len(time) // count) + width)

    def at(share: Array) -> Array:
        place, scale = ((1 - share) * values[:-1] + share * values[1:] for values in (time, weight))
        return scale * _nearest(filtered.ravel(), starts[:-1], place)

    values = lax.map(at, jnp.arange(EVERY, dtype=time.dtype) / EVERY)
    values = jnp.pad(values, ((0, 0), (0, 1))).reshape(EVERY, count, -1)
    return reduce(jnp.add, (values[:, k] for k in range(count)))


def _read_plainly(
    filtered: Float[Array, "trace width fine"], time: Array, weight: Array, width: Array
) -> Float[Array, "point every"]:
    """`_read` for an accelerator, whose neighbouring threads then read neighbouring samples of one trace."""
    count, widths, length = filtered.shape
    starts = length * (widths * jnp.arange(count, dtype=jnp.int32)[:, None] + width)
    share = jnp.arange(EVERY, dtype=time.dtype) / EVERY
    place, scale = ((1 - share) * own[..., None] + share * jnp.roll(own, -1, 1)[..., None] for own in (time, weight))
    return jnp.sum(scale * _nearest(filtered.ravel(), starts[..., None], place), axis=0)


def summed(
    traces: Float[Array, "trace sample"],
    stations: RayEnds,
    medium: Traveltimes,
    sampling: Sampling,
    shape: tuple[int, int],
) -> Float[Array, "output sample"]:
    """What the traces add to an image of this `shape`, for each metre or square metre of midpoints that one stands for.

    A CPU skips the blocks that a few traces do not reach, so it is quickest where neighbours in the order are
    neighbours on the ground. An accelerator takes all blocks at once, and many traces.
    """
    count = traces.shape[1]
    dimensions = medium.lateral.shape[1]
    least = medium.slowness.min(axis=-1)
    zeros = jnp.zeros((EVERY, OUTPUTS * (LEVELS + 1)), medium.depth.dtype)
    blocks = jnp.arange(len(least))
    tuning = current_tuning()

    def diffraction(stations: RayEnds, block: Array) -> tuple[Readings, Readings, Readings]:
        return _diffraction(_legs(stations, medium, block), sampling, count)

    def where_reached(fine: Array, stations: RayEnds) -> Array:
        @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
        def of_block(block: Array) -> Array:
            def total() -> Array:
                time, weight, width = diffraction(stations, block)
                return lax.cond(weight.sum() > 0, lambda: _read(fine, time, weight, width), lambda: zeros)

            return lax.cond(_reaches(stations, medium, block, least[block], sampling, count), total, lambda: zeros)

        return lax.map(of_block, blocks)

    def everywhere(fine: Array, stations: RayEnds) -> Array:
        found = apart(jax.vmap(partial(diffraction, stations), out_axes=1), blocks)
        image = _read_plainly(fine, *(lax.collapse(values, 1) for values in found))
        return image.reshape(len(blocks), -1, EVERY).mT

    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def of_batch(traces: Array, stations: RayEnds) -> Array:
        return (everywhere if tuning.is_accelerator else where_reached)(_filtered(traces, dimensions), stations)

    size = TRACES_AT_ONCE
    if tuning.is_accelerator:  # a point's times, or a fine sample, take about as much room as a visit
        steps = -(-len(traces) * (medium.depth.size + FINER * count) // tuning.visits)
        size = -(-len(traces) // steps)
    batches = batched(traces, size), batched(stations, size, "edge")
    start = jnp.broadcast_to(zeros, (len(least), *zeros.shape))
    image = lax.scan(lambda total, batch: (total + of_batch(*batch), None), start, batches)[0]
    image = image.reshape(-(-shape[0] // OUTPUTS), -1, EVERY, OUTPUTS, LEVELS + 1)[..., :-1].transpose(0, 3, 1, 4, 2)
    return image.reshape(-1, image.shape[2] * LEVELS * EVERY)[: shape[0], : shape[1]]
