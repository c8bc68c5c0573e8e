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
from jaxcrs.search.ascent import loss_of
from jaxcrs.search.attributes import Attributes, Matrix, free_names, with_array_fields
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


def sandwich(
    semblance: Callable[[PerTrace], Array],
    times: PerTrace,
    jacobian: Jacobian,
    weights: PerTrace,
    white: Whitening,
) -> Matrix:
    """H^-1 (sum over traces of g g') H^-1, where g is one trace's pull on the attributes.

    Each pull measures that trace's own misfit across the window, so the noise may have any spectrum.
    """
    sensitivity = product(jacobian, white.forward)

    def pulls(z: Array) -> tuple[Array, PerTrace]:
        each = jax.grad(lambda t: loss_of(semblance(t)))(times + product(sensitivity, z))
        return product(each, sensitivity), each

    hessian, each = jax.jacfwd(pulls, has_aux=True)(jnp.zeros_like(sensitivity[0]))
    curvatures, axes = jnp.linalg.eigh(hessian)
    peaked = curvatures > NO_PEAK
    responses = each[:, None] * product(centred(sensitivity, weights), axes)
    responses = jnp.where(peaked, responses / jnp.maximum(curvatures, NO_PEAK), 0)
    # An undetermined direction is given the width of a whole peak.
    along_axes = product(responses.T, responses) + jnp.diag(jnp.where(peaked, 0, 1).astype(hessian.dtype))
    basis = product(white.forward, axes)
    return product(product(basis, along_axes), basis.T)


def covariance(
    operator: Any, gather: Gather, *, window: float, free: Sequence[str] | None = None
) -> Covariance:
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
    attributes, probe = Attributes(operator, names), Probe.of(gather, window)
    objective, peak = Objective(attributes, probe), attributes.vector()
    weights = jnp.where(jnp.any(gather.data != 0, axis=1), gather.weights, 0)
    times, jacobian = objective.times(peak), jax.jacfwd(objective.times)(peak)
    matrix = sandwich(
        lambda t: probe.sums(t).semblance(), times, jacobian, weights, objective.whitening(peak)
    )
    return Covariance(matrix, attributes.split(jnp.sqrt(jnp.diag(matrix))), names)
