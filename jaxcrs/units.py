"""The unit of a field, declared with it: `dt: Annotated[float, SECONDS]`. Radar is rescaled by these."""

import dataclasses
from functools import cache
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str


SECONDS, HERTZ, METRES, PER_METRE = Unit("s"), Unit("Hz"), Unit("m"), Unit("1/m")
SPEED, SLOPE, CURVATURE = Unit("m/s"), Unit("s/m"), Unit("s/m^2")


@cache
def units_of(cls: type) -> dict[str, str]:
    """Of a dataclass's fields that declare one."""
    notes = {field.name: getattr(field.type, "__metadata__", ()) for field in dataclasses.fields(cls)}
    return {name: note.symbol for name, own in notes.items() for note in own if isinstance(note, Unit)}
