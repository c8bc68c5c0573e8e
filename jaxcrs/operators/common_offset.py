"""Operators about a central ray of finite offset (Garabito's equations 1 and 2)."""

import dataclasses
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.operators.base import RIGHT_ANGLE, Operator, safe_arcsin, safe_sqrt
from jaxcrs.units import METRES, PER_METRE, SECONDS, SPEED


class OffsetCoefficients(NamedTuple):
    """The terms of t^2 = (t0 + slope_x dx + slope_h dh)^2 + 2 t0 (xx dx^2 + 2 xh dx dh + hh dh^2).

    `dh` is h - h0. Slopes are in s/m and curvatures in s/m^2.
    """

    slope_x: Float[Array, "..."]
    slope_h: Float[Array, "..."]
    xx: Float[Array, "..."]
    xh: Float[Array, "..."]
    hh: Float[Array, "..."]


class _OffsetOperator(Operator):
    t0: Annotated[Float[Array, "..."], SECONDS]
    h0: Annotated[Float[Array, "..."], METRES]
    beta_s: Float[Array, "..."]
    beta_g: Float[Array, "..."]
    k2: Annotated[Float[Array, "..."], PER_METRE]
    k3: Annotated[Float[Array, "..."], PER_METRE]
    v_s: Annotated[Float[Array, "..."], SPEED]
    v_g: Annotated[Float[Array, "..."], SPEED]

    limits: ClassVar[dict[str, tuple[float, float]]] = {
        "beta_s": (-RIGHT_ANGLE, RIGHT_ANGLE),
        "beta_g": (-RIGHT_ANGLE, RIGHT_ANGLE),
    }

    def __call__(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        slope_x, slope_h, xx, xh, hh = self.coefficients()
        dh = h - self.h0
        linear = self.t0 + slope_x * dx + slope_h * dh
        return safe_sqrt(linear**2 + 2 * self.t0 * (xx * dx**2 + 2 * xh * dx * dh + hh * dh**2))

    def coefficients(self) -> OffsetCoefficients:
        """The two slopes (s/m) and three curvatures (s/m^2) of traveltime at the central ray."""
        p_s = jnp.sin(self.beta_s) / self.v_s
        p_g = jnp.sin(self.beta_g) / self.v_g
        c_s = jnp.cos(self.beta_s) ** 2 / self.v_s
        c_g = jnp.cos(self.beta_g) ** 2 / self.v_g
        k1 = getattr(self, "k1", self.k3)
        return OffsetCoefficients(
            slope_x=p_g + p_s,
            slope_h=p_g - p_s,
            xx=((4 * k1 - 3 * self.k3) * c_g - self.k2 * c_s) / 2,
            xh=(self.k3 * c_g + self.k2 * c_s) / 2,
            hh=(self.k3 * c_g - self.k2 * c_s) / 2,
        )

    @classmethod
    def from_coefficients(
        cls, t0: ArrayLike, coefficients: Any, *, h0: ArrayLike, v_s: ArrayLike, v_g: ArrayLike, **others: Any
    ) -> Self:
        """The operator with this (slope_x, slope_h, xx, xh, hh), in s/m and s/m^2."""
        slope_x, slope_h, xx, xh, hh = coefficients
        beta_s = safe_arcsin((slope_x - slope_h) / 2 * v_s)
        beta_g = safe_arcsin((slope_x + slope_h) / 2 * v_g)
        c_s, c_g = jnp.cos(beta_s) ** 2 / v_s, jnp.cos(beta_g) ** 2 / v_g
        k2 = (xh - hh) / c_s
        k3 = (xh + hh) / c_g
        fields: dict[str, Any] = {"t0": t0, "h0": h0, "beta_s": beta_s, "beta_g": beta_g, "k2": k2, "k3": k3}
        if any(field.name == "k1" for field in dataclasses.fields(cls)):
            fields["k1"] = k3 + (xx - hh) / (2 * c_g)
        fields.update(v_s=v_s, v_g=v_g)
        return cls(**fields, **others)


class OffsetCRS(_OffsetOperator):
    """The finite-offset reflection surface. `h` in a call is the whole half-offset, not h - h0.

    Attributes:
        t0: Time along the central ray, s.
        h0: Its half-offset, m.
        beta_s, beta_g: Its angles at source and receiver, rad; positive where time grows with
            that station's coordinate.
        k1: Curvature at the receiver of the common-shot wave, 1/m.
        k2, k3: Curvatures at source and receiver of the common-midpoint wave, 1/m.
        v_s, v_g: Velocities at source and receiver, m/s.
    """

    k1: Annotated[Float[Array, "..."], PER_METRE]

    free: ClassVar[tuple[str, ...]] = ("beta_s", "beta_g", "k1", "k2", "k3")


class OffsetCDS(_OffsetOperator):
    """The finite-offset diffraction surface: `OffsetCRS` with k1 = k3, in the same units."""

    free: ClassVar[tuple[str, ...]] = ("beta_s", "beta_g", "k2", "k3")
