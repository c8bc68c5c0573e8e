"""Zero-offset operators for 3D surveys, after Abakumov, Kashtan and Gajewski."""

from typing import Annotated, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.operators.base import Operator, safe_arcsin, safe_sqrt
from jaxcrs.operators.planar import Symmetric, Vector
from jaxcrs.operators.topography import times_at_heights
from jaxcrs.units import CURVATURE, SECONDS, SLOPE


class Wavefronts(NamedTuple):
    """3D attributes in ray-centred axes: the first lies in the ray's vertical plane.

    Attributes:
        alpha: Emergence angle from the vertical, rad, shape (...).
        azimuth: Direction in which t0 grows, rad, from x towards y, shape (...).
        k_nip, k_n: Curvature matrices of the two waves, 1/m, shape (..., 2, 2).
    """

    alpha: Float[Array, "..."]
    azimuth: Float[Array, "..."]
    k_nip: Float[Array, "... 2 2"]
    k_n: Float[Array, "... 2 2"]


def _turned(matrix: Array, azimuth: Array, shortening: Array) -> Float[Array, "... 2 2"]:
    """R matrix R', where R shortens the first axis and then turns it to the azimuth."""
    c, s = jnp.cos(azimuth), jnp.sin(azimuth)
    turn = jnp.stack([jnp.stack([c * shortening, -s], -1), jnp.stack([s * shortening, c], -1)], -2)
    return jnp.einsum("...ij,...jk,...lk->...il", turn, matrix, turn, precision="highest")


class ArealOperator(Operator):
    """The base of 3D operators: subclass it and write `__call__`.

    To second order, t^2 = (t0 + w.dx)^2 + 2 t0 (dx' N dx + h' M h).

    Attributes:
        t0: Zero-offset time, s.
        w: Slope of t0, s/m, shape (..., 2).
        M, N: Curvature of traveltime in half-offset and in midpoint, s/m^2, shape (..., 2, 2).
            Only their symmetric parts count.
    """

    t0: Annotated[Float[Array, "..."], SECONDS]
    w: Annotated[Float[Array, "... 2"], SLOPE]
    M: Annotated[Float[Array, "... 2 2"], CURVATURE]
    N: Annotated[Float[Array, "... 2 2"], CURVATURE]

    free: ClassVar[tuple[str, ...]] = ("w", "M", "N")
    _trailing_shapes: ClassVar[dict[str, tuple[int, ...]]] = {"w": (2,), "M": (2, 2), "N": (2, 2)}

    @classmethod
    def from_wavefronts(cls, t0: ArrayLike, wavefronts: Any, *, v0: ArrayLike, **others: Any) -> Self:
        """The operator of (alpha, azimuth, K_NIP, K_N), as in `Wavefronts`; `v0` is in m/s."""
        *angles, k_nip, k_n = (jnp.asarray(part) for part in wavefronts)
        alpha, azimuth, v0 = jnp.broadcast_arrays(*angles, v0)
        direction = jnp.stack([jnp.cos(azimuth), jnp.sin(azimuth)], -1)
        m, n = (_turned(k, azimuth, jnp.cos(alpha)) / v0[..., None, None] for k in (k_nip, k_n))
        fields: dict[str, Any] = {"t0": t0, "w": (2 * jnp.sin(alpha) / v0)[..., None] * direction}
        return cls(**fields, M=m, N=n, **others)

    def wavefronts(self, v0: ArrayLike) -> Wavefronts:
        """The emergence angle, azimuth and wavefront curvatures, given `v0` in m/s."""
        w = Vector.of(self.w).scaled(jnp.asarray(v0) / 2)
        alpha = safe_arcsin(safe_sqrt(w.dot(w)))
        azimuth = jnp.arctan2(w.y, jnp.where(w.dot(w) > 1e-16, w.x, 1.0))
        unit = jnp.ones_like(alpha)
        lengthening = jnp.stack([1 / jnp.cos(alpha), unit], -1)
        factor = (v0 * unit)[..., None, None] * lengthening[..., :, None] * lengthening[..., None, :]
        return Wavefronts(alpha, azimuth, *(_turned(m, -azimuth, unit) * factor for m in (self.M, self.N)))

    def at_heights(
        self, dx: ArrayLike, h: ArrayLike, source: ArrayLike, receiver: ArrayLike, *, v0: ArrayLike
    ) -> Float[Array, "..."]:
        """Traveltimes (s) for a source and a receiver that stand so many metres above the operator's own level.

        The medium between them and that level has the velocity `v0`, m/s. `dx` and `h` are horizontal, m.
        """
        dx, h, v0 = (jnp.asarray(values, self.t0.dtype) for values in (dx, h, v0))
        return times_at_heights(self, dx, h, (source, receiver), (v0, v0))

    def _parts(self) -> tuple[Vector, Symmetric, Symmetric]:
        return Vector.of(self.w), Symmetric.of(self.M), Symmetric.of(self.N)


class CRS3D(ArealOperator):
    """The hyperbolic 3D operator. Fields are those of `ArealOperator`."""

    def __call__(self, dx: Float[Array, "... 2"], h: Float[Array, "... 2"]) -> Float[Array, "..."]:
        w, M, N = self._parts()
        x, half = Vector.of(dx), Vector.of(h)
        return safe_sqrt((self.t0 + w.dot(x)) ** 2 + 2 * self.t0 * (N.form(x) + M.form(half)))


class DSR3D(ArealOperator):
    """The explicit double-square-root operator; with N = M, the exact diffraction operator.

    Fields are those of `ArealOperator`.
    """

    def __call__(self, dx: Float[Array, "... 2"], h: Float[Array, "... 2"]) -> Float[Array, "..."]:
        w, M, N = self._parts()
        x, half = Vector.of(dx), Vector.of(h)
        even = N.form(x) + M.form(half)
        odd = 2 * x.dot(N.times(half))
        source = safe_sqrt((self.t0 + w.dot(x.minus(half))) ** 2 + 2 * self.t0 * (even - odd))
        receiver = safe_sqrt((self.t0 + w.dot(x.plus(half))) ** 2 + 2 * self.t0 * (even + odd))
        return (source + receiver) / 2


class ICRS3D(ArealOperator):
    """3D i-CRS: reflection from a paraboloid or ellipsoid in an elliptically anisotropic medium.

    It has the fields of `ArealOperator`, and two more.

    Attributes:
        iterations: Updates of the reflection point.
        semi_axis: The ellipsoid's semi-axis along the normal ray, as two-way time in s: 2 R / v for
            a sphere, negative for a bowl. None gives the paraboloid, its limit.
    """

    iterations: int = eqx.field(default=3, static=True)
    semi_axis: Annotated[Float[Array, "..."] | None, SECONDS] = None

    def __call__(self, dx: Float[Array, "... 2"], h: Float[Array, "... 2"]) -> Float[Array, "..."]:
        w, M, N = self._parts()
        x, half = Vector.of(dx), Vector.of(h)
        t0 = jnp.maximum(self.t0, 1e-5)
        # Only the ratios of M and N enter the reflection point; unit size keeps float32 in range.
        size = jnp.abs(M.xx) + jnp.abs(M.yy) + 1e-15
        m, n = M.scaled(1 / size), N.scaled(1 / size)
        gap = m.plus(n.scaled(-1.0))
        inverse = m.inverse()

        xi = x
        z = t0
        sigma = 1.0
        time = t0
        for _ in range(self.iterations + 1):
            depth_ratio = (z + w.dot(xi)) / t0
            u = n.scaled(depth_ratio).plus(gap.scaled(sigma)).solve(m.times(xi))
            r = inverse.times(gap.times(u))
            rise = r.dot(N.times(u))
            if self.semi_axis is not None:
                # sigma is the cosine of the reflection point's angle on the ellipsoid.
                axis = jnp.where(jnp.abs(self.semi_axis) > 1e-6, self.semi_axis, 1e-6)
                sigma = 1 / jnp.sqrt(jnp.maximum(1 + 2 * rise / axis, 1e-2))
                r = r.scaled(sigma)
                rise = rise * 2 * sigma**2 / (1 + sigma)
            z = t0 + rise
            t_s, t_g = (
                safe_sqrt((z + w.dot(station)) ** 2 + 2 * t0 * M.form(station.minus(r))) / 2
                for station in (x.minus(half), x.plus(half))
            )
            time = t_s + t_g
            xi = x.plus(half.scaled((t_s - t_g) / time))
        return time + (self.t0 - t0)
