"""What the report of `process` says and shows."""

from pathlib import Path

import numpy as np

from jaxcrs.migration.result import Migration
from jaxcrs.plotting import View, section_figure
from jaxcrs.plotting.inversion_figures import velocity_figure
from jaxcrs.plotting.panels import of_files
from jaxcrs.plotting.record_figures import further_shots
from jaxcrs.plotting.report import page, paragraph, picture, table, warning_list
from jaxcrs.plotting.survey_figures import layout_figure
from jaxcrs.preparation.prepared import Prepared
from jaxcrs.stacking.result import Result
from jaxcrs.store.folder import OVERVIEW
from jaxcrs.store.schema import Run
from jaxcrs.velocity_analysis.velocities import Velocities

FULL_SIZE = View(most_traces=4000)


def _overview(folder: Path, found: Prepared | Result, description: str) -> str:
    """The folder's own picture, unless it has been deleted."""
    return picture((folder / OVERVIEW).read_bytes() if (folder / OVERVIEW).is_file() else found.plot(), description)


def _facts(run: Run, prepared: Prepared, stack: Result) -> dict[str, str]:
    survey = prepared.survey
    settings = stack.settings
    offsets = np.abs(survey.offset[survey.live])
    sizes = " by ".join(f"{size:.4g}" for size in np.ravel(settings["bin_size"]))
    datum = "none, so elevations are ignored"
    if settings["datum"] is not None:
        origin = "chosen by jaxcrs" if run["chose_datum"] else "as given"
        datum = f"{settings['datum']:g} m, {origin}; replacement velocity {settings['replacement_velocity']:g} m/s"
    filters = ["band-pass {:g} to {:g} Hz".format(*settings["bandpass"])] if settings["bandpass"] else []
    filters += [f"automatic gain over {settings['agc']:g} s"] if settings["agc"] else []
    return {
        "Input": ", ".join(run["input"]["files"]) or "traces in memory",
        "Traces": f"{np.count_nonzero(survey.live)} of {len(survey)} are used",
        "Record": f"{survey.samples} samples at {1e3 * survey.dt:g} ms",
        "Offsets": f"{offsets.min():.0f} to {offsets.max():.0f} m",
        "Bins": f"{' by '.join(map(str, stack.locations.shape))}, of {sizes} m",
        "Near-surface velocity": f"{settings['v0']:g} m/s",
        "Datum": datum,
        "Filters of the stack": "; ".join(filters) or "none",
        "Stack": f"{settings['operator']} operator, {settings['image']} image, "
        f"dominant frequency {1 / stack.run['dominant_period']:.0f} Hz",
        "Made by": f"jaxcrs {run['jaxcrs_version']}, code {run['code']}; "
        f"the input's fingerprint is {run['input']['fingerprint'][:16]}",
    }


def report(
    folder: Path, run: Run, prepared: Prepared, stack: Result, migration: Migration | None, found: Velocities | None
) -> str:
    def full(result: Result, name: str, description: str) -> str:
        return picture(section_figure(result, name, FULL_SIZE), description, is_full_size=True)

    is_marine = run["settings"]["marine"]
    noise = "the direct wave, swell and multiples" if is_marine else "first arrivals, ground roll and bursts"
    missing = [paragraph("This could not be made; see the warnings.")]
    datum = stack.settings["datum"]
    sections = {
        "Summary": [table(_facts(run, prepared, stack))],
        "Warnings": [warning_list(run["warnings"])],
        "Geometry": [picture(layout_figure(prepared.survey, stack.locations, datum), "Map, elevations and fold")],
        f"Preparation and {'multiples' if is_marine else 'statics'}": [
            table({step.capitalize(): words for step, words in prepared.run["steps"].items()}),
            paragraph(
                f"The removed part has the gain and filters of the prepared shot. It should hold {noise}, and a "
                "primary reflection only where those hid it."
            ),
            _overview(folder / "prepared", prepared, "A shot before and after, spectra, and what was found"),
            picture(further_shots(prepared._examples), "Further shots before and after"),
        ],
        "CMP stack": [
            paragraph("No traces are mixed between bins here. Its grey scale is that of the CRS stack."),
            full(stack, "cmp_stack", "The CMP stack"),
        ],
        "CRS stack": [
            full(stack, "stack", "The CRS stack"),
            paragraph("The overview shows what the stack left out of the near offsets, and its attributes."),
            _overview(folder / "stack", stack, "The stack's overview"),
        ],
        "Migration": [full(migration, "migrated", "The time migration")] if migration else missing,
        "Velocities": missing,
    }
    if found:
        sections["Velocities"] = [
            paragraph("These are the smooth stacking velocities of velocities.csv."),
            picture(velocity_figure(found.velocity, found.times, found.locations, datum), "Stacking velocities"),
        ]
    return page(f"Processing report: {of_files(run['input']['files']) or 'jaxcrs'}", sections)
