"""The commands."""

from contextlib import ExitStack
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxcrs
from jaxcrs.cli import options
from jaxcrs.cli.declaring import command
from jaxcrs.cli.runtime import load_plotting_meanwhile, prepare_to_compute
from jaxcrs.cli.terminal import TerminalProgress, say
from jaxcrs.errors import JaxcrsError

if TYPE_CHECKING:
    from jaxcrs.survey.survey import Survey

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="SEG-Y or SU files of one survey.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Preset = Annotated[
    str, typer.Argument(metavar="PRESET", help="domes, land, converted, converted-varying, converted-pp or patch.")
]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"jaxcrs {jaxcrs.__version__}")
        raise typer.Exit


@app.callback()
def _jaxcrs(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Common-Reflection-Surface stacking: prestack SEG-Y in, an image and wavefield attributes out."""


def _read(files: list[Path], given: dict[str, Any]) -> "Survey":
    """Takes the header overrides out of `given`."""
    return jaxcrs.read(
        files, **{option.name: given.pop(option.name) for option in options.READING if option.name in given}
    )


@command(app, options.DEMO)
def demo(*, out: Path = Path("jaxcrs-demo"), overwrite: bool = False) -> None:
    """Stack a noisy synthetic land line, and compare with the truth."""
    prepare_to_compute()
    survey, model = jaxcrs.synthetic.preset("land")
    say(f"The preset `land`: {len(survey)} traces, with noise of half the wavelet's peak.")
    with TerminalProgress() as progress:
        result = jaxcrs.stack(
            survey, v0=model.medium.v0, midpoint_aperture=200, out=out, overwrite=overwrite, progress=progress
        )
    figures = jaxcrs.synthetic.score(result, model)
    say(
        "Median errors on the events: {alpha_deg:.2f} degrees in alpha, {r_nip_percent:.2f}% in R_NIP.".format(
            **figures
        )
    )
    say(f"Signal-to-noise ratio of the stack: {figures['snr_db']:.1f} dB. Look at {out / 'overview.png'}")


@command(app, options.SYNTH)
def synth(preset: Preset, *, out: Path, overwrite: bool = False, **given: Any) -> None:
    """Write a synthetic survey with exact traveltimes."""
    survey, model = jaxcrs.synthetic.preset(preset, **given)
    jaxcrs.write(survey, out, overwrite=overwrite)
    gamma = f" --gamma {model.medium.v0 / model.up.v0:.4g}" if model.up else ""
    say(f"Wrote {len(survey)} traces to {out}. Stack them with --v0 {model.medium.v0:g}{gamma}")


@command(app, options.INFO)
def info(files: Files, *, json: bool = False, **given: Any) -> None:
    """Describe SEG-Y or SU files, and whatever is odd about them."""
    from jaxcrs.cli.describing import as_text, description

    facts = description(_read(files, given))
    say(dumps(facts, indent=2) if json else as_text(facts))


@command(app, options.STACK)
def stack(files: Files, *, out: Path, scheduler: str | None = None, **given: Any) -> None:
    """Find the wavefield attributes and stack along their surfaces."""
    from jaxcrs.runs import cluster
    from jaxcrs.runs.offsets import folders_for_offsets

    prepare_to_compute()
    survey = _read(files, given)
    runs = folders_for_offsets(survey, out, given.pop("half_offset", None), given)
    load_plotting_meanwhile()
    with ExitStack() as resources:
        client = resources.enter_context(cluster.connected(scheduler)) if scheduler else None
        for half_offset, folder in runs.items():
            with TerminalProgress() as progress:
                jaxcrs.stack(survey, half_offset=half_offset, out=folder, client=client, progress=progress, **given)
            say(f"The result is in {folder}. Look at {folder / 'overview.png'}")


@command(app, options.PLOT)
def plot(folder: Folder, *, out: Path | None = None, overwrite: bool = False) -> None:
    """Draw a result folder's overview picture again."""
    if out and out.exists() and not overwrite:
        raise JaxcrsError(f"{out} exists. Give another name, or replace it with --overwrite.")
    jaxcrs.load(folder).plot(out or folder / "overview.png")
    say(f"Wrote {out or folder / 'overview.png'}")


@command(app, options.ENHANCE)
def enhance(files: Files, *, out: Path, **given: Any) -> None:
    """Clean prestack gathers by a partial CRS stack."""
    prepare_to_compute()
    survey = _read(files, given)
    with TerminalProgress() as progress:
        enhanced = jaxcrs.enhance(survey, out=out, progress=progress, **given)
    say(f"Wrote {len(enhanced)} traces to {out}")


@command(app, options.STATICS)
def statics(files: Files, *, out: Path, overwrite: bool = False, **given: Any) -> None:
    """Find and remove surface-consistent residual statics."""
    from jaxcrs.results.folder import check_new

    prepare_to_compute()
    check_new(out, overwrite, [*files, given["attributes"]])
    survey = _read(files, given)
    with TerminalProgress() as progress:
        jaxcrs.statics(survey, progress=progress, **given).save(out, overwrite=overwrite)
    say(f"The table is {out / 'statics.csv'}. Stack {out / 'corrected.sgy'} next.")


@command(app, options.TOMOGRAPHY)
def tomography(folder: Folder, *, out: Path, overwrite: bool = False, **given: Any) -> None:
    """Fit a smooth velocity model to a 2D result's attributes."""
    from jaxcrs.results.folder import check_new

    prepare_to_compute()
    check_new(out, overwrite, [folder])
    with TerminalProgress() as progress:
        jaxcrs.tomography(folder, progress=progress, **given).save(out, overwrite=overwrite)
    say(f"The model is {out / 'velocity.sgy'}. Look at {out / 'overview.png'}")
