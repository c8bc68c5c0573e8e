"""Surface-consistent spectra: each trace's as the sum of its source's, receiver's, offset's and midpoint's."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from jaxcrs.survey.stations import Stations, members_of

SWEEPS = 6
DAMPING = 1.0  # traces that a station is taken to have had beforehand, all of them usual
FAINT = 1e-3  # of the greatest power; there a spectrum says more of the noise than of a station

Spectra = Float[np.ndarray, "... frequency"]


def station_spectra(
    spectra: Spectra, weight: Spectra, stations: Sequence[Stations], others: Sequence[Int[np.ndarray, " trace"]]
) -> list[Spectra]:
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


def scale_and_shape(spectra: Spectra, usual: Float[np.ndarray, " frequency"]) -> tuple[np.ndarray, Spectra]:
    """Log power as log amplitude: its mean over the survey's band, and the smooth rest."""
    band = usual / (usual + 0.05 * usual.max())
    scale = spectra @ band / band.sum() / 2
    shape = (spectra / 2 - scale[:, None]) * usual / (usual + FAINT * usual.max())
    return scale, ndimage.gaussian_filter1d(shape, 1.0, axis=1)
