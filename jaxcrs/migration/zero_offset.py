"""Migration of a zero-offset section: Kirchhoff's sum in time, and one-way extrapolation in depth.

Times are counted in samples, and a slowness is two-way samples per metre, so that any scale fits float32.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.coherence.aperture import taper
from jaxcrs.coherence.loops import batched, current_tuning, mapped, one_step, summed
from jaxcrs.errors import JaxcrsError
from jaxcrs.ladder import fft_length
from jaxcrs.options.verbs import STEEPEST_DIP

DIP_TAPER = 0.15  # the share of the steepest dip's sine over which weights fall to zero
FINER = 2  # traces are resampled so, since linear interpolation would dull them
MARGIN = 64  # fine samples: the half-width of the widest anti-aliasing filter
LOW_CUT = 6e-3  # rad per sample; below it, a double integral would outgrow float32
OUTPUTS_AT_ONCE = 32  # on a CPU

REFERENCES = 24  # velocities with a phase shift of their own; each depth interpolates between three
FEWEST_FREQUENCIES = 16  # at once
SPONGE = 40  # bins at each end, which absorb what would wrap round
DAMPING = 4.0  # what wraps round in time comes back weaker by this power of e


def twice_integrated(
    traces: Float[Array, "trace sample"], dimensions: int, finer: int = FINER, margin: int = MARGIN
) -> Float[Array, "trace fine"]:
    """After the derivative that Kirchhoff's sum calls for: a half in 2D, a whole one in 3D. They are `margin` late."""
    count = traces.shape[1]
    length = fft_length(count + count // 4 + 2 * margin // finer)
    omega = 2 * np.pi * np.fft.rfftfreq(length)
    response = (-1j * omega) ** (dimensions / 2) * np.exp(-1j * omega * margin / finer)
    response *= finer / (2 * np.cos(omega / finer) - 2 - (LOW_CUT / finer) ** 2)
    spectrum = jnp.fft.rfft(traces, length)
    return jnp.fft.irfft(spectrum * response.astype(spectrum.dtype), finer * length)


def kirchhoff(
    traces: Float[Array, "trace sample"],
    inputs: Float[Array, "trace axis"],
    outputs: Float[Array, "output axis"],
    slowness: Float[Array, "output sample"],
    basis: Float[Array, "axis axis"],
    first: ArrayLike,
    steepest: ArrayLike,
) -> Float[Array, "output sample"]:
    """What these traces add at the `outputs`, along t^2 = tau^2 + (slowness r)^2. Planes keep their amplitude.

    Each sample is read through a triangle as wide as the step of t from one bin to the next, which has a null
    where the sum would alias. Any triangle is three readings of the trace's double integral.
    """
    count = traces.shape[1]
    dimensions = inputs.shape[1]
    tau = jnp.maximum(first + jnp.arange(count, dtype=slowness.dtype), 1e-3)
    cell = jnp.prod(jnp.linalg.norm(basis, axis=1))

    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def contribution(trace: Array, place: Array) -> Array:
        apart = outputs - place
        squared = slowness**2 * jnp.sum(apart**2, axis=1, keepdims=True)
        t = jnp.sqrt(tau**2 + squared)
        step = jnp.abs(jnp.sum(apart[:, None] * basis, axis=2)).max(axis=1, keepdims=True) * slowness**2 / t
        width = jnp.minimum(jnp.sqrt(1 + (FINER * step) ** 2), MARGIN)
        centre = FINER * jnp.clip(t - first, 0, count) + MARGIN

        def read(position: Array) -> Array:
            sample = position.astype(jnp.int32)
            before, after = (
                trace.at[sample + k].get(mode="promise_in_bounds", wrap_negative_indices=False) for k in (0, 1)
            )
            return before + (position - sample) * (after - before)

        spreading = cell * (slowness / jnp.sqrt(2 * jnp.pi * jnp.maximum(t, 4))) ** dimensions
        weight = spreading * tau / t * taper(jnp.sqrt(squared + 1e-12) / (t * jnp.sin(steepest)), DIP_TAPER)
        weight = weight * jnp.clip(count - (t - first), 0, 1) * (tau > 1e-3) / width**2
        return weight * (read(centre - width) - 2 * read(centre) + read(centre + width))

    return summed(contribution, twice_integrated(traces, dimensions), inputs, visits=slowness.size)


def time_migration(
    section: ArrayLike,
    velocity: ArrayLike,
    *,
    dt: float,
    bin_size: float | tuple[float, float],
    t_first: float = 0.0,
    max_dip: float = STEEPEST_DIP,
) -> Float[Array, "... sample"]:
    """Anti-aliased Kirchhoff time migration: linear in `section`, and differentiable in `velocity`.

    Its exact adjoint, which models a section from an image, is `jax.vjp` of it.

    Args:
        section: Zero-offset traces, shape (location, sample) or (inline, crossline, sample).
        velocity: Migration velocity at the output, m/s; any shape that broadcasts to the section's.
        dt, t_first: The time axis, s.
        bin_size: m; in 3D one size, or (along, across) the inlines.
        max_dip: The steepest dip that is imaged, rad.
    """
    section = jnp.asarray(section, float)
    if section.ndim not in (2, 3) or np.size(bin_size) >= section.ndim:
        raise JaxcrsError(
            f"The section has shape {section.shape}.",
            "Give (location, sample) with one bin size, or (inline, crossline, sample) with one or two.",
        )
    *shape, count = section.shape
    basis = np.diag(np.broadcast_to(np.flip(bin_size), len(shape))).astype(section.dtype)
    places = jnp.asarray(np.indices(shape).reshape(len(shape), -1).T.astype(section.dtype) @ basis)
    slowness = jnp.broadcast_to(2 / (jnp.asarray(velocity, float) * dt), section.shape).reshape(-1, count)
    traces = section.reshape(-1, count)
    constants = jnp.asarray(basis), t_first / dt, max_dip

    def at_output(place: Array, slowness: Array) -> Array:
        return kirchhoff(traces, places, place[None], slowness[None], *constants)[0]

    with one_step(OUTPUTS_AT_ONCE * count):
        return mapped(at_output, places, slowness, visits=count).reshape(section.shape)


def depth_migration(
    section: ArrayLike,
    velocity: ArrayLike,
    *,
    dt: float,
    bin_size: float,
    depth_step: float,
    t_first: float = 0.0,
    max_frequency: float | None = None,
) -> Float[Array, "location depth"]:
    """2D depth migration by phase shift plus interpolation: linear in `section`, with `jax.vjp` as its adjoint.

    Args:
        section: Zero-offset traces, shape (location, sample).
        velocity: Interval velocity from depth 0, m/s, shape (location, depth).
        dt, t_first: The time axis, s.
        bin_size, depth_step: m.
        max_frequency: Hz; by default all. The cost grows in proportion.
    """
    section = jnp.asarray(section, float)
    velocity = jnp.asarray(velocity, float)
    if section.ndim != 2 or velocity.ndim != 2 or len(section) != len(velocity):
        raise JaxcrsError(
            f"The section and velocity have shapes {section.shape} and {velocity.shape}.",
            "Give them as (location, sample) and (location, depth).",
        )
    first = t_first / dt
    length = fft_length(1.3 * (section.shape[1] + max(first, 0)))
    count = int(np.clip((max_frequency or np.inf) * dt * length, 1, length // 2))
    delays = 2 * depth_step / (velocity * dt)
    # A frequency keeps one value at each point, which is far less than a visit does.
    at_once = max(min(8 * current_tuning().visits // delays.size, count), FEWEST_FREQUENCIES)
    return _extrapolated(section, delays, depth_step / bin_size, first, length, count, at_once)


@partial(jax.jit, static_argnums=(4, 5, 6))
def _extrapolated(
    section: Float[Array, "location sample"],
    delays: Float[Array, "location depth"],
    aspect: ArrayLike,
    first: ArrayLike,
    length: int,
    frequencies: int,
    at_once: int,
) -> Float[Array, "location depth"]:
    """The field at time zero, at each depth. `delays` are the vertical two-way times of a depth step."""
    bins, samples = section.shape
    width = fft_length(bins + 2 * SPONGE)
    decay = DAMPING / length
    rims = ((SPONGE, width - bins - SPONGE), (0, 0))
    outside = np.maximum(np.abs(np.arange(width) - SPONGE - (bins - 1) / 2) - bins / 2, 0)
    sponge = np.exp(-((outside / SPONGE) ** 2) / 3)
    delays = jnp.pad((delays + jnp.pad(delays, ((0, 0), (0, 1)), mode="edge")[:, 1:]) / 2, rims, mode="edge").T
    references = jnp.linspace(delays.min(), 1.001 * delays.max(), REFERENCES)
    # A complex frequency damps what wraps round, and evanescent waves too.
    gained = jnp.pad(section * jnp.exp(decay * jnp.arange(samples)), rims)
    spectrum = jnp.fft.rfft(gained, length)[:, 1 : frequencies + 1]
    omegas = 2 * jnp.pi / length * jnp.arange(1, frequencies + 1) + 1j * decay
    wavenumber = 2 * jnp.pi * jnp.fft.fftfreq(width) * aspect

    def of_frequency(one: tuple[Array, Array]) -> Array:
        field, omega = one
        vertical = omega * references[:, None]
        focusing = jnp.exp(1j * (jnp.sqrt(vertical**2 - wavenumber**2) - vertical))

        def step(field: Array, delay: Array) -> tuple[Array, Array]:
            rank = (delay - references[0]) / (references[1] - references[0])
            low = jnp.floor(rank.min())
            stride = jnp.maximum(jnp.ceil((rank.max() - low) / 2), 1)
            used = jnp.minimum(low + stride * jnp.arange(3), REFERENCES - 1)
            shares = jax.vmap(lambda unit: jnp.interp(rank, used + 1e-3 * jnp.arange(3), unit))(jnp.eye(3))
            shifted = jnp.fft.fft(field * sponge.astype(delay.dtype) * jnp.exp(1j * omega * delay))
            return jnp.sum(shares * jnp.fft.ifft(shifted * focusing[used.astype(jnp.int32)]), axis=0), field.real

        return lax.scan(step, field * jnp.exp(-1j * omega * first), delays)[1]

    def add(image: Array, batch: tuple[Array, Array]) -> tuple[Array, None]:
        return image + jax.vmap(of_frequency)(batch).sum(axis=0), None

    batches = batched(spectrum.T, at_once), batched(omegas, at_once, "edge")
    image = lax.scan(add, jnp.zeros(delays.shape, spectrum.real.dtype), batches)[0]
    return 2 / length * image.T[SPONGE : SPONGE + bins]
