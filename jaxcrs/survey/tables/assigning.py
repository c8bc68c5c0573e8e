"""Giving opened files the geometry of the tables. Their headers are changed as they are read, never on disk."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Int

from jaxcrs.errors import JaxcrsError, listed
from jaxcrs.survey.opening import OpenedFile, Overrides
from jaxcrs.survey.recorders.seg2 import number_in_name
from jaxcrs.survey.segy.headers import LAST_SU_BYTE, WORDS, Headers, get, put, standard_name, to_big_endian
from jaxcrs.survey.segy.layout import TRACE_HEADER_BYTES
from jaxcrs.survey.segy.stations import put_positions
from jaxcrs.survey.segy.storage import raw_chunks
from jaxcrs.survey.segy.trace_kinds import AUXILIARY, DEAD
from jaxcrs.survey.tables.geometry import Geometry

BY_NAME = "number each file by the last digits in its name, renamed if need be, with --header fldr=0."
Numbers = Int[np.ndarray, " trace"]
COUNT_CHANNELS = "count each record's seismic traces from 1 with --header tracf=0"
_REPLACED = ("sx", "sy", "gx", "gy", "scalco", "counit", "offset")


def assign_geometry(files: Sequence[OpenedFile], shots: Path, stations: Path, overrides: Overrides) -> list[str]:
    """Before the files are scanned. Returns warnings."""
    geometry = Geometry.read(shots, stations)
    _refuse_overrides(geometry, overrides)
    parts = [_assigned(file, geometry, overrides) for file in files]
    traces = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    traces["file"] = np.repeat(np.arange(len(files)), [file.layout.traces for file in files])
    used = {name: values[traces["is_used"]] for name, values in traces.items()}
    _refuse_repeats(files, used)
    _refuse_missing(geometry, used)
    used["has_channel_1"] = traces["has_channel_1"]  # though it be dead, or not selected
    notes = ["has no z, so each source takes the elevation of its nearest station"] * bool(traces["is_grounded"].any())
    records, depths = geometry.shots.columns["record"], geometry.shots.columns.get("source depth", np.zeros(1))
    if np.any(depths > 0) and np.isnan(depths).any():
        notes.append(f"gives no depth for {listed('record', records[np.isnan(depths)])}, so 0 is taken")
    if len(absent := np.setdiff1d(records, traces["record"])):
        notes.append(f"has rows for {listed('record', absent)}, which the files do not hold")
    return [f"{geometry.shots.path.name} {note}." for note in notes] + _doubts(geometry, used)


def _doubts(geometry: Geometry, traces: dict[str, np.ndarray]) -> list[str]:
    path, doubts = geometry.stations.path.name, []
    if geometry.falls:
        doubts.append(f"{path} lists its stations in falling order, and the channels are taken to follow them so.")
    if len(stray := np.intersect1d(geometry.stray_stations(), traces["station"])):
        doubts.append(f"{path} puts {listed('station', stray)} far from the stations on either side. Check x and y.")
    if len(traces["channel"]) and (first := traces["channel"].min()) != 1 and not traces["has_channel_1"].any():
        doubts.append(
            f"No record has a seismic channel 1, so channel {first} is not put on the first station. "
            f"If it lies there, {COUNT_CHANNELS}."
        )
    return doubts


def _refuse_overrides(geometry: Geometry, overrides: Overrides) -> None:
    heights = [word for word, table in zip(("selev", "gelev"), geometry, strict=True) if "z" in table.columns]
    heights += ["sdepth"] * ("source depth" in geometry.shots.columns)
    replaced = (*_REPLACED, *heights, *["scalel"] * bool(heights), *["sut"] * ("uphole time" in geometry.shots.columns))
    given = [f"--header {name}" for name in overrides.header if standard_name(name) in replaced]
    if given := given + ["--scalar"] * (overrides.scalar is not None):
        raise JaxcrsError(f"{given[0]} is for words that the tables replace. Leave it out.")


def _numbers(file: OpenedFile, stored: Headers, is_seismic: np.ndarray) -> tuple[Numbers, Numbers]:
    """Each trace's record and channel. Where the headers have none, the file's name and order serve."""
    record, channel = (get(stored, file.words[name], file.layout.order) for name in ("fldr", "tracf"))
    if not record.any():
        record += number_in_name(file.layout.path.name)
        file.warnings.append(f"its headers give no record number, so it is taken from its name: {record[0]}.")
    if not channel.any():
        order = np.flatnonzero(is_seismic)[np.argsort(record[is_seismic], kind="stable")]
        channel[order] = np.arange(len(order)) - np.searchsorted(record[order], record[order]) + 1
        file.warnings.append("its headers give no channel numbers, so each record's traces are counted from 1.")
    return record, channel


def _assigned(file: OpenedFile, geometry: Geometry, overrides: Overrides) -> dict[str, np.ndarray]:
    layout = file.layout
    stored = np.concatenate([raw[:, :TRACE_HEADER_BYTES].copy() for raw in raw_chunks(layout)])
    kind = get(stored, file.words["trid"], layout.order)
    record, channel = _numbers(file, stored, ~np.isin(kind, AUXILIARY))
    has_elevations = "z" in geometry.shots.columns or get(stored, file.words["selev"], layout.order).any()
    has_ground = np.any(geometry.stations.columns.get("z", 0)) and file.words["selev"] == WORDS["selev"]
    if is_grounded := bool(has_ground and not has_elevations):
        geometry = geometry.with_sources_on_the_ground()
    placed = geometry.placed(record, channel, file.unit)
    if file.unit != 1 and overrides.units is None and not all("x" in table.units for table in geometry):
        file.warnings.append("its header says feet, so the tables are taken to be in feet. If not, give --units m.")
    headers = np.array(to_big_endian(stored, layout), order="C")
    put_positions(headers, placed.positions)
    if placed.uphole_time is not None:
        file.columns["uphole_time"] = placed.uphole_time
    for name, numbers in (("fldr", record), ("tracf", channel)):
        if not file.words[name].byte or file.words[name] == WORDS[name]:
            put(headers, WORDS[name], numbers)
            file.words[name] = WORDS[name]
    headers = np.ascontiguousarray(to_big_endian(headers, layout))  # which is its own inverse
    # Bytes that hold the user's own words, or Seismic Unix's, are no place for midpoints.
    if layout.is_su or any(word.byte > LAST_SU_BYTE and word != WORDS[name] for name, word in file.words.items()):
        headers[:, LAST_SU_BYTE:] = stored[:, LAST_SU_BYTE:]
    file.layout, file.is_surveyed = replace(layout, headers=headers), True
    is_used = ~np.isin(kind, (*DEAD, *AUXILIARY))
    for condition in overrides.select:
        is_used &= condition.holds(get(headers, condition.word, layout.order))
    found = {name: getattr(placed, name) for name in ("station", "has_shot", "has_station")}
    found["has_channel_1"] = (channel == 1) & ~np.isin(kind, AUXILIARY)
    found["is_grounded"] = np.full(len(record), is_grounded)
    return found | {"record": record, "channel": channel, "kind": kind, "is_used": is_used}


def _refuse_repeats(files: Sequence[OpenedFile], traces: dict[str, np.ndarray]) -> None:
    keys = np.array([traces[name] for name in ("kind", "channel", "record")])
    order = np.lexsort(keys)
    if len(repeats := np.flatnonzero(~np.diff(keys[:, order], axis=1).any(axis=0))):
        first = order[repeats[0] : repeats[0] + 2]
        names = " and ".join(dict.fromkeys(files[number].layout.path.name for number in traces["file"][first]))
        raise JaxcrsError(
            f"The files repeat {listed('record', traces['record'][order[repeats]])}: channel "
            f"{traces['channel'][first[0]]} of record {traces['record'][first[0]]} comes twice, in {names}. Give each "
            f"record once. If the numbers are at another byte, say where, as in --header fldr=17; or {BY_NAME} If the "
            f"channels begin anew within a record, {COUNT_CHANNELS}."
        )


def _refuse_missing(geometry: Geometry, traces: dict[str, np.ndarray]) -> None:
    if len(records := np.unique(traces["record"][~traces["has_shot"]])):
        numbers = ",".join(map(str, records)) if len(records) <= 50 else "..."
        raise JaxcrsError(
            f"{geometry.shots.path} has no row for {listed('record', records)}. Add what is missing, or leave those "
            f"traces out with --select fldr!={numbers}."
            + f" If the table goes by the files' names, {BY_NAME}"
            * (not traces["has_shot"].any())
        )
    if len(lacking := np.flatnonzero(~traces["has_station"])):
        record, channel, station = (traces[name][lacking[0]] for name in ("record", "channel", "station"))
        raise JaxcrsError(
            f"{geometry.stations.path} has no row for {listed('station', traces['station'][lacking])}: channel "
            f"{channel} of record {record} falls on {station:.12g}. Add what is missing, or correct that record's "
            "first station. If those stations were skipped in the field, number the others without a gap. Leave out "
            f"channels that were not laid, as in --select tracf!={channel}; or, if the channels' numbers are not their "
            f"places in the spread, {COUNT_CHANNELS}."
        )
