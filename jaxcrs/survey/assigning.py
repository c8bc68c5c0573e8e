"""Giving opened files the geometry of the tables. Their headers are changed as they are read, never on disk."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import JaxcrsError, listed
from jaxcrs.io.recorders.seg2 import number_in_name
from jaxcrs.io.segy.headers import LAST_SU_BYTE, LENGTHS, WORDS, get, put, put_positions, standard_name, to_big_endian
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES
from jaxcrs.io.segy.storage import raw_chunks
from jaxcrs.io.segy.trace_kinds import DEAD, of_component
from jaxcrs.io.tables.channels import counted_channels, places_in_spread, turns
from jaxcrs.io.tables.geometry import Geometry
from jaxcrs.signals.arrays import Columns, rows_of
from jaxcrs.survey.opening import OpenedFile, Overrides

BY_NAME = "number each file by the last digits in its name, renamed if need be, with --header fldr=0."
COUNT_CHANNELS = "count each record's seismic traces from 1 with --header tracf=0"
_REPLACED = ("sx", "sy", "gx", "gy", "scalco", "counit", "offset")


def assign_geometry(files: Sequence[OpenedFile], tables: Sequence[Path], overrides: Overrides) -> list[str]:
    """From the tables of shots and of stations, before the files are scanned. Returns warnings."""
    geometry = Geometry.read(*tables)
    _refuse_overrides(geometry, overrides)
    traces = _joined([_numbered(file, geometry, overrides) for file in files])
    counts = [file.layout.traces for file in files]
    traces["file"] = np.repeat(np.arange(len(files)), counts)
    traces["turn"] = turns(traces, traces["is_seismic"] & (geometry.rows_for(traces["record"]) > 1))
    rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    traces |= _joined(
        [_assigned(file, rows_of(traces, own), geometry, overrides) for file, own in zip(files, rows, strict=True)]
    )
    is_wanted = traces["is_seismic"]
    if overrides.component is not None and traces["is_used"].any():
        is_chosen = of_component(traces["kind"], traces["is_used"], overrides.component)
        is_wanted = is_wanted & (is_chosen | np.isin(traces["kind"], DEAD))
    used = rows_of(traces, traces["is_used"] & is_wanted)
    notes = _repeated_rows(files, geometry, traces, used)
    _refuse_repeats(files, used)
    _refuse_missing(geometry, used)
    used["has_channel_1"] = is_wanted & (traces["place"] == 1)  # though it be dead, or not selected
    notes += ["has no z, so each source takes the elevation of its nearest station"] * bool(traces["is_grounded"].any())
    records = geometry.shots.columns["record"]
    depths = geometry.shots.columns.get("source depth", np.zeros(1))
    if np.any(depths > 0) and np.isnan(depths).any():
        notes.append(f"gives no depth for {listed('record', records[np.isnan(depths)])}, so 0 is taken")
    if len(absent := np.setdiff1d(records, traces["record"])):
        notes.append(f"has rows for {listed('record', absent)}, which the files do not hold")
    return [f"{geometry.shots.path.name} {note}." for note in notes] + _doubts(geometry, used)


def _joined(parts: Sequence[Columns]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _repeated_rows(files: Sequence[OpenedFile], geometry: Geometry, traces: Columns, used: Columns) -> list[str]:
    """A note of the order in which they are matched; or a refusal, if their record comes more or less often."""
    shots = geometry.shots
    repeated = np.unique(used["record"][geometry.rows_for(used["record"]) > 1])
    if not len(repeated):
        return []
    held = np.zeros(len(repeated), int)
    own = np.isin(traces["record"], repeated)
    np.maximum.at(held, np.searchsorted(repeated, traces["record"][own]), traces["turn"][own] + 1)
    is_wrong = held != geometry.rows_for(repeated)
    record = repeated[is_wrong.argmax()]
    lines = listed("line", np.compress(shots.columns["record"] == record, shots.lines))
    if is_wrong.any():
        count = held[is_wrong.argmax()]
        raise JaxcrsError(
            f"{shots.path} repeats {listed('record', repeated[is_wrong])}: {record} is on {lines}, but the files hold "
            f"it {'once' if count == 1 else f'{count} times'}.",
            "Keep one row for each time that a record comes. If the files are not sorted by record, give the records "
            "numbers of their own.",
        )
    names = ", then ".join(files[n].layout.path.name for n in np.unique(traces["file"][traces["record"] == record])[:4])
    return [
        f"repeats {listed('record', repeated)}, whose rows are taken in the order of the input: record {record}, on "
        f"{lines}, comes in {names}"
    ]


def _doubts(geometry: Geometry, traces: Columns) -> list[str]:
    path = geometry.stations.path.name
    doubts = []
    if geometry.falls:
        doubts.append(f"{path} lists its stations in falling order, and the channels are taken to follow them so.")
    if len(stray := np.intersect1d(geometry.stray_stations(), traces["station"])):
        doubts.append(f"{path} puts {listed('station', stray)} far from the stations on either side. Check x and y.")
    if len(traces["channel"]) and not traces["has_channel_1"].any():
        first = traces["channel"].min()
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
        raise JaxcrsError(f"{given[0]} is for words that the tables replace.", "Leave it out.")


def _numbered(file: OpenedFile, geometry: Geometry, overrides: Overrides) -> Columns:
    """Each trace's record, channel and place in the spread. The headers are kept in the file's layout.

    Where they have no numbers, the file's name and order serve.
    """
    stored = np.concatenate([raw[:, :TRACE_HEADER_BYTES].copy() for raw in raw_chunks(file.layout)])
    file.layout = replace(file.layout, headers=stored)
    record, channel, kind = (get(stored, file.words[name], file.layout.order) for name in ("fldr", "tracf", "trid"))
    is_seismic = ~np.isin(kind, overrides.auxiliary)
    if not record.any():
        record += number_in_name(file.layout.path.name)
        file.warnings.append(f"its headers give no record number, so it is taken from its name: {record[0]}.")
    if not channel.any():
        channel[is_seismic] = counted_channels(record[is_seismic])
        file.warnings.append("its headers give no channel numbers, so each record's traces are counted from 1.")
    place, notes = places_in_spread(channel, kind, is_seismic)
    if (notes or np.any(place != channel)) and geometry.lists_each_component:
        place = channel
        notes = []
    file.warnings += notes
    return {"record": record, "channel": channel, "place": place, "kind": kind, "is_seismic": is_seismic}


def _assigned(file: OpenedFile, numbers: Columns, geometry: Geometry, overrides: Overrides) -> Columns:
    layout = file.layout
    stored = layout.headers
    assert stored is not None
    has_elevations = "z" in geometry.shots.columns or get(stored, file.words["selev"], layout.order).any()
    has_ground = np.any(geometry.stations.columns.get("z", 0)) and file.words["selev"] == WORDS["selev"]
    if is_grounded := bool(has_ground and not has_elevations):
        geometry = geometry.with_sources_on_the_ground()
    placed = geometry.placed(numbers["record"], numbers["turn"], numbers["place"], file.unit)
    if file.unit != 1 and overrides.units is None and not all("x" in table.units for table in geometry):
        file.warnings.append("its header says feet, so the tables are taken to be in feet. If not, give --units m.")
    headers = np.array(to_big_endian(stored, layout), order="C")
    heights = {name: placed[name] for name in LENGTHS["scalel"] if name in placed}
    put_positions(headers, placed["source"], placed["receiver"], heights)
    if "uphole_time" in placed:
        file.columns["tabled_uphole_time"] = placed["uphole_time"]
    for name, own in (("fldr", "record"), ("tracf", "channel")):
        if not file.words[name].byte or file.words[name] == WORDS[name]:
            put(headers, WORDS[name], numbers[own])
            file.words[name] = WORDS[name]
    headers = np.ascontiguousarray(to_big_endian(headers, layout))  # which is its own inverse
    # Bytes that hold the user's own words, or Seismic Unix's, are no place for midpoints.
    if layout.is_su or any(word.byte > LAST_SU_BYTE and word != WORDS[name] for name, word in file.words.items()):
        headers[:, LAST_SU_BYTE:] = stored[:, LAST_SU_BYTE:]
    file.layout = replace(layout, headers=headers)
    file.is_surveyed = True
    is_used = numbers["is_seismic"] & ~np.isin(numbers["kind"], DEAD)
    for condition in overrides.select:
        is_used &= condition.holds(get(headers, condition.word, layout.order))
    found = {name: placed[name] for name in ("station", "has_shot", "has_station")}
    return found | {"is_grounded": np.full(layout.traces, is_grounded), "is_used": is_used}


def _refuse_repeats(files: Sequence[OpenedFile], traces: Columns) -> None:
    keys = np.array([traces[name] for name in ("kind", "channel", "turn", "record")])
    order = np.lexsort(keys)
    if len(repeats := np.flatnonzero(~np.diff(keys[:, order], axis=1).any(axis=0))):
        first = order[repeats[0] : repeats[0] + 2]
        names = " and ".join(dict.fromkeys(files[number].layout.path.name for number in traces["file"][first]))
        raise JaxcrsError(
            f"The files repeat {listed('record', traces['record'][order[repeats]])}: channel "
            f"{traces['channel'][first[0]]} of record {traces['record'][first[0]]} comes twice, in {names}.",
            "If those are different shots, give the table of shots a row for each, in the order of the input. If the "
            f"numbers are at another byte, say where, as in --header fldr=17; or {BY_NAME} If the channels begin anew "
            f"within a record, {COUNT_CHANNELS}.",
        )


def _refuse_missing(geometry: Geometry, traces: Columns) -> None:
    if len(records := np.unique(traces["record"][~traces["has_shot"]])):
        numbers = ",".join(map(str, records)) if len(records) <= 50 else "..."
        by_name = "" if traces["has_shot"].any() else f" If the table goes by the files' names, {BY_NAME}"
        raise JaxcrsError(
            f"{geometry.shots.path} has no row for {listed('record', records)}.",
            f"Add what is missing, or leave those traces out with --select fldr!={numbers}.{by_name}",
        )
    if len(lacking := np.flatnonzero(~traces["has_station"])):
        record, channel, station = (traces[name][lacking[0]] for name in ("record", "channel", "station"))
        raise JaxcrsError(
            f"{geometry.stations.path} has no row for {listed('station', traces['station'][lacking])}: channel "
            f"{channel} of record {record} falls on {station:.12g}.",
            "Add what is missing, or correct that record's first station. If those stations were skipped in the field, "
            "number the others without a gap. Leave out channels that were not laid, as in --select "
            f"tracf!={channel}; or, if the channels' numbers are not their places in the spread, {COUNT_CHANNELS}.",
        )
