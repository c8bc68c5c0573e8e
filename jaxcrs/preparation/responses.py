"""What a source or a receiver does to a trace's spectrum, and the filter that undoes it.

Each trace's log spectrum is the sum of its source's, its receiver's, its offset's and its midpoint's.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int
from scipy import ndimage

from jaxcrs.search.whitening import product
from jaxcrs.signals.frames import Power
from jaxcrs.survey.stations import Stations, members_of

LOUD = 2.5  # log power over the rest of the trace, from which a cell is taken for noise

Spectra = Float[Array, "trace frequency"]

SWEEPS = 6
DAMPING = 1.0  # traces that a station is taken to have had beforehand, all of them usual
FAINT = 1e-3  # of the greatest power; there a spectrum says more of the noise than of a station

StationSpectra = Float[np.ndarray, "... frequency"]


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


def station_spectra(
    spectra: StationSpectra,
    weight: StationSpectra,
    stations: Sequence[Stations],
    others: Sequence[Int[np.ndarray, " trace"]],
) -> list[StationSpectra]:
    """Each station's log power, about zero. What the `others` explain, such as a bright spot, is no station's."""
    groups = [others[0], *(kind.of_trace for kind in stations), *others[1:]]
    weight = weight / (weight.mean() + np.float32(1e-20))
    tables = [members_of(group).T.tocsr() for group in groups]
    folds = [table @ weight for table in tables]
    terms = [np.zeros_like(fold) for fold in folds]
    left = spectra - np.sum(weight * spectra, axis=0) / (weight.sum(axis=0) + np.float32(1e-20))
    for _ in range(SWEEPS):
        for term, group, table, fold in zip(terms, groups, tables, folds, strict=True):
            # Only a spectrum's shape is damped: a strong shot with few traces is still strong.
            total = table @ (weight * left) + fold * term
            level = total.sum(axis=1, keepdims=True) / (fold.sum(axis=1, keepdims=True) + DAMPING)
            step = level + (total - fold * level) / (fold + DAMPING) - term
            term += step
            left -= step[group]
    return [term - np.median(term, axis=0) for term in terms[1 : 1 + len(stations)]]


def scale_and_shape(
    spectra: StationSpectra, usual: Float[np.ndarray, " frequency"]
) -> tuple[np.ndarray, StationSpectra]:
    """Log power as log amplitude: its mean over the survey's band, and the smooth rest."""
    band = usual / (usual + 0.05 * usual.max())
    scale = spectra @ band / band.sum() / 2
    shape = (spectra / 2 - scale[:, None]) * usual / (usual + FAINT * usual.max())
    return scale, ndimage.gaussian_filter1d(shape, 1.0, axis=1)
