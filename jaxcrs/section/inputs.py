"""A user's traces and stations, in the form that a section's sums take."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcrs.errors import JaxcrsError
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.signals import filters
from jaxcrs.stacking.plan import Plan


class Conditioning(NamedTuple):
    """The result's conditioning as a linear map: the gain and mutes are those that the survey's own traces had.

    Attributes:
        delays: To the datum, in samples; None without one.
        keeps_level: 1 if the filter passes a trace's mean.
    """

    used: Int[Array, " trace"]
    delays: Float[Array, " trace"] | None
    response: Float[Array, " frequency"] | None
    keeps_level: float
    gain: Float[Array, "trace ..."]
    unmuted: Bool[Array, "trace sample"] | None

    @staticmethod
    def of(plan: Plan, members: Int[np.ndarray, " member"]) -> "Conditioning":
        settings = plan.settings
        dt = plan.survey.dt
        used = plan.binning.traces[members]
        gain = plan.binned.polarity[members, None] / np.float32(plan.binned.unit)
        delays = -plan.binned.delays(members)
        band = settings.bandpass
        data = plan.survey.traces(used, delays)
        unmuted = None if plan.binned.zeros_count or data.all() else filters.unmuted(data)
        if settings.agc:
            data = filters.bandpass(data, dt, *band) if band else data
            gain = gain * filters.agc_gain(data, dt, settings.agc).astype(np.float32)
        parts: Any = (
            used.astype(np.int32),
            (delays / dt).astype(np.float32) if delays.any() else None,
            filters.band_response(plan.survey.samples, dt, *band) if band else None,
            float(bool(band and not band[0])),
        )
        return Conditioning(*parts, gain, unmuted)  # pyright: ignore


@eqx.filter_jit
def conditioned(how: Conditioning, traces: Float[Array, "all sample"]) -> Float[Array, "trace sample"]:
    """As `ConditionedTraces.read` does."""
    data = traces[how.used]
    count = data.shape[1]
    unmuted = jnp.ones_like(data) if how.unmuted is None else how.unmuted.astype(data.dtype)
    length = filters.padded_length(count)

    def filtered(data: Array, response: Array) -> Array:
        return jnp.fft.irfft(jnp.fft.rfft(data, length) * response)[:, :count]

    if how.delays is not None:
        whole = jnp.rint(how.delays)[:, None]
        turn = jnp.exp(-2j * np.pi * jnp.fft.rfftfreq(length, dtype=data.dtype) * (how.delays[:, None] - whole))
        source = jnp.arange(count) - whole.astype(int)
        data = jnp.take_along_axis(filtered(data, turn), source.clip(0, count - 1), axis=1)
        data = data * ((source >= 0) & (source < count))
    data = data * unmuted
    if how.response is not None:
        level = unmuted * data.sum(axis=1, keepdims=True) / jnp.maximum(unmuted.sum(axis=1, keepdims=True), 1)
        data = unmuted * filtered(data - level, how.response) + how.keeps_level * level
    return data * how.gain


class Steering(NamedTuple):
    """How each trace's binned position and half-offset follow its midpoint and its half-offset on the map."""

    position: Float[Array, "trace axis 2"]
    h: Float[Array, "trace axis 2"]

    @staticmethod
    def of(plan: Plan, members: Int[np.ndarray, " member"]) -> "Steering":
        binning = plan.binning
        used = plan.binning.traces[members]
        along = h = plan.kind.frame() @ binning.directions[binning.bins_of(binning.position[members])]
        if plan.binned.is_line:  # its half-offset is a signed length
            half = (plan.survey.receiver - plan.survey.source)[used, None] / 2
            size = np.linalg.norm(half, axis=-1, keepdims=True)
            h = np.where(size > 0, np.sign(binning.h[members, None]) * half / np.maximum(size, 1e-9), along)
        return Steering(*(jnp.asarray(values, jnp.float32) for values in (along, h)))

    def moved(self, gamma: float, source: Float[Array, "trace 2"], receiver: Array) -> tuple[Array, Array]:
        """From the stations' own moves."""
        h = jnp.sum(self.h * (receiver - source)[:, None], axis=-1) / 2
        return jnp.sum(self.position * (receiver + source)[:, None], axis=-1) / 2 + asymmetry(gamma) * h, h


def from_origin(name: str, given: ArrayLike, origin: np.ndarray, count: int | None = None) -> Float[Array, "trace 2"]:
    """Map coordinates are subtracted before they are rounded, unless they are JAX arrays already."""
    xp: Any = jnp if isinstance(given, jax.Array) else np
    points = xp.asarray(given)
    if not points.ndim or points.shape[1:] not in ((), (2,)) or count not in (None, len(points)):
        rows = count or "trace"
        raise JaxcrsError(f"{name} has shape {points.shape}.", f"Give positions in m, as ({rows},) or ({rows}, 2).")
    return jnp.asarray((points if points.ndim == 2 else xp.stack([points, 0 * points], axis=1)) - origin, float)
