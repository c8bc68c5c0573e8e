"""A zero-offset section, carried from the floating datum to a flat one. It is linear in the section.

Each plane wave goes along its own ray: lifted by dz, it is delayed by dz sqrt(q^2 - p^2), where p is its slope and
q = 2 / v. So crossing dips and diffractions all go where they belong, whatever the attributes say of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxcrs.coherence.loops import only_if
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.ladder import fft_length

Spectra = Complex[Array, "x y ... frequency"]


@dataclass(frozen=True)
class Rays:
    """What shapes the program: no ray goes farther than `halo` bins, and the lifts span under `rungs` steps.

    A padded trace has `length` samples.
    """

    halo: Pair
    rungs: int
    length: int


class Ladder(NamedTuple):
    """Each bin's lift lies between two rungs, whose responses it shares. Lengths are in two-way samples.

    Attributes:
        spacing: Of the bins, along x and y.
        step: From one rung to the next.
        steepest: The sine of the largest angle that is followed.
    """

    lift: Float[Array, "x y"]
    spacing: Float[Array, " 2"]
    step: Float[Array, ""]
    steepest: Float[Array, ""]


def _spreading(rays: Rays, ladder: Ladder, shape: Pair, lift: Array, omega: Array) -> Spectra:
    """What a lift does beyond its vertical delay, over the wavenumbers of a grid of this shape.

    The response is cut to the halo, so that it is the same on any grid.
    """
    counts = [4 * rim or 1 for rim in rays.halo]
    across, along = (
        2 * np.pi * np.fft.fftfreq(n).astype("f4") / jnp.maximum(ladder.spacing[k], 1e-9) for k, n in enumerate(counts)
    )
    sine = jnp.hypot(across[:, None], along)[..., None] / jnp.maximum(omega, 1e-6)
    # Steeper waves go as far sideways as the steepest.
    held = jnp.minimum(sine, ladder.steepest)
    response = jnp.exp(-1j * omega * lift * ((1 - held * sine) * lax.rsqrt(1 - held**2) - 1))
    for axis, (rim, count, size) in enumerate(zip(rays.halo, counts, shape, strict=True)):
        steps = np.arange(-rim, rim + 1)
        taper = np.sin(np.pi / 2 * np.clip(2 * (1 - np.abs(steps) / (rim + 1)), 0, 1)) ** 2
        back, forth = (np.exp(2j * np.pi * np.outer(steps, np.fft.fftfreq(n))) for n in (count, size))
        resampling = (forth.conj().T * taper @ back / count).astype(np.complex64)
        response = jnp.moveaxis(jnp.tensordot(resampling, response, (1, axis), precision="highest"), 0, axis)
    return response + 1 - response[0, 0]  # a level event is only delayed


def waves_on_datum(
    rays: Rays, ladder: Ladder, sections: Float[Array, "x y section sample"], back: bool = False
) -> Float[Array, "inner_x inner_y section sample"]:
    """The sections on the level that the ladder reaches; or with `back`, from that level."""
    lift = ladder.lift
    step = ladder.step
    (rows, columns, _, samples) = sections.shape
    (down, along) = rays.halo
    shape = fft_length(rows) if down else rows, fft_length(columns) if along else columns
    omega = (2 * np.pi * np.fft.rfftfreq(rays.length)).astype(sections.dtype)
    vertical = jnp.exp(-1j * omega * lift[..., None, None])
    spectra = jnp.fft.rfft(sections, rays.length)

    def to_wavenumbers(values: Spectra) -> Spectra:
        return jnp.fft.fft2(values, shape, (0, 1))

    def to_bins(values: Spectra) -> Spectra:
        return jnp.fft.ifft2(values, axes=(0, 1))[:rows, :columns]

    given = to_wavenumbers(spectra) if back else spectra * vertical

    def of_rung(rung: Array, share: Array, given: Spectra) -> Spectra:
        response = _spreading(rays, ladder, shape, rung * step, jnp.asarray(omega))[:, :, None]
        return share * to_bins(response.conj() * given) if back else response * to_wavenumbers(share * given)

    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def add(total: Spectra, rung: Array) -> tuple[Spectra, None]:
        share = jnp.maximum(1 - jnp.abs(lift / step - rung), 0)[..., None, None]
        return total + only_if(share.any(), of_rung, rung, share, given), None

    empty = jnp.zeros_like(spectra if back else to_wavenumbers(spectra))
    total = lax.scan(add, empty, jnp.floor(lift.min() / step) + jnp.arange(rays.rungs, dtype=lift.dtype))[0]
    spectra = total * vertical.conj() if back else to_bins(total)
    return jnp.fft.irfft(spectra[down : rows - down, along : columns - along], rays.length)[..., :samples]
