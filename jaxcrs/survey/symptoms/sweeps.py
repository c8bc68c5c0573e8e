"""Vibroseis records that have not been correlated with their sweep."""

import numpy as np

from jaxcrs.io.segy.file_header import FileHeader
from jaxcrs.io.units import is_radar
from jaxcrs.signals.arrays import Columns
from jaxcrs.survey.neighbourhood import spread_over
from jaxcrs.survey.survey import Survey

NOT_CORRELATED = 1
WINDOWS = 12  # parts of a trace
RISING = 7  # how many in a row must rise
CURE = "Each event then lasts as long as the sweep. Correlate the records with it first, in the recorder's software."


def is_marked_uncorrelated(header: FileHeader, columns: Columns) -> bool:
    """Records of any other source bear the mark too, but name no sweep."""
    marks = columns["corr"][columns["live"]]
    live = columns["live"]
    has_sweep = header.word(3237, "h") > 0 or header.word(3235, "h") > 0 or np.any(columns["slen"][live] > 0)
    mark = int(np.median(marks)) if marks.any() else header.word(3249, "h")
    return bool(has_sweep and mark == NOT_CORRELATED)


def _rings_upwards(survey: Survey) -> bool:
    """Whether traces of all offsets hold one narrow band, which rises through most of the record."""
    length = survey.samples // WINDOWS
    if length < 32 or is_radar(survey.dt):
        return False
    data = survey.traces(spread_over(survey._live_traces, 32))[:, : WINDOWS * length].astype(float)
    parts = data.reshape(-1, WINDOWS, length)
    power = np.abs(np.fft.rfft((parts - parts.mean(axis=2, keepdims=True)) * np.hanning(length))) ** 2
    power = np.mean(power / (power.sum(axis=2, keepdims=True) + 1e-300), axis=0)
    peaks = power.argmax(axis=1)
    is_near = np.abs(np.arange(power.shape[1]) - peaks[:, None]) <= 0.25 * peaks[:, None] + 1
    peaks = np.where(np.sum(power * is_near, axis=1) > 0.5, peaks, 0)
    runs = np.lib.stride_tricks.sliding_window_view(peaks, RISING)
    return bool(np.any(np.all(np.diff(runs) > 0, axis=1) & (runs[:, 0] > 0) & (runs[:, -1] >= 2 * runs[:, 0])))


def uncorrelated(survey: Survey, is_marked: bool) -> list[str]:
    if is_marked:
        return [f"The headers say that these are vibroseis records, and not correlated (bytes 125 and 3249). {CURE}"]
    if survey.live.any() and _rings_upwards(survey):
        return [f"The traces ring at one rising frequency, as vibroseis records do that are not correlated. {CURE}"]
    return []
