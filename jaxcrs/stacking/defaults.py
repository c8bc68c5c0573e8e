"""Settings that the user left to the data."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.ladder import nearest_rung
from jaxcrs.options.option import flag
from jaxcrs.settings import Settings
from jaxcrs.signals.spectrum import Band
from jaxcrs.stacking.datum.datum_checks import check_datum
from jaxcrs.survey.conditioned import ConditionedTraces
from jaxcrs.survey.first_arrivals import first_arrival_mute
from jaxcrs.survey.heights import datum_above
from jaxcrs.survey.survey import Survey

WINDOW_PERIODS = 1.4  # takes in a wavelet's main lobe and both side lobes
LONGEST_WINDOW = 201  # samples


def resolved(traces: ConditionedTraces, band: Band, operator: str) -> Settings:
    """The settings with every default filled in, but for the mute."""
    settings = traces.settings
    survey = traces.survey
    binning = traces.binning
    areal = not traces.is_line
    # A converted wave's stacking velocity is the geometric mean of its two legs'.
    slowest = settings.v0 / np.sqrt(settings.gamma)
    end = max(float(survey.times[-1]), 4 * survey.dt)
    knots = np.unique(np.round([0, end / 8, end / 2, end], 3))
    fresnel_radius = slowest / 2 * np.sqrt(knots * band.period)
    bin_size = float(binning.spacing.max())
    longest = 2 * float(binning.half_offsets.max())
    widening = 1 if longest else 1.5  # without offsets, the aperture alone makes the fold and measures velocity
    aperture = np.clip(widening * fresnel_radius, 3 * bin_size, (6 if areal else 20 * widening**2) * bin_size)
    digits = max(-int(np.floor(np.log10(bin_size))), 0)

    def rounded_up(length: Any) -> Any:
        """To whole metres, unless the bins are smaller."""
        return np.ceil(length * 10**digits) / 10**digits

    spacing = [round(size, 6) for size in binning.spacing.tolist()]
    half = nearest_rung(int(np.clip(WINDOW_PERIODS * band.period / survey.dt / 2, 2, 96)), 8)
    defaults = {
        "operator": operator,
        "geometry": "3d" if areal else "2d",
        "bin_size": spacing[::-1] if areal else spacing[0],
        "window": round((2 * half + 1) * survey.dt, 9),
        "midpoint_aperture": np.stack([knots, rounded_up(aperture)], axis=1).tolist(),
        "max_offset": float(rounded_up(longest)),
        "v_min": round(0.8 * slowest),
        "v_max": round(max(4 * slowest, 6000)),
        "offset_aperture": None if settings.half_offset is None else round(max(longest / 6, 4 * bin_size), digits),
    }
    if not longest:
        defaults |= {"max_offset": None, "v_min": round(0.6 * slowest), "v_max": round(1.6 * slowest)}
    settings = settings._with_defaults(**defaults)
    check_window(settings, survey)
    v_min = settings.profile("v_min")
    v_max = settings.profile("v_max")
    knots = np.array(v_min.times + v_max.times)
    if np.any(v_min(knots) >= v_max(knots)) or min(v_min.values) < 30:
        raise JaxcrsError(
            f"--v-min ({v_min}) must be in m/s and lie below --v-max ({v_max}) at all times.", "Change one."
        )
    return settings


def chosen_apertures(given: Settings, has_offsets: bool) -> tuple[str, ...]:
    """Those that the user has left open, and that an adaptive image is so free to choose."""
    offset = given.max_offset if given.half_offset is None else given.offset_aperture
    is_open = {"midpoint": not given.midpoint_aperture, "offset": has_offsets and not offset}
    return tuple(filter(is_open.get, is_open)) if given.image == "adaptive" else ()


def with_mute(traces: ConditionedTraces, band: Band) -> ConditionedTraces:
    """That of the first arrivals, unless one is given."""
    settings = traces.settings
    times = traces.survey.times
    if settings.mute == "auto":
        recorded = traces.as_recorded(traces.sample), traces.distances(traces.sample)
        fastest = settings.v0 / min(settings.gamma, 1)
        mute = traces.has_offsets and first_arrival_mute(*recorded, times, band.period, fastest)
        traces = dataclasses.replace(traces, settings=settings._replace(mute=mute or "none"))
    if traces.muted_whole() == 1:
        raise JaxcrsError(
            f"--mute leaves nothing: at every offset it ends after the record, which ends at {times[-1]:g} s.",
            "Give its times in seconds, not in ms.",
        )
    return traces


def _with_datum(settings: Settings, survey: Survey, earlier: Mapping[str, Any] | None) -> Settings:
    """The user's; or that of the `earlier` result, whose operators hold only there; or else the survey's own."""
    if settings.datum is not None:
        return settings
    if settings.topography == "none":
        datum = None
    else:
        datum = datum_above(survey, settings.v0) if earlier is None else earlier["datum"]
    if datum is not None:  # times that were read off the records know nothing of it
        return settings._with_defaults(datum=datum, mute_from="shot")
    for name in ("topography", "replacement_velocity", "mute_from"):
        if getattr(settings, name) not in (None, "none"):
            raise JaxcrsError(f"{flag(name)} belongs to a datum, and this stack has none.", "Leave it out.")
    return settings


def with_topography(settings: Settings, survey: Survey, earlier: Mapping[str, Any] | None) -> Settings:
    """The datum and its defaults. An `earlier` result that was shifted vertically holds no other operators."""
    settings = _with_datum(settings, survey, earlier)
    if settings.datum is None:
        return settings
    is_shifted = earlier is not None and earlier["datum"] is not None and earlier["topography"] != "rays"
    if settings.topography == "rays" and (is_shifted or settings.half_offset is not None):
        cause = "the earlier result was shifted vertically" if is_shifted else "--half-offset has no one ray to follow"
        raise JaxcrsError(f"--topography rays cannot be used: {cause}.", "Give --topography vertical.")
    defaults = {
        "topography": "vertical" if is_shifted or settings.half_offset is not None else "rays",
        "replacement_velocity": settings.v0,
        "mute_from": "shot" if settings.mute == "auto" else "datum",
    }
    if settings.mute == "auto" and settings.mute_from == "datum":
        raise JaxcrsError("A mute that is found counts from the shot.", "Leave out --mute-from, or give --mute too.")
    return settings._with_defaults(**defaults)


def check_window(settings: Settings, survey: Survey) -> None:
    if not 2 <= settings.window / survey.dt + 1e-6 <= LONGEST_WINDOW + 1:
        raise JaxcrsError(
            f"--window {settings.window:g} s is not 2 to {LONGEST_WINDOW} samples of {survey.dt:g} s.",
            "Give about one and a half periods of the wavelet, in seconds.",
        )


def check_conditioning(settings: Settings, survey: Survey) -> None:
    if survey.samples < 8 or survey.times[-1] < 4 * survey.dt:
        raise JaxcrsError(
            f"Traces of {survey.samples} samples that end at {survey.times[-1]:g} s are too short to stack.",
            "Give longer records, or ignore a wrong delay with --header delrt=0.",
        )
    if settings.bandpass and settings.bandpass[1] > 0.5 / survey.dt:
        raise JaxcrsError(f"--bandpass exceeds the Nyquist frequency, {0.5 / survey.dt:g} Hz.", "Lower it.")
    if settings.agc and settings.agc < 4 * survey.dt:
        raise JaxcrsError(f"--agc {settings.agc:g} s is only a few samples.", "Give a longer window, such as 0.5.")
    check_datum(settings, survey)
