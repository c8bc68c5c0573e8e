"""Gathers whose moveout has been taken out already."""

import numpy as np

from jaxcrs.io.segy.lengths import FASTEST_WAVE
from jaxcrs.signals.filters import agc
from jaxcrs.survey.neighbourhood import TraceIndex, spread_over
from jaxcrs.survey.survey import Survey

GATHERS = 5
MOST_TRACES = 96
LEAST_FOLD = 8
ALIKE = 0.4  # the mean correlation of the traces, at one time
FLAT_PERIODS = 3  # so that neither chance nor the leak of a trigger counts


def _flat_periods(survey: Survey, traces: np.ndarray, offsets: np.ndarray, period: float) -> int:
    """How many of a gather's periods are level, across offsets at which the fastest rock would give a moveout."""
    length = max(round(period / survey.dt), 2)
    count = survey.samples // length
    cells = agc(survey.traces(traces), survey.dt, 4 * period)[:, : count * length].reshape(len(traces), count, length)
    cells = cells - cells.mean(axis=2, keepdims=True)
    is_live = cells.all(axis=2)
    times = survey.times[: count * length : length]
    fold = is_live.sum(axis=0)
    moveout = np.hypot(times, offsets[:, None] / FASTEST_WAVE) * is_live
    spread = moveout.max(axis=0) - np.where(is_live, moveout, np.inf).min(axis=0)
    cells = cells * is_live[..., None]
    energy = np.sum(cells**2, axis=(0, 2))
    alike = (np.sum(cells.sum(axis=0) ** 2, axis=1) - energy) / (np.maximum(fold - 1, 1) * energy + 1e-30)
    return int(np.count_nonzero((alike > ALIKE) & (spread > period / 2) & (fold >= LEAST_FOLD) & (times > period)))


def flat_gathers(survey: Survey, index: TraceIndex, period: float) -> list[str]:
    """By its best events. Multiples and noise keep a moveout, and may fill most of the record."""
    binning = index.binning
    fold = index.fold.ravel()
    found = []
    for number in spread_over(np.flatnonzero(fold >= max(0.7 * fold.max(), LEAST_FOLD)), GATHERS):
        members = spread_over(index.members[index.starts[number] : index.starts[number + 1]], MOST_TRACES)
        offsets = 2 * np.linalg.norm(binning.h[members], axis=1)
        found.append(_flat_periods(survey, binning.traces[members], offsets, period))
    if not found or np.median(found) < FLAT_PERIODS:
        return []
    return [
        "The gathers have events that are flatter than any velocity makes them, so NMO seems to have been applied "
        "already. Give gathers without NMO."
    ]
