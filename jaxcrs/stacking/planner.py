"""From a survey and options to a plan. Every refusal happens here, before any work."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxcrs.coherence.table import PEAK
from jaxcrs.errors import JaxcrsError
from jaxcrs.io.samples import Traces
from jaxcrs.io.segy.lengths import WITHOUT_COORDINATES
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity
from jaxcrs.settings import OPERATORS, Settings, bin_sizes, flag, settings_from
from jaxcrs.signals.filters import unmuted, zeros_are_silence
from jaxcrs.signals.spectrum import Band, band_of, without_tones
from jaxcrs.sizes import CPU, Sizes
from jaxcrs.stacking.blocks import PATCH_WAVELENGTHS
from jaxcrs.stacking.datum.floating_datum import FloatingDatum
from jaxcrs.stacking.defaults import check_conditioning, resolved, with_topography
from jaxcrs.stacking.doubts import doubts, hum_doubts
from jaxcrs.stacking.earlier import StoredResult, check_same_bins, check_same_survey, check_seismic_gathers
from jaxcrs.stacking.kinds.areal import resolution
from jaxcrs.stacking.kinds.choice import choose_kind
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.radar import Scale
from jaxcrs.survey.binned import ConditionedTraces
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.first_arrivals import GROUND_ROLL, first_arrival_mute
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from jaxcrs.survey.geometry.line import has_one_offset
from jaxcrs.survey.heights import WATER, station_heights
from jaxcrs.survey.neighbourhood import TraceIndex, spread_over
from jaxcrs.survey.survey import Survey, check_is_survey
from jaxcrs.survey.symptoms.arrivals import direct_wave_doubts
from jaxcrs.survey.symptoms.moveout import flat_gathers

SAMPLED_TRACES = 600
SWELL = 9.0  # Hz, below which it may drown the signal
SMALL_OFFSET = 0.2  # of the depth
SELECTING = ("cdps", "inlines", "crosslines", "times")
UNUSED_BUDGET = "--memory bounds only the work on --prestack traces, so this run does not use it."


def make_plan(survey: Survey, settings: Settings, start: StoredResult | None = None, sizes: Sizes = CPU) -> Plan:
    """`start` is a result whose attributes take the place of the coarse search."""
    settings = with_topography(settings, survey, None if start is None else start.settings)
    if start is not None and settings.topography == "rays":
        start = start._at_surface
    plan = dataclasses.replace(_scaled(survey, settings, start), sizes=sizes)
    return plan if start is None else _on_floating_datum_of(start, plan)


def _on_floating_datum_of(result: StoredResult, plan: Plan) -> Plan:
    """Its operators hold only there, whatever these traces' stations would give."""
    if plan.floating is None or (stored := result._worked("ground")) is None:
        return plan
    from scipy.spatial import KDTree

    points = np.stack([stored["x"].ravel(), stored["y"].ravel()], axis=1) * plan.scale.length
    nearest = stored.ravel()[KDTree(points).query(plan.binning.locations.points)[1]].reshape(plan.index.shape)
    elevations = (nearest[name] * plan.scale.length for name in ("floating_datum", "ground"))
    return dataclasses.replace(plan, floating=FloatingDatum(*elevations, plan.basis))  # pyright: ignore


def _scaled(survey: Survey, settings: Settings, start: StoredResult | None) -> Plan:
    scale = Scale.of(survey.dt, settings.v0)
    if scale == Scale():
        return _planned(survey, settings, start, scale)
    try:
        settings = Settings(**scale.entries(vars(settings)))
        return _planned(scale.survey(survey), settings, start and scale.result(start), scale)
    except JaxcrsError as error:
        factors = f"times here are {scale.time:.4g} and lengths {scale.length:.4g} times yours"
        note = f"Radar is worked on at seismic scale: {factors}."
        raise JaxcrsError(f"{error} {note}" if re.search(r"\d", str(error)) else str(error)) from error


def _planned(survey: Survey, settings: Settings, start: StoredResult | None, scale: Scale) -> Plan:
    """The survey, settings and start have been brought to that scale."""
    binning, found_bins = _binned(survey, settings), settings.bin_size is None
    is_areal, has_offsets = len(binning.shape) == 2, not _is_zero_offset(survey, settings, binning)
    choose_kind(settings, is_areal, has_offsets)
    check_conditioning(settings, survey)
    _check_signs(survey, settings, binning)
    if not has_offsets:
        binning = dataclasses.replace(binning, h=0 * binning.h)
    traces = ConditionedTraces(survey, binning, settings)
    if settings.half_offset and settings.gamma == 1:
        # By reciprocity, either side of a split spread records the same offset.
        binning = dataclasses.replace(binning, h=np.abs(binning.h) * np.sign(settings.half_offset))
    _check_offset_covered(settings, binning)

    sample = spread_over(TraceIndex.of(binning).members, SAMPLED_TRACES)
    traces = dataclasses.replace(traces, zeros_count=zeros_are_silence(survey.traces(binning.traces[sample])))
    data = traces.read(sample)
    without_hum, tones = without_tones(data)
    band = _band(without_hum, unmuted(data), traces.distances(sample), survey, settings.v0)
    if survey._raw_period and not settings.bandpass:  # preparing lengthens no wavelet, but may leave ground roll
        band = band._replace(period=min(band.period, survey._raw_period))
    offset_aperture = settings.max_offset if settings.half_offset is None else settings.offset_aperture
    given = {"midpoint": settings.midpoint_aperture, "offset": offset_aperture or not has_offsets}
    image = settings.image or ("plain" if all(given.values()) else "adaptive")
    chosen = tuple(name for name, aperture in given.items() if not aperture and image == "adaptive")
    settings = resolved(dataclasses.replace(settings, image=image), survey, binning, band)
    unshifted = dataclasses.replace(traces, settings=dataclasses.replace(settings, datum=None))
    recorded = unshifted.read(sample) if traces.delays(sample).any() else data
    fastest, arrivals = settings.v0 / min(settings.gamma, 1), []
    if has_offsets and scale == Scale():
        rise = np.subtract(*station_heights(survey, binning.traces[sample]))
        distances = np.hypot(2 * np.linalg.norm(binning.h[sample], axis=1), rise)
        arrivals = direct_wave_doubts(recorded, distances, survey.times, band.period, fastest)
    if settings.mute == "auto":
        mute = first_arrival_mute(recorded, traces.distances(sample), survey.times, band.period, fastest)
        settings = dataclasses.replace(settings, mute=mute or "none")
    traces = dataclasses.replace(traces, settings=settings)
    _check_mute(traces)
    index = TraceIndex.of(binning, _within_offsets(settings, binning), settings.half_offset or 0.0)
    geometry = dict(zip(("azimuth", "held"), _resolution(index, settings), strict=True)) if is_areal else {}
    # A power of two scales without rounding.
    unit = float(2.0 ** np.ceil(np.log2(max(float(np.abs(data).max()), 1e-30))) / PEAK)
    kind = choose_kind(settings, is_areal, has_offsets, **geometry)
    plan = Plan(settings, traces, index, kind, band, unit, chosen, _selection(settings, binning), start)
    if settings.topography == "rays":
        # Over less than a patch's reach, its bends would be more than an operator can follow.
        width = PATCH_WAVELENGTHS * mean_velocity(settings.v0, settings.gamma) * band.period
        plan = dataclasses.replace(plan, floating=FloatingDatum.under(survey, index, plan.basis, width))
    if plan.output_samples.start >= plan.output_samples.stop:
        first, last = survey.times[[0, -1]]
        raise JaxcrsError(
            f"--times lies outside the record, {first:g} to {last:g} s.", "Give times within it, not in ms."
        )
    if start is not None:
        check_same_survey(start, survey, binning, plan.selected)
    low, high = settings.bandpass or (0, np.inf)
    tones = {tone: share for tone, share in tones.items() if low <= tone / survey.dt <= high}
    hum = hum_doubts(tones, survey.dt) if scale == Scale() else []  # a radar rings, but not with the mains
    flat = flat_gathers(survey, index, band.period) if has_offsets else []
    plan = dataclasses.replace(plan, input_doubts=(*binning.doubts, *arrivals, *flat))
    return dataclasses.replace(plan, warnings=(*doubts(plan), *hum), found_bins=found_bins, scale=scale)


def _band(balanced: Traces, is_live: np.ndarray, distances: np.ndarray, survey: Survey, v0: float) -> Band:
    """Ahead of the ground roll, or behind its front."""
    direct, lowest = distances / v0, min(SWELL, 0.05 / survey.dt) * (WATER[0] <= v0 <= WATER[1])
    is_reached = direct <= max(survey.times[-1], np.percentile(direct, 10))  # the others hold little but noise
    is_ahead = survey.times < direct[:, None] / GROUND_ROLL
    zones = [(is_live & zone)[is_reached] for zone in (is_ahead, ~is_ahead)]
    return band_of(balanced[is_reached], survey.dt, zones, lowest)


def selection_of(result: StoredResult) -> dict[str, Any]:
    """For `plan_after`, if the work is on no more of the survey than the result holds."""
    return {name: result.settings.get(name) for name in SELECTING}


def with_budget(result: StoredResult, memory: float | None, sizes: Sizes) -> dict[str, Any]:
    """For `plan_after`: the user's, now or for the stack; or else the device's."""
    if memory is None:
        memory = sizes.budget if result.run.get("chosen_memory") else result.settings.get("memory")
    return {"memory": memory}


def plan_after(
    survey: Survey, result: StoredResult, options: dict[str, Any] | None = None, sizes: Sizes = CPU, **changes: Any
) -> Plan:
    """The plan of an earlier stack of this survey, for work that builds on its attributes.

    `options` are the settings that this work's user may give, and `changes` those that it needs itself.
    """
    check_is_survey(survey)
    chosen = tuple(result.run.get("chosen_apertures", ()))
    # Where an older folder does not say:
    kept: dict[str, Any] = {"mute": "none", "image": "adaptive" if chosen else "plain"}
    kept["topography"] = "vertical"
    kept |= {name: value for name, value in result.settings.items() if name not in SELECTING}
    kept |= {"diffractions": False, "operator": kept["operator"] if kept["operator"] in OPERATORS else None}
    if kept["datum"] is None:
        kept["topography"] = "none"
    if result.run.get("working", {}).get("found_bins") and survey.fingerprint == result.run["input"]["fingerprint"]:
        kept["bin_size"] = None
    try:
        plan = make_plan(survey, settings_from(kept | changes | (options or {})), sizes=sizes)
    except JaxcrsError as error:
        raise _without_settings(error, set(options or ())) from None
    plan, start = _on_floating_datum_of(result, plan), plan.scale.result(result._at_surface)
    check_same_survey(start, plan.survey, plan.binning, plan.selected)
    check_same_bins(start, plan.survey, plan.binning)
    # Its nodes and patches follow from its band, and its coefficients from its axes, whatever these traces hold.
    period, width = start.run.get("dominant_period", plan.band.period), start.run.get("bandwidth", plan.band.width)
    band = plan.band._replace(period=period, width=width)
    axes = start.run.get("working", {}).get("axes")
    kind = dataclasses.replace(plan.kind, azimuth=axes["azimuth"], held=tuple(axes["held"])) if axes else plan.kind
    return dataclasses.replace(plan, start=start, band=band, chosen=chosen, kind=kind)


def operator_of(result: StoredResult, given: type | None) -> str | type:
    """For `plan_after`, if the work sums along the operators. A folder holds only the name of a user's class."""
    used = given or getattr(result, "_operator", None) or result.settings["operator"]
    if isinstance(used, str) and used not in OPERATORS:
        raise JaxcrsError(
            f"The result was stacked with the operator {used}.", "In Python, give that class as operator=."
        )
    return used


def plan_of_prestack(survey: Survey, result: StoredResult, memory: float | None = None, sizes: Sizes = CPU) -> Plan:
    """For work that is given the traces of a stack as --prestack."""
    check_seismic_gathers(result, "--prestack")
    if not np.isclose(survey.dt, result.run["dt"], atol=0):
        raise JaxcrsError(
            f"These traces are sampled every {survey.dt:g} s, and the result every {result.run['dt']:g} s.",
            "Give the files that were stacked, read with the same options.",
        )
    return plan_after(survey, result, with_budget(result, memory, sizes), sizes, **selection_of(result))


def _without_settings(error: JaxcrsError, options: set[str]) -> JaxcrsError:
    """The same refusal, with no cure by a setting that only `stack` takes: the result has fixed those."""
    message = str(error).replace(WITHOUT_COORDINATES, "")
    fixed = {flag(field.name) for field in dataclasses.fields(Settings) if field.name not in options}
    if fixed.isdisjoint(re.findall(r"--[a-z0-9-]+", message)):
        return JaxcrsError(message)
    cause = re.sub(r"--([a-z0-9-]+)", lambda found: found[1].replace("-", " "), re.split(r"\. |; ", message)[0])
    return JaxcrsError(
        f"These traces do not suit the settings of that result ({cause[0].lower()}{cause[1:]}).",
        "Give the files that were stacked, read with the same options; or stack these first.",
    )


def _is_zero_offset(survey: Survey, settings: Settings, binning: Binning) -> bool:
    """Or of one offset that is small beside the depth of the record, as between the antennas of a radar."""
    offset = 2 * np.linalg.norm(binning.h, axis=1).max()
    return (
        has_one_offset(binning.h)
        and offset <= SMALL_OFFSET * settings.v0 * survey.times[-1] / 2
        and not settings.half_offset
    )


def _binned(survey: Survey, settings: Settings) -> Binning:
    options = BinningOptions(
        bin_sizes(settings), settings.geometry, settings.bearing, asymmetry(settings.gamma), settings.half_offset or 0.0
    )
    return bin_survey(survey, options)


def _check_signs(survey: Survey, settings: Settings, binning: Binning) -> None:
    sign_matters = settings.gamma != 1 or settings.flip_polarity or settings.operator == "icrs5"
    if sign_matters and not (survey.has_coordinates or settings.signed_offsets) and binning.h.min() >= 0:
        raise JaxcrsError(
            "Converted waves need signed offsets, but there are no coordinates and no offset is negative, so they "
            "may be unsigned.",
            "Load coordinates or signed offsets; if every receiver truly lies towards higher cdp "
            "than its source, say so with --signed-offsets.",
        )


def _check_mute(traces: ConditionedTraces) -> None:
    if traces.muted_whole() == 1:
        raise JaxcrsError(
            "--mute leaves nothing: at every offset it ends after the record, which ends at "
            f"{traces.survey.times[-1]:g} s.",
            "Give its times in seconds, not in ms.",
        )


def _check_offset_covered(settings: Settings, binning: Binning) -> None:
    h0, h = settings.half_offset, binning.h[:, 0]
    # Zero offset is where every spread is extrapolated to, so it counts as covered.
    if h0 and not h.min() - 1e-6 <= h0 <= h.max() + 1e-6:
        raise JaxcrsError(
            f"The data do not cover a half-offset of {h0:g} m. Their half-offsets run from {h.min():.0f} to "
            f"{h.max():.0f} m (offsets {2 * h.min():.0f} to {2 * h.max():.0f} m): give --half-offset within that range."
        )


def _within_offsets(settings: Settings, binning: Binning) -> np.ndarray:
    offsets = 2 * np.linalg.norm(binning.h, axis=1)
    wanted = offsets <= 1.02 * max(settings.profile("max_offset").values)
    if settings.half_offset is not None:
        wanted &= np.abs(binning.h[:, 0] - settings.half_offset) <= 1.02 * max(
            settings.profile("offset_aperture").values
        )
    if not wanted.any():
        widen = "--max-offset" if settings.half_offset is None else "--offset-aperture or --max-offset"
        raise JaxcrsError(
            f"No trace lies within the offset aperture; offsets run from {offsets.min():.0f} to {offsets.max():.0f} m.",
            f"Widen {widen}.",
        )
    return wanted


def _resolution(index: TraceIndex, settings: Settings) -> tuple[float, tuple[int, ...]]:
    """Judged from the traces about a few of the occupied bins."""
    binning, reach = (index.binning, max(settings.profile("midpoint_aperture").values) + index.binning.spacing.min())
    bins = binning.bins_of(binning.position[index.members[:: max(len(index.members) // 16, 1)]])
    dx, h = [], []
    rim = np.ceil(reach / binning.spacing - 0.5 - 1e-6).astype(int).clip(0, binning.shape)
    for i, j in zip(*np.unravel_index(bins, binning.shape), strict=True):
        members, _ = index.inside((slice(i - rim[0], i + rim[0] + 1), slice(j - rim[1], j + rim[1] + 1)))
        dx.append(binning.position[members] - binning.position[members].mean(axis=0))
        h.append(binning.h[members])
    return resolution(np.concatenate(dx), np.concatenate(h))


def _selection(settings: Settings, binning: Binning) -> tuple[slice, slice]:
    locations = binning.locations
    axes = {"cdps": locations.cdp}
    if len(binning.shape) == 2:
        axes = {"inlines": locations.inline[:, 0], "crosslines": locations.crossline[0]}
    sides = [slice(0, 1)]
    for name, numbers in axes.items():
        first, last = getattr(settings, name) or (-np.inf, np.inf)
        chosen = np.flatnonzero((numbers >= first) & (numbers <= last))
        if not len(chosen):
            raise JaxcrsError(f"{flag(name)} selects nothing.", f"Choose from {numbers.min()} to {numbers.max()}.")
        sides.append(slice(int(chosen[0]), int(chosen[-1]) + 1))
    return sides[-2], sides[-1]
