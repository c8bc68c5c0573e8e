"""The sea floor of a stack: found in the traces, or given as a time or as a table."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.tables.velocities import PLACES, TIME, Knot, read_horizon
from jaxcrs.options.forms import is_table
from jaxcrs.settings import Settings
from jaxcrs.stacking.datum.datum import Datum
from jaxcrs.stacking.radar import Scale
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.heights import WATER, submergence, water_level
from jaxcrs.survey.sea_floor import find_sea_floor

Floor = Float[np.ndarray, "row column"]  # two-way times, s


def sea_floor_under(binned: BinnedSurvey, scale: Scale) -> Floor | None:
    """From the surface; None if there is none, or if this stack cannot tell its multiples."""
    settings = binned.settings
    survey = binned.survey
    if settings.sea_floor == "none" or not (settings._may_be_at_sea and binned.has_offsets):
        return None
    if is_table(settings.sea_floor):
        return _from_table(binned, settings.sea_floor, scale)
    if settings.sea_floor != "auto":
        return np.full(binned.index.shape, settings.sea_floor, np.float32)
    has_datum = settings.datum is not None
    if scale.is_radar or not WATER[0] <= settings.v0 <= WATER[1] or (has_datum and water_level(survey) is None):
        return None
    depths = submergence(survey, binned.binning.traces) * has_datum
    return find_sea_floor(binned.index, binned.as_recorded, depths, survey.times, binned.band.period, settings.v0)


def water_above(binned: BinnedSurvey, datum: Datum | None) -> Floor:
    """From the water's surface down to the level that the search refers to."""
    settings = binned.settings
    if settings.datum is None or (surface := water_level(binned.survey)) is None:
        return np.zeros(binned.index.shape, np.float32)
    level = datum.floating.elevation if datum else np.full(binned.index.shape, settings.datum)
    return (2 * (surface - level) / settings.v0).astype(np.float32)


def floor_hash(settings: Settings, floor: Floor | None) -> str | None:
    """For the record, of one that a table gave."""
    return hashlib.sha256(floor.tobytes()).hexdigest() if floor is not None and is_table(settings.sea_floor) else None


def _knots(table: Any, unit: float) -> list[Knot]:
    if not isinstance(table, Mapping):
        return read_horizon(Path(table).absolute(), unit)
    names = [name for name in PLACES if name in table]
    try:
        rows = np.array([table[name] for name in (TIME, *names)], float).T.tolist()
        return [Knot(line, dict(zip(names, row[1:], strict=True)), row[0], 0) for line, row in enumerate(rows, 2)]
    except (LookupError, TypeError, ValueError) as error:
        raise JaxcrsError("sea_floor needs columns of one length.", f"Give {TIME}, and cdp or x and y.") from error


def _from_table(binned: BinnedSurvey, table: Any, scale: Scale) -> Floor:
    """Linear between its places, and level beyond them."""
    from jaxcrs.stacking.priors.user_velocities import Target  # SciPy is slow to import

    target = Target.of("sea_floor", binned, scale)
    name = "sea_floor" if isinstance(table, Mapping) else str(table)
    if not (knots := _knots(table, target.unit)):
        raise JaxcrsError(f"{name} holds no times.", "Give it a row for each place, or leave out --sea-floor.")
    for knot in (knot for knot in knots if not 0 < knot.time < target.times[-1]):
        raise JaxcrsError(
            f"{name}, line {knot.line}: {knot.time:g} s is not in the record.", "Give two-way times in s."
        )
    grid = target.gridded(name, [knot._replace(time=0, velocity=knot.time) for knot in knots], None)
    shape = binned.index.shape
    return (scale.time * grid.at(np.indices(shape).reshape(2, -1).T, np.zeros(1)).reshape(shape)).astype(np.float32)
