"""Iterative solves, whose failures reach the user."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.sparse.linalg import cg

from jaxcrs.coherence.loops import holding
from jaxcrs.runtime.progress import Progress

Vector = Float[np.ndarray, " unknown"]

_failures: ContextVar[dict[str, str] | None] = ContextVar("failures", default=None)


def solved(normal: Any, right: Vector, *, usable: float, of: str, advice: str, **options: Any) -> Vector:
    """Conjugate gradients, with SciPy's `options`. One that runs out of steps may still be near enough.

    Args:
        normal: Symmetric and positive: a matrix, or a `LinearOperator`.
        right: The right-hand side.
        usable: The largest residual that needs no warning, as a share of `right`.
        of, advice: For that warning: what is solved for, and a sentence on what to do.
    """
    solution, status = cg(normal, right, **options)
    if status and not (left := np.linalg.norm(normal @ solution - right) / np.linalg.norm(right)) <= usable:
        warning = f"The solver for {of} did not converge: it left {100 * left:.2g}% of its residual. {advice}"
        if (failures := _failures.get()) is None:
            Progress().warn(warning)
        else:
            failures.setdefault(of, warning)
    return solution


@contextmanager
def failures_to(warn: Callable[[str], None]) -> Iterator[None]:
    """As this ends, `warn` hears of the first failure of each kind within it. Others go to the logger."""
    failures: dict[str, str] = {}
    with holding(_failures, failures):
        yield
    for warning in failures.values():
        warn(warning)
