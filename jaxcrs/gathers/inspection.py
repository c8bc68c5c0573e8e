"""One gather beside what a result made of it."""

from pathlib import Path
from typing import Unpack

import numpy as np
from jaxtyping import Float
from scipy.ndimage import map_coordinates, uniform_filter1d

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import check_new_file
from jaxcrs.operators.topography import STEEPEST_SINE
from jaxcrs.options.option import checked, documented
from jaxcrs.options.settings import PathLike
from jaxcrs.options.verbs import InspectKeywords
from jaxcrs.settings import Profile
from jaxcrs.stacking.blocks import LOW_FOLD
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.result import Result, as_zero_offset
from jaxcrs.stacking.stored_plan import stored_plan
from jaxcrs.store.output import Output
from jaxcrs.store.provenance import SurveyLike, are_stacked

TRIALS = 120
BEYOND = 1.15  # the spectrum reaches this far past the limits of the search, to show what they cut off


@documented
def inspect(
    survey: SurveyLike,
    attributes: Result | PathLike,
    *,
    cdp: int,
    out: PathLike | None = None,
    **options: Unpack[InspectKeywords],
) -> "deferred.Figure":
    """A gather, its velocity spectrum with the result's velocities, and the gather flattened by them.

    The spectrum also shows the corridor of the search, and the events that were identified as multiples.

    Args:
        survey: The prestack traces, or their files. They are shown as the stack saw them: gained, filtered,
            and on its floating datum, or with vertical shifts on the flat one.
        attributes: A zero-offset result of the same survey, or its folder.
        cdp: The result's number of the gather. Below a fold of 8, its neighbours are shown too.
        out: Also save the picture here: .png, .pdf or .svg.
    """
    from jaxcrs.plotting import GatherView, gather_figure, saved
    from jaxcrs.plotting.panels import of_files

    given = checked(options, InspectKeywords)
    result = as_zero_offset(attributes, "`inspect`")
    window = given.times
    numbers = result.locations.cdp.ravel()
    if window and not (window[0] < window[1] and window[0] < result.times[-1] and window[1] > result.times[0]):
        raise JaxcrsError(
            "--times shows nothing.", f"Give a range within {result.times[0]:g} to {result.times[-1]:g} s."
        )
    if cdp not in numbers:
        raise JaxcrsError(f"The result has no CDP {cdp}.", f"Choose from {numbers.min()} to {numbers.max()}.")
    output = Output(given, result._inputs)
    plan = stored_plan(result, survey, output, None, max_offset=None)
    survey = plan.survey
    if out is not None:
        check_new_file(Path(out), given.overwrite, output.inputs)
    result = result._at_surface
    location = np.flatnonzero(result.locations.cdp.ravel() == cdp)[:1]
    members = _gather_at(plan, result, location)
    h = plan.binning.h[members]
    data = plan.binned.read(members)
    t0 = result.times
    offsets = 2 * np.linalg.norm(h, axis=1)
    settings = plan.settings
    mute = plan.binned.mute_ends(members)
    relief = plan.relief(members)
    upright = (
        np.zeros(len(members)) if relief is None else (relief.source + settings.gamma * relief.receiver) / settings.v0
    )
    mute = None if mute is None else mute - upright

    def section(name: str) -> Float[np.ndarray, " sample"]:
        return result.rows(name, location)[0].astype(float)

    def along(moved: Float[np.ndarray, "trace sample"]) -> tuple[np.ndarray, np.ndarray]:
        """The traces at these times, and where the mutes leave them."""
        sines = settings.v0 * (moved**2 - t0**2) / np.maximum(offsets[:, None] * moved, 1e-9)
        recorded = moved + upright[:, None] * np.sqrt(1 - np.clip(sines, 0, STEEPEST_SINE) ** 2)
        places = np.broadcast_arrays(np.arange(len(data))[:, None], (recorded - survey.t_first) / survey.dt)
        is_live = (moved < settings.stretch * t0) & (moved > (0 if mute is None else mute[:, None]))
        return map_coordinates(data, places, order=1), is_live & (moved < survey.times[-1])

    def semblance(velocity: float) -> Float[np.ndarray, " sample"]:
        flat, is_live = along(np.hypot(t0, offsets[:, None] / velocity))
        parts = (
            np.sum(flat * is_live, 0, float) ** 2,
            np.maximum(is_live.sum(0), LOW_FOLD) * np.sum(flat**2 * is_live, 0),
        )
        coherent, total = (uniform_filter1d(part, 2 * plan.space.half + 1) for part in parts)
        return coherent / (total + 1e-9 * total.max() + 1e-300)

    if not result.locations.is_line:
        m_xx, m_xy, m_yy = (section(f"m_{axes}") for axes in ("xx", "xy", "yy"))
        moveout = 2 * t0 * (h[:, :1] ** 2 * m_xx + 2 * h[:, :1] * h[:, 1:] * m_xy + h[:, 1:] ** 2 * m_yy)
        velocity = 2 / np.sqrt(np.maximum(t0 * (m_xx + m_yy), 1e-30))
    else:
        velocity = section("v_nmo")
        moveout = (offsets[:, None] / np.maximum(velocity, 1)) ** 2
    limits = [settings.profile(name)(t0) for name in ("v_min", "v_max")]
    trials = 1 / np.linspace(BEYOND / limits[0].min(), 1 / (BEYOND * limits[1].max()), TRIALS)
    corridor, multiples = _scan_at(result, int(location[0]))
    flat, is_live = along(np.sqrt(np.maximum(t0**2 + moveout, 0)))
    doubt = "" if are_stacked(survey, result.run) else ". They are not the very traces that were stacked."

    files = of_files(result.run["input"]["files"])
    view = GatherView(
        title=f"{files} CDP {cdp}: {len(members)} traces{_level(plan, members)}{doubt}".strip(),
        offsets=offsets,
        times=t0,
        gather=along(t0 + 0 * offsets[:, None])[0],
        mute=mute,
        spectrum=GatherView.Spectrum(
            trials=trials,
            semblance=np.array([semblance(trial) for trial in trials]),
            velocity=velocity,
            is_measured=result._is_measured(section("semblance"), section("fold")),
            limits=limits,
            corridor=corridor,
            multiples=multiples,
        ),
        flattened=flat,
        is_live=is_live,
        aperture=section("max_offset")
        if "max_offset" in result.names
        else Profile.of(result.settings["max_offset"])(t0),
    )
    return saved(gather_figure(view, window), out)


def _scan_at(result: Result, location: int) -> tuple[list[np.ndarray], Float[np.ndarray, "multiple 2"]]:
    """The corridor's sides at each sample, m/s, if it has one; and the multiples' times and velocities."""
    if (stored := result._estimate("scan")) is None:
        return [], np.zeros((0, 2))
    scan = stored[divmod(location, stored.shape[1])]
    (first, hop) = result.run["working"]["nodes"]
    times = first + 2 * hop * np.arange(len(scan))
    corridor = [np.interp(result.times, times, scan[side]) for side in ("slowest", "fastest")]
    return corridor, np.c_[times, scan["multiple_velocity"]][scan["multiple_semblance"] > 0]


def _level(plan: Plan, members: np.ndarray) -> str:
    if plan.datum is None:
        return "" if plan.settings.datum is None else f", on the datum of {plan.settings.datum:g} m"
    elevation = plan.datum.floating.elevation.ravel()[plan.binning.bins_of(plan.binning.position[members])].mean()
    return f", on the floating datum at {elevation:.0f} m (the result's datum is {plan.settings.datum:g} m)"


def _gather_at(plan: Plan, result: Result, location: np.ndarray) -> np.ndarray:
    """The members of the plan's bin that lies at a location of the result, by offset."""
    selected = np.arange(plan.binning.locations.x.size).reshape(plan.binning.shape)[plan.binned.selected].ravel()
    distance, nearest = result.locations._nearest(plan.binning.locations.points[selected])
    place = np.unravel_index(selected[np.argmin(distance + 1e9 * (nearest != location))], plan.index.shape)
    rim = int(plan.index.fold[place] < LOW_FOLD)
    members, _ = plan.index.inside(
        (slice(place[0] - rim, place[0] + rim + 1), slice(place[1] - rim, place[1] + rim + 1))
    )
    if not len(members):
        raise JaxcrsError("No trace lies in that bin or next to it.", "Choose another --cdp.")
    return members[np.argsort(np.linalg.norm(plan.binning.h[members], axis=1), kind="stable")]
