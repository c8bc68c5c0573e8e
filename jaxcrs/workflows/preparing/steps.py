"""The steps of preparation, each of which can be turned off."""

import dataclasses
from dataclasses import dataclass

from jaxcrs.errors import JaxcrsError


@dataclass(frozen=True, kw_only=True)
class Steps:
    spreading: bool = True
    hum: bool = True
    mute: bool = True
    scaling: bool = True
    deconvolution: bool = True
    denoise: bool = True
    polarity: bool = True
    statics: bool = True

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if value not in (True, False):
                raise JaxcrsError(f"{name} is {value!r}. Give true or false.")
            object.__setattr__(self, name, bool(value))


STEPS = tuple(field.name for field in dataclasses.fields(Steps))
