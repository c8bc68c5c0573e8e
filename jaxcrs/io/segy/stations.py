"""Putting positions into trace headers."""

import numpy as np

from jaxcrs.io.segy.headers import LARGEST_WORD, LENGTHS, Headers, get_lengths, put_lengths, put_words
from jaxcrs.signals.arrays import Columns, PerTrace, Points


def signed_offsets(source: Points, receiver: Points) -> PerTrace:
    """Positive where the receiver lies east of its source; or north, if it is nearer to that direction."""
    east, north = (receiver - source).T
    return np.hypot(east, north) * np.where(np.where(np.abs(east) >= np.abs(north), east, north) < 0, -1, 1)


def coordinate_words(source: Points, receiver: Points) -> Columns:
    """Of both stations, and of their midpoint."""
    return dict(zip(LENGTHS["scalco"], np.c_[source, receiver, (source + receiver) / 2].T, strict=True))


def put_positions(headers: Headers, source: Points, receiver: Points, heights: Columns) -> None:
    """In the headers' unit, with the offsets and midpoints that follow. Heights that are not given stay as they are."""
    put_lengths(headers, "scalco", coordinate_words(source, receiver))
    put_lengths(headers, "scalel", {**get_lengths(headers, "scalel"), **heights})
    put_words(headers, {"offset": signed_offsets(source, receiver).clip(-LARGEST_WORD, LARGEST_WORD), "counit": 1})
