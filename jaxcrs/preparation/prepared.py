"""Prepared records, and their folder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jaxcrs import deferred
from jaxcrs.io.safekeeping import atomically
from jaxcrs.io.segy.file_header import period_lines
from jaxcrs.io.segy.headers import WORDS, get, put
from jaxcrs.io.segy.timing import record_static
from jaxcrs.io.segy.trace_kinds import DEAD
from jaxcrs.signals.arrays import Indices
from jaxcrs.store.folder import files_of
from jaxcrs.store.schema import PreparedRecord
from jaxcrs.store.stored import Stored
from jaxcrs.store.tables import read_table, write_table
from jaxcrs.survey.reading import read
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import Axis, segy_writer, survey_headers

TRACES = "prepared.sgy"
MULTIPLES = "multiples.sgy"
STATIONS = "stations.csv"
SEA_FLOOR = "sea_floor.csv"
EXAMPLES = "examples.npz"
LENGTHS = ("x", "y", "elevation")
COLUMNS = ("kind", *LENGTHS, "static_s", "scale", "polarity", "determined")

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Prepared(Stored):
    """Records that are ready to stack.

    Attributes:
        survey: The input's traces, in its order, with the CDP numbers of their stack.
        stations: The columns of `stations.csv`, with one row for each source and receiver: "kind", "x", "y" and
            "elevation" (m); and what has been taken out of its traces: "static_s" (how late they were, s), "scale"
            and "polarity". "determined" is 0 where the reflections gave no static. At sea it has no rows.
        run: The content of `run.json`. Its "steps" say what each step did.
        multiples: What was taken out as multiples, trace for trace; None if nothing was.
        sea_floor: The columns of `sea_floor.csv`, with one row for each bin: its numbers, "x" and "y" (m), and
            "time_s", the floor's two-way time. None if there is none.
    """

    survey: Survey
    stations: Columns
    run: PreparedRecord
    multiples: Survey | None = field(default=None, kw_only=True)
    sea_floor: Columns | None = field(default=None, kw_only=True)
    _examples: Columns = field(kw_only=True, repr=False)
    _headers: Callable[[Indices], Float[np.ndarray, "trace byte"]] = field(kw_only=True, repr=False)
    _inputs: tuple[Path, ...] = field(kw_only=True, repr=False)

    def _figure(self) -> "deferred.Figure":
        from jaxcrs.plotting import prepared_overview

        return prepared_overview(self._examples, self.stations, self.run)

    def _write(self, folder: Path) -> list[str]:
        surveys = {TRACES: (self.survey, "Prepared prestack traces"), MULTIPLES: (self.multiples, "Surface multiples")}
        for name, (survey, title) in surveys.items():
            if survey is not None:
                axis = Axis(survey.samples, survey.dt, survey.t_first)
                with segy_writer(
                    folder / name, axis, survey.unit, [title, *period_lines(survey._raw_period)]
                ) as writer:
                    for indices in np.array_split(np.arange(len(survey)), -(-len(survey) // 2000)):
                        writer.write(indices, self._headers(indices), survey.traces(indices))
        for name, table in ((STATIONS, self.stations), (SEA_FLOOR, self.sea_floor)):
            if table is not None:
                write_table(folder / name, _scaled(table, 1 / self.run["unit"]))
        with atomically(folder / EXAMPLES) as file:
            np.savez(file, **self._examples)  # pyright: ignore[reportArgumentType]
        optional = [MULTIPLES] * (self.multiples is not None) + [SEA_FLOOR] * (self.sea_floor is not None)
        return [TRACES, STATIONS, EXAMPLES, *optional]

    @classmethod
    def _open(cls, folder: Path, run: Any) -> Self:
        stations = read_table(folder / STATIONS)
        with np.load(folder / EXAMPLES) as stored:
            examples = dict(stored)
        reading = run["input"]["reading"] | {"edit": False}
        survey = read(folder / TRACES, **reading)
        return cls(
            survey,
            _scaled({name: stations[name] for name in COLUMNS}, run["unit"]),
            run,
            multiples=read(folder / MULTIPLES, **reading) if MULTIPLES in run["files"] else None,
            sea_floor=_scaled(read_table(folder / SEA_FLOOR), run["unit"]) if SEA_FLOOR in run["files"] else None,
            _examples=examples,
            _headers=headers_from(survey, survey),
            _inputs=files_of(folder, run),
        )


def headers_from(raw: Survey, prepared: Survey) -> Callable[[Indices], np.ndarray]:
    """The raw traces' own, with the statics and numbers of the prepared ones."""

    def headers(indices: Indices) -> np.ndarray:
        found = survey_headers(raw, indices)
        is_live = prepared.live[indices]
        record_static(found, prepared.static[indices] - raw.static[indices])
        for name in ("cdp", "inline", "crossline"):
            put(
                found,
                WORDS[name],
                np.where(raw.live[indices], getattr(prepared, name)[indices], get(found, WORDS[name])),
            )
        put(found, WORDS["trid"], np.where(raw.live[indices] & ~is_live, DEAD[0], get(found, WORDS["trid"])))
        return found

    return headers


def _scaled(table: Columns, factor: float) -> Columns:
    return {name: values * factor if name in LENGTHS else values for name, values in table.items()}
