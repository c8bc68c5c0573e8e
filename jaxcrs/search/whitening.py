"""Coordinates in which a semblance peak is round and about one unit wide."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.search.free_fields import Matrix, Vector

Jacobian = Float[Array, "trace attribute"]


def product(a: Array, b: Array) -> Array:
    """A matrix product in full precision: accelerators round their inputs by default."""
    return jnp.matmul(a, b, precision="highest")


def centred(jacobian: Jacobian, weights: Float[Array, " trace"]) -> Jacobian:
    """Less its mean: a delay common to all traces leaves semblance alone."""
    return jacobian - product(weights, jacobian) / jnp.maximum(weights.sum(), 1e-6)


class Whitening(NamedTuple):
    """attributes = start + forward @ z, and z = inverse @ (attributes - start)."""

    forward: Matrix
    inverse: Matrix

    @staticmethod
    def of(jacobian: Jacobian, weights: Float[Array, " trace"], omega: ArrayLike, typical: Vector) -> "Whitening":
        """Near its peak, -log(semblance) has the Hessian 2 omega^2 Cov(d traveltime / d attributes)."""
        share = weights / jnp.maximum(weights.sum(), 1e-6)
        phases = centred(jacobian, weights) * (omega * typical)
        hessian = 2 * product(phases.T * share, phases)
        identity = jnp.eye(len(typical), dtype=hessian.dtype)
        size = jnp.sqrt(jnp.diag(hessian) + 1)
        # The first damping term limits steps to `typical`; the second keeps float32 positive definite.
        root = jnp.linalg.cholesky((hessian + identity) / jnp.outer(size, size) + 1e-4 * identity).T
        unit = typical / size
        return Whitening(unit[:, None] * solve_triangular(root, identity), root / unit)


def dominant_omega(wavelet: Float[Array, " lag"], dt: float) -> Float[Array, ""]:
    """The RMS angular frequency of a stacked window, in rad/s, kept within what it can resolve."""
    ratio = jnp.sum(jnp.diff(wavelet) ** 2) / (jnp.sum(wavelet**2) + 1e-12)
    return jnp.clip(jnp.sqrt(ratio + 1e-12), min(2 / len(wavelet), 0.5), 1.5) / dt
