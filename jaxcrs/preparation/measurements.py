"""What several steps measure of the records. Each is taken behind the first arrivals, muted or not."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcrs.preparation.background import Background
from jaxcrs.preparation.batch import FLOOR, Batch, through
from jaxcrs.preparation.conditioning import coupling, loud_noise
from jaxcrs.preparation.records import Records, shared
from jaxcrs.preparation.responses import scale_and_shape, station_spectra
from jaxcrs.preparation.step import TraceStep
from jaxcrs.signals.arrays import PerSample, PerTrace
from jaxcrs.signals.frames import Power
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.stations import offset_class_numbers

RAMP = 0.6  # periods, in which a mute opens
OFFSET_CLASSES = 24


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


def _log_spectra(usual: Power, weight: Power, *raw: Any) -> tuple[coupling.Spectra, coupling.Spectra]:
    power, cover = _powers(*raw)
    return coupling.log_spectra(power, weight * (cover > 0.5)[..., None], usual)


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
