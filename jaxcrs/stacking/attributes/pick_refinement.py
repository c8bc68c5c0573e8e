"""The fourth step: each pick climbs the gradient of semblance, in the prestack traces."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.loops import apart, repeated
from jaxcrs.coherence.supergathers import Supergather
from jaxcrs.coherence.table import Sums
from jaxcrs.operators.topography import Feet
from jaxcrs.search.ascent import ascend
from jaxcrs.search.uncertainty import sandwich
from jaxcrs.search.whitening import Jacobian, Whitening, product
from jaxcrs.stacking.attributes.picks import CellPicks, Limits
from jaxcrs.stacking.attributes.pooling import significance
from jaxcrs.stacking.kinds.kind import Kind, Theta

STEPS = 10
TOLERANCE = 0.1  # a whitened step this short is taken unmeasured: it is worth about 0.5% of semblance
# Extras are weakly determined and have no scan: a long, fine climb.
EXTRA_STEPS = 40
EXTRA_TOLERANCE = 0.01


def _whitened(
    kind: Kind, gather: Supergather, pick: CellPicks, limits: Limits
) -> tuple[PerTrace, Feet, Jacobian, Whitening]:
    """The derivatives are the hyperbola's, unless the operator has extras: all operators share its second order."""
    lower, upper = kind.bounds(pick.time, limits.ranges)
    weights = kind.weights(gather, limits.aperture, pick.time, pick.theta)
    feet = kind.feet(pick.time, pick.theta, *gather.places)
    times = kind.on_operator if kind.extras else kind.on_hyperbola
    jacobian = apart(lambda: jax.jacfwd(lambda theta: times(pick.time, theta, feet))(pick.theta) * (upper > lower))
    whitening = Whitening.of(jacobian, weights, 2 * jnp.pi / limits.period, (upper - lower) / 4 + 1e-15)
    return weights, feet, jacobian, whitening


def climbed(kind: Kind, gather: Supergather, half: int, refine: Array, pick: CellPicks, limits: Limits) -> CellPicks:
    """The pick at its nearest peak of semblance; unless `refine`, only measured where it is."""
    t0 = pick.time
    weights, feet, jacobian, whitening = _whitened(kind, gather, pick, limits)

    def times(theta: Theta) -> PerTrace:
        """The operator's own. Over so short a climb their derivatives hardly change, unless it has extras."""
        if kind.extras:
            return kind.on_operator(t0, theta, feet)
        held = lax.stop_gradient(theta)
        return kind.on_operator(t0, held, feet) + product(jacobian, theta - held)

    def semblance(theta: Theta) -> Array:
        return gather.sums(times(theta), weights, Window(half, "linear")).semblance(min_fold=0)

    steps, tolerance = (EXTRA_STEPS, EXTRA_TOLERANCE) if kind.extras else (STEPS, TOLERANCE)
    bounds = kind.bounds(t0, limits.ranges)
    loop = partial(repeated, most=steps + 1)
    peak = ascend(semblance, pick.theta, bounds, whitening, max_steps=refine * steps, tolerance=tolerance, loop=loop)
    fold = gather.fold(kind.on_hyperbola(t0, pick.theta, feet), weights)
    return CellPicks(
        pick.time,
        jnp.where(refine, peak.summit, pick.theta),
        peak.semblance,
        significance(peak.semblance, fold) / limits.noise_level,
    )


def standard_errors(
    kind: Kind, gather: Supergather, half: int, shrink: Theta, pick: CellPicks, limits: Limits
) -> Float[Array, " attribute"]:
    """Of each attribute. `shrink` scales each coefficient's error, for what smoothing will remove."""
    weights, feet, jacobian, whitening = _whitened(kind, gather, pick, limits)

    def sums(times: PerTrace, window: Window) -> Sums:
        return gather.sums(times, weights, window)

    times = kind.on_operator(pick.time, pick.theta, feet)
    covariance = sandwich(sums, half, gather.traces.axis.dt, times, jacobian, weights, whitening)
    gradients = jax.jacfwd(lambda theta: kind.attributes(pick.time, theta))(pick.theta) * shrink
    return jnp.sqrt(jnp.maximum(jnp.sum(product(gradients, covariance) * gradients, axis=1), 0))
