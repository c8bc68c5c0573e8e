"""Surface-consistent residual statics, by gradient ascent of semblance."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np
import optax
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.block import Block
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.planning import plan_after
from jaxcrs.imaging.refining import refined
from jaxcrs.imaging.starting import stored_nodes
from jaxcrs.inversion.alignment import Alignment, Picks
from jaxcrs.inversion.stations import Stations
from jaxcrs.results.folder import Run, claim_new, new_run
from jaxcrs.runs.local import on_local_devices
from jaxcrs.runs.progress import Progress
from jaxcrs.runs.record import described_input, signed
from jaxcrs.runs.result import OVERVIEW, Result, as_result
from jaxcrs.runs.tables import read_table, write_table
from jaxcrs.survey.reading import read
from jaxcrs.survey.survey import Survey, check_is_survey
from jaxcrs.survey.writing import write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEPS = 25  # in each round
FIRST_STEP = 1 / 40  # of a period; the steps of a round add up to less than a third of one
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

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The delays by station, as a Matplotlib figure; also saved to `path`, if one is given."""
        from jaxcrs.plotting import saved, statics_figure

        return saved(statics_figure(self.sources, self.receivers, self.run["semblance"]), path)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `statics.csv`, `corrected.sgy`, a picture and `run.json`. `overwrite` replaces a result there."""
        rows, unit = np.concatenate([self.sources, self.receivers]), self.run["unit"]
        kinds = ["source"] * len(self.sources) + ["receiver"] * len(self.receivers)
        with claim_new(Path(folder), self.run, overwrite, self.corrected.paths) as claimed:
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
    plan = plan_after(survey, result, events=1)
    for warning in survey.warnings:
        progress.warn(warning)
    live, limit = plan.binning.traces, max_static or plan.band.period / 2
    longest = 2 * plan.longest_half_offset
    stations = [
        Stations.at(survey.source[live], "source", longest),
        Stations.at(survey.receiver[live], "receiver", longest),
    ]
    blocks = [Block(plan, tile) for tile in plan.blocking.tiles]
    picks = [Picks.among(block, stored_nodes(block, result)) for block in blocks]
    count = sum(int(some.valid.sum()) for some in picks)
    if count < FEWEST_PICKS:
        raise JaxcrsError(
            f"The result has only {count} reliable picks, and statics need {FEWEST_PICKS}. Stack again with --agc, "
            "--bandpass or a wider --midpoint-aperture."
        )

    delays, history = [np.zeros(len(kind.points)) for kind in stations], []
    for number in range(rounds + 1):
        progress.advance("Statics", number / (rounds + 1))
        shifted = _with_statics(plan, _per_trace(stations, delays))
        picks, alignments = _refined(shifted, picks)
        history.append(sum(a.semblance(np.zeros(len(live)))[0] for a in alignments) / count)
        if number == 0 and rounds > 1:
            alignments = _refined(_low_passed(shifted), picks, refine=False)[1]
        if number < rounds:
            delays = _ascended(alignments, stations, delays, limit, plan.band.period * (1.5 if number == 0 else 1))
    progress.advance("Statics", 1.0)
    progress.note(f"Mean semblance on {count} picks: {history[0]:.3f} before, {history[-1]:.3f} after.")

    by_trace = np.zeros(len(survey))
    by_trace[live] = _per_trace(stations, delays)
    run = new_run(
        "statics",
        settings={"max_static": limit, "rounds": rounds},
        input=described_input(survey) | {"attributes": result.run["signature"]},
        unit=survey.unit,
        semblance=[history[0], history[-1]],
    )
    tables = [np.column_stack([kind.points, delay]) for kind, delay in zip(stations, delays, strict=True)]
    return Statics(tables[0], tables[1], survey.shifted(-by_trace), signed(run, result.run["signature"]))


def _per_trace(stations: list[Stations], delays: list[np.ndarray]) -> Float[np.ndarray, " trace"]:
    return delays[0][stations[0].of_trace] + delays[1][stations[1].of_trace]


def _with_statics(plan: Plan, delays: Float[np.ndarray, " trace"]) -> Plan:
    return dataclasses.replace(plan, traces=dataclasses.replace(plan.traces, statics=delays))


def _low_passed(plan: Plan) -> Plan:
    corner = 0.8 / plan.band.period
    settings = dataclasses.replace(
        plan.settings, bandpass=(min((plan.settings.bandpass or [0])[0], corner / 2), corner)
    )
    return dataclasses.replace(plan, traces=dataclasses.replace(plan.traces, settings=settings))


def _refined(plan: Plan, picks: list[Picks], refine: bool = True) -> tuple[list[Picks], list[Alignment]]:
    def one(number: int) -> tuple[int, Picks, Alignment]:
        block, own = Block(plan, plan.blocking.tiles[number]), picks[number]
        own = own._replace(nodes=refined(block, own.nodes, own.valid)) if refine else own
        return number, own, Alignment.of(block, own)

    outcomes = sorted(on_local_devices(one, range(len(picks))), key=lambda outcome: outcome[0])
    return [outcome[1] for outcome in outcomes], [outcome[2] for outcome in outcomes]


def _ascended(
    alignments: list[Alignment], stations: list[Stations], start: list[np.ndarray], limit: float, period: float
) -> list[np.ndarray]:
    """Adam moves each station at its own pace, whatever its fold."""
    optimiser = optax.adam(optax.cosine_decay_schedule(FIRST_STEP * period, STEPS), b1=0.6)
    delays, state, update = start, optimiser.init(start), jax.jit(optimiser.update)
    for _ in range(STEPS):
        change = _per_trace(stations, delays) - _per_trace(stations, start)
        downhill = np.zeros(len(change))
        for alignment in alignments:
            downhill[alignment.members] -= alignment.semblance(change)[1]
        gradients = [kind.short(np.bincount(kind.of_trace, downhill)) for kind in stations]
        steps, state = update(gradients, state)
        moved = zip(stations, delays, jax.tree.leaves(steps), strict=True)
        delays = [np.clip(kind.short(delay + np.asarray(step)), -limit, limit) for kind, delay, step in moved]
    return delays
