"""Conditioned traces, before the last steps of land or of sea; and what those steps make of them."""

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.preparation.conditioner import Conditioner
from jaxcrs.preparation.prepared import Columns
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.scratch import Scratch, ScratchTraces
from jaxcrs.settings import Settings
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.planner import make_plan
from jaxcrs.survey.survey import Survey


@dataclass(frozen=True, eq=False)
class Draft:
    """`lowered` is the share of the cells that were weighted down."""

    conditioner: Conditioner
    scratch: Scratch
    survey: Survey
    lowered: float
    warn: Callable[[str], None]

    def plan(self, **changes: Any) -> Plan:
        """Of a stack of these traces, in the bins of the raw ones."""
        raw = self.conditioner.plan
        kept = ("v0", "geometry", "bearing", "v_min", "v_max", "memory", "sea_floor")
        settings = {name: getattr(raw.settings, name) for name in kept}
        settings["bin_size"] = None if raw.found_bins else raw.settings.bin_size
        settings["mute"] = "none" if self.conditioner.steps.mute else "auto"
        return make_plan(self.survey, Settings(**settings | changes), sizes=raw.sizes)


class Finished(NamedTuple):
    """`steps` say what each one did, and `record` goes into `run.json`."""

    survey: Survey
    steps: dict[str, str]
    record: dict[str, Any]
    stations: Columns
    examples: Columns
    multiples: Survey | None = None
    sea_floor: Columns | None = None


def traces_on_disk(conditioner: Conditioner, scratch: Scratch, name: str) -> ScratchTraces:
    """Room for the survey's traces, with those of a gather together."""
    raw, traces = conditioner.plan.survey, conditioner.plan.binning.traces
    rows = np.full(len(raw), -1)
    rows[traces[conditioner.order]] = np.arange(len(traces))
    return scratch.traces(name, rows, raw.samples)


def drafted(
    conditioner: Conditioner, scratch: Scratch, signature: str, progress: Progress, warn: Callable[[str], None]
) -> Draft:
    plan, stored = conditioner.plan, traces_on_disk(conditioner, scratch, "conditioned")
    raw, traces = plan.survey, plan.binning.traces
    live, done, lowered = np.zeros(len(raw), bool), 0, np.zeros(len(traces))
    progress.advance("Conditioning", 0.0)
    for members, data, lowered[members] in conditioner.traces():
        stored.write(traces[members], data)
        live[traces[members]], done = data.any(axis=1), done + len(members)
        progress.advance("Conditioning", 0.5 + 0.5 * done / len(traces))
    if not live.any():
        raise JaxcrsError("The mute leaves nothing of these traces.", "Check --v0, which is in m/s, or give --no-mute.")
    changes = {"live": live, "delay": np.zeros(len(raw)), "warnings": (), "_edits": None, "_traces": stored}
    changes |= {"_stored_units": None, "_raw_period": plan.band.period}
    survey = dataclasses.replace(raw, fingerprint=hashlib.sha256(signature.encode()).hexdigest(), **changes)
    return Draft(conditioner, scratch, survey, float(lowered.mean()), warn)


def numbered(survey: Survey, plan: Plan) -> Survey:
    """With each trace's numbers in the plan's stack. A line has no inlines, and keeps what those words held."""
    bins, numbers = plan.binning.bins_of(plan.binning.position), {}
    for name in ("cdp",) if plan.is_line else ("cdp", "inline", "crossline"):
        numbers[name] = getattr(plan.survey, name).copy()
        numbers[name][plan.binning.traces] = getattr(plan.binning.locations, name).ravel()[bins]
    return dataclasses.replace(survey, **numbers)
