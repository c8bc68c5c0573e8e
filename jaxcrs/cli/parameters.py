"""The arguments and options that the command line has of its own."""

from pathlib import Path
from typing import Annotated, TypedDict

import typer

from jaxcrs.options import forms
from jaxcrs.options.forms import Form
from jaxcrs.options.option import Option
from jaxcrs.options.settings import BATCH, ESSENTIALS, OPTIONS
from jaxcrs.options.verbs import ReadKeywords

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
Attributes = Annotated[Path, Option(ESSENTIALS, "A zero-offset result of the same survey.", forms.FOLDER)]
Cdp = Annotated[int, Option(ESSENTIALS, "The number of the gather in the result.", Form("N", typed=int))]
OutFolder = Annotated[
    Path,
    Option(
        ESSENTIALS, "The folder to write; new or empty, or with an interrupted run.", forms.FOLDER, None, "jaxcrs-demo"
    ),
]
OutFile = Annotated[Path, Option(ESSENTIALS, "The file to write.", forms.FILE)]
Picture = Annotated[Path | None, Option(ESSENTIALS, "The picture to draw: .png, .pdf or .svg.", forms.FILE)]
Redrawn = Annotated[
    Path | None,
    Option(ESSENTIALS, "The picture: .png, .pdf or .svg.", forms.FILE, None, "DIR/overview.png, or DIR/SECTION.png"),
]
Json = Annotated[bool, Option(OPTIONS, "Print one JSON object.")]
Format = Annotated[
    str,
    Option(ESSENTIALS, "Parameters of sunmo, VFUNC cards, a table, or their statics.", Form("su|vfunc|csv|statics")),
]


class LongRun(ReadKeywords, total=False):
    config: Annotated[Path, Option(BATCH, "Options from a TOML file; flags override it.", forms.FILE)]
    scheduler: Annotated[
        str,
        Option(BATCH, "Spread blocks over the Dask cluster at this address.", Form("ADDRESS"), None, "this machine"),
    ]


class Exported(TypedDict, total=False):
    kind: Annotated[str, Option(OPTIONS, "Which velocities.", Form("stacking|floating|migration|interval"), "stacking")]


class Synthetic(TypedDict, total=False):
    noise: Annotated[
        float,
        Option(
            OPTIONS,
            "Standard deviation of the noise, as a ratio to the wavelet's peak.",
            Form("RATIO", typed=float),
            otherwise="the preset's",
        ),
    ]
    seed: Annotated[int, Option(OPTIONS, "Seed of the noise and geometry.", Form("N", typed=int), otherwise="0")]
    size: Annotated[float, Option(OPTIONS, "Length of the survey, over the preset's.", Form("RATIO", typed=float), 1)]
