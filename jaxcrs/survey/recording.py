"""What a survey is made of: a time axis, a geometry, the samples recorded on them, and their provenance.

The docstring of `Survey` describes the public fields.
"""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs.io.samples import FileTraces, TraceSource
from jaxcrs.signals.arrays import Indices, Mask, Numbers, PerSample, PerTrace, Points, Traces
from jaxcrs.signals.filters import delayed
from jaxcrs.survey.editing.edits import Edits
from jaxcrs.survey.reconciling.rates import MixedTraces
from jaxcrs.units import METRES, SECONDS

Metres = Annotated[PerTrace, METRES]
Seconds = Annotated[PerTrace, SECONDS]
_ZEROS: Any = None  # stands for one zero for each trace


@dataclass(frozen=True, repr=False, eq=False)
class TimeAxis:
    """The times that all traces share."""

    dt: Annotated[float, SECONDS]
    t_first: Annotated[float, SECONDS]
    samples: int

    @property
    def times(self) -> PerSample:
        """The time axis, s."""
        return self.t_first + self.dt * np.arange(self.samples)


@dataclass(frozen=True, repr=False, eq=False)
class Geometry:
    """Where each trace's stations are, and which bin its headers name."""

    source: Annotated[Points, METRES]
    receiver: Annotated[Points, METRES]
    offset: Metres
    cdp: Numbers
    inline: Numbers
    crossline: Numbers
    source_elevation: Metres
    receiver_elevation: Metres
    _: KW_ONLY
    source_depth: Metres = _ZEROS
    uphole_time: Seconds = _ZEROS

    @cached_property
    def _extremes(self) -> tuple[float, float, float]:
        """The least offset, and the largest height and coordinate, which all the headers of a file must agree on."""
        highest = max(np.abs(z).max() for z in (self.source_elevation, self.receiver_elevation, self.source_depth))
        farthest = max(np.abs(self.source).max(), np.abs(self.receiver).max())
        return float(self.offset.min()), float(highest), float(farthest)


@dataclass(frozen=True, repr=False, eq=False)
class Recording(Geometry, TimeAxis):
    """The samples: which traces count, in which record each was made, and how it is moved and mended when read."""

    delay: Seconds
    live: Mask
    amplitude_range: tuple[float, float]
    _: KW_ONLY
    static: Seconds = _ZEROS
    components: tuple[str, ...] = ("seismic",)
    record: Numbers = _ZEROS
    channel: Numbers = _ZEROS
    _traces: TraceSource
    _edits: Edits | None = None
    _is_on_datum: bool = False

    def __post_init__(self) -> None:
        kinds = {"source_depth": float, "uphole_time": float, "static": float, "record": np.int32, "channel": np.int32}
        for name, kind in kinds.items():
            if getattr(self, name) is _ZEROS:
                object.__setattr__(self, name, np.zeros(len(self), kind))

    def __len__(self) -> int:
        return len(self.live)

    @property
    def _live_traces(self) -> Indices:
        return np.flatnonzero(self.live)

    @property
    def has_coordinates(self) -> bool:
        """Whether the live traces have source or receiver positions."""
        return bool(self.source[self.live].any() or self.receiver[self.live].any())

    @property
    def _unsigned_offset(self) -> PerTrace:
        """From each source to its receiver, m: on the map, or else by the offset header."""
        return np.hypot(*(self.receiver - self.source).T) if self.has_coordinates else np.abs(self.offset)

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


@dataclass(frozen=True, repr=False, eq=False)
class SurveyInput(Recording):
    """A recording with its provenance: what it was read from, how, and what was odd about it."""

    unit: float
    fingerprint: str
    warnings: tuple[str, ...]
    problems: tuple[str, ...]
    _: KW_ONLY
    _overrides: dict[str, Any] = field(default_factory=dict)
    _tables: tuple[Path, ...] = ()
    _stored_units: tuple[float, float] | None = None
    _placed_end: str | None = None
    _raw_period: float | None = None  # the signal's, as `prepare` found it, s

    @property
    def paths(self) -> tuple[Path, ...]:
        """The input files; none for a survey held in memory."""
        return tuple(layout.path for layout in self._traces.layouts) if isinstance(self._traces, FileTraces) else ()

    @property
    def _inputs(self) -> tuple[Path, ...]:
        """All that it was read from, which nothing may replace."""
        return self.paths + self._tables
