"""Standard errors of attributes at a semblance peak."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.coherence.gather import Gather
from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.measures import Probe, half_width, over_batch
from jaxcrs.coherence.table import Sums
from jaxcrs.search.free_fields import FreeFields, Matrix, free_names, with_array_fields
from jaxcrs.search.refinement import Objective
from jaxcrs.search.whitening import Jacobian, Whitening, centred, product

NO_PEAK = 0.02  # whitened curvature below which a direction is undetermined


class Covariance(eqx.Module):
    """The scatter of attributes that noise causes.

    Attributes:
        matrix: Shape (..., n, n), over the flattened fields in the order of `names`, in their units.
        std: The standard error of each field, by name, shaped like the field.
        names: The fields that were free.
    """

    matrix: Float[Array, "... n n"]
    std: dict[str, Float[Array, "..."]]
    names: tuple[str, ...] = eqx.field(static=True)


def _sharpness(wavelet: Float[Array, " lag"], semblance: Array, dt: float) -> Float[Array, ""]:
    """The curvature of -log(semblance) per unit variance of the traces' delays, 1/s^2.

    `wavelet` is the stack over the window and one more sample at each end. Autodiff would give the
    curvature of this noise's own ripples instead, which near a local peak is too high.
    """
    inner = wavelet[1:-1]
    slopes = jnp.diff(wavelet)
    energy = jnp.sum(inner**2) + 1e-12
    second_difference = jnp.clip(-jnp.sum(inner * jnp.diff(slopes)) / energy, 0, 3.9)
    # What a delay moves across the window's ends changes the traces' energy, too.
    ends = (slopes[-1] * (wavelet[-1] + wavelet[-2]) - slopes[0] * (wavelet[0] + wavelet[1])) / (2 * energy)
    return 2 * (jnp.arccos(1 - second_difference / 2) ** 2 + semblance * ends) / dt**2


def sandwich(
    sums: Callable[[PerTrace, Window], Sums],
    half: int,
    dt: float,
    times: PerTrace,
    jacobian: Jacobian,
    weights: PerTrace,
    whitening: Whitening,
) -> Matrix:
    """H^-1 (sum over traces of g g') H^-1, where g is one trace's pull on the attributes.

    Each pull measures that trace's own misfit across the window, so the noise may have any spectrum.
    """

    def log_parts(times: PerTrace) -> tuple[Array, Array]:
        totals = sums(times, Window(half, "cubic"))
        return jnp.log(jnp.stack([jnp.sum(totals.stack**2), totals.energy]) + 1e-12), totals.semblance(min_fold=0)

    (on_stack, on_energy), semblance = jax.jacrev(log_parts, has_aux=True)(times)
    live = jnp.where(on_energy != 0, weights, 0)
    uncentred = product(jacobian, whitening.forward)
    sensitivity = centred(uncentred, live)
    # The stack follows a delay common to all traces. Their energy does not: the window cuts other noise.
    pulls = on_stack[:, None] * sensitivity - on_energy[:, None] * uncentred
    sharpness = _sharpness(sums(times, Window(half + 1, "cubic")).stack, semblance, dt)
    hessian = sharpness * product(sensitivity.T * live, sensitivity) / jnp.maximum(live.sum(), 1e-6)
    curvatures, axes = jnp.linalg.eigh(hessian)
    peaked = curvatures > NO_PEAK
    responses = product(pulls, axes)
    responses = jnp.where(peaked, responses / jnp.maximum(curvatures, NO_PEAK), 0)
    # An undetermined direction is given the width of a whole peak.
    along_axes = product(responses.T, responses) + jnp.diag(jnp.where(peaked, 0, 1).astype(hessian.dtype))
    basis = product(whitening.forward, axes)
    return product(product(basis, along_axes), basis.T)


def covariance(operator: Any, gather: Gather, *, window: float, free: Sequence[str] | None = None) -> Covariance:
    """The covariance of refined attributes, for noise that is independent from trace to trace.

    Args:
        operator: An operator at its peak, as `refine` returns it. May be a batch.
        gather: The traces that it was refined on.
        window: Length of the semblance window, s.
        free: The fields that were varied; by default `operator.free`.
    """
    operator = with_array_fields(operator)
    lags = Window(half_width(window, gather.dt), "cubic")
    return over_batch(partial(_covariance, free_names(operator, free), lags, gather), operator)(operator)


@partial(jax.jit, static_argnums=(0, 1))
def _covariance(names: tuple[str, ...], window: Window, gather: Gather, operator: Any) -> Covariance:
    attributes = FreeFields(operator, names)
    probe = Probe.of(gather, window)
    objective = Objective(attributes, probe)
    peak = attributes.vector()
    weights = probe.live_weights
    times = objective.times(peak)
    jacobian = jax.jacfwd(objective.times)(peak)

    def sums(times: PerTrace, window: Window) -> Sums:
        return probe._replace(window=window).sums(times)

    matrix = sandwich(sums, window.half, gather.dt, times, jacobian, weights, objective.whitening(peak))
    return Covariance(matrix, attributes.split(jnp.sqrt(jnp.diag(matrix))), names)
