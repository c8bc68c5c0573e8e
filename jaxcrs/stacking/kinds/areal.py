"""The 3D zero-offset stack."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.operators.areal import CRS3D, DSR3D, ICRS3D
from jaxcrs.stacking.kinds.kind import LEAVE_OUT, Coefficient, Kind, Positions, Theta
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.conditioned import ConditionedTraces

DETERMINED = 0.1  # the least independent share of a term, relative to the isotropic one
DESCRIPTIONS = {
    1: "the dip across the survey",
    3: "the change of M with azimuth",
    4: "the skew of M",
    6: "the change of N with azimuth",
    7: "the skew of N",
}


def _quadratics(v: Positions | np.ndarray) -> list[Any]:
    x, y = v[..., 0], v[..., 1]
    return [x**2 + y**2, x**2 - y**2, 2 * x * y]


def _turned(theta: Sequence[Any], angle: Any) -> list[Any]:
    """The coefficients in axes that lie `angle` clockwise of theirs."""

    def turn(x: Any, y: Any, by: Any) -> list[Any]:
        return [x * jnp.cos(by) - y * jnp.sin(by), x * jnp.sin(by) + y * jnp.cos(by)]

    w = theta[:2]
    m = theta[2:5]
    n = theta[5:8]
    return [*turn(w[0], w[1], angle), m[0], *turn(m[1], m[2], 2 * angle), n[0], *turn(n[1], n[2], 2 * angle)]


def _matrix(mean: Array, difference: Array, skew: Array) -> Float[Array, "... 2 2"]:
    return jnp.stack([jnp.stack([mean + difference, skew], -1), jnp.stack([skew, mean - difference], -1)], -2)


def _parts(matrix: Float[Array, "... 2 2"]) -> list[Array]:
    return [(matrix[..., 0, 0] + matrix[..., 1, 1]) / 2, (matrix[..., 0, 0] - matrix[..., 1, 1]) / 2, matrix[..., 0, 1]]


def _built(cls: Any, t0: Array, theta: Sequence[Array], **extras: Array) -> Any:
    return cls(t0=t0, w=jnp.stack(theta[:2]), M=_matrix(*theta[2:5]), N=_matrix(*theta[5:8]), **extras)


class Areal(Kind):
    """theta is w, then the mean, difference and skew of M, and the same of N.

    They refer to axes turned by `azimuth` (rad, from x towards y), which lie along the survey's
    narrow direction if it has one. What it cannot determine is then a coefficient, not a mixture.
    """

    azimuth: float = 0.0

    name: ClassVar[str] = "3d"
    coefficients: ClassVar = (
        *[Coefficient("dip", (1, 0))] * 2,
        Coefficient("nmo", (0, 2)),
        *[Coefficient("offset", (0, 2), 0.4)] * 2,
        Coefficient("bend", (2, 0), 1.5),
        *[Coefficient("bend", (2, 0), 0.8)] * 2,
    )
    slopes: ClassVar[int] = 2
    nmo: ClassVar[int] = 2
    stored: ClassVar = ("w_x", "w_y", "m_xx", "m_xy", "m_yy", "n_xx", "n_xy", "n_yy")
    written: ClassVar = ("alpha", "azimuth", *stored)
    operators: ClassVar = {"icrs": ICRS3D, "crs": CRS3D, "dsr": DSR3D, "cds": DSR3D}
    oriented_by: ClassVar = ("azimuth", "held")
    operator_fields: ClassVar = ("t0", "w", "M", "N")
    unsupported: ClassVar = dict.fromkeys(("gamma", "half_offset", "flip_polarity"), LEAVE_OUT) | {
        "cdps": "Leave it out, and use --inlines and --crosslines."
    }

    @classmethod
    def suits(cls, traces: ConditionedTraces) -> bool:
        return not traces.is_line

    def orientation_in(self, binned: BinnedSurvey) -> dict[str, Any]:
        """Judged from the traces about a few of the occupied bins."""
        index = binned.index
        binning = binned.binning
        reach = max(binned.settings.profile("midpoint_aperture").values) + binning.spacing.min()
        rim = np.ceil(reach / binning.spacing - 0.5 - 1e-6).astype(int).clip(0, binning.shape)
        bins = binning.bins_of(binning.position[index.members[:: max(len(index.members) // 16, 1)]])
        places = np.stack(np.unravel_index(bins, binning.shape), axis=1)
        about = [index.inside(tuple(map(slice, place - rim, place + rim + 1)))[0] for place in places]  # pyright: ignore
        dx = [binning.position[members] - binning.position[members].mean(axis=0) for members in about]
        azimuth, held = resolution(np.concatenate(dx), binning.h[np.concatenate(about)])
        return {"azimuth": azimuth, "held": held}

    def doubts(self) -> list[str]:
        held = [DESCRIPTIONS[i] for i in self.held if i in self.measurable("dip", "bend", "offset")]
        bearing = np.degrees(np.arctan2(*self.frame()[0])) % 180
        return [
            f"The survey is narrow in azimuth (along a bearing of {bearing:.0f} degrees), which leaves undetermined: "
            f"{', '.join(held)}. These are damped to zero in the attributes."
        ] * bool(held)

    def frame(self) -> Float[np.ndarray, "2 2"]:
        return frame_at(self.azimuth)

    def terms(self, dx: Positions, h: Positions) -> Sequence[Any]:
        return dx[..., 0], dx[..., 1], *_quadratics(h), *_quadratics(dx)

    def tied(self, theta: Sequence[Any]) -> Sequence[Any]:
        return *theta[:5], *theta[2:5]

    def operator(self, t0: Array, theta: Sequence[Array]) -> Any:
        if self.diffraction:
            return _built(DSR3D, t0, theta)
        return _built(self.operator_class, t0, theta, **self.extra_fields(theta))

    def sections(self, t0: Array, theta: Sequence[Array]) -> dict[str, Array]:
        operator = _built(CRS3D, t0, _turned(theta, self.azimuth))
        alpha, azimuth, _, _ = operator.wavefronts(self.v0)
        sections = {"alpha": alpha, "azimuth": azimuth, "w_x": operator.w[0], "w_y": operator.w[1]}
        for prefix, matrix in (("m", operator.M), ("n", operator.N)):
            sections |= {f"{prefix}_xx": matrix[0, 0], f"{prefix}_xy": matrix[0, 1], f"{prefix}_yy": matrix[1, 1]}
        return sections

    def operator_of(self, t0: Array, sections: Mapping[str, Array], cls: type | None = None) -> Any:
        m, n = (jnp.stack([sections[f"{p}_{a}"] for a in ("xx", "xy", "xy", "yy")]).reshape(2, 2) for p in "mn")
        return CRS3D(t0=t0, w=jnp.stack([sections["w_x"], sections["w_y"]]), M=m, N=n)

    def slope_products(self, theta: Sequence[Array]) -> list[Array]:
        return [product / 2 for product in _quadratics(jnp.stack(theta[:2], axis=-1))] * 2

    def slope_change(self, theta: Sequence[Array], shift: Positions) -> list[Array]:
        mean, difference, skew = (theta[i] for i in (5, 6, 7))
        x, y = shift[..., 0], shift[..., 1]
        return [2 * ((mean + difference) * x + skew * y), 2 * (skew * x + (mean - difference) * y)]

    def coefficients_of(self, operator: Any) -> Array:
        """`operator` is in the coefficients' own axes, where `theta_of` takes one in the map's."""
        return Kind.coefficients_of(dataclasses.replace(self, azimuth=0.0), operator)

    def theta_of(self, operator: Any) -> tuple[Array, Array]:
        return operator.t0, jnp.stack(_turned([*operator.w, *_parts(operator.M), *_parts(operator.N)], -self.azimuth))

    def wave(self, theta: Theta) -> tuple[Array, Array, Array]:
        parts = self.unpacked(theta)
        return theta[..., :2], _matrix(*parts[2:5]), _matrix(*parts[5:8])

    def with_wave(self, theta: Theta, w: Array, m: Array, n: Array) -> Theta:
        return jnp.concatenate([w, jnp.stack([*_parts(m), *_parts(n)], axis=-1), theta[..., 8:]], axis=-1)


def frame_at(azimuth: float) -> Float[np.ndarray, "2 2"]:
    return np.array([[np.cos(azimuth), np.sin(azimuth)], [-np.sin(azimuth), np.cos(azimuth)]])


def resolution(dx: Float[np.ndarray, "trace 2"], h: Float[np.ndarray, "trace 2"]) -> tuple[float, tuple[int, ...]]:
    """The azimuth of the narrow direction, and the coefficients that these traces leave undetermined."""

    def elongation(v: np.ndarray) -> complex:
        size, difference, skew = (term.mean() for term in _quadratics(v))
        return complex(difference, skew) / (size + 1e-12)

    strongest = max(elongation(dx), elongation(h), key=abs)
    azimuth = float(np.angle(strongest) / 2) if abs(strongest) > 0.5 else 0.0
    dx, h = dx @ frame_at(azimuth).T, h @ frame_at(azimuth).T
    held = []
    for first, group in ((0, [dx[:, 0], dx[:, 1]]), (2, _quadratics(h)), (5, _quadratics(dx))):
        base = group[0]
        for i, term in enumerate(group[1:], first + 1):
            independent = term - base * (base @ term) / (base @ base + 1e-12)
            if independent @ independent <= DETERMINED**2 * (base @ base):
                held.append(i)
    return azimuth, tuple(held)
