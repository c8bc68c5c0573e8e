"""Radar at the scale of seismic data.

The wave equation does not care, but float32 and the planner's round numbers do. So radar is worked on with times
and lengths multiplied until its samples are 4 ms apart and its v0 is 2000 m/s.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.units import is_radar, unit_of
from jaxcrs.settings import Settings
from jaxcrs.stacking.earlier import StoredResult
from jaxcrs.survey.bins import Locations
from jaxcrs.survey.survey import Survey
from jaxcrs.units import units_of

INTERVAL, VELOCITY = 0.004, 2000.0
FASTEST_SOUND = 15_000.0  # m/s

_POWERS = {"s": (1, 0), "Hz": (-1, 0), "m": (0, 1), "1/m": (0, -1), "m/s": (-1, 1), "s/m": (1, -1), "s/m^2": (1, -2)}
_MEASURED = {
    "dt": "s",
    "t_first": "s",
    "dominant_period": "s",
    "record_start": "s",
    "record_end": "s",
    "bandwidth": "Hz",
    "longest_offset": "m",
}
_UNITS = units_of(Settings) | _MEASURED  # of the entries of run.json


@dataclass(frozen=True)
class Scale:
    """The factors on times and on lengths."""

    time: float = 1.0
    length: float = 1.0

    @staticmethod
    def of(dt: float, v0: float) -> "Scale":
        if v0 > FASTEST_SOUND and not is_radar(dt):
            raise JaxcrsError(
                f"--v0 is {v0:g} m/s, too fast for sound, but the samples are {dt:g} s apart.",
                "Give --v0 in m/s; or if "
                f"this is radar, whose files hold picoseconds, give the exact interval, such as --dt {dt / 1e6:g}.",
            )
        return Scale(INTERVAL / dt, VELOCITY * INTERVAL / dt / v0) if is_radar(dt) else Scale()

    @property
    def undone(self) -> "Scale":
        return Scale(1 / self.time, 1 / self.length)

    def factor(self, unit: str) -> float:
        time, length = _POWERS.get(unit, (0, 0))
        return self.time**time * self.length**length

    def entries(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Settings or a run's entries, as JSON holds them."""

        def scaled(name: str, value: Any) -> Any:
            if self == Scale() or value is None or isinstance(value, str) or name not in (*_UNITS, "mute"):
                return value
            units = ("m", "s") if name == "mute" else ("s", _UNITS[name]) if np.ndim(value) == 2 else (_UNITS[name],)
            product = np.multiply(value, np.squeeze([self.factor(unit) for unit in units]))
            return np.vectorize(lambda number: float(f"{number:.12g}"))(product).tolist()

        return {name: scaled(name, value) for name, value in entries.items()}

    def fields(self, record: Any) -> Any:
        """A survey, locations or operators: each field as its unit says."""
        if self == Scale():
            return record
        units = {name: unit for name, unit in units_of(type(record)).items() if getattr(record, name) is not None}
        return dataclasses.replace(
            record, **{name: getattr(record, name) * self.factor(u) for name, u in units.items()}
        )

    def survey(self, survey: Survey) -> Survey:
        return survey if self == Scale() else dataclasses.replace(self.fields(survey), dt=INTERVAL)

    def section(self, name: str, values: np.ndarray) -> np.ndarray:
        return values if self == Scale() else values * np.float32(self.factor(unit_of(name)))

    def result(self, result: StoredResult) -> StoredResult:
        return result if self == Scale() else _ScaledResult(result, self)


@dataclass(frozen=True)
class _ScaledResult:
    result: StoredResult
    scale: Scale

    @property
    def kind(self) -> str:
        return self.result.kind

    @property
    def names(self) -> tuple[str, ...]:
        return self.result.names

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.scale.entries(self.result.settings)

    @property
    def run(self) -> Mapping[str, Any]:
        return self.scale.entries(self.result.run)

    @property
    def locations(self) -> Locations:
        return self.scale.fields(self.result.locations)

    @property
    def times(self) -> Float[np.ndarray, " sample"]:
        return self.result.times * self.scale.time

    @property
    def _at_surface(self) -> StoredResult:
        return _ScaledResult(self.result._at_surface, self.scale)

    def rows(self, name: str, locations: Int[np.ndarray, " location"]) -> Float[np.ndarray, "location sample"]:
        return self.scale.section(name, self.result.rows(name, locations))

    def _worked(self, name: str) -> np.ndarray | None:
        return self.result._worked(name)  # it was stored at this scale
