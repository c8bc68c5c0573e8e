"""Signs that a file's coordinates cannot be taken at their word."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool

Columns = Mapping[str, np.ndarray]
ANGULAR_UNITS = {2: "arc seconds", 3: "degrees", 4: "degrees, minutes and seconds"}
WITHOUT_COORDINATES = "use cdp and offset alone with --header sx=0 and --bin-size"


def _mismatched(columns: Columns) -> Bool[np.ndarray, " trace"]:
    """Where the offset word and the coordinates differ by more than nominal offsets usually do."""
    stated, live = np.abs(columns["offset"]), columns["live"]
    if not stated[live].any() or not (columns["source"][live].any() or columns["receiver"][live].any()):
        return np.zeros(len(stated), bool)
    distance = np.hypot(*(columns["receiver"] - columns["source"]).T)
    return live & (np.abs(distance - stated) > np.maximum(0.1 * stated, 0.1 * np.percentile(stated[live], 90) + 1))


def coordinate_problems(columns: Columns, unit: float, stated_units: str | None) -> list[str]:
    """What is ambiguous about the live traces' coordinates, each with the option that settles it."""
    stations = np.concatenate([columns["source"], columns["receiver"]])
    if not stations.any():
        return []
    declared = [name for code, name in ANGULAR_UNITS.items() if np.mean(columns["counit"] == code) > 0.5]
    spread = np.ptp(stations, axis=0).max()
    look_angular = 0 < spread < 1 and 1 < np.abs(stations).max() <= 360
    if stated_units is None and (declared or look_angular):
        claim = f"are in {declared[0]} (bytes 89-90)" if declared else "span less than 1, so they look like degrees"
        return [
            f"the coordinates {claim}. Project them to metres; or, if they are lengths, say so with --units m or "
            f"--units ft; or {WITHOUT_COORDINATES}."
        ]
    if np.mean(_mismatched(columns)) <= 0.2:
        return []
    far = np.abs(columns["offset"]) >= np.percentile(np.abs(columns["offset"]), 75)
    stated = np.median(np.abs(columns["offset"][far]))
    distance = np.median(np.hypot(*(columns["receiver"] - columns["source"])[far].T))
    unscaled = np.median(np.hypot(*(columns["g" + a][far] - columns["s" + a][far].astype(float) for a in "xy")))
    power = np.log10(stated / (unscaled * unit)) if unscaled > 0 and stated > 0 else 0.5
    fits = abs(power - round(power)) < 0.03
    cure = f"--scalar {10 ** abs(round(power)) * (-1 if round(power) < 0 else 1)} makes them agree" if fits else ""
    return [
        f"the coordinates contradict the offsets: source and receiver are {distance / unit:g} apart where the offset "
        f"word says {stated / unit:g}. {cure or 'Correct the coordinate scalar with --scalar'} (add --units ft if "
        f"they are feet); or trust the coordinates with --header offset=0; or {WITHOUT_COORDINATES}."
    ]


def stray_offsets(columns: Columns) -> list[str]:
    """A warning if a few traces' offset words disagree with their coordinates."""
    stray = np.flatnonzero(_mismatched(columns))
    if not len(stray):
        return []
    return [
        f"on {len(stray)} traces (the first is trace {stray[0] + 1}) the offset word disagrees with the "
        "coordinates. The coordinates are used."
    ]
