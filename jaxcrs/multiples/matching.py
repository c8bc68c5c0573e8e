"""A prediction of the multiples, matched to the traces and subtracted.

One filter serves the whole line, as the inverse of its wavelet. Local gains then take up what a 2D prediction gets
wrong. A gain that is free eats the primaries too, so each is held at 1 unless the multiples stand above them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.search.whitening import product
from jaxcrs.signals.frames import Cells, Frames, Power, Traces, power_of
from jaxcrs.stacking.attributes.pooling import down

POWERS = np.arange(-3, 2.1, 0.25, dtype=np.float32)
DAMPING = 1e-4  # of the prediction's power
HELD = 0.5  # the multiples' power over the rest's, at which a gain goes half way to its best fit
CLEARLY_LOUDER = 2.0  # times the usual power
MISMATCH = 0.25  # the most of a multiple's power that its subtraction is taken to leave
FAINT = 0.3  # of the survey's usual power: nothing counts as quieter


class Match(NamedTuple):
    """`bands` are the shares of a few broad bands in each frequency."""

    frames: Frames
    bands: Float[Array, "frequency band"]
    filter: Float[Array, " lag"]
    power: Float[Array, ""]


class Pair(NamedTuple):
    """Traces, in which zeros are mutes; their predicted multiples; and the share of each time that one bounce takes."""

    data: Traces
    prediction: Traces
    watery: Traces


def regained(pair: Pair, power: ArrayLike) -> Traces:
    """The prediction for traces whose gain is off by a `power` of time.

    A multiple at t carries the gains of its two parts, at T and t - T, in place of its own.
    """
    return pair.prediction * (1 - pair.watery) ** power


def line_filter(half: int, pair: Pair) -> tuple[Float[Array, " lag"], Array]:
    """The filter of 2 `half` + 1 samples and the power of `regained` that fit best, with loud times weighted down."""
    data = pair.data
    lags = np.arange(data.shape[1])[:, None] + np.arange(2 * half, -1, -1)
    weights = (data != 0) * lax.rsqrt(down(data**2, half) + FAINT / 10)

    def add(totals: Array, trace: tuple[Array, Array, Array]) -> tuple[Array, None]:
        columns = jnp.c_[jnp.pad(trace[1], half)[lags], trace[0]] * trace[2][:, None]
        return totals + product(columns.T, columns), None

    def fitted(power: Array) -> tuple[Array, Array]:
        sums = lax.scan(add, jnp.zeros((2 * half + 2,) * 2), (data, regained(pair, power), weights))[0]
        taps = jnp.linalg.solve(sums[:-1, :-1] + (DAMPING * sums[0, 0] + 1e-20) * jnp.eye(2 * half + 1), sums[:-1, -1])
        return taps, jnp.sum(taps * sums[:-1, -1])

    filters, explained = lax.map(fitted, POWERS)
    return filters[explained.argmax()], jnp.asarray(POWERS)[explained.argmax()]


def _cells(match: Match, pair: Pair) -> tuple[Cells, Cells, Float[Array, "trace frame"]]:
    """Of the data and of the filtered prediction; and how much of each frame is live."""
    data = pair.data
    prediction = regained(pair, match.power)
    samples = data.shape[1]
    half = len(match.filter) // 2
    length = 2 ** int(samples + half).bit_length()
    spectra = jnp.fft.rfft(prediction, length) * jnp.fft.rfft(match.filter, length)
    filtered = jnp.fft.irfft(spectra, length)[:, half : half + samples] * (data != 0)
    return match.frames.cells(data), match.frames.cells(filtered), match.frames.cover((data != 0).astype(data.dtype))


def evidence(match: Match, pair: Pair) -> Float[Array, "trace frame band 3"]:
    """The terms of the local gains, which add over traces."""
    recorded, multiples, cover = _cells(match, pair)
    rest = recorded - multiples
    weights = 1 / (down(power_of(rest, cover), 2) + FAINT)
    pull = weights * multiples.conj() * rest
    terms = pull.real, pull.imag, weights * jnp.abs(multiples) ** 2 + HELD * cover[..., None]
    return jnp.stack([product(term, match.bands) for term in terms], axis=-1)


def subtracted(match: Match, pair: Pair, pooled: Float[Array, "trace frame band 3"], usual: Power | None) -> Traces:
    """`pooled` is the `evidence` about each trace. With it held and no `usual` power, this is linear in both traces.

    Beyond the critical angle a multiple is so loud that a tenth of it swamps the primaries. So what is left of one,
    where that is well above the `usual` power, is weighted down.
    """
    recorded, multiples, cover = _cells(match, pair)
    real, imaginary, total = jnp.moveaxis(down(jnp.moveaxis(pooled, 1, -1), 4), (2, 3), (0, 2))
    real, imaginary = (product(part / (total + 1e-9), match.bands.T) for part in (real, imaginary))
    rest = recorded - multiples * (1 + real + 1j * imaginary)
    if usual is not None:
        left = jnp.clip(power_of(rest, cover) - CLEARLY_LOUDER * usual, 0, MISMATCH * power_of(multiples, cover))
        rest *= lax.stop_gradient(usual / (usual + left))
    return match.frames.traces(rest) * (pair.data != 0)


def powers(frames: Frames, data: Traces) -> tuple[Power, Float[Array, "trace frame"]]:
    cover = frames.cover((data != 0).astype(data.dtype))
    return power_of(frames.cells(data), cover), cover
