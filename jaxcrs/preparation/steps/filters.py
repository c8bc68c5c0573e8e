"""Steps that only gain and filter the traces."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxcrs.io.segy.headers import WORDS, get
from jaxcrs.preparation.batch import Batch
from jaxcrs.preparation.measurements import QUIETER, Gain, background, gather_levels, in_band, responses, whitening_for
from jaxcrs.preparation.records import Records
from jaxcrs.preparation.step import TraceStep
from jaxcrs.residual_statics.verdict import named
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.stations import Stations
from jaxcrs.survey.writing import survey_headers

NEARLY_DEAD = 0.05  # of the usual amplitude
NO_STATIONS = "not done, since the stations cannot be told apart"


class Spreading(Gain):
    name = "spreading"
    least = 0.0  # the smallest power that is taken for spreading

    def fit(self, records: Records) -> None:
        power = background(records).decay(records.batches.late(records.batches.frames.times))
        records.spreading = power if power >= self.least else 0.0
        self.by(records, records.spreading)

    def describe(self, records: Records) -> str:
        return f"gained by time to the power {records.spreading:g}" if records.spreading else "none found"


class StationFilter(TraceStep):
    """It takes a log amplitude spectrum of each source and of each receiver out of their traces."""

    is_filter = True
    needs_stations = True
    spectra: list[tuple[Stations, Float[np.ndarray, "station ..."]]]

    def arrays(self, members: Members) -> Any:
        return sum(values[kind.of_trace[members]] for kind, values in self.spectra)

    @staticmethod
    def apply(arrays: Float[Array, "trace ..."], batch: Batch) -> Batch:
        return batch._replace(response=batch.response + arrays)


class Scaling(StationFilter):
    name = "scaling"

    def fit(self, records: Records) -> None:
        logs = [scale for scale, _ in responses(records)]
        self.spectra = [(kind, log[:, None]) for kind, log in zip(records.stations, logs, strict=True)]
        records.columns["scale"] = [np.exp(log.astype(float)).round(4) for log in logs]
        _warn_of_faint(records, [(kind, np.exp(log[:, 0]) < NEARLY_DEAD) for kind, log in self.spectra])

    def describe(self, records: Records) -> str:
        ranges = [f"{kind.kind}s of {np.exp(log.min()):.2g} to {np.exp(log.max()):.3g}" for kind, log in self.spectra]
        return f"levelled {' and '.join(ranges)} times the usual" if ranges else NO_STATIONS


def _warn_of_faint(records: Records, faint: list[tuple[Stations, np.ndarray]]) -> None:
    survey = records.binned.survey
    if not (where := named(faint, survey.unit)):
        return
    first = records.binned.binning.traces[np.any([which[kind.of_trace] for kind, which in faint], axis=0)].min()
    header = survey_headers(survey, np.array([first]))
    record, channel = (int(get(header, WORDS[name])[0]) for name in ("fldr", "tracf"))
    trace = survey._traces.name(int(first)) + f", which is channel {channel} of record {record}" * bool(channel)
    records.progress.warn(
        f"The traces of {where} have under {NEARLY_DEAD:.0%} of the usual amplitude, and are scaled up. The first is "
        f"trace {trace}. If they hold only noise, leave them out by a header word, as with --select tracf!=CHANNEL or "
        "fldr!=RECORD."
    )


class Deconvolution(StationFilter):
    name = "deconvolution"

    def fit(self, records: Records) -> None:
        self.spectra = [(kind, shape) for kind, (_, shape) in zip(records.stations, responses(records), strict=True)]

    def describe(self, records: Records) -> str:
        return "gave all stations one spectrum" * bool(self.spectra)


class Whitening(TraceStep):
    """By a zero-phase filter."""

    name = "deconvolution"
    is_filter = True

    def fit(self, records: Records) -> None:
        power, is_vouched = gather_levels(records)
        self.filter = whitening_for(np.percentile(power[is_vouched], QUIETER, axis=0), in_band(records))

    def arrays(self, members: Members) -> Float[np.ndarray, " frequency"]:
        return self.filter

    @staticmethod
    def apply(arrays: Float[Array, " frequency"], batch: Batch) -> Batch:
        return batch._replace(weights=batch.weights * arrays)

    def describe(self, records: Records) -> str:
        return "whitened the band that stands above the noise"
