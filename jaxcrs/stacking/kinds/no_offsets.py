"""Stacks of traces that have no offsets, such as radar's, along a line or over an area."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxcrs.errors import JaxcrsError
from jaxcrs.settings import Settings
from jaxcrs.stacking.kinds.areal import Areal
from jaxcrs.stacking.kinds.kind import Kind, Ranges, Theta
from jaxcrs.stacking.kinds.zero_offset import ZeroOffset
from jaxcrs.survey.conditioned import ConditionedTraces


class WithoutOffsets(Kind):
    """The curvature along the offsets is never measured: it only sets the range of the scans.

    Only a diffraction tells a velocity, by its curvature along the midpoints.
    """

    has_offsets: ClassVar[bool] = False
    default_operator: ClassVar = "crs"

    @classmethod
    def suits(cls, traces: ConditionedTraces) -> bool:
        return not traces.has_offsets and super().suits(traces)  # pyright: ignore[reportAbstractUsage]

    @classmethod
    def check(cls, settings: Settings) -> None:
        super().check(settings)
        needing = {
            f"--operator {settings.operator}": isinstance(settings.operator, str) and settings.operator != "crs",
            "--gamma": settings.gamma != 1,
            "--half-offset": settings.half_offset is not None,
        }
        for option in filter(needing.get, needing):
            raise JaxcrsError(f"{option} needs prestack data, but these traces have no offsets.", "Leave it out.")

    def described(self, theta: Theta) -> Sequence[Any]:
        """As a diffraction's; elsewhere they mean nothing, and are not written."""
        parts = list(self.unpacked(theta))
        for along_offsets, bend in zip(self.with_role("nmo", "offset"), self.with_role("bend"), strict=True):
            parts[along_offsets] = parts[bend]
        parts[self.nmo] = jnp.maximum(parts[self.nmo], 1e-12)
        return parts

    def measurable(self, *roles: str) -> list[int]:
        return self.with_role(*(role for role in roles if role in ("dip", "bend")))

    def diffraction_share(self, t0: Array, theta: Theta, ranges: Ranges) -> Array:
        """Any event counts that is as curved as a diffraction at the highest velocity."""
        cosine_squared = jnp.maximum(1 - sum((theta[..., i] * self.v0 / 2) ** 2 for i in self.dips), 0.05)
        bend = theta[..., self.with_role("bend")[0]]
        return jnp.clip(3 * bend * ranges.v_max**2 * t0 / (2 * cosine_squared) - 2, 0, 1)

    def diffracting(self, t0: Array, theta: Sequence[Any]) -> Sequence[Any]:
        """At v0."""
        curvature = jnp.maximum(2 / self.v0**2 - sum(theta[i] ** 2 for i in self.dips) / 2, 0) / t0
        return [curvature * (i == self.with_role("bend")[0]) for i in range(len(theta))]


class Profile2D(WithoutOffsets, ZeroOffset):
    of_diffractions: ClassVar = ("r_nip", "v_nmo")


class Volume3D(WithoutOffsets, Areal):
    of_diffractions: ClassVar = ("m_xx", "m_xy", "m_yy")
