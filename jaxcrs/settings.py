"""The settings of a stack, checked."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self, Unpack

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.options import forms
from jaxcrs.options.option import Option, checked, documented, listing, option_in, options_of
from jaxcrs.options.settings import V0, StackOptions

OPTIONS = {"v0": option_in(V0)} | options_of(StackOptions)
USUAL_BUDGET = 1024.0  # MiB, where no run has chosen one for its device
PROFILES = ("midpoint_aperture", "max_offset", "offset_aperture", "v_min", "v_max")


class Profile(NamedTuple):
    """A positive value that varies linearly with time between knots, and is constant beyond them."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @staticmethod
    def of(given: Any, name: str = "value") -> "Profile":
        knots = Option(None, "", forms.profile("")).checked(name, given)
        return Profile(*zip(*(knots if isinstance(knots, list) else [(0.0, knots)]), strict=True))

    def __call__(self, t: Float[np.ndarray, "..."] | float) -> Float[np.ndarray, "..."]:
        return np.asarray(np.interp(t, self.times, self.values))

    def __str__(self) -> str:
        if len(self.times) == 1:
            return f"{self.values[0]:.5g}"
        return ",".join(f"{t:.4g}:{v:.5g}" for t, v in zip(self.times, self.values, strict=True))


@dataclasses.dataclass(frozen=True, init=False)
class Settings:
    __doc__ = "The options of `stack`, checked. None asks for a default." + listing("Attributes", StackOptions)
    # The fields are the options, so that those are declared in one place.
    __annotations__ = {"v0": float} | dict.fromkeys(StackOptions.__annotations__, Any)

    @documented
    def __init__(self, *, v0: float, **options: Unpack[StackOptions]) -> None:
        if v0 is None:
            raise JaxcrsError("The near-surface velocity is missing.", "Give it in m/s with --v0.")
        vars(self).update(v0=OPTIONS["v0"].checked("v0", v0), **vars(checked(options, StackOptions)))
        vars(self)["memory"] = self.memory or USUAL_BUDGET
        if self.sea_floor not in ("auto", "none") and not self._may_be_at_sea:
            raise JaxcrsError("--sea-floor is for unconverted waves at zero offset.", "Leave it out.")
        if self.offset_aperture is not None and self.half_offset is None:
            raise JaxcrsError(
                "--offset-aperture belongs to --half-offset.", "For a zero-offset stack, use --max-offset."
            )
        if self.datum is not None and self.topography == "none":
            raise JaxcrsError("--topography none ignores the elevations that a datum needs.", "Leave one of them out.")

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def _among(cls, options: Mapping[str, Any], **others: Any) -> Self:
        """Of a verb's options, or of a run's, those that are settings."""
        return cls(**{name: value for name, value in options.items() if name in OPTIONS} | others)

    def _replace(self, **changes: Any) -> Self:
        return self._among(vars(self), **changes)

    def _with_defaults(self, **defaults: Any) -> Self:
        return self._replace(**{name: value for name, value in defaults.items() if getattr(self, name) is None})

    @property
    def _may_be_at_sea(self) -> bool:
        return self.gamma == 1 and self.half_offset is None

    def profile(self, name: str) -> Profile:
        """An aperture (m) or velocity (m/s) as a function of time (s); unlimited if it is not set."""
        return Profile.of(getattr(self, name) or 1e9, name)


def as_recorded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A run records angles in degrees, and an operator class by its name. A table of the sea floor is an input."""
    named = {name: getattr(value, "__name__", value) for name, value in settings.items()}
    if forms.is_table(named.get("sea_floor")):
        named["sea_floor"] = "auto"
    return named | {name: round(math.degrees(settings[name]), 9) for name in _angles(settings)}


def from_record(settings: Mapping[str, Any]) -> dict[str, Any]:
    return dict(settings) | {name: math.radians(settings[name]) for name in _angles(settings)}


def _angles(settings: Mapping[str, Any]) -> list[str]:
    return [name for name, value in settings.items() if value and name in OPTIONS and OPTIONS[name].unit == "rad"]
