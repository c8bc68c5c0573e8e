"""First arrivals as witnesses of the geometry: they come earliest at the receivers beside the shot."""

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import listed
from jaxcrs.survey.editing.records import records_of
from jaxcrs.survey.neighbourhood import spread_over
from jaxcrs.survey.samples import Indices, Traces
from jaxcrs.survey.segy.lengths import FASTEST_WAVE
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.units import is_radar

MOST_SAMPLES = 50_000_000  # of a larger survey, only some records are read again
FEWEST_PICKS = 8
ORDERLY = 0.8  # the rank correlation of time with distance, in a record whose arrivals are clear
SLOWEST_GROUND_ROLL = 30.0  # m/s; even in peat it is faster


def contradicted_geometry(survey: Survey) -> list[str]:
    if is_radar(survey.dt) or not survey.live.any():
        return []
    records = records_of(survey.source, survey.record, survey.live)
    count = max(MOST_SAMPLES * len(records) // (int(survey.live.sum()) * survey.samples), 1)
    misplaced, speeds = {}, []
    for number in spread_over(np.arange(len(records)), count):
        times = _onsets(survey.traces(records[number]), survey.times)
        traces, times = records[number][times == times], times[times == times]
        if len(traces) < FEWEST_PICKS:
            continue
        offsets = np.abs(survey.offset[traces])
        if distance := _misplacement(survey, traces, times):
            misplaced[survey.record[traces[0]]] = distance
        elif _rank_correlation(offsets, times) > ORDERLY:
            speeds.append(np.median(offsets) / max(np.median(times), survey.dt))
    warnings = []
    if misplaced:
        warnings.append(
            f"The first arrivals contradict the geometry of {listed('record', list(misplaced))}: they come earliest "
            f"up to {max(misplaced.values()):.4g} m from the shot, and not at the nearest receivers. Check each "
            "shot's x and first station, and that the channels follow the stations in order."
        )
    if speeds and survey.t_first <= 0 and not SLOWEST_GROUND_ROLL < (speed := np.median(speeds)) < FASTEST_WAVE:
        warnings.append(
            f"The first arrivals contradict the geometry: they would travel at {speed:,.0f} m/s. Check the unit of "
            "the positions, and --dt and --time-zero."
        )
    return warnings


def _onsets(data: Traces, times: Float[np.ndarray, " sample"]) -> Float[np.ndarray, " trace"]:
    """When each trace's first strong wave sets in; NaN if none stands out. Ground roll serves as well as any."""
    width = max(data.shape[1] // 100, min(8, data.shape[1]))
    centred = data - np.median(data, axis=1, keepdims=True)
    centred -= np.median(centred, axis=0) * (len(data) >= FEWEST_PICKS)  # the trigger may leak into every channel
    total = np.cumsum(np.pad(np.square(centred, dtype=float), ((0, 0), (width, 0))), axis=1)
    power = total[:, width:] - total[:, :-width]
    background, peak = np.median(power, axis=1, keepdims=True), power.max(axis=1, keepdims=True)
    is_strong = power > np.maximum(8 * background, 0.05 * peak)
    return np.where(is_strong.any(axis=1), times[is_strong.argmax(axis=1)], np.nan)


def _rank_correlation(first: Float[np.ndarray, " trace"], second: Float[np.ndarray, " trace"]) -> float:
    ranks = [np.searchsorted(np.sort(values), values) for values in (first, second)]
    return float(np.corrcoef(ranks).flat[1]) if np.ptp(ranks, axis=1).all() else 0.0


def _misplacement(survey: Survey, traces: Indices, times: Float[np.ndarray, " trace"]) -> float:
    """The offset of the receiver from which the arrivals spread, m; 0 if the geometry can explain it."""
    receivers, offsets = survey.receiver[traces], np.abs(survey.offset[traces])
    early = np.argsort(times, kind="stable")[: 4 * FEWEST_PICKS]
    apart = np.linalg.norm(receivers[early, None] - receivers, axis=2)
    neighbours = np.argsort(apart, axis=1)[:, :3]
    apex = int(np.lexsort((times[early], np.median(times[neighbours], axis=1)))[0])  # so no lone noisy trace is it
    spacing = np.median(np.take_along_axis(apart, neighbours[:, 1:2], axis=1))
    fit = _rank_correlation(apart[apex], times)
    if fit < max(ORDERLY, _rank_correlation(offsets, times)):
        return 0.0
    # A reflection from a bed that dips by 30 degrees has its apex half its path from the shot.
    speed = np.median(apart[apex]) / max(np.median(times), survey.dt)
    leeway = 2 * spacing + speed * max(times[early[apex]], 0) / 2
    # Near a shot, the recorder may clip or leave no pick, so the nearest that has one is the measure.
    return float(offsets[early[apex]]) if offsets[early[apex]] > offsets.min() + leeway else 0.0
