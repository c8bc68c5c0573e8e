"""The traces along a fan's own traveltimes: summed into one beam for each pair of rays, and compared."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.aperture import taper

# In periods:
WINDOW = 1.0  # on each side of the event
MOVEOUT = 1.2  # the most that is sought at the widest pair
WANDER = 0.25  # the most by which a beam leaves that parabola
LEAST_ERROR = 0.02
BEAM = WINDOW + MOVEOUT + WANDER

PER_PERIOD = 10  # samples of a window
TRIALS = 37  # of the moveout
LAGS = 11  # that each beam tries
FREEDOM = 3.0  # independent samples of noise in a window


class Neighbours(NamedTuple):
    """The traces about each pair's ends: their `rows`, and when the model has the event in them, in samples.

    `weights` are those of the traces that fit the model, and those of the ones that judge it.
    """

    rows: Int[Array | np.ndarray, "... pair trace"]
    times: Float[Array, "... pair trace"]
    weights: Float[Array, "... pair 2 trace"]


class Residuals(NamedTuple):
    """Of each pair, in periods.

    Attributes:
        lags: How much later the traces have the event than the model, but for a delay that all pairs share.
        weights: One over their errors.
        agreement: The correlation of the held-out traces' beams with the others' sum, along the model's own times.
    """

    lags: Float[Array, "... pair"]
    weights: Float[Array, "... pair"]
    agreement: Float[Array, "..."]


def _beams(traces: Float[Array, "row sample"], near: Neighbours, half: int) -> Float[Array, "pair 2 lag"]:
    """Each window counts by its shape alone, so no burst rules a beam. The traces are padded by `half`."""
    times = jnp.clip(near.times, 0, traces.shape[1] - 2 * half - 2)
    first = times.astype(jnp.int32)

    def window(start: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(traces.ravel(), start, 2 * half + 2)

    windows = jax.vmap(jax.vmap(window))(first + near.rows * traces.shape[1])
    weights = near.weights * jax.lax.rsqrt(jnp.mean(windows**2, axis=-1) + 1e-20)[:, None]
    late = (times - first)[:, None]
    before, after = (jnp.einsum("pst,ptl->psl", weights * share, windows) for share in (1 - late, late))
    return (before[..., :-1] + after[..., 1:]) * jax.lax.rsqrt(jnp.sum(near.weights**2, axis=-1, keepdims=True) + 1)


def _peak(scores: Float[Array, " trial"], trials: np.ndarray) -> tuple[Array, Array]:
    """Where the parabola through the best three peaks, and the best score."""
    best = jnp.clip(jnp.argmax(scores), 1, len(trials) - 2)
    before = scores[best - 1]
    peak = scores[best]
    after = scores[best + 1]
    shift = jnp.clip((after - before) / (2 * jnp.maximum(2 * peak - before - after, 1e-9)), -1, 1)
    return trials[0] + (best + shift) * (trials[1] - trials[0]), peak


def _residuals(
    beams: Float[Array, "pair 2 lag"], cosines: Array, shares: Array, period: Array, expected: Array
) -> Residuals:
    clock = np.linspace(-WINDOW, WINDOW, int(2 * WINDOW * PER_PERIOD) + 1, dtype=np.float32)
    bell = taper(np.abs(clock) / (1.1 * WINDOW), 0.6)
    half = beams.shape[-1] // 2

    def windows(beams: Float[Array, "pair lag"], lags: Float[Array, " pair"]) -> Float[Array, "pair time"]:
        """Beds crowd together in time as the angle grows, and are spread out again here."""
        places = jnp.clip(half + period * (lags[:, None] + cosines[:, None] * clock), 0, 2 * half - 1e-3)
        first = places.astype(jnp.int32)
        before, after = (jnp.take_along_axis(beams, first + k, axis=1) for k in (0, 1))
        return bell * (before + (places - first) * (after - before))

    def size(values: Array) -> Array:
        return jnp.sqrt(jnp.sum(values**2, axis=-1) + 1e-12)

    kept, held_out = beams[:, 0], beams[:, 1]

    def semblance(moveout: Array) -> Array:
        found = windows(kept, moveout * (shares - 0.3))
        return jnp.sum(found.sum(axis=0) ** 2) / jnp.sum(size(found) ** 2)

    # A moveout beyond that which is expected must earn its place: it may be another cycle, or a multiple.
    trials = np.linspace(-MOVEOUT, MOVEOUT, TRIALS, dtype=np.float32)
    moveout = _peak(jax.vmap(semblance)(jnp.asarray(trials)) / (1 + 0.2 * (trials / expected) ** 2), trials)[0]
    centres = moveout * (shares - 0.3)
    aligned = windows(kept, centres)
    pilots = aligned.sum(axis=0) - aligned

    def correlations(lag: Array) -> Array:
        found = windows(kept, centres + lag)
        return jnp.sum(found * pilots, axis=1) / (size(found) * size(pilots))

    trials = np.linspace(-WANDER, WANDER, LAGS, dtype=np.float32)
    scores = jax.vmap(correlations)(jnp.asarray(trials))
    lags, correlation = jax.vmap(lambda own: _peak(own, trials), 1)(scores)
    signal = jnp.clip((correlation - 0.4) / 0.6, 0, 0.999) ** 2
    weights = jnp.sqrt(signal / ((1 - signal) / (FREEDOM * (2 * np.pi) ** 2) + signal * LEAST_ERROR**2))

    flat, unseen = (windows(these, 0 * centres) for these in (kept, held_out))
    others = flat.sum(axis=0) - flat
    agreement = jnp.sum(unseen * others) / (jnp.sum(size(unseen) * size(others)) + 1e-3)
    return Residuals(centres + lags, weights * (jnp.abs(lags) < 0.9 * WANDER), agreement)


def residuals(
    traces: Float[Array, "row sample"],
    near: Neighbours,
    cosines: Float[Array, "pick pair"],
    shares: Float[Array, "pick pair"],
    period: Array,
    expected: Array,
    half: int,
) -> Residuals:
    """The parabola of highest semblance through each pick's beams; then each beam's own lag against the others.

    Args:
        shares: Of that parabola at each pair, 0 to 1.
        period: The dominant one, in samples.
        expected: The usual size of the moveout, in periods.
        half: The samples on each side of a beam's centre: at least `BEAM` periods.
    """
    padded = jnp.pad(traces, ((0, 0), (half, half + 2)))

    def of_pick(one: tuple[Neighbours, Array, Array]) -> Residuals:
        return _residuals(_beams(padded, one[0], half), *one[1:], period, expected)

    return jax.lax.map(of_pick, (near, cosines, shares), batch_size=8)
