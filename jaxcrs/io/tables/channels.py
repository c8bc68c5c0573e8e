"""Which shot and which station of its spread a trace belongs to, where its numbers alone do not say."""

from collections import defaultdict

import numpy as np

from jaxcrs.io.segy.trace_kinds import DEAD, kinds_among
from jaxcrs.signals.arrays import Columns, Mask, Numbers


def rank_in_group(groups: Numbers) -> Numbers:
    """How many earlier traces are of the same group."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def counted_channels(record: Numbers) -> Numbers:
    """From 1 within each record. In a file that is sorted by record, a number that comes again is another record."""
    begins = np.diff(record, prepend=record[:1] - 1) != 0
    group = np.cumsum(begins) if 2 * begins.sum() < len(record) else record
    return rank_in_group(group) + 1


def turns(traces: Columns, wanted: Mask) -> Numbers:
    """For the wanted traces, how many shots of the same record number came before theirs in the input.

    A shot may lie in several stretches of the input, as of two recorders. One that brings a channel again is the next.
    """
    turn = np.zeros(len(wanted), int)
    seen = defaultdict(set)
    count = defaultdict(int)
    for rows in _stretches(traces, np.flatnonzero(wanted)):
        record = traces["record"][rows[0]]
        pairs = zip(traces["channel"][rows], traces["kind"][rows], strict=True)
        channels = {(channel, kind) for channel, kind in pairs if kind not in DEAD}
        if not seen[record].isdisjoint(channels):
            count[record] += 1
            seen[record].clear()
        seen[record] |= channels
        turn[rows] = count[record]
    return turn


def _stretches(traces: Columns, rows: Numbers) -> list[Numbers]:
    """Runs of one file and record, in which the channels go one way."""
    file, record, channel, kind = (np.diff(traces[name][rows]) for name in ("file", "record", "channel", "kind"))
    way = -1 if np.sign(channel).sum() < 0 else 1
    ends = (file != 0) | (record != 0) | (way * channel < 0) | ((channel == 0) & (kind == 0))
    return np.split(rows, np.flatnonzero(ends) + 1) if len(rows) else []


def places_in_spread(channel: Numbers, kind: Numbers, is_seismic: Mask) -> tuple[Numbers, list[str]]:
    """Each channel's station, counted from 1; and a warning if the components follow no pattern."""
    known = is_seismic & ~np.isin(kind, DEAD)  # a dead trace has lost its component
    kinds = kinds_among(kind[known])
    kinds.pop("seismic", None)
    count = len(kinds)
    index = channel - 1
    known &= np.isin(kind, [code for codes in kinds.values() for code in codes])

    def tells_component(part: Numbers) -> bool:
        return np.unique([part[known], kind[known]], axis=1).shape[1] == len(np.unique(part[known]))

    if count < 2 or not tells_component(channel):
        return channel, []
    if tells_component(index % count):
        return index // count + 1, []
    size = max(channel[is_seismic].max() // count, 1)
    # Hydrophones that follow a run of geophones go on into the water.
    if tells_component(index // size) and len(kinds.keys() - {"pressure"}) > 1:
        return index % size + 1, []
    return channel, [
        "its components do not alternate, so each channel is taken to have its own station. If some share a place, "
        "give each of those a row in the table of stations."
    ]
