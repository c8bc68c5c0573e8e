"""A sea floor that is given as a table, in place of one that is found."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.tables.velocities import PLACES, TIME, Knot, read_horizon
from jaxcrs.settings import ONLY_AT_SEA
from jaxcrs.stacking.plan import Plan

Table = Path | Mapping[str, Any]


def floor_apart(options: Mapping[str, Any]) -> tuple[dict[str, Any], Table | None]:
    """The options without a `sea_floor` that is a file or its columns; and that table."""
    given, others = options.get("sea_floor"), {name: value for name, value in options.items() if name != "sea_floor"}
    if isinstance(given, str) and given.strip().lower() not in ("auto", "none") and Path(given).is_file():
        given = Path(given)
    if isinstance(given, os.PathLike):
        return others, Path(given).absolute()
    return (others, given) if isinstance(given, Mapping) else (dict(options), None)


def files_of(table: Table | None) -> tuple[Path, ...]:
    return (table,) if isinstance(table, Path) else ()


def _knots(table: Table, unit: float) -> list[Knot]:
    if isinstance(table, Path):
        return read_horizon(table, unit)
    names = [name for name in PLACES if name in table]
    try:
        rows = np.array([table[name] for name in (TIME, *names)], float).T.tolist()
        return [Knot(line, dict(zip(names, row[1:], strict=True)), row[0], 0) for line, row in enumerate(rows, 2)]
    except (LookupError, TypeError, ValueError) as error:
        raise JaxcrsError(f"sea_floor needs columns of one length: {TIME}, and cdp or x and y.") from error


def on_floor(plan: Plan, table: Table | None) -> Plan:
    """With the table's times at its bins: linear between its places, and level beyond them."""
    if table is None:
        return plan
    from jaxcrs.stacking.priors.user_velocities import Target  # SciPy is slow to import

    if not plan.settings._may_be_at_sea:
        raise JaxcrsError(ONLY_AT_SEA)
    name, scale = table if isinstance(table, Path) else "sea_floor", plan.scale
    knots, times = _knots(table, plan.survey.unit), plan.survey.times / scale.time
    if not knots:
        raise JaxcrsError(f"{name} holds no times.", "Give it a row for each place, or leave out --sea-floor.")
    for knot in (knot for knot in knots if not 0 < knot.time < times[-1]):
        raise JaxcrsError(
            f"{name}, line {knot.line}: {knot.time:g} s is not in the record.", "Give two-way times in s."
        )
    target = Target("sea_floor", scale.undone.fields(plan.binning.locations), times, plan.survey.unit, None)
    grid = target.gridded(str(name), [knot._replace(time=0, velocity=knot.time) for knot in knots], None)
    floor = grid.at(np.indices(plan.index.shape).reshape(2, -1).T, np.zeros(1)).reshape(plan.index.shape)
    return dataclasses.replace(plan, given_floor=(floor * scale.time).astype(np.float32))
