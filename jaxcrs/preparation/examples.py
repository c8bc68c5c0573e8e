"""The traces that the pictures of a preparation show."""

import numpy as np
from scipy import signal

from jaxcrs.preparation.batch import conditioned
from jaxcrs.preparation.marine_records import MarineRecords
from jaxcrs.preparation.measurements import Gain
from jaxcrs.preparation.records import Records
from jaxcrs.signals.filters import delayed
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.survey import Survey

SHOWN_SHOTS = (0.5, 0.2, 0.8)  # along the survey
SHOWN_TRACES = 240
SHOWN_BINS = 400


def _shown(records: Records) -> list[Members]:
    """Some shots, each in order of offset or channel; or without stations, gathers."""
    binning = records.binned.binning
    groups = binning.bins if records.shots is None else records.shots
    shown = []
    for group in dict.fromkeys(np.quantile(groups, SHOWN_SHOTS, method="nearest")):
        own = np.flatnonzero(groups == group)
        own = own[np.argsort(binning.h[own, 0] if records.binned.is_line else binning.traces[own], kind="stable")]
        centre = records.batches.distances[own].argmin()
        first = np.clip(centre - SHOWN_TRACES // 2, 0, max(len(own) - SHOWN_TRACES, 0))
        shown.append(own[first : first + SHOWN_TRACES])
    return shown


def shots_of(records: Records) -> dict[str, np.ndarray]:
    """Some shots: as recorded but for the gain, prepared, and what was taken out. And their spectra."""
    raw = records.binned.survey
    shown = _shown(records)
    members = np.concatenate(shown)
    traces = records.binned.binning.traces[members]
    before = raw.traces(traces) * Gain().by(records, records.spreading).gain
    after = records.survey.traces(traces)
    filters = [step for step in records.trace_steps if step.is_filter]
    filtered = records.batches.joined(conditioned, filters, members)[0] * records.batches.amplitude
    for kind, signs in zip(records.stations, records.columns.get("polarity", ()), strict=False):
        filtered *= signs[kind.of_trace[members], None]
    removed = delayed(filtered, (records.survey.static - raw.static)[traces] / raw.dt, raw.samples) - after
    segment = min(raw.samples, round(1 / raw.dt))
    hertz, spectra = signal.welch(np.stack([before, after]).astype(float), 1 / raw.dt, nperseg=segment)
    return {
        "before": before,
        "after": after,
        "removed": removed.astype(np.float32),
        "shot": np.repeat(np.arange(len(shown)), [len(own) for own in shown]),
        "trace": traces,
        "times": raw.times,
        "hertz": hertz,
        "spectra": spectra.mean(axis=1),
    }


def near_section(records: MarineRecords, before: Survey) -> dict[str, np.ndarray]:
    """The nearest trace of each bin along the fullest row, before and after the multiples were taken out."""
    index = records.binned.index
    binning = index.binning
    distances = records.batches.distances
    row = index.fold.sum(axis=1).argmax()
    nearest = index.members[index.starts[row * index.shape[1] + np.flatnonzero(index.fold[row])]]
    farthest = 2 * np.median(distances[nearest]) + records.period * records.binned.settings.v0  # not the tail
    nearest = nearest[distances[nearest] <= farthest]
    groups = np.array_split(nearest, min(-(-len(nearest) // 2), SHOWN_BINS))
    members = np.array([group[distances[group].argmin()] for group in groups])
    traces = binning.traces[members]
    multiples = records.multiples
    arrivals = np.array([records.floor_arrivals(order)[members] for order in (1, 2)])
    return {
        "near_before": before.traces(traces),
        "near_after": before.traces(traces) - (multiples.traces(traces) if multiples else 0),
        "near_cdp": binning.locations.cdp.ravel()[binning.bins_of(binning.position[members])],
        "near_floor": arrivals * (np.nan if records.sea_floor is None else 1),
    }
