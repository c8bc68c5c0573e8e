"""What a stack with topography keeps of the floating datum, on which its operators were found."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxcrs.survey.bins import Locations

GROUND, SURFACE = (
    "ground",
    "surface",
)  # of the working: every bin's elevations, and the sections before they are carried
_PLACES = ("x", "y", "cdp", "inline", "crossline")


def structured(members: Mapping[str, np.ndarray], leading: int = 2) -> np.ndarray:
    """Arrays that share their leading axes, as one array with named members."""
    types = [(name, values.dtype.newbyteorder("<"), values.shape[leading:]) for name, values in members.items()]
    records = np.empty(next(iter(members.values())).shape[:leading], types)
    for name, values in members.items():
        records[name] = values
    return records


def ground_records(
    locations: Locations, floating: Float[np.ndarray, "row column"], ground: Float[np.ndarray, "row column"]
) -> np.ndarray:
    places = {name: getattr(locations, name).reshape(ground.shape) for name in _PLACES}
    return structured(places | {"floating_datum": floating, "ground": ground})


def locations_in(ground: np.ndarray, is_line: bool) -> Locations:
    return Locations(*(np.array(ground[name][0] if is_line else ground[name]) for name in _PLACES))
