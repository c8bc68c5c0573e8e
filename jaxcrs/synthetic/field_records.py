"""Beds as a land crew records them: faded, delayed, unequally coupled, and under ground roll, hum and bursts."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxcrs.signals.arrays import PerSample, PerTrace, Traces
from jaxcrs.survey.survey import on_map
from jaxcrs.synthetic.beds import Beds
from jaxcrs.synthetic.rays import Pairs

MAINS = 60.0  # Hz
ROLL_PEAK = 10.0  # Hz
ROLL_SPEEDS = 420.0, 750.0  # m/s, at high and at low frequencies
BATCH = 2000


class Faults(NamedTuple):
    """Of the sources or the receivers, in order of x and then y: how late each is (s), its scale, and its polarity."""

    points: Float[np.ndarray, "station 2"]
    delay: Float[np.ndarray, " station"]
    scale: Float[np.ndarray, " station"]
    polarity: Float[np.ndarray, " station"]


@dataclass(frozen=True)
class FieldRecords(Beds):
    """`traces` stays the clean truth; `survey` has all the trouble.

    Attributes:
        statics: The scatter of the stations' delays, s. Half its variance lies in the weathering that they share.
        ground_roll: Its peak 100 m from the shot, against a bed's at 1 s.
    """

    statics: float = field(default=0.005, kw_only=True)
    ground_roll: float = field(default=150.0, kw_only=True)

    def faults_at(self, stations: ArrayLike, is_source: bool, seed: int = 0) -> tuple[Faults, np.ndarray]:
        """Of the stations at these places; and each place's station. One shot is 20 times too strong."""
        points, which = np.unique(on_map(stations)[:, :2], axis=0, return_inverse=True)
        shared = np.random.default_rng([seed, 2])
        rng = np.random.default_rng([seed, 3, is_source])
        waves = points @ shared.normal(0, 1 / 150, (2, 24)) + shared.uniform(0, 2 * np.pi, 24)
        delay = self.statics * (np.cos(waves).sum(axis=1) / 12**0.5 + rng.standard_normal(len(points))) / 2**0.5
        scale = rng.lognormal(0, 0.3, len(points))
        polarity = np.ones(len(points))
        if is_source:
            scale[len(points) // 3] *= 20
        else:
            polarity[len(points) * np.array([2, 3]) // 5] = -1
        return Faults(points, delay - delay.mean(), scale, polarity), which.ravel()

    def _roll(self, offset: PerTrace, hertz: Float[np.ndarray, " frequency"]) -> np.ndarray:
        """Its spectra: it disperses, spreads in two dimensions, and is absorbed."""
        slowest, fastest = ROLL_SPEEDS
        cycles = np.outer(offset, hertz / (slowest + (fastest - slowest) / (1 + (hertz / ROLL_PEAK) ** 2)))
        spectrum = hertz**2 * np.exp(-((hertz / ROLL_PEAK) ** 2))
        spectrum *= self.ground_roll * len(hertz) / spectrum.sum()
        return spectrum * np.exp(-cycles * (2j * np.pi + 0.08)) * np.sqrt(150 / (offset[:, None] + 50))

    def _recorded(self, source: Pairs, receiver: Pairs, times: PerSample, dt: float, noise: float, seed: int) -> Traces:
        """The raw records. `noise` is as in `Model`, against the beds at 1 s."""
        samples = len(times)
        shots, shot = self.faults_at(source, True, seed)
        groups, group = self.faults_at(receiver, False, seed)
        delay = shots.delay[shot] + groups.delay[group]
        gain = shots.scale[shot] * (groups.scale * groups.polarity)[group]
        rng = np.random.default_rng(seed)
        hertz = np.fft.rfftfreq(3 * samples, dt)
        data = self.traces(source, receiver, times)
        offset = np.hypot(*(receiver - source).T[:2])
        data /= (times + 0.1).astype(np.float32) / 1.1
        for part in np.array_split(np.arange(len(data)), len(data) // BATCH + 1):
            spectra = np.fft.rfft(data[part], 3 * samples) + self._roll(offset[part], hertz)
            spectra *= gain[part, None] * np.exp(-2j * np.pi * np.outer(delay[part], hertz))
            data[part] = np.fft.irfft(spectra, 3 * samples)[:, :samples]
        data += np.float32(noise) * rng.standard_normal(data.shape, np.float32)
        humming = np.flatnonzero(np.abs(receiver[:, 0] - np.percentile(receiver[:, 0], 65)) < 80)
        data[humming] += 4 * np.sin(2 * np.pi * (MAINS * times + rng.random((len(humming), 1))))
        struck = np.flatnonzero(rng.random(len(data)) < 0.03)
        burst = np.exp(-np.square((times - rng.uniform(0, times[-1], (len(struck), 1))) / 0.08))
        data[struck] += 15 * burst * rng.standard_normal(burst.shape)
        return data
