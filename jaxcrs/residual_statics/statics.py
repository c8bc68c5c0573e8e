"""Surface-consistent residual statics, against the prediction of every trace."""

import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxcrs import deferred
from jaxcrs.coherence.lags import Lags
from jaxcrs.errors import JaxcrsError
from jaxcrs.residual_statics.delays import by_trace
from jaxcrs.residual_statics.pilots import Pilots
from jaxcrs.residual_statics.rounds import align_stations, problem_of
from jaxcrs.residual_statics.verdict import named, verdict_on
from jaxcrs.runtime.convergence import failures_to
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.tiles import cut
from jaxcrs.runtime.workers import SAVE_FIRST, Workers
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.earlier import check_seismic_gathers
from jaxcrs.stacking.passes.stored_input import stored_field
from jaxcrs.stacking.planner import operator_of, plan_after, with_budget
from jaxcrs.stacking.record import signed
from jaxcrs.stacking.result import OVERVIEW, Result, as_result
from jaxcrs.store.claims import claim_new
from jaxcrs.store.folder import Run, new_run
from jaxcrs.store.labelled import dataset, labelled
from jaxcrs.store.provenance import SurveyLike, described_input, doubts_about, traces_for
from jaxcrs.store.tables import read_table, write_table
from jaxcrs.survey.reading import read
from jaxcrs.survey.stations import stations_of
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import write

FEWEST_PICKS = 20


@dataclass(frozen=True, eq=False)
class Statics:
    """Delays of the stations, which `corrected` has had removed.

    Attributes:
        sources, receivers: Rows of x (m), y (m) and delay (s), shape (station, 3). A positive delay
            makes events late.
        corrected: The input's traces, in its order, with the delays removed.
        run: The content of `run.json`. Its "semblance" is that of the traces that did not fit the delays, before
            and after; and "applied" says whether that was a sure improvement.
    """

    sources: Float[np.ndarray, "station 3"]
    receivers: Float[np.ndarray, "station 3"]
    corrected: Survey
    run: Run
    _inputs: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "deferred.Figure":
        """The delays by station, as a Matplotlib figure; also saved to `path`, if one is given."""
        from jaxcrs.plotting import saved, statics_figure

        return saved(statics_figure(self.sources, self.receivers, self.run["semblance"]), path, self.corrected._inputs)

    def to_xarray(self) -> "deferred.Dataset":
        """The delays along the axes source and receiver, with coordinates and units. It needs the `xarray` extra."""
        tables = {"source": self.sources, "receiver": self.receivers}
        places = {f"{n}_{x}": labelled(n, table[:, k], "m") for n, table in tables.items() for k, x in enumerate("xy")}
        return dataset({f"{n}_delay": labelled(n, table[:, 2], "s") for n, table in tables.items()}, places, self.run)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `statics.csv`, `corrected.sgy`, a picture and `run.json`. `overwrite` replaces a result there."""
        rows, unit = np.concatenate([self.sources, self.receivers]), self.run["unit"]
        kinds = ["source"] * len(self.sources) + ["receiver"] * len(self.receivers)
        with claim_new(Path(folder), self.run, overwrite, self.corrected._inputs + self._inputs) as claimed:
            columns = {"kind": kinds, "x": rows[:, 0] / unit, "y": rows[:, 1] / unit, "delay_s": rows[:, 2]}
            write_table(claimed.work / "statics.csv", columns)
            write(self.corrected, claimed.work / "corrected.sgy", overwrite=True)
            self.plot(claimed.work / OVERVIEW)
            claimed.finish(self.run | {"files": ["statics.csv", "corrected.sgy", OVERVIEW]})


def open_statics(folder: Path, run: Run) -> Statics:
    table = read_table(folder / "statics.csv")
    rows = np.stack([table["x"] * run["unit"], table["y"] * run["unit"], table["delay_s"]], axis=1)
    corrected = read(folder / "corrected.sgy", **run["input"]["reading"])
    return Statics(rows[table["kind"] == "source"], rows[table["kind"] == "receiver"], corrected, run)


def statics(
    survey: SurveyLike,
    attributes: Result | str | os.PathLike[str],
    *,
    max_static: float | None = None,
    rounds: int = 4,
    progress: Progress | None = None,
    memory: float | None = None,
    client: "deferred.Client | None" = None,
    threads: int | None = None,
    operator: type | None = None,
) -> Statics:
    """Find the delay of each source and receiver that best matches its traces to their predictions from the others.

    A fifth of the traces judge the outcome, and delays that do not help those are not applied. A station that its
    traces do not determine is held at zero, and so are wavelengths beyond the spread.

    Args:
        survey: The prestack traces that were stacked, or their files.
        attributes: A zero-offset result of the same survey, or its folder.
        max_static: The largest delay of one station, s; by default the dominant period.
        rounds: At most how many times to renew the predictions.
        progress: Receives notes and progress.
        memory: The budget for one block, MiB; by default as for the stack.
        client, threads: Where the work runs, as in `stack`. A cluster works in a hidden folder within `attributes`.
        operator: Your own operator's class, if the result was made with one and has been loaded from its folder.
    """
    progress, result = progress or Progress(), as_result(attributes)
    survey = traces_for(result.run, survey)
    if not survey.has_coordinates:
        raise JaxcrsError(
            "The traces have no coordinates, so stations cannot be told apart.", "Load them into the headers."
        )
    if not 1 <= rounds <= 100 or not (max_static is None or 0 < max_static < 1):
        raise JaxcrsError("Give --rounds from 1 to 100, and --max-static in seconds, such as 0.016.")
    check_seismic_gathers(result, "`statics`")
    workers = Workers.checked(threads, client, progress, result.folder, SAVE_FIRST)
    budget = with_budget(result, memory, workers.sizes)
    plan = plan_after(survey, result, budget, workers.sizes, operator=operator_of(result, operator))
    stations = stations_of(survey, plan.binning.traces)
    for kind in stations:
        kind.check()
    blocks, limit = Blocks(plan), max_static or plan.band.period
    field_of = partial(stored_field, plan, result._at_surface, layer=plan.layers[0])
    if (picks := sum(_reliable(field_of(tile)) for tile in cut(plan.selection, blocks.trace_side))) < FEWEST_PICKS:
        raise JaxcrsError(
            f"The result has only {picks} reliable picks, and statics need {FEWEST_PICKS}.",
            "Stack again with --agc, --bandpass or a wider --midpoint-aperture.",
        )
    doubts = doubts_about(survey, result.run)
    for warning in doubts:
        progress.warn(warning)

    problem = problem_of(plan, stations, limit)
    pilots = Pilots(blocks, field_of, Lags.of(limit, plan.band.period, survey.dt))
    failures: list[str] = []
    with workers.working_in(result.folder), failures_to(failures.append):
        found = align_stations(pilots, problem, rounds, progress)
    estimates, record, note, warnings = verdict_on(found, problem, survey.unit)
    warnings += failures
    if where := named([(kind, own.polarity < 0) for kind, own in zip(stations, estimates, strict=True)], survey.unit):
        warnings.append(f"The polarity of {where} is reversed, and stays so. `jaxcrs prepare` corrects that.")
    progress.note(note)
    for warning in warnings:
        progress.warn(warning)

    run = new_run(
        "statics",
        settings={"max_static": limit, "rounds": rounds},
        input=described_input(survey) | {"attributes": result.run["signature"]},
        unit=survey.unit,
        warnings=[*doubts, *warnings],
        **record,
    )
    delays = np.zeros(len(survey))
    delays[plan.binning.traces] = by_trace(stations, estimates)[0]
    sources, receivers = (np.c_[kind.points, own.delay] for kind, own in zip(stations, estimates, strict=True))
    return Statics(
        sources, receivers, survey.shifted(-delays), signed(run, result.run["signature"]), _inputs=result._files
    )


def _reliable(field: Field) -> int:
    return int(np.count_nonzero(field.presence[..., ::2] > 0.5))
