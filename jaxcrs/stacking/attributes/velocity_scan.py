"""The first step: stacking velocities, from spectra that are pooled over many CMPs."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.kernels import Window
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Pair, Stencil, Supergather
from jaxcrs.stacking.attributes.multiples import Multiples, WaterLayer
from jaxcrs.stacking.attributes.picks import Corridor, Limits
from jaxcrs.stacking.attributes.pooling import Slownesses, across, drifting, inner, pooled, significance
from jaxcrs.stacking.kinds.kind import Kind, Theta

DRIFT = 0.04  # of the velocity: its usual change from one cell to the next
SCATTER = 0.02  # of pooled evidence in noise: a difference of this size is worth odds of e to 1
STANDS_OUT = 0.45  # of the significance that a search reaches in one gather's noise: a mean of many never does


class Spectra(NamedTuple):
    """The coherent fold is semblance times fold. Unlike semblance, it does not reward a trial for losing traces."""

    coherent_fold: Float[Array, "x y cell trial"]
    fold: Float[Array, "x y cell"]


def velocity_spectra(
    kind: Kind,
    traces: BinnedTraces,
    cmp: Stencil,
    shape: Pair,
    aperture: Aperture,
    slownesses: Slownesses,
) -> Spectra:
    """The spectrum of each CMP. `aperture` has one entry per cell.

    Every trial sees the same offsets: those that the stretch mute leaves at the near-surface velocity.
    """
    axis = traces.axis
    times = jnp.asarray(axis.cell_times)
    window = Window(axis.hop, "linear")

    def of_cmp(gather: Supergather) -> Spectra:
        def in_cell(t0: Array, aperture: Aperture) -> tuple[Array, Array]:
            tapers = kind.tapers(gather, aperture, t0, kind.flat(t0, jnp.sqrt(kind.gamma) / kind.v0))

            def of_trial(slowness: Array) -> tuple[Array, Array]:
                level, moved = kind.in_cmp(t0, kind.flat(t0, slowness), gather)
                sums = gather.sums(moved, tapers * gather.weights_at(level), window)
                return sums.coherent_fold, sums.fold

            coherent_fold, fold = gather.each_node(of_trial, slownesses.values, count=slownesses.trials.used)
            return coherent_fold, fold.max()

        return Spectra(*gather.each_node(in_cell, times, aperture))

    return traces.softened().each(of_cmp, cmp, shape=shape)


class Scanned(NamedTuple):
    """Flat reflectors at every node, with the velocities of the likeliest path; and what bounds their refinement."""

    theta: Float[Array, "x y node coefficient"]
    corridor: Corridor
    multiples: Multiples


class SeaFloor(NamedTuple):
    """As in `WaterLayer`; and the spectra of the whole traces, which show the primaries."""

    floor: Float[Array, "x y"]
    bounce: Float[Array, "x y"]
    spectra: Spectra


def _means(spectra: Spectra, halo: Pair) -> tuple[Array, Array]:
    """The semblance and the fold about each inner bin."""
    fold = across(spectra.fold, halo)[..., None] + 1e-6
    return across(spectra.coherent_fold, halo) / fold, fold


def pick_velocities(
    kind: Kind,
    spectra: Spectra,
    halo: Pair,
    axis: NodeAxis,
    slownesses: Slownesses,
    limits: Limits,
    sea: SeaFloor | None = None,
    corridor: Corridor | None = None,
) -> Scanned:
    """Of the inner bins. At `sea`, the halo counts twice. A `corridor` is the user's; `limits` are by cell."""
    tried = slownesses.values
    times = jnp.asarray(axis.cell_times)
    logs = jnp.log(tried * kind.v0 / jnp.sqrt(kind.gamma))
    widest = Corridor(*limits.ranges[:2])

    def is_within(corridor: Corridor) -> Array:
        allowed = jnp.clip(tried, 1 / corridor.fastest[..., None], 1 / corridor.slowest[..., None])
        return jnp.abs(tried - allowed) < slownesses.spacing

    def likeliest(evidence: Array, corridor: Corridor, prior: ArrayLike = 0.0) -> Float[Array, "x y cell"]:
        log_odds = evidence / SCATTER - 100 * ~is_within(corridor) + prior
        log_odds = log_odds.at[:, :, 0].add(-4 * jnp.abs(logs))  # the path sets out from near v0
        path = slownesses.along(log_odds, drifting(logs[:, None] / DRIFT, slownesses.trials))
        return jnp.clip(path, 1 / corridor.fastest, 1 / corridor.slowest)

    inside = partial(inner, halo=halo)
    evidence_of = partial(pooled, noise_level=limits.noise_level[0], halo=halo)
    coherent_fold, fold = spectra
    water = None
    suspect = jnp.zeros(spectra.coherent_fold.shape, bool)
    if sea is not None:
        evidence = evidence_of(sea.spectra.coherent_fold * is_within(widest), sea.spectra.fold)
        floor, bounce = (inside(time)[..., None] for time in (sea.floor, sea.bounce))
        water = WaterLayer(axis, slownesses, limits, jnp.asarray(kind.v0), floor, bounce)
        coherent_fold, fold = inside(spectra)
        corridor = inside(corridor)
        suspect = water.suspects(water.trend(evidence, water.unshadowed(_means(sea.spectra, halo)[0])))
    if corridor is None:
        kept = coherent_fold * ~suspect
        slowness = likeliest(evidence_of(kept * is_within(widest), fold), widest)
    else:  # what the user has picked is no multiple
        kept = coherent_fold * is_within(corridor)
        suspect = suspect & ~is_within(corridor)
        own = inside(corridor)
        middle, width = ((own.fastest + sign * own.slowest)[..., None] / 2 for sign in (1, -1))
        prior = -jnp.minimum(((1 / tried - middle) / (width + 1)) ** 2, 4)
        slowness = likeliest(evidence_of(kept, fold), own, prior)

    slowest, fastest = (side + 0 * slowness for side in inside(corridor) or widest)
    multiples = Multiples(0 * slowness, 0 * slowness)
    if water:
        semblance, mean_fold = _means(Spectra(coherent_fold, fold), halo)
        is_event = significance(semblance, mean_fold) > STANDS_OUT * limits.noise_level[0]
        multiples = water.judged(inside(suspect), semblance * (is_event & water.unshadowed(semblance)), slowness)
        slowest = jnp.maximum(slowest, water.fence(inside(suspect), slowness))
    theta = _at_nodes(kind.flat(times, slowness), inside(kept.max(axis=-1)))
    return Scanned(theta, Corridor(slowest, fastest), multiples)


def _at_nodes(theta: Float[Array, "x y cell coefficient"], coherent_fold: Float[Array, "x y cell"]) -> Theta:
    """A node between two cells follows the stronger, in which its wavelet mostly lies."""
    weight = (coherent_fold**2 + 1e-6)[..., None]
    between = (weight * theta + jnp.roll(weight * theta, -1, axis=2)) / (weight + jnp.roll(weight, -1, axis=2))
    return lax.collapse(jnp.stack([theta, between], axis=3), 2, 4)[:, :, :-1]
