"""Opening SEG-Y, SU and SEG-2 files as one survey."""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.samples import FileTraces
from jaxcrs.io.segy.copying import Dialect, still_true
from jaxcrs.io.segy.headers import scaled, sign_of_statics
from jaxcrs.io.segy.layout import MAX_SAMPLES
from jaxcrs.io.segy.timing import applied_statics
from jaxcrs.io.segy.trace_kinds import AUXILIARY, OTHER, kind_problems, kinds_among, makers_codes, of_component
from jaxcrs.io.selection import conditions_of, nothing_selected
from jaxcrs.options.option import checked, documented
from jaxcrs.options.settings import PathLike
from jaxcrs.options.verbs import ReadKeywords
from jaxcrs.signals.arrays import Mask, Numbers, PerTrace
from jaxcrs.survey.editing.inspection import amplitude_range, inspected
from jaxcrs.survey.editing.profiles import Profiles, joined
from jaxcrs.survey.opening import OpenedFile, Overrides, column_of, open_file, read_times, scan
from jaxcrs.survey.placing import missing_positions, place
from jaxcrs.survey.reconciling.intervals import IF_WRONG, settle_intervals
from jaxcrs.survey.reconciling.rates import MixedTraces, finer_lengths
from jaxcrs.survey.reconciling.static_signs import settle_statics
from jaxcrs.survey.survey import Survey, left_out
from jaxcrs.survey.symptoms.arrivals import contradicted_geometry
from jaxcrs.survey.symptoms.elevations import are_datum_statics
from jaxcrs.survey.symptoms.gathers import channels_as_cdps
from jaxcrs.survey.symptoms.sweeps import is_marked_uncorrelated, uncorrelated

LONGEST_LEAP = 8  # of the recording delay, in lengths of the record
GEOMETRY = (
    "source", "receiver", "offset", "cdp", "inline", "crossline", "source_elevation", "receiver_elevation",
    "source_depth", "uphole_time",
)  # fmt: skip


@documented
def read(paths: PathLike | Sequence[PathLike], **options: Unpack[ReadKeywords]) -> Survey:
    """Open SEG-Y, SU or SEG-2 files, in any trace order, as one survey. The samples stay on disk.

    The survey's warnings name each edit.

    Args:
        paths: One file or several. Format and byte order are recognised from the content.
    """
    given = checked(options, ReadKeywords)
    names = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not names or len({name.resolve() for name in names}) < len(names):
        raise JaxcrsError("No file was given, or one was given twice.", "Name each input file once.")
    if divisor := {"dm": 10, "cm": 100, "mm": 1000}.get(given.units):
        cure = f"For {given.units}, give --scalar -{divisor}; it scales offsets too."
        raise JaxcrsError("--units takes m or ft.", cure)
    if given.units not in (None, "m", "ft"):
        raise unknown("unit", given.units, ("m", "ft"))
    overrides = Overrides(**{name: value for name, value in vars(given).items() if name in Overrides.__annotations__})
    header = dict(given.header or {})
    conditions = conditions_of(given.select, header)
    overrides = replace(overrides, header=header, select=conditions)
    tables = _tables(given.shots, given.stations)
    files, profiles, notes = _opened(names, tables, overrides)
    if not column_of(files, "live").any() and (sound := column_of(files, "sound")).any():
        raise nothing_selected(conditions, [column_of(files, str(one))[sound] for one in conditions])
    stored_units, placed_end = place(files, overrides)
    survey = _joined(files, profiles, overrides, vars(given))
    if given.header_statics and (ways := settle_statics(files, survey, sign_of_statics(header))):
        survey = _joined(files, profiles, overrides, vars(given))
        notes += ways
    elif given.header_statics and not survey.static.any():
        notes.append("--header-statics changes nothing: the headers hold none that are not marked as applied.")
    survey = replace(
        survey,
        warnings=(*survey.warnings, *notes),
        _tables=tuple(map(Path.absolute, tables)),
        _stored_units=stored_units,
        _placed_end=placed_end,
    )
    lengths = column_of(files, "samples")
    is_surveyed = any(file.is_surveyed for file in files)
    # A section may hold velocities or angles. Until the problems are settled, a trace's peers are unknown.
    is_section = all(file.header.says_stacked for file in files) and not np.ptp(survey.offset)
    is_marked = any(is_marked_uncorrelated(file.header, file.columns) for file in files)
    doubts = channels_as_cdps(survey, survey.channel)
    files.clear()  # their header words take more memory than the survey
    if not (is_section or survey.problems):
        survey = inspected(survey, profiles, lengths, given.edit)
    if given.time_zero:
        survey = _counted_from(survey, float(given.time_zero))
    if not (is_section or survey.problems):
        doubts += contradicted_geometry(survey, is_surveyed)
    if not is_section:
        doubts += uncorrelated(survey, is_marked)
    return replace(survey, warnings=(*survey.warnings, *doubts))


def _tables(shots: PathLike | None, stations: PathLike | None) -> tuple[Path, ...]:
    if shots is None and stations is None:
        return ()
    if not (isinstance(shots, str | os.PathLike) and isinstance(stations, str | os.PathLike)):
        raise JaxcrsError("Geometry takes two tables.", "Give both --shots and --stations, each as the path of a file.")
    return Path(shots), Path(stations)


def _opened(
    names: list[Path], tables: tuple[Path, ...], overrides: Overrides
) -> tuple[list[OpenedFile], Profiles, list[str]]:
    """With any warnings that are of no one file."""
    files = [open_file(name, overrides) for name in names]
    notes = []
    if tables:
        from jaxcrs.survey.assigning import assign_geometry  # most surveys do without

        notes = assign_geometry(files, tables, overrides)
    profiles = joined([scan(file, overrides) for file in files])
    if OTHER in overrides.auxiliary and not column_of(files, "live").any() and OTHER in column_of(files, "trid"):
        return _opened(names, tables, replace(overrides, auxiliary=AUXILIARY))  # then they are the data
    notes += settle_intervals(files, overrides.dt)
    for file in files:
        read_times(file, overrides)
    return files, profiles, notes


def _counted_from(survey: Survey, time_zero: float) -> Survey:
    first, last = survey.times[[0, -1]]
    if not first - 10 * (last - first) <= time_zero < last:
        raise JaxcrsError(
            f"--time-zero is {time_zero:g}, but the record runs from {first:g} to {last:g} s.", "Give it in s."
        )
    fingerprint = hashlib.sha256(f"{survey.fingerprint} {time_zero!r}".encode()).hexdigest()
    return replace(survey, t_first=survey.t_first - time_zero, fingerprint=fingerprint)


def _grouped(notes: Iterable[tuple[OpenedFile, str]]) -> list[str]:
    """Each note under its file's name, without the folders, since reports are sent on.

    Notes that differ only in their figures, and not in their cure, are one.
    """
    groups: dict[tuple[str, ...], list[tuple[OpenedFile, str]]] = {}
    for file, note in notes:
        kind = re.sub(r"-?\d[\d.,]*", "", note), *re.findall(r"--\S+ -?\d+", note)
        groups.setdefault(kind, []).append((file, note))
    return [
        f"{file.layout.path.name}{f' (and likewise {len(others)} more of the files)' if others else ''}: {note}"
        for (file, note), *others in groups.values()
    ]


def _time_axis(dt: float, delay: PerTrace, lengths: Numbers, counted: Mask) -> tuple[float, int, list[str]]:
    """The first time and the number of samples that take in all the counted traces; and any warning."""
    delays = delay[counted]
    t_first = float(delays.min())
    samples = int(np.ceil(((delay - t_first) / dt + lengths)[counted].max() - 1e-3))
    if samples <= min(MAX_SAMPLES, LONGEST_LEAP * lengths.max()):
        return t_first, samples, []
    # A window that follows the sea floor stays near where it was. Junk leaps about, or stands alone.
    steps = np.abs(np.diff(delays)) / (dt * lengths.max())
    runs = np.diff(np.r_[0, 1 + np.flatnonzero(steps > LONGEST_LEAP), len(delays)])
    words = f"Recording delays run from {t_first:g} to {delays.max():g} s, which makes traces of {samples} samples."
    if samples > MAX_SAMPLES or np.mean(steps > 1) > 0.1 or runs.min() < 3:
        raise JaxcrsError(words, "Correct the delay words, or ignore them with --header delrt=0.")
    return t_first, samples, [f"{words} If that is wrong, ignore them with --header delrt=0."] * (len(runs) > 1)


def _finest(intervals: PerTrace, counted: Mask) -> tuple[float, PerTrace | None]:
    """The least interval of the counted traces; and all traces' ratios to it, unless they are all 1."""
    dt = float(intervals[counted].min())
    return dt, (intervals / dt).round(6) if np.ptp(intervals) > 1e-6 * dt else None


def _for_copies(overrides: Overrides, dialects: list[Dialect]) -> dict[str, Any]:
    """The arguments with which a written copy is read as the input was."""
    has_one_unit = len({dialect.unit for dialect in dialects}) == 1
    given = {"scalar": has_one_unit and overrides.scalar, "units": overrides.units, "component": overrides.component}
    given["header"] = still_true(overrides.header, dialects)
    return {name: value for name, value in given.items() if value} | ({} if overrides.edit else {"edit": False})


def _is_on_datum(files: list[OpenedFile], live: Mask) -> bool:
    """Whether the statics that have been applied follow the elevations."""
    applied = np.concatenate([applied_statics(file.header, file.columns) for file in files])
    if not applied.any():
        return False
    datums = [f.unit * scaled(f.columns["gdel"] + f.columns["sdel"], f.columns["scalel"]) for f in files]
    ground = column_of(files, "source_elevation") + column_of(files, "receiver_elevation") - np.concatenate(datums)
    heights = ground - column_of(files, "source_depth")
    return are_datum_statics(applied[live], heights[live], files[0].dt)


def _joined(files: list[OpenedFile], profiles: Profiles, overrides: Overrides, options: dict[str, Any]) -> Survey:
    column = partial(column_of, files)
    live, codes, delay, static, weights = map(column, ("live", "trid", "delay", "static", "weight"))
    if overrides.component is not None:
        live &= of_component(codes, live, overrides.component)
    counted = live if live.any() else ~live
    dt, ratios = _finest(column("interval"), counted)
    lengths = column("samples") if ratios is None else finer_lengths(column("samples"), ratios)
    if lengths.max() > MAX_SAMPLES:
        raise JaxcrsError(
            f"At their finest sample interval, {dt * 1e3:g} ms, the traces would have {lengths.max()} samples, and the "
            f"limit is {MAX_SAMPLES}.",
            f"Take the files of each interval on their own. {IF_WRONG}",
        )
    t_first, samples, leaps = _time_axis(dt, delay, lengths, counted)

    problems = _grouped((file, note) for file in files for note in file.problems) + kind_problems(codes[live])
    problems += missing_positions(files)
    warnings = _grouped((file, note) for file in files for note in file.warnings) + makers_codes(codes[live]) + leaps
    reasons = {"dead": "dead", "auxiliary": "auxiliary", "with NaN or infinity": "non-finite", "all-zero": "zero"}
    if overrides.select:
        reasons[f"not selected by {' '.join(map(str, overrides.select))}"] = "unselected"
    reasons["with no position"] = "unplaced"
    warnings += left_out({reason: column(name) for reason, name in reasons.items()})

    described = [(file.digest, file.dt, file.unit, file.layout.sample_format) for file in files]
    fingerprint = hashlib.sha256(repr((described, overrides.scalar, overrides.header)).encode())
    for decided in (live, delay, static, weights, *([] if ratios is None else [ratios])):
        fingerprint.update(decided.data)
    dialects = [Dialect(file.words, file.unit, file.scalars, overrides.header_statics, file.verdict) for file in files]
    layouts = tuple(file.layout for file in files)
    unselected = column("unselected") & column("sound")
    traces = FileTraces(layouts, tuple(dialects), weights if np.any(weights != 1) else None, unselected, options)
    if ratios is not None:
        traces = MixedTraces(**vars(traces), lengths=column("samples"), ratios=ratios)
    geometry: dict[str, Any] = {name: column(name) for name in GEOMETRY}
    if geometry["source_depth"].min() >= 0 and np.array_equal(geometry["source_elevation"], -geometry["source_depth"]):
        geometry["source_elevation"] = np.zeros(len(live))  # a gun's depth, which both words give
    return Survey(
        dt=dt,
        t_first=t_first,
        samples=samples,
        **geometry,
        delay=np.where(counted, delay - t_first + static, 0),
        live=live,
        amplitude_range=amplitude_range(profiles.least, profiles.greatest, live),
        unit=files[0].unit,
        fingerprint=fingerprint.hexdigest(),
        warnings=(*problems, *warnings),
        problems=tuple(problems),
        record=files[0].columns["fldr"] if len(files) == 1 else column("fldr"),
        channel=files[0].columns["tracf"] if len(files) == 1 else column("tracf"),
        static=np.where(counted, static, 0),
        components=tuple(kinds_among(codes[live])),
        _traces=traces,
        _raw_period=files[0].header.raw_period,
        _is_on_datum=_is_on_datum(files, live),
        _overrides=_for_copies(overrides, dialects),
    )
