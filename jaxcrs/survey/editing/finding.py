"""Which traces and samples are damaged."""

from collections.abc import Iterator

import numpy as np

from jaxcrs.signals.arrays import Indices, Mask, PerTrace
from jaxcrs.survey.editing.blows import Reader, shot_strengths
from jaxcrs.survey.editing.edits import Edits
from jaxcrs.survey.editing.peers import Members, Spread, usual
from jaxcrs.survey.editing.profiles import FAINT, Profiles, profiles_of, repaired, typical, window_edges
from jaxcrs.survey.editing.records import FEWEST_TRACES, records_of
from jaxcrs.survey.recording import Recording

LOUD = 8.0  # times the peers; coupling and source strength account for less
OUTSTANDING = 2.0  # times the peers' swing at about that time
SILENT = 1e-3  # of a trace's greatest swing
CLEAR_BIAS, LIKELY_BIAS = 5.0, 0.8  # times the scatter. Noise gets to the second on a few traces in a hundred
FEWEST_BIASED = 12
BATCH = 512


@np.errstate(all="ignore")  # damaged samples may overflow
def find_edits(survey: Recording, profiles: Profiles, lengths: Indices, live: Mask) -> Edits:
    """The edits of the live traces, whose profiles are brought up to date. `lengths` are their sample counts.

    Only traces that seem to have a spike are read again.
    """
    size = np.maximum(profiles.greatest, -profiles.least)
    # Noise-free data have traces that no event reaches, and these have only rounding errors to judge by.
    audible = live & (size > 1e-9 * np.percentile(size[live & profiles.oscillates], 90))
    is_constant = audible & (profiles.least == profiles.greatest)
    judged = np.flatnonzero(audible & ~is_constant)
    spread = Spread.of(survey, judged)
    read = survey._traces.read
    # Spikes first, since they would make a trace look loud and hide its bias.
    found = [*_repaired_spikes(read, profiles, lengths, judged, spread), (judged[:0], judged[:0], np.zeros(0))]
    traces, samples, values = (np.concatenate(column) for column in zip(*found, strict=True))
    peak = (profiles.greatest - profiles.least)[judged]
    background = typical(profiles.swing)[judged]
    baseline = profiles.baseline[judged]
    scatter = profiles.scatter[judged]
    is_loud = np.zeros_like(live)
    bias = np.zeros(len(live), np.float32)
    is_loud[judged] = _too_loud(peak, background, spread)
    strength = np.ones(len(live), np.float32)
    if is_loud.any():
        records = [np.searchsorted(judged, own) for own in records_of(survey, judged, FEWEST_TRACES)]
        own = shot_strengths(lambda members: read(judged[members]), records, peak, spread.offset, is_loud[judged])
        is_loud[judged] = _too_loud(peak / own, background / own, spread)
        strength[judged] = own
    bias[judged] = np.where(_is_biased(baseline, scatter, peak, background) & ~is_loud[judged], baseline, 0)
    kept = np.flatnonzero(~is_loud[traces])
    kept = kept[np.argsort(traces[kept], kind="stable")]
    rejected = {"constant": is_constant, "loud": is_loud}
    is_turned = np.zeros_like(live)
    return Edits(rejected, bias, 1 / strength, is_turned, traces[kept], samples[kept], values[kept])


def _batches(members: Members) -> Iterator[Members]:
    return (members[first : first + BATCH] for first in range(0, len(members), BATCH))


def _repaired_spikes(
    read: Reader, profiles: Profiles, lengths: Indices, judged: Indices, spread: Spread
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Traces, samples and new values. A coarsely sampled wavelet stands alone too, but its peers have it."""
    swing = profiles.swing[judged]
    for members in _batches(np.flatnonzero(profiles.is_spiky[judged])):
        # Moveout may take an event into the next window.
        peers = np.pad(spread.of_peers(members, swing), [(0, 0)] * 3 + [(1, 1)], "edge")
        expected = usual(np.maximum(np.maximum(peers[..., :-2], peers[..., 1:-1]), peers[..., 2:]))
        ceiling = np.maximum(OUTSTANDING * expected, FAINT * expected.max(axis=1, keepdims=True))
        stands_out = np.any(swing[members] > ceiling, axis=1)
        for length in np.unique(lengths[judged[members[stands_out]]]):
            chosen = stands_out & (lengths[judged[members]] == length)
            indices = judged[members[chosen]]
            data = read(indices)[:, :length]
            by_sample = np.repeat(ceiling[chosen], np.diff(window_edges(length)), axis=1)
            # At either end, the flank of an event outside the record stands alone too, but is not loud.
            by_sample[:, :4] = by_sample[:, -4:] = by_sample.max(axis=1, keepdims=True)
            rows, samples = np.nonzero(repaired(data, by_sample))
            for column, fresh in zip(profiles, profiles_of(data), strict=True):
                column[indices] = fresh
            yield indices[rows], samples, data[rows, samples]


def _too_loud(peak: PerTrace, background: PerTrace, spread: Spread) -> Mask:
    """Far louder throughout than most peers, or far louder somewhere than any."""
    background = np.where(background > SILENT * peak, background, 0)
    levels = np.stack([peak, background], axis=1)

    def exceeds(own: np.ndarray, usual_levels: np.ndarray, greatest_peak: np.ndarray) -> Mask:
        ratio = own / usual_levels
        throughout = (ratio[:, 1] > LOUD) & (ratio[:, 0] > OUTSTANDING) & (usual_levels[:, 1] > 0)
        return throughout | (own[:, 0] / greatest_peak > LOUD)

    # A trace that is no louder than the survey's average does no harm, whatever its peers are.
    quiet = np.stack([spread.lower_quartile(level) for level in levels.T], axis=1) + np.finfo(np.float32).tiny
    is_loud = exceeds(levels, quiet, quiet[:, 0]) & (peak > np.median(peak))
    for members in _batches(np.flatnonzero(is_loud)):
        peers = spread.of_peers(members, levels)
        has_nearer = np.sum(~np.isnan(peers[:, 0, :, 0]), axis=1) >= 2
        greatest = np.fmax.reduce(peers[..., 0], axis=(1, 2))
        is_loud[members] = has_nearer & exceeds(levels[members], usual(peers), greatest)
    return is_loud


def _is_biased(baseline: PerTrace, scatter: PerTrace, peak: PerTrace, background: PerTrace) -> Mask:
    """A bias too small to prove on one trace still stacks up if most have it. Then all are levelled."""
    size = np.abs(baseline)
    matters = size > np.maximum(0.05 * background, SILENT * peak)
    likely = np.count_nonzero(matters & (size > LIKELY_BIAS * scatter))
    if likely >= max(len(size) / 2, FEWEST_BIASED):
        return np.ones(len(size), bool)
    return matters & (size > CLEAR_BIAS * scatter)
