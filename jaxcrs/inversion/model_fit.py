"""Fitting a spline velocity model to picked NIP waves, by Gauss-Newton steps."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.linalg import eigh, solve

from jaxcrs.engine.local import on_local_devices
from jaxcrs.engine.programs import run_light
from jaxcrs.inversion.normal_rays import Spline, moveout_misfit, normal_ray

SURFACE_ERROR = 1.0  # of v0: a light touch, which holds the surface where the picks leave it open
FLATNESS = 3.0  # the earth varies this much more slowly across than down
STIFFNESSES = 10.0 ** np.arange(0, -7.1, -0.5)  # the candidates, of the squared roughness
AS_GOOD = 1.05  # of the least held-out misfit, which is no surer than this; the smoothest such model is taken
FOLDS = 4
ITERATIONS = 7
PICKS_AT_ONCE = 128


class NipWaves(NamedTuple):
    """One-way data, none of which depends on the v0 that the stack assumed.

    Attributes:
        x, z, slowness, time: Where, with what horizontal slowness and when the normal ray emerges.
        m: The NIP wave's second derivative of time along the line.
        spread: The half-offset over which that was measured, m.
        error: Its relative standard error.
        fold: Picks with one number are held out together. Neighbours share their errors, so they share it too.
    """

    x: Float[np.ndarray, " pick"]
    z: Float[np.ndarray, " pick"]
    slowness: Float[np.ndarray, " pick"]
    time: Float[np.ndarray, " pick"]
    m: Float[np.ndarray, " pick"]
    spread: Float[np.ndarray, " pick"]
    error: Float[np.ndarray, " pick"]
    fold: Int[np.ndarray, " pick"]


class Fitted(NamedTuple):
    """`history` is the median size of the relative misfits after each iteration."""

    model: Spline
    misfit: Float[np.ndarray, " pick"]
    history: list[float]
    stiffness: float


def misfits(model: Spline, *data: Array) -> tuple[Float[Array, " pick"], Float[Array, "pick x_knot z_knot"]]:
    """With their gradients in the model's coefficients."""

    def misfit(coefficients: Array, *pick: Array) -> Array:
        return moveout_misfit(model._replace(coefficients=coefficients), *pick)

    return jax.vmap(lambda *pick: jax.value_and_grad(misfit)(model.coefficients, *pick))(*data)


def normal_rays(model: Spline, *data: Array) -> Float[Array, "pick step 2"]:
    return jax.vmap(lambda *pick: normal_ray(model, *pick))(*data)


def _in_batches(function: Callable[..., object], model: Spline, data: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    count = len(data[0])
    batches = np.minimum(np.arange(count + -count % PICKS_AT_ONCE), count - 1).reshape(-1, PICKS_AT_ONCE)

    def of_batch(number: int) -> tuple[int, list[Array]]:
        return number, jax.tree.leaves(run_light(function, model, *(np.float32(v[batches[number]]) for v in data)))

    found = dict(on_local_devices(of_batch, range(len(batches))))
    return [np.concatenate(parts)[:count].astype(float) for parts in zip(*map(found.get, sorted(found)), strict=True)]


def rays_of(model: Spline, waves: NipWaves) -> Float[np.ndarray, "pick step 2"]:
    (points,) = _in_batches(normal_rays, model, waves[:4])
    return np.concatenate([np.stack([waves.x, waves.z], axis=1)[:, None], points], axis=1)


def _roughness(model: Spline) -> Float[np.ndarray, "coefficient coefficient"]:
    """The mean squared second derivative on the scale of the model's depth; a constant gradient costs nothing."""
    shape = model.coefficients.shape
    depth = model.dz * (shape[1] - 3)
    across, down = (
        [np.diff(np.eye(count), order, axis=0) / (step / depth) ** order for order in range(3)]
        for count, step in zip(shape, (model.dx / FLATNESS, model.dz), strict=True)
    )
    terms = (np.kron(across[k].T @ across[k], down[2 - k].T @ down[2 - k]) * (1 + k % 2) for k in range(3))
    return np.sum(list(terms), axis=0) / model.coefficients.size


def _held_out_choice(
    jacobian: Float[np.ndarray, "pick coefficient"],
    data: Float[np.ndarray, " pick"],
    fold: Int[np.ndarray, " pick"],
    penalties: tuple[np.ndarray, np.ndarray],
) -> float:
    """The stiffness with which the other picks best predict each fold, in the linearised problem."""
    surface, roughness = penalties
    # In the roughness's own basis, the problem has only as many unknowns as the picks can tell.
    strengths, basis = eigh(jacobian.T @ jacobian + surface, roughness + 1e-3 * surface + 1e-9 * np.eye(len(surface)))
    basis = basis[:, strengths > 0.1 * STIFFNESSES[-1]]
    reduced, held, scores = jacobian @ basis, basis.T @ surface @ basis, np.zeros(len(STIFFNESSES))
    for number in range(FOLDS):
        kept, out = fold != number, fold == number
        share = max(float(kept.mean()), 1e-3)
        strengths, turn = np.linalg.eigh(reduced[kept].T @ reduced[kept] / share + held)
        models = turn @ (
            (turn.T @ (reduced[kept].T @ data[kept] / share))[:, None] / (strengths[:, None] + STIFFNESSES)
        )
        scores += np.sum(np.abs(reduced[out] @ models - data[out, None]), axis=0)
    return float(STIFFNESSES[np.argmax(scores <= AS_GOOD * scores.min())])


def fitted(model: Spline, waves: NipWaves, v0: float, smoothness: float, on_step: Callable[[float], None]) -> Fitted:
    """From a start at v0, with `smoothness` times the stiffness that held-out picks ask for."""
    shape, roughness = model.coefficients.shape, _roughness(model)
    top = np.pad([1, 4, 1], (0, shape[1] - 3)) / 6
    surface = np.kron(np.eye(shape[0]), np.outer(top, top)) / (SURFACE_ERROR**2 * shape[0])

    def model_of(values: np.ndarray) -> Spline:
        """The unknowns are the coefficients' excess over v0, as a share of it."""
        return model._replace(coefficients=np.float32(v0 * (1 + values.reshape(shape))))

    def evaluated(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        misfit, jacobian = _in_batches(misfits, model_of(values), waves[:6])
        is_sound = np.isfinite(jacobian).all(axis=(1, 2)) & (np.abs(misfit) < 10)
        return np.where(is_sound, misfit, 10), np.where(is_sound[:, None], v0 * jacobian.reshape(len(misfit), -1), 0)

    values, stiffness = np.zeros(len(roughness)), STIFFNESSES[0]
    misfit, jacobian = evaluated(values)
    history = [float(np.median(np.abs(misfit)))]
    for iteration in range(ITERATIONS):
        scale = max(2.0, 2 * float(np.median(np.abs(misfit) / waves.error)))  # beyond it, a pick is an outlier
        weights = 1 / (waves.error * np.sqrt(len(misfit) * (1 + (misfit / waves.error / scale) ** 2)))
        system, data = weights[:, None] * jacobian, weights * (jacobian @ values - misfit)
        # Stiff at first, so that the broad trend settles before the detail and the outliers.
        if iteration in (2, 4):
            stiffness = _held_out_choice(system, data, waves.fold, (surface, roughness))
        penalty = surface + (smoothness**2 * stiffness) * roughness * (10 if iteration == 2 else 1)

        def cost(values: np.ndarray, misfit: np.ndarray, penalty: np.ndarray = penalty, scale: float = scale) -> float:
            return float(scale**2 * np.mean(np.log1p((misfit / waves.error / scale) ** 2)) + values @ penalty @ values)

        step = solve(system.T @ system + penalty + 1e-7 * np.eye(len(values)), system.T @ data, assume_a="pos") - values
        for share in (1, 0.4, 0.1):
            trial = np.clip(values + share * step, -0.7, 19)
            outcome = evaluated(trial)
            if cost(trial, outcome[0]) < cost(values, misfit):
                values, (misfit, jacobian) = trial, outcome
                break
        history.append(float(np.median(np.abs(misfit))))
        on_step((iteration + 1) / ITERATIONS)
    return Fitted(model_of(values), misfit, history, float(stiffness))
