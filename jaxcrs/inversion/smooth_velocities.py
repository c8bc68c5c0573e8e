"""Smooth velocities in time, from a result's events: for NMO, for time migration, and of the intervals."""

from functools import reduce

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxcrs.inversion.events import Events, grid_basis, grid_shape, reliable_events, spaced, too_few, usual_aperture
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity
from jaxcrs.planning.earlier import StoredResult
from jaxcrs.planning.priors.velocity_grid import VelocityGrid, sampling

FEWEST_EVENTS = 10
KNOT_PERIODS = 2.5  # between knots in time; across, they are an aperture apart
MOST_KNOTS = 12_000  # of a volume, whose solution costs far more than a line's
OUTLIER = 0.01  # the least error of velocity at which an event loses half its weight
USUAL_SCATTER = 0.02  # events that scatter more say less, and the field is stiffer
SURFACE = 0.03  # the weight of v0 at time zero, where that of a knot with events is 1
# Of the squared curvature across and down. Stacking velocities follow the events; a medium's change slowly.
STACKING_STIFFNESS, MIGRATION_STIFFNESS = (0.3, 0.1), (12.0, 1.0)
BEYOND = 0.15
LEVELLING = 0.02  # of the squared slope, relative to the curvature: a trend dies away beyond the events


def _events_of(result: StoredResult) -> Events:
    is_line = len(result.locations.shape) == 1
    events = reliable_events(result, _knot_distance(result) / (6 if is_line else 2))
    if len(events.t0) < FEWEST_EVENTS:
        raise too_few(result, events, FEWEST_EVENTS, "a velocity field")
    return events


def _knot_times(result: StoredResult) -> Float[np.ndarray, " time"]:
    end = float(result.times[-1])
    return np.linspace(0, end, int(np.clip(end / (KNOT_PERIODS * result.run["dominant_period"]), 3, 60)) + 1)


def _knot_distance(result: StoredResult) -> float:
    area = np.prod(grid_shape(result) * np.linalg.norm(grid_basis(result), axis=1))
    return max(usual_aperture(result), float(np.sqrt(area * len(_knot_times(result)) / MOST_KNOTS)))


def _roughness(shape: tuple[int, ...], stiffness: tuple[float, float]) -> sparse.csr_array:
    total = sparse.csr_array((np.prod(shape),) * 2)
    for axis, count in enumerate(shape):
        step = sparse.csr_array(sparse.eye(count, k=1) - sparse.eye(count))[:-1]
        bend = step[1:] - step[:-1]
        parts = [bend.T @ bend + LEVELLING * step.T @ step if k == axis else sparse.eye(n) for k, n in enumerate(shape)]
        total = total + stiffness[axis == 2] * reduce(sparse.kron, parts)
    return total


def _floor_at(result: StoredResult, rows: np.ndarray, columns: np.ndarray) -> Float[np.ndarray, "row column 1"]:
    """The sea floor's time, s; 0 if there is none."""
    if (scan := result._worked("scan")) is None:
        return np.zeros((len(rows), len(columns), 1))
    return scan["sea_floor"][np.ix_(rows, columns, [0])]


def _fitted(
    result: StoredResult,
    points: tuple[np.ndarray, ...],
    velocity: Float[np.ndarray, " event"],
    weight: Float[np.ndarray, " event"],
    stiffness: tuple[float, float],
    v0: float,
) -> VelocityGrid:
    """Penalised least squares in the logarithm, reweighted against outliers. `v0` is that at time zero, and in water."""
    rows, columns = spaced(result, _knot_distance(result))
    knots = rows, columns, _knot_times(result)
    shape, at_events, data = tuple(map(len, knots)), sampling(knots, points), np.log(velocity / v0)
    held = _roughness(shape, stiffness) + sparse.diags(SURFACE * (knots[2] <= _floor_at(result, rows, columns)).ravel())
    per_knot = at_events.T @ weight
    weight = weight * per_knot.sum() / np.sum(per_knot**2)
    trust, logs, scatter = weight, np.zeros(np.prod(shape)), USUAL_SCATTER
    for stiffer in (30, 3, 1, 1):  # so that outliers cannot bend the fit towards themselves before they are found
        system = at_events.T @ sparse.diags(trust) @ at_events + stiffer * max(scatter / USUAL_SCATTER, 1) ** 2 * held
        logs = splu(sparse.csc_matrix(system), "MMD_AT_PLUS_A").solve(at_events.T @ (trust * data))
        misfit = at_events @ logs - data
        scatter = float(np.median(np.abs(misfit)))
        trust = weight / (1 + (misfit / max(3 * scatter, OUTLIER)) ** 2)
    # A trend is not followed far beyond the velocities that were seen.
    low, high = np.percentile(data, [1, 99])
    return VelocityGrid(knots, v0 * np.exp(np.clip(logs, min(low, 0) - BEYOND, max(high, 0) + BEYOND).reshape(shape)))


def _at_datum(result: StoredResult) -> float:
    return result.settings.get("replacement_velocity") or result.settings["v0"]


def _weights(events: Events) -> Float[np.ndarray, " event"]:
    return np.sqrt(events.semblance * np.minimum(events.prominence, 10))


def stacking_velocities(result: StoredResult) -> VelocityGrid:
    """Those that flatten the gathers. Dip raises them above the medium's."""
    events = _events_of(result)
    v0 = _at_datum(result) / np.sqrt(result.settings["gamma"])
    return _fitted(result, (*events.place.T, events.t0), events.v_nmo, _weights(events), STACKING_STIFFNESS, v0)


def migration_velocities(result: StoredResult) -> VelocityGrid:
    """Each event touches one diffraction, whose velocity belongs at its apex. With U = w w' + 2 t0 M,

        x = x0 - t0 U^-1 w,    t = t0 sqrt(1 - w' U^-1 w),    v = 2 / sqrt(U).

    That is exact in a uniform medium. Under a gradient it errs more as the dip grows, so low dips are favoured.
    """
    events = _events_of(result)
    t0, w = events.t0, events.w
    u = w[:, :, None] * w[:, None] + 2 * t0[:, None, None] * events.m / (1 - asymmetry(result.settings["gamma"]) ** 2)
    towards = np.einsum("eij,ej->ei", np.linalg.pinv(u), w)
    cosine = np.sqrt(np.clip(1 - np.sum(w * towards, axis=1), 1e-6, 1))
    apex = events.place - t0[:, None] * towards @ np.linalg.pinv(grid_basis(result))
    velocity = 2 / np.sqrt(np.einsum("eii->e", u) / u.shape[1])
    v0 = mean_velocity(_at_datum(result), result.settings["gamma"])
    return _fitted(result, (*apex.T, t0 * cosine), velocity, _weights(events) * cosine**8, MIGRATION_STIFFNESS, v0)


def interval_velocities(result: StoredResult) -> VelocityGrid:
    """By Dix's formula, from the migration velocities: those are free of dip, and near the RMS velocities."""
    knots, rms = migration_velocities(result)
    squared = rms**2 + knots[2] * np.gradient(rms**2, knots[2], axis=-1)
    return VelocityGrid(knots, np.sqrt(np.maximum(squared, rms**2 / 4)))
