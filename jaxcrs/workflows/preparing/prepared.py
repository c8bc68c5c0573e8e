"""Prepared records, and their folder."""

import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.results.claims import Claim, claim_new
from jaxcrs.results.folder import RESTORE, Run, files_of
from jaxcrs.results.result import OVERVIEW
from jaxcrs.results.tables import read_table, write_table
from jaxcrs.survey.reading import read
from jaxcrs.survey.safekeeping import atomically
from jaxcrs.survey.samples import Indices
from jaxcrs.survey.segy.headers import WORDS, get, put
from jaxcrs.survey.segy.timing import record_static
from jaxcrs.survey.segy.trace_kinds import DEAD
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import Axis, segy_writer, survey_headers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRACES, STATIONS, EXAMPLES = "prepared.sgy", "stations.csv", "examples.npz"
LENGTHS = ("x", "y", "elevation")
COLUMNS = ("kind", *LENGTHS, "static_s", "scale", "polarity", "determined")

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Prepared:
    """Records that are ready to stack.

    Attributes:
        survey: The input's traces, in its order, with the CDP numbers of their stack.
        stations: The columns of `stations.csv`, with one row for each source and receiver: "kind", "x", "y" and
            "elevation" (m); and what has been taken out of its traces: "static_s" (how late they were, s), "scale"
            and "polarity". "determined" is 0 where the reflections gave no static.
        run: The content of `run.json`. Its "steps" say what each step did.
    """

    survey: Survey
    stations: Columns
    run: Run
    _examples: Columns = field(kw_only=True, repr=False)
    _headers: Callable[[Indices], Float[np.ndarray, "trace byte"]] = field(kw_only=True, repr=False)
    _inputs: tuple[Path, ...] = field(kw_only=True, repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A shot before and after, spectra and the stations, as a Matplotlib figure; also saved to `path`, if given."""
        from jaxcrs.plotting import prepared_overview, saved

        return saved(prepared_overview(self._examples, self.stations, self.run), path, self._data_files)

    @property
    def _data_files(self) -> list[Path]:
        return [path for path in self._inputs if path.name != OVERVIEW]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `prepared.sgy`, `stations.csv`, a picture and `run.json`. `overwrite` replaces a result there."""
        with claim_new(Path(folder), self.run, overwrite, self._inputs) as claimed:
            write_prepared(claimed, self)


def headers_from(raw: Survey, prepared: Survey) -> Callable[[Indices], np.ndarray]:
    """The raw traces' own, with the statics and numbers of the prepared ones."""

    def headers(indices: Indices) -> np.ndarray:
        found, is_live = survey_headers(raw, indices), prepared.live[indices]
        record_static(found, (prepared.static - raw.static)[indices])
        for name in ("cdp", "inline", "crossline"):
            put(
                found,
                WORDS[name],
                np.where(raw.live[indices], getattr(prepared, name)[indices], get(found, WORDS[name])),
            )
        put(found, WORDS["trid"], np.where(raw.live[indices] & ~is_live, DEAD[0], get(found, WORDS["trid"])))
        return found

    return headers


def write_prepared(claimed: Claim, prepared: Prepared) -> None:
    survey, run = prepared.survey, prepared.run
    axis = Axis(survey.samples, survey.dt, survey.t_first)
    with segy_writer(claimed.work / TRACES, axis, survey.unit, ["Prepared prestack traces"]) as writer:
        for indices in np.array_split(np.arange(len(survey)), -(-len(survey) // 2000)):
            writer.write(indices, prepared._headers(indices), survey.traces(indices))
    table = prepared.stations | {name: prepared.stations[name] / run["unit"] for name in LENGTHS}
    write_table(claimed.work / STATIONS, table)
    with atomically(claimed.work / EXAMPLES) as file:
        np.savez(file, **prepared._examples)  # pyright: ignore[reportArgumentType]
    prepared.plot(claimed.work / OVERVIEW)
    claimed.finish(run | {"files": [TRACES, STATIONS, EXAMPLES, OVERVIEW]})


def open_prepared(folder: Path, run: Run) -> Prepared:
    table = read_table(folder / STATIONS)
    try:
        with np.load(folder / EXAMPLES) as stored:
            examples = dict(stored)
        stations = {name: table[name] * run["unit"] if name in LENGTHS else table[name] for name in COLUMNS}
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
        raise JaxcrsError(f"{folder} is damaged ({error!r}). {RESTORE}") from error
    survey = read(folder / TRACES, **run["input"]["reading"] | {"edit": False})
    return Prepared(
        survey, stations, run, _examples=examples, _headers=headers_from(survey, survey), _inputs=files_of(folder, run)
    )
