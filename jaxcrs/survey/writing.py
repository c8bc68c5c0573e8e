"""Writing big-endian IEEE SEG-Y, a run of traces at a time."""

import os
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import segyio
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.bins import Locations
from jaxcrs.survey.headers import WORDS, Headers, get, put
from jaxcrs.survey.layout import FILE_HEADER_BYTES, IEEE, TEXT_BYTES, TRACE_HEADER_BYTES
from jaxcrs.survey.samples import FileTraces, Indices, Traces
from jaxcrs.survey.survey import Survey


class Axis(NamedTuple):
    """A sample axis: `samples` samples, `step` s apart, from `first` s."""

    samples: int
    step: float
    first: float = 0.0


def _file_header(axis: Axis, unit: float, description: Sequence[str]) -> bytes:
    lines = {1: "Written by jaxcrs", 39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    lines |= {2 + number: " ".join(line.split())[:76] for number, line in enumerate(description[:30])}
    header = bytearray(
        segyio.tools.create_text_header(lines).encode("cp037", "replace").ljust(FILE_HEADER_BYTES, b"\0")
    )
    interval = _interval_word(axis)
    words = {17: interval, 19: interval, 21: axis.samples, 23: axis.samples, 25: IEEE, 55: 1 if unit == 1 else 2}
    for byte, value in {**words, 301: 0x0100, 303: 1}.items():  # revision 1, fixed trace length
        struct.pack_into(">H", header, TEXT_BYTES + byte - 1, value)
    return bytes(header)


def _interval_word(axis: Axis) -> int:
    return min(max(round(axis.step * 1e6), 1), 65535)


def _finest_scalar(largest: float, limit: float, divisors: Sequence[int]) -> tuple[int, float]:
    """The SEG-Y scalar that keeps the most digits within `limit`, and the factor from value to word."""
    for divisor in divisors:
        if largest * divisor < limit:
            return (-divisor if divisor > 1 else 1), divisor
    multiplier = min(10 ** int(np.ceil(np.log10(largest / limit))), 10000)
    return multiplier, 1 / multiplier


def set_axis(headers: Headers, axis: Axis) -> None:
    milliseconds = axis.first * 1e3
    is_whole = abs(milliseconds - round(milliseconds)) < 1e-6
    scalar, factor = _finest_scalar(abs(milliseconds), 32767, [1] if is_whole else [1000, 100, 10, 1])
    for name, value in {"ns": axis.samples, "dt": _interval_word(axis), "delrt": milliseconds * factor}.items():
        put(headers, WORDS[name], value)
    unset = get(headers, WORDS["sctrh"]) == 0  # which stands for 1, and may stay
    put(headers, WORDS["sctrh"], np.where(unset & (scalar == 1), 0, scalar))


def new_headers(
    numbers: Mapping[str, np.ndarray], points: Mapping[str, np.ndarray], unit: float, largest: float
) -> Headers:
    """Headers with whole-number words, and coordinates (m) stored in the input's unit.

    `largest` is the whole file's largest coordinate, so that all its traces get one scalar.
    """
    headers = np.zeros((len(next(iter(points.values()))), TRACE_HEADER_BYTES), np.uint8)
    scalar, factor = _finest_scalar(largest / unit, 2**31 - 1, [100, 10, 1])
    for name, values in {"trid": 1, "counit": 1, "scalco": scalar, **numbers}.items():
        put(headers, WORDS[name], values)
    for name, values in points.items():
        put(headers, WORDS[name], values / unit * factor)
    return headers


def location_headers(
    locations: Locations, places: Indices, unit: float, largest: float, offset: float = 0.0
) -> Headers:
    x, y = locations.points.T
    numbers = {"tracl": places + 1, "cdp": locations.cdp, "inline": locations.inline, "crossline": locations.crossline}
    numbers = {name: values.ravel() for name, values in numbers.items()} | {"offset": np.array(offset / unit)}
    # At zero offset, source and receiver are at the CDP too, which is where some viewers look.
    stations = {} if offset else {"sx": x, "sy": y, "gx": x, "gy": y}
    return new_headers(numbers, {"cdpx": x, "cdpy": y, **stations}, unit, largest)


def survey_headers(survey: Survey, indices: Indices) -> Headers:
    """The input's own headers, or new ones from the geometry of a survey held in memory."""
    if isinstance(survey._traces, FileTraces):
        return survey._traces.headers(indices)
    (sx, sy), (gx, gy) = survey.source[indices].T, survey.receiver[indices].T
    sign = np.sign(np.where(np.abs(gx - sx) >= np.abs(gy - sy), gx - sx, gy - sy))
    numbers = {
        "tracl": indices + 1,
        "offset": sign * np.abs(survey.offset[indices]),
        "cdp": survey.cdp[indices],
        "inline": survey.inline[indices],
        "crossline": survey.crossline[indices],
        "scalel": np.array(-100),
        "selev": 100 * survey.source_elevation[indices],
        "gelev": 100 * survey.receiver_elevation[indices],
    }
    points = {"sx": sx, "sy": sy, "gx": gx, "gy": gy, "cdpx": (sx + gx) / 2, "cdpy": (sy + gy) / 2}
    return new_headers(numbers, points, survey.unit, max(np.abs(survey.source).max(), np.abs(survey.receiver).max()))


class TraceWriter(NamedTuple):
    file: BinaryIO
    axis: Axis

    def write(self, places: Indices, headers: Headers, data: Traces | Float[np.ndarray, "trace sample"]) -> None:
        """Put each trace at its place in the file, counted from 0."""
        raw = np.concatenate([headers, data.astype(">f4", order="C").view(np.uint8)], axis=1)
        set_axis(raw, self.axis)
        for run in np.split(np.arange(len(places)), np.flatnonzero(np.diff(places) != 1) + 1):
            if len(run):
                self.file.seek(FILE_HEADER_BYTES + int(places[run[0]]) * raw.shape[1])
                self.file.write(raw[run[0] : run[-1] + 1].data)


@contextmanager
def atomically(path: Path) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise JaxcrsError(
            f"Cannot write {path}: {error.strerror}. Make room or correct the path, and run the same command again."
        ) from error
    finally:
        if partial.parent.is_dir():
            partial.unlink(missing_ok=True)


@contextmanager
def segy_writer(path: Path, axis: Axis, unit: float, description: Sequence[str]) -> Iterator[TraceWriter]:
    with atomically(path) as file:
        file.write(_file_header(axis, unit, description))
        yield TraceWriter(file, axis)


def check_new_file(path: Path, overwrite: bool, survey: Survey | None = None) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    if path.is_dir() or (path.exists() and any(map(path.samefile, survey.paths if survey else ()))):
        raise JaxcrsError(f"{path} is a folder or one of the input files. Give another file name.")
    if path.exists() and not overwrite:
        raise JaxcrsError(f"{path} exists. Give another name, or replace it with --overwrite.")
    if not path.absolute().parent.is_dir():
        raise JaxcrsError(f"The folder {path.parent} does not exist. Create it, or give another path.")


def write(survey: Survey, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a survey as IEEE SEG-Y, in its own trace order.

    Args:
        survey: The traces; headers read from a file are kept.
        path: The new file.
        overwrite: Replace a file that exists.
    """
    check_new_file(Path(path), overwrite, survey)
    axis = Axis(survey.samples, survey.dt, survey.t_first)
    with segy_writer(Path(path), axis, survey.unit, ["Prestack traces"]) as writer:
        for indices in np.array_split(np.arange(len(survey)), -(-len(survey) // 2000)):
            writer.write(indices, survey_headers(survey, indices), survey.traces(indices))
