"""A batch of raw traces on its way through the steps, as pure JAX."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.preparation.loud_noise import GATHER
from jaxcrs.preparation.responses import minimum_phase
from jaxcrs.signals.frames import Cells, Frames, Power, Traces, power_of

FLOOR = 1e-8  # of the survey's usual power, so that silence has a logarithm

Chain = tuple[tuple[Any, Any], ...]  # the class of each step, and its arrays


class Batch(NamedTuple):
    """Whole gathers, at a usual amplitude of 1.

    A step may change `data` itself. Or it adds to what is pending, which is all applied in one transform.

    Attributes:
        is_audible: 0 where the input was muted.
        moveout: Offset over v0, s.
        is_far: 1 for the longer half of the survey's offsets.
        mute: Pending: a taper of the samples, before the transform.
        response: Pending: the log amplitude spectrum to take out of each trace, with its minimum phase.
        weights: Pending: of the cells of time and frequency.
        window: Pending: a taper of the samples, after the transform.
        lowered: The share of each trace's cells that were weighted down by half or more.
    """

    frames: Frames
    data: Traces
    is_audible: Traces
    moveout: Float[Array, " trace"]
    is_far: Float[Array, " trace"]
    response: Float[Array, "trace frequency"]
    mute: ArrayLike = 1.0
    weights: ArrayLike = 1.0
    window: ArrayLike = 1.0
    lowered: ArrayLike = 0.0

    def transformed(self) -> tuple[Cells, Power, Float[Array, "trace frame"]]:
        """Muted, and without the response: its cells, their power, and how much of each frame is live."""
        taper = self.is_audible * self.mute
        inverse = minimum_phase(-self.response, self.frames.hertz * self.frames.dt)
        cells = self.frames.cells(self.data * taper) * inverse[:, None]
        cover = self.frames.cover(taper)
        return cells, power_of(cells, cover) + FLOOR, cover

    def by_gather(self) -> tuple[Array, ...]:
        """What the weights against loud noise take, each with a leading axis of gathers."""
        parts = *self.transformed()[1:], self.moveout, self.is_far
        return tuple(values.reshape(-1, GATHER, *values.shape[1:]) for values in parts)


def through(chain: Chain, frames: Frames, data: Traces, moveout: Array, is_far: Array) -> Batch:
    """Raw traces, after these steps. Zeros are mutes, but one zero alone is a crossing."""
    nonzero = jnp.pad(data != 0, ((0, 0), (1, 1)))
    is_audible = (nonzero[:, 1:-1] | (nonzero[:, :-2] & nonzero[:, 2:])).astype(data.dtype)
    batch = Batch(frames, data, is_audible, moveout, is_far, jnp.zeros((len(data), len(frames.hertz)), data.dtype))
    for step, arrays in chain:
        batch = step.apply(arrays, batch)
    return batch


def conditioned(*raw: Any) -> tuple[Traces, Float[Array, " trace"]]:
    """`through`, with all that is pending applied; and the share of each trace that was weighted down."""
    batch = through(*raw)
    cells = batch.transformed()[0] * jax.lax.stop_gradient(batch.weights)
    is_live = batch.mute * batch.is_audible > 0
    return batch.frames.traces(cells) * is_live * batch.window, jnp.broadcast_to(batch.lowered, len(cells))
