"""Reliable events of a 2D result, as data for tomography."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.measures import half_width
from jaxcrs.imaging.nodes import running_max, significance
from jaxcrs.imaging.settings import Profile
from jaxcrs.imaging.starting import wavelet_energy
from jaxcrs.runs.result import Result
from jaxcrs.survey.bins import Locations

MOST_LOCATIONS = 150
MOST_PICKS = 800


class EventPicks(NamedTuple):
    """Position along the line from its first location (m), t0 (s), alpha (rad), R_NIP (m) and semblance."""

    x: Float[np.ndarray, " pick"]
    t0: Float[np.ndarray, " pick"]
    alpha: Float[np.ndarray, " pick"]
    r_nip: Float[np.ndarray, " pick"]
    semblance: Float[np.ndarray, " pick"]


def distances(locations: Locations) -> Float[np.ndarray, " location"]:
    return np.r_[0, np.cumsum(np.hypot(*np.diff(locations.points, axis=0).T))]


def pick_events(result: Result, min_semblance: float | None) -> EventPicks:
    """Peaks of wavelets that stand well above the noise, with a fold that is usual for their time."""
    settings, dt = result.settings, result.run["dt"]
    rows = np.unique(np.linspace(0, result.locations.x.size - 1, MOST_LOCATIONS).round().astype(int))
    semblance, fold, alpha, r_nip, v_nmo = (
        result.rows(n, rows) for n in ("semblance", "fold", "alpha", "r_nip", "v_nmo")
    )
    half = half_width(settings["window"], dt)
    energy = wavelet_energy(result.rows("stack_1" if "stack_1" in result.names else "stack", rows), half)
    reliable = (energy >= running_max(energy, half)) & (energy > 1e-4 * running_max(energy, 10 * half))
    reliable &= (significance(semblance, fold) > 2 * result.run["noise_level"]) & (fold > 0.6 * np.median(fold, axis=0))
    # An attribute on the edge of its search range was not measured.
    limits = {name: Profile.of(settings[name]) for name in ("v_min", "v_max")}
    reliable &= (v_nmo > 1.01 * limits["v_min"](result.times)) & (v_nmo < 0.99 * limits["v_max"](result.times))
    reliable &= (np.abs(alpha) < 0.8 * settings["max_angle"]) & (result.times > 4 * half * dt)
    reliable[:, :half], reliable[:, -half:] = False, False
    if min_semblance is None:
        min_semblance = 0.4 * float(np.percentile(semblance[reliable], 90)) if reliable.any() else 0.0
    row, sample = np.nonzero(reliable & (semblance >= min_semblance))
    keep = np.unique(np.linspace(0, len(row) - 1, min(MOST_PICKS, len(row))).round().astype(int))
    row, sample = row[keep], sample[keep]
    before, peak, after = (energy[row, sample + lag] for lag in (-1, 0, 1))
    t0 = result.times[sample] + dt * (after - before) / (2 * (2 * peak - before - after) + 1e-12)
    return EventPicks(
        distances(result.locations)[rows[row]], t0, *(s[row, sample].astype(float) for s in (alpha, r_nip, semblance))
    )
