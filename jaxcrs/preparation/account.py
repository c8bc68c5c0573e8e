"""What each step did, in words, in a table and in examples."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from jaxcrs.io.segy.headers import WORDS, get
from jaxcrs.preparation.conditioner import Conditioner
from jaxcrs.preparation.prepared import COLUMNS, Columns
from jaxcrs.preparation.steps import STEPS
from jaxcrs.residual_statics.delays import Estimate
from jaxcrs.residual_statics.verdict import Verdict, named
from jaxcrs.signals.filters import delayed
from jaxcrs.survey.binned import Members
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import survey_headers

SHOWN_SHOTS = (0.5, 0.2, 0.8)  # along the survey
SHOWN_TRACES = 240
NEARLY_DEAD = 0.05  # of the usual amplitude
NO_STATIONS = "not done, since the stations cannot be told apart"


def described_steps(
    conditioner: Conditioner, lowered: float, verdict: Verdict | None, at_sea: dict[str, str] | None = None
) -> dict[str, str]:
    """`lowered` is the share of the cells that were weighted down; `at_sea` has the words that differ there."""
    stations, unit, arrivals = conditioner.stations, conditioner.plan.survey.unit, conditioner.first_arrivals
    hum = [f"{hertz:.1f} Hz, which stands out in {share:.0%} of the traces" for hertz, share in conditioner.hum.items()]
    done = dict.fromkeys(STEPS, NO_STATIONS) | {
        "spreading": f"gained by time to the power {conditioner.spreading:g}"
        if conditioner.spreading
        else "none found",
        "hum": f"subtracted {'; and '.join(hum)}" if hum else "none found",
        "mute": "no first arrivals stand out, so it ends a period after a wave at v0",
        "deconvolution": "whitened the band that stands above the noise",
        "denoise": f"weighted down {lowered:.0%} of the cells of time and frequency, as ground roll or bursts",
    }
    if arrivals:
        (_, near), (distance, far) = arrivals.curve[[0, -1]]
        done["mute"] = f"first arrivals end at {near:.2f} s at the shot, and at {far:.2f} s at {distance:.0f} m"
        done["mute"] += f"; followed in {arrivals.zones} zones" * (arrivals.zones > 0)
    if stations:
        scales = [np.exp(scale) for scale, _ in conditioner.coupling]
        ranges = [f"{kind.kind}s of {s.min():.2g} to {s.max():.3g}" for kind, s in zip(stations, scales, strict=True)]
        done["scaling"] = f"levelled {' and '.join(ranges)} times the usual"
        done["deconvolution"] = f"gave all stations one spectrum, and {done['deconvolution']}"
    if verdict:
        where = named([(kind, own.polarity < 0) for kind, own in zip(stations, verdict.estimates, strict=True)], unit)
        done["polarity"] = f"turned {where}" if where else "no station is reversed"
        done["statics"] = verdict.note.removeprefix("Statics: ").removesuffix(".")
    done |= at_sea or {}
    return {name: done[name] if getattr(conditioner.steps, name) else "off" for name in conditioner.steps.names}


def faint_stations(conditioner: Conditioner) -> list[str]:
    """A warning, if there are any."""
    pairs = zip(conditioner.stations, conditioner.coupling, strict=True)
    plan, faint = conditioner.plan, [(kind, np.exp(scale) < NEARLY_DEAD) for kind, (scale, _) in pairs]
    if not (where := named(faint, plan.survey.unit)):
        return []
    first = plan.binning.traces[np.any([which[kind.of_trace] for kind, which in faint], axis=0)].min()
    message = f"The traces of {where} have under {NEARLY_DEAD:.0%} of the usual amplitude, and are scaled up."
    header = survey_headers(plan.survey, np.array([first]))
    record, channel = (int(get(header, WORDS[name])[0]) for name in ("fldr", "tracf"))
    trace = plan.survey._traces.name(int(first)) + f", which is channel {channel} of record {record}" * bool(channel)
    cure = "If they hold only noise, leave them out by a header word, as with --select tracf!=CHANNEL or fldr!=RECORD."
    return [f"{message} The first is trace {trace}. {cure}"]


def station_table(conditioner: Conditioner, estimates: Sequence[Estimate]) -> Columns:
    survey, traces, rows = conditioner.plan.survey, conditioner.plan.binning.traces, []
    for kind, (scale, _), own in zip(conditioner.stations, conditioner.coupling, estimates, strict=True):
        elevation = kind.sums(getattr(survey, f"{kind.kind}_elevation")[traces]) / np.bincount(kind.of_trace)
        found = own.delay.round(6), np.exp(scale.astype(float)).round(4), own.polarity, 1.0 * own.is_determined
        rows.append((np.full(kind.size, kind.kind), *kind.points.T, elevation.round(3), *found))
    return {name: np.concatenate([row[k] for row in rows] or [[]]) for k, name in enumerate(COLUMNS)}


def _shown(conditioner: Conditioner) -> list[Members]:
    """Some shots, each in order of offset or channel; or without stations, gathers."""
    plan, shown = conditioner.plan, []
    binning = plan.binning
    groups = conditioner.shots
    groups = binning.bins_of(binning.position) if groups is None else groups
    for group in dict.fromkeys(np.quantile(groups, SHOWN_SHOTS, method="nearest")):
        own = np.flatnonzero(groups == group)
        own = own[np.argsort(binning.h[own, 0] if plan.is_line else binning.traces[own], kind="stable")]
        first = np.clip(conditioner.distances[own].argmin() - SHOWN_TRACES // 2, 0, max(len(own) - SHOWN_TRACES, 0))
        shown.append(own[first : first + SHOWN_TRACES])
    return shown


def examples_of(conditioner: Conditioner, prepared: Survey, polarity: np.ndarray) -> Columns:
    """Some shots: as recorded but for the gain, prepared, and what was taken out. And their spectra."""
    raw, shown = conditioner.plan.survey, _shown(conditioner)
    members = np.concatenate(shown)
    traces = conditioner.plan.binning.traces[members]
    before, after = raw.traces(traces) * conditioner.gain, prepared.traces(traces)
    shifts = (prepared.static - raw.static)[traces] / raw.dt
    removed = delayed(conditioner.unweighted(members), shifts, raw.samples) * polarity[traces, None] - after
    hertz, spectra = signal.welch(
        np.stack([before, after]).astype(float), 1 / raw.dt, nperseg=min(raw.samples, round(1 / raw.dt))
    )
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
