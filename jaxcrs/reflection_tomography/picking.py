"""A result's events as picks, each with the offsets that measured it and its error."""

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.errors import JaxcrsError
from jaxcrs.rays.tracing import Water
from jaxcrs.rays.waves import Picks
from jaxcrs.reflection_tomography.places import FEWEST_PICKS, Places, slowness_squared
from jaxcrs.runtime.programs import single
from jaxcrs.settings import Profile
from jaxcrs.stacking.datum.operators import level_slope
from jaxcrs.stacking.result import Result
from jaxcrs.survey.first_arrivals import mute_ends
from jaxcrs.velocity_analysis.events import Events, too_few, usual_aperture

LEAST_ERROR = 0.01  # of M, for what a smooth isotropic model cannot explain
LEAST_TIMING_ERROR = 0.03  # periods, from the tuning of neighbouring beds
NARROWEST = 0.2  # of the longest spread; a narrower fan would drown in rounding


def events_for_depth(places: Places, min_semblance: float | None) -> Events:
    """The reliable ones; at sea, those below the floor."""
    events = places.events if places.floor_times is None else places.events_below(places.floor_times)
    if len(events.t0) < FEWEST_PICKS:
        raise too_few(places.result, events, FEWEST_PICKS, "tomography")
    is_strong = events.semblance >= (min_semblance or 0)
    if is_strong.sum() < FEWEST_PICKS:
        raise JaxcrsError(
            f"Only {is_strong.sum()} reliable picks reach --min-semblance {min_semblance:g}.", "Lower it."
        )
    return events.only(is_strong)


def azimuths_of(result: Result) -> Float[np.ndarray, "azimuth lateral"]:
    """Each is as long as the offsets along it are, relative to those along the first, which are the longest."""
    if result.locations.is_line:
        return np.ones((1, 1))
    sizes, axes = np.linalg.eigh(result.run["working"]["offset_moments"])
    angles = np.radians([0, 60, 120])
    units = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    return units @ axes.T / np.sqrt(units**2 @ (sizes[1] / np.maximum(sizes, 1e-6 * sizes[1])))[:, None]


def _live_spread(result: Result, t0: np.ndarray, m: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The half-offsets that the search had: within the aperture, the mutes and the record."""
    settings = result.settings
    if result.run["has_offsets"]:
        recorded = share * (result.run["longest_offset"] or np.inf)
        longest = np.minimum(Profile.of(settings["max_offset"])(t0), recorded) / 2
    else:  # a diffraction's curvature is measured across the midpoint aperture
        longest = Profile.of(settings["midpoint_aperture"])(t0) + 0 * m
    half_offsets = np.linspace(0, 1, 41)[1:, None, None] * longest
    times = np.sqrt(t0**2 + 2 * t0 * m * half_offsets**2)
    mute = mute_ends(settings["mute"], 2 * half_offsets)
    is_live = times < np.minimum((0.9 * settings["stretch"] + 0.1) * t0, result.run["record_end"])
    is_live &= mute is None or times > mute
    return np.maximum(np.max(half_offsets * is_live, axis=0), half_offsets[0])


def picks_of(places: Places, events: Events) -> Picks:
    result = places.result
    t0 = events.t0[:, None]
    azimuths = azimuths_of(places.result)
    shares = np.linalg.norm(azimuths, axis=1)
    units = azimuths / shares[:, None]
    v0 = result.settings["v0"]
    m = np.einsum("ai,eij,aj->ea", units, events.m, units)
    spread = _live_spread(result, t0, m, shares)
    # A stack's timing errs by a share of a period that falls as the event stands out, and M by that over its moveout.
    moveout = np.sqrt(t0**2 + 2 * t0 * m * spread**2) - t0
    timing = result.run["dominant_period"] * np.hypot(LEAST_TIMING_ERROR, 0.15 / np.sqrt(events.prominence[:, None]))
    weights = moveout / np.hypot(timing, LEAST_ERROR * moveout)
    surface = places.depths_of("floating_datum")
    at = tuple(events.place.T)
    position = np.c_[places.lateral[at], surface[at]]
    w = np.asarray(level_slope(events.w, -places.slopes(surface)[at], v0))
    spread = np.maximum(spread, NARROWEST * spread.max(axis=1, keepdims=True))[..., None] * units
    weights = weights[:, 0] if len(units) == 1 else weights
    parts = position, events.t0, w, events.m, events.n, spread, weights, events.semblance
    return with_water(places, Picks(*single(parts)))


def starting_velocity(places: Places, picks: Picks) -> float:
    """On land, v0. Of what lies under water v0 says nothing, so there it is the picks' median by Dix's formula."""
    v0 = places.result.settings["v0"]
    if places.floor_times is None:
        return v0
    wet = places.sampled(places.floor_times, np.asarray(picks.position[:, :-1])) / picks.t0
    squared = 1 / slowness_squared(picks.t0, picks.w, picks.m)
    return float(np.sqrt(max(np.median((squared - wet * v0**2) / (1 - wet)), v0**2)))


def reach_of(picks: Picks) -> Float[np.ndarray, " pick"]:
    """How far from each pick its rays may emerge, m."""
    return 1.5 * np.linalg.norm(picks.spread, axis=-1).max(axis=-1)


def with_water(places: Places, picks: Picks) -> Picks:
    """In single precision."""
    if places.floor is not None:
        floor = places.surface(places.floor, np.asarray(picks.position), reach_of(picks) + places.floor.max())
        picks = picks._replace(water=Water(floor, 0 * picks.t0 + places.result.settings["v0"]))
    return single(picks)


def folds_of(result: Result, picks: Picks, count: int) -> Int[np.ndarray, " pick"]:
    """Picks within a spread of each other share their traces, and so their errors. They are held out together."""
    lateral = np.asarray(picks.position[:, :-1])
    patch = 2 * max(usual_aperture(result), float(np.median(reach_of(picks))) / 1.5)
    across = np.sum((lateral - lateral.min(axis=0)) // patch, axis=1)
    return (across + 2 * (picks.t0 // (6 * result.run["dominant_period"]))).astype(int) % count


def independent_picks(result: Result, picks: Picks) -> int:
    """How many cells hold any, of an aperture's width and a wavelet's length: those in one cell share their errors."""
    across = picks.position[:, :-1] // (2 * usual_aperture(result))
    return len(np.unique(np.c_[across, picks.t0 // (2 * result.run["dominant_period"])], axis=0))
