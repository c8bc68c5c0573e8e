"""Semblance and the stack along one operator."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.coherence.gather import Gather
from jaxcrs.coherence.interpolation import Interpolation
from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.table import MIN_FOLD, Sums, TraceTable
from jaxcrs.errors import JaxcrsError

Surface = Callable[[Array, Array], Array]
Measure = Callable[[Float[Array, "trace lag"], Float[Array, " trace"]], Float[Array, ""]]


def half_width(window: float, dt: float) -> int:
    """Samples on each side of the centre of a window `window` seconds long."""
    if isinstance(window, jax.core.Tracer):  # pyright: ignore[reportAttributeAccessIssue]
        raise JaxcrsError("The window sets array shapes.", 'Close over it, or jit with static_argnames="window".')
    if not 0 <= window <= 1000 * dt:
        raise JaxcrsError(f"The window is {window}.", "Give its length in seconds, such as 0.044.")
    return int(window / dt / 2 + 1e-6)


class Probe(NamedTuple):
    """A gather made ready to be measured along many surfaces."""

    gather: Gather
    table: TraceTable
    unit: Float[Array, ""]
    window: Window

    @staticmethod
    def of(gather: Gather, window: Window) -> "Probe":
        if gather.data.ndim != 2:
            raise JaxcrsError("The gather is a batch of gathers.", "Map over it with jax.vmap.")
        return Probe(gather, *TraceTable.of(gather, window.half), window)

    def _along(self, times: PerTrace) -> tuple[Array, PerTrace, PerTrace, Window]:
        rows = jnp.arange(len(self.gather.data), dtype=jnp.int32)
        return rows, times + self.gather.shifts, self.gather.weights, self.window

    @property
    def live_weights(self) -> PerTrace:
        """0 for a dead trace."""
        return jnp.where(jnp.any(self.gather.data != 0, axis=1), self.gather.weights, 0)

    def sums(self, times: PerTrace) -> Sums:
        return self.table.sums(*self._along(times))

    def measured(self, times: PerTrace, measure: Measure) -> Float[Array, ""]:
        values, weights = self.table.windows(*self._along(times))
        return measure(values * self.unit, weights)


def traveltimes(operator: Surface, gather: Gather) -> PerTrace:
    """One operator's time on each trace."""
    is_areal = jnp.ndim(getattr(operator, "M", 0)) == 2
    times = operator(gather.dx, gather.h) if gather.dx.ndim == 2 or not is_areal else None
    if times is None or times.shape != gather.weights.shape:
        raise JaxcrsError(
            f"{type(operator).__name__} does not fit a gather whose dx has shape {gather.dx.shape}.",
            "2D operators take dx and h of shape (trace,), and 3D operators (trace, 2).",
        )
    return times


def over_batch(function: Callable[..., Any], operator: Any) -> Callable[..., Any]:
    """`function`, mapped over as many leading axes as the operator's t0 has."""
    for _ in range(jnp.ndim(getattr(operator, "t0", 0))):
        function = jax.vmap(function)
    return function


@partial(jax.jit, static_argnums=(2, 3))
def _semblance(times: PerTrace, gather: Gather, window: Window, min_fold: float) -> Array:
    return Probe.of(gather, window).sums(times).semblance(min_fold)


@partial(jax.jit, static_argnums=2)
def _mean(times: PerTrace, gather: Gather, window: Window) -> Array:
    probe = Probe.of(gather, window)
    sums = probe.sums(times)
    return sums.stack / jnp.where(sums.fold > 1e-6, sums.fold, 1) * probe.unit


def semblance(
    operator: Surface,
    gather: Gather,
    *,
    window: float,
    interpolation: Interpolation = "cubic",
    min_fold: float = MIN_FOLD,
) -> Float[Array, "..."]:
    """How well the traces agree along the operator: a scalar from 0 to 1.

        S = sum_t (sum_k w_k u_kt)^2 / (max(sum_k w_k, min_fold) sum_t sum_k w_k u_kt^2)

    It is differentiable in the operator's fields and in the gather's arrays.

    Args:
        operator: The traveltime surface. A batch of them gives a batch of results.
        gather: The traces.
        window: Length of the time window about the surface, s.
        interpolation: "cubic" is smooth and has a true Hessian; "linear" is faster.
        min_fold: With fewer live traces than this, semblance shrinks in proportion.
    """
    lags = Window(half_width(window, gather.dt), interpolation)
    return over_batch(lambda one: _semblance(traveltimes(one, gather), gather, lags, min_fold), operator)(operator)


def stack_along(
    operator: Surface, gather: Gather, *, window: float | None = None, interpolation: Interpolation = "cubic"
) -> Float[Array, "..."]:
    """The weighted mean of the live samples on the operator, in the unit of the data.

    It is differentiable in the operator's fields and in the gather's arrays.

    Args:
        operator: The traveltime surface. A batch of them gives a batch of results.
        gather: The traces.
        window: None gives a scalar. A length in s gives the stacked wavelet, shape (lag,).
        interpolation: "cubic" or "linear".
    """
    lags = Window(half_width(window or 0.0, gather.dt), interpolation)
    mean = over_batch(lambda one: _mean(traveltimes(one, gather), gather, lags), operator)(operator)
    return mean[..., 0] if window is None else mean
