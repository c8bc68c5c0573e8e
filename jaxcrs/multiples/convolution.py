"""The multiples of a line, as the line convolved with itself.

    M(s, r) = sum over x of P(s, x) D(x, r),   at each frequency

P are the primaries and D all that was recorded, between stations that are evenly spaced along the surface. That is a
product of matrices, which is taken in square tiles. It lacks the inverse of the wavelet, which the matching supplies.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

SIDE = 32  # stations

Tile = Float[Array, "2 frequency station station"]  # real and imaginary parts
Taper = Float[Array, "station station"]
Traces = Float[Array, "pair sample"]


@dataclass(frozen=True)
class Frequencies:
    """The lowest `frequencies` of a transform of this `length`. The record begins `delay` samples after the shot."""

    samples: int
    length: int
    frequencies: int
    delay: float


def tile_of(band: Frequencies, gain: Float[Array, " sample"], traces: Traces) -> Tile:
    """From the traces of every pair of its stations, row by row."""
    spectra = jnp.fft.rfft(traces * gain, band.length)[:, : band.frequencies].T.reshape(-1, SIDE, SIDE)
    return jnp.stack([spectra.real, spectra.imag])


def bounced(total: Tile, down: Tile, down_taper: Taper, up: Tile, up_taper: Taper) -> Tile:
    """The `total`, with the paths that touch the surface at the stations which these two tiles share."""
    (a, b), (c, d) = down * down_taper, up * up_taper
    product = jnp.matmul(jnp.block([[a, -b], [b, a]]), jnp.concatenate([c, d], axis=1), precision="highest")
    return total + jnp.stack(jnp.split(product, 2, axis=1))


def traces_of(band: Frequencies, gain: Float[Array, " sample"], product: Tile) -> Traces:
    """Without the `gain` of its two tiles, and with the delay of only one."""
    turn = np.exp(-2j * np.pi * np.arange(band.frequencies) * band.delay / band.length).astype(np.complex64)
    spectra = (product[0] + 1j * product[1]).reshape(band.frequencies, -1).T * turn
    return jnp.fft.irfft(spectra, band.length)[:, : band.samples] / gain
