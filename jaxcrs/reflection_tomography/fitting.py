"""Fitting a model from coarse to fine: first to the picks' attributes, and then to the traces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage, sparse

from jaxcrs.coherence.loops import part_of
from jaxcrs.errors import JaxcrsError
from jaxcrs.rays.spline import Spline
from jaxcrs.rays.waves import Picks, nip_waves
from jaxcrs.reflection_tomography.linear import Linear, Rows, Values, in_batches, traced
from jaxcrs.reflection_tomography.prestack import Gathers
from jaxcrs.reflection_tomography.roughness import roughness
from jaxcrs.reflection_tomography.solving import System
from jaxcrs.reflection_tomography.updating import at_knots

STIFFNESSES = (1.0, 1e-1, 1e-2)  # of the squared roughness, against the mean squared misfit
FINEST = 5e-4  # detail is then about two wavelengths thick; what is finer, rays do not describe
FOLDS = 4
WORTHWHILE = 0.12  # the share of the held-out picks' misfit that a finer model must explain
AGREEING = 0.01  # the share of the held-out traces' disagreement that a further round must remove
SETTLED = 0.01  # the share of the cost that a step must remove, for another to follow
MOST_STEPS = 12  # at one stiffness
OUTLIER = 2.0  # errors, or median misfits, at which a row loses half its weight
DRAWS = 8

Advance = Callable[[float], None]

POOR_FIT = 0.15  # in R_NIP; field lines and complex geology reach a fifth of it


class Fitted(NamedTuple):
    """A model, with what was last measured in it.

    Attributes:
        history: At the start and after each step: the picks' median relative misfit, or the held-out traces' agreement.
        is_settled: False if the cost was still falling at the last step that the stiffest model may take.
    """

    model: Any
    linear: Linear
    stiffness: float
    history: list[float]
    is_settled: bool = True


def along_rays(model: Any, picks: Picks, grid: Spline) -> Linear:
    """The picks' misfits and rays in a model."""

    def of_batch(numbers: np.ndarray, kept: int) -> Linear:
        batch = part_of(picks, numbers)
        waves = part_of(traced(nip_waves, model, batch), slice(kept))
        return Linear.along(waves.fan, batch.position[:kept], waves.misfit, waves.sensitivity, grid)

    return Linear.joined(in_batches(of_batch, len(picks.t0)))


def _outlier_level(linear: Linear) -> float:
    sizes = np.abs(linear.misfit[linear.is_live])
    return OUTLIER * max(1.0, float(np.median(sizes)) if sizes.size else 1.0)


def _loss(misfit: Rows, level: float) -> Rows:
    """Cauchy's: the square, until the misfit reaches that level."""
    return level**2 * np.log1p((misfit / level) ** 2)


@dataclass(frozen=True, eq=False)
class VelocityProblem:
    """Whatever the model is, the rays and the roughness see it at the knots of `grid`, whose velocity is v0.

    Attributes:
        folds: Picks with one number are held out together.
        surface: The depth of each column of knots at which v0 lightly holds, m; None under water.
        update: Moves a model towards the solution of a system.
        penalty: A user's own, if any.
    """

    picks: Picks
    folds: Int[np.ndarray, " pick"]
    grid: Spline
    surface: Float[np.ndarray, " column"] | None
    smoothness: float
    update: Callable[[Any, System], Any]
    penalty: Callable[[Any], Any] | None = None

    def values(self, model: Any) -> Values:
        is_ours = isinstance(model, Spline)
        return np.ravel(model.coefficients if is_ours else traced(at_knots, model, self.grid.knots)).astype(float)

    def measured(self, model: Any) -> Linear:
        return along_rays(model, self.picks, self.grid)

    @cached_property
    def _pins(self) -> sparse.csr_array:
        """They hold what the picks leave open: missing v0 by all of itself costs one error in every pick."""
        depths = self.grid.coefficients.shape[-1]
        knots = self.grid.coefficients.size
        if self.surface is None:
            return sparse.csr_array((0, knots), dtype=np.float32)
        count = len(self.surface)
        v0 = float(self.grid.coefficients.ravel()[0])
        rows = np.rint((self.surface - self.grid.origin[-1]) / self.grid.steps[-1, -1]).astype(int).clip(1, depths - 2)
        places = np.arange(count), depths * np.arange(count) + rows
        return sparse.csr_array((np.full(count, 1 / (v0 * np.sqrt(count)), np.float32), places), (count, knots))

    def system(self, values: Values, linear: Linear, stiffness: float, kept: Any = True) -> System:
        counted = linear.is_live & kept
        weights = counted / np.sqrt((1 + (linear.misfit / _outlier_level(linear)) ** 2) * max(counted.sum(), 1))
        rough = roughness(self.grid, values, linear.points, linear.normals)
        rough *= np.float32(self.smoothness * np.sqrt(stiffness))
        penalty = sparse.csr_array(sparse.vstack([rough, self._pins], "csr"))
        wanted = np.r_[rough @ np.zeros(len(values)), self._pins @ self.grid.coefficients.ravel()]
        return System(linear.weighted(weights), penalty, wanted, values, self.grid.coefficients.shape)

    def relative_misfit(self, linear: Linear) -> Float[np.ndarray, " pick"]:
        """In 3D, the mean over the azimuths, each as it was measured."""
        weights = np.reshape(self.picks.weights, linear.misfit.shape)
        return np.sum(linear.misfit * weights, axis=1) / (np.sum(weights**2, axis=1) + 1e-30)

    def _median_misfit(self, linear: Linear) -> float:
        return float(np.median(np.abs(self.relative_misfit(linear))))

    def _cost(self, system: System, level: float, model: Any, linear: Linear) -> float:
        """Over the rows that are live in `system`. One whose rays have since been lost counts as an outlier."""
        losses = _loss(np.where(linear.is_live, linear.misfit, 10 * level), level)[system.data.is_live]
        prior = system.prior(self.values(model) - system.values)
        own = 0.0 if self.penalty is None else float(np.sum(self.penalty(model)))
        return float(losses.sum() / max(losses.size, 1) + np.sum(prior**2)) + own

    def _settled(self, fit: Fitted, stiffness: float, most: int) -> Fitted:
        """Steps at one stiffness. One that does not lower the cost along its own rays is shortened."""
        for _ in range(most):
            system = self.system(self.values(fit.model), fit.linear, stiffness)
            cost = partial(self._cost, system, _outlier_level(fit.linear))
            aim = self.update(fit.model, system)
            after = before = cost(fit.model, fit.linear)
            for share in (1, 0.4, 0.1):
                model = _between(fit.model, aim, share)
                linear = self.measured(model)
                after = cost(model, linear)
                if after < before:
                    fit = Fitted(model, linear, stiffness, [*fit.history, self._median_misfit(linear)])
                    break
            if not after < (1 - SETTLED) * before:
                return fit._replace(stiffness=stiffness)
        return fit._replace(stiffness=stiffness, is_settled=False)

    def _held_out(self, fit: Fitted, stiffness: float) -> float:
        """The misfit of each fold's picks in the model that the others ask for, along the rays of this fit."""
        values = self.values(fit.model)
        linear = fit.linear
        total = 0.0
        for fold in range(FOLDS):
            is_out = (self.folds == fold)[:, None]
            misfit = linear.misfit + linear.change(self.system(values, linear, stiffness, ~is_out).step())
            total += float(np.sum(_loss(misfit, OUTLIER) * is_out))
        return total / max(linear.is_live.sum(), 1)

    def to_attributes(self, model: Any, advance: Advance) -> Fitted:
        """Stiff at first, so that the trend settles before the detail; then finer while held-out picks gain."""
        linear = self.measured(model)
        fit = Fitted(model, linear, STIFFNESSES[0], [self._median_misfit(linear)])
        fit = self._settled(fit, fit.stiffness, MOST_STEPS)
        is_settled = fit.is_settled  # finer models take two steps by design
        if self.smoothness:
            to_beat = self._held_out(fit, fit.stiffness)
            for done, stiffness in enumerate(STIFFNESSES[1:], 1):
                advance(done / len(STIFFNESSES))
                score = self._held_out(fit, stiffness)
                if score < (1 - WORTHWHILE) * to_beat:
                    fit = self._settled(fit, stiffness, 2)
                    to_beat = score
        advance(1.0)
        return fit._replace(is_settled=is_settled)

    def to_traces(self, start: Fitted, gathers: Gathers, advance: Advance) -> Fitted:
        """Each round measures the residual moveout, and takes one step with a finer model than the last.

        The traces may add nothing until the model is fine. So held-out ones end it only at the finest, when a round
        has not helped them; and they keep the last model that surely did.
        """
        count = int(np.ceil(2 * np.log10(start.stiffness / FINEST)))
        stiffnesses = [*np.geomspace(start.stiffness, FINEST, count + 1)[1:], *3 * [FINEST]]
        model = start.model
        linear, agreement = gathers.measured(start.model, self.grid)
        best = None
        to_beat = agreement
        history = [float(agreement.mean())]
        for done, stiffness in enumerate(stiffnesses, 1):
            model = self.update(model, self.system(self.values(model), linear, stiffness))
            before = agreement
            linear, agreement = gathers.measured(model, self.grid)
            history.append(float(agreement.mean()))
            if _is_better(agreement, to_beat):
                best = Fitted(model, linear, float(stiffness), history[:])
                to_beat = agreement
            advance(done / len(stiffnesses))
            if done >= count and not _is_better(agreement, before):
                break
        advance(1.0)
        return best or start._replace(history=history[:1])

    def uncertainty(self, fit: Fitted, independent: float) -> Values:
        """The relative standard deviation that the data leave open, if so many of the picks are `independent`.

        It comes from a few draws of the posterior. The prior is a usual earth's, so a stiff fit claims no more;
        or a rougher one, if the user has allowed that.
        """
        loose = replace(self, smoothness=min(self.smoothness or 1.0, 1.0))
        system = loose.system(self.values(fit.model), fit.linear, STIFFNESSES[-1])
        variance = np.mean([(system.scatter(seed) / system.values) ** 2 for seed in range(DRAWS)], axis=0)
        variance = ndimage.gaussian_filter(variance.reshape(system.shape), 1.5).ravel()
        return np.sqrt(variance * max(float(np.sum(system.data.misfit**2)), 1) / independent)


def _is_better(agreement: Float[np.ndarray, " pick"], other: Float[np.ndarray, " pick"]) -> bool:
    """By two standard errors, and by enough to matter."""
    rise = agreement - other
    return bool(rise.mean() > max(2 * rise.std() / np.sqrt(len(rise)), AGREEING * (1 - other.mean())))


def _between(old: Any, new: Any, share: float) -> Any:
    def mixed(old: Any, new: Any) -> Any:
        return np.asarray(old + share * (new - old), old.dtype) if eqx.is_inexact_array(old) else old

    return new if share == 1 else jax.tree.map(mixed, old, new)


def doubts_of_fit(fit: Fitted, has_own_model: bool, has_own_optimiser: bool) -> list[str]:
    """Of the fit to the attributes."""
    steps = len(fit.history) - 1
    doubts = []
    if has_own_optimiser and not (steps and fit.is_settled):
        outcome = "had not settled" if steps else "found nothing better than the start"
        doubts += [f"The optimiser {outcome}. Suit its rate to the sizes of the parameters, or leave it out."]
    elif not fit.is_settled:
        doubts += [
            f"The fit did not converge in {MOST_STEPS} steps, so the model may be unfinished. Raise --smoothness; or "
            "in Python go on from it, with this tomogram's `model` as `model=`."
        ]
    if fit.history[-1] > POOR_FIT:
        doubts += [
            f"The model misses half the picks by over {fit.history[-1]:.0%}, so do not trust it. "
            + "Give your model more freedom, or a start nearer the truth. " * has_own_model
            + "If the picks are noise or multiples, raise --min-semblance, or stack again with --v-min and --v-max."
        ]
    return doubts


def check_fitted(velocity: np.ndarray, coverage: np.ndarray) -> None:
    """Only a user's own parts can lead there."""
    if not (np.isfinite(velocity).all() and coverage.any() and velocity[coverage > 0].min() > 0):
        raise JaxcrsError(
            "The fit has ended at velocities that are not positive.",
            "Give a penalty that has a least value, such as a square, and a model that stays positive.",
        )


def verdict_of_held_out(agreement: list[float]) -> str:
    first = f"Agreement of the held-out traces, from 0 for noise to 1: {agreement[0]:.3f} in the attributes' model"
    if len(agreement) == 1:
        return f"{first}, and no better in any finer one. So that model stays."
    return f"{first}, and {agreement[-1]:.3f} after round {len(agreement) - 1}."
