"""A prestack survey: its geometry in memory, its samples on demand."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.samples import ArrayTraces
from jaxcrs.signals.arrays import Mask, Points
from jaxcrs.survey.editing.inspection import amplitude_range, inspected
from jaxcrs.survey.editing.profiles import profiles_of
from jaxcrs.survey.recording import SurveyInput


@dataclass(frozen=True, repr=False, eq=False)
class Survey(SurveyInput):
    """Prestack traces and their geometry. Make one with `jaxcrs.read` or `Survey.from_arrays`.

    Arrays have one row per input trace, in the input's order.

    Attributes:
        dt: Sample interval, s.
        t_first: Time of the first sample, s.
        samples: Samples per trace, on the time axis that all traces share.
        source, receiver: Map coordinates, m, shape (trace, 2); zero where the input has none.
        offset: The offset header, m, shape (trace,).
        cdp, inline, crossline: Those headers, shape (trace,).
        source_elevation, receiver_elevation: Metres, shape (trace,).
        delay: When each trace starts, after `t_first`, s, shape (trace,).
        live: False for the traces that are left out: dead, auxiliary, all-zero, non-finite, damaged, repeated,
            with no position, not selected, or of another component.
        amplitude_range: The least and greatest live sample.
        unit: Metres per unit of length in the input; results are written in that unit.
        fingerprint: A hash of the input's content and of how it was read.
        warnings: What was odd about the input.
        problems: The warnings that must be settled before stacking.
        source_depth: Of each source below its elevation, m, shape (trace,).
        static: The part of `delay` that comes from header statics and `shifted`, s, shape (trace,).
        components: The kinds of the live traces, such as "vertical"; "seismic" if they name no component.
        record: The field record number, shape (trace,); zero where the input has none.
        channel: The trace's number within its record, shape (trace,); zero where the input has none.
        uphole_time: From each buried source up to the ground, s, shape (trace,); zero where the input has none.
    """

    def __repr__(self) -> str:
        return f"Survey({len(self)} traces of {self.samples} samples at {self.dt * 1e3:g} ms)"

    def shifted(self, delay: ArrayLike) -> "Survey":
        """The same survey with each trace later by `delay`, s; one value or one per trace. The time axis stays."""
        shift = np.asarray(delay, float)
        fingerprint = hashlib.sha256(self.fingerprint.encode() + (self.delay + shift).tobytes()).hexdigest()
        return replace(self, delay=self.delay + shift, static=self.static + shift, fingerprint=fingerprint)

    def with_samples(self, data: ArrayLike) -> "Survey":
        """The same geometry and time origin with other samples, shape (trace, sample), held in memory."""
        names = ("source", "receiver", "source_elevation", "receiver_elevation", "source_depth", "uphole_time")
        stations = {name: getattr(self, name) for name in names}
        new = Survey.from_arrays(data, dt=self.dt, t_first=self.t_first, **stations)
        kept = (
            "offset", "cdp", "inline", "crossline", "unit", "problems", "static", "components", "record", "channel",
            "_is_on_datum",
        )  # fmt: skip
        return replace(new, live=new.live & self.live, **{name: getattr(self, name) for name in kept})

    @staticmethod
    def from_arrays(
        data: ArrayLike,
        *,
        dt: float,
        source: ArrayLike,
        receiver: ArrayLike,
        t_first: float = 0.0,
        source_elevation: ArrayLike = 0.0,
        receiver_elevation: ArrayLike = 0.0,
        source_depth: ArrayLike = 0.0,
        uphole_time: ArrayLike = 0.0,
        edit: bool = False,
    ) -> "Survey":
        """A survey held in memory.

        Args:
            data: Samples, shape (trace, sample).
            dt: Sample interval, s.
            source, receiver: PerTrace, m: along a line, shape (trace,), or on a map, shape (trace, 2).
            t_first: Time of the first sample, s.
            source_elevation, receiver_elevation, source_depth: Metres; one value or one per trace.
            uphole_time: From each buried source up to the ground, s; one value or one per trace.
            edit: Mend damaged samples, as `jaxcrs.read` does. By default, `traces()` returns just what was given.
        """
        data = np.asarray(data, np.float32)
        if data.ndim != 2 or not data.size:
            raise JaxcrsError(f"data has shape {data.shape}.", "Give it as (trace, sample).")
        if not 0 < dt < 1 or not np.isfinite(t_first):
            raise JaxcrsError(f"dt is {dt} and t_first is {t_first}.", "Give both in seconds, such as 0.004 and 0.")
        count = len(data)
        source = _checked_positions("source", source, count)
        receiver = _checked_positions("receiver", receiver, count)
        heights = [np.array(z, float) for z in (source_elevation, receiver_elevation, source_depth)]
        if any(z.shape not in ((), (count,)) or not np.isfinite(z).all() for z in heights):
            raise JaxcrsError(
                "An elevation or depth has another shape, or is not finite.",
                f"Give each elevation and depth as one finite number, or as {count} of them.",
            )
        uphole = np.asarray(uphole_time, float)
        if uphole.shape not in ((), (count,)) or not np.isfinite(uphole).all():
            raise JaxcrsError(
                "uphole_time has another shape, or is not finite.",
                f"Give uphole_time in seconds, as one finite number or as {count} of them.",
            )
        finite = np.asarray(np.isfinite(data).all(axis=1))
        audible = np.asarray(data.any(axis=1))
        live = finite & audible
        no_numbers = np.zeros(count, np.int32)
        digest = hashlib.sha256(repr((data.shape, float(dt), float(t_first))).encode())
        for array in (data, source, receiver, *heights, *[uphole] * bool(uphole.any())):
            digest.update(np.ascontiguousarray(array).data)
        survey = Survey(
            dt=float(dt),
            t_first=float(t_first),
            samples=data.shape[1],
            source=source,
            receiver=receiver,
            offset=np.hypot(*(receiver - source).T),
            cdp=no_numbers,
            inline=no_numbers,
            crossline=no_numbers,
            source_elevation=np.broadcast_to(heights[0], count),
            receiver_elevation=np.broadcast_to(heights[1], count),
            source_depth=np.broadcast_to(heights[2], count),
            uphole_time=np.broadcast_to(uphole, count),
            delay=np.zeros(count),
            live=live,
            amplitude_range=amplitude_range(data.min(axis=1), data.max(axis=1), live),
            unit=1.0,
            fingerprint=digest.hexdigest(),
            warnings=left_out({"with NaN or infinity": ~finite, "all-zero": ~audible}),
            problems=(),
            _traces=ArrayTraces(data),
        )
        return inspected(survey, profiles_of(data), np.full(count, data.shape[1]), edit=True) if edit else survey


def check_is_survey(survey: object) -> None:
    if not isinstance(survey, Survey):
        raise JaxcrsError(
            f"A {type(survey).__name__} is not a survey.", "Make one with jaxcrs.read or Survey.from_arrays."
        )


def _checked_positions(name: str, positions: Any, count: int) -> Points:
    positions = np.array(positions, float)
    if positions.shape not in ((count,), (count, 2)) or not np.isfinite(positions).all():
        raise JaxcrsError(
            f"{name} has shape {positions.shape}, or is not finite.",
            f"Give finite positions as ({count},) or ({count}, 2).",
        )
    return on_map(positions)


def on_map(positions: ArrayLike) -> Points:
    """Those that are single numbers lie along x."""
    positions = np.atleast_1d(np.asarray(positions, float))
    return positions if positions.ndim == 2 else np.stack([positions, np.zeros_like(positions)], axis=1)


def left_out(reasons: dict[str, Mask]) -> tuple[str, ...]:
    """A warning that counts the traces left out, each under its first reason; none if all are live."""
    counted = np.False_
    parts = []
    for reason, applies in reasons.items():
        if count := np.count_nonzero(applies & ~counted):
            parts.append(f"{count} {reason}")
        counted = counted | applies
    return (f"Left out {np.count_nonzero(counted)} of {counted.size} traces: {', '.join(parts)}.",) if parts else ()
