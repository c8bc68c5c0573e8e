"""What the trace identification code (bytes 29-30) says that a trace is."""

import re

import numpy as np

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.signals.arrays import Mask, Numbers

OTHER = -1
SEISMIC = 1
DEAD = (2, 3)
DEPTH = 25
AUXILIARY = (4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21)
# Codes from 143 are Seismic Unix's. "seismic" is any time trace that names no component.
COMPONENTS = {
    "pressure": (11,), "vertical": (12, 143), "crossline": (13,), "inline": (14,), "rotated-vertical": (15,),
    "transverse": (16, 147), "radial": (17, 146), "horizontal-1": (144,), "horizontal-2": (145,),
}  # fmt: skip
_NAMES = {code: name for name, codes in COMPONENTS.items() for code in codes}
# What recorders and their crews call them, in letters and digits alone.
_SPELLINGS = {
    "pressure": "p h hyd hydrophone", "vertical": "z v ver vert up down ud", "inline": "x il",
    "crossline": "y xl xline", "radial": "r rad l long longitudinal", "transverse": "t tran trans transversal",
    "horizontal-1": "h1 n north ns northsouth", "horizontal-2": "h2 e east ew eastwest",
}  # fmt: skip
UNNAMED_DIRECTIONS = range(-2, -10, -1)  # our own codes, for those of a SEG-2 file that have no known spelling
_NAMES |= {code: f"direction-{number}" for number, code in enumerate(UNNAMED_DIRECTIONS, 1)}
_NOT_TIME = {22: "time-velocity pairs", 23: "time-depth pairs", 24: "depth-velocity pairs", DEPTH: "depth traces"}
_NOT_TIME |= {130: "depth traces"} | dict.fromkeys((110, 111, 112, 114, 116, 117, 118, 119, 121, 122), "spectra")
_OTHER_SENSORS = range(26, 42)  # gravity, electric and magnetic fields, rotation
_FIRST_SU_CODE = 109
_MAKERS_OWN = range(42, _FIRST_SU_CODE)


def _is_time(code: int) -> bool:
    return code in _NAMES or (code not in _NOT_TIME and code < _FIRST_SU_CODE)


def _name(code: int) -> str:
    if not _is_time(code):
        return _NOT_TIME.get(code, "transformed traces")
    return _NAMES.get(code, f"sensor-{code}" if code in _OTHER_SENSORS else "seismic")


def component_called(spelling: str) -> str | None:
    """Its name among the `COMPONENTS`, if it is one."""
    plain = re.sub(r"[\W_]+|component|direction|axis", "", spelling.lower())
    return next((n for n in COMPONENTS if plain in (n.replace("-", ""), *_SPELLINGS.get(n, "").split())), None)


def kinds_among(codes: Numbers) -> dict[str, list[int]]:
    """The codes that occur, by the name of their kind."""
    kinds = {}
    for code in np.unique(codes).tolist():
        kinds.setdefault(_name(code), []).append(code)
    return kinds


def _listed(codes: Numbers) -> str:
    kinds = kinds_among(codes).items()
    return ", ".join(f"{np.isin(codes, own).sum()} {name} (code {own[0]})" for name, own in kinds)


def of_component(codes: Numbers, live: Mask, component: str | int) -> Mask:
    """Which traces are of the component with this name or code."""
    kinds = kinds_among(codes[live])
    given = str(component).strip().lower().replace("_", "-").replace(" ", "-")
    name = _name(int(given)) if given.isdecimal() and int(given) in codes else component_called(given) or given
    if name == "vertical" and name not in kinds:
        name = "rotated-vertical"
    if name in kinds:
        return np.isin(codes, kinds[name])
    if not given.isdecimal() and name not in (*COMPONENTS, "seismic"):
        raise unknown("component", component, dict.fromkeys([*kinds, *COMPONENTS]))
    raise JaxcrsError(
        f"No live trace is of the component {component!r}; there are {_listed(codes[live]) or 'none'}.",
        "Give one of those with --component, or leave it out.",
    )


def makers_codes(codes: Numbers) -> list[str]:
    """A warning if some of these traces, the live ones, have codes whose meaning the standard leaves open."""
    if np.any(codes == OTHER):
        return ['No trace has a seismic code in bytes 29-30, so those of code -1 ("other") are taken as seismic.']
    is_own = np.isin(codes, _MAKERS_OWN)
    if is_own.all() or not is_own.any():
        return []
    listed = ",".join(map(str, np.unique(codes[is_own])))
    return [
        f"{is_own.sum()} traces have a maker's own codes in bytes 29-30, and are taken as seismic. If they are "
        f"auxiliary, --select trid!={listed} leaves them out."
    ]


def kind_problems(codes: Numbers) -> list[str]:
    """A problem unless these traces, the live ones, are time traces of one component."""
    kinds = kinds_among(codes)
    in_time = [name for name, own in kinds.items() if _is_time(own[0])]
    otherwise = "if the codes (bytes 29-30) are wrong, ignore them with --header trid=0"
    if kinds and not in_time:
        return [f"These are not seismic traces in time: {_listed(codes)}. Give time traces; or, {otherwise}."]
    if len(kinds) > 1:
        return [
            f"The traces are of several components, which must not be stacked together: {_listed(codes)}. Choose "
            f"one, such as --component {'vertical' if 'vertical' in kinds else in_time[0]}; or, {otherwise}."
        ]
    return []
