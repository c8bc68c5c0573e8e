"""Sums over traces of short windows: the inner loop of everything, in a plain and a tuned form.

Trace k contributes the `width` interpolated values that begin `fraction[k]` past the interval
whose first tap is `samples[start[k]]`.
"""

from functools import partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.interpolation import Interpolation, slope_taps, tap_count, taps

Samples = Float[Array, " flat"]
Starts = Int[Array, " trace"]
PerTrace = Float[Array, " trace"]
Totals = tuple[Float[Array, " width"], Float[Array, "..."], Float[Array, ""]]  # values, squares, weights

UNROLLED = 8  # traces in one fused loop; 4 and 16 are both slower
LANES = 8  # a window of whole vectors runs faster than a shorter, ragged one

# For a top-level `jax.jit` on a CPU. The wider vectors, where they exist, hold a whole window; the lower
# optimisation level compiles faster and runs no slower.
CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 2}


class Window(NamedTuple):
    """`half` samples on each side of the surface."""

    half: int
    interpolation: Interpolation

    @property
    def width(self) -> int:
        return 2 * self.half + 1

    @property
    def lead(self) -> int:
        """Samples from the first tap to the one just before the surface."""
        return self.half + tap_count(self.interpolation) // 2 - 1


def whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


def _traces_per_step(count: int) -> int:
    """Long steps hide the loop's overhead; short ones need less padding."""
    return 4 * UNROLLED if count > 128 else UNROLLED


def padded_count(traces: int) -> int:
    """The tuned kernel works on this many traces."""
    return max(-(-traces // _traces_per_step(traces)), 1) * _traces_per_step(traces)


def _slices(samples: Samples, start: Int[Array, "..."], width: int) -> Float[Array, "... width"]:
    axes = lax.GatherDimensionNumbers(offset_dims=(start.ndim,), collapsed_slice_dims=(), start_index_map=(0,))
    return lax.gather(samples, start[..., None], axes, (width,), mode="promise_in_bounds")


def plain_sums(samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window) -> Totals:
    """The weighted sums, lag by lag: the reference, and the form for accelerators."""
    index = start[:, None] + jnp.arange(window.width, dtype=start.dtype)
    values = sum(tap[:, None] * samples[index + i] for i, tap in enumerate(taps(fraction, window.interpolation)))
    weighted = weight[:, None] * values
    return weighted.sum(0), (weighted * values).sum(0), weight.sum()


def tuned_sums(samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window) -> Totals:
    """`plain_sums` in the shape that a CPU runs fastest: a loop over a few traces at a time."""
    width, lanes = window.width, whole_lanes(window.width + 1)
    in_window = (np.arange(lanes) < width).astype(samples.dtype)
    count = padded_count(len(start))
    step = _traces_per_step(count)
    padded = [jnp.pad(x, (0, count - len(x))) for x in (start, fraction, weight)]

    def add_traces(number: Array, total: Array) -> Array:
        parts = [lax.dynamic_slice_in_dim(x, number * step, step, allow_negative_indices=False) for x in padded]
        starts, fractions, weights = (x.reshape(UNROLLED, -1, 1) for x in parts)
        stack = energy = 0
        for k in range(UNROLLED):
            own_taps = enumerate(taps(fractions[k], window.interpolation))
            values = reduce(add, (tap * _slices(samples, starts[k, :, 0] + i, lanes) for i, tap in own_taps))
            values = values * in_window + (1 - in_window)  # the spare lanes count the fold
            weighted = weights[k] * values
            stack, energy = stack + weighted, energy + weighted * values
        # XLA fuses one output per loop. Packed as one complex number, both sums share their loads.
        return total + lax.complex(stack, energy)

    zero = jnp.zeros((step // UNROLLED, lanes), samples.dtype)
    total = lax.fori_loop(0, count // step, add_traces, lax.complex(zero, zero)).sum(axis=0)
    return total.real[:width], total.imag[:width], total.real[width]


@partial(jax.jit, static_argnums=4)
def sums_by_lag(samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window) -> Totals:
    """Whichever form suits the platform that the program is compiled for."""
    tuned, plain = (partial(form, window=window) for form in (tuned_sums, plain_sums))
    return lax.platform_dependent(samples, start, fraction, weight, cpu=tuned, default=plain)


def _over_window(totals: Totals) -> Totals:
    return totals[0], totals[1].sum(), totals[2]


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def sums(samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window) -> Totals:
    """`sums_by_lag` with the squares added over the window, and a fast derivative in `fraction`."""
    return _over_window(sums_by_lag(samples, start, fraction, weight, window))


@partial(sums.defjvp, symbolic_zeros=True)
def _sums_jvp(window: Window, primals: Any, tangents: Any) -> tuple[Totals, Totals]:
    samples, start, fraction, weight = primals
    d_samples, _, d_fraction, d_weight = tangents
    result = sums(samples, start, fraction, weight, window)

    def plain(samples: Samples, weight: PerTrace) -> Totals:
        return _over_window(plain_sums(samples, start, fraction, weight, window))

    changes = []
    if not isinstance(d_fraction, SymbolicZero):
        changes.append(_change_with_time(samples, start, fraction, weight * d_fraction, window))
    if not isinstance(d_samples, SymbolicZero):
        changes.append(jax.jvp(lambda s: plain(s, weight), (samples,), (d_samples,))[1])
    if not isinstance(d_weight, SymbolicZero):
        changes.append(plain(samples, d_weight))
    changes = changes or [jax.tree.map(jnp.zeros_like, result)]
    return result, jax.tree.map(lambda first, *others: sum(others, first), *changes)


def _change_with_time(samples: Samples, start: Starts, fraction: PerTrace, push: PerTrace, window: Window) -> Totals:
    """Linear in `push`, so that JAX transposes it for reverse mode: into a matrix-vector product."""
    value_taps, step_taps = taps(fraction, window.interpolation), slope_taps(fraction, window.interpolation)
    span = window.width + len(step_taps)
    # Always true, but unknown to XLA, which would otherwise recompute `start` for every lane of the gather.
    read = partial(_slices, samples, width=whole_lanes(span))
    slices = lax.cond(samples[0] == samples[0], read, lambda start: 0 * read(0 * start), start)
    columns = [slices[:, lag] for lag in range(span)]
    d_stack = sum(
        jnp.diff(jnp.matmul(push * tap, slices, precision="highest"))[i : i + window.width]
        for i, tap in enumerate(step_taps)
    )
    # Unrolled over the window: XLA's own reduction along so short an axis takes three times as long.
    steps = [after - before for before, after in pairwise(columns)]
    value_times_slope = sum(
        sum(tap * columns[lag + i] for i, tap in enumerate(value_taps))
        * sum(tap * steps[lag + i] for i, tap in enumerate(step_taps))
        for lag in range(window.width)
    )
    return jnp.asarray(d_stack), 2 * jnp.sum(push * value_times_slope), jnp.zeros((), samples.dtype)
