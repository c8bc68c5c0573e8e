"""The weights of the adaptive image: each plane wave's expected value at the central offset, given its classes.

    wave of class c = trend(angle_c) signal(moveout_c) + noise_c

The signal is a Gaussian process over the moveout, of unknown power and correlation length. Each pair of those
gives Wiener's weights, which are averaged by how likely the pair is. docs/image.md has the reasons.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.attributes.pooling import down
from jaxcrs.coherence.interpolation import restored
from jaxcrs.coherence.table import SILENCE
from jaxcrs.imaging.direct_sum import reciprocal
from jaxcrs.imaging.offset_classes import Classes
from jaxcrs.imaging.patches import Cut, Cuts, Patches, Waves, Weights
from jaxcrs.search.whitening import product

POWERS = np.array([0, *8.0 ** np.arange(6)], np.float32)  # over the CMP stack's noise: none, and 0 to 45 dB
ODDS = np.array(
    [100, *3.0 ** -np.arange(6)], np.float32
)  # only a start: most waves are empty, and strong ones are rare
LENGTHS = np.array([1 / 32, 1 / 2, 8], np.float32)  # periods of moveout: from the nearest class alone to a whole spread
SHARED = 0.25  # of its power, with the next wave or patch: half-sine tapers correlate their amplitudes by up to 1/2
POOLED = 4  # cells above and below, over which the noise keeps its colour; the signal keeps its laws twice as far
PREWHITENING = 0.15  # of the noise's mean power: about the error of its measured spectrum
STEEPEST_TREND = 2.5  # of log amplitude against sin^2: twice that of a decay by t^-2
LEAST_GAIN = 0.1  # on the CMP stack: a floor of -20 dB hides a filter's chance passes (Berouti and others, 1979)

PerClass = Float[Array, "cell class"]


class Kriged(NamedTuple):
    """A column's weights. For each patch, the bins and half-offset (m) of a like plain mean; and its error."""

    weights: Weights
    bins: Float[Array, " cell"]
    half_offset: Float[Array, " cell"]
    variance: Float[Array, " cell"]


def _power(waves: Waves) -> Array:
    return waves.real**2 + waves.imag**2


def _pooled(values: Float[Array, "cell ..."], half: int = POOLED) -> Array:
    return down(values.T, half).T


def _mean(values: PerClass, say: PerClass) -> Float[Array, "cell 1"]:
    return jnp.sum(say * values, axis=1, keepdims=True) / say.sum(axis=1, keepdims=True)


def _with_neighbours(values: Float[Array, "cell ... frequency wavenumber"], patches: Patches) -> Array:
    """Each wave's own, and `SHARED` of the next ones'. The operator's wave has none beside it."""
    apart = 1 - patches.on_operator
    grid = (values * apart).reshape(*values.shape[:-1], *patches.shape[:2])
    beside = sum(jnp.roll(grid, step, k - 2) for k in range(2) if patches.half[k] for step in (-1, 1))
    padded = jnp.concatenate([values[..., :1, :], values, values[..., -1:, :]], axis=-2)
    return values + SHARED * (jnp.reshape(beside, values.shape) * apart + padded[..., :-2, :] + padded[..., 2:, :])


def _noise(patches: Patches, cuts: Cuts, classes: Classes, cut: Cut, stack: Waves) -> tuple[Array, PerClass]:
    """A usual trace's power in a wave, at each frequency; and how much noisier each class is.

    No class counts as quieter than usual: what scales its noise down, such as a weight, scales its signal too.
    """
    axis, fold = patches.axis, classes.fold.sum(axis=1)
    power, paired = (patches.averaged(axis.averaged(x**2), fold) for x in (classes.noise, jnp.sign(classes.noise)))
    power, pairs = power / (paired + 1e-6) + SILENCE, paired.sum(axis=0)
    usual = jnp.exp(jnp.sum(paired * jnp.log(power), axis=0) / (pairs + 1e-6))
    even = jnp.sum(classes.noise * axis.spread(jnp.sqrt(paired / power)), axis=1, keepdims=True)
    # Interpolation has blurred this sample of the noise, but not the traces that have next to no moveout.
    colour = _pooled(_power(cuts.waves(patches, cuts.windows(restored(even)))[:, 0]).mean(axis=-1)) + SILENCE
    measured = colour / colour.mean(axis=1, keepdims=True) * (usual[::2] * cut.window)[:, None]
    # With no two traces to compare, noise is what most wavenumbers hold: its mean log is the log less Euler's constant.
    spread = jnp.exp(jnp.log(_power(stack) + SILENCE).mean(axis=-1) + np.euler_gamma)
    noise = jnp.where(pairs[::2, None] > 0.5, measured, spread)
    unresolved = _power(stack).max(axis=(1, 2))[:, None] / POWERS[-1] + SILENCE
    noisier = jnp.maximum(1 + paired * (power / usual - 1), 1)
    return noise + PREWHITENING * noise.mean(axis=1, keepdims=True) + unresolved, noisier[:, ::2].T


def _trend(
    patches: Patches, white: Waves, fold: PerClass, precision: PerClass, sine_squared: PerClass
) -> tuple[PerClass, PerClass]:
    """The amplitudes of a straight line in log amplitude, 1 at the central ray; and each class's log over that.

    They are measured on the waves that stand out in the stack. Each class's noise has unit power in `white`.
    """
    share = precision / precision.sum(axis=1, keepdims=True)
    stack = _power(jnp.sum(jnp.sqrt(share)[..., None, None] * white, axis=1, keepdims=True))
    around = _with_neighbours(stack, patches) / (1 + 2 * SHARED * (1 + np.count_nonzero(patches.half)))
    stands_out = jnp.maximum(1 - 3 / (around + 1e-9), 0)  # noise reaches e^-3 of the time, or less
    expected = jnp.sum(stands_out * (stack - 1), axis=(2, 3)).clip(0) * share + 1e-9
    found, angle, expected = (
        _pooled(values, 2 * POOLED)
        for values in (jnp.sum(stands_out * (_power(white) - 1), axis=(2, 3)), expected * sine_squared, expected)
    )
    angle = angle / expected
    narrow = jnp.exp(-((angle / 0.25) ** 2)) + 1e-9  # beyond 30 degrees, a critical reflection may have any amplitude
    usual = (jnp.sum(narrow * found, axis=1).clip(0) + 1) / (jnp.sum(narrow * expected, axis=1) + 1)
    # Until a class holds the energy of a few waves of noise, its amplitude is taken for the usual one.
    logs = jnp.log(jnp.maximum((found / usual[:, None] + 4) / (expected + 4), 0.01)) / 2
    say = fold * narrow * jnp.exp(2 * jnp.minimum(logs, 0))  # a weak class's log is uncertain
    angle, logs = angle - _mean(angle, say), logs - _mean(logs, say)
    slope = jnp.clip(_mean(angle * logs, say) / (_mean(angle**2, say) + 1e-3), -STEEPEST_TREND, STEEPEST_TREND)
    return jnp.exp(slope * sine_squared), logs - slope * angle


def _correlations(moveout: PerClass, spread: PerClass) -> Float[Array, "cell length place place"]:
    """Between the central ray and the classes, whose moveouts have this mean and variance, in periods."""
    moveout, spread = (jnp.pad(values, ((0, 0), (1, 0)))[:, None, None, :, None] for values in (moveout, spread))
    # Three Gaussians give the long tails of real events. Taking a class's mean widens each.
    widths, shares = (
        (LENGTHS[:, None] * np.array([1 / 3, 1, 3], np.float32))[..., None, None],
        np.array([0.15, 0.5, 0.35], np.float32),
    )
    squares = widths**2 + 2 * (spread + spread.mT)
    parts = widths * jax.lax.rsqrt(squares) * jnp.exp(-((moveout - moveout.mT) ** 2) / (2 * squares))
    return jnp.sum(shares[:, None, None] * parts, axis=2)


def _posterior(patches: Patches, presence: Array, logs: Float[Array, "cell model frequency wavenumber"]) -> Array:
    """From log likelihoods. The odds are fitted by expectation-maximisation; an event's own wave has its own."""
    padded = jnp.concatenate([logs[:1], logs, logs[-1:]])
    logs = _with_neighbours(logs, patches) + SHARED * (padded[2:] + padded[:-2])
    likelihood = jnp.exp(logs - logs.max(axis=1, keepdims=True))

    def fitted(likelihood: Array) -> Array:
        def step(_: Array, odds: Array) -> Array:
            evidence = jnp.sum(odds[..., None] * likelihood, axis=1, keepdims=True)
            return down(_pooled(odds * jnp.mean(likelihood / evidence, axis=-1), 2 * POOLED), 2) + 1e-4

        return jax.lax.fori_loop(0, 4, step, np.tile(ODDS, len(LENGTHS))[:, None] + 0 * likelihood[..., 0])[..., None]

    own, others = fitted(likelihood[..., :1]), fitted(likelihood[..., 1:])
    odds = (others + presence[:, None, None, None] * patches.on_operator * (own - others)) * likelihood
    return odds / odds.sum(axis=1, keepdims=True)


def kriged(patches: Patches, cuts: Cuts, classes: Classes, cut: Cut, period: Array, full_fold: Array) -> Kriged:
    """Of one column."""
    t0, (cells, count), fold = patches.axis.cell_times[:, None], cut.fold.shape, cut.fold + 1e-6
    moments, mass = (
        patches.averaged(x, classes.fold.sum(axis=1))[..., ::2].mT for x in (classes.moments, classes.fold)
    )
    moveout, squares, half_offset = moments * reciprocal(mass)
    stack = jnp.sum(cut.waves * (fold / jnp.sqrt(fold.sum(axis=1, keepdims=True)))[..., None, None], axis=1)
    noise, noisier = _noise(patches, cuts, classes, cut, stack)
    precision = fold / noisier
    white = cut.waves * jnp.sqrt(precision[..., None] / noise[:, None])[..., None]
    trend, departure = _trend(patches, white, fold, precision, 1 - (t0 / (t0 + moveout)) ** 2)
    correlation = _correlations(moveout / period, jnp.maximum(squares - moveout**2, 0) / period**2)

    # Near offsets half a neper off the trend hold something else than the signal. The aim is then the CMP stack's.
    beyond = (moveout - jnp.where(fold > 0.1, moveout, np.inf).min(axis=1, keepdims=True)).clip(0) / period
    doubt = _mean(jnp.abs(departure), precision * jnp.exp(-beyond))  # it belongs to the traces, so it is pooled far
    trust = jnp.exp(-((2 * _pooled(doubt, 6 * POOLED) / _pooled(jnp.ones_like(doubt), 6 * POOLED)) ** 4))[..., None]
    share = fold * trend / fold.sum(axis=1, keepdims=True)
    aim = trust * correlation[..., 0, 1:] + (1 - trust) * jnp.sum(share[:, None, None] * correlation[..., 1:, 1:], -1)

    # In the modes of a model's covariance, its classes are independent, whatever its power.
    whole = jnp.sum(precision * trend**2, axis=1, keepdims=True)
    size = (jnp.sqrt(precision / whole) * trend)[:, None]
    # One cell at a time: on a CPU a large batch waits for XLA's other threads, and two such programs at once hang.
    strengths, modes = jax.lax.map(jnp.linalg.eigh, size[..., None] * correlation[..., 1:, 1:] * size[..., None, :])
    variance, towards = 1 + POWERS[:, None] * strengths.clip(0)[:, :, None], product((size * aim)[:, :, None], modes)
    wiener = product(POWERS[:, None] * towards / variance, modes.mT) * (size / trend[:, None])[:, None]
    parts = (product(modes.mT.reshape(cells, -1, count), x.reshape(cells, count, -1)) for x in (white.real, white.imag))
    misfit = product(1 / variance, (next(parts) ** 2 + next(parts) ** 2).reshape(cells, len(LENGTHS), count, -1))
    logs = -(misfit + jnp.log(variance).sum(axis=-1, keepdims=True)).reshape(cells, -1, *stack.shape[1:])
    posterior = _posterior(patches, cuts.presence, logs)
    weights = product(wiener.reshape(cells, -1, count).mT, posterior.reshape(*logs.shape[:2], -1)).reshape(white.shape)

    # A patch that passes less noise than the floor does is made up to it with the CMP stack.
    gain = jnp.sum(weights * trend[..., None, None], axis=1)
    passed = _mean(jnp.sum(weights**2 * (whole / precision)[..., None, None], axis=1).mean(axis=-1), noise)
    lacking = jnp.sqrt((LEAST_GAIN**2 * jnp.minimum(fold.sum(axis=1, keepdims=True) / full_fold, 1) - passed).clip(0))
    weights = weights + (lacking * precision * trend / whole)[..., None, None] * jnp.clip(1 - gain, 0, 1)[:, None]

    kept = gain**2 * _power(stack) + SILENCE
    used = jnp.sum(weights**2 * kept[:, None], axis=(2, 3)) / kept.sum(axis=(1, 2))[:, None] / precision + 1e-12
    bins = jnp.minimum(1 / (_mean(jnp.mean(gain**2, axis=-1), kept.sum(axis=-1)) + 1e-9), gain.shape[-1])
    error = (POWERS * (1 - POWERS * jnp.sum(towards**2 / variance, axis=-1))).reshape(cells, -1, 1)
    error = jnp.mean(jnp.sum(error * posterior.mean(axis=-1), axis=1) * noise / whole, axis=1)
    return Kriged(weights, bins[:, 0], 2 * _mean(half_offset, used)[:, 0], error / jnp.sum(cuts.taper**2, axis=(1, 2)))
