"""All the keywords of each verb."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypedDict

import jaxcrs
from jaxcrs import deferred
from jaxcrs.options import forms
from jaxcrs.options.forms import Form, angle, number, pair
from jaxcrs.options.option import Option
from jaxcrs.options.settings import (
    BATCH,
    ESSENTIALS,
    FROM_DATA,
    HEADERS,
    OPTIONS,
    SEARCH,
    VARYING,
    FilterOptions,
    PartOptions,
    PathLike,
    PrepareOptions,
    ProcessOptions,
    StackOptions,
)

FROM_HEADERS = "from the headers"
STEEPEST_DIP = math.radians(70)
MOST_OFFSET_CLASSES = 200


class ReadKeywords(TypedDict, total=False):
    shots: Annotated[
        PathLike | None,
        Option(
            HEADERS,
            "Geometry, with the table of stations: the columns record, x and first station, which is that of channel "
            "1; and perhaps y, z, depth and uphole time.",
            forms.TABLE,
            otherwise=FROM_HEADERS,
        ),
    ]
    stations: Annotated[
        PathLike | None,
        Option(
            HEADERS,
            "Geometry: the columns station and x, and perhaps y and z. Channels follow the stations in rising order; "
            "or in falling order, if the table lists them so and a spread begins at the highest.",
            forms.TABLE,
            otherwise=FROM_HEADERS,
        ),
    ]
    dt: Annotated[
        float | None,
        Option(
            HEADERS,
            "Sample interval, s.",
            number("S", 1e-13, 0.0659999, "the sample interval in seconds, such as 0.004, or 1e-10 for radar"),
            otherwise="from the headers; of several, the finest",
        ),
    ]
    time_zero: Annotated[
        float | None,
        Option(HEADERS, "When the source fired, on the record's own axis, s.", Form("S", typed=float), otherwise="0"),
    ]
    scalar: Annotated[
        int | None,
        Option(
            HEADERS,
            "Coordinate scalar, no unit: 10 multiplies, -100 divides.",
            number("N", -32767, 32767, "a SEG-Y scalar, such as 1, 10 or -100", int),
            otherwise=FROM_HEADERS,
        ),
    ]
    units: Annotated[
        str | None, Option(HEADERS, "Unit of coordinates, offsets and elevations.", Form("m|ft"), None, FROM_HEADERS)
    ]
    sample_format: Annotated[
        int | None,
        Option(HEADERS, "SEG-Y sample format code: 1 is IBM, 5 is IEEE.", Form("N", typed=int), None, FROM_HEADERS),
    ]
    header: Annotated[
        Mapping[str, int | str] | None,
        Option(
            HEADERS,
            'A word at another byte, such as offset=201 or cdp=17:2; 0 ignores it. Repeatable; in Python, {"offset": '
            "201}.",
            forms.HEADER_WORDS,
            otherwise="standard bytes",
        ),
    ]
    select: Annotated[
        Mapping[str, Any] | Sequence[str] | None,
        Option(
            HEADERS,
            "Only traces with these header values, such as trid=1 or fldr=10:20,25; != drops them. Repeatable; in "
            'Python a list of those, or {"fldr": [67, 69], "tracf": "1:96"}.',
            Form("WORD=VALUES", typed=list[str]),
            otherwise="all",
        ),
    ]
    allow_truncated: Annotated[bool, Option(HEADERS, "Keep the whole traces of a truncated or damaged file.")]
    component: Annotated[
        str | int | None,
        Option(HEADERS, "The one to use, such as vertical, radial or pressure; or its code.", forms.NAME),
    ]
    edit: Annotated[
        bool,
        Option(
            HEADERS,
            "Leave out constant, far too loud and repeated traces; remove spikes and bias. Sections are never edited.",
            default=True,
        ),
    ]
    header_statics: Annotated[
        bool,
        Option(
            HEADERS,
            "Apply the statics and lag times that the headers do not mark as applied. The traces decide the statics' "
            "sign, unless a header word gives one, as in sstat=-99.",
        ),
    ]


class Watched(TypedDict, total=False):
    progress: Annotated[
        "jaxcrs.Progress | None",
        Option(None, "Receives notes, warnings and progress.", otherwise='the "jaxcrs" logger'),
    ]


class Computed(Watched, total=False):
    client: Annotated[
        "deferred.Client | None",
        Option(
            None, "A Dask client whose workers share the file system. It works in `out`, or else in the stack's folder."
        ),
    ]
    threads: Annotated[
        int | None,
        Option(
            BATCH,
            "Number of blocks at once on this machine, each with the budget of memory.",
            number("N", 1, 4096, "a whole number, from 1", int),
            otherwise="one for each core",
        ),
    ]


Overwrite = Annotated[
    bool, Option(ESSENTIALS, "Replace an earlier output of that name, once this one is complete; never an input.")
]


class Replacing(TypedDict, total=False):
    overwrite: Overwrite


class Written(Computed, Replacing, total=False):
    out: Annotated[
        PathLike | None,
        Option(
            ESSENTIALS,
            "The folder to write; new or empty. It is written block by block, and the same call resumes in it.",
            forms.FOLDER,
            otherwise="the result is held in memory",
        ),
    ]


class AfterStack(Computed, total=False):
    memory: Annotated[
        float | None,
        Option(BATCH, "Memory budget of one block of traces, MiB.", forms.MEBIBYTES, None, "as for the stack"),
    ]


class AlongOperators(AfterStack, total=False):
    operator: Annotated[
        type | None,
        Option(None, "Your own operator's class, if the result was made with one and has been loaded from its folder."),
    ]


class PrepareKeywords(Written, PrepareOptions, total=False):
    pass


class ProcessKeywords(Computed, Replacing, ProcessOptions, total=False):
    pass


class StackKeywords(Written, StackOptions, total=False):
    start_from: Annotated[
        "jaxcrs.Result | PathLike | None",
        Option(SEARCH, "Start from this zero-offset result of the same survey, with no coarse search.", forms.FOLDER),
    ]
    velocities: Annotated[
        "jaxcrs.Velocities | PathLike | deferred.ArrayLike | None",
        Option(
            SEARCH,
            "Search about these stacking velocities, or without refinement take them: a file of `jaxcrs velocities`, "
            f"or a value in m/s. {VARYING} In Python also a Velocities, or an array by sample.",
            Form("FILE", parsed=forms.number_or_text),
        ),
    ]


class EnhanceKeywords(AlongOperators, Replacing, FilterOptions, total=False):
    midpoint_aperture: Annotated[
        float | None, Option(OPTIONS, "Half-width of the local stack, m.", forms.profile("M"), None, "the result's")
    ]
    offset_aperture: Annotated[
        float | None,
        Option(OPTIONS, "Its half-width in half-offset, m.", forms.DISTANCE, None, "a tenth of the longest"),
    ]
    regular_offsets: Annotated[
        float | None,
        Option(
            OPTIONS,
            "Fill gaps: make a trace at every bin and every multiple of this offset, m (2D).",
            forms.DISTANCE,
            otherwise="the input's traces",
        ),
    ]


class InspectKeywords(Watched, Replacing, total=False):
    times: Annotated[Sequence[float] | None, Option(OPTIONS, "Draw only these times, s.", forms.TIMES, None, "all")]


class StaticsKeywords(AlongOperators, total=False):
    max_static: Annotated[
        float | None,
        Option(
            OPTIONS,
            "Largest delay of one station, s.",
            number("S", 1e-9, 0.999999, "--max-static in seconds, such as 0.016"),
            otherwise="the dominant period",
        ),
    ]
    rounds: Annotated[
        int,
        Option(
            OPTIONS,
            "Greatest number of times to renew the predictions.",
            number("N", 1, 100, "--rounds from 1 to 100", int),
            4,
        ),
    ]


class MigrateKeywords(Written, AfterStack, total=False):
    prestack: Annotated[
        "jaxcrs.Survey | PathLike | Sequence[PathLike] | None",
        Option(OPTIONS, "The traces that were stacked: they are migrated, into gathers.", forms.FILES),
    ]
    section: Annotated[str, Option(OPTIONS, "The section to migrate, such as diffractions.", forms.NAME, "stack")]
    velocity: Annotated[
        "jaxcrs.Tomogram | jaxcrs.Velocities | Callable[[Any], Any] | PathLike | deferred.ArrayLike | None",
        Option(
            OPTIONS,
            "A tomography of the same line, to migrate in depth (2D); or RMS velocities, as a file of `jaxcrs "
            f"velocities` or a value in m/s. {VARYING}",
            Form("MODEL|FILE|V", parsed=forms.number_or_text),
            otherwise="in time, with a smooth velocity from the attributes",
        ),
    ]
    max_dip: Annotated[
        float,
        Option(
            OPTIONS,
            "Steepest dip to image in time or before the stack, radians.",
            angle(5, 90, "5 to 90 degrees"),
            STEEPEST_DIP,
            "70 degrees",
            "rad",
        ),
    ]
    depth_step: Annotated[
        float | None,
        Option(OPTIONS, "Depth step of an image in depth, m.", Form("M", typed=float), None, "one that holds the band"),
    ]
    offset_classes: Annotated[
        int | None,
        Option(
            OPTIONS,
            "Traces of each migrated gather.",
            number("N", 1, MOST_OFFSET_CLASSES, f"a whole number from 1 to {MOST_OFFSET_CLASSES}", int),
            otherwise="half the median fold, up to 24",
        ),
    ]


class TomographyKeywords(AfterStack, total=False):
    prestack: Annotated[
        "jaxcrs.Survey | PathLike | Sequence[PathLike] | None",
        Option(OPTIONS, "The traces that were stacked: the model goes on to flatten them.", forms.FILES),
    ]
    knot_spacing: Annotated[
        tuple[float, float] | None,
        Option(
            OPTIONS,
            "Spacing of the knots, across and down, m. The roughness and the rays' gradients see any model at these.",
            pair("DX,DZ", "200,50", lambda across, down: min(across, down) > 0, "both positive"),
            otherwise="1/20 and 1/48 of the depth; in 3D, 1/10 and 1/20",
        ),
    ]
    smoothness: Annotated[
        float,
        Option(
            OPTIONS,
            "A factor on the smoothing that held-out data choose. With a model or penalty of your own, it may be 0.",
            number("W", 0, 1e30, "a positive --smoothness, such as 0.5 or 3"),
            1.0,
        ),
    ]
    min_semblance: Annotated[
        float | None, Option(OPTIONS, "Least semblance of a pick, 0 to 1.", Form("S", typed=float), None, FROM_DATA)
    ]
    depth_step: Annotated[
        float,
        Option(
            OPTIONS,
            "Depth step of the output, m; less if the model would have under ten depths.",
            number("M", 0.001, 32, "--depth-step from 0.001 to 32 m"),
            10.0,
        ),
    ]


class PlotKeywords(PartOptions, total=False):
    section: Annotated[
        str | None,
        Option(OPTIONS, "Draw this section alone, at full size; or gathers.", forms.NAME, otherwise="the overview"),
    ]
    clip: Annotated[
        float | None,
        Option(
            OPTIONS,
            "End the grey scale at this percentile of the amplitudes.",
            number("PERCENT", 1, 100, "a percentile of the amplitudes, 1 to 100, such as 98"),
            otherwise="where most events show",
        ),
    ]
