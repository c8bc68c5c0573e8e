"""First arrivals as witnesses of the geometry: they come earliest at the receivers beside the shot."""

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import listed
from jaxcrs.io.segy.lengths import FASTEST_WAVE
from jaxcrs.io.units import is_radar
from jaxcrs.signals.arrays import Indices, PerSample, PerTrace, Traces
from jaxcrs.signals.measures import median_line, to_apex, window_sums
from jaxcrs.survey.editing.records import records_of
from jaxcrs.survey.neighbourhood import spread_over
from jaxcrs.survey.survey import Survey

# Of a larger survey, only some records are read again. A table is typed shot by shot, so it is checked more widely.
FIRST_SAMPLES, MOST_SAMPLES = 400_000, 50_000_000
FEWEST_PICKS = 8
ORDERLY = 0.8  # the rank correlation of time with distance, in a record whose arrivals are clear
RISING = 0.5  # the same, of the faintest arrivals in traces of many records
CLEARER = 0.3  # by which another apex must beat the headers' one; such records may have lost their first arrivals
SLOWEST_GROUND_ROLL = 30.0  # m/s; even in peat it is faster
TOO_SLOW = 1 / 8  # of v0; ground roll is faster
ASTRAY = 0.3  # periods, by which a direct wave may miss the shot
STRAIGHT = 1 / 16  # periods; weathering scatters the head waves by more, and these do begin late


def contradicted_geometry(survey: Survey, is_surveyed: bool = False) -> list[str]:
    """`is_surveyed` says that its positions come from tables or SEG-2 keywords."""
    is_placed = survey.has_coordinates or survey.offset.any()
    if is_radar(survey.dt) or not (survey.live.any() and is_placed):
        return []
    misplaced, speeds = _heard(survey, MOST_SAMPLES if is_surveyed else FIRST_SAMPLES, is_surveyed)
    if misplaced and not is_surveyed:
        misplaced, speeds = _heard(survey, MOST_SAMPLES, is_surveyed)
    warnings = []
    if misplaced:
        cure = "each shot's x and first station" if is_surveyed else "the positions in the headers"
        warnings.append(
            f"The first arrivals contradict the geometry of {listed('record', list(misplaced))}: they come earliest "
            f"up to {max(misplaced.values()):.4g} m from the shot, and not at the nearest receivers. Check {cure}, "
            "and that the channels follow the stations in order."
        )
    slowest = SLOWEST_GROUND_ROLL * is_surveyed  # a deep reflection comes as late, if nothing is left before it
    if speeds and survey.t_first <= 0 and not slowest < (speed := np.median(speeds)) < FASTEST_WAVE:
        warnings.append(
            f"The first arrivals contradict the geometry: they would travel at {speed:,.0f} m/s. Check the unit of "
            "the positions, and --dt and --time-zero."
        )
    return warnings


def _some_records(survey: Survey, samples: int) -> list[Indices]:
    """From all over the survey, with about so many samples in all."""
    live = survey._live_traces
    shots = survey.source[live] @ [1, np.e] + np.pi * survey.record[live]
    distinct = np.unique(shots)
    count = max(samples * len(distinct) // (len(live) * survey.samples), 3)
    chosen = live[np.isin(shots, distinct[spread_over(np.arange(len(distinct)), count)])]
    records = records_of(survey, chosen, FEWEST_PICKS)
    return [own for own in records[:: len(records) // (2 * count) + 1] if len(own) * survey.samples < MOST_SAMPLES]


def _heard(survey: Survey, samples: int, is_surveyed: bool) -> tuple[dict[int, float], list[float]]:
    """In some of the records: by how far each misplaced one is off, m; and the speeds of the others' arrivals."""
    receivers = survey.receiver if survey.has_coordinates else survey.offset[:, None]
    all_offsets = survey._unsigned_offset
    misplaced = {}
    speeds = []
    for record in _some_records(survey, samples):
        data = survey.traces(record)
        data -= np.median(data, axis=1, keepdims=True)
        data -= np.median(data, axis=0)  # the trigger may leak into every channel
        times = _onsets(data, survey.times, 0.05)
        is_picked = ~np.isnan(times)
        traces = record[is_picked]
        times = times[is_picked]
        if len(traces) < max(FEWEST_PICKS, len(record) / 2 * (not is_surveyed)):
            continue
        offsets = all_offsets[traces]
        if distance := _misplacement(receivers[traces], offsets, times, survey.dt, 0 if is_surveyed else CLEARER):
            misplaced[survey.record[traces[0]]] = distance
        elif _rank_correlation(offsets, times) > ORDERLY:
            speeds.append(np.median(offsets) / max(np.median(times), survey.dt))
    return misplaced, speeds


def direct_wave_doubts(data: Traces, distances: PerTrace, times: PerSample, period: float, v0: float) -> list[str]:
    """Whether the first wave of these traces, from all over a survey, leaves at time zero and at a likely speed."""
    near = np.flatnonzero(distances <= np.percentile(distances, 40))
    onsets, peaks = _first_wavelets(data[near].astype(float), times, period)
    is_picked = peaks > times[0] + period / 2  # an earlier wavelet is cut off
    x = distances[near][is_picked]
    onsets = onsets[is_picked]
    peaks = peaks[is_picked]
    if len(x) < max(FEWEST_PICKS, len(near) / 2) or _rank_correlation(x, peaks) < RISING:
        return []
    slowness, late, scatter = _line_through(x, peaks)
    if slowness * v0 > 1 / TOO_SLOW:
        return [
            f"The first arrivals travel at {1 / slowness:,.0f} m/s, against a --v0 of {v0:g}. Check the unit of the "
            "positions, which may be arc seconds or have a wrong --scalar; and check --dt and --v0."
        ]
    # The flank of a reflection is nearly straight too, but its squares are more so.
    curvature, apex, _ = _line_through(x**2, peaks**2)
    is_straight = scatter < min(STRAIGHT * period, np.median(np.abs(np.sqrt(np.abs(apex + curvature * x**2)) - peaks)))
    begins = late - np.median(peaks - onsets)
    if not (is_straight and abs(slowness * v0 - 1) < 0.2 and (begins > ASTRAY * period or late < -ASTRAY * period)):
        return []
    return [
        f"The first arrivals travel at v0, but leave the shot at {late:.3f} s, so every event would be off by that "
        f"much. Unless they are head waves, count from there with --time-zero {late:.3f}, added to any that you gave."
    ]


def _line_through(x: PerTrace, y: PerTrace) -> tuple[float, float, float]:
    """Its slope, its intercept and the points' scatter about it."""
    slope, intercept = median_line(x, y, 0.2 * np.ptp(x))
    return slope, intercept, float(np.median(np.abs(y - slope * x - intercept)))


def _first_wavelets(data: Traces, times: PerSample, period: float) -> tuple[PerTrace, PerTrace]:
    """When each trace's first wave begins, however faint, and when it peaks; NaN if none stands out, or it is muted."""
    trigger = _onsets(data, times, 1e-3)[:, None]
    rows = np.arange(len(data))
    quadrature = np.fft.irfft(-1j * np.fft.rfft(data, 2 * len(times)))[:, : len(times)]
    envelope = np.hypot(data, quadrature)
    is_near = (times > trigger - period / 2) & (times < trigger + 1.5 * period)
    peak = np.argmax(envelope * is_near, axis=1).clip(1, len(times) - 2)
    peak_times = times[peak] + to_apex(envelope, peak) * (times[1] - times[0])
    onset = np.argmax(
        (np.abs(data) > 0.15 * envelope[rows, peak, None]) & (times > times[peak, None] - 1.5 * period), axis=1
    )
    is_muted = (data[rows, np.maximum(onset - 2, 0)] == 0) & (onset > 2)
    return times[onset], np.where(is_near.any(axis=1) & ~is_muted, peak_times, np.nan)


def _onsets(data: Traces, times: PerSample, faintest: float) -> PerTrace:
    """When each trace's first wave sets in, of those with this share of its greatest power; NaN if none stands out."""
    width = max(data.shape[1] // 100, min(8, data.shape[1]))
    centred = data - np.median(data, axis=1, keepdims=True)
    power = window_sums(np.square(centred, dtype=float), width - 1, 0)
    background = np.median(power, axis=1, keepdims=True)
    peak = power.max(axis=1, keepdims=True)
    is_strong = power > np.maximum(8 * background, faintest * peak)
    return np.where(is_strong.any(axis=1), times[is_strong.argmax(axis=1)], np.nan)


def _rank_correlation(first: PerTrace, second: PerTrace) -> float:
    ranks = [np.searchsorted(np.sort(values), values) for values in (first, second)]
    return float(np.corrcoef(ranks).flat[1]) if np.ptp(ranks, axis=1).all() else 0.0


def _misplacement(
    receivers: Float[np.ndarray, "trace axis"], offsets: PerTrace, times: PerTrace, dt: float, margin: float
) -> float:
    """The offset of the receiver from which the arrivals spread, m; 0 if the geometry can explain it."""
    early = np.argsort(times, kind="stable")[: 4 * FEWEST_PICKS]
    apart = np.linalg.norm(receivers[early, None] - receivers, axis=2)
    neighbours = np.argsort(apart, axis=1)[:, :3]
    apex = np.lexsort((times[early], np.median(times[neighbours], axis=1)))[0]  # so no lone noisy trace is it
    spacing = np.median(np.sort(apart)[:, 1])
    fit = _rank_correlation(apart[apex], times)
    if fit < max(ORDERLY, _rank_correlation(offsets, times) + margin):
        return 0.0
    # A reflection from a bed that dips by 30 degrees has its apex half its path from the shot.
    speed = np.median(apart[apex]) / max(np.median(times), dt)
    trace = early[apex]
    leeway = 2 * spacing + speed * max(times[trace], 0) / 2
    # Near a shot, the recorder may clip or leave no pick, so the nearest that has one is the measure.
    return float(offsets[trace]) if offsets[trace] > offsets.min() + leeway else 0.0
