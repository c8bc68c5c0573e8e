"""A SEG-2 file as if it were SEG-Y: its keywords become trace headers, and its samples floats.

ObsPy reads the format too, but only whole files, and it passes a truncated trace without a word.
"""

import re
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.recorders.seg2_blocks import SUMMIT_MARK, Descriptor, TraceBlocks, descriptors
from jaxcrs.io.segy.headers import put_positions, put_words
from jaxcrs.io.segy.layout import IEEE, MAX_SAMPLES, TRACE_HEADER_BYTES, Layout
from jaxcrs.io.segy.trace_kinds import (
    AUXILIARY,
    COMPONENTS,
    DEAD,
    SEISMIC,
    UNNAMED_DIRECTIONS,
    component_called,
)
from jaxcrs.io.segy.truncation import varying_lengths
from jaxcrs.io.units import FOOT
from jaxcrs.signals.arrays import Numbers, PerTrace

_TRACE_TYPES = {"DEAD": DEAD[0], "UPHOLE": AUXILIARY[1], "TEST_DATA": AUXILIARY[3]}
_METRES = {"CENTIMETERS": 0.01, "CENTIMETRES": 0.01, "INCHES": 0.0254}
LARGEST_VALUE = 2e9  # of any keyword
LONGEST_DELAY = 1e4  # s


class Record(NamedTuple):
    """What SEG-Y's words cannot hold: the exact `interval` (0 if none) and `delay`, s; and the `unit` of length, m."""

    layout: Layout
    interval: PerTrace
    delay: PerTrace
    unit: float
    has_positions: bool
    warnings: list[str]


def number_in_name(name: str) -> int:
    """The last one before the suffix; 0 if there is none."""
    return int([0, *re.findall(r"[0-9]+", PureWindowsPath(name).stem)][-1]) % 10**9 if len(name) < 1000 else 0


def _values(path: Path, traces: list[Descriptor], name: str, width: int = 1) -> Float[np.ndarray, "trace value"] | None:
    """A keyword's numbers, with zeros for those left off. None if no trace has it; all seismic ones must, or none."""
    texts = [trace.keywords.get(name) for trace in traces]
    if not any(texts):
        return None
    values = np.zeros((len(traces), width))
    for number, (trace, text) in enumerate(zip(traces, texts, strict=True)):
        if text is None and _kind(trace) != SEISMIC:
            continue
        try:
            words = re.split(r",?\s+", text or "")[:width]
            values[number, : len(words)] = [float(word.replace(",", ".")) for word in words]
        except ValueError:
            values[number] = np.nan
        if not np.all(np.abs(values[number]) < (LONGEST_DELAY if name == "DELAY" else LARGEST_VALUE)):
            cause = "has none, though other traces do" if text is None else f"gives {text[:40]!r}"
            raise JaxcrsError(f"{path} is SEG-2, but as its {name}, trace {number + 1} {cause}.", "Copy it again.")
    return values


def _kind(trace: Descriptor) -> int:
    return _TRACE_TYPES.get(trace.keywords.get("TRACE_TYPE", "").upper(), SEISMIC)


def _codes(traces: list[Descriptor]) -> tuple[Numbers, list[str]]:
    """What each trace is, with its component; and a warning of any directions that have no known spelling."""
    kinds = np.array([_kind(trace) for trace in traces])
    directions = [trace.keywords.get("REGISTRATION_DIRECTION", "").upper() for trace in traces]
    used = sorted({direction for direction, kind in zip(directions, kinds, strict=True) if kind == SEISMIC} - {""})
    codes = {direction: COMPONENTS[name][0] for direction in used if (name := component_called(direction))}
    unnamed = [direction for direction in used if direction not in codes and len(used) > 1]
    codes |= dict(zip(unnamed, UNNAMED_DIRECTIONS, strict=False))
    names = ", ".join(f"{direction[:20]!r} is direction-{number}" for number, direction in enumerate(unnamed[:8], 1))
    notes = [f"of the components in its REGISTRATION_DIRECTION, {names}."] * bool(unnamed)
    return np.where(kinds == SEISMIC, [codes.get(direction, SEISMIC) for direction in directions], kinds), notes


def _record_number(path: Path, keywords: dict[str, str]) -> int:
    names = keywords.get("SHOT_SEQUENCE_NUMBER", "").partition(".")[0], keywords.get("RAW_RECORD", ""), path.name
    return next(filter(None, map(number_in_name, names)), 0)


def open_seg2(path: Path, dt: float | None, units: str | None, allow_truncated: bool, reads_delay: bool) -> Record:
    """`dt` and `units` are the user's."""
    try:
        with path.open("rb") as file:
            order, traces, warnings = descriptors(file, path, allow_truncated)
    except OSError as error:
        raise JaxcrsError(f"Cannot read {path}: {error.strerror}.", "Check its permissions.") from error
    first = traces[0]
    count = len(traces)
    if any(trace.samples != first.samples for trace in traces):
        raise varying_lengths(path)
    if any(trace.code != first.code for trace in traces) or not 0 < first.samples <= MAX_SAMPLES:
        raise JaxcrsError(
            f"{path} is SEG-2, but its traces are not all in one sample format and of 1 to {MAX_SAMPLES:,} samples.",
            "Copy it again; if it is whole, export it as SEG-Y.",
        )

    def column(name: str, otherwise: np.ndarray | float = 0) -> PerTrace:
        values = _values(path, traces, name)
        return np.full(count, otherwise, float) if values is None else values[:, 0]

    headers = np.zeros((count, TRACE_HEADER_BYTES), np.uint8)
    numbers = np.arange(1, count + 1)
    codes, notes = _codes(traces)
    put_words(headers, {"tracl": numbers, "tracf": column("CHANNEL_NUMBER", numbers), "ns": first.samples})
    put_words(headers, {"fldr": _record_number(path, first.keywords), "trid": codes})
    stated = first.keywords.get("UNITS", "").upper()
    source, receiver = (_values(path, traces, f"{end}_LOCATION", 3) for end in ("SOURCE", "RECEIVER"))
    has_positions = source is not None and receiver is not None and bool(source.any() or receiver.any())
    if has_positions:
        source, receiver = np.array([source, receiver]) * (1 if units else _METRES.get(stated, 1))
        put_positions(headers, source[:, :2], receiver[:, :2], {"selev": source[:, 2], "gelev": receiver[:, 2]})
    factors = column("DESCALING_FACTOR")
    factors[factors == 0] = 1
    blocks = TraceBlocks(order, first.code, first.samples, np.array([trace.first for trace in traces]), factors)
    size = count * (TRACE_HEADER_BYTES + 4 * first.samples)
    layout = Layout(path, False, ">", 0, first.samples, IEEE, size, headers=headers, blocks=blocks)
    try:
        interval = column("SAMPLE_INTERVAL")
    except JaxcrsError:
        if not dt:  # which takes the place of one that cannot be read
            raise
        interval = np.zeros(count)
    delay = column("DELAY")
    if any(SUMMIT_MARK in trace.keywords for trace in traces):  # it gives its pre-trigger as a positive number
        delay = 0 - np.abs(delay)
    if reads_delay and np.abs(delay).min() >= max(1, 4 * (dt or interval.max()) * first.samples):
        warnings.append(
            f"its DELAY of {delay[0]:g} s is far longer than its record. If that is in ms, give --header delrt=0 and "
            f"--time-zero {-delay[0] / 1e3:g}."
        )
    return Record(layout, interval, delay, FOOT if stated == "FEET" else 1.0, has_positions, warnings + notes)
