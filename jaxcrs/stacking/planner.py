"""From a survey and settings to the plan of a stack. What the data rule out is refused here, before any work."""

from dataclasses import replace
from typing import Any

from jaxcrs.errors import JaxcrsError
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.settings import Settings
from jaxcrs.sizes import CPU, Sizes
from jaxcrs.stacking.blocks import PATCH_WAVELENGTHS
from jaxcrs.stacking.datum.datum import Datum, FloatingDatum
from jaxcrs.stacking.defaults import check_conditioning, chosen_apertures, resolved, with_mute, with_topography
from jaxcrs.stacking.doubts import doubts, hum_doubts
from jaxcrs.stacking.earlier import check_same_survey, floating_datum_of
from jaxcrs.stacking.kinds.choice import choose_kind
from jaxcrs.stacking.plan import Plan, Priors
from jaxcrs.stacking.priors.corridors import guide_for, with_corridor
from jaxcrs.stacking.priors.sea_floor import floor_hash, sea_floor_under
from jaxcrs.stacking.radar import Scale
from jaxcrs.stacking.result import Result
from jaxcrs.stacking.space import SearchSpace, basis_of, noise_level_of
from jaxcrs.survey.binned import BinnedSurvey, measured_band
from jaxcrs.survey.conditioned import ConditionedTraces
from jaxcrs.survey.survey import Survey


def make_plan(
    survey: Survey, given: Settings, start: Result | None = None, velocities: Any = None, sizes: Sizes = CPU
) -> Plan:
    """`start` and `velocities` are as in `stack`."""
    settings = with_corridor(with_topography(given, survey, start and start.settings), velocities, start)
    if start and settings.topography == "rays":
        start = start._at_surface
    scale = Scale.of(survey.dt, settings.v0)
    with scale.explained():
        plan = _planned(scale.survey(survey), scale.settings(settings), start and scale.result(start), sizes, scale)
    # The user's tables are checked in the user's own units, so they stay outside.
    floor = None if start else sea_floor_under(plan.binned, scale)
    guide, source = guide_for(plan, velocities, given.datum is not None)
    return replace(plan, priors=Priors(plan.priors.start, (), floor, guide, floor_hash(given, floor), source))


def _planned(survey: Survey, given: Settings, start: Result | None, sizes: Sizes, scale: Scale) -> Plan:
    """The survey, settings and start have been brought to that scale."""
    traces = ConditionedTraces.of(survey, given)
    kind = choose_kind(traces)
    check_conditioning(given, survey)
    _check_offsets(traces)
    band, tones = measured_band(traces)
    traces = replace(traces, settings=resolved(traces, band, kind.default_operator))
    binned = BinnedSurvey.with_band(with_mute(traces, band), band)
    kind = replace(kind, **kind.orientation_in(binned))
    if start:
        check_same_survey(start, binned)
    datum = None
    if given.topography == "rays":
        # Over less than a patch's reach, its bends would be more than an operator can follow.
        width = PATCH_WAVELENGTHS * mean_velocity(given.v0, given.gamma) * band.period
        basis = basis_of(binned, kind)
        stored = start and floating_datum_of(start, binned, basis, scale)
        datum = Datum.of(binned, stored or FloatingDatum.under(survey, binned.index, basis, width))
    chosen = chosen_apertures(given, traces.has_offsets)
    space = SearchSpace(binned, kind, noise_level_of(binned, kind), chosen, datum.longest_delay if datum else 0)
    hum = [] if scale.is_radar else hum_doubts(tones, binned)  # a radar rings, but not with the mains
    return Plan(
        binned, space, datum, Priors(start), sizes, scale, (*binned.doubts(scale.is_radar), *doubts(space), *hum)
    )


def _check_offsets(traces: ConditionedTraces) -> None:
    settings = traces.settings
    h = traces.binning.h[:, 0]
    sign_matters = settings.gamma != 1 or settings.flip_polarity or settings.operator == "icrs5"
    is_signed = traces.survey.has_coordinates or settings.signed_offsets or h.min() < 0 or traces.polarity.min() < 0
    if sign_matters and not is_signed:
        raise JaxcrsError(
            "Converted waves need signed offsets, but there are no coordinates and no offset is negative, so they "
            "may be unsigned.",
            "Load coordinates or signed offsets; if every receiver truly lies towards higher cdp than its source, say "
            "so with --signed-offsets.",
        )
    # Zero offset is where every spread is extrapolated to, so it counts as covered.
    if settings.half_offset and not h.min() - 1e-6 <= settings.half_offset <= h.max() + 1e-6:
        raise JaxcrsError(
            f"The data do not cover a half-offset of {settings.half_offset:g} m. Their half-offsets run from "
            f"{h.min():.0f} to {h.max():.0f} m (offsets {2 * h.min():.0f} to {2 * h.max():.0f} m).",
            "Give --half-offset within that range.",
        )
