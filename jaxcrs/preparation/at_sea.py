"""The last step for marine records, which takes out their multiples; and an account of all the steps."""

import dataclasses

import numpy as np

from jaxcrs.multiples.subtraction import Subtraction
from jaxcrs.preparation.account import described_steps, examples_of, station_table
from jaxcrs.preparation.aligning import searched_field
from jaxcrs.preparation.draft import Draft, Finished, numbered, traces_on_disk
from jaxcrs.preparation.marine_conditioner import MarineConditioner
from jaxcrs.preparation.prepared import Columns
from jaxcrs.runtime.progress import Progress, Stage
from jaxcrs.stacking.priors.given_floor import on_floor
from jaxcrs.survey.heights import WATER
from jaxcrs.survey.survey import Survey

SHOWN_BINS = 400
NO_FLOOR = (
    "No sea floor stands out on the nearest traces: it may be weak, or too shallow for their offset. The velocities "
    "may then follow multiples. Check --v0, or give the floor's two-way time with --sea-floor. On land, leave "
    "out --marine."
)
IN_3D = (
    "Multiples are not subtracted in 3D. The stack keeps them out of its velocities and weighs down the offsets "
    "that hold them, but some stay. To subtract them, prepare one cable of one sail line with --geometry 2d."
)


def _without_multiples(draft: Draft, conditioner: MarineConditioner, progress: Progress) -> tuple[Survey, Survey]:
    """The primaries, and what was taken from them."""
    plan, scratch = on_floor(draft.plan(), _floor_table(conditioner)), draft.scratch
    floor, early = np.zeros((2, len(draft.survey)))
    floor[conditioner.plan.binning.traces] = conditioner.floor_under
    early[conditioner.plan.binning.traces] = conditioner.early
    field = searched_field(plan, scratch.folder / "field", Stage(progress, 0, 0.5, name="Operators"))
    kept, taken = (traces_on_disk(draft.conditioner, scratch, name) for name in ("kept", "taken"))
    subtraction = Subtraction(plan, field, scratch, floor[plan.binning.traces], early[plan.binning.traces])
    for members, primaries in subtraction.primaries(Stage(progress, 0.5, 1)):
        traces = plan.binning.traces[members]
        kept.write(traces, primaries)
        taken.write(traces, draft.survey.traces(traces) - primaries)
    multiples = dataclasses.replace(draft.survey, _traces=taken, fingerprint=draft.survey.fingerprint[::-1])
    return dataclasses.replace(draft.survey, _traces=kept), multiples


def _share_taken(conditioner: MarineConditioner, before: Survey, multiples: Survey) -> float:
    """Of the near traces' power, from the first multiple on."""
    members = conditioner.sample
    is_late = before.times > (2 * conditioner.floor_under - conditioner.early)[members, None] - conditioner.period
    traces = (survey.traces(conditioner.plan.binning.traces[members]) for survey in (multiples, before))
    part, whole = (np.sum(np.square(values * is_late, dtype=float)) for values in traces)
    return float(part / (whole + 1e-300))


def _floor_table(conditioner: MarineConditioner) -> Columns | None:
    if conditioner.sea_floor is None:
        return None
    where = conditioner.plan.binning.locations
    names = ("cdp", "x", "y") if conditioner.plan.is_line else ("cdp", "inline", "crossline", "x", "y")
    return {name: getattr(where, name).ravel() for name in names} | {
        "time_s": conditioner.sea_floor.ravel().astype(float).round(4)
    }


def _near_section(conditioner: MarineConditioner, before: Survey, after: Survey) -> Columns:
    """The nearest trace of each bin along the fullest row, before and after the multiples were taken out."""
    index, binning = conditioner.plan.index, conditioner.plan.binning
    row = index.fold.sum(axis=1).argmax()
    bins = row * index.shape[1] + np.flatnonzero(index.fold[row])
    nearest = conditioner.distances[index.members[index.starts[bins]]]
    bins = bins[nearest <= 2 * np.median(nearest) + conditioner.period * conditioner.plan.settings.v0]  # not the tail
    groups = np.array_split(index.members[index.starts[bins]], min(-(-len(bins) // 2), SHOWN_BINS))
    members = np.array([group[conditioner.distances[group].argmin()] for group in groups])
    bins = binning.bins_of(binning.position[members])
    arrivals = np.array([conditioner.floor_arrivals(order)[members] for order in (1, 2)])
    return {
        "near_before": before.traces(binning.traces[members]),
        "near_after": after.traces(binning.traces[members]),
        "near_cdp": binning.locations.cdp.ravel()[bins],
        "near_floor": arrivals * (np.nan if conditioner.sea_floor is None else 1),
    }


def finished_at_sea(draft: Draft, progress: Progress) -> Finished:
    conditioner = draft.conditioner
    assert isinstance(conditioner, MarineConditioner)
    plan, steps, floor = conditioner.plan, conditioner.steps, conditioner.sea_floor
    words, survey, multiples, share = {"sea floor": "off"}, draft.survey, None, None
    if not WATER[0] <= plan.settings.v0 <= WATER[1]:
        draft.warn(
            f"--v0 is {plan.settings.v0:g} m/s, but the direct wave is muted at it. Give the water's, near 1500. "
            "On land, leave out --marine."
        )
    if floor is not None:
        words["sea floor"] = f"at {floor.min():.3f} to {floor.max():.3f} s"
        words["mute"] = "took out the direct wave; and at wide angles, the head waves and the sea floor's reflection"
    elif plan.settings.sea_floor == "auto":
        words["sea floor"] = "none found"
        draft.warn(NO_FLOOR)
    if steps.multiples and plan.is_line:
        survey, multiples = _without_multiples(draft, conditioner, progress)
        share = _share_taken(conditioner, draft.survey, multiples)
        words["multiples"] = f"took out {share:.0%} of the near traces' power, from the first multiple on"
    elif steps.multiples:
        words["multiples"] = "not subtracted in 3D"
        draft.warn(IN_3D)
    if floor is None and not conditioner.first_arrivals:
        words["mute"] = "no direct wave stands out"
    words["denoise"] = f"weighted down swell below {conditioner.swell_edge:.0f} Hz"

    done = described_steps(conditioner, draft.lowered, None, words)
    near = _near_section(conditioner, draft.survey, survey)
    survey, multiples = numbered(conditioner.without_wide_angles(survey), plan), multiples and numbered(multiples, plan)
    return Finished(
        survey,
        {"sea floor": words["sea floor"]} | done,
        {"multiples": None if share is None else round(share, 4)},
        station_table(conditioner, ()),
        examples_of(conditioner, survey, np.ones(len(survey))) | near,
        multiples,
        _floor_table(conditioner),
    )
