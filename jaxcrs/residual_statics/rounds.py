"""Pilots and delays in turn."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from jaxcrs.residual_statics.delays import Correlations, DelayProblem, Estimate, PerTrace, by_trace
from jaxcrs.residual_statics.first_breaks import centres_from, share_of
from jaxcrs.residual_statics.pilots import Pilots
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.runtime.workers import current, temporary_folder
from jaxcrs.stacking.space import SearchSpace
from jaxcrs.survey.stations import Stations, hats

HELD_OUT = 0.2  # of the traces
SETTLED = 1 / 25  # of a period: after a round that moves the traces by less, one more pass judges and ends
LARGE = 0.1  # of a period
RESOLVED = 1.2  # of the median offset. Over more, a static is hard to tell from structure and velocity
MISFIT = 0.1  # the moveout that no operator follows, against what the operators themselves may be off by


class Aligned(NamedTuple):
    """What the rounds found.

    Attributes:
        centres: Where a station stays if its reflections say nothing: `share` of its first arrivals' delay.
        agreement: Each trace's normalised correlation with its pilot, before and after.
        is_held_out: The traces that took no part until `agreement` was measured.
    """

    estimates: list[Estimate]
    centres: list[Estimate]
    share: float
    agreement: Float[np.ndarray, "2 trace"]
    is_held_out: Bool[np.ndarray, " trace"]


def problem_of(space: SearchSpace, stations: Sequence[Stations], limit: float) -> DelayProblem:
    """Structure and velocity may change from one aperture to the next, as the operators could."""
    binned = space.binned
    places = binned.binning.position / space.usual_reach
    half_offsets = np.linalg.norm(binned.binning.h, axis=1)
    offsets = half_offsets / binned.longest_half_offset
    structure, velocity = hats(places, 1.0), sparse.diags_array(offsets**2) @ hats(places, 2.0)
    misfit = MISFIT * hats(np.column_stack([places, 10 * offsets]), 2.0)
    others = sparse.csr_array(sparse.hstack([structure, velocity, misfit]))
    return DelayProblem(stations, others, limit, binned.band.period, RESOLVED * 2 * float(np.median(half_offsets)))


def align_stations(
    pilots: Pilots,
    problem: DelayProblem,
    rounds: int,
    progress: Progress,
    scratch: Path | None = None,
    breaks: Sequence[Estimate] | None = None,
    searched: Callable[[PerTrace], Pilots] | None = None,
) -> Aligned:
    """Each pass keeps its blocks in `scratch`.

    `breaks` are the stations' delays by first arrivals. `searched` gives pilots along new operators, for traces less
    these delays: large statics leave their mark in the first ones.
    """
    stations = problem.stations
    is_held_out = np.random.default_rng(0).random(len(stations[0].of_trace)) < HELD_OUT
    estimates = centres = [Estimate.none(kind.size) for kind in stations]
    share, agreement, is_last = 0.0, [], False
    for number in range(rounds + 1):
        before, stage = by_trace(stations, estimates), Stage(progress, number, number + 1, rounds + 1, "Statics")
        with temporary_folder(scratch or current().shared) as folder:
            found, own = pilots.correlations(*before, current().store_in(folder), stage)
        agreement[1:] = [found.peak / np.sqrt(found.energy * own + 1e-30)]
        if not (is_last := is_last or number == rounds):
            found = Correlations(found.spectra * ~is_held_out[:, None], found.hertz, found.energy * ~is_held_out)
        estimates, found = problem.scanned(found, estimates, centres)
        if breaks and number == 1 and share:  # the first pilots were blurred, so these decide how far to go
            measured = [own._replace(delay=own.measured) for own in estimates]
            share = share_of(stations, breaks, measured, problem.resolved or 0.0)
            centres = centres_from(breaks, share)
        estimates = problem.joint(found, estimates, centres)
        if breaks and number == 0 and share_of(stations, breaks, estimates, problem.resolved or 0.0) > 0.5:
            share, estimates = 1.0, (centres := centres_from(breaks, 1.0))
        if is_last:
            break
        delays = by_trace(stations, estimates)[0]
        is_last = np.std(delays - before[0]) < SETTLED * problem.period
        if searched and number == 0 and np.std(delays) > LARGE * problem.period:
            pilots = searched(delays)
    progress.advance("Statics", 1.0)
    return Aligned(estimates, centres, share, np.stack(agreement), is_held_out)
