"""What a run should be warned of: before it starts, and once its attributes are known."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxcrs.options.option import flag
from jaxcrs.runtime.tiles import Tile
from jaxcrs.settings import PROFILES
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.datum.datum_checks import datum_doubts
from jaxcrs.stacking.kinds.kind import Kind, Theta
from jaxcrs.stacking.passes.to_fields import Cmp
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.space import SearchSpace
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.geometry.line import has_one_offset

FEWEST_OFFSETS = 3  # two traces lie on some hyperbola, whatever they hold
AT_LIMIT = 0.3  # the share of the events; a few diffraction tails and multiples reach a limit on any line
NEAR_FASTEST = 1.03  # the limit over a velocity that counts as sitting at it
NEAR_SLOWEST = 0.99
OF_A_TRACE = 0.25  # the share of a location's times; at the top of any record, a few are undetermined
FEW_MULTIPLES = 0.25  # their semblances, summed down a usual bin: as of one that just stands out, all along the line
MUCH_HUM = 0.25  # of the power
IN_3D = "--marine subtracts them only along a line: prepare one cable of one sail line with it, and --geometry 2d"


def doubts(space: SearchSpace) -> list[str]:
    binned = space.binned
    settings = binned.settings
    warnings = []
    if binned.zeros_count:
        warnings.append("These look like noise-free data, so runs of zeros count as samples, not as mutes.")
    if np.count_nonzero(binned.index.fold) == 1 or not space.spans_bins:
        warnings.append("The aperture holds one bin, so dip and K_N are undetermined; only velocities are measured.")
    warnings += space.kind.doubts() + datum_doubts(settings, binned.survey, binned.band.period) + _late_times(binned)
    if not space.kind.has_offsets:
        warnings.append(
            "The traces have no offsets, so only diffractions determine R_NIP and velocity. "
            + ("Those sections are zero elsewhere." if settings.diffractions else "For them, give --diffractions.")
        )
    elif has_one_offset(binned.binning.h[binned.index.members]):
        cause = "The traces have nearly one offset, so velocities and R_NIP are undetermined."
        warnings.append(cause + _if_stacked(binned))
    elif binned.usual_fold < FEWEST_OFFSETS and binned.settings.half_offset is None:
        warnings.append(
            f"A usual bin has a fold of {binned.usual_fold:g}, too low to measure velocity well: v_nmo and R_NIP "
            "rest on neighbouring bins. Raise --bin-size, or narrow the search with --v-min and --v-max."
            + _if_stacked(binned)
        )
    return warnings


def _if_stacked(binned: BinnedSurvey) -> str:
    """A stack may keep the words of each gather's first trace, and would then be corrected for moveout again."""
    if binned.index.fold.max() > 1 or binned.settings.half_offset is not None:
        return ""
    cure = "--header offset=0" + " --header sx=0 and --bin-size" * binned.survey.has_coordinates
    return f" If they are a stacked section, and their offsets are left over, give {cure}."


def _late_times(binned: BinnedSurvey) -> list[str]:
    """Options whose times were probably given in ms."""
    settings = binned.settings
    end = float(binned.survey.times[-1])
    late = [flag(name) for name in PROFILES if min(settings.profile(name).times[1:], default=0) > 10 * end]
    late += ["--agc"] * bool(settings.agc and settings.agc > 10 * end)
    late += ["--sea-floor"] * (isinstance(settings.sea_floor, float) and settings.sea_floor > end)
    warnings = [f"{name} has a time far beyond the end of the record. Give it in seconds, not in ms." for name in late]
    if (share := binned.muted_whole()) > 0.5:
        warnings.append(f"The mute leaves nothing of {share:.0%} of the traces. Its times are in seconds, not in ms.")
    return warnings


def hum_doubts(tones: dict[float, float], binned: BinnedSurvey) -> list[str]:
    """`tones` are shares of the power, by cycles per sample."""
    low, high = binned.settings.bandpass or (0, np.inf)
    shares = {hertz: share for tone, share in tones.items() if low <= (hertz := tone / binned.survey.dt) <= high}
    if sum(shares.values()) < MUCH_HUM:
        return []
    return [
        f"Hum at {max(shares, key=shares.__getitem__):.3g} Hz holds {sum(shares.values()):.0%} of the traces' power. "
        "The windows and apertures are set without it, but it stays in the image. `jaxcrs prepare` and `jaxcrs "
        "process` subtract that of 50 and 60 Hz mains; or filter it out with --bandpass."
    ]


def limits_reached(space: SearchSpace, fields: Iterable[tuple[Tile, Field, Theta]]) -> list[str]:
    """Warnings if coherent events, or a whole region, sit at a limit of the search, where they were not measured.

    Each tile comes with its field, and with the velocity scan's coefficients at its cells.
    """
    binned = space.binned
    kind = space.kind
    ranges = space.limits.ranges
    totals = np.zeros(4)
    stuck = np.zeros((2, *binned.index.shape), bool)
    covered = 0
    for tile, field, scanned in fields:
        theta = np.asarray(field.theta)
        weight = np.asarray(field.presence * field.strength)
        slowness = _slowness(kind, field.time, theta)
        limits = (
            slowness * ranges.v_max < NEAR_FASTEST,
            slowness * ranges.v_min > NEAR_SLOWEST,
            np.linalg.norm(theta[..., kind.dips], axis=-1) > 0.98 * space.steepest_dip,
        )
        totals += [weight.sum(), *(weight[limit].sum() for limit in limits)]
        found = _slowness(kind, space.axis.cell_times, scanned)
        at_limit = found * ranges.v_max[::2] < NEAR_FASTEST, found * ranges.v_min[::2] > NEAR_SLOWEST
        is_covered = binned.index.fold[tile] > binned.usual_fold / 5  # no one expects a velocity at a line's very ends
        stuck[:, *tile] = (np.mean(at_limit, axis=-1) > OF_A_TRACE) & is_covered
        covered += is_covered.sum()
    causes = (
        "velocities at --v-max. NMO seems to have been applied already, or offsets are in too small a unit. Give "
        "gathers without NMO, check --scalar and --units, or raise --v-max.",
        "velocities at --v-min. They may be multiples or ground roll; or --v0 is too high, or offsets are in too "
        "large a unit. Check --v0, --scalar and --units, or lower --v-min.",
        "angles at --max-angle. They may be linear noise; or --v0 is too high, or the bins are farther apart than "
        "stated. Check --v0 and --bin-size, or raise --max-angle.",
    )
    shares = totals[1:] / max(totals[0], 1e-9)
    regions = _region(space, stuck[0], "--v-max"), _region(space, stuck[1], "--v-min"), None
    # An event is one that neighbouring bins have found too, and a lone gather has none.
    if 2 * stuck[0].sum() > covered:
        regions = f"Over a quarter of the record has {causes[0]}", *regions[1:]
    warnings = (
        f"{share:.0%} of the coherent events have {cause}" if share > AT_LIMIT else region
        for share, cause, region in zip(shares, causes, regions, strict=True)
    )
    return [warning for warning in warnings if warning]


def scan_doubts(plan: Plan, scans: Iterable[tuple[Tile, Field, Cmp]]) -> list[str]:
    """Warnings of multiples, and of events that the user's corridor cuts off."""
    if plan.priors.sea_floor is None and plan.priors.guide is None:
        return []
    multiples = 0.0
    bins = 0
    at_edge = 0.0
    events = 0.0
    first = np.inf
    for tile, field, scan in scans:
        is_covered = plan.index.fold[tile] > plan.binned.usual_fold / 2
        semblance = np.asarray(scan.multiples.semblance)[is_covered]
        multiples = multiples + semblance.sum()
        bins = bins + len(semblance)
        first = np.where(semblance > 0, plan.axis.cell_times, np.inf).min(initial=first)
        slowness, weight = (
            np.asarray(values)[:, :, ::2]
            for values in (_slowness(plan.kind, field.time, field.theta), field.presence * field.strength)
        )
        is_cut_off = (slowness * scan.corridor.fastest < 1.015) | (slowness * scan.corridor.slowest > 0.985)
        at_edge = at_edge + weight[is_cut_off].sum()
        events = events + weight.sum()
    warnings = []
    if multiples > FEW_MULTIPLES * bins and not plan.priors.floor_hash:  # who has a table of the floor knows of them
        cure = "`jaxcrs process` or `jaxcrs prepare` with --marine subtracts them, if that has not been done"
        warnings.append(
            f"Multiples of the sea floor stand out, from {first / plan.scale.time:.2g} s on. The velocities avoid "
            f"them, but some stay in the image. {cure if plan.binned.is_line else IN_3D}. "
            "`jaxcrs inspect` shows which events they are."
        )
    if (plan.settings.corridor or 0) > 0.03 and plan.priors.guide and at_edge > AT_LIMIT * events:
        warnings.append(
            f"{at_edge / events:.0%} of the coherent events have velocities at the edge of the corridor. Check "
            f"--velocities{', or widen --corridor' * ((plan.settings.corridor or 0) < 0.5)}."
        )
    return warnings


def _slowness(kind: Kind, t0: Any, theta: Any) -> np.ndarray:
    """1 / v_nmo; NaN where the kind measures none."""
    return np.sqrt(np.abs(kind.slowness(t0, theta))) * (1 if kind.measurable("nmo") else np.nan)


def _largest_patch(marked: Bool[np.ndarray, "row column"]) -> Bool[np.ndarray, "row column"]:
    if not marked.any():
        return marked
    from scipy.ndimage import label  # slow to import, and seldom needed

    labels: Any = label(marked)
    return labels[0] == np.bincount(labels[0][marked]).argmax()


def _region(space: SearchSpace, stuck: Bool[np.ndarray, "row column"], limit: str) -> str | None:
    """The largest connected one. Fewer bins than an aperture reaches across may be chance."""
    binned = space.binned
    stuck = _largest_patch(stuck)
    if stuck.sum() < np.prod(np.minimum(space.usual_reach / binned.binning.spacing, binned.binning.shape)):
        return None
    names = ("CDP",) if binned.is_line else ("inline", "crossline")
    numbers = {name: getattr(binned.binning.locations, name.lower()).ravel()[stuck.ravel()] for name in names}
    where = " and ".join(f"{name}s {values.min()} to {values.max()}" for name, values in numbers.items())
    return (
        f"At {stuck.sum()} locations among {where}, the scan sits at {limit} for over a quarter of the record, so "
        "velocities there are borrowed from neighbours. Steep noise or a low fold may hide the reflections: "
        f"filter with --bandpass, or set {limit} near the true velocities. If those are within it, check --scalar and "
        "--units."
    )
