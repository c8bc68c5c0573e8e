"""Traces that have been given twice."""

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import Mask
from jaxcrs.survey.editing.profiles import Profiles

TOLERANCE = 1e-5  # one copy may have been through IBM floats


@np.errstate(all="ignore")
def repeats(geometry: Float[np.ndarray, "trace word"], profiles: Profiles, live: Mask) -> tuple[Mask, bool]:
    """The live traces that have the place and the samples of an earlier one; and whether any others share a place.

    A repeated shot has other noise.
    """
    candidates = np.flatnonzero(live)
    # Irrational weights make one number of a place, which sorts faster than its columns.
    place = np.sum(geometry[candidates].round(3) * np.exp(np.arange(geometry.shape[1]) / 7), axis=1)
    _, which, counts = np.unique(place, return_inverse=True, return_counts=True)
    candidates = candidates[counts[which] > 1]
    place = place[counts[which] > 1]
    order = np.lexsort((profiles.greatest[candidates], place))
    traces = candidates[order]
    pairs = np.flatnonzero(np.diff(place[order]) == 0)
    first, second = (
        np.column_stack([profiles.swing[rows], profiles.least[rows], profiles.greatest[rows]])
        for rows in (traces[pairs], traces[pairs + 1])
    )
    is_like_previous = np.zeros(len(traces), bool)
    is_like_previous[pairs + 1] = np.all(np.abs(first - second) <= TOLERANCE * np.abs(first).max(1)[:, None], axis=1)
    is_repeat = np.zeros_like(live)
    is_repeat[traces] = True
    if len(traces):
        is_repeat[np.minimum.reduceat(traces, np.flatnonzero(~is_like_previous))] = False
    return is_repeat, bool(is_repeat.sum() < len(pairs))
