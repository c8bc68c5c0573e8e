"""The options that shape a stack, and those that shape the preparation of its traces."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, TypedDict, get_args

import jaxcrs
from jaxcrs import deferred
from jaxcrs.options import forms
from jaxcrs.options.forms import Form, angle, number, pair, profile
from jaxcrs.options.option import Option

PathLike = str | os.PathLike[str]
ProfileLike = float | str | Sequence[tuple[float, float]]
OperatorName = Literal["icrs", "crs", "icrs3", "icrs5", "dsr", "cds"]
OPERATORS = get_args(OperatorName)

# Those of `--help`, in their order.
HEADINGS = (
    ESSENTIALS := "Essentials",
    OPTIONS := "Options",
    STEPS := "Steps",
    SEARCH := "Search",
    IMAGE := "Image",
    WAVES := "Converted waves and common offset",
    GEOMETRY := "Geometry and conditioning",
    TOPOGRAPHY := "Topography",
    PART := "A part alone",
    HEADERS := "Header overrides",
    BATCH := "Batch runs",
)

FROM_DATA = "from the data"
VARYING = "It may vary, as TIME:VALUE,... with times in s."
VELOCITY = number("V", 50, 3.1e8, "a velocity in m/s, such as 1800")

V0 = Annotated[
    float,
    Option(ESSENTIALS, "Near-surface velocity of the down-going wave, m/s; at sea, the water's.", VELOCITY, unit="m/s"),
]


class BinOptions(TypedDict, total=False):
    geometry: Annotated[
        Literal["2d", "3d"] | None, Option(GEOMETRY, "Treat the survey as a line or as an area.", otherwise=FROM_DATA)
    ]
    bin_size: Annotated[
        float | Sequence[float] | None,
        Option(
            GEOMETRY, "Output spacing, m. In 3D also ALONG,ACROSS the inlines.", forms.BIN_SIZE, None, FROM_DATA, "m"
        ),
    ]
    bearing: Annotated[
        float | None,
        Option(
            GEOMETRY,
            "Direction of the inlines, radians clockwise from north.",
            angle(-360, 360, "an angle within 360 degrees"),
            otherwise=FROM_DATA,
            unit="rad",
        ),
    ]


class SurveyOptions(BinOptions, total=False):
    """Those that `prepare`, `stack` and `process` all take."""

    topography: Annotated[
        Literal["rays", "vertical", "none"] | None,
        Option(
            TOPOGRAPHY,
            "Search with each station at its own height, and carry the result to the datum along its rays; or shift "
            "each trace to the datum first; or ignore elevations and depths, and take no datum.",
            otherwise="rays; vertical at a common offset",
        ),
    ]
    v_min: Annotated[
        ProfileLike | None,
        Option(
            SEARCH,
            f"Lowest stacking velocity, m/s; without offsets, that of diffractions. {VARYING}",
            profile("V"),
            otherwise="0.8 v0",
            unit="m/s",
        ),
    ]
    v_max: Annotated[
        ProfileLike | None,
        Option(
            SEARCH, f"Highest stacking velocity, m/s. {VARYING}", profile("V"), None, "4 v0, and at least 6000", "m/s"
        ),
    ]
    sea_floor: Annotated[
        Literal["auto", "none"] | float | PathLike | Mapping[str, "deferred.ArrayLike"] | None,
        Option(
            SEARCH,
            "The sea floor, whose multiples are kept out of the velocities: found, absent, at a two-way time in s, or "
            "in a table such as sea_floor.csv or Prepared.sea_floor.",
            forms.SEA_FLOOR,
            "auto",
            unit="s",
        ),
    ]
    memory: Annotated[
        float | None,
        Option(BATCH, "Memory budget of one block, MiB.", forms.MEBIBYTES, None, "chosen for the device"),
    ]


class FilterOptions(TypedDict, total=False):
    agc: Annotated[
        float | None,
        Option(
            GEOMETRY,
            "Automatic gain in a window of this length, s.",
            number("S", 1e-13, 30, "its length in seconds, such as 0.5"),
            unit="s",
        ),
    ]
    bandpass: Annotated[
        Sequence[float] | None,
        Option(
            GEOMETRY,
            "Band-pass between these frequencies, Hz.",
            pair("LO,HI", "10,60", lambda low, high: 0 <= low < high),
            unit="Hz",
        ),
    ]


class ImageOptions(FilterOptions, total=False):
    """Those that `process` passes on to its stack."""

    datum: Annotated[
        float | None,
        Option(
            TOPOGRAPHY,
            "The elevation that the result refers to, m.",
            number("M", -12000, 9000, "an elevation in m"),
            otherwise="the water's surface, or just above the highest ground; none if all stations are on one level",
            unit="m",
        ),
    ]
    replacement_velocity: Annotated[
        float | None,
        Option(
            TOPOGRAPHY, "Of the down-going wave between the ground and the datum, m/s.", VELOCITY, None, "v0", "m/s"
        ),
    ]
    midpoint_aperture: Annotated[
        ProfileLike | None,
        Option(
            SEARCH,
            f"Half-width about the output location, m. {VARYING}",
            profile("M"),
            otherwise="a Fresnel radius for the search, and five wavelengths for an adaptive image",
            unit="m",
        ),
    ]
    max_offset: Annotated[
        ProfileLike | None,
        Option(SEARCH, f"Largest source-receiver distance, m. {VARYING}", profile("M"), None, "the longest", "m"),
    ]
    max_angle: Annotated[
        float | None,
        Option(
            SEARCH,
            "Largest emergence angle, radians.",
            angle(1, 85, "an angle of 1 to 85 degrees"),
            math.radians(60),
            "60 degrees",
            "rad",
        ),
    ]
    events: Annotated[
        int | None,
        Option(
            IMAGE,
            "Number of distinct dips to keep at each sample, 1 to 4.",
            number("N", 1, 4, "a whole number from 1 to 4", int),
            1,
        ),
    ]


class PartOptions(TypedDict, total=False):
    """A part of a survey or of a result."""

    cdps: Annotated[Sequence[int] | None, Option(PART, "Only these CDP numbers (2D).", forms.NUMBERS, None, "all")]
    inlines: Annotated[Sequence[int] | None, Option(PART, "Only these inlines (3D).", forms.NUMBERS, None, "all")]
    crosslines: Annotated[Sequence[int] | None, Option(PART, "Only these crosslines (3D).", forms.NUMBERS, None, "all")]
    times: Annotated[
        Sequence[float] | None,
        Option(PART, "Only these times, s; of an image in depth, these depths, m.", forms.TIMES, None, "all", "s"),
    ]


class StackOptions(SurveyOptions, ImageOptions, PartOptions, total=False):
    """The settings of `stack`, for an editor and a type checker. `Settings` explains each."""

    operator: Annotated[
        OperatorName | type["jaxcrs.operators.Operator"] | None,
        Option(
            SEARCH,
            "icrs, crs, icrs3, icrs5, dsr or cds; in Python also an operator class.",
            Form("NAME"),
            otherwise="icrs; crs at a common offset or without offsets",
            choices=OPERATORS,
        ),
    ]
    strategy: Annotated[
        Literal["a", "b", "vfsa"] | None,
        Option(SEARCH, "Coarse search: on the CMP stack, prestack, or by annealing.", default="a"),
    ]
    joint_scan: Annotated[bool | None, Option(SEARCH, "Scan dip and curvature on one 2D grid, not in turn.")]
    refine: Annotated[bool | None, Option(SEARCH, "Refine the attributes by quasi-Newton steps.", default=True)]
    mute: Annotated[
        str | Sequence[Sequence[float]] | None,
        Option(SEARCH, "First arrivals: found, kept, or muted to these times, m:s.", forms.MUTE, "auto"),
    ]
    mute_from: Annotated[
        Literal["shot", "datum"] | None,
        Option(
            TOPOGRAPHY,
            "Where the times of the mute count from.",
            otherwise="the shot, unless both the mute and the datum are given",
        ),
    ]
    stretch: Annotated[
        float | None,
        Option(
            SEARCH,
            "Mute traces whose CMP time exceeds this ratio to t0.",
            number("RATIO", 1.01, 100, "a ratio above 1, such as 1.5"),
            1.5,
        ),
    ]
    corridor: Annotated[
        float | None,
        Option(
            SEARCH,
            "How far the search may leave your velocities, as a ratio to them.",
            number("RATIO", 0.001, 0.5, "a share of the velocity, up to 0.5, such as 0.1"),
            otherwise="0.1",
        ),
    ]
    window: Annotated[
        float | None,
        Option(
            SEARCH,
            "Length of the semblance window, s.",
            number("S", 1e-13, 1, "its length in seconds, such as 0.044"),
            otherwise=FROM_DATA,
            unit="s",
        ),
    ]
    seed: Annotated[
        int | None,
        Option(
            SEARCH,
            "Seed of the annealing.",
            number("N", 0, 2**31 - 1, "a whole number that is not negative", int),
            0,
            "0",
        ),
    ]
    image: Annotated[
        Literal["adaptive", "plain"] | None,
        Option(
            IMAGE,
            "Weigh offsets and neighbours by the measured signal and noise; or sum them directly, as the papers do.",
            default="adaptive",
        ),
    ]
    smooth: Annotated[bool | None, Option(IMAGE, "Smooth the attributes along events before stacking.", default=True)]
    diffractions: Annotated[bool | None, Option(IMAGE, "Also make sections of diffractions and of reflections alone.")]
    uncertainty: Annotated[
        bool | None, Option(IMAGE, "Also give standard errors of the attributes, and of an adaptive image.")
    ]
    gamma: Annotated[
        float | None,
        Option(
            WAVES,
            "The ratio v_down / v_up: above 1 for PS, below 1 for SP.",
            number("G", 0.1, 10, "the positive ratio v_down / v_up, from 0.1 to 10, such as 1.73 for PS"),
            1.0,
        ),
    ]
    flip_polarity: Annotated[bool | None, Option(WAVES, "Reverse traces of negative offset, for radial components.")]
    signed_offsets: Annotated[bool | None, Option(WAVES, "Vouch that offsets which all have one sign are signed.")]
    half_offset: Annotated[
        float | None,
        Option(
            WAVES,
            "Simulate the common-offset section at this half-offset, m. The command takes several, with commas.",
            number("M", -1e5, 1e5, "half the source-receiver distance in m")._replace(
                typed=list[str], parsed=forms.numbers
            ),
            otherwise="zero offset",
            unit="m",
        ),
    ]
    offset_aperture: Annotated[
        ProfileLike | None,
        Option(WAVES, f"Half-width about that half-offset, m. {VARYING}", profile("M"), None, FROM_DATA, "m"),
    ]


class StepOptions(TypedDict, total=False):
    marine: Annotated[
        bool, Option(STEPS, "The records are a towed streamer's: remove multiples, and skip the stations' steps.")
    ]
    hum: Annotated[bool, Option(STEPS, "Subtract the hum of power lines.", default=True)]
    spreading: Annotated[bool, Option(STEPS, "Correct for spreading, by one power of time.", default=True)]
    mute: Annotated[bool, Option(STEPS, "Mute the first arrivals; at sea, the direct wave.", default=True)]
    scaling: Annotated[bool, Option(STEPS, "On land, level the sources and receivers.", default=True, otherwise="on")]
    deconvolution: Annotated[
        bool, Option(STEPS, "On land, give all stations one white spectrum.", default=True, otherwise="on")
    ]
    denoise: Annotated[bool, Option(STEPS, "Weigh down ground roll and bursts; at sea, swell.", default=True)]
    polarity: Annotated[
        bool, Option(STEPS, "On land, turn reversed sources and receivers.", default=True, otherwise="on")
    ]
    statics: Annotated[
        bool, Option(STEPS, "On land, find and remove the stations' delays.", default=True, otherwise="on")
    ]
    multiples: Annotated[
        bool, Option(STEPS, "At sea, predict and subtract the surface multiples (2D).", default=True, otherwise="on")
    ]


class PrepareOptions(StepOptions, SurveyOptions, total=False):
    """The settings of `prepare`, for an editor and a type checker. False turns a step off."""


class ProcessOptions(PrepareOptions, ImageOptions, total=False):
    """The settings of `process`, for an editor and a type checker: those of `prepare`, and some of `stack`."""
