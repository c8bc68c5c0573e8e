"""Fitting a spline velocity model to picked NIP waves, by Gauss-Newton steps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.inversion.picks import EventPicks
from jaxcrs.inversion.rays import Spline, nip_wave_spread, normal_ray, spline_weights

PICK_ERROR = 0.01  # of R_NIP; a pick that misses by several times this is an outlier
SURFACE_ERROR = 0.3  # of v0, which holds the surface only where the picks leave it open
ITERATIONS = 12


def _data(picks: EventPicks, v0: float) -> tuple[Array, ...]:
    """Position, one-way slowness and time, and M. None of them depends on the v0 that the stack assumed."""
    columns = picks.x, np.sin(picks.alpha) / v0, picks.t0 / 2, np.cos(picks.alpha) ** 2 / (v0 * picks.r_nip)
    return tuple(jnp.asarray(column) for column in columns)


@jax.jit
def _misfits(
    model: Spline, data: tuple[Array, ...]
) -> tuple[Float[Array, " pick"], Float[Array, "pick x_knot z_knot"]]:
    """Each ray honours its pick's t0 and alpha exactly, so all of the misfit shows in R_NIP."""

    def misfit(coefficients: Array, x: Array, slowness: Array, time: Array, m: Array) -> Array:
        return m * nip_wave_spread(model._replace(coefficients=coefficients), x, slowness, time) - 1

    return jax.vmap(jax.value_and_grad(misfit), (None, 0, 0, 0, 0))(model.coefficients, *data)


def rays_of(model: Spline, picks: EventPicks, v0: float) -> Float[np.ndarray, "pick step 2"]:
    points = jax.jit(jax.vmap(normal_ray, (None, 0, 0, 0)))(model, *_data(picks, v0)[:3])
    return np.concatenate([np.stack([picks.x, 0 * picks.x], axis=1)[:, None], points], axis=1)


def _roughness(model: Spline, depth: float) -> Float[np.ndarray, "row coefficient"]:
    """Second derivatives of velocity on the scale of the model's depth; a constant gradient costs nothing."""
    across, down = (np.eye(count) for count in model.coefficients.shape)
    dx, dz = model.dx / depth, model.dz / depth
    rows = [
        3 * np.kron(np.diff(across, 2, axis=0), down) / dx**2,  # the earth varies less across than down
        2 * np.kron(np.diff(across, axis=0), np.diff(down, axis=0)) / (dx * dz),
        np.kron(across, np.diff(down, 2, axis=0)) / dz**2,
    ]
    return np.concatenate(rows) / np.sqrt(model.coefficients.size)


def fitted(
    model: Spline, picks: EventPicks, v0: float, smoothness: float, on_step: Callable[[float], None]
) -> tuple[Spline, Float[np.ndarray, " pick"], list[float]]:
    """The model, each pick's relative misfit in R_NIP, and their median size after each iteration."""
    data, shape = _data(picks, v0), model.coefficients.shape
    roughness = _roughness(model, model.dz * (shape[1] - 3)) / v0 * smoothness
    surface = np.kron(np.eye(shape[0]), spline_weights(jnp.zeros(()), 1.0, shape[1])) / (
        SURFACE_ERROR * v0 * shape[0] ** 0.5
    )

    def evaluated(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        misfit, jacobian = _misfits(model._replace(coefficients=jnp.asarray(values.reshape(shape))), data)
        return np.nan_to_num(np.asarray(misfit, float), nan=10.0), np.nan_to_num(
            np.reshape(jacobian, (len(misfit), -1))
        )

    values = np.asarray(model.coefficients, float).ravel()
    misfit, jacobian = evaluated(values)
    history = [float(np.median(np.abs(misfit)))]
    for iteration in range(ITERATIONS):
        # Stiff and forgiving at first, so that the broad trend settles before the detail and the outliers.
        stiffness = max(30 * 0.3**iteration, 1)
        penalties = np.concatenate([roughness * stiffness, surface])
        targets = np.r_[np.zeros(len(roughness)), surface @ np.full(len(values), v0)]
        scale = max(2 * PICK_ERROR, 2 * history[-1])

        def cost(values: np.ndarray, misfit: np.ndarray, penalties=penalties, targets=targets, scale=scale) -> float:
            return (scale / PICK_ERROR) ** 2 * np.mean(np.log1p((misfit / scale) ** 2)) + np.sum(
                (penalties @ values - targets) ** 2
            )

        weights = 1 / (PICK_ERROR * np.sqrt(len(misfit) * (1 + (misfit / scale) ** 2)))
        system = np.concatenate([weights[:, None] * jacobian, penalties])
        step = np.linalg.lstsq(system, np.r_[-weights * misfit, targets - penalties @ values], rcond=1e-7)[0]
        settled = stiffness == 1 and np.abs(step).max() < 2e-3 * v0
        for share in (1, 0.4, 0.1):
            trial = np.clip(values + share * step, 0.3 * v0, 20 * v0)
            outcome = evaluated(trial)
            if cost(trial, outcome[0]) < cost(values, misfit):
                values, (misfit, jacobian) = trial, outcome
                break
        else:
            settled = stiffness == 1
        history.append(float(np.median(np.abs(misfit))))
        on_step(1.0 if settled else (iteration + 1) / ITERATIONS)
        if settled:
            break
    return model._replace(coefficients=jnp.asarray(values.reshape(shape))), misfit, history
