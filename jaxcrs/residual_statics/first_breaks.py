"""Station delays from first arrivals, which see the long wavelengths that reflections cannot."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Float
from scipy import sparse

from jaxcrs.residual_statics.delays import Correlations, DelayProblem, Estimate, PerTrace, by_trace
from jaxcrs.survey.stations import Stations, along_survey, hats, members_of, offset_class_numbers

CLASSES = 48
ROUNDS = 4
EXPLAINED = (0.5, 0.8)  # of the reflections' variance: where belief in the first arrivals begins, and is whole
FEWEST_STATIONS = 20


def first_break_delays(
    spectra: Complex[np.ndarray, "trace frequency"],
    hertz: Float[np.ndarray, " frequency"],
    stations: Sequence[Stations],
    midpoints: Float[np.ndarray, "trace axis"],
    distances: PerTrace,
    limit: float,
    period: float,
) -> list[Estimate]:
    """Each trace's pilot is the mean of the others at its distance. The refractor's speed may drift along the line."""
    classes = offset_class_numbers(distances, CLASSES)
    table = members_of(classes)
    longest = float(distances.max())
    drift = sparse.diags_array(distances / longest) @ hats(midpoints, longest)
    others = sparse.csr_array(sparse.hstack([hats(distances[:, None], longest / CLASSES), drift]))
    problem = DelayProblem(stations, others, limit, period)
    spectra = spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30)
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    arrivals = Correlations(spectra / (power + 0.03 * power.max() + 1e-30) ** 0.25, hertz, distances)
    estimates = centres = [Estimate.none(group.size) for group in stations]
    for _ in range(ROUNDS):
        own = arrivals.moved(*by_trace(stations, estimates)).spectra
        pilots = ((table.T @ own)[classes] - own) / np.bincount(classes)[classes, None].astype(np.float32)
        found = Correlations(own * pilots.conj(), hertz, np.sum(np.abs(pilots) ** 2, axis=1))
        estimates, found = problem.scanned(found, estimates, centres, sweeps=1)
        estimates = problem.joint(found, estimates, centres)
    return estimates


def share_of(
    stations: Sequence[Stations], breaks: Sequence[Estimate], reflections: Sequence[Estimate], resolved: float
) -> float:
    """How much of the first arrivals' delays to believe, from 0 to 1.

    It is judged at the wavelengths that the reflections measure too. If the two differ there, the first arrivals
    tell of their refractor, and not of the ground above it.
    """
    pairs = [np.zeros((0, 2))]
    for group, early, late in zip(stations, breaks, reflections, strict=True):
        if (both := early.is_determined & late.is_determined).any():
            delays = np.c_[early.delay, late.delay][both]
            smooth = hats(along_survey(group.points[both]), resolved / 2)
            pairs.append(delays - smooth @ (smooth.T @ delays / (smooth.sum(axis=0)[:, None] + 1e-9)))
    early, late = np.concatenate(pairs).T
    if len(early) < FEWEST_STATIONS:
        return 0.0
    usual = np.abs(late - early) <= np.percentile(np.abs(late - early), 90)  # a few may be a cycle apart
    early = early[usual]
    late = late[usual]
    explained = max(early @ late, 0) ** 2 / ((early @ early) * (late @ late) + 1e-40)
    return float(np.clip(early @ late / (early @ early + 1e-20), 0, 1) * np.interp(explained, EXPLAINED, (0, 1)))


def centres_from(breaks: Sequence[Estimate], share: float) -> list[Estimate]:
    """What to expect of the reflections."""
    return [
        own._replace(
            delay=share * (own.delay - own.delay.mean()), polarity=own.polarity if share > 0.5 else abs(own.polarity)
        )
        for own in breaks
    ]
