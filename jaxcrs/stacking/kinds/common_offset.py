"""The 2D common-offset stack."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcrs.operators.common_offset import OffsetCDS, OffsetCRS
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity
from jaxcrs.stacking.kinds.kind import LEAVE_OUT, ON_A_LINE, AnnealingStep, Coefficient, Kind, Positions, Ranges, Theta
from jaxcrs.survey.conditioned import ConditionedTraces


class CommonOffset(Kind):
    """theta is (slope_x, slope_h, xx, xh, hh), as in `OffsetCoefficients` but about the binned position."""

    name: ClassVar[str] = "common-offset"
    coefficients: ClassVar = (
        Coefficient("dip", (1, 0)),
        Coefficient("offset", (0, 1), 1.0),
        Coefficient("bend", (2, 0), 1.8),
        Coefficient("cross", (1, 1), 0.6),
        Coefficient("offset", (0, 2), 0.7),
    )
    slopes: ClassVar[int] = 2
    nmo: ClassVar[int] = 4
    stored: ClassVar = OffsetCRS.free
    written: ClassVar = stored
    operators: ClassVar = {"crs": OffsetCRS, "cds": OffsetCRS}
    default_operator: ClassVar = "crs"
    operator_fields: ClassVar = ("t0", "h0", *stored, "v_s", "v_g")
    unsupported: ClassVar = ON_A_LINE | {"diffractions": LEAVE_OUT}

    @classmethod
    def suits(cls, traces: ConditionedTraces) -> bool:
        return traces.is_line and traces.settings.half_offset is not None

    def terms(self, dx: Positions, h: Positions) -> Sequence[Any]:
        x = dx[..., 0]
        dh = h[..., 0] - self.h0
        return x, dh, x**2, 2 * x * dh, dh**2

    def tied(self, theta: Sequence[Any]) -> Sequence[Any]:
        slope_x, slope_h, _, xh, hh = theta
        a = asymmetry(self.gamma)
        return slope_x, slope_h, (hh + 2 * a * xh) / (1 - a**2), xh, hh

    def _built(self, cls: Any, t0: Array, theta: Sequence[Array], **extras: Array) -> Any:
        slope_x, slope_h, xx, xh, hh = theta[:5]
        a = asymmetry(self.gamma)
        about_midpoint = (slope_x, slope_h + a * slope_x, xx, xh + a * xx, hh + 2 * a * xh + a**2 * xx)
        return cls.from_coefficients(t0, about_midpoint, h0=self.h0, v_s=self.v0, v_g=self.v0 / self.gamma, **extras)

    def operator(self, t0: Array, theta: Sequence[Array]) -> Any:
        return self._built(
            OffsetCDS if self.diffraction else self.operator_class, t0, theta, **self.extra_fields(theta)
        )

    def sections(self, t0: Array, theta: Sequence[Array]) -> dict[str, Array]:
        operator = self._built(OffsetCRS, t0, theta)
        return {name: getattr(operator, name) for name in OffsetCRS.free}

    def operator_of(self, t0: Array, sections: Mapping[str, Array], cls: type | None = None) -> Any:
        fields = {name: sections[name] for name in OffsetCRS.free}
        return OffsetCRS(
            t0=t0, h0=jnp.asarray(self.h0), **fields, v_s=jnp.asarray(self.v0), v_g=jnp.asarray(self.v0 / self.gamma)
        )

    def slope_products(self, theta: Sequence[Array]) -> list[Array]:
        return [theta[0] ** 2, theta[0] * theta[1], theta[0] ** 2 + theta[1] ** 2]

    def slope_change(self, theta: Sequence[Array], shift: Positions) -> list[Array]:
        return [2 * theta[2] * shift[..., 0], 2 * theta[3] * shift[..., 0]]

    def theta_of(self, operator: Any) -> tuple[Array, Array]:
        def time(step: Array) -> Array:
            return operator(step[0] - asymmetry(self.gamma) * step[1], self.h0 + step[1])

        centre = jnp.zeros(2, operator.t0.dtype)
        bends = jax.jacfwd(jax.jacfwd(time))(centre) / 2
        return time(centre), jnp.stack([*jax.jacfwd(time)(centre), bends[0, 0], bends[0, 1], bends[1, 1]])

    def flat(self, t0: Array, slowness: Array) -> Theta:
        sine = jnp.clip(2 * self.h0 * slowness / t0, -0.95, 0.95)
        return self.joined({1: 2 * sine * slowness, self.nmo: 2 * slowness**2 / t0 * (1 - sine**2)}, sine)

    def bounds(self, t0: Array, ranges: Ranges) -> tuple[Theta, Theta]:
        lower, upper = super().bounds(t0, ranges)
        grazing = 2 / mean_velocity(self.v0, self.gamma)
        # The curvature in offset falls with the squared cosine of the reflection angle.
        return lower.at[..., 1].set(-grazing).at[..., self.nmo].divide(4), upper.at[..., 1].set(grazing)

    def annealing_steps(self, lower: Theta, upper: Theta, theta: Theta, extents: Theta) -> list[AnnealingStep]:
        """Garabito's: both angles and K1 = K3 with K2 = 0; then K2; then K1 apart from K3."""
        slope_x, slope_h, xx, xh, hh = np.eye(self.size, dtype=np.float32)[:5]
        k3 = xx + xh + hh
        k2 = xx - xh + hh
        k1 = xx
        curvature = upper[self.nmo, None]
        first = jnp.concatenate([upper[:2], curvature / 2])
        outwards = jnp.array([1, self.h0 <= 0, 0], first.dtype)  # time grows with the size of the offset
        inwards = jnp.array([1, self.h0 >= 0, 1], first.dtype)
        return [
            # K2 = 0 fits no real event far from the central ray, so the first step looks at half the aperture.
            AnnealingStep(np.stack([slope_x, slope_h, k3]), -first * outwards, first * inwards, 200, 0.5, True),
            AnnealingStep(k2[None], -curvature / 4, curvature, 25),
            AnnealingStep(k1[None], -1.5 * curvature, curvature / 2, 25),
        ]
