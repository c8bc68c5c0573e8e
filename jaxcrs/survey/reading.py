"""Opening SEG-Y and SU files as one survey."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.survey import headers
from jaxcrs.survey.checks import coordinate_problems, stray_offsets
from jaxcrs.survey.layout import IBM, MAX_SAMPLES, Layout, detect
from jaxcrs.survey.samples import FileTraces, decode, raw_chunks, unnormalised_ibm
from jaxcrs.survey.survey import FOOT, Survey, amplitude_range, left_out

PathLike = str | os.PathLike[str]
DEAD = (2, 3)  # trace identification codes
AUXILIARY = (4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21)
TIME_SCALARS = [sign * 10**power for sign in (1, -1) for power in range(5)]


@dataclass(frozen=True)
class _Overrides:
    dt: float | None
    scalar: int | None
    units: str | None
    sample_format: int | None
    header: Mapping[str, int | str]
    allow_truncated: bool


@dataclass
class _File:
    """One file's headers, as columns in metres and seconds."""

    layout: Layout
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    digest: str = ""
    dt: float = 0.0
    unit: float = 1.0
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def read(
    paths: PathLike | Sequence[PathLike],
    *,
    dt: float | None = None,
    scalar: int | None = None,
    units: Literal["m", "ft"] | str | None = None,
    sample_format: int | None = None,
    header: Mapping[str, int | str] | None = None,
    allow_truncated: bool = False,
) -> Survey:
    """Open SEG-Y or SU files, in any trace order, as one survey. The samples stay on disk.

    Args:
        paths: One file or several. Format and byte order are recognised from the content.
        dt: Sample interval in s, in place of the headers'.
        scalar: Coordinate scalar, in place of the headers': -100 divides by 100.
        units: "m" or "ft", the unit of coordinates, offsets and elevations.
        sample_format: SEG-Y sample format code, in place of the header's: 1 is IBM, 5 is IEEE.
        header: Words at other bytes, such as {"offset": 201} or {"cdp": "17:2"}; 0 ignores a word.
        allow_truncated: Keep the whole traces of a file that ends within a trace.
    """
    names = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not names or len({name.resolve() for name in names}) < len(names):
        raise JaxcrsError("No file was given, or one was given twice. Name each input file once.")
    if dt is not None and not 1e-6 <= dt < 0.066:
        raise JaxcrsError(f"--dt is {dt:g}. Give the sample interval in seconds, such as 0.004.")
    if units not in (None, "m", "ft"):
        raise unknown("unit", units, ("m", "ft"))
    if scalar is not None and abs(scalar) > 32767:
        raise JaxcrsError(f"--scalar is {scalar}. Give a SEG-Y scalar, such as 1, 10 or -100.")
    overrides = _Overrides(dt, scalar, units, sample_format, dict(header or {}), allow_truncated)
    files = [_open(name, overrides) for name in names]
    if len({round(file.dt, 9) for file in files}) > 1:
        listed = ", ".join(f"{file.layout.path.name} {file.dt * 1e3:g} ms" for file in files)
        raise JaxcrsError(f"The files have different sample intervals ({listed}). Resample them, or give --dt.")
    return _joined(files, overrides)


def _open(path: Path, overrides: _Overrides) -> _File:
    file = _File(detect(path.absolute(), overrides.sample_format))  # workers may have another directory
    layout = file.layout
    cut = f"{path} is truncated in trace {layout.traces + 1}: it has {layout.leftover} of {layout.trace_bytes} bytes."
    if layout.leftover and not (overrides.allow_truncated and layout.traces):
        keep = f", or keep its {layout.traces} whole traces with --allow-truncated" if layout.traces else ""
        raise JaxcrsError(f"{cut} (Or its traces vary in length, or it needs --sample-format.) Copy it again{keep}.")
    _scan(file, overrides)
    _set_aside_garbled(file)
    counts = np.unique(file.columns["ns"][file.columns["live"]])
    if len(counts[counts > 0]) > 1 and (layout.leftover or layout.is_su):
        raise JaxcrsError(f"{path} has traces of different lengths, which is not supported. Pad them to one length.")
    if layout.leftover:
        file.warnings.append(f"{cut} The whole traces are kept.")
    if wrong := [count for count in counts if count not in (0, layout.samples)]:
        file.warnings.append(f"{path}: trace headers claim {wrong[0]} samples, but its size fits {layout.samples}.")
    file.dt = overrides.dt or _interval(file)
    _to_metres_and_seconds(file, overrides)
    return file


def _scan(file: _File, overrides: _Overrides) -> None:
    """One pass over the file: header words, each trace's health, and the hash."""
    layout, digest = file.layout, hashlib.sha256()
    words = headers.words_to_read(layout.is_su, overrides.header)
    chunks, mantissas = defaultdict(list), np.zeros(2)
    for raw in raw_chunks(layout):
        digest.update(raw.data)
        for name, word in words.items():
            chunks[name].append(headers.get(raw, word, layout.order))
        data = decode(layout, raw)
        chunks["least"].append(data.min(axis=1))
        chunks["greatest"].append(data.max(axis=1))
        if layout.sample_format == IBM and overrides.sample_format is None:
            mantissas += unnormalised_ibm(layout, raw)
    file.digest = digest.hexdigest()
    file.columns = columns = {name: np.concatenate(parts) for name, parts in chunks.items()}
    columns["dead"], columns["auxiliary"] = (np.isin(columns["trid"], DEAD), np.isin(columns["trid"], AUXILIARY))
    columns["non-finite"] = ~(np.isfinite(columns["least"]) & np.isfinite(columns["greatest"]))
    columns["zero"] = (columns["least"] == 0) & (columns["greatest"] == 0)
    columns["live"] = ~(columns["dead"] | columns["auxiliary"] | columns["non-finite"] | columns["zero"])
    if mantissas[0] > max(0.02 * mantissas[1], 5):
        file.problems.append(
            f"{layout.path} is labelled IBM, but {mantissas[0] / mantissas[1]:.0%} of its mantissas are "
            "unnormalised, so the samples are probably IEEE. Give --sample-format 5, or --sample-format 1 for IBM."
        )


def _set_aside_garbled(file: _File) -> None:
    """A header whose count and interval both differ from the first trace's and the file's is no header."""
    columns, layout = file.columns, file.layout
    odd_count = ~np.isin(columns["ns"], (0, columns["ns"][0], layout.samples))
    garbled = odd_count & ~np.isin(columns["dt"], (0, columns["dt"][0], round(layout.interval * 1e6))) & columns["live"]
    if garbled.any() and not (layout.is_su or layout.leftover):
        file.problems.append(
            f"{layout.path}: {garbled.sum()} trace headers (the first is trace {garbled.argmax() + 1}) are garbled, "
            "so their geometry cannot be trusted. Export the file again, or mark those traces dead."
        )
        for name in ("ns", "dt", "delrt"):
            columns[name][garbled] = 0


def _interval(file: _File) -> float:
    words, live = file.columns["dt"], file.columns["live"]
    in_traces = np.unique(words[live] if live.any() else words)
    claims = sorted({*in_traces.tolist(), round(file.layout.interval * 1e6)} - {0})
    if len(claims) == 1:
        return claims[0] / 1e6
    listed = " and ".join(f"{claim / 1e3:g} ms" for claim in claims[:4])
    cause = f"give different sample intervals, {listed}" if claims else "give no sample interval"
    raise JaxcrsError(f"The headers of {file.layout.path} {cause}. Give the right one in seconds with --dt.")


def _to_metres_and_seconds(file: _File, overrides: _Overrides) -> None:
    columns, path = file.columns, file.layout.path
    live = columns["live"]
    file.unit = unit = FOOT if (overrides.units or ("ft" if file.layout.in_feet else "m")) == "ft" else 1.0
    scalar = columns["scalco"] if overrides.scalar is None else overrides.scalar
    for station, prefix in (("source", "s"), ("receiver", "g")):
        columns[station] = np.stack([headers.scaled(columns[prefix + a], scalar) for a in "xy"], axis=1) * unit
        columns[station + "_elevation"] = headers.scaled(columns[prefix + "elev"], columns["scalel"]) * unit
    columns["offset"] = columns["offset"] * unit
    valid = np.isin(columns["sctrh"], TIME_SCALARS)
    columns["delay"] = headers.scaled(columns["delrt"], np.where(valid, columns["sctrh"], 1)) / 1e3
    if np.any(live & ~valid & (columns["sctrh"] != 0) & (columns["delrt"] != 0)):
        file.warnings.append(f"{path}: the time scalar (bytes 215-6) is no power of ten, so delays are taken as ms.")
    found = coordinate_problems({name: column[live] for name, column in columns.items()}, unit, overrides.units)
    file.problems += [f"{path}: {problem}" for problem in found]
    if not found:
        file.warnings += [f"{path}: {note}" for note in stray_offsets(columns)]


def _joined(files: list[_File], overrides: _Overrides) -> Survey:
    def column(name: str) -> np.ndarray:
        return np.concatenate([file.columns[name] for file in files])

    live, delay, dt = column("live"), column("delay"), files[0].dt
    lengths = np.concatenate([np.full(file.layout.traces, file.layout.samples) for file in files])
    counted = live if live.any() else ~live
    t_first = float(delay[counted].min())
    samples = int(np.ceil(((delay - t_first) / dt + lengths)[counted].max() - 1e-3))
    if samples > min(MAX_SAMPLES, 8 * lengths.max()):
        raise JaxcrsError(
            f"Recording delays run from {t_first:g} to {delay[counted].max():g} s, which would make traces of "
            f"{samples} samples. Correct the delay words, or ignore them with --header delrt=0."
        )
    problems = [problem for file in files for problem in file.problems]
    placed = [f.columns["source"].any() or f.columns["receiver"].any() for f in files if f.columns["live"].any()]
    if any(placed) and not all(placed):
        problems.append("Only some of the files have coordinates. Ignore them all with --header sx=0.")
    warnings = [warning for file in files for warning in file.warnings]
    reasons = {"dead": "dead", "auxiliary": "auxiliary", "with NaN or infinity": "non-finite", "all-zero": "zero"}
    warnings += left_out({reason: column(name) for reason, name in reasons.items()})
    described = [(file.digest, file.dt, file.unit, file.layout.sample_format) for file in files]
    geometry = ("source", "receiver", "offset", "cdp", "inline", "crossline", "source_elevation", "receiver_elevation")
    return Survey(
        dt=dt,
        t_first=t_first,
        samples=samples,
        **{name: column(name) for name in geometry},
        delay=np.where(counted, delay - t_first, 0),
        live=live,
        amplitude_range=amplitude_range(column("least"), column("greatest"), live),
        unit=files[0].unit,
        fingerprint=hashlib.sha256(repr((described, overrides.scalar, overrides.header)).encode()).hexdigest(),
        warnings=(*problems, *warnings),
        problems=tuple(problems),
        _traces=FileTraces(tuple(file.layout for file in files)),
        _overrides={name: value for name in ("scalar", "header") if (value := getattr(overrides, name))},
    )
