"""The commands."""

from json import dumps
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcrs
from jaxcrs.cli import options
from jaxcrs.cli.declaring import command
from jaxcrs.cli.demo import run_demo
from jaxcrs.cli.runtime import batch_run, loading
from jaxcrs.cli.terminal import TerminalProgress, show
from jaxcrs.errors import JaxcrsError

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="SEG-Y, SU or SEG-2 files of one survey.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Preset = Annotated[
    str,
    typer.Argument(
        metavar="PRESET",
        help="raw-land, raw-flat, raw-patch, raw-marine, strata, strata-patch, lens-patch, domes, land, patch, "
        "converted, converted-varying or converted-pp.",
    ),
]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(wanted: bool) -> None:
    if wanted:
        show(f"jaxcrs {jaxcrs.__version__}")
        raise typer.Exit


@app.callback()
def _jaxcrs(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Common-Reflection-Surface stacking: prestack SEG-Y in, an image and wavefield attributes out."""


def _reading(given: dict[str, Any]) -> dict[str, Any]:
    """Takes the header overrides out of `given`."""
    return {option.name: given.pop(option.name) for option in options.READING if option.name in given}


def _check_mute_switch(files: list[Path], given: dict[str, Any]) -> None:
    """`stack --mute` takes a value, so users give one here too, where it would pass for a file."""
    for file in files if given.get("mute") else ():
        if not file.exists() and (":" in file.name or file.name in ("auto", "none")):
            raise JaxcrsError(
                f"Here --mute takes no value, and {file} is no file.",
                "Give --no-mute for none. For a mute of your own, "
                "run `jaxcrs prepare --no-mute`, and give the times to `jaxcrs stack --mute`.",
            )


def _stacked(files: list[Path], folder: Path, reading: dict[str, Any]) -> "jaxcrs.Survey":
    from jaxcrs.store.folder import read_run
    from jaxcrs.store.provenance import traces_for

    return traces_for(read_run(folder), files, **reading)


def _read_prestack(folder: Path, given: dict[str, Any]) -> None:
    """Puts the survey in the place of its files, and takes the header overrides out."""
    reading = _reading(given)
    if "prestack" in given:
        given["prestack"] = _stacked(given["prestack"], folder, reading)
    elif reading:
        flag = next(iter(reading)).replace("_", "-")
        raise jaxcrs.JaxcrsError(f"--{flag} is for reading the files of --prestack. Give those, or leave it out.")


def _tables(given: dict[str, Any]) -> list[Path]:
    return [given[name] for name in ("shots", "stations") if name in given]


def _files_in(folder: Path) -> tuple[Path, ...]:
    from jaxcrs.store.folder import files_of, read_run

    return files_of(folder, read_run(folder))


@command(app, options.DEMO)
def demo(*, out: Path = Path("jaxcrs-demo"), overwrite: bool = False) -> None:
    """Prepare, stack and migrate a synthetic line of raw land records."""
    run_demo(out, overwrite)


@command(app, options.SYNTH)
def synth(preset: Preset, *, out: Path, overwrite: bool = False, **given: Any) -> None:
    """Write a synthetic survey with exact traveltimes."""
    survey, model = jaxcrs.synthetic.preset(preset, **given)
    jaxcrs.write(survey, out, overwrite=overwrite)
    flags = f" --gamma {model.medium.v0 / model.up.v0:.4g}" if model.up else ""
    flags += " --marine --geometry 2d" * preset.endswith("marine")
    verb = "Process" if preset.startswith("raw") else "Stack"
    show(f"Wrote {len(survey)} traces to {out}. {verb} them with --v0 {model.medium.v0:g}{flags}")


@command(app, options.INFO)
def info(files: Files, *, json: bool = False, out: Path | None = None, overwrite: bool = False, **given: Any) -> None:
    """Describe SEG-Y, SU or SEG-2 files, and whatever is odd about them."""
    from jaxcrs.cli.describing import as_text, binned, description
    from jaxcrs.io.safekeeping import check_new_file

    if out:
        check_new_file(out, overwrite, [*files, *_tables(given)])
    survey = jaxcrs.read(files, **_reading(given))
    facts = description(survey, bins := binned(survey, **given))
    if out:
        from jaxcrs.plotting import saved, survey_figure

        saved(survey_figure(survey, bins[0]), out)
    show(dumps(facts, indent=2) if json else as_text(facts) + f"\nWrote {out}" * bool(out))


@command(app, options.PROCESS)
def process(files: Files, *, out: Path, **given: Any) -> None:
    """From raw records to a migrated image and a report: prepare, stack, migrate and export velocities."""
    from jaxcrs.cli.equivalents import single_commands
    from jaxcrs.store.painter import painter_waiting

    _check_mute_switch(files, given)
    with painter_waiting():
        with loading("jaxcrs.processing.process"):
            survey = jaxcrs.read(files, **(reading := _reading(given)))
        with batch_run(given) as arguments:
            done = jaxcrs.process(survey, out=out, **arguments)
    show("These commands would do the same, but for the report:")
    for line in single_commands(files, reading, given.get("sea_floor"), out, done.run):
        show(f"  {line}")
    show(f"The result is in {out}. Open {out / 'report.html'}")


@command(app, options.PREPARE)
def prepare(files: Files, *, out: Path, **given: Any) -> None:
    """Condition raw records; remove their statics on land, or their multiples at sea."""
    _check_mute_switch(files, given)
    with loading("jaxcrs.preparation.prepare"):
        survey = jaxcrs.read(files, **_reading(given))
    with batch_run(given) as arguments:
        jaxcrs.prepare(survey, out=out, **arguments)
    show(f"Stack {out / 'prepared.sgy'} next. Look at {out / 'overview.png'}")


@command(app, options.STACK)
def stack(files: Files, *, out: Path, **given: Any) -> None:
    """Find the wavefield attributes and stack along their surfaces."""
    from jaxcrs.store.painter import painter_waiting

    with painter_waiting():
        with loading("jaxcrs.stacking.stack"):
            survey = jaxcrs.read(files, **_reading(given))
        from jaxcrs.cli.offset_series import PREFIX, folders_for_offsets
        from jaxcrs.stacking.result import as_result
        from jaxcrs.store.parts import discard_other_surveys

        if "start_from" in given:  # opened once, for the checks and for every section
            given["start_from"] = as_result(given["start_from"])
        runs = folders_for_offsets(survey, out, given.pop("half_offset", None), given)
        for half_offset, folder in runs.items():
            with batch_run(given) as arguments:
                jaxcrs.stack(survey, half_offset=half_offset, out=folder, **arguments)
            if given.get("overwrite") and len(runs) > 1:  # whatever offsets the old series had
                discard_other_surveys(out.glob(f"{PREFIX}*"), survey.fingerprint, survey._inputs)
            show(f"The result is in {folder}. Look at {folder / 'overview.png'}")


@command(app, options.INSPECT)
def inspect(files: Files, *, out: Path, **given: Any) -> None:
    """Draw a gather, its velocity spectrum with a result's velocities, and the gather flattened."""
    survey = _stacked(files, given["attributes"], _reading(given))
    jaxcrs.inspect(survey, out=out, progress=TerminalProgress(), **given)
    show(f"Wrote {out}")


@command(app, options.MIGRATE)
def migrate(folder: Folder, *, out: Path, **given: Any) -> None:
    """Migrate a result or its traces: in time, with velocities from its attributes, or in depth, in a model."""
    with loading("jaxcrs.migration.migrate"):
        _read_prestack(folder, given)
    with batch_run(given) as arguments:
        jaxcrs.migrate(folder, out=out, **arguments)
    show(f"The image is {out / 'migrated.sgy'}. Look at {out / 'overview.png'}")


@command(app, options.VELOCITIES)
def velocities(folder: Folder, *, out: Path, format: str, overwrite: bool = False, **given: Any) -> None:
    """Write a result's velocities, smoothed, for other programs."""
    found = jaxcrs.velocities(folder, **given)
    found.write(out, format, overwrite=overwrite)
    if format == "statics":
        show(f"Wrote the statics of each CDP to {out}.")
        return
    metres, seconds = found.run["stored_units"] if format == "su" else (1, 1)
    own = f"units of {metres:g} m and {seconds:g} s, as sunmo reads the input's headers"
    unit = {(1, 1): "m/s", (0.3048, 1): "ft/s, as the offsets are in feet"}.get((metres, seconds), own)
    show(f"Wrote {found.run['kind']} velocities at {found.locations.x.size} places to {out}, in {unit}.")
    if format == "su":
        numbers = found.locations.cdp
        show(f"Its CDP numbers are the result's, {numbers.min()} to {numbers.max()}. The traces must have the same.")


@command(app, options.PLOT)
def plot(folder: Folder, *, out: Path | None = None, overwrite: bool = False, **view: Any) -> None:
    """Draw a result folder's overview again, or a section or window of it."""
    from jaxcrs.io.safekeeping import check_new_file

    found = jaxcrs.load(folder)
    if found.run["kind"] == "process":
        raise jaxcrs.JaxcrsError(f"{folder} holds several results. Give one of them, such as {folder / 'stack'}.")
    if view and not isinstance(found, jaxcrs.Result):
        raise jaxcrs.JaxcrsError(f"--{next(iter(view))} is only for a stack or a migration. Leave it out.")
    if not out and view.get("section") in (*getattr(found, "names", ()), "gathers"):
        out = folder / f"{view['section']}.png"
    if out:
        check_new_file(out, overwrite, [path for path in _files_in(folder) if path.name != "overview.png"])
    found.plot(out or folder / "overview.png", **view)
    show(f"Wrote {out or folder / 'overview.png'}")


@command(app, options.ENHANCE)
def enhance(files: Files, *, out: Path, **given: Any) -> None:
    """Clean prestack gathers by a partial CRS stack."""
    with loading("jaxcrs.gathers.enhance"):
        survey = _stacked(files, given["attributes"], _reading(given))
    with batch_run(given) as arguments:
        enhanced = jaxcrs.enhance(survey, out=out, **arguments)
    show(f"Wrote {len(enhanced)} traces to {out}")


@command(app, options.STATICS)
def statics(files: Files, *, out: Path, overwrite: bool = False, **given: Any) -> None:
    """Find and remove surface-consistent residual statics."""
    from jaxcrs.store.claims import check_new

    check_new(out, overwrite, [*files, *_tables(given), *_files_in(given["attributes"])])
    with loading("jaxcrs.residual_statics.statics"):
        survey = _stacked(files, given["attributes"], _reading(given))
    with batch_run(given) as arguments:
        jaxcrs.statics(survey, **arguments).save(out, overwrite=overwrite)
    show(f"The table is {out / 'statics.csv'}. Stack {out / 'corrected.sgy'} next.")


@command(app, options.TOMOGRAPHY)
def tomography(folder: Folder, *, out: Path, overwrite: bool = False, **given: Any) -> None:
    """Fit a velocity model in depth to a result's attributes, and to its traces."""
    from jaxcrs.store.claims import check_new

    check_new(out, overwrite, [*_files_in(folder), *given.get("prestack", ()), *_tables(given)])
    with loading("jaxcrs.reflection_tomography.tomography"):
        _read_prestack(folder, given)
    with batch_run(given) as arguments:
        jaxcrs.tomography(folder, **arguments).save(out, overwrite=overwrite)
    show(f"The model is {out / 'velocity.sgy'}. Look at {out / 'overview.png'}")
