"""What one operator leaves behind: diffractions, second dips and the edges of faults.

The residual is cut into patches, in which each such event is a few plane waves. Those that stand out from the
measured noise are given back. Noise has no such peaks, whatever its spectrum in time.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.attributes.pooling import inner
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.coherence.table import SILENCE
from jaxcrs.imaging.aperture_choice import NearOffsets, Smoothed
from jaxcrs.imaging.direct_sum import Section

STANDS_OUT = 2.2  # times the noise's power: averaged with its neighbours, noise reaches this once in twenty
SHOWN_NOISE = 0.5  # where there is no signal, relative to the noise of a stack at full fold

Patches = Float[Array, "x y time patch_x patch_y patch_time"]
_WITHIN = (3, 4, 5)


def _taper(half: int) -> np.ndarray:
    return (
        np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half)).astype(np.float32) if half else np.ones(1, np.float32)
    )


def _window(halves: tuple[int, ...]) -> np.ndarray:
    return np.einsum("i,j,k->ijk", *map(_taper, halves))


def _cut(section: Section, halves: tuple[int, ...]) -> Patches:
    """Patches that overlap by half, along each axis that has a halo."""
    section = jnp.pad(section, ((0, 0), (0, 0), (halves[2], halves[2] + -section.shape[2] % halves[2])))
    blocks = section.reshape(
        [n for count, half in zip(section.shape, halves, strict=True) for n in (count // max(half, 1), max(half, 1))]
    )
    blocks = blocks.transpose(0, 2, 4, 1, 3, 5)
    for k in np.flatnonzero(halves).tolist():
        before = (slice(None),) * k
        blocks = jnp.concatenate([blocks[*before, :-1], blocks[*before, 1:]], axis=k + 3)
    return blocks


def _joined(patches: Patches, halves: tuple[int, ...], samples: int) -> Section:
    for k in np.flatnonzero(halves).tolist():
        first, second = jnp.split(patches, 2, axis=k + 3)
        before = (slice(None),) * k
        patches = second[*before, :-1] + first[*before, 1:]
    sizes = [patches.shape[k] * patches.shape[k + 3] for k in range(3)]
    return patches.transpose(0, 3, 1, 4, 2, 5).reshape(sizes)[..., :samples]


def _blurred(power: Patches) -> Patches:
    """Over the next wavenumbers, which wrap round, and the next frequencies."""
    for k in (3, 4):
        if power.shape[k] > 1:
            power = 0.56 * power + 0.22 * (jnp.roll(power, 1, k) + jnp.roll(power, -1, k))
    padded = jnp.pad(power, [(0, 0)] * 5 + [(1, 1)], mode="edge")
    return 0.56 * power + 0.22 * (padded[..., 2:] + padded[..., :-2])


def recovered(
    smoothed: Smoothed, offsets: NearOffsets, axis: NodeAxis, halo: Pair, full_fold: Array
) -> Float[Array, "inner_x inner_y sample"]:
    """The CRS stack, with what else is coherent in the CMP stack of the same offsets, and with less noise.

    A patch is twice the halo wide.
    """
    halves = (*halo, 2 * axis.hop)
    window = _window(halves)

    def spectrum(patches: Patches) -> Array:
        return jnp.fft.rfftn(patches * window, axes=_WITHIN)

    def mean(patches: Patches) -> Patches:
        return jnp.sum(patches * window**2, axis=_WITHIN, keepdims=True) / np.sum(window**2)

    def power(spectrum: Array) -> Patches:
        return spectrum.real**2 + spectrum.imag**2

    def by_frequency(spectrum: Array) -> Patches:
        return power(spectrum).mean(axis=(3, 4), keepdims=True)

    signal, fold, unsmoothed = axis.spread(smoothed.signal), axis.spread(offsets.chosen.fold), offsets.chosen.section
    stack, folds, noise = signal * smoothed.image.stack, _cut(fold, halves), _cut(offsets.noise, halves)
    # A thinly covered bin says less than the rest of its patch.
    say = jnp.minimum(folds * mean(folds) / (mean(folds**2) + 1e-6), 1)
    residual, covered = spectrum(say * _cut(unsmoothed - stack, halves)), mean(jnp.sign(noise) ** 2)
    measured = by_frequency(spectrum(noise)) * mean(say**2 / jnp.maximum(folds, 0.3)) / (covered + 1e-6)
    # Where a bin has one trace, nothing tells noise from signal but its spread over the wavenumbers.
    floor = jnp.where(covered > 0.1, measured, by_frequency(residual)) + SILENCE

    # Where the stack found nothing, a wave needs twice the power: noise reaches that about once in a patch.
    needed = STANDS_OUT * floor * (2 - jnp.minimum(4 * mean(_cut(signal, halves)), 1))
    standing_out = jnp.clip(1 - needed / (_blurred(power(residual)) + SILENCE), 0, 1)
    found = spectrum(_cut(stack, halves)) + standing_out * residual
    # Waves weaker than the noise are mostly noise that the stack let through. But it let through only so much: a
    # diffraction, which is many weak waves, must not be taken for more. Half of that errs on the side of the signal.
    doubtful = 1 / (1 + (power(found) / floor) ** 2)
    let_through = mean(folds) / (mean(_cut(axis.spread(smoothed.fold), halves)) + 1e-6) + standing_out**2
    at_most, taken = (
        energy.sum(axis=_WITHIN, keepdims=True) for energy in (let_through * floor, doubtful**2 * power(found))
    )
    kept = 1 - doubtful * jnp.minimum(at_most / 2 / (taken + SILENCE), 1)
    image = _joined(jnp.fft.irfftn(found * kept, window.shape, axes=_WITHIN) * window, halves, axis.samples)
    # Noise should look like noise: neither blank, nor drawn out into layers.
    shown = SHOWN_NOISE * (1 - signal) * jnp.sqrt(jnp.minimum(fold / full_fold, 1))
    return image + inner(shown * unsmoothed, halo)
