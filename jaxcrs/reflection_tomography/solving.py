"""Gauss-Newton steps, by conjugate gradients: no matrix is formed but the rays' own sparse one."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from jaxcrs.reflection_tomography.linear import Linear, Values
from jaxcrs.reflection_tomography.roughness import difference
from jaxcrs.runtime.convergence import solved

PROBES = 12
ITERATIONS = 100
TOLERANCE = 1e-3
USABLE = 0.5  # of the residual: the next step takes up what one leaves. Field lines leave up to a few hundredths
ADVICE = "The model and its uncertainty may be unfinished. Raise --smoothness."


@cache
def _modes(count: int) -> Float[np.ndarray, "knot mode"]:
    """Those of a free beam, of which a trace of tension tells the level from the slope."""
    slope, bend = (difference(count, order).toarray() for order in (1, 2))
    return np.linalg.eigh(bend.T @ bend + 1e-3 / count**2 * slope.T @ slope)[1].astype(np.float32)


def turned(values: Any, shape: tuple[int, ...], is_back: bool = False, xp: Any = np) -> Any:
    """Into products of the modes along each axis, in which the penalty is nearly diagonal; or back."""
    values = values.reshape(shape)
    for count in shape:
        values = xp.tensordot(values, _modes(count), (0, int(is_back)))
    return values.ravel()


@dataclass(frozen=True, eq=False)
class System:
    """Least squares in a step from the `values` at the knots:

    |misfit + change(step)|^2 + |penalty (values + step) - wanted|^2
    """

    data: Linear
    penalty: sparse.csr_array
    wanted: Float[np.ndarray, " term"]
    values: Values
    shape: tuple[int, ...]

    def prior(self, step: Values) -> Float[np.ndarray, " term"]:
        return self.penalty @ (self.values + step) - self.wanted

    def cost(self, step: Values) -> tuple[float, Values]:
        """With its gradient."""
        rows = self.data.misfit + self.data.change(step)
        terms = self.prior(step)
        return float(np.sum(rows**2) + terms @ terms), 2 * (self.data.adjoint(rows) + self.penalty.T @ terms)

    def _noise(self, rng: np.random.Generator) -> Values:
        """The right-hand side that errors of one standard deviation would give."""
        rows, terms = (rng.standard_normal(shape, np.float32) for shape in (self.data.misfit.shape, len(self.wanted)))
        return self.data.adjoint(rows) + self.penalty.T @ terms

    @cached_property
    def scales(self) -> Float[np.ndarray, " mode"]:
        """One over the root of the normal matrix's diagonal in the modes, as random probes find it."""
        rng = np.random.default_rng(0)
        diagonal = np.mean([turned(self._noise(rng), self.shape).astype(float) ** 2 for _ in range(PROBES)], axis=0)
        return 1 / np.sqrt(diagonal + 1e-9 * np.median(diagonal) + 1e-300)

    def _solved(self, right: Values) -> Values:
        def product(scaled: np.ndarray) -> np.ndarray:
            step = turned(np.float32(self.scales * scaled), self.shape, is_back=True)
            normal = self.data.adjoint(self.data.change(step)) + self.penalty.T @ (self.penalty @ step)
            return self.scales * turned(normal, self.shape)

        operator = LinearOperator((len(right),) * 2, product, dtype=float)  # pyright: ignore[reportCallIssue]
        wanted = self.scales * turned(right, self.shape)
        scaled = solved(
            operator, wanted, usable=USABLE, of="the velocities", advice=ADVICE, rtol=TOLERANCE, maxiter=ITERATIONS
        )
        return turned(self.scales * scaled, self.shape, is_back=True)

    def step(self) -> Values:
        return self._solved(-self.cost(0 * self.values)[1] / 2)

    def scatter(self, seed: int) -> Values:
        """One draw from the posterior, less its mean."""
        return self._solved(self._noise(np.random.default_rng([1, seed])))
