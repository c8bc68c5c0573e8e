"""The plan of an earlier stack, for work that builds on it. It is read from the result, and only bins the traces."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy.lengths import WITHOUT_COORDINATES
from jaxcrs.options.option import flag
from jaxcrs.options.settings import OPERATORS, PartOptions
from jaxcrs.settings import OPTIONS, Settings
from jaxcrs.signals.spectrum import Band
from jaxcrs.stacking.datum.datum import Datum
from jaxcrs.stacking.defaults import check_conditioning, check_window
from jaxcrs.stacking.earlier import check_same_bins, check_same_survey, floating_datum_of
from jaxcrs.stacking.kinds.choice import choose_kind
from jaxcrs.stacking.plan import Plan, Priors
from jaxcrs.stacking.radar import Scale
from jaxcrs.stacking.result import Result
from jaxcrs.stacking.space import SearchSpace, basis_of
from jaxcrs.store.output import Output
from jaxcrs.store.provenance import SurveyLike, doubts_about, traces_for
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.conditioned import ConditionedTraces

WHOLE_SURVEY: dict[str, Any] = dict.fromkeys(PartOptions.__annotations__)  # the changes that undo a result's selection
UNUSED_BUDGET = "--memory bounds only the work on --prestack traces, so this run does not use it."
SAME_FILES = "Give the files that were stacked, read with the same options"


def operator_of(result: Result, given: type | None) -> str | type:
    """For `stored_plan`, if the work sums along the operators. A folder holds only the name of a user's class."""
    used = given or result._operator or result.settings["operator"]
    if isinstance(used, str) and used not in OPERATORS:
        raise JaxcrsError(
            f"The result was stacked with the operator {used}.", "In Python, give that class as operator=."
        )
    return used


def stored_plan(result: Result, given: SurveyLike, output: Output, memory: float | None, **changes: Any) -> Plan:
    """With these changes to its settings. Its `priors.start` is the result as it was stacked, at the plan's scale.

    The `output` gets the traces as inputs, and any doubts about them.
    """
    survey = traces_for(result.run, given)
    recorded = result.settings | {"diffractions": False}
    if recorded["operator"] not in OPERATORS:
        recorded["operator"] = None
    if result.run["working"]["found_bins"] and survey.fingerprint == result.run["input"]["fingerprint"]:
        recorded["bin_size"] = None
    if memory or result.run["chosen_memory"]:
        recorded["memory"] = memory or output.workers.sizes.budget
    settings = Settings._among(recorded | changes)
    with _without_cures_by(OPTIONS.keys() - changes):
        check_conditioning(settings, survey)
        scale = Scale.of(survey.dt, settings.v0)
        start = scale.result(result._at_surface)
        traces = ConditionedTraces.of(scale.survey(survey), scale.settings(settings))
        check_window(settings, survey)
        kind = choose_kind(traces, result.kind)
        traces = replace(traces, settings=traces.settings._with_defaults(bin_size=start.settings["bin_size"]))
        run = start.run
        binned = BinnedSurvey.with_band(traces, Band(run["dominant_period"], run["bandwidth"], np.inf))
        _ = binned.written, binned.output_samples  # which refuse a selection that these traces do not reach
    check_same_survey(start, binned)
    check_same_bins(start, binned)
    axes = run["working"]["axes"]
    kind = replace(kind, **({**axes, "held": tuple(axes["held"])} if axes else kind.orientation_in(binned)))
    floating = floating_datum_of(start, binned, basis_of(binned, kind), scale)
    datum = floating and Datum.of(binned, floating)
    space = SearchSpace(
        binned, kind, run["noise_level"], tuple(run["chosen_apertures"]), datum.longest_delay if datum else 0
    )
    output.inputs += survey._inputs
    output.warn(*doubts_about(survey, result.run))
    return Plan(binned, space, datum, Priors(start), output.workers.sizes, scale)


def prestack_plan(result: Result, given: SurveyLike, output: Output, memory: float | None, **changes: Any) -> Plan:
    """`stored_plan`, for work that needs the result's very samples."""
    survey = traces_for(result.run, given)
    if not np.isclose(survey.dt, result.run["dt"], atol=0):
        cause = f"These traces are sampled every {survey.dt:g} s, and the result every {result.run['dt']:g} s."
        raise JaxcrsError(cause, f"{SAME_FILES}.")
    return stored_plan(result, survey, output, memory, **changes)


@contextmanager
def _without_cures_by(fixed: Iterable[str]) -> Iterator[None]:
    """The result has `fixed` these settings, so a refusal within this must not advise changing one."""
    try:
        yield
    except JaxcrsError as error:
        cause, cure = (words.replace(WITHOUT_COORDINATES, "") for words in (error.cause, error.cure))
        if any(flag(name) in cause + cure for name in fixed):
            cause = cause.replace("--", "").partition(". ")[0].rstrip(".")
            cause = f"These traces do not suit the settings of that result ({cause[0].lower()}{cause[1:]})."
            cure = f"{SAME_FILES}; or stack these first."
        raise JaxcrsError(cause, cure) from None
