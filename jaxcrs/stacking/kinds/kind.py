"""A kind of stack: the coefficients that it searches, and what they mean."""

import abc
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.kernels import PerTrace
from jaxcrs.coherence.supergathers import Relief, Supergather
from jaxcrs.errors import JaxcrsError
from jaxcrs.operators.base import safe_sqrt
from jaxcrs.operators.topography import Feet, feet_of, slopes_of
from jaxcrs.operators.zero_offset import asymmetry, mean_velocity
from jaxcrs.options.option import flag
from jaxcrs.settings import OPTIONS, Settings
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.conditioned import ConditionedTraces

LEAVE_OUT = "Leave it out."
ON_A_LINE: dict[str, str] = dict.fromkeys(("inlines", "crosslines"), "This is a 2D line: leave it out, and use --cdps.")

Theta = Float[Array, "... coefficient"]
Positions = Float[Array, "... axis"]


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

    v_min: Float[Array, "..."]
    v_max: Float[Array, "..."]
    max_angle: Float[Array, "..."]


class Kind(eqx.Module):
    """The search varies `theta`: slopes, then curvatures, then any extras. With `terms` f,

        t^2 = (t0 + sum of slope_i f_i)^2 + 2 t0 (sum of curvature_j f_j).

    Positions `dx` are those at which traces are binned: gamma-CMPs for converted waves.
    `held` are the coefficients that the geometry cannot determine; they stay at zero.
    `diffraction` ties the curvature along the midpoints to that along the offsets.
    `identity` is a hash of what a user's operator computes, which its class alone does not tell.
    """

    v0: float
    gamma: float
    h0: float
    operator_class: type = eqx.field(static=True)
    diffraction: bool = eqx.field(static=True, default=False)
    extras: tuple[Extra, ...] = eqx.field(static=True, default=())
    held: tuple[int, ...] = eqx.field(static=True, default=())
    identity: str = eqx.field(static=True, default="")

    name: ClassVar[str]
    coefficients: ClassVar[tuple[Coefficient, ...]]
    slopes: ClassVar[int]
    nmo: ClassVar[int]
    stored: ClassVar[tuple[str, ...]]  # the sections that `operator_of` reads
    written: ClassVar[tuple[str, ...]]  # those that `sections` gives
    of_diffractions: ClassVar[tuple[str, ...]] = ()  # those of them that only a diffraction measures
    has_offsets: ClassVar[bool] = True
    operators: ClassVar[Mapping[str, type]]  # by their names as options; "crs" is the hyperbola
    oriented_by: ClassVar[tuple[str, ...]] = ()  # the fields from `orientation_in` that a result records
    default_operator: ClassVar[str] = "icrs"
    operator_fields: ClassVar[tuple[str, ...]]  # those that any operator of it has
    unsupported: ClassVar[Mapping[str, str]]  # options that must keep their defaults, and the cure

    @classmethod
    @abc.abstractmethod
    def suits(cls, traces: ConditionedTraces) -> bool:
        """Whether these traces and their settings ask for this kind."""

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Refuses what it does not support."""
        for name, cure in cls.unsupported.items():
            if getattr(settings, name) != OPTIONS[name].default:
                raise JaxcrsError(f"{flag(name)} is not supported in a {cls.name} stack.", cure)

    def orientation_in(self, binned: BinnedSurvey) -> dict[str, Any]:
        """Those of its fields that follow from a survey's geometry."""
        return {}

    def doubts(self) -> list[str]:
        """Warnings of what that geometry leaves undetermined."""
        return []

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
    def operator_of(self, t0: Array, sections: Mapping[str, Array], cls: type | None = None) -> Any:
        """The operator that `sections` describes; in 2D at zero offset, of the class `cls`."""

    @abc.abstractmethod
    def slope_products(self, theta: Sequence[Array]) -> list[Array]:
        """What each curvature gains in t^2 from the squared slopes."""

    @abc.abstractmethod
    def slope_change(self, theta: Sequence[Array], shift: Positions) -> list[Array]:
        """How far the curvatures turn each slope over a step `shift` of the midpoint."""

    @abc.abstractmethod
    def theta_of(self, operator: Any) -> tuple[Array, Array]:
        """The central time and coefficients that match an operator."""

    def wave(self, theta: Theta) -> tuple[Array, Array, Array]:
        """Of a zero-offset kind: the slope, and the matrices of the NIP wave and of the normal wave."""
        raise NotImplementedError

    def with_wave(self, theta: Theta, w: Array, m: Array, n: Array) -> Theta:
        """The reverse of `wave`; `theta` gives any extras."""
        raise NotImplementedError

    def coefficients_of(self, operator: Any) -> Theta:
        """The reverse of `operator`."""
        extras = [getattr(operator, extra.name)[None] for extra in self.extras]
        return jnp.concatenate([self.theta_of(operator)[1], *extras])

    @property
    def size(self) -> int:
        return len(self.coefficients) + len(self.extras)

    @property
    def attribute_names(self) -> tuple[str, ...]:
        return *self.written, *(extra.name for extra in self.extras)

    def described(self, theta: Theta) -> Sequence[Any]:
        """The coefficients that a result's attributes describe."""
        return self.unpacked(theta)

    def attributes(self, t0: Array, theta: Array) -> Float[Array, " attribute"]:
        """One operator's, in the order of their names."""
        parts = self.described(theta)
        named = self.sections(t0, parts) | self.extra_fields(parts)
        return jnp.stack([named[name] for name in self.attribute_names])

    @property
    def dips(self) -> list[int]:
        return self.with_role("dip")

    def with_role(self, *roles: str) -> list[int]:
        return [i for i, coefficient in enumerate(self.coefficients) if coefficient.role in roles]

    def measurable(self, *roles: str) -> list[int]:
        """Those of these roles that such traces can measure."""
        return self.with_role(*roles)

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
        """The hyperbola's linear part and its squared time."""
        parts = [value * term for value, term in zip(self.unpacked(theta), self.terms(dx, h), strict=False)]
        linear = sum(parts[: self.slopes], t0)
        return linear, linear**2 + 2 * t0 * sum(parts[self.slopes + 1 :], parts[self.slopes])

    def hyperbola(self, t0: Array, theta: Array, dx: Array, h: Array) -> Float[Array, " trace"]:
        return safe_sqrt(self.squared_time(t0, theta, dx, h)[1])

    def surface(self, operator: Any, dx: Array, h: Array) -> Float[Array, " trace"]:
        """An operator's traveltimes at binned positions."""
        if dx.shape[-1] == 2:
            return operator(dx, h)
        return operator(dx[..., 0] - asymmetry(self.gamma) * (h[..., 0] - self.h0), h[..., 0])

    def times(self, t0: Array, theta: Theta, dx: Array, h: Array) -> Float[Array, " trace"]:
        """Traveltimes along the operator itself."""
        return self.surface(self.operator(t0, self.unpacked(theta)), dx, h)

    def feet(self, t0: Array, theta: Theta, dx: Positions, h: Positions, relief: Relief | None) -> Feet:
        """Where the rays of this surface meet the floating datum. They serve the surfaces near it too."""
        if relief is None:
            return Feet(dx, h, 0.0)
        a = asymmetry(self.gamma)
        tilt = jnp.stack(relief.tilt, axis=-1)
        along, across = slopes_of(partial(self.hyperbola, t0, theta), dx, h)
        feet = feet_of(dx, h, (along, across + a * along), relief[:2], (self.v0, self.v0 / self.gamma), tilt)
        return feet._replace(dx=feet.dx + a * (feet.h - h))

    def on_hyperbola(self, t0: Array, theta: Theta, feet: Feet) -> PerTrace:
        return self.hyperbola(t0, theta, feet.dx, feet.h) + feet.delay

    def on_operator(self, t0: Array, theta: Theta, feet: Feet) -> PerTrace:
        return self.times(t0, theta, feet.dx, feet.h) + feet.delay

    def in_cmp(self, t0: Array, theta: Theta, gather: Supergather) -> tuple[PerTrace, PerTrace]:
        """The hyperbola's times as if all traces shared one midpoint: on the floating datum, and at the stations."""
        dx = jnp.zeros_like(gather.h)
        feet = self.feet(t0, theta, dx, gather.h, gather.relief)
        return self.hyperbola(t0, theta, dx, gather.h), self.on_hyperbola(t0, theta, feet)

    def tapers(self, gather: Supergather, aperture: Aperture, t0: Array, theta: Theta) -> PerTrace:
        """The aperture's weights, with the stretch that `theta` gives each trace."""
        stretch = self.hyperbola(t0, theta, jnp.zeros_like(gather.h), gather.h) / t0
        return aperture.weights(gather.dx, gather.h - self.h0, stretch)

    def weights(self, gather: Supergather, aperture: Aperture, t0: Array, theta: Theta) -> PerTrace:
        """The tapers and the mute, about this surface. A search holds them, so that no trial gains by muting."""
        times = self.hyperbola(t0, theta, gather.dx, gather.h)
        return self.tapers(gather, aperture, t0, theta) * gather.weights_at(times)

    def joined(self, parts: Mapping[int, Any], like: Array) -> Theta:
        """The coefficients with these values; the others are zero, and extras at their start."""
        values = {i: extra.start for i, extra in enumerate(self.extras, len(self.coefficients))} | dict(parts)
        return jnp.stack([values.get(i, 0.0) + jnp.zeros_like(like) for i in range(self.size)], axis=-1)

    def flat(self, t0: Array, slowness: Array) -> Theta:
        """The coefficients of a flat reflector whose stacking velocity is 1 / `slowness`."""
        curvature = 2 * slowness**2 / t0
        return self.joined({self.nmo: curvature}, curvature)

    def bounds(self, t0: Array, ranges: Ranges) -> tuple[Theta, Theta]:
        least, most = (2 / (velocity**2 * t0) for velocity in (ranges.v_max, ranges.v_min))
        steepest = 2 * jnp.sin(ranges.max_angle) / mean_velocity(self.v0, self.gamma)
        fixed = {*self.held, *(self.with_role("bend") if self.diffraction else ())}
        upper = {
            i: steepest if i < self.slopes else 2 * coefficient.span * most
            for i, coefficient in enumerate(self.coefficients)
            if i not in fixed
        }
        lower = {i: -value for i, value in upper.items()} | {self.nmo: least}
        for i, extra in enumerate(self.extras, len(self.coefficients)):
            lower[i], upper[i] = jnp.float32(extra.lowest), jnp.float32(extra.highest)
        return self.joined(lower, most), self.joined(upper | {self.nmo: most}, most)

    def limited(self, t0: Array, theta: Theta, ranges: Ranges) -> Theta:
        """Within the bounds, and no steeper than the largest angle in any azimuth."""
        lower, upper = self.bounds(t0, ranges)
        theta = jnp.clip(theta, lower, upper)
        steepest = upper[..., self.dips[0]]
        excess = jnp.maximum(safe_sqrt(sum((theta[..., i] / steepest) ** 2 for i in self.dips)), 1)
        return theta / jnp.where(np.isin(np.arange(self.size), self.dips), excess[..., None], 1)

    def extents(self, t0: Array, theta: Theta, aperture: Aperture, longest_half_offset: Array) -> Theta:
        """The moveout at the aperture's edge per unit of each coefficient; 0 for extras."""
        unstretched = jnp.sqrt((aperture.stretch**2 - 1) * t0 / (2 * jnp.abs(theta[..., self.nmo]) + 1e-20))
        half_offset = jnp.minimum(jnp.minimum(aperture.offset / 2, longest_half_offset), unstretched)
        edges = [aperture.midpoint ** c.powers[0] * half_offset ** c.powers[1] for c in self.coefficients]
        return jnp.stack(edges + [0 * edges[0]] * len(self.extras), axis=-1)

    def carried(self, t0: Array, theta: Theta, shift: Positions) -> tuple[Array, Theta]:
        """The same event's time and coefficients, a step `shift` along the midpoints.

        The second-order terms of t^2 are held, which is exact for planes and diffractors in a uniform medium.
        """
        linear, squared = self.squared_time(t0, theta, shift, jnp.zeros_like(shift) + self.h0)
        time = jnp.sqrt(jnp.maximum(squared, (t0 / 4) ** 2))
        before = self.unpacked(theta)
        turns = self.slope_change(before, shift)
        slopes = [(linear * before[i] + t0 * turn) / time for i, turn in enumerate(turns)]
        products = enumerate(zip(self.slope_products(before), self.slope_products(slopes), strict=True), self.slopes)
        curvatures = [(t0 * theta[..., i] + (old - new) / 2) / time for i, (old, new) in products]
        return time, self.joined(dict(enumerate([*slopes, *curvatures, *before[len(self.coefficients) :]])), time)

    def slowness(self, t0: Array, theta: Theta) -> Array:
        """1 / v_nmo^2."""
        return t0 * theta[..., self.nmo] / 2

    def dip_slowness(self, theta: Theta) -> Array:
        """What its dip has taken from an event's `slowness`."""
        return self.slope_products(self.unpacked(theta))[self.nmo - self.slopes] / 4

    def with_slowness(self, t0: Array, theta: Theta, slowness: Array) -> Theta:
        """Unchanged, if no one coefficient holds a measured velocity."""
        return theta.at[..., self.nmo].set(2 * slowness / t0) if self.measurable("nmo") else theta

    def retimed(self, theta: Theta, t0: Array, time: Array) -> Theta:
        """The coefficients with the same dips and velocities at another time."""
        scales = np.isin(np.arange(self.size), self.with_role("bend", "nmo", "offset", "cross"))
        return theta * jnp.where(scales, (t0 / time)[..., None], 1)

    def diffraction_share(self, t0: Array, theta: Theta, ranges: Ranges) -> Array:
        """1 where the curvatures are a diffractor's, falling to 0 where they are off by half."""
        parts = self.unpacked(theta)[: len(self.coefficients)]
        tied = self.tied(parts)
        bends = self.with_role("bend")
        mismatch = jnp.sqrt(sum((tied[i] - parts[i]) ** 2 for i in bends))
        return jnp.exp(-(jnp.minimum(mismatch / (0.45 * jnp.abs(tied[bends[0]]) + 1e-20), 3) ** 4))

    def diffracting(self, t0: Array, theta: Sequence[Any]) -> Sequence[Any]:
        """Coefficients whose curvatures along the midpoints are a diffractor's."""
        return self.tied(theta)

    def as_diffraction(self, t0: Array, theta: Theta, ranges: Ranges) -> Theta:
        """Unlike a diffractor's, the curvatures along the midpoints are replaced."""
        parts = list(self.unpacked(theta))
        bends = self.with_role("bend")
        tied = self.diffracting(t0, parts[: len(self.coefficients)])
        share = self.diffraction_share(t0, theta, ranges)
        return self.joined(dict(enumerate(parts)) | {i: tied[i] + share * (parts[i] - tied[i]) for i in bends}, t0)

    def scan_reach(self, theta: Theta, extents: Theta) -> Theta:
        """How far a search goes from `theta`, in each coefficient; dips have their whole range."""
        spans = np.array([c.span or 0.3 for c in self.coefficients] + [0] * len(self.extras), np.float32)
        half_offset = jnp.sqrt(extents[..., self.nmo, None])
        reach = spans * theta[..., self.nmo, None] * jnp.where(np.arange(self.size) < self.slopes, half_offset, 1)
        return jnp.where(np.isin(np.arange(self.size), self.dips), 1.0, reach)

    def annealing_steps(self, lower: Theta, upper: Theta, theta: Theta, extents: Theta) -> list["AnnealingStep"]:
        """Every coefficient at once, with curvatures within their scans' ranges."""
        count = len(self.coefficients)
        reach = self.scan_reach(theta, extents)
        low, high = ((jnp.clip(theta + r, lower, upper) - theta)[:count] for r in (-reach, reach))
        return [AnnealingStep(np.eye(self.size, dtype=np.float32)[:count], low, high, 80 * count)]


class AnnealingStep(NamedTuple):
    """Anneal theta + sum of a_i directions_i, with each a_i between its lowest and highest."""

    directions: Float[np.ndarray, "direction coefficient"]
    lowest: Float[Array, " direction"]
    highest: Float[Array, " direction"]
    trials: int
    aperture_share: float = 1.0
    from_zero: bool = False
