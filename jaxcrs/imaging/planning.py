"""From a survey and options to a plan. Every refusal happens here, before any work."""

import dataclasses
from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.blocking import blocked
from jaxcrs.imaging.defaults import check_conditioning, resolved
from jaxcrs.imaging.kinds.areal import DESCRIPTIONS, resolution
from jaxcrs.imaging.kinds.choice import choose_kind
from jaxcrs.imaging.neighbourhood import Tile, TraceIndex
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.settings import OPERATORS, Settings, flag, settings_from
from jaxcrs.imaging.stored import StoredResult, check_same_survey, check_zero_offset
from jaxcrs.imaging.traces import ConditionedTraces, elevation_delays
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.conditioning import zeros_are_silence
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from jaxcrs.survey.spectrum import measure_band
from jaxcrs.survey.survey import Survey, check_is_survey

SPECTRUM_TRACES = 600


def make_plan(survey: Survey, settings: Settings, start: StoredResult | None = None) -> Plan:
    binning = _binned(survey, settings)
    is_areal = len(binning.shape) == 2
    choose_kind(settings, is_areal)
    check_conditioning(settings, survey)
    _check_signs(survey, settings, binning)
    traces = ConditionedTraces(survey, binning, settings)
    if settings.half_offset and settings.gamma == 1:
        # By reciprocity, either side of a split spread records the same offset.
        binning = dataclasses.replace(binning, h=np.abs(binning.h) * np.sign(settings.half_offset))
    _check_offset_covered(settings, binning)

    ordered = TraceIndex.of(binning).members
    sample = ordered[np.unique(np.linspace(0, len(ordered) - 1, SPECTRUM_TRACES).astype(int))]
    traces = dataclasses.replace(traces, zeros_count=zeros_are_silence(survey.traces(binning.traces[sample])))
    band = measure_band(traces.read(sample), survey.dt)
    settings = resolved(settings, survey, binning, band)
    index = TraceIndex.of(binning, _within_offsets(settings, binning))
    geometry = dict(zip(("azimuth", "held"), _resolution(index, settings), strict=True)) if is_areal else {}
    plan = Plan(
        settings, traces, index, choose_kind(settings, is_areal, **geometry), band, _selection(settings, binning), start
    )
    if plan.output_samples.start >= plan.output_samples.stop:
        raise JaxcrsError(f"--times lies outside the record, {survey.times[0]:g} to {survey.times[-1]:g} s. Change it.")
    if start is not None:
        check_same_survey(start, binning, plan.selection)
    return blocked(dataclasses.replace(plan, warnings=tuple(_warnings(plan))))


def plan_after(survey: Survey, result: StoredResult, **changes: Any) -> Plan:
    """The plan of an earlier stack of this survey, for work that builds on its attributes."""
    check_is_survey(survey)
    check_zero_offset(result)
    kept = {
        name: value for name, value in result.settings.items() if name not in ("cdps", "inlines", "crosslines", "times")
    }
    kept |= {"diffractions": False, "operator": kept["operator"] if kept["operator"] in OPERATORS else None}
    return make_plan(survey, settings_from(kept | changes), result)


def _binned(survey: Survey, settings: Settings) -> Binning:
    sizes = None if settings.bin_size is None else tuple(np.ravel(settings.bin_size).tolist())
    options = BinningOptions(
        sizes, settings.geometry, settings.bearing, asymmetry(settings.gamma), settings.half_offset or 0.0
    )
    return bin_survey(survey, options)


def _check_signs(survey: Survey, settings: Settings, binning: Binning) -> None:
    sign_matters = settings.gamma != 1 or settings.flip_polarity or settings.operator == "icrs5"
    if sign_matters and not (survey.has_coordinates or settings.signed_offsets) and binning.h.min() >= 0:
        raise JaxcrsError(
            "Converted waves need signed offsets, but there are no coordinates and no offset is negative, so they "
            "may be unsigned. Load coordinates or signed offsets; if every receiver truly lies towards higher cdp "
            "than its source, say so with --signed-offsets."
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
            f"No trace lies within the offset aperture; offsets run from {offsets.min():.0f} to {offsets.max():.0f} m. "
            f"Widen {widen}."
        )
    return wanted


def _resolution(index: TraceIndex, settings: Settings) -> tuple[float, tuple[int, ...]]:
    """Judged from the traces about a few of the occupied bins."""
    binning, reach = (index.binning, max(settings.profile("midpoint_aperture").values) + index.binning.spacing.min())
    bins = binning.bins_of(binning.position[index.members[:: max(len(index.members) // 16, 1)]])
    dx, h = [], []
    for place in zip(*np.unravel_index(bins, binning.shape), strict=True):
        members = index.near(tuple(slice(i, i + 1) for i in place), reach)
        dx.append(binning.position[members] - binning.position[members].mean(axis=0))
        h.append(binning.h[members])
    return resolution(np.concatenate(dx), np.concatenate(h))


def _selection(settings: Settings, binning: Binning) -> Tile:
    locations = binning.locations
    axes = {"cdps": locations.cdp}
    if len(binning.shape) == 2:
        axes = {"inlines": locations.inline[:, 0], "crosslines": locations.crossline[0]}
    sides = []
    for name, numbers in axes.items():
        first, last = getattr(settings, name) or (-np.inf, np.inf)
        chosen = np.flatnonzero((numbers >= first) & (numbers <= last))
        if not len(chosen):
            raise JaxcrsError(f"{flag(name)} selects nothing. Choose from {numbers.min()} to {numbers.max()}.")
        sides.append(slice(int(chosen[0]), int(chosen[-1]) + 1))
    return tuple(sides)


def _warnings(plan: Plan) -> list[str]:
    warnings, settings = list(plan.binning.doubts), plan.settings
    if plan.traces.zeros_count:
        warnings.append("These look like noise-free data, so runs of zeros count as samples, not as mutes.")
    if np.count_nonzero(plan.index.fold) == 1 or plan.widest <= plan.binning.spacing.min():
        warnings.append("The aperture holds one bin, so dip and K_N are undetermined; only velocities are measured.")
    if plan.kind.held:
        bearing = np.degrees(np.arctan2(*plan.kind.frame()[0])) % 180
        undetermined = ", ".join(DESCRIPTIONS[i] for i in plan.kind.held)
        warnings.append(
            f"The survey is narrow in azimuth (along a bearing of {bearing:.0f} degrees), which leaves "
            f"undetermined: {undetermined}. These are damped to zero in the attributes."
        )
    relief = np.ptp(np.percentile(elevation_delays(plan.survey, settings, plan.binning.traces), [2, 98]))
    if settings.datum is None and relief > plan.band.period / 4:
        middle = np.median(plan.survey.receiver_elevation[plan.binning.traces])
        warnings.append(
            f"Elevations are ignored, but their relief is worth {relief * 1e3:.0f} ms at v0, against a period of "
            f"{plan.band.period * 1e3:.0f} ms. Unless statics have been applied, give a datum, "
            f"such as --datum {middle:.0f}."
        )
    offsets = np.linalg.norm(plan.binning.h[plan.index.members], axis=1)
    if np.ptp(offsets) < 0.05 * offsets.max():
        warnings.append("The traces have nearly one offset, so velocities and R_NIP are undetermined.")
    return warnings
