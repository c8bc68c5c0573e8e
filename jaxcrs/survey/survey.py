"""A prestack survey: its geometry in memory, its samples on demand."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.samples import ArrayTraces, FileTraces, Indices, Traces, TraceSource
from jaxcrs.signals.filters import delayed
from jaxcrs.survey.editing.edits import Edits
from jaxcrs.survey.editing.inspection import amplitude_range, inspected
from jaxcrs.survey.editing.profiles import profiles_of
from jaxcrs.survey.reconciling.rates import MixedTraces
from jaxcrs.units import METRES, SECONDS

_ZEROS: Any = None  # stands for one zero for each trace


@dataclass(frozen=True, repr=False, eq=False)
class Survey:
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

    dt: Annotated[float, SECONDS]
    t_first: Annotated[float, SECONDS]
    samples: int
    source: Annotated[Float[np.ndarray, "trace 2"], METRES]
    receiver: Annotated[Float[np.ndarray, "trace 2"], METRES]
    offset: Annotated[Float[np.ndarray, " trace"], METRES]
    cdp: Int[np.ndarray, " trace"]
    inline: Int[np.ndarray, " trace"]
    crossline: Int[np.ndarray, " trace"]
    source_elevation: Annotated[Float[np.ndarray, " trace"], METRES]
    receiver_elevation: Annotated[Float[np.ndarray, " trace"], METRES]
    delay: Annotated[Float[np.ndarray, " trace"], SECONDS]
    live: Bool[np.ndarray, " trace"]
    amplitude_range: tuple[float, float]
    unit: float
    fingerprint: str
    warnings: tuple[str, ...]
    problems: tuple[str, ...]
    source_depth: Annotated[Float[np.ndarray, " trace"], METRES] = field(kw_only=True, default=_ZEROS)
    static: Annotated[Float[np.ndarray, " trace"], SECONDS] = field(kw_only=True, default=_ZEROS)
    components: tuple[str, ...] = field(kw_only=True, default=("seismic",))
    record: Int[np.ndarray, " trace"] = field(kw_only=True, default=_ZEROS)
    channel: Int[np.ndarray, " trace"] = field(kw_only=True, default=_ZEROS)
    uphole_time: Annotated[Float[np.ndarray, " trace"], SECONDS] = field(kw_only=True, default=_ZEROS)
    _traces: TraceSource = field(kw_only=True)
    _edits: Edits | None = field(kw_only=True, default=None)
    _overrides: dict[str, Any] = field(kw_only=True, default_factory=dict)
    _tables: tuple[Path, ...] = field(kw_only=True, default=())
    _stored_units: tuple[float, float] | None = field(kw_only=True, default=None)
    _placed_end: str | None = field(kw_only=True, default=None)
    _raw_period: float | None = field(kw_only=True, default=None)  # the signal's, as `prepare` found it, s
    _is_on_datum: bool = field(kw_only=True, default=False)

    def __post_init__(self) -> None:
        kinds = {"source_depth": float, "uphole_time": float, "static": float, "record": np.int32, "channel": np.int32}
        for name, kind in kinds.items():
            if getattr(self, name) is _ZEROS:
                object.__setattr__(self, name, np.zeros(len(self), kind))

    def __len__(self) -> int:
        return len(self.live)

    def __repr__(self) -> str:
        return f"Survey({len(self)} traces of {self.samples} samples at {self.dt * 1e3:g} ms)"

    @property
    def times(self) -> Float[np.ndarray, " sample"]:
        """The time axis, s."""
        return self.t_first + self.dt * np.arange(self.samples)

    @property
    def paths(self) -> tuple[Path, ...]:
        """The input files; none for a survey held in memory."""
        return tuple(layout.path for layout in self._traces.layouts) if isinstance(self._traces, FileTraces) else ()

    @property
    def _inputs(self) -> tuple[Path, ...]:
        """All that it was read from, which nothing may replace."""
        return self.paths + self._tables

    @property
    def has_coordinates(self) -> bool:
        """Whether the live traces have source or receiver positions."""
        return bool(self.source[self.live].any() or self.receiver[self.live].any())

    @cached_property
    def _extremes(self) -> tuple[float, float, float]:
        """The least offset, and the largest height and coordinate, which all the headers of a file must agree on."""
        heights, points = (
            (self.source_elevation, self.receiver_elevation, self.source_depth),
            (self.source, self.receiver),
        )
        highest, farthest = (max(float(np.abs(values).max()) for values in own) for own in (heights, points))
        return float(self.offset.min()), highest, farthest

    def traces(self, indices: ArrayLike | None = None, delay: ArrayLike = 0.0) -> Traces:
        """Float32 samples on the common time axis, shape (trace, sample), as edited; a non-finite trace is zeroed.

        Args:
            indices: Which traces; all by default.
            delay: A further static shift to later time, s; one value, or one per trace read.
        """
        rows: Indices = np.arange(len(self)) if indices is None else np.atleast_1d(indices)
        if rows.dtype.kind != "i" or not np.all((rows >= 0) & (rows < len(self))):  # a mask, or counted from the end
            rows = np.arange(len(self))[rows]
        data = self._traces.read(rows)
        if self._edits is not None:
            self._edits.apply(data, rows)
        left = np.flatnonzero(~self.live[rows])
        data[left[~np.isfinite(data[left]).all(axis=1)]] = 0
        if isinstance(self._traces, MixedTraces):
            data = self._traces.resampled(data, rows)
        return delayed(data, (self.delay[rows] + np.asarray(delay)) / self.dt, self.samples)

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
        kept = ("offset", "cdp", "inline", "crossline", "unit", "problems", "static", "components", "record")
        kept += ("channel", "_is_on_datum")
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
            source, receiver: Positions, m: along a line, shape (trace,), or on a map, shape (trace, 2).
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
        source, receiver = _on_map("source", source, count), _on_map("receiver", receiver, count)
        heights = [np.array(z, float) for z in (source_elevation, receiver_elevation, source_depth)]
        if any(z.shape not in ((), (count,)) or not np.isfinite(z).all() for z in heights):
            raise JaxcrsError(f"Give each elevation and depth as one finite number, or as {count} of them.")
        uphole = np.asarray(uphole_time, float)
        if uphole.shape not in ((), (count,)) or not np.isfinite(uphole).all():
            raise JaxcrsError(f"Give uphole_time in seconds, as one finite number or as {count} of them.")
        finite, audible = np.asarray(np.isfinite(data).all(axis=1)), np.asarray(data.any(axis=1))
        live, nothing = finite & audible, np.zeros(count, np.int32)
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
            cdp=nothing,
            inline=nothing,
            crossline=nothing,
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


def _on_map(name: str, positions: Any, count: int) -> Float[np.ndarray, "trace 2"]:
    positions = np.array(positions, float)
    if positions.shape not in ((count,), (count, 2)) or not np.isfinite(positions).all():
        raise JaxcrsError(
            f"{name} has shape {positions.shape}, or is not finite.",
            f"Give finite positions as ({count},) or ({count}, 2).",
        )
    return positions if positions.ndim == 2 else np.stack([positions, np.zeros(count)], axis=1)


def left_out(reasons: dict[str, Bool[np.ndarray, " trace"]]) -> tuple[str, ...]:
    """A warning that counts the traces left out, each under its first reason; none if all are live."""
    counted, parts = np.False_, []
    for reason, applies in reasons.items():
        if count := np.count_nonzero(applies & ~counted):
            parts.append(f"{count} {reason}")
        counted = counted | applies
    return (f"Left out {np.count_nonzero(counted)} of {counted.size} traces: {', '.join(parts)}.",) if parts else ()
