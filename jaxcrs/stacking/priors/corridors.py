"""The corridor of a search, about the user's velocities."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.settings import Settings
from jaxcrs.stacking.attributes.picks import Corridor
from jaxcrs.stacking.plan import Plan

if TYPE_CHECKING:
    from jaxcrs.stacking.priors.velocity_grid import Lifts, VelocityGrid

WIDTH = 0.1  # of the velocity, on each side: a dip of 25 degrees raises it by as much
IN_RANGE = "Check that they are stacking velocities in m/s; or widen --v-min and --v-max to hold them."


def with_corridor(settings: Settings, velocities: Any, start: object) -> Settings:
    """Its width, if the search is to be about these velocities."""
    if velocities is None:
        if settings.corridor is not None:
            raise JaxcrsError("--corridor belongs to --velocities.", "Give those too, or leave it out.")
        return settings
    if start or settings.half_offset is not None:
        raise _cannot_go_with("--start-from" if start else "--half-offset")
    if settings.corridor is not None and not settings.refine:
        raise JaxcrsError("With --no-refine the velocities are taken as they are.", "Leave out --corridor.")
    return settings._with_defaults(corridor=WIDTH) if settings.refine else settings


def _cannot_go_with(other: str) -> JaxcrsError:
    return JaxcrsError(
        f"--velocities guide the scan of a zero-offset stack, and cannot go with {other}.", "Leave one out."
    )


def guide_for(plan: Plan, velocities: Any, is_datum_given: bool) -> "tuple[VelocityGrid | None, dict | None]":
    """The user's velocities at the plan's scale, and their description for the record."""
    if velocities is None:
        return None, None
    if not plan.kind.has_offsets:
        raise _cannot_go_with("traces with no offsets")
    from jaxcrs.stacking.priors.user_velocities import Target, described  # SciPy is slow to import

    v_min, v_max = map(plan.scale.undone.settings(plan.settings).profile, ("v_min", "v_max"))
    target = Target.of("velocities", plan.binned, plan.scale)._replace(
        bounds=(min(v_min.values), max(v_max.values), IN_RANGE),
        lifts=_lifts(plan),
        # Picks from the records know nothing of a datum that their user has not asked for.
        unstated=None if is_datum_given else "floating",
    )
    grid = target.grid_of(velocities)
    rows, columns, times = grid.knots
    is_read = np.r_[0, times[:-1]] <= target.times[-1]
    if grid.shifted_to != "flat" and not np.all(
        (grid.values >= v_min(times)) & (grid.values <= v_max(times)) | ~is_read
    ):
        least, most = np.percentile(grid.values[..., is_read], [0, 100])
        raise JaxcrsError(f"--velocities run from {least:.5g} to {most:.5g} m/s, beyond the search.", IN_RANGE)
    scaled = grid._replace(
        knots=(rows, columns, times * plan.scale.time), values=grid.values * plan.scale.factor("m/s")
    )
    return scaled, described(grid, velocities)


def corridor_at(plan: Plan, bins: tuple[np.ndarray, ...], times: Float[np.ndarray, " time"]) -> Corridor:
    """At an open mesh of rows and columns. Without refinement it has no width."""
    rows, columns = np.broadcast_arrays(*bins)
    lowest, highest = (plan.settings.profile(name)(times) for name in ("v_min", "v_max"))
    velocity = _on_floating_datum(plan, rows.ravel(), columns.ravel(), times)
    width = plan.settings.corridor or 0
    sides = (np.clip(velocity * (1 + way * width), lowest, highest).reshape(*rows.shape, -1) for way in (-1, 1))
    return Corridor(*(side.astype(np.float32) for side in sides))  # pyright: ignore


def _lifts(plan: Plan) -> "Lifts | None":
    from jaxcrs.stacking.priors.velocity_grid import Lifts

    if plan.datum is None:
        return None
    replaced = plan.settings.replacement_velocity / np.sqrt(plan.kind.gamma)
    return Lifts(2 * np.asarray(plan.datum.lift.height) / plan.datum.velocity, replaced, plan.binned.band.period)


def _on_floating_datum(
    plan: Plan, rows: np.ndarray, columns: np.ndarray, times: Float[np.ndarray, " time"]
) -> Float[np.ndarray, "place time"]:
    """From times that count from the flat datum. The effect of statics, or of the layer between the two, is undone."""
    guide = plan.priors.guide
    assert guide is not None
    places = np.c_[rows, columns]
    knots = guide.knots[2]
    lifts = _lifts(plan)
    if lifts is None or guide.shifted_to == "floating":
        return guide.at(places, times)
    lift = lifts.time[rows, columns, None]
    above = np.array([np.interp(t, knots, v) for t, v in zip(times + lift, guide.at(places, knots), strict=True)])
    if guide.shifted_to == "flat":
        return above / lifts.slowing(lift, times)
    return np.sqrt(np.maximum(above**2 + (above**2 - lifts.velocity**2) * lift / np.maximum(times, np.abs(lift)), 1))
