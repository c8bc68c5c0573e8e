"""Weights against swell, which shakes a streamer at frequencies below those of its source."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.preparation.conditioning.loud_noise import weights_for
from jaxcrs.signals.frames import Frames, Power

HIGHEST = 15.0  # Hz


def swell_weights(frames: Frames, edge: Float[Array, ""], power: Power) -> Power:
    """A reflection fades towards 0 Hz. So below the `edge`, Hz, each cell is held against the band just above it.

    No trace is compared with another, so no moveout is assumed, and a loud reflection is left as it is.
    """
    hertz = frames.hertz.astype(power.dtype)
    band = jnp.max(power * ((hertz >= edge) & (hertz < 2.5 * edge + hertz[1])), axis=-1, keepdims=True)
    return jnp.where(hertz < edge, weights_for(power, band * ((hertz + hertz[1] / 4) / edge) ** 2), 1)
