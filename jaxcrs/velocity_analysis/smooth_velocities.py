"""Smooth velocities in time, from a result's events: for NMO, for time migration, and of the intervals."""

from functools import reduce

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxcrs.errors import JaxcrsError
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity
from jaxcrs.stacking.priors.velocity_grid import Knots, Lifts, VelocityGrid, mesh, sampling
from jaxcrs.stacking.result import Result
from jaxcrs.velocity_analysis.events import (
    Events,
    reliable_events,
    spaced,
    too_few,
    usual_aperture,
)

FEWEST_EVENTS = 10
KNOT_PERIODS = 2.5  # between knots in time; across, they are an aperture apart
MOST_KNOTS = 12_000  # of a volume, whose solution costs far more than a line's
OUTLIER = 0.01  # the least error of velocity at which an event loses half its weight
USUAL_SCATTER = 0.02  # events that scatter more weigh less, and the field is stiffer
SURFACE = 0.03  # the weight of v0 at time zero, where that of a knot with events is 1
WATER = 100.0  # likewise above a sea floor, where it is certain
# Of the squared curvature across and down. Stacking velocities follow the events; a medium's change slowly.
STACKING_STIFFNESS = 0.3, 0.1
MIGRATION_STIFFNESS = 12.0, 1.0
BEYOND = 0.15  # of the log of the velocity: how far a trend is followed beyond those that were seen
LEVELLING = 0.02  # of the squared slope, relative to the curvature: a trend dies away beyond the events


def _events_of(result: Result) -> Events:
    is_line = result.locations.is_line
    events = reliable_events(result, _knot_distance(result) / (6 if is_line else 2))
    if len(events.t0) < FEWEST_EVENTS:
        raise too_few(result, events, FEWEST_EVENTS, "a velocity field")
    return events


def _knot_times(result: Result) -> Float[np.ndarray, " time"]:
    end = float(result.times[-1])
    return np.linspace(0, end, int(np.clip(end / (KNOT_PERIODS * result.run["dominant_period"]), 3, 60)) + 1)


def _knot_distance(result: Result) -> float:
    area = np.prod(result.locations._grid_shape * np.linalg.norm(result._grid_basis, axis=1))
    return max(usual_aperture(result), float(np.sqrt(area * len(_knot_times(result)) / MOST_KNOTS)))


def _roughness(is_stiff: Bool[np.ndarray, "row column time"], stiffness: tuple[float, float]) -> sparse.csr_array:
    """At a knot that is not stiff, the field may bend freely in time."""
    shape = is_stiff.shape
    total = sparse.csr_array((is_stiff.size,) * 2)
    for axis, count in enumerate(shape):
        step = sparse.csr_array(sparse.eye(count, k=1) - sparse.eye(count))[:-1]
        slope, bend = (
            reduce(sparse.kron, [along if k == axis else sparse.eye(n) for k, n in enumerate(shape)])
            for along in (step, step[1:] - step[:-1])
        )
        counted = sparse.diags(1.0 * is_stiff[..., 1:-1].ravel()) @ bend if axis == 2 else bend
        total = total + stiffness[axis == 2] * (bend.T @ counted + LEVELLING * slope.T @ slope)
    return total


def _floor_at(result: Result, rows: np.ndarray, columns: np.ndarray) -> Float[np.ndarray, "row column 1"]:
    """The sea floor's time, s; 0 if there is none."""
    if (scan := result._estimate("scan")) is None:
        return np.zeros((len(rows), len(columns), 1))
    return scan["sea_floor"][rows][:, columns, :1]


def _raised_by_dip(result: Result, knots: Knots, floor: np.ndarray, v0: float) -> np.ndarray:
    """The log of the floor's stacking velocity over v0; in 3D, of its mean over azimuth."""
    steps = [np.gradient(floor, knots[k], axis=k) if len(knots[k]) > 1 else 0 * floor for k in (0, 1)]
    slope = np.concatenate(steps, axis=-1) @ np.linalg.pinv(result._grid_basis).T
    return -np.log1p(-np.minimum(np.mean((v0 * slope / 2) ** 2, axis=-1, keepdims=True), 0.5)) / 2


def _fitted(
    result: Result,
    points: tuple[np.ndarray, ...],
    velocity: Float[np.ndarray, " event"],
    weight: Float[np.ndarray, " event"],
    stiffness: tuple[float, float],
    v0: float,
    feels_dip: bool = False,
) -> VelocityGrid:
    """Penalised least squares in the logarithm, reweighted against outliers. `v0` holds at the top, and in water."""
    rows, columns = spaced(result, _knot_distance(result))
    knots = rows, columns, _knot_times(result)
    shape = tuple(map(len, knots))
    at_events = sampling(knots, points)
    data = np.log(velocity / v0)
    floor = _floor_at(result, rows, columns)
    pinned = SURFACE * (knots[2] == 0) + WATER * (knots[2] < floor)
    held = _roughness(knots[2] >= floor + knots[2][1], stiffness) + sparse.diags(pinned.ravel())
    pull = (feels_dip * pinned * _raised_by_dip(result, knots, floor, v0)).ravel()
    per_knot = at_events.T @ weight
    weight = weight * per_knot.sum() / np.sum(per_knot**2)
    trust = weight
    logs = np.zeros(np.prod(shape))
    scatter = USUAL_SCATTER
    for stiffer in (30, 3, 1, 1):  # so that outliers cannot bend the fit towards themselves before they are found
        holding = stiffer * max(scatter / USUAL_SCATTER, 1) ** 2
        system = at_events.T @ sparse.diags(trust) @ at_events + holding * held
        logs = splu(sparse.csc_matrix(system), "MMD_AT_PLUS_A").solve(at_events.T @ (trust * data) + holding * pull)
        misfit = at_events @ logs - data
        scatter = float(np.median(np.abs(misfit)))
        trust = weight / (1 + (misfit / max(3 * scatter, OUTLIER)) ** 2)
    # A trend is not followed far beyond the velocities that were seen.
    low, high = np.percentile(data, [1, 99])
    return VelocityGrid(knots, v0 * np.exp(np.clip(logs, min(low, 0) - BEYOND, max(high, 0) + BEYOND).reshape(shape)))


def _weights(events: Events) -> Float[np.ndarray, " event"]:
    return np.sqrt(events.semblance * np.minimum(events.prominence, 10))


def lifts_under(result: Result) -> Lifts | None:
    """None unless its gathers were searched on a floating datum."""
    floating = result._elevations("floating_datum")
    if floating is None or not (result._is_carried and result.run["has_offsets"]):
        return None
    replaced = result._replacement_velocity
    gamma = result.settings["gamma"]
    time = 2 * (result.settings["datum"] - floating.astype(float)) / mean_velocity(replaced, gamma)
    return Lifts(time, replaced / np.sqrt(gamma), result.run["dominant_period"])


def _as_measured(result: Result) -> VelocityGrid:
    events = _events_of(result)
    v0 = result._replacement_velocity / np.sqrt(result.settings["gamma"])
    points = *events.place.T, events.t0
    return _fitted(result, points, events.v_nmo, _weights(events), STACKING_STIFFNESS, v0, feels_dip=True)


def _on_floating_datum(result: Result) -> VelocityGrid:
    """Its rows and columns are the result's, though the stack on that datum may reach farther."""
    (rows, columns, times), values, _ = _as_measured(result._at_surface)
    row, column = result._first_at_surface
    return VelocityGrid((rows - row, columns - column, times), values)


def floating_velocities(result: Result) -> VelocityGrid:
    """Those that flatten the gathers on the floating datum, in times from there."""
    if lifts_under(result) is None:
        if result.settings["datum"] is not None:
            raise JaxcrsError("That result has no gathers on a floating datum.", "Give --kind stacking.")
        return _as_measured(result)
    grid = _on_floating_datum(result)
    rows, columns = spaced(result, _knot_distance(result))
    values = grid.at(mesh(rows, columns), grid.knots[2]).reshape(len(rows), len(columns), -1)
    return VelocityGrid((rows, columns, grid.knots[2]), values, "floating")


def stacking_velocities(result: Result) -> VelocityGrid:
    """Those that flatten the gathers, once vertical statics have put them on the datum. Dip raises them."""
    if (lifts := lifts_under(result)) is None:
        return _as_measured(result)
    # They follow the ground, and bend near it, so their knots are closer than the fit's.
    grid = _on_floating_datum(result)
    rows, columns = spaced(result, _knot_distance(result) / 2)
    times = np.linspace(0, result.times[-1], 2 * len(_knot_times(result)) - 1)
    places = mesh(rows, columns)
    lift = lifts.at(places)
    functions = zip(times - lift, grid.at(places, grid.knots[2]), strict=True)
    values = np.array([np.interp(t, grid.knots[2], v) for t, v in functions]) * lifts.slowing(lift, times - lift)
    return VelocityGrid((rows, columns, times), values.reshape(len(rows), len(columns), -1), "flat")


def migration_velocities(result: Result) -> VelocityGrid:
    """Each event touches one diffraction, whose velocity belongs at its apex. With U = w w' + 2 t0 M,

        x = x0 - t0 U^-1 w,    t = t0 sqrt(1 - w' U^-1 w),    v = 2 / sqrt(U).

    That is exact in a uniform medium. Under a gradient it errs more as the dip grows, so low dips are favoured.
    """
    events = _events_of(result)
    t0 = events.t0
    w = events.w
    u = w[:, :, None] * w[:, None] + 2 * t0[:, None, None] * events.m / (1 - asymmetry(result.settings["gamma"]) ** 2)
    towards = np.einsum("eij,ej->ei", np.linalg.pinv(u), w)
    cosine = np.sqrt(np.clip(1 - np.sum(w * towards, axis=1), 1e-6, 1))
    apex = events.place - t0[:, None] * towards @ np.linalg.pinv(result._grid_basis)
    velocity = 2 / np.sqrt(np.einsum("eii->e", u) / u.shape[1])
    v0 = mean_velocity(result._replacement_velocity, result.settings["gamma"])
    return _fitted(result, (*apex.T, t0 * cosine), velocity, _weights(events) * cosine**8, MIGRATION_STIFFNESS, v0)


def interval_velocities(result: Result) -> VelocityGrid:
    """By Dix's formula, from the migration velocities: those are free of dip, and near the RMS velocities."""
    knots, rms, _ = migration_velocities(result)
    squared = rms**2 + knots[2] * np.gradient(rms**2, knots[2], axis=-1)
    return VelocityGrid(knots, np.sqrt(np.maximum(squared, rms**2 / 4)))
