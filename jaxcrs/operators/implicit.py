"""The implicit CRS operators: reflection from a circle, in three parameterisations."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.operators.base import Operator, safe_sqrt
from jaxcrs.operators.zero_offset import ZeroOffsetOperator, asymmetry, mean_velocity

SHORTEST_TIME = 1e-5  # s; the effective medium has no finite velocity at t0 = 0
FLATTEST_NIP_WAVE = 1e-9  # 1/m


class Circle(NamedTuple):
    """A circular reflector in a uniform medium, as seen from the output location."""

    sin: Array
    cos: Array
    r_nip: Array
    k_n: Array


def circle_traveltime(
    circle: Circle, dx: Array, h: Array, v_plus: Array, gamma: Array | float, iterations: int
) -> Float[Array, "..."]:
    """Bauer's equation 9, rewritten in curvatures so that planes and diffractors are regular.

    `xi` is the surface point whose normal ray meets the reflection point.
    """
    s, c, r_nip, k_n = circle

    def legs(xi: Array) -> tuple[Array, Array]:
        tilt = k_n * xi + s
        norm = safe_sqrt(tilt**2 + c**2)
        along_normal = (r_nip + xi * (s + tilt) / (1 + norm)) / norm
        px = xi - along_normal * tilt
        pz = along_normal * c
        return safe_sqrt((dx - h - px) ** 2 + pz**2), safe_sqrt((dx + h - px) ** 2 + pz**2)

    down, up = legs(dx + asymmetry(gamma) * h)
    for _ in range(iterations):
        # Snell's law at the reflection point: equation 9e, with lengths in place of times.
        down, up = legs(dx + h * (gamma * down - up) / (gamma * down + up))
    return (down + gamma * up) * (2 / (v_plus * (1 + gamma)))


def effective_medium(t0: Array, alpha: Array, k_nip: Array, k_n: Array, v_plus: Array) -> tuple[Circle, Array]:
    """The circle and the velocity that match CRS to second order (Bauer 13 to 15, v_NMO squared)."""
    k_nip = jnp.maximum(k_nip, FLATTEST_NIP_WAVE)
    nmo_slowness = jnp.cos(alpha) * safe_sqrt(t0 * k_nip * v_plus / 2) / v_plus
    dip_slowness = jnp.sin(alpha) / v_plus
    velocity = v_plus / safe_sqrt((v_plus * nmo_slowness) ** 2 + jnp.sin(alpha) ** 2)
    r_nip = velocity * t0 / 2
    return Circle(velocity * dip_slowness, velocity * nmo_slowness, r_nip, k_n / k_nip / r_nip), velocity


class ICRS(ZeroOffsetOperator):
    """i-CRS in an effective medium (Bauer 13 to 15). It passes through t0.

    Fields are those of `ZeroOffsetOperator`, `gamma` = v_down / v_up, and `iterations`, the number
    of updates of the reflection point.
    """

    gamma: Float[Array, "..."] | float = 1.0
    iterations: int = eqx.field(default=3, static=True)

    def __call__(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        t0 = jnp.maximum(self.t0, SHORTEST_TIME)
        v_plus = mean_velocity(self.v0, self.gamma)
        circle, velocity = effective_medium(t0, self.alpha, self.k_nip, self.k_n, v_plus)
        return circle_traveltime(circle, dx, h, velocity, self.gamma, self.iterations) + (self.t0 - t0)


class ICRS3(ZeroOffsetOperator):
    """i-CRS at the near-surface velocity, shifted in time to pass through t0 (Bauer 12).

    Fields are those of `ICRS`.
    """

    gamma: Float[Array, "..."] | float = 1.0
    iterations: int = eqx.field(default=3, static=True)

    def __call__(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        v_plus = mean_velocity(self.v0, self.gamma)
        r_nip = 1 / jnp.maximum(self.k_nip, FLATTEST_NIP_WAVE)
        circle = Circle(jnp.sin(self.alpha), jnp.cos(self.alpha), r_nip, self.k_n)
        time = circle_traveltime(circle, dx, h, v_plus, self.gamma, self.iterations)
        return time + (self.t0 - 2 * r_nip / v_plus)


class ICRS5(Operator):
    """i-CRS with both velocities free (Bauer 16).

    It does not pass through t0 unless R_NIP = v+ t0 / 2, so it suits traveltime fits. The stack
    holds that condition, which leaves `ICRS` with `gamma` free.

    Attributes:
        t0, alpha, k_nip, k_n: As in `ZeroOffsetOperator`: s, rad, 1/m, 1/m.
        v_down, v_up: Effective velocities of the two legs, m/s.
        iterations: Updates of the reflection point.
    """

    t0: Float[Array, "..."]
    alpha: Float[Array, "..."]
    k_nip: Float[Array, "..."]
    k_n: Float[Array, "..."]
    v_down: Float[Array, "..."]
    v_up: Float[Array, "..."]
    iterations: int = eqx.field(default=3, static=True)

    free: ClassVar[tuple[str, ...]] = ("alpha", "k_nip", "k_n", "v_down", "v_up")
    limits: ClassVar[dict[str, tuple[float, float]]] = {
        **ZeroOffsetOperator.limits,
        "v_down": (1.0, float("inf")),
        "v_up": (1.0, float("inf")),
    }

    def __call__(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        gamma = self.v_down / self.v_up
        v_plus = mean_velocity(self.v_down, gamma)
        t0 = jnp.maximum(self.t0, SHORTEST_TIME)
        circle, _ = effective_medium(t0, self.alpha, self.k_nip, self.k_n, v_plus)
        return circle_traveltime(circle, dx, h, v_plus, gamma, self.iterations)
