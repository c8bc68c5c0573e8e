"""Each station's delay and polarity, from the correlations of its traces with their pilots.

A scan of each station finds its cycle and polarity. A Gauss-Newton step then moves all stations together, with terms
for what the pilots will do in turn, so that wavelengths of a spread converge as fast as short ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import sparse

from jaxcrs.runtime.convergence import solved
from jaxcrs.survey.stations import Stations, along_survey, hats, members_of

CHANCE = 3.0  # standard deviations, which the best lag of pure noise seldom exceeds
REVERSED = 0.01  # of the stations, beforehand
TRIALS_PER_PERIOD = 40

PerStation = Float[np.ndarray, " station"]
PerTrace = Float[np.ndarray, " trace"]


class Correlations(NamedTuple):
    """Of each trace with its pilot, as the terms of a Fourier series in lag; and the pilot's energy."""

    spectra: Complex[np.ndarray, "trace frequency"]
    hertz: Float[np.ndarray, " frequency"]
    energy: PerTrace

    def moved(self, delay: PerTrace, polarity: PerTrace | float = 1.0) -> "Correlations":
        """As they would be with that much more taken out of each trace."""
        first = np.exp(2j * np.pi * self.hertz[0] * delay).astype(np.complex64)
        turns = np.cumprod(np.broadcast_to(first[:, None], self.spectra.shape), axis=1)  # the terms are harmonics
        turns *= self.spectra
        turns *= np.reshape(polarity, (-1, 1))
        return self._replace(spectra=turns)

    @property
    def peak(self) -> PerTrace:
        """At zero lag."""
        return np.real(self.spectra).sum(axis=1)


class Estimate(NamedTuple):
    """Of the sources, or of the receivers.

    Attributes:
        measured: The delay that the station's own traces ask for, s, and its `variance`; infinite if they do not say.
        doubt: The chance that the delay is on the wrong cycle.
    """

    delay: PerStation
    polarity: PerStation
    measured: PerStation
    variance: PerStation
    doubt: PerStation

    @staticmethod
    def none(count: int) -> "Estimate":
        return Estimate(np.zeros(count), np.ones(count), np.zeros(count), np.full(count, np.inf), np.zeros(count))

    @property
    def is_determined(self) -> Bool[np.ndarray, " station"]:
        return np.isfinite(self.variance)


def by_trace(stations: Sequence[Stations], estimates: Sequence[Estimate]) -> tuple[PerTrace, PerTrace]:
    """Each trace's delay and polarity."""
    pairs = list(zip(stations, estimates, strict=True))
    delays = np.sum([found.delay[group.of_trace] for group, found in pairs], axis=0)
    return delays, np.prod([found.polarity[group.of_trace] for group, found in pairs], axis=0)


@dataclass(frozen=True, eq=False)
class DelayProblem:
    """Delays are sought within `limit` s of some centres.

    Attributes:
        others: A column for each way in which the pilots may be late.
        resolved: If given, what changes more slowly than over so many metres stays at the centres.
    """

    stations: Sequence[Stations]
    others: sparse.csr_array
    limit: float
    period: float
    resolved: float | None = None

    def scanned(
        self, found: Correlations, start: Sequence[Estimate], centres: Sequence[Estimate], sweeps: int = 2
    ) -> tuple[list[Estimate], Correlations]:
        """Each station on its own, in turn. `centres` are what to expect; the correlations follow the result."""
        estimates = list(start)
        for number in sweeps * [*range(len(self.stations))]:
            group = self.stations[number]
            old = estimates[number]
            new = estimates[number] = self._scan(found, group, old, centres[number])
            found = found.moved((new.delay - old.delay)[group.of_trace], (new.polarity * old.polarity)[group.of_trace])
        return estimates, found

    def _scan(self, found: Correlations, group: Stations, old: Estimate, expected: Estimate) -> Estimate:
        centre = expected.delay
        sign = expected.polarity
        count = int(np.ceil(TRIALS_PER_PERIOD * self.limit / self.period))
        trials = np.linspace(-self.limit, self.limit, 2 * count + 1)
        omega = 2 * np.pi * found.hertz
        spectra = group.sums(found.spectra) * (old.polarity * sign)[:, None]
        spectra = spectra * np.exp(1j * np.outer(centre - old.delay, omega))
        power = group.sums(np.abs(found.spectra) ** 2) * 0.7  # half is in phase; the lags' taper adds to that
        noise = np.sqrt(power.sum(axis=1)) + 1e-30
        scores = np.real(spectra @ np.exp(1j * np.outer(omega, trials))) / noise[:, None]
        signal = np.sqrt(np.maximum(np.abs(scores).max(axis=1) ** 2 - CHANCE**2, 0))
        # A Cauchy prior, since one station may be far off among many that are not.
        width = max(self._scatter(old, centre), self.period / 8)
        odds = signal[:, None, None] * np.stack([scores, -scores], axis=1) - 2 * np.log1p((trials / width) ** 2 / 3)
        odds[:, 1] += np.log(REVERSED)
        side, best = np.divmod(odds.reshape(group.size, -1).argmax(axis=1), len(trials))
        chances = np.exp(odds - odds.max(axis=(1, 2), keepdims=True))
        on_cycle = np.abs(trials - trials[best, None]) < self.period / 4
        doubt = 1 - np.sum(chances[np.arange(group.size), side] * on_cycle, axis=1) / chances.sum(axis=(1, 2))
        polarity = 1.0 - 2 * side
        delay = centre + trials[best]
        aligned = spectra * polarity[:, None] * np.exp(1j * np.outer(trials[best], omega))
        bend = aligned.real @ omega**2
        is_found = (signal > 1) & (bend > 0)
        bend = np.where(is_found, bend, 1)
        # The noise in a slope is read from the traces' own slopes, so a clean station counts as exact.
        slopes = np.imag(found.moved((delay - old.delay)[group.of_trace]).spectra) @ omega
        variance = np.where(is_found, group.sums(slopes**2) / bend**2 + (1e-3 * self.period) ** 2, np.inf)
        between_trials = np.clip(aligned.imag @ omega / bend, *trials[[count - 1, count + 1]])
        measured = np.where(is_found, delay - between_trials, centre)
        return Estimate(
            np.where(is_found, delay, centre),
            np.where(is_found, polarity, 1) * sign,
            measured,
            variance,
            doubt * is_found,
        )

    def _scatter(self, found: Estimate, centre: PerStation) -> float:
        """Of the true delays about the centres, s."""
        known = found.is_determined
        if not known.any():
            return self.period / 4
        squares = (found.measured - centre)[known] ** 2
        noise = found.variance[known]
        return float(np.sqrt(max(np.median(squares) / 0.455 - np.median(noise), (self.period / 400) ** 2)))

    def joint(self, found: Correlations, start: Sequence[Estimate], expected: Sequence[Estimate]) -> list[Estimate]:
        """The most probable delays near `start`, at which the correlations stand."""
        omega = 2 * np.pi * found.hertz
        tables = [members_of(group.of_trace, group.size) for group in self.stations]
        design = sparse.hstack([*tables, self.others], format="csr")
        spare = np.zeros(self.others.sum(axis=0).size)
        centres = [own.delay for own in expected]
        first = np.concatenate([*(e.delay for e in start), spare])
        centre = np.concatenate([*centres, spare])
        scatter = [
            np.sqrt(self._scatter(e, c) ** 2 + np.maximum((e.measured - c) ** 2 - 4 * e.variance, 0) / 4)
            * e.is_determined
            for e, c in zip(start, centres, strict=True)
        ]
        prior = np.concatenate([*scatter, spare + self.period / 2])
        values = first
        for _ in range(2):
            spectra = found.moved(design @ (values - first)).spectra
            slopes = -np.imag(spectra) @ omega
            bends = np.real(spectra) @ omega**2
            # One trace's own curvature is too noisy, so it is taken from those of its stations.
            shares = [
                (group.sums(bends) / (group.sums(found.energy) + 1e-30))[group.of_trace] for group in self.stations
            ]
            bends = found.energy * np.maximum(np.mean(shares, axis=0), 0)
            if not bends.any():
                break
            roots = np.sqrt(bends * bends.sum() / (np.sum(slopes**2) + 1e-4 * np.sum(bends**2) * self.period**2 / 40))
            wanted = design @ (values - centre) + np.clip(slopes / (bends + 1e-30), -self.period, self.period)
            whitened = sparse.diags_array(roots) @ design @ sparse.diags_array(prior)
            values = centre + prior * _damped(whitened, roots * wanted)
        parts = np.split(values, np.cumsum([group.size for group in self.stations]))
        return [
            e._replace(delay=c + np.clip(self._short(group, delay - c, e.is_determined), -self.limit, self.limit))
            for group, e, delay, c in zip(self.stations, start, parts, centres, strict=False)
        ]

    def _short(self, group: Stations, delays: PerStation, known: Bool[np.ndarray, " station"]) -> PerStation:
        """Less the long wavelengths of the stations that are known."""
        if self.resolved is None or not known.any():
            return delays
        smooth = hats(along_survey(group.points[known]), self.resolved)
        delays = delays.copy()
        delays[known] -= smooth @ _damped(30 * smooth, 30 * delays[known])
        return delays


def _damped(matrix: sparse.csr_array, wanted: PerTrace) -> Float[np.ndarray, " unknown"]:
    """Least squares, for unknowns with a variance of 1 beforehand."""
    right = matrix.T @ wanted
    normal = (matrix.T @ matrix + sparse.eye_array(len(right))).tocsr()
    scaling = sparse.diags_array(1 / normal.diagonal())
    advice = "The statics may be unfinished, so compare the stack with one that has none."
    return solved(normal, right, usable=1e-3, of="the statics", advice=advice, rtol=1e-7, maxiter=2000, M=scaling)
