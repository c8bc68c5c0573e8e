"""The further keywords of `stack`, `prepare` and `process`, for an editor and a type checker."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from numpy.typing import ArrayLike

from jaxcrs.operators import Operator
from jaxcrs.settings import ProfileLike
from jaxcrs.survey.reading import PathLike


class SurveyOptions(TypedDict, total=False):
    """Those that all three take."""

    geometry: Literal["2d", "3d"] | None
    bin_size: float | Sequence[float] | None
    bearing: float | None
    topography: Literal["rays", "vertical", "none"] | None
    v_min: ProfileLike | None
    v_max: ProfileLike | None
    sea_floor: Literal["auto", "none"] | float | PathLike | Mapping[str, ArrayLike] | None
    memory: float | None


class ImageOptions(TypedDict, total=False):
    """Those that `process` passes on to its stack."""

    replacement_velocity: float | None
    midpoint_aperture: ProfileLike | None
    max_offset: ProfileLike | None
    events: int | None
    bandpass: Sequence[float] | None
    agc: float | None
    max_angle: float | None


class StackOptions(SurveyOptions, ImageOptions, total=False):
    """The further keywords of `stack`. `Settings` explains each; None asks for its default."""

    operator: Literal["icrs", "crs", "icrs3", "icrs5", "dsr", "cds"] | type[Operator] | None
    strategy: Literal["a", "b", "vfsa"] | None
    joint_scan: bool | None
    refine: bool | None
    image: Literal["adaptive", "plain"] | None
    smooth: bool | None
    diffractions: bool | None
    uncertainty: bool | None
    mute: Literal["auto", "none"] | str | Sequence[Sequence[float]] | None
    mute_from: Literal["shot", "datum"] | None
    stretch: float | None
    window: float | None
    datum: float | None
    gamma: float | None
    flip_polarity: bool | None
    signed_offsets: bool | None
    half_offset: float | None
    offset_aperture: ProfileLike | None
    cdps: Sequence[int] | None
    inlines: Sequence[int] | None
    crosslines: Sequence[int] | None
    times: Sequence[float] | None
    corridor: float | None
    seed: int | None


class PrepareOptions(SurveyOptions, total=False):
    """The further keywords of `prepare`. Every step that applies is on, and False turns it off.

    Attributes:
        spreading: Correct for geometrical spreading, by one power of time.
        hum: Subtract the hum of power lines.
        mute: Mute the first arrivals.
        denoise: Weight down ground roll and bursts; at sea, swell.
        scaling: On land, surface-consistent scaling.
        deconvolution: On land, surface-consistent deconvolution, and whitening.
        polarity: On land, turn the stations that are reversed.
        statics: On land, surface-consistent residual statics.
        multiples: At sea, predict and subtract the surface multiples.
        topography: "none" ignores the stations' elevations and depths, as in `Settings`.
        geometry, bin_size, bearing, v_min, v_max, sea_floor, memory: As in `Settings`.
    """

    spreading: bool
    hum: bool
    mute: bool
    denoise: bool
    scaling: bool
    deconvolution: bool
    polarity: bool
    statics: bool
    multiples: bool


class ProcessOptions(PrepareOptions, ImageOptions, total=False):
    """The further keywords of `process`: those of `PrepareOptions`, and some for its stack.

    Attributes:
        replacement_velocity, midpoint_aperture, max_offset, events, bandpass, agc, max_angle: As in `Settings`.
    """
