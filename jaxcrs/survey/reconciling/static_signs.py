"""Which way the statics in the headers go. The standard adds them to the time, and Seismic Unix subtracts them."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.io.segy.timing import StaticsStatus
from jaxcrs.signals.arrays import PerTrace, Traces
from jaxcrs.signals.filters import delayed
from jaxcrs.signals.spectrum import without_tones
from jaxcrs.survey.neighbourhood import spread_over
from jaxcrs.survey.opening import OpenedFile, column_of
from jaxcrs.survey.survey import Survey

Rows = Int[np.ndarray, "3 row"]
_WAYS = {
    1: "adds the statics to the times, as the standard does",
    -1: "subtracts the statics from the times, as Seismic Unix does",
    0: "takes it that the samples have had their statics already",
}
SIGNS = tuple(_WAYS)
MOST_ROWS = 1000  # that are read
MOST_SAMPLES = 3_000_000
NEIGHBOURS = 12
WINDOWS = 12  # in a record; one holds few events
CERTAIN = 4.0  # standard errors
CLEAR = 0.15  # of the better agreement; less may come from the curvature of the events


def settle_statics(files: Sequence[OpenedFile], survey: Survey, sign: int | None) -> list[str]:
    """Add the statics to the files' shifts, and say which way. `survey` is without them, and `sign` is the user's."""
    is_marked = not column_of(files, "unapplied").any()
    name = "marked" if is_marked else "unapplied"
    statics = column_of(files, name)
    if not statics[survey.live].any():
        return []
    if sign is None:
        sign = sign_by_traces(survey, statics)
        reason = "since neighbouring traces agree best so."
    else:
        sign = 0 if is_marked else sign
        reason = "as --header says."
    if is_marked and not sign:
        return []
    if sign is None:
        by_heights = sign_by_heights(survey, statics)
        sign = by_heights or 1
        byte = files[0].words["sstat"].byte or 99
        reason = (
            f"{'since that makes high stations earlier, ' * bool(by_heights)}but the traces cannot tell which way is "
            f"right. For the other, give --header sstat={-sign * byte:+}; if the samples have had them, leave "
            "out --header-statics."
        )
    for file in files:
        if file.columns[name].any():
            file.verdict = StaticsStatus(sign, is_marked)
            file.columns |= file.verdict.restated(file.columns)
            file.columns["static"] = file.columns["static"] + sign * file.columns[name]
    mark = " Byte 103 marks them as applied, but they were not." * is_marked
    return [f"--header-statics {_WAYS[sign]}, {reason}{mark}"]


def sign_by_traces(survey: Survey, statics: PerTrace) -> int | None:
    """What to multiply the statics by, so that they shift the traces later: 0 if the samples have had them.

    None if the traces cannot tell. Across three traces in a row an event is nearly straight, whatever its dip or
    moveout. So the right statics are those that take the kink out of it.
    """
    rows = _rows_of_three(survey, statics)
    if rows.shape[1] < 3:
        return None
    agreement = dict(zip(SIGNS, _agreement(survey, rows, statics), strict=True))

    def beats(one: int, other: int) -> bool:
        gain = agreement[one] - agreement[other]
        return bool(gain.mean() > max(CERTAIN * gain.std() / np.sqrt(len(gain)), CLEAR * abs(agreement[one].mean())))

    if beats(0, 1) and beats(0, -1):
        return 0
    # That one sign does harm is not enough, since both do if the samples have had their statics.
    return next((sign for sign in (1, -1) if beats(sign, -sign) and not beats(0, sign)), None)


def sign_by_heights(survey: Survey, statics: PerTrace) -> int | None:
    """Statics that follow the elevations must make the higher stations earlier."""
    heights = (survey.source_elevation - survey.source_depth + survey.receiver_elevation)[survey.live]
    if not (np.ptp(heights) and np.ptp(statics[survey.live])):
        return None
    correlation = np.corrcoef(heights, statics[survey.live])[0, 1]
    return -int(np.sign(correlation)) if abs(correlation) > 0.7 else None


def _rows_of_three(survey: Survey, statics: PerTrace) -> Rows:
    """Traces from all over the survey, each between those opposite neighbours whose statics kink the most."""
    from scipy.spatial import KDTree  # slow to import

    live = np.flatnonzero(survey.live)
    if len(live) < 3:
        return np.zeros((3, 0), int)
    if survey.has_coordinates:
        places = np.c_[(survey.source + survey.receiver)[live] / 2, (survey.receiver - survey.source)[live]]
    else:
        places = np.c_[_ranks(survey.cdp[live]), _ranks(survey.offset[live])] if survey.cdp.any() else np.c_[live]
    tree = KDTree(places, balanced_tree=False)
    middle = spread_over(np.arange(len(live)), min(MOST_ROWS, MOST_SAMPLES // (3 * survey.samples)))
    apart, before = map(np.asarray, tree.query(places[middle], min(NEIGHBOURS + 1, len(live))))
    miss, after = map(np.asarray, tree.query(2 * places[middle, None] - places[before]))
    shifts = statics[live]
    kinks = np.abs(shifts[before] - 2 * shifts[middle, None] + shifts[after]) * (miss < apart / 4)
    best = np.arange(len(middle)), kinks.argmax(axis=1)
    return live[np.array([before[best], middle, after[best]])[:, kinks[best] > 1e-9]]


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def _agreement(survey: Survey, rows: Rows, statics: PerTrace) -> Float[np.ndarray, "sign row"]:
    """How straight each row's events are, from -1 to 1, once its statics are applied with each sign."""
    data = without_tones(survey.traces(rows.ravel()))[0].astype(np.float32)  # hum has no statics
    shifts = (statics[rows] - statics[rows[1]]).ravel() / survey.dt
    return np.array([_straightness(delayed(data, sign * shifts, survey.samples)) for sign in SIGNS])


def _straightness(data: Traces) -> Float[np.ndarray, " row"]:
    """In each window, the phase should turn as much from the first trace to the second as from there to the third."""
    width = min(max(data.shape[1] // WINDOWS, 32), data.shape[1])
    windows = np.lib.stride_tricks.sliding_window_view(data, width, axis=1)[:, :: max(width // 2, 1)]
    before, middle, after = np.split(np.fft.rfft(windows * np.hanning(width + 2)[1:-1])[..., 1:], 3)
    bends = before * after * middle.conj() ** 2
    bends /= np.sqrt(np.abs(bends)) + 1e-300  # so that each counts by its power
    return bends.real.sum(axis=(1, 2)) / (np.abs(bends).sum(axis=(1, 2)) + 1e-300)
