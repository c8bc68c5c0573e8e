"""Sums over traces of short windows: the inner loop of everything, in a plain form and one for each kind of device.

Trace k contributes the `width` interpolated values that begin `fraction[k]` past the interval
whose first tap is `samples[start[k]]`.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from operator import add, mul
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.interpolation import Interpolation, slope_taps, tap_count, taps
from jaxcrs.coherence.loops import apart, varying_as

Samples = Float[Array, " flat"]
Starts = Int[Array, " trace"]
PerTrace = Float[Array, " trace"]
Totals = tuple[Float[Array, " width"], Float[Array, "..."], Float[Array, ""]]  # values, squares, weights

UNROLLED = 8  # traces in one fused loop; 4 and 16 are both slower
LANES = 8  # a window of whole vectors runs faster than a shorter, ragged one
WIDEST_LAGWISE = 32  # samples; a wider window gains little by that form, and takes long to compile in it

# For a top-level `jax.jit` on a CPU. The wider vectors, where they exist, hold a whole window; the lower
# optimisation level compiles faster and runs no slower.
CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 2}


class Window(NamedTuple):
    """`half` samples on each side of the surface.

    `unrolled` is for a CPU's kernel; 0 asks for an accelerator's, and None leaves that to the platform.
    """

    half: int
    interpolation: Interpolation
    unrolled: int | None = None

    @property
    def width(self) -> int:
        return 2 * self.half + 1

    @property
    def is_narrow(self) -> bool:
        return self.width <= WIDEST_LAGWISE

    @property
    def lead(self) -> int:
        """Samples from the first tap to the one just before the surface."""
        return self.half + tap_count(self.interpolation) // 2 - 1


def whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


def _traces_per_step(count: int) -> int:
    """Long steps hide the loop's overhead; short ones need less padding."""
    return 4 * UNROLLED if count > 128 or not count % (4 * UNROLLED) else UNROLLED


def padded_count(traces: int) -> int:
    """The tuned kernel works on this many traces."""
    step = _traces_per_step(traces)
    return max(-(-traces // step), 1) * step


def sliced(samples: Samples, start: Int[Array, "..."], width: int) -> Float[Array, "... width"]:
    axes = lax.GatherDimensionNumbers(offset_dims=(start.ndim,), collapsed_slice_dims=(), start_index_map=(0,))
    return lax.gather(samples, start[..., None], axes, (width,), mode="promise_in_bounds")


def windows(samples: Samples, start: Starts, fraction: PerTrace, window: Window) -> Float[Array, "trace width"]:
    """One slice is read from each trace, so that the adjoint adds one slice to each."""
    weights = taps(fraction, window.interpolation)
    slices = sliced(samples, start, window.width + len(weights) - 1)
    return reduce(add, (tap[:, None] * slices[:, i : i + window.width] for i, tap in enumerate(weights)))


def plain_sums(samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window) -> Totals:
    """The weighted sums, lag by lag: the reference for the other forms."""
    values = windows(samples, start, fraction, window)
    weighted = weight[:, None] * values
    return weighted.sum(0), (weighted * values).sum(0), weight.sum()


def tuned_sums(samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window) -> Totals:
    """`plain_sums` in the shape that a CPU runs fastest: a loop over a few traces at a time."""
    width = window.width
    lanes = whole_lanes(window.width + 1)
    in_window = (np.arange(lanes) < width).astype(samples.dtype)
    count = padded_count(len(start))
    last_tap = tap_count(window.interpolation) - 1
    step = _traces_per_step(count)
    unrolled = window.unrolled or UNROLLED
    padded = [jnp.pad(x, (0, count - len(x))) for x in (start, fraction, weight)]

    def add_traces(number: Array, total: Array) -> Array:
        parts = [lax.dynamic_slice_in_dim(x, number * step, step, allow_negative_indices=False) for x in padded]
        starts, fractions, weights = (x.reshape(unrolled, -1, 1) for x in parts)
        # Shifting the samples, not the index, lets the taps share one check of bounds. XLA makes no copy.
        shifted = [samples[i : len(samples) - last_tap + i] for i in range(last_tap + 1)]
        stack = energy = 0
        for k in range(unrolled):
            own_taps = zip(taps(fractions[k], window.interpolation), shifted, strict=True)
            values = reduce(add, (tap * sliced(source, starts[k, :, 0], lanes) for tap, source in own_taps))
            values = values * in_window + (1 - in_window)  # the spare lanes count the fold
            weighted = weights[k] * values
            stack = stack + weighted
            energy = energy + weighted * values
        # XLA fuses one output per loop. Packed as one complex number, both sums share their loads.
        return total + lax.complex(stack, energy)

    zero = jnp.zeros((step // unrolled, lanes), samples.dtype)
    # Not `fori_loop`: in a gradient, JAX would lift the shifted samples out of that, and so copy them.
    first = (jnp.int32(0), varying_as(lax.complex(zero, zero), samples, start, fraction, weight))
    _, total = lax.while_loop(lambda at: at[0] < count // step, lambda at: (at[0] + 1, add_traces(*at)), first)
    total = total.sum(0)
    return total.real[:width], total.imag[:width], total.real[width]


def _columns(samples: Samples, start: Starts, window: Window) -> list[PerTrace]:
    """The samples under all taps, lag by lag."""
    return list(jnp.unstack(sliced(samples, start, window.width + tap_count(window.interpolation) - 1), axis=-1))


def _filtered(columns: list[PerTrace], weights: Sequence[Array | float]) -> list[PerTrace]:
    lags = range(len(columns) - len(weights) + 1)
    return [reduce(add, (tap * columns[lag + i] for i, tap in enumerate(weights))) for lag in lags]


def lagwise_sums(
    samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window, by_lag: bool = True
) -> Totals:
    """`plain_sums` for an accelerator. With no axis of lags, one thread reads a trace's whole window."""
    values = _filtered(_columns(samples, start, window), taps(fraction, window.interpolation))
    weighted = [weight * own for own in values]
    squares = list(map(mul, weighted, values))
    energy = jnp.stack([own.sum() for own in squares]) if by_lag else reduce(add, squares).sum()
    return jnp.stack([own.sum() for own in weighted]), energy, weight.sum()


@partial(jax.jit, static_argnums=(4, 5))
def device_sums(
    samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window, by_lag: bool
) -> Totals:
    """Whichever form suits the platform that the program is compiled for. `by_lag` keeps each lag's squares apart."""

    def in_form(form: Callable[..., Totals], *inputs: Any) -> Totals:
        totals = form(*inputs, window)
        return totals if by_lag else _over_window(totals)

    on_cpu = partial(in_form, tuned_sums)
    elsewhere = partial(in_form, partial(lagwise_sums, by_lag=by_lag) if window.is_narrow else plain_sums)
    if window.unrolled is not None:
        return (on_cpu if window.unrolled else elsewhere)(samples, start, fraction, weight)
    return lax.platform_dependent(samples, start, fraction, weight, cpu=on_cpu, default=elsewhere)


def _over_window(totals: Totals) -> Totals:
    return totals[0], totals[1].sum(), totals[2]


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def sums(samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, window: Window) -> Totals:
    """`device_sums` with the squares added over the window, and a fast derivative in `fraction`."""
    return device_sums(samples, start, fraction, weight, window, by_lag=False)


@partial(sums.defjvp, symbolic_zeros=True)
def _sums_jvp(window: Window, primals: Any, tangents: Any) -> tuple[Totals, Totals]:
    samples, start, fraction, weight = primals
    d_samples, _, d_fraction, d_weight = tangents
    result = sums(samples, start, fraction, weight, window)

    changes = []
    if not isinstance(d_fraction, SymbolicZero):
        changes.append(_change_with_time(samples, start, fraction, weight * d_fraction, window))
    if not isinstance(d_samples, SymbolicZero):
        changes.append(_change_with_samples(samples, start, fraction, weight, d_samples, window))
    if not isinstance(d_weight, SymbolicZero):
        changes.append(_over_window(plain_sums(samples, start, fraction, d_weight, window)))
    changes = changes or [jax.tree.map(jnp.zeros_like, result)]
    return result, varying_as(jax.tree.map(lambda first, *others: sum(others, first), *changes), result)


def _change_with_samples(
    samples: Samples, start: Starts, fraction: PerTrace, weight: PerTrace, change: Samples, window: Window
) -> Totals:
    """Linear in `change`, and in whole vectors, so that its transpose adds one vector to each trace."""
    last = tap_count(window.interpolation) - 1
    lanes = whole_lanes(window.width + last)
    value_taps = apart(partial(taps, interpolation=window.interpolation), fraction)
    weighted = apart(lambda weight, *own: [weight * tap for tap in own], weight, *value_taps)
    wide = apart(partial(sliced, jnp.pad(samples, last), width=lanes + 2 * last), start)
    changes = sliced(change, start, lanes)
    d_stack = energy_slope = 0
    for i, own in enumerate(weighted):
        d_stack = d_stack + (own[:, None] * changes).sum(axis=0)[i : i + window.width]
        values = sum(tap[:, None] * wide[:, last + k - i :][:, :lanes] for k, tap in enumerate(value_taps))
        in_window = np.isin(np.arange(lanes) - i, range(window.width)).astype(samples.dtype)
        energy_slope = energy_slope + own[:, None] * values * in_window
    return jnp.asarray(d_stack), 2 * jnp.sum(energy_slope * changes), jnp.zeros((), samples.dtype)


def _change_with_time(samples: Samples, start: Starts, fraction: PerTrace, push: PerTrace, window: Window) -> Totals:
    """Linear in `push`, so that JAX transposes it for reverse mode: on a CPU, into a matrix-vector product."""
    step_taps = slope_taps(fraction, window.interpolation)
    if window.unrolled == 0 and window.is_narrow:
        columns = _columns(samples, start, window)
        d_stack = [jnp.sum(push * slope) for slope in _filtered(_steps(columns), step_taps)]
    else:
        span = window.width + len(step_taps)
        slices = apart(partial(sliced, samples, width=whole_lanes(span)), start)
        d_stack = sum(
            jnp.diff(jnp.matmul(push * tap, slices, precision="highest"))[i : i + window.width]
            for i, tap in enumerate(step_taps)
        )
        columns = [slices[:, lag] for lag in range(span)]
    d_energy = _energy_slope(columns, fraction, window)
    return jnp.asarray(d_stack), jnp.sum(push * d_energy), jnp.zeros((), samples.dtype)


def _steps(columns: list[PerTrace]) -> list[PerTrace]:
    return [after - before for before, after in pairwise(columns)]


def _energy_slope(columns: list[PerTrace], fraction: PerTrace, window: Window) -> PerTrace:
    """Of each trace's window, per sample. Unrolled: XLA's own reduction along so short an axis is thrice as slow."""
    steps = _steps(columns)
    if window.interpolation == "linear":  # the sum telescopes
        return columns[-1] ** 2 - columns[0] ** 2 + (2 * fraction - 1) * sum(step**2 for step in steps)
    values = _filtered(columns, taps(fraction, window.interpolation))
    slopes = _filtered(steps, slope_taps(fraction, window.interpolation))
    return 2 * reduce(add, map(mul, values, slopes))
