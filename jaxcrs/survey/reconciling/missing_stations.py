"""Headers with offsets and only one of the two stations: where the other lies, if the line is straight."""

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import Columns, PerTrace

STRAIGHT = 0.02  # of the longest offset: how far a station may lie from the line
COINCIDING = 0.7  # of the stations that the other direction would need


def direction_of_offsets(columns: Columns, missing: str, unit: float) -> Float[np.ndarray, " 2"] | None:
    """From source to receiver where the offset is positive; None if these live traces do not show it."""
    known = columns["source" if missing == "receiver" else "receiver"]
    offset = columns["offset"]
    centred = known - known.mean(axis=0)
    across, direction = np.linalg.eigh(centred.T @ centred)[1].T
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    along = centred @ direction
    if np.ptp(along) < unit or np.abs(centred @ across).max() > max(STRAIGHT * np.abs(offset).max(), unit):
        return None
    step = offset if missing == "receiver" else -offset
    cdp = np.c_[columns["cdpx"], columns["cdpy"]] @ direction
    cdp = cdp if np.ptp(cdp) else columns["cdp"]
    if np.ptp(cdp):
        fitting = [sign for sign in (1, -1) if _follow(cdp, along + sign * step / 2, unit)]
        if len(fitting) == 1:
            return fitting[0] * direction
    if offset.min() >= 0:  # mere distances, which may lie on both sides
        return None
    stations = {sign: len(np.unique(np.rint((along + sign * step) / unit))) for sign in (1, -1)}
    if min(stations.values()) < COINCIDING * max(stations.values()):
        return direction if stations[1] < stations[-1] else -direction
    # The standard counts offsets the way that the line is shot, and most programs towards rising coordinates.
    order = columns["fldr"] if np.ptp(columns["fldr"]) else np.arange(len(along))
    return direction if np.corrcoef(order, along)[0, 1] > 0 else None


def _follow(cdp: np.ndarray, midpoint: PerTrace, unit: float) -> bool:
    """Whether the midpoints lie within a bin of where evenly spaced CDPs would have them."""
    centred = cdp - cdp.mean()
    slope = (centred @ midpoint) / (centred @ centred)
    width = abs(slope) * np.median(np.diff(np.unique(cdp)))
    return bool(np.ptp(midpoint - slope * centred) <= 2 * max(width, unit))
