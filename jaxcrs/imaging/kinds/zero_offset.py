"""The 2D zero-offset stack, of PP or converted waves."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcrs.imaging.kinds.base import Coefficient, Kind, Positions, Theta
from jaxcrs.operators.implicit import ICRS
from jaxcrs.operators.zero_offset import CRS, asymmetry


class ZeroOffset(Kind):
    """theta is (slope, m, n), as in `Coefficients`."""

    name: ClassVar[str] = "zero-offset"
    coefficients: ClassVar = (Coefficient("dip", (1, 0)), Coefficient("nmo", (0, 2)), Coefficient("bend", (2, 0), 1.5))
    slopes: ClassVar[int] = 1
    nmo: ClassVar[int] = 1

    def terms(self, dx: Positions, h: Positions) -> Sequence[Any]:
        return dx[..., 0], h[..., 0] ** 2, dx[..., 0] ** 2

    def tied(self, theta: Sequence[Any]) -> Sequence[Any]:
        slope, m, _ = theta
        return slope, m, m / (1 - asymmetry(self.gamma) ** 2)

    def _hyperbolic(self, t0: Array, theta: Sequence[Array]) -> CRS:
        return CRS.from_coefficients(t0, theta[:3], v0=self.v0, gamma=self.extra_fields(theta).get("gamma", self.gamma))

    def operator(self, t0: Array, theta: Sequence[Array]) -> Any:
        hyperbolic = self._hyperbolic(t0, theta)
        fields = {field.name: getattr(hyperbolic, field.name) for field in dataclasses.fields(hyperbolic)}
        if self.diffraction:
            return ICRS(**fields, iterations=0)  # a point has no reflection point to look for
        accepted = {field.name for field in dataclasses.fields(self.operator_class)}
        return self.operator_class(**{n: v for n, v in fields.items() if n in accepted} | self.extra_fields(theta))

    def sections(self, t0: Array, theta: Sequence[Array]) -> dict[str, Array]:
        operator = self._hyperbolic(t0, theta)
        v_nmo = jnp.sqrt(2 / (t0 * theta[self.nmo]))
        return {"alpha": operator.alpha, "r_nip": 1 / operator.k_nip, "k_n": operator.k_n, "v_nmo": v_nmo}

    def slope_products(self, theta: Theta) -> list[np.ndarray]:
        return [theta[..., 0] ** 2 * (1 - asymmetry(self.gamma) ** 2), theta[..., 0] ** 2]

    def slope_change(self, theta: Theta, shift: Positions) -> list[np.ndarray]:
        return [2 * theta[..., 2] * shift[..., 0]]

    def theta_of(self, operator: Any) -> tuple[Array, Array]:
        return operator.t0, jnp.stack(operator.coefficients())
