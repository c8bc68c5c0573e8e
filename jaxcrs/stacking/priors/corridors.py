"""The corridor of a search, about the user's velocities."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.stacking.attributes.picks import Corridor
from jaxcrs.stacking.plan import Plan

if TYPE_CHECKING:
    from jaxcrs.stacking.priors.velocity_grid import Lifts

WIDTH = 0.1  # of the velocity, on each side: a dip of 25 degrees raises it by as much
IN_RANGE = "Check that they are stacking velocities in m/s; or widen --v-min and --v-max to hold them."


def guided(plan: Plan, given: Any, is_datum_given: bool = True) -> Plan:
    """The plan of a stack about these velocities, if there are any."""
    settings, scale = plan.settings, plan.scale
    if given is None:
        if settings.corridor is not None:
            raise JaxcrsError("--corridor belongs to --velocities.", "Give those too, or leave it out.")
        return plan
    from jaxcrs.stacking.priors.user_velocities import Target, described  # SciPy is slow to import

    if plan.start or settings.half_offset is not None or not plan.kind.has_offsets:
        other = "--start-from" if plan.start else "--half-offset" if plan.kind.has_offsets else "traces with no offsets"
        raise JaxcrsError(
            f"--velocities guide the scan of a zero-offset stack, and cannot go with {other}.", "Leave one out."
        )
    if settings.corridor is not None and not settings.refine:
        raise JaxcrsError("With --no-refine the velocities are taken as they are.", "Leave out --corridor.")
    own = scale.undone.entries(vars(settings))
    locations, times = scale.undone.fields(plan.binning.locations), plan.survey.times / scale.time
    slowest, fastest = min(settings.profile("v_min").values), max(settings.profile("v_max").values)
    bounds = slowest / scale.factor("m/s"), fastest / scale.factor("m/s"), IN_RANGE
    # Picks from the records know nothing of a datum that their user has not asked for.
    lifts, unstated = _lifts(plan), None if is_datum_given else "floating"
    grid = Target("velocities", locations, times, plan.survey.unit, own["datum"], bounds, lifts, unstated).grid_of(
        given
    )
    source = described(grid, given)
    grid = grid._replace(knots=(*grid.knots[:2], grid.knots[2] * scale.time), values=grid.values * scale.factor("m/s"))
    is_read = np.r_[0, grid.knots[2][:-1]] <= plan.survey.times[-1]
    lowest, highest = (settings.profile(name)(grid.knots[2]) for name in ("v_min", "v_max"))
    if grid.shifted_to != "flat" and not np.all((grid.values >= lowest) & (grid.values <= highest) | ~is_read):
        least, most = np.percentile(grid.values[..., is_read], [0, 100]) / scale.factor("m/s")
        raise JaxcrsError(f"--velocities run from {least:.5g} to {most:.5g} m/s, beyond the search.", f"{IN_RANGE}")
    width = (settings.corridor or WIDTH) if settings.refine else None
    return dataclasses.replace(
        plan, settings=dataclasses.replace(settings, corridor=width), guide=grid, guide_source=source
    )


def corridor_at(plan: Plan, bins: tuple[np.ndarray, ...], times: Float[np.ndarray, " time"]) -> Corridor:
    """At an open mesh of rows and columns. Without refinement it has no width."""
    rows, columns = np.broadcast_arrays(*bins)
    lowest, highest = (plan.settings.profile(name)(times) for name in ("v_min", "v_max"))
    velocity, width = _on_floating_datum(plan, rows.ravel(), columns.ravel(), times), plan.settings.corridor or 0
    sides = (np.clip(velocity * (1 + way * width), lowest, highest).reshape(*rows.shape, -1) for way in (-1, 1))
    return Corridor(*(side.astype(np.float32) for side in sides))  # pyright: ignore


def _lifts(plan: Plan) -> "Lifts | None":
    from jaxcrs.stacking.priors.velocity_grid import Lifts

    if plan.datuming is None:
        return None
    replaced = (plan.settings.replacement_velocity or plan.settings.v0) / np.sqrt(plan.kind.gamma)
    return Lifts(2 * np.asarray(plan.datuming.lift.height) / plan.datuming.velocity, replaced, plan.band.period)


def _on_floating_datum(
    plan: Plan, rows: np.ndarray, columns: np.ndarray, times: Float[np.ndarray, " time"]
) -> Float[np.ndarray, "place time"]:
    """From times that count from the flat datum. The effect of statics, or of the layer between the two, is undone."""
    assert plan.guide is not None
    places, knots, lifts = np.c_[rows, columns], plan.guide.knots[2], _lifts(plan)
    if lifts is None or plan.guide.shifted_to == "floating":
        return plan.guide.at(places, times)
    lift = lifts.time[rows, columns, None]
    above = np.array([np.interp(t, knots, v) for t, v in zip(times + lift, plan.guide.at(places, knots), strict=True)])
    if plan.guide.shifted_to == "flat":
        return above / lifts.slowing(lift, times)
    return np.sqrt(np.maximum(above**2 + (above**2 - lifts.velocity**2) * lift / np.maximum(times, np.abs(lift)), 1))
