"""The 2D zero-offset stack, of PP or converted waves."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxcrs.operators import CRS, DSR, ICRS, ICRS3
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.stacking.kinds.kind import ON_A_LINE, Coefficient, Kind, Positions, Theta
from jaxcrs.survey.conditioned import ConditionedTraces


class ZeroOffset(Kind):
    """theta is (slope, m, n), as in `Coefficients`."""

    name: ClassVar[str] = "zero-offset"
    coefficients: ClassVar = (Coefficient("dip", (1, 0)), Coefficient("nmo", (0, 2)), Coefficient("bend", (2, 0), 1.5))
    slopes: ClassVar[int] = 1
    nmo: ClassVar[int] = 1
    stored: ClassVar = ("alpha", "r_nip", "k_n")
    written: ClassVar = ("alpha", "r_nip", "k_n", "v_nmo")
    # The five-parameter i-CRS is held through t0, with gamma free.
    operators: ClassVar = {"icrs": ICRS, "crs": CRS, "icrs3": ICRS3, "icrs5": ICRS, "dsr": DSR, "cds": ICRS}
    operator_fields: ClassVar = ("t0", "alpha", "k_nip", "k_n", "v0")
    unsupported: ClassVar = ON_A_LINE

    @classmethod
    def suits(cls, traces: ConditionedTraces) -> bool:
        return traces.is_line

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

    def operator_of(self, t0: Array, sections: Mapping[str, Array], cls: type | None = None) -> Any:
        fields = {"alpha": sections["alpha"], "k_nip": 1 / jnp.maximum(sections["r_nip"], 1e-6), "k_n": sections["k_n"]}
        return (cls or CRS)(t0=t0, **fields, v0=jnp.asarray(self.v0), gamma=sections.get("gamma", self.gamma))

    def slope_products(self, theta: Sequence[Array]) -> list[Array]:
        return [theta[0] ** 2 * (1 - asymmetry(self.gamma) ** 2), theta[0] ** 2]

    def slope_change(self, theta: Sequence[Array], shift: Positions) -> list[Array]:
        return [2 * theta[2] * shift[..., 0]]

    def theta_of(self, operator: Any) -> tuple[Array, Array]:
        return operator.t0, jnp.stack(operator.coefficients())

    def wave(self, theta: Theta) -> tuple[Array, Array, Array]:
        slope, m, n, *_ = self.unpacked(theta)
        return slope[..., None], m[..., None, None] / (1 - asymmetry(self.gamma) ** 2), n[..., None, None]

    def with_wave(self, theta: Theta, w: Array, m: Array, n: Array) -> Theta:
        return jnp.concatenate([w, m[..., 0] * (1 - asymmetry(self.gamma) ** 2), n[..., 0], theta[..., 3:]], axis=-1)
