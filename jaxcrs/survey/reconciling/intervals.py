"""Each trace's sample interval, from its headers and from the user."""

from collections.abc import Sequence

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy import timing
from jaxcrs.signals.arrays import PerTrace
from jaxcrs.survey.opening import OpenedFile

FEWEST_TRACES = 6  # of a record; an interval that fewer have is a slip of their headers
ROUNDING = 0.02  # of an interval, by a word of whole microseconds
IF_WRONG = "If the headers are wrong, and all traces have one interval, give it with --header dt=0 and --dt."


def settle_intervals(files: Sequence[OpenedFile], given: float | None) -> list[str]:
    """Give each file its `dt` and its column of intervals; and warn if they differ.

    The user's interval serves the files that state no clear one; or else all of them, if they state the same.
    """
    is_ignored = not files[0].words["dt"].byte
    stated = [None if given and is_ignored else _stated(file, given) for file in files]
    if given and all(own is not None for own in stated):
        if _differ(known := _of_live_traces(files, stated), ROUNDING):
            raise JaxcrsError(
                f"--dt would stretch some of the traces, whose intervals differ: {_listed(known)}.",
                f"Leave it out, and they are resampled. {IF_WRONG}",
            )
        stated = [None] * len(files)
    for file, own in zip(files, stated, strict=True):
        live = file.columns["live"]
        file.columns["interval"] = own = np.broadcast_to(given or 0.0, len(live)) if own is None else own
        file.dt = float(np.median(own[live]) if own.strides[0] and live.any() else own[0])
    known = _of_live_traces(files, [file.columns["interval"] for file in files])
    if not _differ(known, 1e-6):
        return []
    return [f"The sample intervals differ ({_listed(known)}), so the traces are resampled to the finest. {IF_WRONG}"]


def _stated(file: OpenedFile, given: float | None) -> PerTrace | None:
    """None if there is no clear one, and the user has given theirs."""
    live = file.columns["live"]
    is_seg2 = file.layout.blocks is not None
    words = file.columns["interval"] if is_seg2 else file.columns["dt"] / 1e6
    claims, counts = np.unique(words[(live | ~live.any()) & (words != 0)], return_counts=True)
    if len(claims) > 1 and claims[-1] > claims[0] * (1 + ROUNDING) and claims[0] > 0:
        if counts.min() >= FEWEST_TRACES and words[live].all():
            return np.where(np.isin(words, claims), words, claims[0])
        if given:
            count = counts[np.abs(claims / given - 1) > ROUNDING].sum()
            file.warnings.append(
                f"the headers of {count} traces give another sample interval than --dt, which is used."
            )
    try:
        interval, notes = (
            (_of_seg2(file, claims), []) if is_seg2 else timing.interval(file.layout, file.header, file.columns)
        )
    except JaxcrsError:
        if given:
            return None
        raise
    file.warnings += [] if given else notes
    return np.broadcast_to(interval, len(live))


def _of_seg2(file: OpenedFile, claims: np.ndarray) -> float:
    if len(claims) == 1 and 1e-13 <= claims[0] < 1:
        return float(claims[0])
    listed = " and ".join(f"{claim:g} s" for claim in claims[:4]) or "none"
    raise JaxcrsError(
        f"{file.layout.path} gives {listed} as its sample interval.", "Give the right one in seconds with --dt."
    )


def _of_live_traces(files: Sequence[OpenedFile], intervals: Sequence[PerTrace | None]) -> dict[float, str]:
    """Each interval, with the name of the first file that has it."""
    known = {}
    for file, own in zip(files, intervals, strict=True):
        for interval in [] if own is None else np.unique(own[file.columns["live"]]).tolist():
            known.setdefault(interval, file.layout.path.name)
    return known


def _differ(known: dict[float, str], tolerance: float) -> bool:
    return bool(known) and max(known) > min(known) * (1 + tolerance)


def _listed(known: dict[float, str]) -> str:
    return ", ".join(f"{interval * 1e3:g} ms in {name}" for interval, name in list(known.items())[:4])
