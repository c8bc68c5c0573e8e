"""The traces of each shot, and how alike two traces are."""

import numpy as np
from jaxtyping import Float

from jaxcrs.io.tables.channels import rank_in_group
from jaxcrs.signals.arrays import Indices, PerTrace, Traces
from jaxcrs.survey.recording import Recording

FEWEST_TRACES = 6  # of a field record


def groups_of(*columns: np.ndarray) -> Indices:
    """Numbered from 0, in the order of the first key, then of the next."""
    keys = [key for key in columns if len(key) and np.ptp(key)] or columns[:1]
    order = np.lexsort(keys[::-1])
    is_new = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    groups = np.empty(len(order), int)
    groups[order] = np.r_[0, np.cumsum(is_new)][: len(order)]
    return groups


def record_numbers(survey: Recording, traces: Indices, places: Indices) -> Indices:
    """In the order of the `places` of these traces' sources. Dead traces must be among them, to keep the count.

    A record is one firing of a source. Its number tells it from others at that place, but numbers may be missing, or
    come again on another day. So a channel that comes again begins a new record too.
    """
    numbered = groups_of(places, survey.record[traces])
    channel = survey.channel[traces]
    usual, at_place = (np.median(np.bincount(groups)[groups]) for groups in (numbered, places))
    runs_on = (np.diff(survey.record[traces]) == 0)[np.diff(places) != 0]
    if usual < min(FEWEST_TRACES, at_place) / 2 or 2 * runs_on.sum() > len(runs_on):
        # Those words count something else.
        numbered = places
        channel = 0 * channel
    turns = rank_in_group(groups_of(numbered, channel, *survey.receiver[traces].round(3).T))
    # Two geophones that were given one position are no second record.
    again = groups_of(numbered, turns)
    is_record = np.bincount(again)[again] >= np.maximum(np.bincount(numbered[turns == 0])[numbered] / 2, 2)
    return groups_of(numbered, turns * is_record)


def records_of(survey: Recording, traces: Indices, fewest: int = 0) -> list[Indices]:
    """These traces by record, each in the order of the input. A record needs the `fewest` of them to count."""
    every = np.flatnonzero(np.isin(survey.source[:, 0], survey.source[traces, 0]))
    numbers = record_numbers(survey, every, groups_of(*survey.source[every].round(3).T))[np.searchsorted(every, traces)]
    order = np.argsort(numbers, kind="stable")
    records = np.split(traces[order], np.flatnonzero(np.diff(numbers[order])) + 1)
    return [record for record in records if len(record) >= fewest]


def correlations(first: Traces, second: Traces) -> Float[np.ndarray, "trace lag"]:
    """Of each pair, from -1 to 1."""
    centred = np.array([first, second], float)
    centred -= centred.mean(axis=2, keepdims=True)
    spectra = np.fft.rfft(centred / (np.linalg.norm(centred, axis=2, keepdims=True) + 1e-300), 2 * first.shape[1])
    return np.fft.irfft(spectra[0] * spectra[1].conj())


def peak_correlation(first: Traces, second: Traces) -> PerTrace:
    """The correlation of each pair, at its best lag."""
    return correlations(first, second).max(axis=1)
