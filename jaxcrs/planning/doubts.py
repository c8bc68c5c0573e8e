"""What a run should be warned of: before it starts, and once its attributes are known."""

from collections.abc import Iterable

import numpy as np

from jaxcrs.attributes.fields import Field
from jaxcrs.attributes.kinds.stack_3d import DESCRIPTIONS
from jaxcrs.planning.conditioned import elevation_delays
from jaxcrs.planning.plan import Plan
from jaxcrs.survey.geometry.binning import has_one_offset

FEWEST_OFFSETS = 3  # two traces lie on some hyperbola, whatever they hold
AT_LIMIT = 0.3  # the share of the events; a few diffraction tails and multiples reach a limit on any line


def doubts(plan: Plan) -> list[str]:
    warnings, settings = list(plan.binning.doubts), plan.settings
    if plan.traces.zeros_count:
        warnings.append("These look like noise-free data, so runs of zeros count as samples, not as mutes.")
    if np.count_nonzero(plan.index.fold) == 1 or plan.widest <= plan.binning.spacing.min():
        warnings.append("The aperture holds one bin, so dip and K_N are undetermined; only velocities are measured.")
    held = [i for i in plan.kind.held if plan.kind.has_offsets or i not in plan.kind.with_role("offset")]
    if held:
        bearing = np.degrees(np.arctan2(*plan.kind.frame()[0])) % 180
        undetermined = ", ".join(DESCRIPTIONS[i] for i in held)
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
    if plan.is_raw and "offset" in plan.chosen:
        warnings.append(
            "Amplitudes decay down the traces as in raw records, so the image takes all offsets but the noisy ones. "
            "To show deep events as well as shallow ones, give --agc, such as --agc 0.5."
        )
    if not plan.kind.has_offsets:
        warnings.append(
            "The traces have no offsets, so only diffractions determine R_NIP and velocity. "
            + ("Those sections are zero elsewhere." if settings.diffractions else "For them, give --diffractions.")
        )
    elif has_one_offset(plan.binning.h[plan.index.members]):
        warnings.append("The traces have nearly one offset, so velocities and R_NIP are undetermined.")
    elif plan.usual_fold < FEWEST_OFFSETS and plan.settings.half_offset is None:
        warnings.append(
            f"A usual bin has a fold of {plan.usual_fold:g}, too low to measure velocity well: v_nmo and R_NIP rest on "
            "neighbouring bins. Raise --bin-size, or narrow the search with --v-min and --v-max."
        )
    return warnings


def limits_reached(plan: Plan, fields: Iterable[Field]) -> list[str]:
    """Warnings if coherent events sit at a limit of the search, where they were not measured."""
    kind, ranges, totals = plan.kind, plan.limits.ranges, np.zeros(4)
    for field in fields:
        theta, weight = np.asarray(field.theta), np.asarray(field.presence * field.strength)
        slowness = np.sqrt(np.abs(field.time * theta[..., kind.nmo]) / 2) * (
            1 if plan.settings.half_offset is None and kind.has_offsets else np.nan
        )
        limits = (
            slowness * ranges.v_max < 1.03,
            slowness * ranges.v_min > 0.99,
            np.linalg.norm(theta[..., kind.dips], axis=-1) > 0.98 * plan.steepest_dip,
        )
        totals += [weight.sum(), *(weight[limit].sum() for limit in limits)]
    causes = (
        "velocities at --v-max. NMO seems to have been applied already, or offsets are in too small a unit. Give "
        "gathers without NMO, check --scalar and --units, or raise --v-max.",
        "velocities at --v-min. They may be multiples or ground roll; or --v0 is too high, or offsets are in too "
        "large a unit. Check --v0, --scalar and --units, or lower --v-min.",
        "angles at --max-angle. They may be linear noise; or --v0 is too high, or the bins are farther apart than "
        "stated. Check --v0 and --bin-size, or raise --max-angle.",
    )
    shares = totals[1:] / max(totals[0], 1e-9)
    return [
        f"{share:.0%} of the coherent events have {cause}"
        for share, cause in zip(shares, causes, strict=True)
        if share > AT_LIMIT
    ]
