"""Files that do not hold a whole number of traces: cut short, or with bytes lost or gained on the way."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy.headers import WORDS, get
from jaxcrs.io.segy.layout import Layout
from jaxcrs.io.segy.storage import raw_chunks, read_raw
from jaxcrs.signals.arrays import Mask, Numbers

MARKS = ("ns", "dt", "trid", "scalco", "counit")  # words that seldom change within a file


def whole_traces(layout: Layout, allow_truncated: bool) -> tuple[Layout, list[str]]:
    """The layout of the traces before the damage, and a warning of it; or a refusal."""
    if not layout.leftover:
        return layout, []
    intact = _traces_before_slip(layout)
    if intact is None:
        intact = layout.traces
        damage = f"truncated in trace {intact + 1}: it has {layout.leftover} of {layout.trace_bytes} bytes."
        hint = " (Or its traces vary in length, or it needs --sample-format.)"
    else:
        damage = f"damaged in trace {intact + 1}: bytes were lost or added, and all that follows is misplaced."
        hint = ""
    if not (allow_truncated and intact):
        keep = f", or keep its first {intact} traces with --allow-truncated" if intact else ""
        raise JaxcrsError(f"{layout.path} is {damage}{hint}", f"Copy it again{keep}.")
    kept = replace(layout, end=layout.start + intact * layout.trace_bytes)
    return kept, [f"it is {damage} The first {intact} traces are kept."]


def varying_lengths(path: Path, where: str = "") -> JaxcrsError:
    return JaxcrsError(
        f"{path} has traces of different lengths{where}, which is not supported.",
        "Give each length a file of its own; files may differ in length and interval.",
    )


def refuse_joined_files(layout: Layout, counts: Numbers) -> None:
    """The first header with another count of samples is right, if the next lies where that count puts it."""
    odd = np.flatnonzero(~np.isin(counts, (0, layout.samples)))
    if not len(odd) or not odd[0]:
        return
    first = int(odd[0])
    count = int(counts[first])
    rest = replace(layout, start=layout.start + first * layout.trace_bytes, samples=count, headers=None)
    if rest.traces > 1 and get(read_raw(rest, np.array([1])), WORDS["ns"], layout.order)[0] == count:
        raise varying_lengths(layout.path, f" ({layout.samples} samples, and {count} from trace {first + 1})")


def _traces_before_slip(layout: Layout) -> int | None:
    """How many traces are sound, if from some trace on the headers are no longer where they should be."""
    if not layout.traces:
        return None
    partial = replace(layout, start=layout.end - layout.leftover, samples=0)  # the last trace's header
    chunks = chain(raw_chunks(layout), [read_raw(partial, np.arange(min(partial.traces, 1)))])
    words = np.hstack([[get(raw, WORDS[name], layout.order) for name in ("tracl", *MARKS)] for raw in chunks])
    numbers, counts, intervals = words[:3]
    refuse_joined_files(layout, counts)
    marks = [mark != mark[0] for mark in words[1:] if mark[0]][:2]
    first = _start_of_last_run(np.all(marks, axis=0)) if marks else None
    if first is None:
        return None
    if counts[first - 1] not in (0, counts[0]) and intervals[first - 1] == intervals[0]:
        raise varying_lengths(layout.path)
    # A header that still begins with the next trace number is itself where the bytes went astray.
    return first if numbers[first] - 1 == numbers[first - 1] > 0 else first - 1


def _start_of_last_run(is_odd: Mask) -> int | None:
    """The first odd trace from which nearly all are odd. One odd header among good ones is no slip."""
    share_from_here = np.cumsum(is_odd[::-1])[::-1] / np.arange(len(is_odd), 0, -1)
    starts = np.flatnonzero(is_odd & np.r_[is_odd[1:], True] & (share_from_here > 0.9))
    return int(starts[0]) if len(starts) else None
