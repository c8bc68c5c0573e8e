"""The words that place a trace in time: interval, delay, lags and statics."""

from typing import NamedTuple

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy.file_header import FileHeader, interval_word, per_second
from jaxcrs.io.segy.headers import WORDS, Headers, finest_scalar, get, put, put_words, scaled
from jaxcrs.io.segy.layout import Layout
from jaxcrs.io.units import is_radar
from jaxcrs.signals.arrays import Columns, PerTrace

TIME_SCALARS = [sign * 10**power for sign in (1, -1) for power in range(5)]
STATICS = ("sstat", "gstat", "tstat")
_SCALED = ("delrt", "sstat", "gstat", "tstat", "laga", "lagb", "sut")
TIME_WORDS = (*_SCALED, "gut", "muts", "mute")  # all that the time scalar applies to
LARGEST_TIME = 32767


class Axis(NamedTuple):
    """A sample axis: `samples` samples, `step` s apart, from `first` s. In depth, km stand in for s."""

    samples: int
    step: float
    first: float = 0.0
    is_depth: bool = False


def interval(layout: Layout, header: FileHeader, columns: Columns) -> tuple[float, list[str]]:
    """The sample interval in s, and any warning."""
    words = columns["dt"]
    live = columns["live"]
    claims = sorted({*np.unique(words[live] if live.any() else words).tolist(), header.word(3217, "H")} - {0})
    listed = " and ".join(f"{claim / 1e3:g} ms" for claim in claims[:4])
    if exact := header.exact_interval:
        # The short words can only come near it, and not even that outside their range.
        agree = not 1 <= exact <= 65535 or all(abs(claim - exact) < 1 for claim in claims)
        note = f"the exact sample interval (byte 3273), {exact / 1e3:g} ms, overrides {listed}. If wrongly, give --dt."
        return exact / 1e6, [] if agree else [note]
    if len(claims) == 1:
        return claims[0] / 1e6, []
    cause = f"give different sample intervals, {listed}" if claims else "give no sample interval"
    raise JaxcrsError(f"The headers of {layout.path} {cause}.", "Give the right one in seconds with --dt.")


def judge_time_scalar(columns: Columns, is_assigned: bool) -> tuple[bool, list[str]]:
    """Whether bytes 215-6 scale the times, and a warning where that is in doubt. Revision 0 leaves them unassigned."""
    live = columns["live"]
    scalars = columns["sctrh"][live]
    matters = ~np.isin(scalars, (0, 1, -1)) & np.any([columns[name][live] != 0 for name in _SCALED], axis=0)
    if not matters.any():
        return is_assigned, []
    are_valid = np.isin(scalars[matters], TIME_SCALARS).all()
    if is_assigned:
        note = "the time scalar (bytes 215-6) is no power of ten, so delays and statics are taken as ms."
        return True, [] if are_valid else [note]
    # Many writers never set the revision. One divisor for delays that differ is what the word is for.
    if not np.ptp(scalars) and scalars[0] < 0 and scalars[0] in TIME_SCALARS and np.ptp(columns["delrt"][live]):
        return True, [
            f"its delays are divided by {-scalars[0]}, as bytes 215-6 say, although revision 0 has no time scalar. "
            "If they are whole ms, give --header sctrh=0."
        ]
    note = (
        "revision 0 has no time scalar, so bytes 215-6 are ignored, and delays and statics are taken as ms. If "
        "those bytes do scale them, give --header sctrh=215."
    )
    return False, [note] if are_valid else []


def in_milliseconds(words: np.ndarray, scalars: np.ndarray) -> PerTrace:
    return scaled(words, np.where(np.isin(scalars, TIME_SCALARS), scalars, 1))


def delays(header: FileHeader, columns: Columns, dt: float) -> PerTrace:
    """The words, or the exact time in a text header of ours that they have been rounded from."""
    rounded, last_digit = (
        in_milliseconds(words, columns["sctrh"]) / per_second(dt) for words in (columns["delrt"], np.ones(1))
    )
    if (exact := header.exact_start) is None:
        return rounded
    is_lost = is_radar(dt) and header.revision == 2  # earlier releases rounded a radar's start to whole ms
    return np.where(is_lost | (np.abs(rounded - exact) <= 0.51 * last_digit), exact, rounded)


class StaticsStatus(NamedTuple):
    """What a file's statics proved to be.

    Attributes:
        sign: What makes them shifts to later time; 0 if the samples have had them.
        is_total_asked: The total, which should record what has been applied, held what was still to be.
    """

    sign: int = 1
    is_total_asked: bool = False

    def restated(self, words: Columns) -> dict[str, np.ndarray]:
        """The static words, as the standard would have them for the samples as they are stored."""
        if not self.sign:
            return {"tstat": words["sstat"] + words["gstat"]}
        signed = {name: self.sign * words[name] for name in STATICS}
        return signed | {"tstat": signed["tstat"] * (not self.is_total_asked)}


def header_shifts(header: FileHeader, columns: Columns) -> dict[str, PerTrace]:
    """The `unapplied` statics, those that another program has `marked` as applied, and the `lag` to be made good."""
    live = columns["live"]
    source, receiver, applied = (columns[name] for name in STATICS)
    # A total that is not made of these two is the record of other processing, which has taken their place.
    is_their_record = np.any([applied == part for part in (0, source, receiver, source + receiver)], axis=0)
    statics = (source + receiver - applied) * is_their_record[live].all()
    # The shot comes this long after the first sample. Some writers say with it only what the delay says.
    lag = columns["laga"] + columns["lagb"]
    shifts = {"unapplied": statics, "lag": np.where(lag == -columns["delrt"], 0, -lag)}
    shifts["marked"] = applied * (not header.is_ours)
    nothing = np.broadcast_to(0.0, len(live))  # which takes no memory
    return {
        name: in_milliseconds(words * live, columns["sctrh"]) / 1e3 if words[live].any() else nothing
        for name, words in shifts.items()
    }


def applied_statics(header: FileHeader, columns: Columns) -> PerTrace:
    """Those that other programs have applied, or `--header-statics`. In our own files, the total holds ours too."""
    total = columns["tstat"]
    own = columns["sstat"] + columns["gstat"]
    if header.is_ours:
        total = own * (np.abs(total - own).sum() < np.abs(total).sum())
    return in_milliseconds(total, columns["sctrh"]) / 1e3 + columns["static"]


def record_static(headers: Headers, static: PerTrace) -> None:
    """Add a shift to the total static applied, to the last digit that the headers have."""
    total = get(headers, WORDS["tstat"]) + static / _last_digit(headers)
    put(headers, WORDS["tstat"], np.clip(total, -LARGEST_TIME, LARGEST_TIME))


def record_uphole_time(headers: Headers, time: PerTrace) -> None:
    """To the last digit that the headers have."""
    put(headers, WORDS["sut"], np.clip(time / _last_digit(headers), -LARGEST_TIME, LARGEST_TIME))


def _last_digit(headers: Headers) -> PerTrace:
    return in_milliseconds(np.ones(1), get(headers, WORDS["sctrh"])) / 1e3


def set_axis(headers: Headers, axis: Axis) -> None:
    """Most programs ignore the time scalar. So a delay is in whole units, and other times as coarse as they allow."""
    scalars = get(headers, WORDS["sctrh"])
    times = {name: in_milliseconds(get(headers, WORDS[name]), scalars) for name in TIME_WORDS}
    delay = axis.first * per_second(axis.step)
    # A lag that only repeated the old delay would read as a further one.
    is_stale = np.isclose(times["laga"] + times["lagb"], -times["delrt"]) & ~np.isclose(times["delrt"], delay)
    times["laga"][is_stale] = times["lagb"][is_stale] = 0
    times["delrt"][:] = delay
    table = np.array(list(times.values()))
    limit = LARGEST_TIME + 0.5
    scalar, factor = finest_scalar(abs(delay), limit, [1])
    chosen = np.full(len(headers), scalar)
    factors = np.full(len(headers), float(factor))
    for divisor in () if delay else (10000, 1000, 100, 10, 1):
        words = table * divisor
        suits = np.all((np.abs(words - np.rint(words)) < 1e-7) & (np.abs(words) < limit), axis=0)
        chosen[suits] = -divisor if divisor > 1 else 1
        factors[suits] = divisor
    for name, words in zip(times, table * factors, strict=True):
        put(headers, WORDS[name], np.where(np.abs(words) < limit, words, 0))
    chosen[(scalars == 0) & (chosen == 1)] = 0  # 0 stands for 1, and may stay
    put_words(headers, {"ns": axis.samples, "dt": interval_word(axis.step), "sctrh": chosen})
