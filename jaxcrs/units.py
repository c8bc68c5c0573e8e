"""The unit of a field, declared with it: `dt: Annotated[float, SECONDS]`. Radar is rescaled by these."""

import dataclasses
from functools import cache
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str


SECONDS = Unit("s")
METRES = Unit("m")
PER_METRE = Unit("1/m")
SPEED = Unit("m/s")
SLOPE = Unit("s/m")
CURVATURE = Unit("s/m^2")

PEAK = 2.0**13  # the method scales samples to this, so that energies and their squares fit float32


@cache
def units_of(cls: type) -> dict[str, str]:
    """Of a dataclass's fields that declare one."""
    notes = {field.name: getattr(field.type, "__metadata__", ()) for field in dataclasses.fields(cls)}
    return {name: note.symbol for name, own in notes.items() for note in own if isinstance(note, Unit)}
