"""Putting positions into trace headers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.io.segy.headers import HEIGHT_WORDS, LARGEST_WORD, WORDS, Headers, finest_scalar, get, put, scaled

Points = Float[np.ndarray, "trace 2"]
DIVISORS = [1000, 100, 10, 1]


class Positions(NamedTuple):
    """In the headers' unit of length. An elevation or depth of None stays as the headers have it."""

    source: Points
    receiver: Points
    source_elevation: Float[np.ndarray, " trace"] | None
    receiver_elevation: Float[np.ndarray, " trace"] | None
    source_depth: Float[np.ndarray, " trace"] | None = None


def signed_offsets(source: Points, receiver: Points) -> Float[np.ndarray, " trace"]:
    """Positive where the receiver lies east of its source; or north, if it is nearer to that direction."""
    east, north = (receiver - source).T
    return np.hypot(east, north) * np.where(np.where(np.abs(east) >= np.abs(north), east, north) < 0, -1, 1)


def put_positions(headers: Headers, positions: Positions) -> None:
    """With the offsets and midpoints that follow from them."""
    source, receiver, *elevations = positions
    coordinates = dict(zip(("sx", "sy", "gx", "gy"), (*source.T, *receiver.T), strict=True))
    coordinates |= dict(zip(("cdpx", "cdpy"), (source + receiver).T / 2, strict=True))
    heights = {word: scaled(get(headers, word), get(headers, WORDS["scalel"])) for word in HEIGHT_WORDS}
    given = zip(("selev", "gelev", "sdepth"), elevations, strict=True)
    heights |= {WORDS[name]: z for name, z in given if z is not None}
    for name, lengths in (("scalco", {WORDS[n]: values for n, values in coordinates.items()}), ("scalel", heights)):
        scalar, factor = finest_scalar(float(np.abs(list(lengths.values())).max()), LARGEST_WORD, DIVISORS)
        put(headers, WORDS[name], scalar)
        for word, values in lengths.items():
            put(headers, word, values * factor)
    put(headers, WORDS["offset"], signed_offsets(source, receiver).clip(-LARGEST_WORD, LARGEST_WORD))
    put(headers, WORDS["counit"], 1)
