"""The steps of preparation, each of which can be turned off."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxcrs.errors import JaxcrsError

ON_LAND = ("spreading", "hum", "mute", "scaling", "deconvolution", "denoise", "polarity", "statics")
AT_SEA = ("spreading", "hum", "mute", "denoise", "multiples")
STEPS = (*ON_LAND, "multiples")


@dataclass(frozen=True, kw_only=True)
class Steps:
    marine: bool
    spreading: bool
    hum: bool
    mute: bool
    scaling: bool
    deconvolution: bool
    denoise: bool
    polarity: bool
    statics: bool
    multiples: bool

    @staticmethod
    def of(marine: bool, options: Mapping[str, Any]) -> "Steps":
        """Those of land or of sea are on, unless `options` turn them off."""
        given = {"marine": marine} | {name: options[name] for name in STEPS if name in options}
        for name, value in given.items():
            if value not in (True, False):
                raise JaxcrsError(f"{name} is {value!r}.", "Give true or false.")
        own = AT_SEA if marine else ON_LAND
        for name in (name for name in STEPS if given.get(name) and name not in own):
            cause = "needs fixed stations, and a streamer's move" if marine else "belongs to --marine"
            raise JaxcrsError(f"--{name} {cause}.", f"Leave it out{'' if marine else ', or give --marine too'}.")
        if not marine and options.get("sea_floor") is not None:
            raise JaxcrsError("--sea-floor belongs to --marine.", "Leave it out, or give --marine too.")
        return Steps(marine=bool(marine), **{name: bool(given.get(name, name in own)) for name in STEPS})

    @property
    def names(self) -> tuple[str, ...]:
        return AT_SEA if self.marine else ON_LAND
