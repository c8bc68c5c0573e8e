"""The steps in their order, on a batch of raw traces."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxcrs.coherence.lags import Lags
from jaxcrs.preparation.conditioning import coupling, loud_noise
from jaxcrs.preparation.conditioning.hum import hum_of
from jaxcrs.preparation.conditioning.loud_noise import GATHER, Level
from jaxcrs.preparation.conditioning.swell import swell_weights
from jaxcrs.search.whitening import product
from jaxcrs.signals.frames import Cells, Frames, Power, Traces, power_of

FLOOR = 1e-8  # of the survey's usual power, so that silence has a logarithm


class Recipe(NamedTuple):
    """What is done to every trace.

    Attributes:
        hum: The frequencies to subtract, Hz.
        gain: Against spreading. It also brings the usual amplitude to 1.
        ramp: How long the mute takes to open, s.
        whitening: A zero-phase filter.
        ceiling: The power of strong reflections; None if loud noise is to stay.
        swell: The frequency below which swell is weighted down, Hz; None on land.
    """

    frames: Frames
    hum: Float[Array, " line"]
    gain: Float[Array, " sample"]
    ramp: Float[Array, ""]
    whitening: Float[Array, " frequency"]
    ceiling: Float[Array, " frequency"] | None
    swell: Float[Array, ""] | None = None


class Batch(NamedTuple):
    """Whole gathers of raw traces. Zeros are mutes.

    Attributes:
        mute: When the mute begins to open, s.
        moveout: Offset over v0, s.
        is_far: 1 for the longer half of the survey's offsets.
        response: The log amplitude spectrum of the trace's source and receiver.
    """

    data: Traces
    mute: Float[Array, " trace"]
    moveout: Float[Array, " trace"]
    is_far: Float[Array, " trace"]
    response: Float[Array, "trace frequency"]


class Opened(NamedTuple):
    cells: Cells
    power: Power
    cover: Float[Array, "trace frame"]
    taper: Traces


def opened(recipe: Recipe, batch: Batch) -> Opened:
    """Without hum, gained, muted, and with the stations' response undone."""
    frames, data = recipe.frames, batch.data
    audible = jnp.pad(data != 0, ((0, 0), (1, 1)))
    taper = jnp.clip((frames.sample_times - batch.mute[:, None]) / recipe.ramp, 0, 1)
    taper *= audible[:, 1:-1] | (audible[:, :-2] & audible[:, 2:])  # one zero alone is a crossing
    if len(recipe.hum):
        data = data - hum_of(frames, data, recipe.hum)
    inverse = coupling.minimum_phase(-batch.response, frames.hertz * frames.dt)
    cells = frames.cells(data * recipe.gain * taper) * inverse[:, None]
    cover = frames.cover(taper)
    return Opened(cells, power_of(cells, cover) + FLOOR, cover, taper)


def powers(recipe: Recipe, batch: Batch) -> tuple[Power, Float[Array, "trace frame"]]:
    return opened(recipe, batch)[1:3]


def spectra(recipe: Recipe, usual: Power, say: Power, batch: Batch) -> tuple[coupling.Spectra, coupling.Spectra]:
    found = opened(recipe, batch)
    return coupling.log_spectra(found.power, say * (found.cover > 0.5)[..., None], usual)


def _by_gather(values: Array) -> Array:
    return values.reshape(-1, GATHER, *values.shape[1:])


def levels(recipe: Recipe, batch: Batch) -> Level:
    """Of each gather."""
    found = opened(recipe, batch)
    gathers = map(_by_gather, (found.power, found.cover, batch.moveout, batch.is_far))
    return jax.vmap(lambda *gather: loud_noise.level_of(recipe.frames, 0.0, *gather)[0])(*gathers)


def conditioned(recipe: Recipe, batch: Batch) -> tuple[Traces, Float[Array, " trace"]]:
    """The traces after every step; and the share of each one's cells that were weighted down by half or more."""
    frames, found, ceiling = recipe.frames, opened(recipe, batch), recipe.ceiling
    weights = jnp.ones_like(found.power)
    if ceiling is not None:
        gathers = map(_by_gather, (found.power, found.cover, batch.moveout, batch.is_far))
        weights = jax.vmap(lambda *gather: loud_noise.gather_weights(frames, ceiling, *gather))(*gathers)
        weights = jax.lax.stop_gradient(weights.reshape(found.power.shape))
    if recipe.swell is not None:
        weights *= jax.lax.stop_gradient(swell_weights(frames, recipe.swell, found.power))
    traces = frames.traces(found.cells * (weights * recipe.whitening)) * (found.taper > 0)
    in_band = jnp.ones(len(frames.hertz)) if ceiling is None else jnp.sqrt(ceiling)
    lowered = jnp.sum((weights < 0.5) * found.cover[..., None] * in_band, axis=(1, 2))
    return traces, lowered / (found.cover.sum(axis=1) * in_band.sum() + np.float32(1e-9))


def first_breaks(frames: Frames, period: Array, lags: Lags, batch: Batch) -> Complex[Array, "trace frequency"]:
    """The spectra of the three periods before each mute ends, with the stations' response undone."""
    centres = batch.mute - 1.25 * period
    window = batch.data * jnp.clip(3.5 - 2 * jnp.abs(frames.sample_times - centres[:, None]) / period, 0, 1)
    phases = -2 * np.pi * np.outer(frames.sample_times, lags.hertz)
    real, imaginary = (product(window, jnp.asarray(part, window.dtype)) for part in (np.cos(phases), np.sin(phases)))
    return (real + 1j * imaginary) * coupling.minimum_phase(-batch.response, frames.dt * lags.hertz)
