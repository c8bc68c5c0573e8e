"""What the conditioning measures of a survey, and the traces that it then gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxcrs.coherence.lags import Lags
from jaxcrs.io.samples import Traces
from jaxcrs.preparation.background import QUIETER, Background, ceiling_for, whitening_for
from jaxcrs.preparation.batches import Batches, Responses
from jaxcrs.preparation.conditioning import hum, records
from jaxcrs.preparation.conditioning.loud_noise import GATHER
from jaxcrs.preparation.mutes import Mute, find_mute
from jaxcrs.preparation.responses import scale_and_shape, station_spectra
from jaxcrs.preparation.steps import Steps
from jaxcrs.runtime.programs import run_light
from jaxcrs.survey.binned import Members
from jaxcrs.survey.first_arrivals import GROUND_ROLL
from jaxcrs.survey.stations import Stations, offset_class_numbers

RAMP = 0.6  # periods
OFFSET_CLASSES = 24


@dataclass(frozen=True, eq=False)
class Conditioner(Batches):
    """Each estimate is made when it is first needed, from the traces as the steps before it leave them.

    `stations` is empty if they cannot be told apart.
    """

    steps: Steps
    stations: tuple[Stations, ...]

    @property
    def shots(self) -> Int[np.ndarray, " trace"] | None:
        return self.stations[0].of_trace if self.stations else None

    @cached_property
    def _sampled(self) -> Traces:
        return self.read(self.sample)

    @cached_property
    def _roll_begins(self) -> Float[np.ndarray, " trace"]:
        return self.distances / (GROUND_ROLL * self.plan.settings.v0)

    @property
    def period(self) -> float:
        return self.plan.band.period

    @property
    def _in_band(self) -> int:
        """How many of the frames' frequencies hold anything."""
        return int(np.searchsorted(self.frames.hertz, self.plan.band.highest * (1 + 1e-9)))

    @cached_property
    def hum(self) -> dict[float, float]:
        """The frequencies of hum, and the share of the traces in which each stands out."""
        trials = hum.candidates(self.frames)
        if not (self.steps.hum and len(trials)):
            return {}
        hertz, ratios = map(np.asarray, run_light(hum.prominence, self.frames, self._sampled, trials))
        shares = np.mean(ratios > hum.STANDS_OUT, axis=1)
        return {round(float(f), 3): float(s) for f, s in zip(hertz, shares, strict=True) if s > hum.FEWEST}

    @cached_property
    def first_arrivals(self) -> Mute | None:
        return find_mute(self, self.period)

    @cached_property
    def _clear_from(self) -> Float[np.ndarray, " trace"]:
        """When the first arrivals are over, or would be if they stood out, s."""
        found = self.first_arrivals
        return found.ends if found else self.distances / self.plan.settings.v0 + self.period

    @cached_property
    def _unmuted(self) -> Float[np.ndarray, " trace"]:
        return np.full(len(self.distances), self.frames.t_first - self.period)

    @cached_property
    def mutes(self) -> Float[np.ndarray, " trace"]:
        """When each trace's mute begins to open, s. None is muted whole, or the bins might shift without it."""
        opening = np.minimum(self._clear_from - RAMP * self.period / 2, self.frames.sample_times[-3])
        return opening if self.steps.mute else self._unmuted

    def _late(self, times: np.ndarray) -> np.ndarray:
        """1 in the middle of the record, and not 0 at the shot."""
        return (np.maximum(times, 0) + self.period) / np.float32(self.frames.sample_times[-1] / 2 + self.period)

    @cached_property
    def _amplitude(self) -> np.float32:
        """The usual one, in the plan's unit."""
        sizes = np.sqrt(np.mean(np.square(self._sampled * self._late(self.frames.sample_times), dtype=float), axis=1))
        return np.float32(np.median(sizes[sizes > 0]))

    def _recipe_with(self, spreading: float) -> records.Recipe:
        lines, flat = np.array(list(self.hum), np.float32), np.ones(len(self.frames.hertz), np.float32)
        gain = self._late(self.frames.sample_times) ** np.float32(spreading) / self._amplitude
        parts: Any = lines, gain, np.float32(RAMP * self.period), flat
        return records.Recipe(self.frames, *parts, ceiling=None)

    @cached_property
    def _background(self) -> Background:
        """It is measured under a gain of t, which keeps a frame's first samples from drowning its last."""
        frames, measure = self.frames, partial(run_light, records.powers, self._recipe_with(1.0))
        (after, cover), (whole, heard) = (
            self.joined(measure, self.sample, m) for m in (self._clear_from, self._unmuted)
        )
        onsets = self._clear_from[self.sample, None] - 3 * self.period
        is_ahead = (frames.times + 0.75 * frames.length * frames.dt < onsets) & (heard > 0.9)
        gains = self._late(frames.times)[:, None] ** 2
        # The floor stays level, so that the silence of a synthetic shows no decay.
        after, whole = (np.maximum(power - records.FLOOR, 0) / gains + records.FLOOR for power in (after, whole))
        return Background.of(after, cover > 0.5, whole[is_ahead], self._in_band)

    @cached_property
    def spreading(self) -> float:
        """The power of time to gain by."""
        return self._background.decay(self._late(self.frames.times)) if self.steps.spreading else 0.0

    @property
    def gain(self) -> Float[np.ndarray, " sample"]:
        return self._recipe_with(self.spreading).gain * self._amplitude  # pyright: ignore

    @cached_property
    def coupling(self) -> list[tuple[Float[np.ndarray, " station"], Float[np.ndarray, "station frequency"]]]:
        """For sources and for receivers: each one's log scale, and the rest of its log amplitude spectrum."""
        steps, background = self.steps, self._background
        if not (self.stations and (steps.scaling or steps.deconvolution)):
            return [(np.zeros(kind.size), np.zeros((kind.size, len(self.frames.hertz)))) for kind in self.stations]
        usual = (background.power * self._late(self.frames.times)[:, None] ** (2 * self.spreading)).astype(np.float32)
        say, places = background.from_shot.astype(np.float32), np.argsort(self.order)
        measure = partial(run_light, records.spectra, self._recipe_with(self.spreading), usual, say)
        spectra, weights = (values[places] for values in self.joined(measure, self.order, self._clear_from))
        others = offset_class_numbers(self.distances, OFFSET_CLASSES), places // (4 * GATHER)
        spectrum = np.median((usual * say)[background.known], axis=0)
        parts = (scale_and_shape(term, spectrum) for term in station_spectra(spectra, weights, self.stations, others))
        return [(scale * steps.scaling, shape * steps.deconvolution) for scale, shape in parts]

    @cached_property
    def _responses(self) -> Responses:
        return [
            (kind, scale[:, None] + shape) for kind, (scale, shape) in zip(self.stations, self.coupling, strict=True)
        ]

    @cached_property
    def recipe(self) -> records.Recipe:
        recipe = self._recipe_with(self.spreading)
        levels = partial(run_light, records.levels, recipe)
        power, trust = self.joined(levels, self.sample, self._clear_from, self._responses)
        is_vouched = trust >= 0.9 * trust.max()
        if self.steps.deconvolution:
            spectrum = np.percentile(power[is_vouched], QUIETER, axis=0)
            recipe = recipe._replace(whitening=whitening_for(spectrum, self._in_band))
        return recipe._replace(ceiling=ceiling_for(power, is_vouched)) if self.steps.denoise else recipe

    def first_breaks(self, lags: Lags) -> tuple[Members, Complex[np.ndarray, "trace frequency"]] | None:
        """The traces whose first arrivals are clear of ground roll; and their spectra, timed from one smooth curve."""
        if (found := self.first_arrivals) is None:
            return None
        is_clear = (self._roll_begins > found.ends + self.period / 2) & (found.ends < self.frames.sample_times[-1])
        members = self.order[is_clear[self.order]]
        if len(members) < len(self.order) / 4:
            return None
        measure = partial(run_light, records.first_breaks, self.frames, self.period, lags)
        spectra = self.joined(measure, members, found.ends, self._responses)
        distances, ends = found.curve[1:].T
        smooth = np.polynomial.Polynomial.fit(distances, ends, 2)(self.distances[members]) - self.period
        return members, spectra * np.exp(2j * np.pi * np.outer(smooth, lags.hertz)).astype(np.complex64)

    def unweighted(self, members: Members) -> Traces:
        """With their gain and filters, but with their first arrivals, hum and loud noise left in."""
        recipe = self.recipe._replace(hum=self.recipe.hum[:0], ceiling=None, swell=None)
        traces, _ = self.joined(
            partial(run_light, records.conditioned, recipe), members, self._unmuted, self._responses
        )
        return traces * self._amplitude * np.float32(self.plan.unit)

    def traces(self) -> Iterator[tuple[Members, Traces, Float[np.ndarray, " trace"]]]:
        """Batches in the input's units, as they are ready; with the share of each trace that was weighted down."""
        compute, unit = (
            partial(run_light, records.conditioned, self.recipe),
            self._amplitude * np.float32(self.plan.unit),
        )
        for part, (traces, lowered) in self.each(compute, self.order, self.mutes, self._responses):
            yield self.order[part], traces * unit, lowered
