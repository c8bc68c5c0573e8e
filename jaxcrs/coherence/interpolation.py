"""Interpolation between samples, as weights on neighbouring samples."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.errors import unknown

Interpolation = Literal["linear", "cubic"]


def tap_count(interpolation: Interpolation) -> int:
    """How many samples the interpolant reads, half of them on each side."""
    counts = {"linear": 2, "cubic": 4}
    if interpolation not in counts:
        raise unknown("interpolation", interpolation, counts)
    return counts[interpolation]


def taps(f: Array, interpolation: Interpolation) -> list[Array]:
    """The weights at fraction `f` of an interval. Cubic is Catmull-Rom, whose slope is continuous."""
    if interpolation == "linear":
        return [1 - f, f]
    return [f * (f * (2 - f) - 1) / 2, 1 + f * f * (3 * f - 5) / 2, f * (1 + f * (4 - 3 * f)) / 2, f * f * (f - 1) / 2]


def slope_taps(f: Array, interpolation: Interpolation) -> list[Array | float]:
    """The interpolant's derivative per sample, as weights on successive differences of samples."""
    if interpolation == "linear":
        return [1.0]
    return [(1 + f * (3 * f - 4)) / 2, (1 + 6 * f * (1 - f)) / 2, f * (3 * f - 2) / 2]


def padded_in_time(traces: Float[Array, "... sample"], before: int, after: int) -> Float[Array, "... longer"]:
    """With so many zeros at the ends of the last axis."""
    return jnp.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(before, after)])


def restored(traces: Float[Array, "... sample"]) -> Float[Array, "... sample"]:
    """A sum of cubic interpolants, less their mean blur, whose response is 1 - omega^4 / 80."""
    return traces + jnp.diff(padded_in_time(traces, 2, 2), 4) / 80
