"""The words that place a trace on the map, and the signs that they cannot be taken at their word."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool

from jaxcrs.survey.segy.headers import scaled
from jaxcrs.survey.units import is_radar

Columns = Mapping[str, np.ndarray]
ANGULAR_UNITS = {2: "arc seconds", 3: "degrees", 4: "degrees, minutes and seconds"}
WITHOUT_COORDINATES = "use cdp and offset alone with --header sx=0 and --bin-size"
FASTEST_WAVE = 9000.0  # m/s, in any rock
LONG_OFFSET = 2000.0  # m


def stations_of_a_section(columns: Columns) -> dict[str, np.ndarray]:
    """Traces with no offsets and no receivers lie where their source or CDP coordinates say."""
    if any(columns[name].any() for name in ("offset", "gx", "gy")):
        return {}
    known = "s" if columns["sx"].any() or columns["sy"].any() else "cdp"
    return {station + axis: columns[known + axis] for station in "sg" for axis in "xy"}


def in_metres(columns: Columns, unit: float, scalar: int | None) -> dict[str, np.ndarray]:
    """The geometry. `scalar` takes the place of the headers' coordinate scalar."""
    scalars = columns["scalco"] if scalar is None else scalar
    lengths = {"offset": columns["offset"], "source_depth": scaled(columns["sdepth"], columns["scalel"])}
    for station, prefix in (("source", "s"), ("receiver", "g")):
        lengths[station] = np.stack([scaled(columns[prefix + axis], scalars) for axis in "xy"], axis=1)
        lengths[station + "_elevation"] = scaled(columns[prefix + "elev"], columns["scalel"])
    return {name: values * unit for name, values in lengths.items()}


def longest_credible_offset(samples: int, dt: float, delay: float) -> float:
    """No wave gets farther within the record. Snippets and radar are not judged."""
    return max(FASTEST_WAVE * (delay + samples * dt), LONG_OFFSET) if samples >= 32 and not is_radar(dt) else np.inf


def _typical_offset(columns: Columns) -> float:
    offsets = np.abs(columns["offset"]) if columns["offset"].any() else _distances(columns)
    return float(np.percentile(offsets, 75)) if len(offsets) else 0.0


def _distances(columns: Columns) -> np.ndarray:
    return np.hypot(*(columns["receiver"] - columns["source"]).T)


def offsets_share_scalar(columns: Columns, scalar: int | None, credible: float) -> bool:
    """Whether the live traces' offset words are in the coordinates' small unit, though the standard scales none.

    That takes agreement with the coordinates, and either the user's scalar or offsets too long to be true.
    """
    scalars = columns["scalco"] if scalar is None else np.array(scalar)
    if not columns["offset"].any() or np.any(scalars >= -1):
        return False
    are_too_long = _typical_offset(columns) > credible
    if not _distances(columns).any():
        return are_too_long and scalar is not None
    rescaled = {**columns, "offset": scaled(columns["offset"], scalars)}
    agree = np.mean(_mismatched(rescaled)) <= 0.2 < np.mean(_mismatched(columns))
    return bool(agree) and (are_too_long or scalar is not None)


def unit_problems(columns: Columns, credible: float) -> list[str]:
    """A problem if the live traces' lengths, which no scalar has divided, look like centimetres or millimetres."""
    offset = _typical_offset(columns)
    if offset <= credible or np.any(columns["scalco"] < -1):
        return []
    name, divisor = ("centimetres", 100) if offset <= 100 * credible else ("millimetres", 1000)
    return [
        f"its offsets of {offset:,.0f} m are too long for any wave to arrive within the record, so its lengths are "
        f"probably in other units. If they are {name}, give --scalar -{divisor}; if they are right, say so with "
        "--units."
    ]


def _mismatched(columns: Columns) -> Bool[np.ndarray, " trace"]:
    """Where the offset word and the coordinates differ by more than nominal offsets usually do."""
    stated, live = np.abs(columns["offset"]), columns["live"]
    if not stated[live].any() or not (columns["source"][live].any() or columns["receiver"][live].any()):
        return np.zeros(len(stated), bool)
    tolerance = np.maximum(0.1 * stated, 0.1 * np.percentile(stated[live], 90) + 1)
    return live & (np.abs(_distances(columns) - stated) > tolerance)


def coordinate_problems(columns: Columns, unit: float, stated_units: str | None) -> list[str]:
    """What is ambiguous about the live traces' coordinates, each with the option that settles it."""
    stations = np.concatenate([columns["source"], columns["receiver"]])
    if not stations.any():
        return []
    declared = [name for code, name in ANGULAR_UNITS.items() if np.mean(columns["counit"] == code) > 0.5]
    spread = np.ptp(stations, axis=0).max()
    look_angular = 0 < spread < 1 and 1 < np.abs(stations).max() <= 360
    if stated_units is None and (declared or look_angular):
        claim = f"are in {declared[0]} (bytes 89-90)" if declared else "span less than 1, so they look like degrees"
        return [
            f"the coordinates {claim}. Project them to metres; or, if they are lengths, say so with --units m or "
            f"--units ft; or {WITHOUT_COORDINATES}."
        ]
    if np.mean(_mismatched(columns)) <= 0.2:
        return []
    far = np.abs(columns["offset"]) >= np.percentile(np.abs(columns["offset"]), 75)
    stated = np.median(np.abs(columns["offset"][far]))
    distance = np.median(_distances(columns)[far])
    unscaled = np.median(np.hypot(*(columns["g" + a][far] - columns["s" + a][far].astype(float) for a in "xy")))
    power = np.log10(stated / (unscaled * unit)) if unscaled > 0 and stated > 0 else 0.5
    fits = abs(power - round(power)) < 0.03
    cure = f"--scalar {10 ** abs(round(power)) * (-1 if round(power) < 0 else 1)} makes them agree" if fits else ""
    return [
        f"the coordinates contradict the offsets: source and receiver are {distance / unit:g} apart where the offset "
        f"word says {stated / unit:g}. {cure or 'Correct the coordinate scalar with --scalar'} (add --units ft if "
        f"they are feet); or trust the coordinates with --header offset=0; or {WITHOUT_COORDINATES}."
    ]


def stray_offsets(columns: Columns) -> list[str]:
    """A warning if a few traces' offset words disagree with their coordinates."""
    stray = np.flatnonzero(_mismatched(columns))
    if not len(stray):
        return []
    return [
        f"on {len(stray)} traces (the first is trace {stray[0] + 1}) the offset word disagrees with the "
        "coordinates. The coordinates are used."
    ]
