"""The adaptive image, given its weights. All of this is linear in the traces.

The classes are cut into patches that follow the operators and overlap by half. A patch's Fourier transform holds
plane waves about its operator. Each wave is a weighted sum of the classes, and the patches are then put back.
Equal weights on the operator's own wave alone would give the CRS stack, and on every wave the CMP stack.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxcrs.coherence.interpolation import padded_in_time, restored
from jaxcrs.coherence.kernels import sliced
from jaxcrs.coherence.loops import apart, current_tuning
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.search.whitening import product
from jaxcrs.stacking.attributes.pooling import down
from jaxcrs.stacking.image.direct_sum import Section, Stacked, reciprocal
from jaxcrs.stacking.image.offset_classes import Classes
from jaxcrs.stacking.kinds.kind import Kind

LEAST_COVER = 0.1  # the tapers' squares add to 1; where operators part and leave less, the CMP stack makes it up

Waves = Complex[Array, "cell ... frequency wavenumber"]
Weights = Float[Array, "cell class frequency wavenumber"]


def power(waves: Waves) -> Array:
    return waves.real**2 + waves.imag**2


@dataclass(frozen=True)
class Patches:
    """A patch at every cell of every `step` bins; those at one place are a column. `half` is their reach, in bins."""

    half: Pair
    axis: NodeAxis

    @property
    def step(self) -> Pair:
        return max(self.half[0], 1), max(self.half[1], 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return max(2 * self.half[0], 1), max(2 * self.half[1], 1), 4 * self.axis.hop

    @property
    def bins(self) -> Int[np.ndarray, "bin 2"]:
        """From the column's corner; its centre is `half` on."""
        return np.indices(self.shape[:2], np.int32).reshape(2, -1).T

    @property
    def taper(self) -> Float[np.ndarray, " bin"]:
        return np.cos(np.pi / 2 * (self.bins - self.half) / self.step).prod(axis=1).astype(np.float32)

    @property
    def on_operator(self) -> Float[np.ndarray, " wavenumber"]:
        return np.eye(1, len(self.bins), dtype=np.float32)[0]

    @property
    def transforms(self) -> tuple[Any, Any]:
        """Fourier's, in time and across the bins, as matrices: XLA's own FFT waits for threads that may be busy."""
        x, y, time = (np.fft.fft(np.eye(count)).astype(np.complex64) for count in self.shape)
        return time[:, : len(time) // 2 + 1], np.kron(x, y)

    def centres(self, counts: tuple[int, ...]) -> Int[np.ndarray, "x y 2"]:
        """Of so many columns, from the first bin of the first."""
        return (np.moveaxis(np.indices(counts), 0, -1) * self.step + np.array(self.half) // 2).astype(np.int32)

    def wavenumbers(self, spacing: Float[Array, " 2"]) -> Float[Array, " wavenumber"]:
        """In cycles per m, less the one and a half steps by which the taper spreads each."""
        steps = np.maximum(np.minimum(self.bins, self.shape[:2] - self.bins) - 1.5, 0)
        return jnp.linalg.norm(np.float32(steps / self.shape[:2]) * reciprocal(spacing), axis=1)

    def averaged(self, values: Float[Array, "bin ... node"], fold: Float[Array, "bin node"]) -> Array:
        """About each node of a column. A bin counts as its taper and its fold do."""
        weight = (self.taper[:, None] ** 2 * fold).reshape(len(fold), *[1] * (values.ndim - 2), -1)
        return down(jnp.sum(weight * values, axis=0), 1) * reciprocal(down(weight.sum(axis=0), 1))

    def joined(self, columns: Float[Array, "x y bin ..."]) -> Float[Array, "inner_x inner_y ..."]:
        """The sum of overlapping columns, less the bins of the outermost ones."""

        def overlapped(values: Array, half: int) -> Array:
            """Along the first axis, whose columns have their bins along the second."""
            if not half:
                return values[:, 0]
            total = lax.collapse(values[1:, :half] + values[:-1, half:], 0, 2)
            return total[half - half // 2 : len(total) - half // 2]

        columns = columns.reshape(*columns.shape[:2], *self.shape[:2], *columns.shape[3:])
        rows = overlapped(columns.swapaxes(1, 2), self.half[0])
        return jnp.moveaxis(overlapped(jnp.moveaxis(rows, 0, 2), self.half[1]), 1, 0)


class Cuts(NamedTuple):
    """A column's patches, in traces that are padded by a patch's length."""

    first: Int[Array, "cell bin"]
    slope: Float[Array, " cell"]  # the steepest, s/m
    turn: Complex[Array, "cell bin frequency"]  # shifts each window by what whole samples have left
    taper: Float[Array, "cell bin lag"]

    @staticmethod
    def along(kind: Kind, patches: Patches, basis: Array, held: Any, operators: Any, presence: Array) -> "Cuts":
        """Placed by the operators `held` in each cell, and along those or others. With no event, a patch is level."""
        axis = patches.axis
        length = patches.shape[2]
        dx = product(jnp.asarray(patches.bins - patches.half, basis.dtype), basis)
        presence = jnp.clip(4 * down(presence, 6), presence, 1)[::2]  # the layers about an event follow it

        def delays(operator: Any, presence: Array) -> Array:
            times, central = (kind.surface(operator, at, jnp.full_like(dx, kind.h0)) for at in (dx, 0 * dx))
            return jnp.nan_to_num(times - central) * presence / axis.dt

        placed = apart(jax.vmap(delays), held, presence)
        centres = 2 * axis.hop * np.arange(axis.cells, dtype=np.int32)
        rounded = jnp.rint(placed)
        lags = np.arange(length, dtype=np.float32) - length // 2
        first = jnp.clip(centres[:, None] + rounded + length // 2, 0, axis.samples + length).astype(jnp.int32)
        taper = (
            jnp.maximum(jnp.cos(np.pi * (lags - (placed - rounded)[..., None]) / length), 0) * patches.taper[:, None]
        )
        slope = jnp.max(jnp.abs(placed) * axis.dt * reciprocal(jnp.linalg.norm(dx, axis=1)), axis=1)
        rest = ((placed if operators is None else jax.vmap(delays)(operators, presence)) - rounded)[..., None]
        return Cuts(first, slope, jnp.exp(2j * np.pi * np.fft.rfftfreq(length).astype(np.float32) * rest), taper)

    def windows(self, traces: Float[Array, "bin channel sample"]) -> Float[Array, "cell channel bin lag"]:
        length = self.taper.shape[-1]
        padded = apart(lambda: padded_in_time(traces, length, length))
        rows = np.arange(0, padded.size, padded.shape[-1], dtype=np.int32).reshape(padded.shape[:2]).T
        return sliced(padded.ravel(), self.first[:, None] + rows, length)

    def waves(self, patches: Patches, windows: Float[Array, "cell channel bin lag"]) -> Waves:
        in_time, across = patches.transforms
        spectra = lax.complex(*(product(windows * self.taper[:, None], part) for part in (in_time.real, in_time.imag)))
        return product((spectra * self.turn[:, None]).mT, across)

    def put_back(self, patches: Patches, waves: Waves) -> Float[Array, "bin 2 sample"]:
        """The sum of the patches, and that of their tapers' squares."""
        in_time, across = patches.transforms
        length = patches.shape[2]
        spectra = product(waves, across.conj() / len(patches.bins)).mT * self.turn.conj()
        twice = np.array([1, *[2] * (length // 2 - 1), 1], np.float32) / length  # for the negative frequencies
        values = product(spectra * twice, in_time.conj().T).real * self.taper
        both = values, self.taper.astype(values.dtype) ** 2
        return jnp.stack([self._added(windows, patches.axis.samples) for windows in both], axis=1)

    def _added(self, windows: Float[Array, "cell bin lag"], samples: int) -> Float[Array, "bin sample"]:
        """Each in its place. An accelerator would scatter them in no fixed order, so there each sample collects."""
        bins, length = windows.shape[1:]
        if current_tuning().is_accelerator:
            lags = np.arange(length, length + samples, dtype=np.int32) - self.first[..., None]
            return jnp.take_along_axis(windows, jnp.where(lags < 0, length, lags), 2, "fill", 0).sum(axis=0)
        empty = jnp.zeros((bins, samples + 2 * length), windows.dtype)
        places = np.arange(bins)[:, None], self.first[..., None] + np.arange(length, dtype=np.int32)
        return empty.at[places].add(windows)[:, length:-length]


class Cut(NamedTuple):
    waves: Waves  # the first is the sum along the operator, which is the CRS stack; the others are what that leaves
    noise: Float[Array, "cell frequency"]  # its power in one of the CMP stack's waves
    window: Float[Array, " cell"]  # the same, if each trace had white noise of unit power
    outline: Complex[Array, "cell wavenumber"]  # an event on the operator, gaps filled, per unit of that first wave
    fold: Float[Array, "cell class"]  # as that of equal traces with the same noise
    moments: Float[Array, "5 cell class"]  # the means of `Classes.moments`


def cut_out(patches: Patches, cuts: Cuts, classes: Classes) -> Cut:
    """A gap would read as plane waves. So its bin's CMP stack makes up a thin class, and a thin bin weighs less."""
    axis = patches.axis
    fold = classes.fold.sum(axis=1)
    cmp = Stacked.of(classes.total.sum(axis=1), fold, axis).section[:, None]
    usual = patches.averaged(classes.fold, fold)
    own = classes.total - axis.spread(classes.fold) * cmp
    filled = cmp + own * reciprocal(jnp.maximum(axis.spread(classes.fold), axis.spread(usual)))
    each = reciprocal(jnp.maximum(classes.fold, usual))
    signal, noise = (patches.averaged(classes.fold * each**exponent, fold) for exponent in (1, 2))

    folds = cuts.windows(axis.spread(fold)[:, None])[:, 0]
    squares = cuts.taper**2
    full = jnp.sum(squares * folds**2, axis=1) * reciprocal(jnp.sum(squares * folds, axis=1))
    weight = jnp.minimum(folds / jnp.maximum(full, 1)[:, None], 1)
    mask = jnp.sum(squares * weight, axis=-1) / (jnp.sum(squares * jnp.minimum(full, 1)[:, None], axis=-1) + 1e-9)
    # Like a CRS stack, the event reaches about a Fresnel radius beyond the traces: half the patch's reach.
    nearness = np.maximum(1 - 2 * np.linalg.norm((patches.bins[:, None] - patches.bins) / patches.step, axis=-1), 0)
    reached = jnp.minimum(4 * product(mask, jnp.asarray(nearness / nearness.sum(0), mask.dtype)), 1) * patches.taper
    mask = mask * patches.taper
    recorded, outline = product(jnp.stack([mask, reached]) * reciprocal(mask.sum(1)[:, None]), patches.transforms[1])
    # Interpolation has blurred the sample of the noise, but not the traces that have next to no moveout.
    traces = jnp.append(filled, restored(classes.noise)[:, None], axis=1)
    waves = cuts.waves(patches, cuts.windows(traces) * weight[:, None])
    own = waves[:, :-1] - waves[:, :-1, :, :1] * (recorded - patches.on_operator)[:, None, None]
    window = jnp.sum(squares * weight**2 / jnp.maximum(folds, 1), axis=(1, 2))
    equal_fold = signal**2 / (noise + 1e-9)
    moments = patches.averaged(classes.moments, fold) * reciprocal(usual)
    return Cut(own, power(waves[:, -1]).mean(axis=-1), window, outline, equal_fold[:, ::2].T, moments[..., ::2].mT)


def weighed(patches: Patches, cuts: Cuts, cut: Cut, weights: Weights) -> Float[Array, "bin 2 sample"]:
    waves = jnp.sum(weights * cut.waves, axis=1)
    return cuts.put_back(patches, waves + waves[..., :1] * (cut.outline - patches.on_operator)[:, None])


def image_of(patches: Patches, columns: Float[Array, "x y bin 2 sample"], cmp: Section) -> Section:
    total, cover = jnp.unstack(patches.joined(columns), axis=2)
    lacking = jnp.maximum(LEAST_COVER - cover, 0)
    return restored((total + lacking * cmp) / (cover + lacking))
