"""Writing big-endian IEEE SEG-Y, a run of traces at a time."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically, check_new_file
from jaxcrs.io.samples import FileTraces
from jaxcrs.io.segy.file_header import BY_CDP, BY_SOURCE, OTHER_ORDER, STACKED, Ensembles, composed, period_lines
from jaxcrs.io.segy.headers import (
    WORDS,
    Headers,
    coordinate_words,
    get,
    get_lengths,
    put,
    put_lengths,
    put_words,
    scaled,
    signed_offsets,
)
from jaxcrs.io.segy.layout import FILE_HEADER_BYTES, MAX_SAMPLES, TRACE_HEADER_BYTES
from jaxcrs.io.segy.timing import Axis, record_static, record_uphole_time, set_axis
from jaxcrs.io.segy.trace_kinds import COMPONENTS, DEAD, DEPTH, SEISMIC
from jaxcrs.io.units import is_radar
from jaxcrs.signals.arrays import Columns, Indices, Traces
from jaxcrs.survey.bins import Locations
from jaxcrs.survey.survey import Survey

MOST_DEPTHS = 32_000  # some programs read the count of samples with a sign
HUNDREDTHS = (100, 10, 1)  # the divisors of lengths, finest first
SMALL_SURVEY = 100.0  # units of length; within it, hundredths are too coarse


def longest_depth_step(unit: float) -> float:
    """In m. The interval word holds thousandths of the survey's unit, and some programs read it with a sign."""
    return 32.0 * unit


def new_headers(numbers: Mapping[str, np.ndarray | float], points: Columns, unit: float, largest: float) -> Headers:
    """Headers with whole-number words, and coordinates (m) stored in the input's unit.

    `largest` is the whole file's largest coordinate, so that all its traces get one scalar.
    """
    headers = np.zeros((len(next(iter(points.values()))), TRACE_HEADER_BYTES), np.uint8)
    put_words(headers, {"trid": SEISMIC, "counit": 1, **numbers})
    divisors = [10000] if largest / unit < SMALL_SURVEY else HUNDREDTHS
    put_lengths(headers, "scalco", {name: values / unit for name, values in points.items()}, divisors, largest / unit)
    return headers


def location_headers(
    locations: Locations,
    places: Indices,
    unit: float,
    largest: float,
    offset: float | np.ndarray = 0.0,
    is_line: bool = False,
) -> Headers:
    x, y = locations.points.T
    numbers = {"tracl": places + 1, "cdp": locations.cdp, "inline": locations.inline, "crossline": locations.crossline}
    if is_line:  # one inline, for programs that need a grid
        numbers |= {"inline": np.ones_like(locations.cdp), "crossline": locations.cdp}
    numbers = {name: values.ravel() for name, values in numbers.items()} | {"offset": np.array(offset / unit)}
    # At zero offset, source and receiver are at the CDP too, which is where some viewers look.
    stations = {} if np.any(offset) else {"sx": x, "sy": y, "gx": x, "gy": y}
    return new_headers(numbers, {"cdpx": x, "cdpy": y, **stations}, unit, largest)


def put_on_datum(headers: Headers, datum: float) -> None:
    """The traces are as if recorded there, so it is their stations' elevation too."""
    put_lengths(headers, "scalel", dict.fromkeys(("gelev", "selev", "gdel", "sdel"), datum), HUNDREDTHS)


def survey_headers(survey: Survey, indices: Indices) -> Headers:
    """The input's own headers, or new ones for a survey held in memory; with a record of shifts and edits."""
    if isinstance(survey._traces, FileTraces):
        headers = survey._traces.headers(indices, survey.unit)
        _put_placed_stations(headers, survey, indices)
        is_rejected = False if survey._edits is None else survey._edits.is_rejected[indices]
        is_dead = is_rejected | survey._traces.unselected[indices]
    else:
        headers = _geometry_headers(survey, indices)
        is_dead = ~survey.live[indices]
    put(headers, WORDS["trid"], np.where(is_dead, DEAD[0], get(headers, WORDS["trid"])))
    record_static(headers, survey.static[indices])
    record_uphole_time(headers, survey.uphole_time[indices])
    return headers


def _put_placed_stations(headers: Headers, survey: Survey, indices: Indices) -> None:
    """Those that the input lacks, and that its offsets have placed."""
    if survey._placed_end:
        step = survey.unit * scaled(np.ones(1), get(headers, WORDS["scalco"]))
        for axis, values in zip("xy", getattr(survey, survey._placed_end)[indices].T, strict=True):
            put(headers, WORDS[{"source": "s", "receiver": "g"}[survey._placed_end] + axis], values / step)


def _geometry_headers(survey: Survey, indices: Indices) -> Headers:
    stations = survey.source[indices], survey.receiver[indices]
    offset = survey.offset[indices]
    least_offset, highest, farthest = survey._extremes
    if least_offset >= 0:  # offsets that have no signs of their own take those of the coordinates
        offset = np.where(signed_offsets(*stations) < 0, -offset, offset)
    numbers = {
        "tracl": indices + 1,
        "fldr": survey.record[indices],
        "tracf": survey.channel[indices],
        "trid": COMPONENTS.get(survey.components[0], [SEISMIC])[0] if len(survey.components) == 1 else SEISMIC,
        "offset": offset / survey.unit,
        **{name: getattr(survey, name)[indices] for name in ("cdp", "inline", "crossline")},
    }
    headers = new_headers(numbers, coordinate_words(*stations), survey.unit, farthest)
    heights = {"selev": survey.source_elevation, "gelev": survey.receiver_elevation, "sdepth": survey.source_depth}
    heights = {name: height[indices] / survey.unit for name, height in heights.items()}
    put_lengths(headers, "scalel", heights, HUNDREDTHS, highest / survey.unit)
    return headers


@dataclass(frozen=True)
class TraceWriter:
    """`gathers` keeps each trace's place, and one number each for its CDP and its source."""

    file: BinaryIO
    axis: Axis
    is_section: bool
    gathers: list[Float[np.ndarray, "3 trace"]] = field(default_factory=list)

    def write(self, places: Indices, headers: Headers, data: Traces) -> None:
        """Put each trace at its place in the file, counted from 0."""
        raw = np.concatenate([headers, data.astype(">f4", order="C").view(np.uint8)], axis=1)
        set_axis(raw, self.axis)
        if self.axis.is_depth:
            put(raw, WORDS["trid"], DEPTH)
        if not self.is_section:
            sx, sy, gx, gy, *_ = get_lengths(raw, "scalco").values()
            cdp = get(raw, WORDS["cdp"])
            midpoint = np.rint(sx + gx) + np.pi * np.rint(sy + gy)
            self.gathers.append(np.stack([places, np.where(cdp, cdp, midpoint), sx + np.pi * sy]))
        firsts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        for first, last in pairwise([*firsts.tolist(), len(places)]):
            self.file.seek(FILE_HEADER_BYTES + int(places[first]) * raw.shape[1])
            self.file.write(raw[first:last].data)

    def ensembles(self) -> Ensembles:
        """Of the two sortings, the one whose gathers are whole and the largest."""
        places, *keys = np.concatenate([*self.gathers, np.zeros((3, 0))], axis=1)
        sizes = [np.unique(key, return_counts=True)[1] for key in keys]
        fold = int(sizes[0].max(initial=0))
        sortings = [
            Ensembles(code, int(size.max()), fold)
            for code, key, size in zip((BY_CDP, BY_SOURCE), keys, sizes, strict=True)
            if np.count_nonzero(np.diff(key[np.argsort(places)])) + 1 == len(size) and key.any()
        ]
        return max(sortings, key=lambda sorting: sorting.size, default=Ensembles(OTHER_ORDER, fold, fold))


@contextmanager
def segy_writer(
    path: Path, axis: Axis, unit: float, description: Sequence[str], is_section: bool = False
) -> Iterator[TraceWriter]:
    """A section has one trace for each location; any other file holds gathers."""
    if axis.samples > MAX_SAMPLES:
        raise JaxcrsError(
            f"SEG-Y holds {MAX_SAMPLES} samples a trace, not {axis.samples}.", "Shorten or resample them."
        )
    in_time = f"Interval {axis.step:.12g} s. First sample at {axis.first:.12g} s."
    if axis.is_depth:  # in the unit that the binary header names
        axis = axis._replace(step=float(f"{axis.step / unit:.12g}"), first=axis.first / unit)
    name = "m" if unit == 1 else "ft"
    in_depth = f"Depth, {1e3 * axis.step:g} {name} a sample. Interval words are in 0.001 {name}, delays in {name}."
    with atomically(path) as file:
        writer = TraceWriter(file, axis, is_section)
        yield writer
        ensembles = Ensembles(STACKED, 1, 1) if is_section else writer.ensembles()
        lines = [*description, in_depth if axis.is_depth else in_time]
        lines += ["Radar: the interval words are in picoseconds, and delays in nanoseconds."] * is_radar(axis.step)
        file.seek(0)
        file.write(composed(axis.samples, axis.step, unit != 1, ensembles, lines))


def write(survey: Survey, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a survey as IEEE SEG-Y, in its own trace order.

    Args:
        survey: The traces; headers read from a file are kept, and record any shift.
        path: The new file.
        overwrite: Replace a file that exists.
    """
    check_new_file(Path(path), overwrite, survey._inputs)
    axis = Axis(survey.samples, survey.dt, survey.t_first)
    with segy_writer(Path(path), axis, survey.unit, ["Prestack traces", *period_lines(survey._raw_period)]) as writer:
        for indices in np.array_split(np.arange(len(survey)), -(-len(survey) // 2000)):
            writer.write(indices, survey_headers(survey, indices), survey.traces(indices))
