"""The words that place a trace on the map, and the signs that they cannot be taken at their word."""

import numpy as np

from jaxcrs.io.units import is_radar
from jaxcrs.signals.arrays import Columns, Mask, Numbers, PerTrace, rows_of

ANGULAR_UNITS = {2: "arc seconds", 3: "degrees", 4: "degrees, minutes and seconds"}
WITHOUT_COORDINATES = "; or use cdp and offset alone with --header sx=0 and --bin-size"
FASTEST_WAVE = 9000.0  # m/s, in any rock
LONG_OFFSET = 2000.0  # m
SNIPPET = 32  # samples


def stations_of_a_section(columns: Columns) -> Columns:
    """Traces with no offsets and no receivers lie where their source or CDP coordinates say."""
    if any(columns[name].any() for name in ("offset", "gx", "gy")):
        return {}
    known = "s" if columns["sx"].any() or columns["sy"].any() else "cdp"
    return {station + axis: columns[known + axis] for station in "sg" for axis in "xy"}


def without_leftover_offsets(columns: Columns, says_stacked: bool) -> Columns:
    """A stack may keep the offset word, and even the stations, of one trace of each gather. Empty for any other file.

    A section has one trace at each place. Its header says that it is one, or its stations leave no room for an offset.
    """
    words = {name: columns[name][columns["live"]] for name in ("offset", "cdp", "sx", "sy", "gx", "gy")}
    source, receiver = (words[end + "x"] + 1j * words[end + "y"] for end in "sg")
    has_both = source.any() and receiver.any()
    offset = np.abs(words["offset"])
    has_offsets = offset.any() or (has_both and np.any(source != receiver))
    if len(offset) < 3 or not has_offsets or not (says_stacked or np.all(source == receiver) or not receiver.any()):
        return {}
    places = source + receiver if source.any() or not says_stacked else words["cdp"]
    if len(np.unique(places)) < 0.9 * len(places):
        return {}
    apart = np.abs(source - receiver)
    if not says_stacked and np.ptp(offset) and np.ptp(apart) and np.corrcoef(offset, apart)[0, 1] > 0.99:
        return {}  # a gather about a receiver at the origin
    middle = {axis: (columns["s" + axis] / 2 + columns["g" + axis] / 2) for axis in "xy"}
    return {"offset": 0 * columns["offset"]} | ({end + a: middle[a] for end in "sg" for a in "xy"} if has_both else {})


def longest_credible_offset(samples: int, dt: float, delay: float) -> float:
    """No wave gets farther within the record. Snippets and radar are not judged."""
    if samples < SNIPPET or is_radar(dt):
        return np.inf
    return max(FASTEST_WAVE * (delay + samples * dt), LONG_OFFSET)


def typical_offset(columns: Columns) -> float:
    offsets = np.abs(columns["offset"]) if columns["offset"].any() else distances(columns)
    return float(np.percentile(offsets, 75)) if len(offsets) else 0.0


def distances(columns: Columns) -> PerTrace:
    return np.hypot(*(columns["receiver"] - columns["source"]).T)


def unit_problems(columns: Columns, credible: float) -> list[str]:
    """A problem if the live traces' lengths, which no scalar has divided, look like centimetres or millimetres."""
    offset = typical_offset(columns)
    if offset <= credible or np.any(columns["scalco"] < -1):
        return []
    name, divisor = ("centimetres", 100) if offset <= 100 * credible else ("millimetres", 1000)
    return [
        f"its offsets of {offset:,.0f} m are too long for any wave to arrive within the record, so its lengths are "
        f"probably in other units. If they are {name}, give --scalar -{divisor}; if they are right, say so with "
        "--units m or --units ft."
    ]


def _mismatched(columns: Columns) -> Mask:
    """Where the offset word and the coordinates differ by more than nominal offsets usually do."""
    stated = np.abs(columns["offset"])
    live = columns["live"]
    if not stated[live].any() or not (columns["source"][live].any() or columns["receiver"][live].any()):
        return np.zeros(len(stated), bool)
    tolerance = np.maximum(0.1 * stated, 0.1 * np.percentile(stated[live], 90) + 1)
    return live & (np.abs(distances(columns) - stated) > tolerance)


def agree(columns: Columns) -> bool:
    """Whether the offsets and coordinates of these live traces do, but for a few."""
    return bool(_mismatched(columns).sum() <= 0.2 * len(columns["live"]))


def contradiction(columns: Columns, unit: float) -> str:
    stated = np.abs(columns["offset"])
    far = stated >= np.percentile(stated, 75)
    apart, word = (np.median(values[far]) / unit for values in (distances(columns), stated))
    return (
        f"the coordinates contradict the offsets: source and receiver are {apart:g} apart where the offset word says "
        f"{word:g}."
    )


def angular_claim(columns: Columns) -> str | None:
    """Why the live traces' coordinates seem to be angles, unless their offsets show them to be lengths."""
    stated = np.abs(columns["offset"])
    far = stated > 2  # the word's rounding hides any difference in shorter ones
    is_confirmed = far.any() and np.mean(np.abs(distances(columns)[far] / stated[far] - 1) < 0.25) > 0.5
    return None if is_confirmed and agree(columns) else signs_of_angles(columns)


def signs_of_angles(columns: Columns) -> str | None:
    stations = np.concatenate([columns["source"], columns["receiver"]])
    if not stations.any():
        return None
    if declared := [name for code, name in ANGULAR_UNITS.items() if np.mean(columns["counit"] == code) > 0.5]:
        return f"are in {declared[0]} (bytes 89-90)"
    look_angular = 0 < np.ptp(stations, axis=0).max() < 1 and 1 < np.abs(stations).max() <= 360
    return "span less than 1, so they look like degrees" if look_angular else None


def cure_by_numbers(cdp: Numbers, offset: PerTrace) -> str:
    """The last clause of a message; empty unless these traces could be binned without their coordinates."""
    return WITHOUT_COORDINATES if cdp.any() and (offset.any() or len(np.unique(cdp)) > len(cdp) / 2) else ""


def unplaced(columns: Columns) -> Mask:
    """The live traces whose source or receiver was left at (0, 0), while others have both.

    A station may truly be at the origin of a local grid. The offset word decides, if the others' are sound.
    Without it, the origin is no station if it lies farther from the survey than that is long.
    """
    live = columns["live"]
    ends = columns["source"], columns["receiver"]
    apart = distances(columns) > 0
    at_origin = live & ~(ends[0].any(axis=1) & ends[1].any(axis=1))
    rest = live & ~at_origin
    if not (at_origin.any() and rest.any()):
        return np.zeros(len(live), bool)
    stations = np.concatenate([end[live & end.any(axis=1)] for end in ends])
    is_remote = np.hypot(*stations.T).min() > np.hypot(*np.ptp(stations, axis=0))
    have_words = columns["offset"][rest].any() and agree(rows_of(columns, rest))
    is_wrong = _mismatched(columns) if have_words else is_remote
    # A header that is all zeros agrees with itself, so other traces must show that one could stand there.
    could_stand = np.any(at_origin & apart & ~is_wrong) or not (is_remote or apart[rest].all())
    return at_origin & (is_wrong | ~(apart | could_stand))


def stray_offsets(columns: Columns) -> list[str]:
    """A warning if a few traces' offset words disagree with their coordinates."""
    stray = np.flatnonzero(_mismatched(columns))
    if not len(stray):
        return []
    return [
        f"on {len(stray)} traces (the first is trace {stray[0] + 1}) the offset word disagrees with the "
        "coordinates. The coordinates are used."
    ]
