"""The options of a stack, checked."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.units import refuse_metres_per_nanosecond
from jaxcrs.units import HERTZ, METRES, SECONDS, SPEED

OPERATORS = ("icrs", "crs", "icrs3", "icrs5", "dsr", "cds")
STRATEGIES = ("a", "b", "vfsa")
_CHOICES = {
    "operator": OPERATORS,
    "strategy": STRATEGIES,
    "geometry": ("2d", "3d"),
    "image": ("adaptive", "plain"),
    "topography": ("rays", "vertical", "none"),
    "mute_from": ("shot", "datum"),
}
ProfileLike = float | str | Sequence[tuple[float, float]]
ONLY_AT_SEA = "--sea-floor is for unconverted waves at zero offset. Leave it out."


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Profile:
    """A positive value that varies linearly with time between knots, and is constant beyond them."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @staticmethod
    def of(given: Any, name: str = "value") -> "Profile":
        try:
            if isinstance(given, str):
                given = [pair.split(":") for pair in given.split(",")] if ":" in given else float(given)
            knots = np.array([(0, given)] if isinstance(given, numbers.Real) else given, float)
            times, values = knots.T
            valid = np.isfinite(knots).all() and np.all(np.diff(times) > 0) and np.all(values > 0)
        except (ValueError, TypeError):
            valid = False
        if not valid:
            raise JaxcrsError(
                f"{flag(name)} is not valid.",
                "Give one positive number, or TIME:VALUE pairs with times in seconds "
                "that increase, such as 0.5:100,2:300.",
            )
        return Profile(tuple(times.tolist()), tuple(values.tolist()))  # pyright: ignore[reportPossiblyUnboundVariable]

    def __call__(self, t: Float[np.ndarray, "..."] | float) -> Float[np.ndarray, "..."]:
        return np.asarray(np.interp(t, self.times, self.values))

    def __str__(self) -> str:
        return ",".join(f"{t:.4g}:{v:.5g}" for t, v in zip(self.times, self.values, strict=True)).removeprefix(
            f"{self.times[0]:.4g}:" if len(self.times) == 1 else ""
        )

    def plain(self) -> float | list[list[float]]:
        """As JSON holds it."""
        return self.values[0] if len(self.values) == 1 else np.stack([self.times, self.values], 1).tolist()


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `stack`. None asks for a default from the data.

    Apertures and velocities may vary with time: give (time in s, value) pairs, or "TIME:VALUE,...".

    Attributes:
        v0: Near-surface velocity of the down-going wave, m/s.
        operator: "icrs", "crs", "icrs3", "icrs5", "dsr", "cds", or an operator class. By default
            "icrs", or "crs" with `half_offset` or without offsets.
        strategy: The coarse search: "a" (on the CMP stack), "b" (prestack) or "vfsa" (annealing).
        joint_scan: Scan dip and curvature on one 2D grid, not one after the other.
        refine: Follow the coarse search with quasi-Newton refinement.
        image: "adaptive" weighs offsets and neighbours by the measured signal and noise; "plain" is the papers'
            direct sum. By default "adaptive", unless both apertures are given.
        smooth: Smooth the attributes along events before stacking.
        events: How many distinct dips to keep at each sample, 1 to 4.
        diffractions: Also make sections of the diffractions and of the reflections alone.
        uncertainty: Also give standard errors of the attributes, and of an adaptive image.
        midpoint_aperture: Half-width about the output location, m. By default a Fresnel radius; an adaptive
            image then takes five wavelengths.
        max_offset: Largest source-receiver distance, m. By default all are taken.
        mute: "auto" finds the first arrivals, and "none" keeps them. Or give the time at which the mute
            ends: (offset in m, time in s) pairs, or "OFFSET:TIME,...".
        mute_from: With a datum, whether the mute's times count from the "shot", as on the records, or from the
            "datum". By default from the shot, unless both the mute and the datum are given.
        stretch: Mute traces whose CMP time exceeds this multiple of t0.
        v_min, v_max: Range of stacking velocities, m/s; without offsets, of the velocities of diffractions.
        max_angle: Largest emergence angle, rad.
        window: Length of the semblance window, s.
        agc: Length of the automatic gain window, s; by default no gain.
        bandpass: Corner frequencies (low, high), Hz; by default no filter.
        datum: The elevation that the result refers to, m. By default the water's surface, or just above the highest
            ground; and none if all stations stand on one level.
        topography: "rays" searches with each station at its own height, and carries the result to the datum along
            its rays; "vertical" shifts each trace to the datum first. By default "rays", unless `half_offset` is given.
            "none" ignores elevations and depths, and takes no datum.
        replacement_velocity: Of the down-going wave between the smoothed ground and the datum, m/s; by default v0.
        geometry: "2d" or "3d", in place of the guess.
        bin_size: Output spacing, m; in 3D one size, or (along, across) the inlines.
        bearing: Direction of the inlines, rad clockwise from north.
        gamma: v_down / v_up: above 1 for PS, below 1 for SP.
        flip_polarity: Reverse traces of negative offset, as radial components need.
        signed_offsets: Vouch that offsets which all have one sign are truly signed.
        half_offset: Simulate the common-offset section at this half-offset, m.
        offset_aperture: With `half_offset`, the half-width about it in half-offset, m.
        cdps, inlines, crosslines: Stack only these numbers, as (first, last).
        times: Stack only these times, as (first, last) in s.
        corridor: With the user's velocities, how far the search may leave them, as a share; by default 0.1.
        sea_floor: Its multiples are kept out of the velocities. "auto" finds it, if there is one, and "none" takes
            every event for a primary. Or give its two-way time, s. `stack` and `prepare` also take a table of
            it: `sea_floor.csv`, or `Prepared.sea_floor`.
        seed: For annealing.
        memory: The budget for one block, MiB. If none is given, a run chooses one for its device.
    """

    v0: Annotated[float, SPEED]
    operator: str | type | None = None
    strategy: str = "a"
    joint_scan: bool = False
    refine: bool = True
    smooth: bool = True
    events: int = 1
    diffractions: bool = False
    uncertainty: bool = False
    midpoint_aperture: Annotated[ProfileLike | None, METRES] = None
    max_offset: Annotated[ProfileLike | None, METRES] = None
    mute: str | Sequence[Sequence[float]] = "auto"
    stretch: float = 1.5
    v_min: Annotated[ProfileLike | None, SPEED] = None
    v_max: Annotated[ProfileLike | None, SPEED] = None
    max_angle: float = math.radians(60)
    window: Annotated[float | None, SECONDS] = None
    agc: Annotated[float | None, SECONDS] = None
    bandpass: Annotated[Sequence[float] | None, HERTZ] = None
    datum: Annotated[float | None, METRES] = None
    geometry: str | None = None
    bin_size: Annotated[float | Sequence[float] | None, METRES] = None
    bearing: float | None = None
    gamma: float = 1.0
    flip_polarity: bool = False
    signed_offsets: bool = False
    half_offset: Annotated[float | None, METRES] = None
    offset_aperture: Annotated[ProfileLike | None, METRES] = None
    cdps: Sequence[int] | None = None
    inlines: Sequence[int] | None = None
    crosslines: Sequence[int] | None = None
    times: Annotated[Sequence[float] | None, SECONDS] = None
    seed: int = 0
    memory: float = 1024.0
    image: str | None = None
    topography: str | None = None
    replacement_velocity: Annotated[float | None, SPEED] = None
    mute_from: str | None = None
    sea_floor: Annotated[str | float, SECONDS] = "auto"
    corridor: float | None = None

    def __post_init__(self) -> None:
        for name in ("v0", "v_min", "v_max", "replacement_velocity"):
            refuse_metres_per_nanosecond(flag(name), getattr(self, name))
        for name, (low, high, cure) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                self._keep(name, _number(name, value, low, high, cure))
        for name in PROFILES:
            if (value := getattr(self, name)) is not None:
                self._keep(name, Profile.of(value, name).plain())
        for name, example in _PAIRS.items():
            if (value := getattr(self, name)) is not None:
                self._keep(name, _pair(name, value, example))
        for name, known in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and not (name == "operator" and isinstance(value, type)):
                self._keep(name, str(value).lower())
                if getattr(self, name) not in known:
                    raise unknown(name, value, known)
        for field in dataclasses.fields(self):
            if isinstance(field.default, bool):
                if getattr(self, field.name) not in (True, False):
                    raise JaxcrsError(f"{field.name} is {getattr(self, field.name)!r}.", "Give true or false.")
                self._keep(field.name, bool(getattr(self, field.name)))
        self._keep("mute", _mute(self.mute))
        self._keep("sea_floor", _sea_floor(self.sea_floor))
        if not (isinstance(self.sea_floor, str) or self._may_be_at_sea):
            raise JaxcrsError(ONLY_AT_SEA)
        if self.bin_size is not None:
            sizes = [_number("bin_size", size, 1e-5, 1e4, "a positive size in m") for size in np.ravel(self.bin_size)]
            if len(sizes) not in (1, 2):
                raise JaxcrsError("--bin-size takes one size in m, or two for a 3D survey, such as 12.5,25.")
            self._keep("bin_size", sizes[0] if len(sizes) == 1 else sizes)
        if self.offset_aperture is not None and self.half_offset is None:
            raise JaxcrsError(
                "--offset-aperture belongs to --half-offset.", "For a zero-offset stack, use --max-offset."
            )
        if self.datum is not None and self.topography == "none":
            raise JaxcrsError("--topography none ignores the elevations that a datum needs.", "Leave one of them out.")

    def _keep(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def _may_be_at_sea(self) -> bool:
        return self.gamma == 1 and self.half_offset is None

    def profile(self, name: str) -> Profile:
        """An aperture (m) or velocity (m/s) as a function of time (s); unlimited if it is not set."""
        value = getattr(self, name)
        return Profile((0.0,), (1e9,)) if value is None else Profile.of(value, name)


def settings_from(options: dict[str, Any]) -> Settings:
    names = [field.name for field in dataclasses.fields(Settings)]
    for name in options:
        if name not in names:
            raise unknown("option", name, names)
    if options.get("v0") is None:
        raise JaxcrsError("The near-surface velocity is missing.", "Give it in m/s with --v0.")
    return Settings(**{name: value for name, value in options.items() if value is not None})


def bin_sizes(settings: Settings) -> tuple[float, ...] | None:
    """As the binning takes them."""
    return None if settings.bin_size is None else tuple(np.ravel(settings.bin_size).tolist())


PROFILES = ("midpoint_aperture", "max_offset", "offset_aperture", "v_min", "v_max")
_PAIRS = {"bandpass": "10,60", "cdps": "100,150", "inlines": "10,20", "crosslines": "10,20", "times": "0.5,1.5"}
_RANGES = {
    "v0": (50, 3.1e8, "the near-surface velocity in m/s, such as 1800"),
    "replacement_velocity": (50, 3.1e8, "a velocity in m/s, such as 2500"),
    "events": (1, 4, "a whole number from 1 to 4"),
    "stretch": (1.01, 100, "a ratio above 1, such as 1.5"),
    "max_angle": (math.radians(1), math.radians(85), "an angle of 1 to 85 degrees (radians in the library)"),
    "window": (1e-13, 1, "its length in seconds, such as 0.044"),
    "agc": (1e-13, 30, "its length in seconds, such as 0.5"),
    "datum": (-12000, 9000, "an elevation in m"),
    "bearing": (-2 * math.pi, 2 * math.pi, "an angle within 360 degrees (radians in the library)"),
    "gamma": (0.1, 10, "the positive ratio v_down / v_up, from 0.1 to 10, such as 1.73 for PS"),
    "half_offset": (-1e5, 1e5, "half the source-receiver distance in m"),
    "corridor": (0.001, 0.5, "a share of the velocity, up to 0.5, such as 0.1"),
    "seed": (0, 2**31 - 1, "a whole number that is not negative"),
    "memory": (1, 1e7, "a size in MiB, such as 1024"),
}


def _number(name: str, value: Any, low: float, high: float, cure: str) -> float | int:
    try:
        number = float(value) if not isinstance(value, bool | str) else math.nan
    except (TypeError, ValueError):
        number = math.nan
    whole = name in ("events", "seed")
    if not low <= number <= high or (whole and number % 1):
        shown = "out of range" if name in ("max_angle", "bearing") else value
        raise JaxcrsError(f"{flag(name)} is {shown}.", f"Give {cure}.")
    return int(number) if whole else number


def _mute(value: Any) -> str | list[list[float]]:
    if isinstance(value, str) and value.strip().lower() in ("auto", "none"):
        return value.strip().lower()
    try:
        knots = np.array([pair.split(":") for pair in value.split(",")] if isinstance(value, str) else value, float)
        offsets, times = knots.T
        if knots.ndim == 2 and np.isfinite(knots).all() and offsets[0] >= 0 and np.all(np.diff(offsets) > 0):
            return np.stack([offsets, times], axis=1).tolist()
    except (ValueError, TypeError, IndexError):
        pass
    raise JaxcrsError(
        f"--mute is {value!r}.",
        "Give auto, none, or OFFSET:TIME pairs in m and s, with unsigned offsets that "
        "increase, such as 0:0.05,2000:1.2.",
    )


def _sea_floor(value: Any) -> str | float:
    if isinstance(value, str) and value.strip().lower() in ("auto", "none"):
        return value.strip().lower()
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
    return _number(
        "sea_floor", value, 1e-13, 20, "auto, none, a two-way time in seconds such as 0.4, or a table that exists"
    )


def _pair(name: str, value: Any, example: str) -> list[float]:
    try:
        first, last = (float(end) for end in value)
    except (TypeError, ValueError):
        first = last = math.nan
    if (
        isinstance(value, str)
        or not -math.inf < first <= last < math.inf
        or (name == "bandpass" and not 0 <= first < last)
    ):
        raise JaxcrsError(f"{flag(name)} is {value}.", f"Give two numbers, the lower first, such as {example}.")
    return [first, last]
