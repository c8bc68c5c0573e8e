"""What a source or a receiver does to a trace's spectrum, and the filter that undoes it."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxcrs.search.whitening import product
from jaxcrs.signals.frames import Power

LOUD = 2.5  # log power over the rest of the trace, from which a cell is taken for noise

Spectra = Float[Array, "trace frequency"]


def log_spectra(power: Power, weight: Power, usual: Power) -> tuple[Spectra, Spectra]:
    """Each trace's mean log power over the survey's `usual`, outside its loud cells; and the weight of that mean."""
    excess = jnp.log(power / usual)
    level = jnp.sum(weight * excess, axis=(1, 2), keepdims=True) / (weight.sum(axis=(1, 2), keepdims=True) + 1e-9)
    weight = weight * (excess < level + LOUD)
    return jnp.sum(weight * excess, axis=1) / (weight.sum(axis=1) + 1e-9), weight.sum(axis=1)


def minimum_phase(log_amplitude: Spectra, cycles: Float[np.ndarray, " at"]) -> Complex[Array, "trace at"]:
    """The causal filter with this spectrum and the least delay, as the ground's are; at so many cycles a sample."""
    count = log_amplitude.shape[-1]
    cepstra = np.fft.irfft(np.eye(count))[:, :count] * np.r_[1, np.full(count - 2, 2), 1]
    logs = cepstra @ np.exp(-2j * np.pi * np.outer(np.arange(count), cycles))
    size, phase = (product(log_amplitude, jnp.asarray(part, log_amplitude.dtype)) for part in (logs.real, logs.imag))
    return jnp.exp(size + 1j * phase)
