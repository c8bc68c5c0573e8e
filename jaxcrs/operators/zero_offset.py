"""Explicit zero-offset operators for a 2D line."""

from typing import Annotated, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.operators.base import RIGHT_ANGLE, Operator, safe_arcsin, safe_sqrt
from jaxcrs.operators.topography import times_at_heights
from jaxcrs.units import PER_METRE, SECONDS, SPEED


class Coefficients(NamedTuple):
    """The second-order terms of t^2 = (t0 + slope x)^2 + 2 t0 (n x^2 + m h^2).

    `x` is the gamma-CMP less the output location. `slope` is in s/m, `m` and `n` in s/m^2.
    """

    slope: Float[Array, "..."]
    m: Float[Array, "..."]
    n: Float[Array, "..."]


def mean_velocity(v0: Any, gamma: Any) -> Any:
    """v+, the harmonic mean of the down-going velocity v0 and the up-going v0 / gamma."""
    return 2 * v0 / (1 + gamma)


def asymmetry(gamma: Any) -> Any:
    """How far the gamma-CMP lies from the midpoint, per metre of half-offset."""
    return (gamma - 1) / (gamma + 1)


class ZeroOffsetOperator(Operator):
    """The base of 2D zero-offset operators: subclass it and write `__call__`.

    Attributes:
        t0: Zero-offset time, s.
        alpha: Emergence angle, rad; positive where t0 grows along the line.
        k_nip: Curvature of the normal-incidence-point wave, 1/m.
        k_n: Curvature of the normal wave, 1/m: 0 for a plane, `k_nip` for a diffractor.
        v0: Near-surface velocity of the down-going wave, m/s.
    """

    t0: Annotated[Float[Array, "..."], SECONDS]
    alpha: Float[Array, "..."]
    k_nip: Annotated[Float[Array, "..."], PER_METRE]
    k_n: Annotated[Float[Array, "..."], PER_METRE]
    v0: Annotated[Float[Array, "..."], SPEED]

    free: ClassVar[tuple[str, ...]] = ("alpha", "k_nip", "k_n")
    limits: ClassVar[dict[str, tuple[float, float]]] = {
        "alpha": (-RIGHT_ANGLE, RIGHT_ANGLE),
        "k_nip": (1e-8, float("inf")),
        "gamma": (0.1, 10.0),
    }

    def at_heights(self, dx: ArrayLike, h: ArrayLike, source: ArrayLike, receiver: ArrayLike) -> Float[Array, "..."]:
        """Traveltimes (s) for a source and a receiver that stand so many metres above the operator's own level.

        The medium between them and that level has the near-surface velocities. `dx` and `h` are horizontal, m.
        """
        dx, h = (jnp.asarray(values, self.t0.dtype)[..., None] for values in (dx, h))
        velocities = self.v0, self.v0 / getattr(self, "gamma", 1.0)
        return times_at_heights(lambda dx, h: self(dx[..., 0], h[..., 0]), dx, h, (source, receiver), velocities)

    def coefficients(self) -> Coefficients:
        """The slope (s/m) and the two curvatures (s/m^2) of traveltime at the central ray."""
        gamma = getattr(self, "gamma", 1.0)
        v_plus = mean_velocity(self.v0, gamma)
        projection = jnp.cos(self.alpha) ** 2 / v_plus
        return Coefficients(
            slope=2 * jnp.sin(self.alpha) / v_plus,
            m=projection * self.k_nip * (1 - asymmetry(gamma) ** 2),
            n=projection * self.k_n,
        )

    @classmethod
    def from_coefficients(cls, t0: ArrayLike, coefficients: Any, *, v0: ArrayLike, **others: Any) -> Self:
        """The operator with this (slope, m, n), in s/m and s/m^2. `others` are further fields."""
        slope, m, n = coefficients
        gamma = others.get("gamma", 1.0)
        v_plus = mean_velocity(v0, gamma)
        alpha = safe_arcsin(slope * v_plus / 2)
        projection = jnp.cos(alpha) ** 2 / v_plus
        k_nip = m / (projection * (1 - asymmetry(gamma) ** 2))
        fields: dict[str, Any] = {"t0": t0, "alpha": alpha, "k_nip": k_nip, "k_n": n / projection, "v0": v0}
        return cls(**fields, **others)


class CRS(ZeroOffsetOperator):
    """The hyperbolic operator: Jäger's equation 1, and Vanelle's 24 and 27 for converted waves.

    Fields are those of `ZeroOffsetOperator`, and `gamma` = v_down / v_up.
    """

    gamma: Float[Array, "..."] | float = 1.0

    def __call__(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.in_gamma_cmp(dx + asymmetry(self.gamma) * h, 2 * h / (1 + self.gamma))

    def in_gamma_cmp(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        """Traveltimes (s) at dx = (x1 + gamma x2) / (1 + gamma) and h = (x2 - x1) / (1 + gamma), in m."""
        v_plus = mean_velocity(self.v0, self.gamma)
        linear = self.t0 + 2 * jnp.sin(self.alpha) / v_plus * dx
        factor = 2 * self.t0 * jnp.cos(self.alpha) ** 2 / v_plus
        return safe_sqrt(linear**2 + factor * (self.k_n * dx**2 + self.gamma * self.k_nip * h**2))


class DSR(ZeroOffsetOperator):
    """The explicit double-square-root operator; exact for a diffractor in a uniform medium.

    Fields are those of `ZeroOffsetOperator`.
    """

    def __call__(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        slope, m, n = self.coefficients()
        even = n * dx**2 + m * h**2
        odd = 2 * n * dx * h
        source = safe_sqrt((self.t0 + slope * (dx - h)) ** 2 + 2 * self.t0 * (even - odd))
        receiver = safe_sqrt((self.t0 + slope * (dx + h)) ** 2 + 2 * self.t0 * (even + odd))
        return (source + receiver) / 2
