"""Weights against ground roll, bursts and swell.

A reflection is as loud in every trace of a midpoint gather, along its moveout. Noise is not. So each cell is held
against what its gather has there, and a bright spot keeps its amplitude.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.signals.frames import Frames, Power

GATHER = 48  # traces of neighbouring midpoints
VELOCITIES = (1.0, 1.3, 2.0)  # times v0. A frame is so long that one of these follows any reflection
TOLERANCE = 2.0  # times the gather's power
MOST_RAISED = 2.0  # the quiet traces make up for the loud ones by at most this factor
FAINT = 0.03  # of the ceiling: quieter traces may only have missed an event, and do not set the level
VOUCHING = 0.2  # of a gather: with so many far traces, its level is not that of the noise about the shot

HIGHEST_SWELL = 15.0  # Hz; it shakes a streamer at frequencies below those of its source


class Level(NamedTuple):
    """A gather's power by zero-offset time, and how far its long offsets vouch for that, from 0 to 1."""

    power: Power
    trust: Float[Array, " frame"]


def weights_for(power: Power, expected: Power) -> Power:
    """Inverse power, which is the best weight in a stack; but 1 for all that is not clearly louder."""
    return jnp.minimum(TOLERANCE * expected / power, 1)


def _frame_at(frames: Frames, times: Array) -> Array:
    return jnp.clip((times - frames.t_first) / (frames.hop * frames.dt) + 0.5, 0, frames.count - 1).astype(jnp.int32)


def level_of(
    frames: Frames,
    floor: ArrayLike,
    power: Power,
    cover: Float[Array, "trace frame"],
    moveout: Float[Array, " trace"],
    is_far: Array,
) -> tuple[Level, Callable[[Power], Power]]:
    """Of one gather; and the function that gives its mean of any cells, along their moveout.

    `moveout` is each trace's offset over v0, s. No trace counts as quieter than the `floor`.
    """
    rows = np.arange(len(power))[:, None]
    clock = np.maximum(frames.times, 0)
    times = [jnp.hypot(clock, moveout[:, None] / ratio) for ratio in VELOCITIES]
    places = [_frame_at(frames, time) for time in times]
    flat = jnp.max(jnp.stack([power[rows, place] for place in places]), axis=0)
    weight = (cover[rows, places[-1]] ** 2 * (times[0] <= clock[-1]) + 1e-4 * cover.max(axis=1, keepdims=True))[
        ..., None
    ]

    def mean(values: Array, weights: Array) -> Array:
        return jnp.sum(weights * values, axis=0) / (weights.sum(axis=0) + 1e-20)

    # A quarter of the traces decide if the rest are a hundred times as loud, but not if they are ten times as loud.
    level = (mean(jax.lax.rsqrt(flat + floor), weight) + 1e-10) ** -2
    for _ in range(3):
        level = mean(flat, weight * weights_for(flat, level) ** 2)
    trust = jnp.minimum(jnp.mean(weight[..., 0] * is_far[:, None], axis=0) / VOUCHING, 1)
    return Level(level + 1e-20, trust), lambda cells: mean(cells[rows, places[1]], weight)


def gather_weights(
    frames: Frames,
    ceiling: Float[Array, " frequency"],
    power: Power,
    cover: Float[Array, "trace frame"],
    moveout: Float[Array, " trace"],
    is_far: Array,
) -> Power:
    """Their mean is 1, so that a stack stays true. A level that no far trace vouches for stays under the `ceiling`."""
    (level, trust), mean = level_of(frames, FAINT * ceiling, power, cover, moveout, is_far)
    level *= jnp.minimum(ceiling / level, 1) ** (1 - trust[:, None])
    clock = np.maximum(frames.times, 0)
    places = [_frame_at(frames, jnp.sqrt(jnp.maximum(clock**2 - (moveout[:, None] / v) ** 2, 0))) for v in VELOCITIES]
    weights = weights_for(power, jnp.max(jnp.stack([level[place] for place in places]), axis=0))
    lost = jnp.maximum(mean(weights), 1 / MOST_RAISED) ** trust[:, None]
    return weights / lost[places[1]]


def swell_weights(frames: Frames, edge: Float[Array, ""], power: Power) -> Power:
    """A reflection fades towards 0 Hz. So below the `edge`, Hz, each cell is held against the band just above it.

    No trace is compared with another, so no moveout is assumed, and a loud reflection is left as it is.
    """
    hertz = frames.hertz.astype(power.dtype)
    band = jnp.max(power * ((hertz >= edge) & (hertz < 2.5 * edge + hertz[1])), axis=-1, keepdims=True)
    return jnp.where(hertz < edge, weights_for(power, band * ((hertz + hertz[1] / 4) / edge) ** 2), 1)
