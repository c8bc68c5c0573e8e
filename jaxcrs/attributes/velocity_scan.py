"""The first step: stacking velocities, from spectra that are pooled over many CMPs."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind, Ranges, Theta
from jaxcrs.attributes.pooling import best_path, inner, pooled
from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.kernels import Window
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Footprint, Pair, Supergather

DRIFT = 0.04  # of the velocity: its usual change from one cell to the next
SCATTER = 0.02  # of pooled evidence in noise: a difference of this size is worth odds of e to 1


class Spectra(NamedTuple):
    """Gain is semblance times fold. Unlike semblance, it does not reward a trial for losing traces."""

    gain: Float[Array, "x y cell trial"]
    fold: Float[Array, "x y cell"]


def velocity_spectra(
    kind: Kind,
    traces: BinnedTraces,
    cmp: Footprint,
    shape: Pair,
    aperture: Aperture,
    slownesses: Float[Array, " trial"],
) -> Spectra:
    """The spectrum of each CMP. `aperture` has one entry per cell.

    Every trial sees the same offsets: those that the stretch mute leaves at the near-surface velocity.
    """
    axis = traces.axis
    times, window = jnp.asarray(axis.cell_times), Window(axis.hop, "linear")

    def of_cmp(gather: Supergather) -> Spectra:
        def in_cell(t0: Array, aperture: Aperture) -> tuple[Array, Array]:
            tapers = kind.tapers(gather, aperture, t0, kind.flat(t0, jnp.sqrt(kind.gamma) / kind.v0))

            def of_trial(slowness: Array) -> tuple[Array, Array]:
                level, moved = kind.in_cmp(t0, kind.flat(t0, slowness), gather)
                sums = gather.sums(moved, tapers * gather.weights_at(level), window)
                return sums.gain, sums.fold

            gain, fold = lax.map(of_trial, slownesses)
            return gain, fold.max()

        return Spectra(*gather.each_node(in_cell, times, aperture))

    return traces.softened().each(of_cmp, cmp, shape=shape)


def pick_velocities(
    kind: Kind,
    spectra: Spectra,
    halo: Pair,
    axis: NodeAxis,
    slownesses: Float[Array, " trial"],
    ranges: Ranges,
    noise_level: Array,
) -> Float[Array, "inner_x inner_y node coefficient"]:
    """Flat reflectors at every node, with the velocities of the likeliest path. `ranges` has one entry per cell."""
    trials = np.arange(len(slownesses), dtype=np.float32)
    least, most = 1 / ranges.v_max[:, None], 1 / ranges.v_min[:, None]
    beyond = jnp.abs(slownesses - jnp.clip(slownesses, least, most)) / jnp.abs(jnp.asarray(jnp.gradient(slownesses)))
    evidence = pooled(spectra.gain * (beyond < 1), spectra.fold, noise_level, halo)
    logs = jnp.log(slownesses * kind.v0 / jnp.sqrt(kind.gamma))
    log_odds = evidence / SCATTER - 100 * (beyond >= 1)
    log_odds = log_odds.at[:, :, 0].add(-4 * jnp.abs(logs))  # the path sets out from near v0
    path = best_path(log_odds, trials[:, None], logs[:, None] / DRIFT)[..., 0]
    slowness = jnp.clip(jnp.interp(path, trials, slownesses), least[:, 0], most[:, 0])
    return _at_nodes(kind.flat(jnp.asarray(axis.cell_times), slowness), inner(spectra.gain.max(axis=-1), halo))


def _at_nodes(theta: Float[Array, "x y cell coefficient"], gain: Float[Array, "x y cell"]) -> Theta:
    """A node between two cells follows the stronger, in which its wavelet mostly lies."""
    weight = (gain**2 + 1e-6)[..., None]
    between = (weight * theta + jnp.roll(weight * theta, -1, axis=2)) / (weight + jnp.roll(weight, -1, axis=2))
    return lax.collapse(jnp.stack([theta, between], axis=3), 2, 4)[:, :, :-1]
