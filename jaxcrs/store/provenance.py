"""Going back to the traces of a result: recording how they were read, reading them so, and noticing others."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.samples import FileTraces
from jaxcrs.io.selection import conditions_of
from jaxcrs.options.option import checked
from jaxcrs.options.settings import PathLike
from jaxcrs.options.verbs import ReadKeywords
from jaxcrs.store.schema import Input, Run
from jaxcrs.survey.reading import read
from jaxcrs.survey.survey import Survey, check_is_survey

SurveyLike = Survey | PathLike | Sequence[PathLike]
TABLES = ("shots", "stations")


def described_input(survey: Survey) -> Any:
    """The `Input` of a run on these traces."""
    options = _as_recorded(survey._traces.options) if isinstance(survey._traces, FileTraces) else {}
    return Input(
        fingerprint=survey.fingerprint,
        files=[path.name for path in survey.paths],
        digests=_digests(survey),
        traces=len(survey),
        options=survey._overrides | options,
        reading=survey._overrides,
        stored_units=survey._stored_units and list(survey._stored_units),
    )


def _as_recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not the defaults, as JSON holds them, and with tables by their names alone."""
    defaults = vars(checked({}, ReadKeywords))
    given = {name: value for name, value in options.items() if value != defaults[name]}
    given |= {name: Path(given[name]).name for name in TABLES if name in given}
    if "header" in given:
        given["header"] = dict(given["header"])
    if "select" in given:
        given["select"] = " ".join(map(str, conditions_of(given["select"], given.get("header", {})))).split()
    return json.loads(json.dumps(given, default=lambda number: number.item()))


def _digests(survey: Survey) -> list[str]:
    layouts = survey._traces.layouts if isinstance(survey._traces, FileTraces) else ()
    return [layout.seal.digest[:16] for layout in layouts]


def traces_for(run: Run, traces: SurveyLike, **given: Any) -> Survey:
    """Files that this run read are read as they were then, but for the options that are `given`.

    Other files get only those. They may be copies, in which a time zero or statics must not be applied again.
    """
    if not isinstance(traces, str | os.PathLike | list | tuple):
        check_is_survey(traces)
        return traces  # pyright: ignore[reportReturnType]
    paths = [Path(traces)] if isinstance(traces, str | os.PathLike) else [Path(path) for path in traces]
    stacked = run["input"]
    recorded = dict(stacked["options"])
    for name in (name for name in TABLES if name in recorded):  # a run holds no folders
        places = [*(path.with_name(recorded[name]) for path in paths[:1]), Path(recorded[name])]
        recorded[name] = next((place for place in places if place.is_file()), None)
    if recorded.keys() - given.keys():
        with suppress(JaxcrsError):
            survey = read(paths, **recorded | given)
            known = set(filter(None, stacked["digests"]))
            if survey.fingerprint == stacked["fingerprint"] or known.issuperset(_digests(survey)):
                return survey
    return read(paths, **given)


def are_stacked(survey: Survey, run: Run) -> bool:
    """A file is not known to differ from as many traces that were stacked in memory: it may be their copy."""
    stacked = run["input"]
    may_be_copy = bool(survey.paths) and not stacked["files"] and len(survey) == stacked["traces"]
    return may_be_copy or survey.fingerprint == stacked["fingerprint"]


def doubts_about(survey: Survey, run: Run) -> list[str]:
    """The survey's own warnings, and one more if it is not the one that this run stacked."""
    if are_stacked(survey, run):
        return [*survey.warnings]
    stacked = run["input"]
    files = f" of {', '.join(stacked['files'][:3])}" if stacked["files"] else ""
    cure = "give their files by name, which are then read as they were for the stack" if files else "give that survey"
    if "shots" in stacked["options"]:
        cure += ", with --shots {shots} and --stations {stations}".format(**stacked["options"])
    return [
        *survey.warnings,
        f"These {len(survey)} are not the very traces that were stacked, {stacked['traces']}{files}. If their statics "
        f"or filters differ, the result's events do not fit them. If you meant those, {cure}.",
    ]
