"""Two ways to move a model while its rays are held: one Gauss-Newton step, or many steps of an optax optimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.coherence.loops import selected
from jaxcrs.rays.spline import Spline
from jaxcrs.reflection_tomography.solving import System, turned
from jaxcrs.runtime.programs import single

LARGEST_STEP = 0.5  # of the velocity; beyond it, the rays that were held mean little
WILDEST = 8.0  # times the median velocity, or a share of it
STEPS = 150
PROBES = 8

Penalty = Callable[[Any], ArrayLike]


def gauss_newton(model: Spline, system: System) -> Spline:
    """A long step is shortened as a whole, since clipping it would leave kinks. That is only for a few wild knots."""
    change = system.step() / system.values
    change *= LARGEST_STEP / max(float(np.percentile(np.abs(change), 90)), LARGEST_STEP)
    usual = np.median(system.values)
    return model.with_values(np.clip(system.values * (1 + change), usual / WILDEST, usual * WILDEST))


def at_knots(model: Any, knots: Float[Array, "knot axis"]) -> Float[Array, " knot"]:
    return model.coefficients.ravel() if isinstance(model, Spline) else jax.vmap(model)(knots).ravel()


@dataclass(eq=False)
class Optimised:
    """For any Equinox module and any penalty.

    The rays' sparse matrix stays on the host, so that the optimiser is compiled once, however the rays change.
    An `optimiser` sees a user's module as it is, and a spline's whitened modes. With none, L-BFGS sees each
    parameter in units that change the velocity by about the same.
    """

    knots: Float[np.ndarray, "knot axis"]
    penalty: Penalty | None
    optimiser: optax.GradientTransformation | None
    _system: System | None = None

    def __call__(self, model: Any, system: System) -> Any:
        self._system = system
        scales = np.float32(system.scales) if isinstance(model, Spline) else self._scales(model)
        return self._descent(model, scales)

    def _scales(self, model: Any) -> Any:
        arrays = eqx.filter(model, eqx.is_inexact_array)
        if self.optimiser is not None:
            return jax.tree.map(jnp.ones_like, arrays)
        probes = np.random.default_rng(0).standard_normal((PROBES, len(self.knots))) / np.sqrt(len(self.knots))
        pulls = eqx.filter_jit(_pulls)(model, *single((self.knots, probes)))
        return jax.tree.map(lambda pull, value: 1 / jnp.hypot(10 * pull, 1 / (jnp.abs(value) + 1)), pulls, arrays)

    def _on_host(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self._system is not None
        with np.errstate(all="ignore"):  # an optimiser may diverge; its best point is kept
            cost, gradient = self._system.cost(np.asarray(values, float) - self._system.values)
            return np.asarray(cost, values.dtype), gradient.astype(values.dtype)

    @cached_property
    def _descent(self) -> Callable[[Any, Any], Any]:
        optimiser = optax.with_extra_args_support(self.optimiser or optax.lbfgs())

        def cost(model: Any) -> Array:
            values = at_knots(model, jnp.asarray(self.knots, jnp.float32))
            held = jax.lax.stop_gradient(values)
            value, gradient = jax.pure_callback(self._on_host, (held[0], held), held)
            own = 0.0 if self.penalty is None else jnp.sum(jnp.asarray(self.penalty(model)))
            return value + jnp.sum(gradient * (values - held)) + own

        @eqx.filter_jit
        def descent(model: Any, scales: Any) -> Any:
            is_spline = isinstance(model, Spline)

            def built(free: Any) -> Any:
                if is_spline:
                    shape = model.coefficients.shape
                    step = turned(scales * free, shape, True, jnp).reshape(shape)
                    return Spline(model.coefficients + step, model.origin, model.to_knots)
                return eqx.combine(jax.tree.map(jnp.multiply, free, scales), model)

            def objective(free: Any) -> Array:
                return cost(built(free))

            def step(last: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
                free, state, best = last
                value, gradient = jax.value_and_grad(objective)(free)
                best = selected(value < best[0], (value, free), best)
                updates, state = optimiser.update(gradient, state, free, value=value, grad=gradient, value_fn=objective)
                return (optax.apply_updates(free, updates), state, best), None

            arrays = eqx.filter(model, eqx.is_inexact_array)
            free = jnp.zeros_like(scales) if is_spline else jax.tree.map(jnp.divide, arrays, scales)
            first = free, optimiser.init(free), (objective(free), free)
            _, _, (_, best) = jax.lax.scan(step, first, None, STEPS)[0]
            return built(best)

        return descent


def _pulls(model: Any, knots: Float[Array, "knot axis"], probes: Float[Array, "probe knot"]) -> Any:
    """The RMS relative change of velocity for a unit of each parameter."""

    def pull(probe: Array) -> Any:
        return eqx.filter_grad(lambda model: jnp.sum(probe * jnp.log(at_knots(model, knots))))(model)

    return jax.tree.map(lambda pulls: jnp.sqrt(jnp.mean(pulls**2, axis=0)), jax.lax.map(pull, probes))
