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
from jaxcrs.planning.earlier import StoredResult
from jaxcrs.survey.bins import Locations
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.units import is_radar, unit_of

INTERVAL, VELOCITY = 0.004, 2000.0
FASTEST_SOUND = 15_000.0  # m/s

_POWERS = {"s": (1, 0), "Hz": (-1, 0), "m": (0, 1), "1/m": (0, -1), "m/s": (-1, 1), "s/m": (1, -1), "s/m^2": (1, -2)}
_NAMES = {  # of settings, of entries in run.json, and of the fields of surveys and operators
    "s": "window agc times dt t_first delay static dominant_period record_end t0",
    "Hz": "bandpass",
    "m": "midpoint_aperture max_offset offset_aperture datum bin_size half_offset longest_offset source receiver "
    "offset source_elevation receiver_elevation source_depth h0 x y",
    "1/m": "k_nip k_n k1 k2 k3",
    "m/s": "v0 v_min v_max v_s v_g",
    "s/m": "w",
    "s/m^2": "M N",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()}


@dataclass(frozen=True)
class Scale:
    """The factors on times and on lengths."""

    time: float = 1.0
    length: float = 1.0

    @staticmethod
    def of(dt: float, v0: float) -> "Scale":
        if v0 > FASTEST_SOUND and not is_radar(dt):
            raise JaxcrsError(
                f"--v0 is {v0:g} m/s, too fast for sound, but the samples are {dt:g} s apart. Give --v0 in m/s; or if "
                f"this is radar, whose files hold picoseconds, give the exact interval, such as --dt {dt / 1e6:g}."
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
        """A survey, locations or operators."""
        if self == Scale():
            return record
        names = [field.name for field in dataclasses.fields(record) if field.name in _UNITS]
        return dataclasses.replace(record, **{n: getattr(record, n) * self.factor(_UNITS[n]) for n in names})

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

    def rows(self, name: str, locations: Int[np.ndarray, " location"]) -> Float[np.ndarray, "location sample"]:
        return self.scale.section(name, self.result.rows(name, locations))
