"""The commands."""

from json import dumps
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcrs
from jaxcrs.cli import parameters as own
from jaxcrs.cli.declaring import command
from jaxcrs.cli.demo import run_demo
from jaxcrs.cli.parameters import Files, Folder, LongRun, OutFile, OutFolder
from jaxcrs.cli.runtime import batch_run, loading
from jaxcrs.cli.terminal import TerminalProgress, show
from jaxcrs.errors import JaxcrsError
from jaxcrs.options import verbs
from jaxcrs.options.option import flag, options_of
from jaxcrs.options.settings import V0, BinOptions
from jaxcrs.options.verbs import Overwrite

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
    return {name: given.pop(name) for name in options_of(verbs.ReadKeywords) if name in given}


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
        cause = f"{flag(next(iter(reading)))} is for reading the files of --prestack."
        raise JaxcrsError(cause, "Give those, or leave it out.")


def _tables(given: dict[str, Any]) -> list[Path]:
    return [given[name] for name in ("shots", "stations") if name in given]


def _files_in(folder: Path) -> tuple[Path, ...]:
    from jaxcrs.store.folder import files_of, read_run

    return files_of(folder, read_run(folder))


@command(app)
def demo(*, out: OutFolder = Path("jaxcrs-demo"), overwrite: Overwrite = False) -> None:
    """Prepare, stack and migrate a synthetic line of raw land records."""
    run_demo(out, overwrite)


@command(app, own.Synthetic)
def synth(preset: own.Preset, *, out: OutFile, overwrite: Overwrite = False, **given: Any) -> None:
    """Write a synthetic survey with exact traveltimes."""
    survey, model = jaxcrs.synthetic.preset(preset, **given)
    jaxcrs.write(survey, out, overwrite=overwrite)
    flags = f" --gamma {model.medium.v0 / model.up.v0:.4g}" if model.up else ""
    flags += " --marine --geometry 2d" * preset.endswith("marine")
    verb = "Process" if preset.startswith("raw") else "Stack"
    show(f"Wrote {len(survey)} traces to {out}. {verb} them with --v0 {model.medium.v0:g}{flags}")


@command(app, verbs.ReadKeywords, BinOptions)
def info(
    files: Files, *, json: own.Json = False, out: own.Picture = None, overwrite: Overwrite = False, **given: Any
) -> None:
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


@command(app, verbs.ProcessKeywords, LongRun)
def process(files: Files, *, v0: V0, out: OutFolder, **given: Any) -> None:
    """From raw records to a migrated image and a report: prepare, stack, migrate and export velocities."""
    from jaxcrs.cli.equivalents import single_commands
    from jaxcrs.store.painter import painter_waiting

    _check_mute_switch(files, given)
    with painter_waiting():
        with loading("jaxcrs.processing.process"):
            survey = jaxcrs.read(files, **(reading := _reading(given)))
        with batch_run(given) as arguments:
            done = jaxcrs.process(survey, v0=v0, out=out, **arguments)
    show("These commands would do the same, but for the report:")
    for line in single_commands(files, reading, given.get("sea_floor"), out, done.run):
        show(f"  {line}")
    show(f"The result is in {out}. Open {out / 'report.html'}")


@command(app, verbs.PrepareKeywords, LongRun)
def prepare(files: Files, *, v0: V0, out: OutFolder, **given: Any) -> None:
    """Condition raw records; remove their statics on land, or their multiples at sea."""
    _check_mute_switch(files, given)
    with loading("jaxcrs.preparation.prepare"):
        survey = jaxcrs.read(files, **_reading(given))
    with batch_run(given) as arguments:
        jaxcrs.prepare(survey, v0=v0, out=out, **arguments)
    show(f"Stack {out / 'prepared.sgy'} next. Look at {out / 'overview.png'}")


@command(app, verbs.StackKeywords, LongRun)
def stack(files: Files, *, v0: V0, out: OutFolder, **given: Any) -> None:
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
        runs = folders_for_offsets(survey, out, given.pop("half_offset", None), given | {"v0": v0})
        for half_offset, folder in runs.items():
            with batch_run(given) as arguments:
                jaxcrs.stack(survey, v0=v0, half_offset=half_offset, out=folder, **arguments)
            if given.get("overwrite") and len(runs) > 1:  # whatever offsets the old series had
                discard_other_surveys(out.glob(f"{PREFIX}*"), survey.fingerprint, survey._inputs)
            show(f"The result is in {folder}. Look at {folder / 'overview.png'}")


@command(app, verbs.InspectKeywords, verbs.ReadKeywords)
def inspect(files: Files, *, attributes: own.Attributes, cdp: own.Cdp, out: own.Picture, **given: Any) -> None:
    """Draw a gather, its velocity spectrum with a result's velocities, and the gather flattened."""
    survey = _stacked(files, attributes, _reading(given))
    jaxcrs.inspect(survey, attributes, cdp=cdp, out=out, progress=TerminalProgress(), **given)
    show(f"Wrote {out}")


@command(app, verbs.MigrateKeywords, LongRun)
def migrate(folder: Folder, *, out: OutFolder, **given: Any) -> None:
    """Migrate a result or its traces: in time, with velocities from its attributes, or in depth, in a model."""
    with loading("jaxcrs.migration.migrate"):
        _read_prestack(folder, given)
    with batch_run(given) as arguments:
        jaxcrs.migrate(folder, out=out, **arguments)
    show(f"The image is {out / 'migrated.sgy'}. Look at {out / 'overview.png'}")


@command(app, own.Exported)
def velocities(folder: Folder, *, out: OutFile, format: own.Format, overwrite: Overwrite = False, **given: Any) -> None:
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


@command(app, verbs.PlotKeywords)
def plot(folder: Folder, *, out: own.Redrawn = None, overwrite: Overwrite = False, **view: Any) -> None:
    """Draw a result folder's overview again, or a section or window of it."""
    from jaxcrs.io.safekeeping import check_new_file

    found = jaxcrs.load(folder)
    if found.run["kind"] == "process":
        raise JaxcrsError(f"{folder} holds several results.", f"Give one of them, such as {folder / 'stack'}.")
    if view and not isinstance(found, jaxcrs.Result):
        raise JaxcrsError(f"--{next(iter(view))} is only for a stack or a migration.", "Leave it out.")
    if not out and view.get("section") in (*getattr(found, "names", ()), "gathers"):
        out = folder / f"{view['section']}.png"
    if out:
        check_new_file(out, overwrite, [path for path in _files_in(folder) if path.name != "overview.png"])
    found.plot(out or folder / "overview.png", **view)
    show(f"Wrote {out or folder / 'overview.png'}")


@command(app, verbs.EnhanceKeywords, LongRun)
def enhance(files: Files, *, attributes: own.Attributes, out: OutFile, **given: Any) -> None:
    """Clean prestack gathers by a partial CRS stack."""
    with loading("jaxcrs.gathers.enhance"):
        survey = _stacked(files, attributes, _reading(given))
    with batch_run(given) as arguments:
        enhanced = jaxcrs.enhance(survey, attributes, out=out, **arguments)
    show(f"Wrote {len(enhanced)} traces to {out}")


@command(app, verbs.StaticsKeywords, LongRun)
def statics(
    files: Files, *, attributes: own.Attributes, out: OutFolder, overwrite: Overwrite = False, **given: Any
) -> None:
    """Find and remove surface-consistent residual statics."""
    from jaxcrs.store.claims import check_new

    check_new(out, overwrite, [*files, *_tables(given), *_files_in(attributes)])
    with loading("jaxcrs.residual_statics.statics"):
        survey = _stacked(files, attributes, _reading(given))
    with batch_run(given) as arguments:
        jaxcrs.statics(survey, attributes, **arguments).save(out, overwrite=overwrite)
    show(f"The table is {out / 'statics.csv'}. Stack {out / 'corrected.sgy'} next.")


@command(app, verbs.TomographyKeywords, LongRun)
def tomography(folder: Folder, *, out: OutFolder, overwrite: Overwrite = False, **given: Any) -> None:
    """Fit a velocity model in depth to a result's attributes, and to its traces."""
    from jaxcrs.store.claims import check_new

    check_new(out, overwrite, [*_files_in(folder), *given.get("prestack", ()), *_tables(given)])
    with loading("jaxcrs.reflection_tomography.tomography"):
        _read_prestack(folder, given)
    with batch_run(given) as arguments:
        jaxcrs.tomography(folder, **arguments).save(out, overwrite=overwrite)
    show(f"The model is {out / 'velocity.sgy'}. Look at {out / 'overview.png'}")
