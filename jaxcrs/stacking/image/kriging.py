"""The adaptive image's weights: each wave's expected value at the central offset, in the model of docs/image.md."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.table import SILENCE
from jaxcrs.search.whitening import product
from jaxcrs.stacking.attributes.multiples import Multiples
from jaxcrs.stacking.attributes.pooling import down
from jaxcrs.stacking.image.patches import Cut, Cuts, Patches, Waves, Weights, power

POWERS = np.array([0, *8.0 ** np.arange(6)], np.float32)  # over the CMP stack's noise: none, and 0 to 45 dB
ODDS = np.array([100, *3.0 ** -np.arange(6)], np.float32)  # only a start: most waves are empty, and few are strong
LENGTHS = np.array([1 / 32, 1 / 2, 8], np.float32)  # periods of moveout: from the nearest class alone to a whole spread
SHARED = 0.25  # of its power, with the next wave or patch: half-sine tapers correlate their amplitudes by up to 1/2
POOLED = 4  # cells above and below, over which the noise keeps its colour; the signal keeps its laws twice as far
PREWHITENING = 0.2  # of the noise's mean power: about the error of its measured spectrum
CHANCE = 1.2  # the ratio of two classes' noise levels that a few hundred samples of each can show by chance
STEEPEST = 2.5  # trend of log amplitude against sin^2: twice that of a decay by t^-2
LEAST_RESPONSE = 0.1  # on the CMP stack: a floor of -20 dB hides a filter's chance passes (Berouti and others, 1979)

PerClass = Float[Array, "cell class"]


class Prior(NamedTuple):
    period: Any  # the dominant one, s
    full_fold: Any  # of a usual bin
    steepest_dip: Any  # s/m
    spacing: Any  # of the bins along x and y, m


class EffectiveAperture(NamedTuple):
    bins: Float[Array, "... cell"]  # of a plain mean that is like the patch
    half_offset: Float[Array, "... cell"]  # likewise, m
    variance: Float[Array, "... cell"]  # of the patch's error


def _pooled(values: Float[Array, "cell ..."], half: int = POOLED) -> Array:
    return down(values.T, half).T


def _mean(values: Array, weights: Array) -> Float[Array, "cell 1"]:
    return jnp.sum(weights * values, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)


def _with_neighbours(values: Float[Array, "cell ... frequency wavenumber"], patches: Patches) -> Array:
    """Each wave's own, and `SHARED` of the next ones'. The operator's wave has none beside it."""
    apart = 1 - patches.on_operator
    grid = (values * apart).reshape(*values.shape[:-1], *patches.shape[:2])
    beside = sum(jnp.roll(grid, step, k - 2) for k in range(2) if patches.half[k] for step in (-1, 1))
    padded = jnp.concatenate([values[..., :1, :], values, values[..., -1:, :]], axis=-2)
    return values + SHARED * (jnp.reshape(beside, values.shape) * apart + padded[..., :-2, :] + padded[..., 2:, :])


def _coherent(levels: PerClass, weights: PerClass, cells_later: PerClass) -> PerClass:
    """Noise that the offsets beyond lack, decay apart, is the source's and alike in every bin: in powers of a wave."""
    usual = _mean(levels, weights)
    is_live = jnp.minimum(weights.sum(axis=1, keepdims=True), 1)
    changes = jnp.diff(usual, axis=0) * is_live[1:] * is_live[:-1]
    decay = _pooled(jnp.pad(changes, ((0, 1), (0, 0)))) / _pooled(is_live)
    levels = levels - jnp.clip(decay * cells_later, -2, 0)
    beyond = jax.lax.cumsum(weights * levels, 1, reverse=True) / jax.lax.cumsum(weights, 1, reverse=True)
    return 20 * jnp.clip(jnp.exp(levels - beyond) - CHANCE, 0, 10) ** 2


def _noise(patches: Patches, cut: Cut, stack: Array) -> tuple[Float[Array, "cell frequency"], Array, Array, Array]:
    """A usual trace's, in a wave; and for each class its own over that, its coherent noise, and the log of its loss."""
    moveout, *_, jumps, pairs = cut.moments
    fold = cut.fold + 1e-6
    window = cut.window[:, None]
    traces = fold.sum(axis=1, keepdims=True)
    levels = jnp.log(jumps / (pairs + 1e-6) + SILENCE)
    # The jumps hold signal too. They tell of the noise only where that is ten times as strong.
    clarity = stack.mean(axis=(1, 2))[:, None] / (_mean(jnp.exp(levels), fold) * traces * window + SILENCE) - 1
    is_noisy = 1 / (1 + (10 * _pooled((clarity / traces).clip(0, 1e6))) ** 2)
    is_measured = jnp.minimum(2 * pairs, 1)
    coherent = is_noisy * is_measured**2 * _coherent(levels, fold * pairs + 1e-9, moveout / patches.axis.cell_length)
    noisier = 1 + is_measured * jnp.expm1(levels - _mean(levels, fold * pairs + 1e-9))

    # A few loud classes can swamp the stack's sample of the noise, or cancel in it. The usual level bounds that.
    colour = _pooled(cut.noise) + SILENCE
    usual = window * jnp.exp(_mean(levels, fold * pairs / (1 + coherent) + 1e-9))
    level = traces * jnp.clip(cut.noise.mean(axis=1, keepdims=True), is_noisy * usual / CHANCE, usual * CHANCE)
    # With few traces to compare, noise is what most wavenumbers hold: its mean log is the log less Euler's constant.
    spread = jnp.clip(4 - traces, 0, 1) * jnp.exp(jnp.log(stack).mean(axis=-1) + np.euler_gamma)
    noise = jnp.maximum(level * colour / colour.mean(axis=1, keepdims=True), spread)
    noise = noise + PREWHITENING * noise.mean(axis=1, keepdims=True) + stack.max(axis=(1, 2))[:, None] / POWERS[-1]
    # No class counts as quieter than usual: what has scaled its noise down has scaled its signal too.
    return noise, jnp.maximum(noisier, 1), coherent, -is_noisy * jnp.log(noisier.clip(1e-9, 1))


def _crossing(patches: Patches, multiples: Multiples, moveout: PerClass, half_offset: PerClass) -> PerClass:
    """The judged multiples that cross each class, in powers of a wave; the rest of a gather is taken for half noise."""
    times = patches.axis.cell_times[:, None]
    velocity, semblance = (values[:, None, None] for values in multiples)
    arrivals = jnp.hypot(times[:, None], 2 * half_offset / jnp.maximum(velocity, 1))
    lag = (arrivals - times - moveout) / patches.axis.cell_length
    return jnp.sum(2 * semblance / (1.1 - semblance) * jnp.exp(-(lag**2)), axis=0)


def _trend(patches: Patches, white: Waves, fold: PerClass, precision: PerClass, angle: PerClass) -> tuple[Array, Array]:
    """A line in log amplitude against sin^2 of the `angle`, on waves that stand out; and the logs over it."""
    share = precision / precision.sum(axis=1, keepdims=True)
    stack = power(jnp.sum(jnp.sqrt(share)[..., None, None] * white, axis=1, keepdims=True))
    around = _with_neighbours(stack, patches) / (1 + 2 * SHARED * (1 + np.count_nonzero(patches.half)))
    stands_out = jnp.maximum(1 - 3 / (around + 1e-9), 0)  # noise reaches e^-3 of the time, or less
    found, expected = (jnp.sum(stands_out * (values - 1), axis=(2, 3)) for values in (power(white), stack))
    expected = expected.clip(0) * share + 1e-9
    found, sines, expected = (_pooled(values, 2 * POOLED) for values in (found, expected * angle, expected))
    narrow = jnp.exp(-((sines / expected / 0.25) ** 2)) + 1e-9  # beyond 30 degrees, critical reflections set in
    usual = (jnp.sum(narrow * found, axis=1).clip(0) + 1) / (jnp.sum(narrow * expected, axis=1) + 1)
    # Until a class holds the energy of a few waves of noise, its amplitude is taken for the usual one.
    logs = jnp.log(jnp.maximum((found / usual[:, None] + 4) / (expected + 4), 0.01)) / 2
    sines, logs = (values - _mean(values, fold * narrow) for values in (sines / expected, logs))
    slope = (_mean(sines * logs, fold * narrow) / (_mean(sines**2, fold * narrow) + 1e-3)).clip(-STEEPEST, STEEPEST)
    return jnp.exp(slope * angle), logs - slope * sines


def _correlations(moveout: PerClass, spread: PerClass) -> Float[Array, "cell length place place"]:
    """Between the central ray and the classes, whose moveouts have this mean and variance, in periods."""
    moveout, spread = (jnp.pad(values, ((0, 0), (1, 0)))[:, None, :, None, None] for values in (moveout, spread))
    # Three Gaussians give the long tails of real events. Taking a class's mean widens each.
    widths = LENGTHS[:, None, None, None] * jnp.array([1 / 3, 1, 3], "f4")
    shares = jnp.array([0.15, 0.5, 0.35], "f4")
    apart = moveout - moveout.swapaxes(2, 3)
    squares = widths**2 + 2 * (spread + spread.swapaxes(2, 3))
    return jnp.sum(shares * widths * jax.lax.rsqrt(squares) * jnp.exp(-(apart**2) / (2 * squares)), axis=-1)


def _posterior(patches: Patches, cuts: Cuts, prior: Prior, logs: Float[Array, "cell model f wavenumber"]) -> Array:
    """From log likelihoods, with odds that are fitted by expectation-maximisation. Waves too steep are empty."""
    hertz = np.arange(0.5, logs.shape[2], dtype=np.float32)[:, None] / (patches.shape[2] * patches.axis.dt)
    is_too_steep = patches.wavenumbers(prior.spacing) > hertz * (prior.steepest_dip + cuts.slope[:, None, None, None])
    logs = jnp.where(is_too_steep, -3.0 * np.tile(POWERS > 0, len(LENGTHS))[:, None, None], logs)
    logs = logs.at[:, :, :: len(hertz) - 1].multiply(0.5)  # the first and last frequencies are real: half the evidence
    padded = jnp.concatenate([logs[:1], logs, logs[-1:]])
    likelihood = jax.nn.softmax(_with_neighbours(logs, patches) + SHARED * (padded[2:] + padded[:-2]), axis=1)

    def refitted(_: Array, odds: Array) -> Array:
        evidence = jnp.sum(odds[..., None] * likelihood, axis=1, keepdims=True)
        return down(_pooled(odds * jnp.mean(likelihood * (1 / evidence), axis=-1), 2 * POOLED), 2) + 1e-4

    first = np.tile(ODDS, len(LENGTHS))[:, None] + 0 * likelihood[..., 0]
    odds = jax.lax.fori_loop(0, 4, refitted, first)[..., None]
    return odds * likelihood / jnp.sum(odds * likelihood, axis=1, keepdims=True)


def _wiener(white: Waves, covariance: Array, towards: Array, aim_power: Array) -> tuple[Array, Array, Array]:
    """For each model of a length and a power: the weights on `white`, its log likelihoods, and the error left."""
    # In the modes of a covariance, the classes are independent at any power. A batch of them at once can hang a CPU.
    in_turn = partial(jax.lax.map, jnp.linalg.eigh)
    cells, count = white.shape[:2]
    strengths, modes = jax.lax.platform_dependent(covariance, cpu=in_turn, default=jnp.linalg.eigh)
    variance = 1 + POWERS[:, None] * strengths.clip(0)[:, :, None]
    towards = product(towards[:, :, None], modes)
    to_modes = modes.mT.reshape(cells, -1, count)
    real, imaginary = (product(to_modes, part.reshape(cells, count, -1)) for part in (white.real, white.imag))
    misfit = product(1 / variance, (real**2 + imaginary**2).reshape(cells, len(LENGTHS), count, -1))
    logs = -(misfit + jnp.log(variance).sum(axis=-1, keepdims=True)).reshape(cells, -1, *white.shape[2:])
    error = (aim_power[..., None] - jnp.sum(towards**2 / variance, axis=-1) * POWERS) * POWERS
    return product(POWERS[:, None] * towards / variance, modes.mT).reshape(cells, -1, count), logs, error


def _trust(doubt: PerClass, fold: PerClass, precision: PerClass, moveout: PerClass) -> Float[Array, "cell 1"]:
    """It is lost once the nearest period of moveout is half a neper in `doubt`, over much of the record."""
    beyond = moveout - jnp.where(fold > 0.1, moveout, np.inf).min(axis=1, keepdims=True)
    doubt = _mean(doubt, precision * jnp.exp(-beyond.clip(0)))
    return jnp.exp(-((2 * _pooled(doubt, 6 * POOLED) / _pooled(jnp.ones_like(doubt), 6 * POOLED)) ** 4))


def kriged(
    patches: Patches, cuts: Cuts, cut: Cut, prior: Prior, multiples: Multiples | None = None
) -> tuple[Weights, EffectiveAperture]:
    moveout, squares, half_offset, *_ = cut.moments
    fold = cut.fold + 1e-6
    t0 = patches.axis.cell_times[:, None]
    shares = fold / jnp.sqrt(fold.sum(axis=1))[:, None]
    stack = power(jnp.sum(cut.waves * shares[..., None, None], axis=1)) + SILENCE
    noise, noisier, coherent, loss = _noise(patches, cut, stack)
    fold = fold / (1 + coherent)
    precision = fold / noisier
    white = cut.waves * jnp.sqrt(precision[..., None] / noise[:, None])[..., None]
    trend, departure = _trend(patches, white, fold, precision, 1 - (t0 / (t0 + moveout)) ** 2)

    # Near offsets that are off the trend, or scaled down, cannot tell zero offset. The aim is then the CMP stack.
    correlation = _correlations(moveout / prior.period, jnp.maximum(squares - moveout**2, 0) / prior.period**2)
    trust = _trust(jnp.abs(departure) + loss, fold, precision, moveout / prior.period)
    if multiples is not None:
        crossing = _crossing(patches, multiples, moveout, half_offset)
        trust = trust / (1 + crossing[:, :1])
        coherent = coherent + crossing
    aim = jnp.append(trust, (1 - trust) * fold * trend / fold.sum(axis=1, keepdims=True), axis=1)[:, None]
    with_aim = jnp.sum(correlation * aim[:, None], axis=-1)

    total_precision = jnp.sum(precision * trend**2, axis=1, keepdims=True)
    size = (jnp.sqrt(precision / total_precision) * trend)[:, None]
    noisy = jax.vmap(jnp.diag)(coherent)[:, None]
    covariance = size[..., None] * (correlation[..., 1:, 1:] + noisy) * size[..., None, :]
    wiener, logs, error = _wiener(white, covariance, size * with_aim[..., 1:], jnp.sum(aim * with_aim, axis=-1))
    posterior = _posterior(patches, cuts, prior, logs)
    weights = product((wiener * size / trend[:, None]).mT, jax.lax.collapse(posterior, 2)).reshape(white.shape)

    # A patch that passes less noise than the floor does is made up to it with the CMP stack.
    response = jnp.sum(weights * trend[..., None, None], axis=1)
    passed = jnp.sum(weights**2 * (total_precision / precision)[..., None, None], axis=1)
    passed = _mean(passed.mean(axis=-1), noise)
    floor = LEAST_RESPONSE**2 * (cut.fold.sum(axis=1)[:, None] / prior.full_fold).clip(0, 1)
    lacking = jnp.sqrt((floor - passed).clip(0))
    of_cmp = lacking * precision * trend / total_precision
    weights = weights + of_cmp[..., None, None] * jnp.clip(1 - response, 0, 1)[:, None]

    kept = response**2 * stack + SILENCE
    used = jnp.sum(weights**2 * kept[:, None], axis=(2, 3)) / kept.sum(axis=(1, 2))[:, None] / precision + 1e-12
    bins = jnp.minimum(1 / (_mean(jnp.mean(response**2, axis=-1), kept.sum(axis=-1)) + 1e-9), response.shape[-1])
    error = jnp.sum(error.reshape(len(error), -1, 1) * posterior.mean(axis=-1), axis=1)
    error = jnp.mean(error * noise / total_precision, axis=1)
    aperture = EffectiveAperture(
        bins[:, 0], 2 * _mean(half_offset, used)[:, 0], error / jnp.sum(cuts.taper**2, axis=(1, 2))
    )
    return jax.lax.reduce_precision(weights, 5, 10), aperture  # a result keeps them in half precision
