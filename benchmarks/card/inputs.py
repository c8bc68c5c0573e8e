"""The surveys, made from presets. A large one is copies of a preset side by side, each with noise of its own."""

import dataclasses
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

import jaxcrs
from benchmarks.land import fitted
from jaxcrs.host import on_cores
from jaxcrs.survey.writing import Axis, segy_writer, survey_headers

BINS = {"strata": 15.0, "strata-patch": 25.0}  # m
NOISE = 2.0  # times the signal's RMS, in the copies
EDGE = 2  # bins that are not scored


@cache
def _preset(name, size, noise):
    return jaxcrs.synthetic.preset(name, size=size, noise=noise)


@dataclass(frozen=True)
class Input:
    """`copies` are counted along x and along y."""

    preset: str
    size: float = 1.0
    copies: tuple[int, int] = (1, 1)

    @property
    def name(self):
        return f"{self.preset}-{self.size:g}-{self.copies[0]}x{self.copies[1]}.sgy"

    @property
    def original(self):
        """The preset's survey and model."""
        return _preset(self.preset, self.size, 0.0 if self.preset in BINS else None)

    @cached_property
    def shifts(self):
        """Of each copy, m."""
        survey, size = self.original[0], BINS[self.preset]
        midpoints = (survey.source + survey.receiver) / 2
        period = size * np.ceil(np.ptp(midpoints, axis=0) / size + 1e-6)
        return np.indices(self.copies).reshape(2, -1).T * period

    def noisy_copies(self, count=None):
        """Each one's shift and traces."""
        clean = self.original[0].traces()
        level = np.float32(NOISE * clean.std())

        def of_copy(number):
            noise = np.random.default_rng(number).standard_normal(clean.shape, np.float32)
            return self.shifts[number], clean + level * noise

        return on_cores(of_copy, range(count or len(self.shifts)))

    def write(self, folder):
        survey, path = self.original[0], folder / self.name
        if self.preset not in BINS:
            jaxcrs.write(survey, path)
            return
        rows = np.arange(len(survey))
        with segy_writer(path, Axis(survey.samples, survey.dt, survey.t_first), 1.0, ["Prestack traces"]) as file:
            for number, (shift, traces) in enumerate(self.noisy_copies()):
                moved = dataclasses.replace(survey, source=survey.source + shift, receiver=survey.receiver + shift)
                file.write(number * len(survey) + rows, survey_headers(moved, rows), traces)

    def decibels(self, result):
        """Of a stack against the true section, after one fitted filter: in the middle copy, away from its edges."""
        survey, model = self.original
        points = result.locations.points - (self.shifts[len(self.shifts) // 2] if self.preset in BINS else 0)
        midpoints, rim = (survey.source + survey.receiver) / 2, EDGE * np.max(result.settings["bin_size"])
        axes = slice(len(result.locations.shape))
        is_inside = (points > midpoints.min(axis=0) + rim) & (points < midpoints.max(axis=0) - rim)
        rows = np.flatnonzero(is_inside[:, axes].all(axis=1))
        truth = model.traces(points[rows], points[rows], result.times)
        return _decibels(result.rows("stack", rows), truth, result.times)

    def decibels_of_traces(self, survey):
        """Of some prestack traces of the first copy, against the same without noise."""
        clean = self.original[0]
        rows = np.arange(0, len(clean), len(clean) // 1000 + 1)
        return _decibels(survey.traces(rows), clean.traces(rows), clean.times)


def _decibels(found, truth, times):
    square = fitted(found, truth, (times > 0.3) & (times < times[-1] - 0.15)) ** 2
    return float(10 * np.log10(square / (1 - square)))
