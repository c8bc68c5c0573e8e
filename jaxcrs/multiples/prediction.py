"""The convolution of a line with itself, tile by tile, with the tiles on disk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy.fft import next_fast_len

from jaxcrs.multiples.convolution import SIDE, Frequencies, bounced, tile_of, traces_of
from jaxcrs.multiples.neighbours import Interpolator, Places
from jaxcrs.runtime import workers
from jaxcrs.runtime.programs import run, run_light
from jaxcrs.runtime.scratch import Scratch, ScratchTraces
from jaxcrs.signals.arrays import Indices, Traces
from jaxcrs.stacking.plan import Plan

STATIONS = 3  # to a wavelength in water: then only waves that graze the surface are aliased
BAND = 3.5  # times the dominant frequency
SLOPE = 0.2  # of twice the depth: how far a floor that dips by 10 degrees moves a bounce

Reader = Callable[[Indices], Traces]


@dataclass(frozen=True, eq=False)
class Predictor:
    """Stations are evenly spaced along the line. By reciprocity, only the tiles of receivers beyond sources are kept.

    `floor` is the sea floor's usual time, s.
    """

    recorded: Interpolator
    scratch: Scratch
    floor: float

    @property
    def plan(self) -> Plan:
        return self.recorded.plan

    @cached_property
    def step(self) -> float:
        return self.plan.settings.v0 * self.plan.binned.band.period / STATIONS

    @cached_property
    def margin(self) -> float:
        """How far outside its source and receiver a multiple may bounce, with its Fresnel zone, m."""
        path = self.plan.settings.v0 * self.floor
        return float(np.sqrt(STATIONS * self.step * path) + SLOPE * path)

    @cached_property
    def _stations(self) -> Float[np.ndarray, "block station"]:
        x, h = self.recorded.places.T
        first = (x - h).min() - self.margin
        last = (x + h).max() + self.margin
        return first + self.step * np.arange(int((last - first) / self.step / SIDE + 1) * SIDE).reshape(-1, SIDE)

    @cached_property
    def _longest(self) -> float:
        return max(2 * float(self.recorded.places[:, 1].max()), self.margin) + 2 * self.step

    @cached_property
    def _tiles(self) -> dict[tuple[int, int], int]:
        """By the blocks of their sources and receivers: their numbers."""
        count = len(self._stations)
        reach = int(np.ceil(self._longest / self.step / SIDE))
        pairs = ((i, j) for i in range(count) for j in range(i, min(i + reach + 1, count)))
        return {pair: number for number, pair in enumerate(pairs)}

    def _offsets(self, i: int, j: int) -> Float[np.ndarray, "station station"]:
        return self._stations[j] - self._stations[i][:, None]

    def _places(self, i: int, j: int) -> Places:
        h = self._offsets(i, j) / 2
        return np.c_[(self._stations[i][:, None] + h).ravel(), np.abs(h).ravel()]

    def _taper(self, i: int, j: int) -> Float[np.ndarray, "station station"]:
        """Of a leg. One that runs backwards, beyond the margin, adds only noise and aliases."""
        rise = np.clip((self._offsets(i, j) / self.margin + 1) / 0.6, 0, 1)
        return (np.sin(np.pi / 2 * rise) ** 2).astype(np.float32)

    @cached_property
    def _band(self) -> Frequencies:
        survey = self.plan.survey
        delay = survey.t_first / survey.dt
        length = next_fast_len(2 * survey.samples + int(abs(delay)), real=True) or 0
        return Frequencies(
            survey.samples, length, int(min(BAND * survey.dt / self.plan.binned.band.period, 0.5) * length), delay
        )

    @cached_property
    def _gain(self) -> Float[np.ndarray, " sample"]:
        """The convolution holds for the waves of a line source, which fade as 1 / t where velocity grows with depth."""
        return 1 / np.maximum(self.plan.survey.times, 2 * self.plan.binned.band.period).astype(np.float32)

    def _each_tile(self, work: Callable[[tuple[int, int]], tuple[Indices, Traces]], stored: ScratchTraces) -> None:
        for rows, values in workers.each(work, self._tiles):
            stored.write(rows, values)

    def tiles(self, name: str, read: Reader, watery: float) -> ScratchTraces:
        """Of the recorded places' traces; one to a row."""
        stored = self.scratch.rows(name, len(self._tiles), 2 * self._band.frequencies * SIDE**2)

        def of_tile(tile: tuple[int, int]) -> tuple[Indices, Traces]:
            places = self._places(*tile)
            traces = np.zeros((SIDE**2, self._band.samples), np.float32)
            is_spanned = 2 * places[:, 1] <= self._longest
            traces[is_spanned] = self.recorded.traces_at(places[is_spanned], read, watery)
            spectra = run_light(tile_of, self._band, self._gain, traces)
            return np.array([self._tiles[tile]]), np.asarray(spectra).reshape(1, -1)

        self._each_tile(of_tile, stored)
        return stored

    def _tile(self, stored: ScratchTraces, i: int, j: int) -> np.ndarray:
        tile = stored.read(np.array([self._tiles[min(i, j), max(i, j)]])).reshape(2, -1, SIDE, SIDE)
        return tile if i <= j else tile.swapaxes(2, 3)

    @cached_property
    def _predicted(self) -> tuple[Interpolator, Int[np.ndarray, " pair"]]:
        """The pairs of stations, each once; and their numbers among those of all the tiles."""
        offsets = np.concatenate([self._offsets(*tile).ravel() for tile in self._tiles])
        pairs = np.flatnonzero((offsets >= 0) & (offsets <= self._longest))
        places = np.concatenate([self._places(*tile) for tile in self._tiles])[pairs]
        return Interpolator(self.plan, self.recorded.field, places), pairs

    def multiples(self, primaries: ScratchTraces, recorded: ScratchTraces, watery: float) -> Reader:
        """What gives them at any of the recorded places, until this is called again."""
        stored = self.scratch.rows("between stations", len(self._tiles) * SIDE**2, self._band.samples)
        beyond = int(np.ceil(self.margin / self.step / SIDE))

        def of_tile(tile: tuple[int, int]) -> tuple[Indices, Traces]:
            (i, j) = tile
            total = np.zeros((2, self._band.frequencies, SIDE, SIDE), np.float32)
            for k in range(i - beyond, j + beyond + 1):
                if {(min(end, k), max(end, k)) for end in tile} <= self._tiles.keys():
                    legs = self._tile(primaries, i, k), self._taper(i, k), self._tile(recorded, k, j), self._taper(k, j)
                    total = run(bounced, total, *legs)
            traces = run_light(traces_of, self._band, self._gain, total)
            return self._tiles[tile] * SIDE**2 + np.arange(SIDE**2), np.asarray(traces)

        self._each_tile(of_tile, stored)
        between, pairs = self._predicted
        return lambda some: between.traces_at(self.recorded.places[some], lambda rows: stored.read(pairs[rows]), watery)
