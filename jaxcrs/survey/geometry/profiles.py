"""Profiles of one channel, whose traces have few positions or none."""

from dataclasses import replace

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.signals.arrays import Numbers
from jaxcrs.survey.geometry.line import has_one_offset
from jaxcrs.survey.survey import Survey


def _are_distinct(numbers: Numbers) -> bool:
    return len(np.unique(numbers)) == len(numbers)


def _has_records(survey: Survey) -> bool:
    """Of several channels each."""
    record = survey.record[survey.live]
    return bool(np.ptp(record)) and not _are_distinct(record)


def between_fixes(survey: Survey) -> tuple[Survey, list[str]]:
    """Pings that share a position fix, but have numbers of their own, are spread evenly up to the next fix."""
    live = survey._live_traces
    source, receiver = survey.source[live], survey.receiver[live]
    fixes = np.flatnonzero(np.r_[True, np.diff(source, axis=0).any(axis=1)])
    if not 2 < len(fixes) < len(live) / 1.5 or _has_records(survey):
        return survey, []
    if receiver.any() and not has_one_offset(receiver - source):
        return survey, []
    if not (_are_distinct(survey.cdp[live]) or _are_distinct(survey.record[live])):
        return survey, []
    pings = np.r_[live[fixes], 2 * live[-1] + 1]
    moved = {}
    for name, points in (("source", source[fixes]), ("receiver", receiver[fixes])):
        beyond = points[-1] + (points[-1] - points[-2]) * (pings[-1] - pings[-2]) / (pings[-2] - pings[-3])
        moved[name] = np.stack([np.interp(np.arange(len(survey)), pings, x) for x in np.vstack([points, beyond]).T], 1)
    return replace(survey, **moved), [
        f"The {len(live)} traces have {len(fixes)} position fixes, so those that share one are spread evenly up to "
        "the next."
    ]


def may_be_in_order(survey: Survey) -> bool:
    """Of traces that have no coordinates: whether they are one channel's, with no numbers either."""
    live = survey.live
    return not (live.sum() < 2 or np.ptp(survey.cdp[live]) or np.ptp(survey.offset[live]) or _has_records(survey))


def refuse_gathers(survey: Survey, places: np.ndarray) -> None:
    """Of traces that have no offsets. A section has one at each place, or a few more where the operator paused."""
    counts = np.unique(places, axis=0, return_counts=True)[1]
    if np.median(counts) <= 1 < len(counts):
        return
    cdp = survey.cdp[survey.live]
    ignored = ["sx"] * survey.has_coordinates + ["cdp"] * bool(np.ptp(cdp) and not _are_distinct(cdp))
    ignored += ["fldr"] * (_has_records(survey) and not _are_distinct(cdp))
    raise JaxcrsError(
        f"Every offset is zero, yet up to {counts.max()} traces share a place.",
        "If they are gathers, and not already stacked, give their geometry with --shots and --stations, or say where "
        "it is with --header offset=BYTE. If they are one profile, with several pings to a position fix, space them "
        f"evenly with {' '.join(f'--header {word}=0' for word in ignored)} and --bin-size.",
    )
