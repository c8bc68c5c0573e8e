"""A kind of stack: the coefficients that it searches, and what they mean."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.operators.base import safe_sqrt
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity

Theta = Float[np.ndarray, "... coefficient"]
Positions = Any  # (..., axis), from NumPy or JAX


class Coefficient(NamedTuple):
    """One term of traveltime, and the scan that finds it.

    `powers` are its degrees in midpoint and offset. `span` is the half-width of its scan about the
    current value, as a multiple of the NMO curvature.
    """

    role: Literal["dip", "bend", "nmo", "offset", "cross"]
    powers: tuple[int, int]
    span: float = 0.0


class Extra(NamedTuple):
    """A free field of the operator that second-order coefficients do not determine."""

    name: str
    start: float
    lowest: float
    highest: float


class Ranges(NamedTuple):
    """The limits of the search at some times: stacking velocities (m/s), and emergence angle (rad)."""

    t0: np.ndarray
    v_min: np.ndarray
    v_max: np.ndarray
    max_angle: float


class Kind(eqx.Module):
    """The search varies `theta`: slopes, then curvatures, then any extras. With `terms` f,

        t^2 = (t0 + sum of slope_i f_i)^2 + 2 t0 (sum of curvature_j f_j).

    Positions `dx` are those at which traces are binned: gamma-CMPs for converted waves.
    `held` are the coefficients that the geometry cannot determine; they stay at zero.
    `diffraction` ties the curvature along the midpoints to that along the offsets.
    """

    v0: float
    gamma: float
    h0: float
    operator_class: type = eqx.field(static=True)
    diffraction: bool = eqx.field(static=True, default=False)
    extras: tuple[Extra, ...] = eqx.field(static=True, default=())
    held: tuple[int, ...] = eqx.field(static=True, default=())

    name: ClassVar[str]
    coefficients: ClassVar[tuple[Coefficient, ...]]
    slopes: ClassVar[int]
    nmo: ClassVar[int]

    @abc.abstractmethod
    def terms(self, dx: Positions, h: Positions) -> Sequence[Any]: ...

    @abc.abstractmethod
    def tied(self, theta: Sequence[Any]) -> Sequence[Any]:
        """The coefficients of the diffraction with the same slopes and NMO curvature."""

    @abc.abstractmethod
    def operator(self, t0: Array, theta: Sequence[Array]) -> Any: ...

    @abc.abstractmethod
    def sections(self, t0: Array, theta: Sequence[Array]) -> dict[str, Array]:
        """The attributes that a result holds, by name."""

    @abc.abstractmethod
    def slope_products(self, theta: Theta) -> list[np.ndarray]:
        """What each curvature gains in t^2 from the squared slopes."""

    @abc.abstractmethod
    def slope_change(self, theta: Theta, shift: Positions) -> list[np.ndarray]:
        """How far the curvatures turn each slope over a step `shift` of the midpoint."""

    @abc.abstractmethod
    def theta_of(self, operator: Any) -> tuple[Array, Array]:
        """The central time and coefficients that match a zero-offset operator."""

    @property
    def size(self) -> int:
        return len(self.coefficients) + len(self.extras)

    @property
    def dips(self) -> list[int]:
        return self.with_role("dip")

    def with_role(self, *roles: str) -> list[int]:
        return [i for i, coefficient in enumerate(self.coefficients) if coefficient.role in roles]

    def frame(self) -> Float[np.ndarray, "axis axis"]:
        """Rows: the axes that the coefficients refer to, in the binning's axes."""
        return np.eye(1)

    def unpacked(self, theta: Any) -> Sequence[Any]:
        parts = [theta[..., i] for i in range(self.size)]
        count = len(self.coefficients)
        return [*self.tied(parts[:count]), *parts[count:]] if self.diffraction else parts

    def extra_fields(self, theta: Sequence[Array]) -> dict[str, Array]:
        return {extra.name: value for extra, value in zip(self.extras, theta[len(self.coefficients) :], strict=True)}

    def squared_time(self, t0: Any, theta: Any, dx: Positions, h: Positions) -> tuple[Any, Any]:
        """The hyperbola's linear part and its squared time, in NumPy or JAX alike."""
        parts = [value * term for value, term in zip(self.unpacked(theta), self.terms(dx, h), strict=False)]
        linear = sum(parts[: self.slopes], t0)
        return linear, linear**2 + 2 * t0 * sum(parts[self.slopes + 1 :], parts[self.slopes])

    def hyperbola(self, t0: Array, theta: Array, dx: Array, h: Array) -> Float[Array, " trace"]:
        return safe_sqrt(self.squared_time(t0, theta, dx, h)[1])

    def times(self, t0: Array, theta: Array, dx: Array, h: Array) -> Float[Array, " trace"]:
        """Traveltimes along the operator itself."""
        operator = self.operator(t0, self.unpacked(theta))
        if dx.shape[-1] == 2:
            return operator(dx, h)
        return operator(dx[..., 0] - asymmetry(self.gamma) * (h[..., 0] - self.h0), h[..., 0])

    def stretch(self, t0: Array, theta: Array, h: Array) -> Float[Array, " trace"]:
        return self.hyperbola(t0, theta, jnp.zeros_like(h), h) / t0

    def flat(self, t0: np.ndarray, velocity: np.ndarray) -> Theta:
        """The coefficients of a flat reflector with this stacking velocity."""
        theta = np.zeros((*t0.shape, self.size))
        theta[..., self.nmo] = 2 / (velocity**2 * t0)
        theta[..., len(self.coefficients) :] = [extra.start for extra in self.extras]
        return theta

    def bounds(self, ranges: Ranges) -> tuple[Theta, Theta]:
        least, most = (2 / (velocity**2 * ranges.t0) for velocity in (ranges.v_max, ranges.v_min))
        upper = np.zeros((*ranges.t0.shape, self.size))
        for i, coefficient in enumerate(self.coefficients):
            if i < self.slopes:
                upper[..., i] = 2 * np.sin(ranges.max_angle) / mean_velocity(self.v0, self.gamma)
            else:
                upper[..., i] = 2 * coefficient.span * most
        upper[..., [*self.held, *(self.with_role("bend") if self.diffraction else ())]] = 0
        lower = -upper
        lower[..., self.nmo], upper[..., self.nmo] = least, most
        for i, extra in enumerate(self.extras, len(self.coefficients)):
            lower[..., i], upper[..., i] = extra.lowest, extra.highest
        return lower, upper

    def extents(self, midpoint: np.ndarray, half_offset: np.ndarray) -> Theta:
        """The moveout at the aperture's edge per unit of each coefficient; 0 for extras."""
        edges = [midpoint ** c.powers[0] * half_offset ** c.powers[1] for c in self.coefficients]
        return np.stack(edges + [0 * edges[0]] * len(self.extras), axis=-1)

    def carried(self, t0: np.ndarray, theta: Theta, shift: Positions) -> tuple[np.ndarray, Theta]:
        """The same event's time and coefficients, a step `shift` along the midpoints.

        The second-order terms of t^2 are held, which is exact for planes and diffractors in a uniform medium.
        """
        linear, squared = self.squared_time(t0, theta, shift, np.zeros_like(shift) + self.h0)
        time = np.sqrt(np.maximum(squared, 1e-8))
        full = np.stack(self.unpacked(theta), axis=-1) if self.diffraction else theta
        moved = np.array(np.broadcast_to(theta, (*time.shape, self.size)))
        for i, change in enumerate(self.slope_change(full, shift)):
            moved[..., i] = (linear * theta[..., i] + t0 * change) / time
        products = zip(self.slope_products(theta), self.slope_products(moved), strict=True)
        for i, (before, after) in enumerate(products, self.slopes):
            moved[..., i] = (t0 * theta[..., i] + (before - after) / 2) / time
        return time, moved

    def diffraction_likeness(self, theta: Theta) -> np.ndarray:
        """1 where the curvatures are a diffractor's, falling to 0 where they are off by half."""
        parts = self.unpacked(theta)[: len(self.coefficients)]
        tied = self.tied(parts)
        mismatch = np.sqrt(sum((tied[i] - parts[i]) ** 2 for i in self.with_role("bend")))
        return np.exp(-(np.minimum(mismatch / (0.35 * np.abs(tied[self.with_role("bend")[0]]) + 1e-20), 5) ** 4))

    def annealing_steps(self, lower: Theta, upper: Theta, theta: Theta) -> list["AnnealingStep"]:
        """Every coefficient at once, with curvatures within their scans' ranges."""
        low, high = lower.copy(), upper.copy()
        for i, coefficient in enumerate(self.coefficients):
            if i >= self.slopes:
                reach = (coefficient.span or 0.3) * theta[..., self.nmo]
                low[..., i], high[..., i] = (
                    np.clip(theta[..., i] + r, low[..., i], high[..., i]) for r in (-reach, reach)
                )
        count = len(self.coefficients)
        return [
            AnnealingStep(
                np.eye(self.size)[:count], (low - theta)[..., :count], (high - theta)[..., :count], 80 * count
            )
        ]


class AnnealingStep(NamedTuple):
    """Anneal theta + sum of a_i directions_i, with each a_i between its lowest and highest."""

    directions: Float[np.ndarray, "direction coefficient"]
    lowest: Float[np.ndarray, "... direction"]
    highest: Float[np.ndarray, "... direction"]
    trials: int
    aperture_share: float = 1.0
    from_zero: bool = False
