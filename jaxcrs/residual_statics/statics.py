"""Surface-consistent residual statics, against the prediction of every trace."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
from jaxtyping import Float

from jaxcrs import deferred
from jaxcrs.coherence.lags import Lags
from jaxcrs.errors import JaxcrsError
from jaxcrs.options.option import checked, documented
from jaxcrs.options.settings import PathLike
from jaxcrs.options.verbs import StaticsKeywords
from jaxcrs.residual_statics.delays import by_trace
from jaxcrs.residual_statics.rounds import Pilots, align_stations, problem_of
from jaxcrs.residual_statics.verdict import verdict_on
from jaxcrs.runtime.convergence import failures_to
from jaxcrs.runtime.tiles import cut
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.layers import Layer
from jaxcrs.stacking.passes.stored_input import stored_field
from jaxcrs.stacking.result import Result, as_zero_offset
from jaxcrs.stacking.stored_plan import WHOLE_SURVEY, operator_of, stored_plan
from jaxcrs.store.folder import new_run
from jaxcrs.store.labelled import dataset, labelled
from jaxcrs.store.output import Output
from jaxcrs.store.provenance import SurveyLike, described_input, traces_for
from jaxcrs.store.schema import StaticsRecord
from jaxcrs.store.stored import Stored
from jaxcrs.store.tables import read_table, write_table
from jaxcrs.survey.reading import read
from jaxcrs.survey.stations import stations_of
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import write

FEWEST_PICKS = 20
TABLE = "statics.csv"
CORRECTED = "corrected.sgy"


@dataclass(frozen=True, eq=False)
class Statics(Stored):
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
    run: StaticsRecord
    _inputs: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)

    def _figure(self) -> "deferred.Figure":
        from jaxcrs.plotting import statics_figure

        return statics_figure(self.sources, self.receivers, self.run["semblance"])

    def to_xarray(self) -> "deferred.Dataset":
        """The delays along the axes source and receiver, with coordinates and units. It needs the `xarray` extra."""
        tables = {"source": self.sources, "receiver": self.receivers}
        places = {f"{n}_{x}": labelled(n, table[:, k], "m") for n, table in tables.items() for k, x in enumerate("xy")}
        return dataset({f"{n}_delay": labelled(n, table[:, 2], "s") for n, table in tables.items()}, places, self.run)

    def _write(self, folder: Path) -> list[str]:
        x, y, delay = np.concatenate([self.sources, self.receivers]).T
        kinds = ["source"] * len(self.sources) + ["receiver"] * len(self.receivers)
        unit = self.run["unit"]
        write_table(folder / TABLE, {"kind": kinds, "x": x / unit, "y": y / unit, "delay_s": delay})
        write(self.corrected, folder / CORRECTED, overwrite=True)
        return [TABLE, CORRECTED]

    @classmethod
    def _open(cls, folder: Path, run: Any) -> Self:
        table = read_table(folder / TABLE)
        rows = np.stack([table["x"] * run["unit"], table["y"] * run["unit"], table["delay_s"]], axis=1)
        corrected = read(folder / CORRECTED, **run["input"]["reading"])
        is_source = table["kind"] == "source"
        return cls(rows[is_source], rows[~is_source], corrected, run, _inputs=corrected._inputs)


@documented
def statics(survey: SurveyLike, attributes: Result | PathLike, **options: Unpack[StaticsKeywords]) -> Statics:
    """Find the delay of each source and receiver that best matches its traces to their predictions from the others.

    A fifth of the traces judge the outcome, and delays that do not help those are not applied. A station that its
    traces do not determine is held at zero, and so are wavelengths beyond the spread.

    Args:
        survey: The prestack traces that were stacked, or their files.
        attributes: A zero-offset result of the same survey, or its folder.
    """
    given = checked(options, StaticsKeywords)
    result = as_zero_offset(attributes, "`statics`")
    output = Output(given, result._inputs, result.folder)
    survey = traces_for(result.run, survey)
    if not survey.has_coordinates:
        raise JaxcrsError(
            "The traces have no coordinates, so stations cannot be told apart.", "Load them into the headers."
        )
    plan = stored_plan(
        result, survey, output, given.memory, operator=operator_of(result, given.operator), **WHOLE_SURVEY
    )
    stations = stations_of(survey, plan.binning.traces)
    for kind in stations:
        kind.check()
    blocks = Blocks(plan)
    field_of = partial(stored_field, plan, layer=Layer())
    if (picks := sum(_reliable(field_of(tile)) for tile in cut(plan.selection, blocks.trace_side))) < FEWEST_PICKS:
        raise JaxcrsError(
            f"The result has only {picks} reliable picks, and statics need {FEWEST_PICKS}.",
            "Stack again with --agc, --bandpass or a wider --midpoint-aperture.",
        )
    period = plan.binned.band.period
    limit = given.max_static or period
    problem = problem_of(plan.space, stations, limit)
    with output.working(), failures_to(output.warn):
        found = align_stations(
            Pilots(blocks, field_of, Lags.of(limit, period, survey.dt)), problem, given.rounds, output
        )
    verdict = verdict_on(found, problem, survey.unit)
    output.note(verdict.note)
    output.warn(*verdict.warnings)
    if verdict.reversed:
        output.warn(f"The polarity of {verdict.reversed} is reversed, and stays so. `jaxcrs prepare` corrects that.")
    run = new_run(
        "statics",
        result.run["signature"],
        settings={"max_static": limit, "rounds": given.rounds},
        input=described_input(survey) | {"attributes": result.run["signature"]},
        unit=survey.unit,
        warnings=output.warnings,
        **verdict.record,
    )
    delays = np.zeros(len(survey))
    delays[plan.binning.traces] = by_trace(stations, verdict.estimates)[0]
    sources, receivers = (np.c_[kind.points, own.delay] for kind, own in zip(stations, verdict.estimates, strict=True))
    return Statics(sources, receivers, survey.shifted(-delays), run, _inputs=output.inputs)


def _reliable(field: Field) -> int:
    return int(np.count_nonzero(field.presence[..., ::2] > 0.5))
