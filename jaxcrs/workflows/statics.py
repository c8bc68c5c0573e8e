"""Surface-consistent residual statics, by gradient ascent of semblance."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxcrs.engine.progress import Progress
from jaxcrs.errors import JaxcrsError
from jaxcrs.inversion.stations import Stations
from jaxcrs.planning.earlier import check_seismic_gathers
from jaxcrs.results.claims import claim_new
from jaxcrs.results.folder import Run, new_run
from jaxcrs.results.labelled import dataset, labelled
from jaxcrs.results.result import OVERVIEW, Result, as_result
from jaxcrs.results.tables import read_table, write_table
from jaxcrs.survey.conditioning import bandpass
from jaxcrs.survey.reading import read
from jaxcrs.survey.survey import Survey, check_is_survey
from jaxcrs.survey.writing import write
from jaxcrs.workflows.differentiable import differentiable
from jaxcrs.workflows.record import described_input, signed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

STEPS = 25  # in each round
FIRST_STEP = 1 / 40  # of a period; the steps of a round add up to less than a third of one
PICKS = 12  # at each location
FEWEST_PICKS = 20


@dataclass(frozen=True, eq=False)
class Statics:
    """Delays of the stations, which `corrected` has had removed.

    Attributes:
        sources, receivers: Rows of x (m), y (m) and delay (s), shape (station, 3). A positive delay
            makes events late.
        corrected: The input's traces, in its order, with the delays removed.
        run: The content of `run.json`. Its "semblance" is the mean on the picks, before and after.
    """

    sources: Float[np.ndarray, "station 3"]
    receivers: Float[np.ndarray, "station 3"]
    corrected: Survey
    run: Run
    _inputs: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The delays by station, as a Matplotlib figure; also saved to `path`, if one is given."""
        from jaxcrs.plotting import saved, statics_figure

        return saved(statics_figure(self.sources, self.receivers, self.run["semblance"]), path, self.corrected.paths)

    def to_xarray(self) -> "Dataset":
        """The delays along the axes source and receiver, with coordinates and units. It needs the `xarray` extra."""
        tables = {"source": self.sources, "receiver": self.receivers}
        places = {f"{n}_{x}": labelled(n, table[:, k], "m") for n, table in tables.items() for k, x in enumerate("xy")}
        return dataset({f"{n}_delay": labelled(n, table[:, 2], "s") for n, table in tables.items()}, places, self.run)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `statics.csv`, `corrected.sgy`, a picture and `run.json`. `overwrite` replaces a result there."""
        rows, unit = np.concatenate([self.sources, self.receivers]), self.run["unit"]
        kinds = ["source"] * len(self.sources) + ["receiver"] * len(self.receivers)
        with claim_new(Path(folder), self.run, overwrite, self.corrected.paths + self._inputs) as claimed:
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
    survey: Survey,
    attributes: Result | str | os.PathLike[str],
    *,
    max_static: float | None = None,
    rounds: int = 4,
    progress: Progress | None = None,
) -> Statics:
    """Find the delay of each source and receiver that maximises semblance along a result's operators.

    Rounds of ascent alternate with refinement of the attributes. The first sees only low frequencies,
    against cycle skips. Wavelengths beyond the longest offset are held at zero. The live traces are held in memory.

    Args:
        survey: The prestack traces.
        attributes: A zero-offset result of the same survey, or its folder.
        max_static: The largest delay of one station, s; by default half the dominant period.
        rounds: How many times to alternate.
        progress: Receives notes and progress.
    """
    progress, result = progress or Progress(), as_result(attributes)
    check_is_survey(survey)
    if not survey.has_coordinates:
        raise JaxcrsError(
            "The traces have no coordinates, so stations cannot be told apart. Load them into the headers."
        )
    if not 1 <= rounds <= 100 or not (max_static is None or 0 < max_static < 1):
        raise JaxcrsError("Give --rounds from 1 to 100, and --max-static in seconds, such as 0.016.")
    check_seismic_gathers(result, "`statics`")
    picks = differentiable(survey, result).strongest(PICKS)
    for warning in survey.warnings:
        progress.warn(warning)
    live, period = np.flatnonzero(survey.live), result.run["dominant_period"]
    limit, longest = max_static or period / 2, float(np.hypot(*(survey.receiver - survey.source)[live].T).max())
    stations = [Stations.at(getattr(survey, name)[live], name, longest) for name in ("source", "receiver")]
    if picks.count < FEWEST_PICKS:
        raise JaxcrsError(
            f"The result has only {picks.count} reliable picks, and statics need {FEWEST_PICKS}. Stack again with "
            "--agc, --bandpass or a wider --midpoint-aperture."
        )

    def by_trace(delays: list[np.ndarray]) -> Float[np.ndarray, " trace"]:
        shifts = np.zeros(len(survey), np.float32)
        shifts[live] = delays[0][stations[0].of_trace] + delays[1][stations[1].of_trace]
        return shifts

    def below(hertz: float) -> Array:
        parts = np.array_split(np.arange(len(survey)), len(survey) // 1000 + 1)
        return jax.device_put(np.concatenate([bandpass(survey.traces(part), survey.dt, 0, hertz) for part in parts]))

    def uphill(traces: Array, operators: Any, delays: list[np.ndarray]) -> list[np.ndarray]:
        gradient = np.asarray(climb(traces, operators, by_trace(delays))[1])[live] * picks.count
        return [kind.short(np.bincount(kind.of_trace, gradient)) for kind in stations]

    climb, refine = jax.jit(jax.value_and_grad(picks.semblance, 2)), jax.jit(picks.refine)
    traces = below(0.28 / survey.dt)  # noise near the Nyquist frequency would put ripples on semblance
    delays, operators, history = [np.zeros(len(kind.points)) for kind in stations], picks.operators, []
    for number in range(rounds + 1):
        progress.advance("Statics", number / (rounds + 1))
        operators = refine(traces, operators, by_trace(delays))
        history.append(float(climb(traces, operators, by_trace(delays))[0]))
        if number < rounds:
            seen = below(0.8 / period) if number == 0 and rounds > 1 else traces
            delays = _ascended(
                partial(uphill, seen, operators), stations, delays, limit, period * (1 if number else 1.5)
            )
    progress.advance("Statics", 1.0)
    progress.note(f"Mean semblance on {picks.count} picks: {history[0]:.3f} before, {history[-1]:.3f} after.")

    run = new_run(
        "statics",
        settings={"max_static": limit, "rounds": rounds},
        input=described_input(survey) | {"attributes": result.run["signature"]},
        unit=survey.unit,
        semblance=[history[0], history[-1]],
    )
    tables = [np.column_stack([kind.points, delay]) for kind, delay in zip(stations, delays, strict=True)]
    corrected = survey.shifted(-by_trace(delays))
    return Statics(tables[0], tables[1], corrected, signed(run, result.run["signature"]), _inputs=result._files)


def _ascended(
    uphill: Callable[[list[np.ndarray]], list[np.ndarray]],
    stations: list[Stations],
    start: list[np.ndarray],
    limit: float,
    period: float,
) -> list[np.ndarray]:
    """Adam moves each station at its own pace, whatever its fold."""
    optimiser = optax.adam(optax.cosine_decay_schedule(FIRST_STEP * period, STEPS), b1=0.6)
    delays, state, update = start, optimiser.init(start), jax.jit(optimiser.update)
    for _ in range(STEPS):
        steps, state = update([-gradient for gradient in uphill(delays)], state)
        moved = zip(stations, delays, jax.tree.leaves(steps), strict=True)
        delays = [np.clip(kind.short(delay + np.asarray(step)), -limit, limit) for kind, delay, step in moved]
    return delays
