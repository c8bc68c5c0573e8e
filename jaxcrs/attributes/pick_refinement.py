"""The fourth step: each pick climbs the gradient of semblance, in the prestack traces."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind, Theta
from jaxcrs.attributes.picks import Limits, Picks
from jaxcrs.attributes.pooling import significance
from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.supergathers import Supergather
from jaxcrs.coherence.table import Sums
from jaxcrs.operators.topography import Feet
from jaxcrs.search.ascent import Peak, ascend
from jaxcrs.search.uncertainty import sandwich
from jaxcrs.search.whitening import Jacobian, Whitening, product

STEERED_STEPS, OWN_STEPS = 8, 1
TOLERANCE = 0.15  # a whitened step this short is taken unmeasured: it is worth about 1% of semblance
EXTRA_STEPS, EXTRA_TOLERANCE = 40, 0.01  # extras are weakly determined and have no scan: a long, fine climb


def _steering(kind: Kind, gather: Supergather, t0: Array, theta: Theta) -> PerTrace:
    """The times that shape the ascent's steps: the hyperbola's, unless the operator has extras.

    Every operator agrees with it to second order. The ascent always ends on the operator's own gradient.
    """
    return (kind.times if kind.extras else kind.hyperbola)(t0, theta, gather.dx, gather.h)


def _whitened(kind: Kind, gather: Supergather, pick: Picks, limits: Limits) -> tuple[PerTrace, Jacobian, Whitening]:
    lower, upper = kind.bounds(pick.time, limits.ranges)
    weights = kind.weights(gather, limits.aperture, pick.time, pick.theta)
    jacobian = jax.jacfwd(lambda theta: _steering(kind, gather, pick.time, theta))(pick.theta) * (upper > lower)
    return weights, jacobian, Whitening.of(jacobian, weights, 2 * jnp.pi / limits.period, (upper - lower) / 4 + 1e-15)


def climbed(kind: Kind, gather: Supergather, half: int, refine: Array, pick: Picks, limits: Limits) -> Picks:
    """The pick at its nearest peak of semblance; unless `refine`, only measured where it is."""
    weights, _, whitening = _whitened(kind, gather, pick, limits)
    bounds = kind.bounds(pick.time, limits.ranges)
    window = Window(half, "linear")

    def steered(t0: Array, theta: Theta, feet: Feet) -> PerTrace:
        """The operator's times, with the hyperbola's derivatives, which cost a tenth of those of i-CRS."""
        times = kind.on_hyperbola(t0, theta, feet)
        return kind.on_operator(t0, lax.stop_gradient(theta), feet) + (times - lax.stop_gradient(times))

    def ascent(times: Callable[[Array, Theta, Feet], PerTrace], start: Theta, steps: int, tolerance: float) -> Peak:
        feet = kind.feet(pick.time, start, *gather.places)

        def semblance(theta: Theta) -> Array:
            return gather.sums(times(pick.time, theta, feet), weights, window).semblance(min_fold=0)

        return ascend(semblance, start, bounds, whitening, max_steps=refine * steps, tolerance=tolerance)

    if kind.extras:
        peak = ascent(kind.on_operator, pick.theta, EXTRA_STEPS, EXTRA_TOLERANCE)
    else:
        near = jnp.where(refine, ascent(steered, pick.theta, STEERED_STEPS, TOLERANCE).summit, pick.theta)
        peak = ascent(kind.on_operator, near, OWN_STEPS, TOLERANCE)
    fold = gather.fold(
        kind.on_hyperbola(pick.time, pick.theta, kind.feet(pick.time, pick.theta, *gather.places)), weights
    )
    return Picks(
        pick.time,
        jnp.where(refine, peak.summit, pick.theta),
        peak.semblance,
        significance(peak.semblance, fold) / limits.noise_level,
    )


def standard_errors(
    kind: Kind, gather: Supergather, half: int, shrink: Theta, pick: Picks, limits: Limits
) -> Float[Array, " attribute"]:
    """Of each attribute. `shrink` scales each coefficient's error, for what smoothing will remove."""
    weights, jacobian, whitening = _whitened(kind, gather, pick, limits)

    def sums(times: PerTrace, window: Window) -> Sums:
        return gather.sums(times, weights, window)

    times = kind.on_operator(pick.time, pick.theta, kind.feet(pick.time, pick.theta, *gather.places))
    covariance = sandwich(sums, half, gather.traces.axis.dt, times, jacobian, weights, whitening)
    gradients = jax.jacfwd(lambda theta: kind.attributes(pick.time, theta))(pick.theta) * shrink
    return jnp.sqrt(jnp.maximum(jnp.sum(product(gradients, covariance) * gradients, axis=1), 0))
