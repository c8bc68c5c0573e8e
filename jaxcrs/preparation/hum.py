"""Hum from power lines. It is fitted and subtracted, so the signal gets no notch."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.search.whitening import product
from jaxcrs.signals.frames import Frames, Traces

MAINS = (50.0, 60.0)  # Hz
DRIFT = 0.01  # of the frequency
BESIDE = np.array([-7, -5, -3, 3, 5, 7])  # cycles in the record, from a line to where its background is measured
STANDS_OUT = 30.0  # times the background's power, which chance reaches on 2 traces in 100,000
LEFT_IN = 5.0  # times the background's power, below which a trace keeps its line
FEWEST = 0.01  # of the traces


def steady_weights(frames: Frames, traces: Traces) -> Traces:
    """Inverse local power, with a mean of 1: hum is best measured where all else is quiet.

    The quieter half of a trace is weighted nearly alike, since a shorter stretch would blur the lines.
    """
    power = frames.cover(traces) / frames.cover((traces != 0).astype(traces.dtype)).clip(1e-3)
    power = jnp.repeat(power, frames.hop, axis=-1)[..., frames.hop // 2 :][..., : frames.samples]
    weights = (traces != 0) / (power + jnp.median(power[..., :: frames.hop], axis=-1, keepdims=True) + 1e-20)
    return weights / (weights.mean(axis=-1, keepdims=True) + 1e-30)


def _waves(frames: Frames, hertz: Float[Array, " line"]) -> Float[Array, "2 line sample"]:
    phase = 2 * np.pi * hertz[:, None] * (frames.sample_times - frames.t_first)
    return jnp.stack([jnp.cos(phase), jnp.sin(phase)])


def _amplitudes(frames: Frames, weighted: Traces, hertz: Float[Array, " line"]) -> Float[Array, "2 trace line"]:
    return product(weighted, _waves(frames, hertz).swapaxes(1, 2)) * (2 / frames.samples)


def _fitted(frames: Frames, traces: Traces, weights: Traces, hertz: Array) -> tuple[Traces, Float[Array, " trace"]]:
    """Each trace's sinusoid at one frequency, and its power over the background's."""
    amplitudes = _amplitudes(frames, weights * traces, hertz[None])
    wave = product(amplitudes, _waves(frames, hertz[None])).sum(axis=0)
    beside = _amplitudes(frames, weights * (traces - wave), hertz + BESIDE / (frames.samples * frames.dt))
    return wave, jnp.sum(amplitudes**2, axis=(0, 2)) / (jnp.sum(beside**2, axis=0).mean(axis=1) + 1e-30)


def candidates(frames: Frames) -> Float[np.ndarray, "line trial"]:
    """Trial frequencies about the mains and their harmonics, Hz."""
    lines = sorted({mains * k for mains in MAINS for k in range(1, 8) if mains * k < 0.48 / frames.dt})
    return np.outer(lines, 1 + np.linspace(-DRIFT, DRIFT, 41)).astype(np.float32)


def prominence(
    frames: Frames, traces: Traces, trials: Float[Array, "line trial"]
) -> tuple[Float[Array, " line"], Float[Array, "line trace"]]:
    """Of each line's trials, the frequency that explains most of the traces; and how far it stands out in each."""
    weights = steady_weights(frames, traces)
    energy = jnp.mean(weights * traces**2, axis=1, keepdims=True) + 1e-30
    shares = jnp.sum(_amplitudes(frames, weights * traces, trials.ravel()) ** 2, axis=0) / energy
    best = jnp.sum(shares**2, axis=0).reshape(trials.shape).argmax(axis=1)
    hertz = trials[np.arange(len(trials)), best]
    return hertz, jnp.stack([_fitted(frames, traces, weights, line)[1] for line in hertz])


def hum_of(frames: Frames, traces: Traces, hertz: Float[Array, " line"]) -> Traces:
    """What to subtract. A trace in which a line does not stand out keeps what it has there."""
    weights = steady_weights(frames, traces)
    total = jnp.zeros_like(traces)
    for line in hertz:
        wave, ratio = _fitted(frames, traces, weights, line)
        total += wave * jnp.clip(1 - (LEFT_IN / (ratio[:, None] + 1e-6)) ** 2, 0, 1)
    return total * (traces != 0)
