"""What several steps measure of the records. Each is taken behind the first arrivals, muted or not."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcrs.preparation import loud_noise
from jaxcrs.preparation.batch import FLOOR, Batch, through
from jaxcrs.preparation.records import Records, shared
from jaxcrs.preparation.responses import Spectra, log_spectra, scale_and_shape, station_spectra
from jaxcrs.preparation.step import TraceStep
from jaxcrs.signals.arrays import PerSample, PerTrace
from jaxcrs.signals.frames import Power
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.first_arrivals import STEEPEST_DECAY
from jaxcrs.survey.stations import offset_class_numbers

QUIETER = 30  # percentile of the traces
PREWHITENING = 0.003  # of the greatest power: what is weaker is not raised to the full level
ABOVE_FLOOR = 6.0  # nor is what has less than this times the power of the white noise

Spectrum = Float[np.ndarray, " frequency"]

RAMP = 0.6  # periods, in which a mute opens
OFFSET_CLASSES = 24


class Background(NamedTuple):
    """Before any gain.

    Attributes:
        power: After the first arrivals. A frame that is not `known` has its nearest neighbour's.
        hiss: The power of the white noise in it.
        ambient: The noise before the first arrivals; at least the hiss.
    """

    power: Float[np.ndarray, "frame frequency"]
    known: Bool[np.ndarray, " frame"]
    hiss: float
    ambient: Spectrum

    @staticmethod
    def of(
        power: Float[np.ndarray, "trace frame frequency"],
        is_live: Bool[np.ndarray, "trace frame"],
        ahead: Float[np.ndarray, "cell frequency"],
        in_band: int,
    ) -> "Background":
        """`ahead` is the power of cells before the first arrivals. Only the first `in_band` frequencies hold noise."""
        shares = is_live.mean(axis=0)
        known = shares >= 0.3 * shares.max()
        is_live = is_live | ~is_live.any()
        frames = np.flatnonzero(known)
        usual = np.stack([np.percentile(power[is_live[:, k], k], QUIETER, axis=0) for k in frames])
        hiss = float(np.percentile(np.median(usual[len(usual) // 2 :, 1 : in_band - 1], axis=0), 20))
        ambient = np.percentile(ahead, QUIETER, axis=0) if len(ahead) > 30 else np.zeros(power.shape[2])
        nearest = np.abs(np.arange(len(known))[:, None] - frames).argmin(axis=1)
        return Background(usual[nearest], known, hiss, np.maximum(ambient, hiss))

    @property
    def from_shot(self) -> Float[np.ndarray, "frame frequency"]:
        """How much each cell says of its source and receiver: wind at a geophone says nothing of its coupling."""
        return np.maximum(1 - self.ambient / self.power, 0.05) ** 2

    def decay(self, times: Float[np.ndarray, " frame"]) -> float:
        """The power of time at which what stands above the hiss fades, in amplitude."""
        power = self.power[self.known]
        logs = np.log(times[self.known])
        if len(logs) < 4:
            return 0.0
        levels = np.log(np.maximum(power - self.hiss, 0.2 * power))
        early, late = np.triu_indices(len(logs), len(logs) // 4)
        slopes = np.median((levels[late] - levels[early]) / (logs[late] - logs[early] + 1e-9)[:, None], axis=0) / 2
        spectrum = np.median(power, axis=0)
        weight = np.maximum(1 - self.hiss / spectrum, 1e-3) ** 2 * spectrum / (spectrum + 0.03 * spectrum.max())
        order = np.argsort(slopes)  # a median, since ground roll may fill the lowest frequencies
        middle = slopes[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)]
        return round(float(np.clip(-middle, 0, STEEPEST_DECAY)), 1)


def whitening_for(spectrum: Spectrum, in_band: int) -> Spectrum:
    """The zero-phase filter that flattens this power spectrum where it stands above its floor, and keeps its sum."""
    floor = np.percentile(spectrum[1 : in_band - 1], 20)
    response = 1 / np.sqrt(spectrum + ABOVE_FLOOR * floor + PREWHITENING * spectrum.max())
    response[:2] = 0, min(response[1], response[spectrum.argmax()])  # the edge of a mute leaks into the lowest cells
    return (response * np.sqrt(spectrum.sum() / np.sum(response**2 * spectrum))).astype(np.float32)


def ceiling_for(
    levels: Float[np.ndarray, "gather frame frequency"], is_vouched: Bool[np.ndarray, "gather frame"]
) -> Spectrum:
    """The power of the usual gather's strongest reflection.

    At the lowest frequencies that may be ground roll, so the rise over the quieter times is held to that of the band.
    """
    loudest = np.median(np.max(levels * is_vouched[..., None], axis=1)[is_vouched.any(axis=1)], axis=0)
    quiet = np.percentile(levels[is_vouched], QUIETER, axis=0)
    rise = np.percentile((loudest / quiet)[loudest > 1e-3 * loudest.max()], 75)
    return np.minimum(loudest, rise * quiet).astype(np.float32)


class Gain(TraceStep):
    """By a power of time."""

    is_filter = True
    gain: PerSample

    def by(self, records: Records, power: float) -> "Gain":
        self.gain = records.batches.late(records.batches.frames.sample_times) ** np.float32(power)
        return self

    def arrays(self, members: Members) -> PerSample:
        return self.gain

    @staticmethod
    def apply(arrays: Float[Array, " sample"], batch: Batch) -> Batch:
        return batch._replace(data=batch.data * arrays)


class TopMute(TraceStep):
    """It takes the place of any earlier one."""

    opening: PerTrace  # s
    ramp: float  # s

    def until(self, records: Records, opening: PerTrace | None) -> "TopMute":
        """With None, it mutes nothing."""
        unmuted = np.full(len(records.batches.distances), records.batches.frames.t_first - records.period)
        self.opening = unmuted if opening is None else opening
        self.ramp = RAMP * records.period
        return self

    def arrays(self, members: Members) -> Any:
        return self.opening[members], self.ramp

    @staticmethod
    def apply(arrays: Any, batch: Batch) -> Batch:
        opening, ramp = arrays
        return batch._replace(mute=jnp.clip((batch.frames.sample_times - opening[:, None]) / ramp, 0, 1))


def _behind_first_arrivals(records: Records) -> list[TraceStep]:
    return [*records.trace_steps, TopMute().until(records, records.clear_from)]


def in_band(records: Records) -> int:
    """How many of the frames' frequencies hold anything."""
    return int(np.searchsorted(records.batches.frames.hertz, records.binned.band.highest * (1 + 1e-9)))


def _powers(*raw: Any) -> tuple[Power, Float[Array, "trace frame"]]:
    return through(*raw).transformed()[1:]


@shared
def background(records: Records) -> Background:
    """It is measured under a gain of t, which keeps a frame's first samples from drowning its last."""
    batches = records.batches
    frames = batches.frames
    gained = [*records.trace_steps, Gain().by(records, 1 - records.spreading)]
    behind, cover = batches.joined(_powers, [*gained, TopMute().until(records, records.clear_from)], batches.sample)
    unmuted, heard = batches.joined(_powers, [*gained, TopMute().until(records, None)], batches.sample)
    onsets = records.clear_from[batches.sample, None] - 3 * records.period
    is_ahead = (frames.times + 0.75 * frames.length * frames.dt < onsets) & (heard > 0.9)
    gains = batches.late(frames.times)[:, None] ** 2
    # The floor stays level, so that the silence of a synthetic shows no decay.
    behind, unmuted = (np.maximum(power - FLOOR, 0) / gains + FLOOR for power in (behind, unmuted))
    return Background.of(behind, cover > 0.5, unmuted[is_ahead], in_band(records))


def _log_spectra(usual: Power, weight: Power, *raw: Any) -> tuple[Spectra, Spectra]:
    power, cover = _powers(*raw)
    return log_spectra(power, weight * (cover > 0.5)[..., None], usual)


@shared
def responses(records: Records) -> list[tuple[Float[np.ndarray, " station"], Float[np.ndarray, "station frequency"]]]:
    """For sources and for receivers: each one's log scale, and the rest of its log amplitude spectrum."""
    if not records.stations:
        return []
    batches = records.batches
    quiet = background(records)
    usual = (quiet.power * batches.late(batches.frames.times)[:, None] ** (2 * records.spreading)).astype(np.float32)
    weight = quiet.from_shot.astype(np.float32)
    places = np.argsort(batches.order)
    spectra, weights = batches.joined(_log_spectra, _behind_first_arrivals(records), batches.order, usual, weight)
    others = offset_class_numbers(batches.distances, OFFSET_CLASSES), places // (4 * loud_noise.GATHER)
    terms = station_spectra(spectra[places], weights[places], records.stations, others)
    spectrum = np.median((usual * weight)[quiet.known], axis=0)
    return [scale_and_shape(term, spectrum) for term in terms]


def _levels(*raw: Any) -> loud_noise.Level:
    batch = through(*raw)
    return jax.vmap(lambda *gather: loud_noise.level_of(batch.frames, 0.0, *gather)[0])(*batch.by_gather())


@shared
def gather_levels(
    records: Records,
) -> tuple[Float[np.ndarray, "gather frame frequency"], Bool[np.ndarray, "gather frame"]]:
    """The power of some gathers by zero-offset time; and where their far traces vouch for it."""
    power, trust = records.batches.joined(_levels, _behind_first_arrivals(records), records.batches.sample)
    return power, trust >= 0.9 * trust.max()
