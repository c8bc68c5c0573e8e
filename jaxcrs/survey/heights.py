"""The top of the ground or of the water, and how far below it the stations lie."""

import numpy as np
from jaxtyping import Float

from jaxcrs.io.segy.lengths import FASTEST_WAVE
from jaxcrs.signals.arrays import Indices, PerTrace
from jaxcrs.survey.geometry.line import has_one_offset
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.symptoms.elevations import doubtful_elevations

WATER = (1400, 1600)  # m/s, from a cold lake to a warm sea
WAVES = 3.0  # m, by which swell and tide may lift a source
SLOWEST_SOIL = 100.0  # m/s
LONGEST_UPHOLE = 0.2  # s; no hole is deeper, so the word then holds something else


def station_heights(survey: Survey, traces: Indices) -> Float[np.ndarray, "2 trace"]:
    """The elevations of the source itself, which may be buried, and of the receiver."""
    return np.stack([survey.source_elevation[traces] - survey.source_depth[traces], survey.receiver_elevation[traces]])


def _heights_count(survey: Survey) -> bool:
    """Not if statics have taken them out already, or if they are in doubt."""
    return bool(survey.live.any()) and not survey._is_on_datum and not doubtful_elevations(survey)


def _ground(survey: Survey) -> Float[np.ndarray, " station"]:
    return np.r_[survey.source_elevation[survey.live], survey.receiver_elevation[survey.live]]


def water_level(survey: Survey) -> float | None:
    """The elevation of the water that the stations could be in, m; None if the sources stand on hills."""
    top = float(_ground(survey).max())
    if top <= 0:
        return 0.0
    return top if np.ptp(survey.source_elevation[survey.live]) <= WAVES else None


def submergence(survey: Survey, traces: Indices) -> Float[np.ndarray, "2 trace"]:
    """The depths of the source and of the receiver under the water's surface, m."""
    level = water_level(survey) if _heights_count(survey) else None
    return np.zeros((2, len(traces))) if level is None else level - station_heights(survey, traces)


def uphole_times(survey: Survey, traces: Indices) -> PerTrace:
    """Those that a wave could take up their holes, s; NaN for the others."""
    time = survey.uphole_time[traces]
    depth = survey.source_depth[traces]
    fits_hole = (depth > SLOWEST_SOIL * time) & (depth < FASTEST_WAVE * time)
    return np.where((time > 0) & (time < LONGEST_UPHOLE) & (fits_hole | (depth == 0)), time, np.nan)


def datum_above(survey: Survey, v0: float) -> float | None:
    """The water's surface, or the next round elevation over the highest ground, m.

    None if no trace would move by half a sample.
    """
    live = survey._live_traces
    heights = station_heights(survey, live)
    upholes = np.nan_to_num(uphole_times(survey, live))
    if not (heights.any() or upholes.any()) or not _heights_count(survey):
        return None
    ground = _ground(survey)
    is_at_sea = WATER[0] <= v0 <= WATER[1] and ground.max() <= 0
    top = 0.0 if is_at_sea else float(ground.max())
    if np.max(np.sum(top - heights, axis=0) / v0 + upholes) < survey.dt / 2:
        return None
    # Relief blurs only gathers. A section may be on a datum already, and a profile may climb out of its record.
    offsets = survey.receiver[live] - survey.source[live] if survey.has_coordinates else survey.offset[live]
    if has_one_offset(offsets) and not (offsets.any() and (is_at_sea or survey.source_depth[live].any())):
        return None
    relief = float(np.ptp(ground))
    if is_at_sea or not relief:
        return top + 0.0  # never a negative zero
    step = min(10.0 ** np.ceil(np.log10(relief) - 1), 10.0)
    return round(float(np.ceil(top / step - 1e-9) * step), 6) + 0.0
