"""Putting the traces of opened files on the map. What one shot leaves in doubt, the whole survey may settle."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxcrs.io.segy import lengths, scales
from jaxcrs.io.segy.encoding import decode
from jaxcrs.io.segy.headers import signed_offsets, standard_name
from jaxcrs.io.segy.scales import Rivals, Scalars, StoredUnits, Witnesses
from jaxcrs.io.segy.storage import read_raw
from jaxcrs.io.units import is_radar
from jaxcrs.signals.arrays import Columns, Mask, rows_of
from jaxcrs.survey.opening import OpenedFile, Overrides, column_of
from jaxcrs.survey.reconciling.missing_stations import direction_of_offsets

WITNESSES = 64  # traces, from up to as many files
_STORED = ("offset", "sx", "sy", "gx", "gy", "scalco", "selev", "gelev", "sdepth", "scalel", "counit", "live")


def place(files: Sequence[OpenedFile], overrides: Overrides) -> tuple[StoredUnits, str | None]:
    """Give each file its lengths in m, leave out the traces that have no position, and note what is in doubt.

    Returns the units of the first file's words; and "source" or "receiver" if no trace has a position for it.
    """
    disputes: dict[Rivals, list[OpenedFile]] = defaultdict(list)
    for file in files:
        file.scalars = Scalars(overrides.scalar)
        _drop_leftover_offsets(file, overrides)
        if file.words["sx"].byte:
            file.columns |= lengths.stations_of_a_section(file.columns)
        disputes[scales.rivals(_words(file, _judged(file)), file.unit, overrides.scalar)].append(file)
    for rivals, alike in disputes.items():
        if overrides.scalar is not None:
            for file in alike:
                _extend_scalar_to_offsets(file, rivals)
        elif any(rivals):
            _weigh(alike, rivals, overrides)
    first = files[0]
    offset_words = first.columns["offset"] * (not first.is_surveyed)
    for file in files:
        file.columns = file.scalars.applied(file.columns, file.unit)
        if file.is_surveyed:  # the word holds only whole units
            file.columns["offset"] = signed_offsets(file.columns["source"], file.columns["receiver"])
    stored_units = StoredUnits.of(first.columns, offset_words, first.unit, first.dt)
    missing = _complete_stations(files, overrides)
    _leave_out_unplaced(files)
    for rivals, alike in disputes.items():
        for file in alike:
            _note_doubts(file, rivals, missing, overrides)
    return stored_units, missing


def _drop_leftover_offsets(file: OpenedFile, overrides: Overrides) -> None:
    is_meant = file.is_surveyed or (file.words["offset"].byte and "offset" in map(standard_name, overrides.header))
    if is_meant or (file.header.is_ours and file.header.says_stacked):  # which may be of a common offset
        return
    if changes := lengths.without_leftover_offsets(file.columns, file.header.says_stacked):
        file.columns |= changes
        file.warnings.append(
            "it is taken as a stacked section, with one trace at each place, so its offset word is ignored. If the "
            "traces do have those offsets, give --header offset=37."
        )


def _words(file: OpenedFile, rows: np.ndarray) -> Columns:
    return {name: file.columns[name][rows] for name in _STORED}


def _judged(file: OpenedFile) -> Mask:
    """The live traces, less those whose source or receiver may only be missing."""
    columns = file.columns
    live = columns["live"]
    has_both = live & np.all([(columns[end + "x"] != 0) | (columns[end + "y"] != 0) for end in "sg"], axis=0)
    return has_both if has_both.any() else live


def _credible(file: OpenedFile) -> float:
    latest = file.columns["delay"][file.columns["live"]].max(initial=0)
    return lengths.longest_credible_offset(file.layout.samples, file.dt, latest)


def _extend_scalar_to_offsets(file: OpenedFile, rivals: Rivals) -> None:
    """The user's scalar divides the offsets too, if the coordinates say so; or, with none, if they are too long."""
    shared = file.scalars._replace(offsets=None)
    stated = file.scalars.applied(_words(file, _judged(file)), file.unit)
    is_called_for = lengths.typical_offset(stated) > _credible(file) and not lengths.distances(stated).any()
    if (shared.coordinates or 0) < -1 and (rivals.by_coordinates == shared or is_called_for):
        file.scalars = shared
        if np.abs(stated["offset"]).max() <= _credible(file):  # it needs no remark if nothing else makes sense
            file.warnings.append("its offset words are in the unit of its coordinate words, and are scaled with them.")


def _weigh(files: Sequence[OpenedFile], rivals: Rivals, overrides: Overrides) -> None:
    """Take one of the rival readings, if it is physically possible and the other is not."""
    by_coordinates, by_offsets = rivals
    heard = [file for file in files[:: -(-len(files) // WITNESSES)] if _can_testify(file, overrides)]
    heard = [file for file in heard if file.dt == heard[0].dt]
    if not by_coordinates or not heard:
        return
    against_coordinates, against_offsets = _objections(heard, (by_coordinates, Scalars()))
    if against_offsets and not against_coordinates:
        chosen = by_coordinates
        unit = "the unit of its coordinate words" if chosen.offsets is None else "another unit than its coordinates"
        note = f"its offset words are in {unit}, and are scaled to agree: as they stand, {against_offsets}."
    elif against_coordinates and not against_offsets and by_offsets and all(map(_has_one_scalar, files)):
        chosen = by_offsets
        note = (
            f"its coordinate scalar is taken as {chosen.coordinates}, as the offsets say: with its own, "
            f"{against_coordinates}."
        )
    else:
        return
    for file in files:
        file.scalars = chosen
        file.warnings.append(note)


def _objections(heard: Sequence[OpenedFile], readings: Sequence[Scalars]) -> list[str | None]:
    """What some of these files' farthest traces say against each reading's offsets."""
    samples = min(file.layout.samples for file in heard)
    parts = []
    for file in heard:
        judged = np.flatnonzero(_judged(file))
        stated = np.abs(file.columns["offset"][judged].astype(float))
        far = judged[scales.farthest(stated)]
        rows = far[:: -(-len(far) * len(heard) // WITNESSES)]
        words = _words(file, rows)
        data = decode(file.layout, read_raw(file.layout, rows))[:, :samples]
        offsets = [np.abs(one.scaled_offsets(words)) * file.unit for one in readings]
        parts.append((data, file.columns["delay"][rows], *offsets, [np.ptp(stated) > stated.max() / 2]))
    data, delay, *offsets, has_spread = map(np.concatenate, zip(*parts, strict=True))
    witnesses = Witnesses.of(data, heard[0].dt, delay)
    return [witnesses.objection(own, bool(has_spread.any())) for own in offsets]


def _can_testify(file: OpenedFile, overrides: Overrides) -> bool:
    """Snippets and radar cannot, nor samples or coordinates that are in doubt for another reason."""
    words = _words(file, _judged(file))
    is_angular = overrides.units is None and lengths.angular_claim(Scalars().applied(words, file.unit))
    return file.layout.samples >= lengths.SNIPPET and not (is_radar(file.dt) or file.problems or is_angular)


def _has_one_scalar(file: OpenedFile) -> bool:
    """Scalars that differ by trace have been set by some program, which may have changed the unit too."""
    return not np.ptp(file.columns["scalco"][_judged(file)])


def _complete_stations(files: Sequence[OpenedFile], overrides: Overrides) -> str | None:
    """If no trace has a receiver, or none a source, the offsets may place it. Returns which is missing."""
    has = {end: any(file.columns[end][file.columns["live"]].any() for file in files) for end in ("source", "receiver")}
    if has["source"] == has["receiver"] or any(file.is_surveyed for file in files):
        return None
    missing = "receiver" if has["source"] else "source"
    live = column_of(files, "live")
    names = ("source", "receiver", "offset", "live", "counit", "cdp", "cdpx", "cdpy", "fldr")
    columns = {name: column_of(files, name)[live] for name in names}
    if lengths.agree(columns):  # it does lie at the origin
        return None
    is_angular = overrides.units is None and lengths.signs_of_angles(columns)
    direction = None if is_angular else direction_of_offsets(columns, missing, files[0].unit)
    if direction is not None:
        for file in files:
            own = file.columns
            step = own["offset"][:, None] * direction
            own[missing] = own["source"] + step if missing == "receiver" else own["receiver"] - step
            file.warnings.append(
                f"it has no {missing} positions, so the offsets place them on the line. At a positive one, the "
                f"receiver is on a bearing of {np.degrees(np.arctan2(*direction)) % 360:.0f} degrees."
            )
    return missing


def _leave_out_unplaced(files: Sequence[OpenedFile]) -> None:
    names = ("source", "receiver", "offset", "live")
    unplaced = lengths.unplaced({name: column_of(files, name) for name in names})
    ends = np.cumsum([file.layout.traces for file in files])
    for file, own in zip(files, np.split(unplaced, ends[:-1]), strict=True):
        own &= not file.is_surveyed
        file.columns |= {"unplaced": own, "live": file.columns["live"] & ~own}


def missing_positions(files: Sequence[OpenedFile]) -> list[str]:
    """A problem if the traces that have no position are not the odd few."""
    live = column_of(files, "live")
    unplaced = column_of(files, "unplaced")
    placed = [f.columns["source"].any() or f.columns["receiver"].any() for f in files if f.columns["live"].any()]
    are_mixed = any(placed) and not all(placed)
    if not are_mixed and unplaced.sum() <= live.sum():
        return []
    by_numbers = lengths.cure_by_numbers(*(column_of(files, name)[live | unplaced] for name in ("cdp", "offset")))
    if are_mixed:
        return [f"Only some of the files have coordinates. Load them into the others, or leave those out{by_numbers}."]
    ends = {"sx": column_of(files, "source")[unplaced], "gx": column_of(files, "receiver")[unplaced]}
    flags = " ".join(f"--select {word}!=0" for word, points in ends.items() if not points.any(axis=1).all())
    return [
        f"Only {live.sum()} of {live.sum() + unplaced.sum()} traces have a position for both source and receiver. "
        f"Load the geometry into the others; or leave them out with {flags}{by_numbers}."
    ]


def _note_doubts(file: OpenedFile, rivals: Rivals, missing: str | None, overrides: Overrides) -> None:
    columns = file.columns
    live = columns["live"]
    of_live = columns if live.all() else rows_of(columns, live)
    by_numbers = lengths.cure_by_numbers(of_live["cdp"], of_live["offset"])
    agree = lengths.agree(of_live)
    if overrides.units is None and (claim := lengths.angular_claim(of_live)):
        file.problems.append(
            f"the coordinates {claim}. Project them to metres; or, if they are lengths, say so with --units m or "
            f"--units ft{by_numbers}."
        )
    elif not agree and missing and not of_live[missing].any():
        file.problems.append(
            f"it has no {missing} positions. Its offsets could place them only on a straight line, and if their signs "
            f"or the CDP numbers showed on which side. Give the geometry with --shots and --stations{by_numbers}."
        )
    elif not agree:
        file.problems.append(
            f"{lengths.contradiction(of_live, file.unit)} {_either_cure(of_live, rivals)}{by_numbers}."
        )
    elif (
        overrides.units is None
        and overrides.scalar is None
        and (odd := lengths.unit_problems(of_live, _credible(file)))
    ):
        file.problems += odd
    else:
        file.warnings += lengths.stray_offsets(columns)
        if overrides.units is None and lengths.signs_of_angles(of_live):
            file.warnings.append(
                "its unit code (bytes 89-90) is ignored: the offsets show that the coordinates are lengths."
            )


def _either_cure(columns: Columns, rivals: Rivals) -> str:
    by_coordinates, by_offsets = rivals
    trusting = "--header offset=0"
    if by_coordinates == Scalars(None, None) and not np.ptp(columns["scalco"]) and columns["scalco"][0] < -1:
        trusting = f"--scalar {columns['scalco'][0]}"  # which mends the offsets of a copy too
    if not by_offsets:
        return f"No scalar makes them agree. Correct the headers; or, if the coordinates are right, give {trusting}"
    return (
        f"If the offsets are right, give --scalar {by_offsets.coordinates} (and --units ft if they are feet); if the "
        f"coordinates are, give {trusting}"
    )
