"""A mute of first arrivals that changes along the survey."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.preparation.batches import Batches
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.first_arrivals import LENGTH, first_arrival_mute
from jaxcrs.survey.neighbourhood import spread_over

ZONE_TRACES = 400
MOST_ZONES = 36

Curve = Float[np.ndarray, "knot 2"]


class Mute(NamedTuple):
    """When the first arrivals end, s: by the whole survey's curve against distance, and by each trace's own."""

    curve: Curve
    ends: Float[np.ndarray, " trace"]
    zones: int


def find_mute(batches: Batches, period: float) -> Mute | None:
    """A curve for each zone of about half a spread, blended by midpoint. None if no first arrivals stand out."""
    binned = batches.binned
    distances = batches.distances

    def curve_of(members: Members) -> Curve | None:
        found = first_arrival_mute(
            batches.read(members), distances[members], binned.survey.times, period, binned.settings.v0
        )
        if found is None:
            return None
        # Near the shot an onset may be lost in ground roll, but the direct wave is there all the same.
        (x, t) = found[1]
        rest = found[1:]
        return np.array([[0, np.clip(t - x / binned.settings.v0, min(LENGTH * period, t), t)], *rest])

    members = binned.index.members
    position = binned.binning.position
    if (overall := curve_of(spread_over(members, 3 * ZONE_TRACES))) is None:
        return None
    spans = np.ptp(position, axis=0)
    most = min(MOST_ZONES, len(members) // ZONE_TRACES)
    counts = np.clip(np.rint(spans / distances.max()), 1, max(int(most ** (1 / len(spans))), 1)).astype(int)
    places = (position - position.min(axis=0)) / (spans + 1e-6) * counts
    everywhere = np.interp(distances, *overall.T)
    weight = np.full(len(distances), 0.05)
    ends = weight * everywhere
    zones = 0
    for zone in np.ndindex(*counts) if counts.prod() > 1 else ():
        own = spread_over(members[np.all(places[members].astype(int) == zone, axis=1)], ZONE_TRACES)
        if len(own) == ZONE_TRACES and (curve := curve_of(own)) is not None:
            nearness = np.clip(1 - np.abs(places - 0.5 - zone), 0, 1).prod(axis=1)
            # Beyond its own offsets, a zone keeps its distance from the whole survey's curve.
            ahead = np.interp(distances, curve[1:-1, 0], curve[1:-1, 1] - np.interp(curve[1:-1, 0], *overall.T))
            ends += nearness * (everywhere + ahead)
            weight += nearness
            zones += 1
    return Mute(overall, ends / weight, zones)
