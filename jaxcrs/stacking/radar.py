"""Radar at the scale of seismic data.

The wave equation does not care, but float32 and the planner's round numbers do. So radar is worked on with times
and lengths multiplied until its samples are 4 ms apart and its v0 is 2000 m/s. A plan scales its survey, settings and
earlier result on the way in; `undone` scales the record, the sections and the estimates on the way out.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.units import is_radar, unit_of
from jaxcrs.settings import OPTIONS, Settings
from jaxcrs.stacking.result import Result
from jaxcrs.survey.survey import Survey
from jaxcrs.units import units_of

INTERVAL = 0.004  # s
VELOCITY = 2000.0  # m/s
FASTEST_SOUND = 15_000.0  # m/s
_POWERS = {"s": (1, 0), "Hz": (-1, 0), "m": (0, 1), "1/m": (0, -1), "m/s": (-1, 1), "s/m": (1, -1), "s/m^2": (1, -2)}
# Of the entries of a run's record.
_UNITS = {name: option.unit for name, option in OPTIONS.items() if option.unit in _POWERS}
_UNITS |= dict.fromkeys(("dt", "t_first", "dominant_period", "record_start", "record_end"), "s")
_UNITS |= {"bandwidth": "Hz", "longest_offset": "m", "mute": "s"}


@dataclasses.dataclass(frozen=True)
class Scale:
    """The factors on times and on lengths."""

    time: float = 1.0
    length: float = 1.0

    @staticmethod
    def of(dt: float, v0: float) -> "Scale":
        if v0 > FASTEST_SOUND and not is_radar(dt):
            raise JaxcrsError(
                f"--v0 is {v0:g} m/s, too fast for sound, but the samples are {dt:g} s apart.",
                "Give --v0 in m/s; or if this is radar, whose files hold picoseconds, give the exact interval, such as "
                f"--dt {dt / 1e6:g}.",
            )
        return Scale(INTERVAL / dt, VELOCITY * INTERVAL / dt / v0) if is_radar(dt) else Scale()

    @property
    def is_radar(self) -> bool:
        return self != Scale()

    @property
    def undone(self) -> "Scale":
        return Scale(1 / self.time, 1 / self.length)

    def factor(self, unit: str) -> float:
        time, length = _POWERS.get(unit, (0, 0))
        return self.time**time * self.length**length

    @contextmanager
    def explained(self) -> Iterator[None]:
        """An error within this says why its numbers are not the user's."""
        try:
            yield
        except JaxcrsError as error:
            if not (self.is_radar and any(map(str.isdigit, str(error)))):
                raise
            factors = f"times here are {self.time:.4g} and lengths {self.length:.4g} times yours"
            raise JaxcrsError(error.cause, f"{error.cure} Radar is worked on at seismic scale: {factors}.") from error

    def entries(self, entries: Mapping[str, Any]) -> Any:
        """Settings, or a run's record with its settings."""

        def scaled(name: str, value: Any) -> Any:
            if name == "settings":
                return self.entries(value)
            if name not in _UNITS or not isinstance(value, int | float | list):
                return value
            factors = [self.length if name == "mute" else self.time, self.factor(_UNITS[name])]
            product = np.multiply(value, factors if np.ndim(value) == 2 else factors[1])
            return np.vectorize(lambda number: float(f"{number:.12g}"))(product).tolist()

        return {name: scaled(name, value) if self.is_radar else value for name, value in entries.items()}

    def settings(self, settings: Settings) -> Settings:
        return Settings(**self.entries(vars(settings)))

    def fields(self, record: Any) -> Any:
        """A survey, locations or operators: each field as its unit says."""
        if not self.is_radar:
            return record
        units = {name: unit for name, unit in units_of(type(record)).items() if getattr(record, name) is not None}
        scaled = {name: getattr(record, name) * self.factor(unit) for name, unit in units.items()}
        return dataclasses.replace(record, **scaled)

    def survey(self, survey: Survey) -> Survey:
        return dataclasses.replace(self.fields(survey), dt=INTERVAL) if self.is_radar else survey

    def section(self, name: str, values: np.ndarray) -> np.ndarray:
        return values * self.factor(unit_of(name)) if self.is_radar else values

    def sections(self, sections: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: self.section(name, values) for name, values in sections.items()}

    def result(self, result: Result) -> Result:
        """Its estimates are stored at this scale already."""
        if not self.is_radar:
            return result

        def rows(name: str, places: np.ndarray) -> np.ndarray:
            return self.section(name, result.rows(name, places))

        sections = {name: partial(rows, name) for name in result.names}
        scaled = result._with(self.entries(result.run), self.fields(result.locations), sections)
        scaled._scaled_surface = self.result(result._at_surface) if result._is_carried else None
        return scaled
