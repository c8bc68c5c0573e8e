"""Elevations that a datum must not be trusted with."""

import numpy as np

from jaxcrs.signals.arrays import PerTrace
from jaxcrs.signals.measures import nearest_among
from jaxcrs.survey.survey import Survey

FAST_GROUND = 4000.0  # m/s; a height that costs less than a sample even there does no harm
REPLACEMENT_VELOCITIES = 150.0, 9000.0  # m/s


def doubtful_elevations(survey: Survey) -> list[str]:
    return _unset(survey) or _too_steep(survey)


def _too_steep(survey: Survey) -> list[str]:
    """No ground rises half as much again as it runs. Water may be that deep, so one end must lie well above it."""
    ends = survey.source_elevation, survey.receiver_elevation
    rise = np.abs(ends[0] - ends[1])
    margin = FAST_GROUND * survey.dt
    run = survey._unsigned_offset
    excess = np.where(survey.live & (np.maximum(*ends) > margin), rise - 1.5 * run - max(margin, 2.0), 0)
    if excess[worst := int(excess.argmax())] <= 0:
        return []
    return [
        f"On {np.count_nonzero(excess > 0)} traces the elevations of source and receiver differ by more than any slope "
        f"allows: trace {survey._traces.name(worst)} has {ends[0][worst]:.6g} and {ends[1][worst]:.6g} m, only "
        f"{run[worst]:.4g} m apart. Any datum would put them at the wrong time, so none is chosen. Correct them."
    ]


def _unset(survey: Survey) -> list[str]:
    """Zeros far below the stations beside them. Those above are of a source at sea, or of a survey under water."""
    live = survey.live
    heights = {end: getattr(survey, f"{end}_elevation")[live] for end in ("source", "receiver")}
    is_high = {end: z > FAST_GROUND * survey.dt for end, z in heights.items()}
    if not any(map(np.any, is_high.values())) or all(z.all() for z in heights.values()):
        return []
    warnings = []
    for end, other in (("source", "receiver"), ("receiver", "source")):
        if not heights[end].any() and is_high[other].mean() > 0.5:
            which = f"Every {end} has"
            beside = np.median(heights[other])
        elif len(cliffs := _cliffs(survey, end, heights)):
            which = f"{len(cliffs)} of the {end}s ha{'s' if len(cliffs) == 1 else 've'}"
            beside = np.median(cliffs)
        else:
            continue
        warnings.append(
            f"{which} an elevation of 0, beside stations at about {beside:.0f} m. So those elevations seem to be "
            "missing, and any datum would put their traces at the wrong time. Give them in the tables of --shots and "
            f"--stations, or say where they are with --header {'selev' if end == 'source' else 'gelev'}=BYTE."
        )
    return warnings


def _cliffs(survey: Survey, end: str, heights: dict[str, np.ndarray]) -> np.ndarray:
    """For each such station at zero, the height of the nearest other, if the way there is steeper than 45 degrees."""
    if heights[end].all() or not survey.has_coordinates:
        return np.zeros(0)

    places = {name: np.c_[getattr(survey, name)[survey.live], z] for name, z in heights.items()}
    known = np.unique(np.concatenate([own[own[:, 2] != 0] for own in places.values()]), axis=0)
    at_zero = np.unique(places[end][heights[end] == 0, :2], axis=0)
    distance, nearest = nearest_among(known[:, :2], at_zero)
    beside = known[nearest, 2]
    return beside[beside > np.maximum(distance, FAST_GROUND * survey.dt)]


def are_datum_statics(applied: PerTrace, heights: PerTrace, dt: float) -> bool:
    """Whether these shifts, s, take the traces to a datum. `heights` are of both stations above the headers' one, m."""
    if not len(applied) or np.percentile(np.abs(applied), 75) < dt:
        return False
    if np.std(heights) > 0.1 * FAST_GROUND * dt and np.ptp(applied):
        slowness = np.polyfit(heights - heights.mean(), applied, 1)[0]
        if abs(slowness) * np.std(heights) < 0.7 * np.std(applied):
            return False
    else:
        slowness = np.median(applied) / (np.median(heights) or np.inf)
    # Writers disagree on the sign.
    return bool(1 / REPLACEMENT_VELOCITIES[1] < abs(slowness) < 1 / REPLACEMENT_VELOCITIES[0])
