"""Apertures that the data choose, place by place: first in offset, then in midpoint.

Each candidate predicts a bin from its neighbours, with the bin's own traces held out. Their noise is independent
of the prediction, so the candidate that misses them least is the nearest to the signal. Candidates are blended
by the odds of being that one, and the held-out traces are then put back.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind
from jaxcrs.attributes.pooling import across, down, inner
from jaxcrs.coherence.aperture import MIDPOINT_TAPER
from jaxcrs.coherence.interpolation import restored
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Footprint, Pair, wider
from jaxcrs.coherence.table import SILENCE
from jaxcrs.imaging.along_events import neighbours_summed
from jaxcrs.imaging.direct_sum import AtNodes, Image, Section, Stacked, reciprocal, semblance_of
from jaxcrs.imaging.offset_classes import Classes, trust

FREEDOM = 1.4  # independent samples per node: a hop is 0.7 periods, and seismic bands are as wide as their centre
TEMPERATURE = 6.0  # of the odds, in noise variances; from 4 on, a blend provably rivals its best candidate
JUDGED_NODES = 4  # above and below, over which errors are pooled
SOFT_TAPER = 0.75  # a chosen aperture has no edge to respect, and a soft one leaks less
NOISE_LEFT = 0.17  # of a CMP stack's, by the smoothing to come: that of about six bins
CHANCE = 1.7  # a stack's power over that of its noise, which dips fitted to pure noise can reach


class Judging(NamedTuple):
    """The bins that a choice looks at: for each prediction, to pool its errors, and to smooth the choice."""

    footprint: Footprint
    window: Pair
    smoothing: Pair

    @property
    def judged(self) -> Pair:
        """How far beyond the output predictions are needed."""
        return wider(self.window, self.smoothing)

    @property
    def halo(self) -> Pair:
        return wider(self.judged, self.footprint.halo)

    def pooled(self, values: Float[Array, "x y ... node"]) -> Array:
        return down(across(values, self.window), JUDGED_NODES)

    def shares(self, excess: Float[Array, "x y candidate node"]) -> Array:
        """Each candidate's, from its error relative to the noise."""
        samples = FREEDOM * (self.window[0] + 1) * (self.window[1] + 1) * (JUDGED_NODES + 1)
        return down(across(jax.nn.softmax(-excess * samples / TEMPERATURE, axis=2), self.smoothing), 1)


class NearOffsets(NamedTuple):
    """The CMP stack of the chosen offsets, and of all that are trusted.

    Attributes:
        noise: A sample of the noise in `chosen`, at unit fold; zero where there are no two traces to compare.
        power: The mean square of the traces in `whole`.
        reach: The chosen half-offset, from the central ray's, m.
    """

    chosen: Stacked
    noise: Section
    whole: Stacked
    power: Section
    reach: AtNodes


def choose_offsets(
    kind: Kind,
    classes: Classes,
    theta: Float[Array, "judged_x judged_y node coefficient"],
    axis: NodeAxis,
    basis: Float[Array, "2 axis"],
    judging: Judging,
    reach: Array,
    edges: Float[Array, " class"],
    true_amplitudes: bool,
) -> NearOffsets:
    """Each further class is taken in if that predicts the nearer ones better, from the bins within `reach` m.

    Far offsets cut the noise, but bring other amplitudes, other tuning and the operator's own error. Raw traces,
    and those under AGC, have no `true_amplitudes` to keep, so they lose only the classes that are not trusted: far
    offsets are all that can cancel noise which neighbours share.
    `classes` has a further rim of `judging.smoothing` bins.
    """
    total, fold, energy = (inner(values, judging.smoothing) for values in classes)
    if len(edges) > 1:
        trusted = trust(classes, axis, judging.smoothing)[:, :, None]
        total, fold, energy = total * axis.spread(trusted), fold * trusted, energy * axis.spread(trusted)[:, :, 0]
    if len(edges) > 1 and true_amplitudes:
        nested = _running_sum(total), _running_sum(fold)
        used = _class_weights(kind, *nested, theta, axis, basis, judging, reach)[:, :, None]
    else:
        used = jnp.ones_like(inner(fold[:, :, :1], judging.halo))

    total, fold, energy = (inner(values, judging.halo) for values in (total, fold, energy))
    totals, folds = restored(jnp.sum(axis.spread(used) * total, axis=3)), jnp.sum(used * fold, axis=3)
    squares = jnp.sum(used**2 * fold, axis=3)
    noise = _noise(Stacked(Stacked.of(totals, folds, axis).section, folds**2 / (squares + 1e-9)), axis)
    chosen = Stacked.of(totals.sum(axis=2), folds.sum(axis=2), axis)
    whole = Stacked.of(total.sum(axis=(2, 3)), fold.sum(axis=(2, 3)), axis)
    is_live = inner(across(classes.fold.sum(axis=2), judging.smoothing), judging.halo) > 0.1
    beyond = jax.lax.cummax(used[:, :, 0] * is_live, axis=2, reverse=True)
    return NearOffsets(
        chosen._replace(fold=chosen.fold**2 / (squares.sum(axis=2) + 1e-9)),  # of equal traces, with the same noise
        noise,
        whole,
        Stacked.of(energy.sum(axis=2), whole.fold, axis).section,
        jnp.sum(jnp.diff(edges, prepend=0)[:, None] * beyond / (beyond[:, :, :1] + 1e-9), axis=2),
    )


def _running_sum(values: Float[Array, "... class time"]) -> Array:
    return jnp.matmul(jnp.tri(values.shape[-2], dtype=values.dtype), values, precision="highest")


def _noise(halves: Stacked, axis: NodeAxis) -> Float[Array, "x y ... sample"]:
    """The difference of two halves, scaled to the noise of one trace."""
    (first, second), (a, b) = (jnp.moveaxis(values, 2, 0) for values in halves)
    return (first - second) * axis.spread(jnp.sqrt(a * b * reciprocal(a + b)))


def _class_weights(
    kind: Kind,
    total: Float[Array, "x y half candidate sample"],
    fold: Float[Array, "x y half candidate node"],
    theta: Array,
    axis: NodeAxis,
    basis: Array,
    judging: Judging,
    reach: Array,
) -> Float[Array, "inner_x inner_y class node"]:
    """The weight of a trace of each class, relative to the nearest. Each candidate has one more class."""

    def predicted(stacked: Stacked) -> Array:
        reaches = jnp.full((axis.nodes, 1), reach)
        sums = neighbours_summed(kind, stacked, axis, basis, judging.footprint, theta, reaches, SOFT_TAPER)
        return Stacked.of(*sums, axis).section[:, :, 0]

    nested = Stacked.of(total.sum(axis=2), fold.sum(axis=2), axis)
    predictions = jnp.moveaxis(jax.lax.map(predicted, jax.tree.map(lambda x: jnp.moveaxis(x, 2, 0), nested)), 0, 2)
    (stacks, folds), halves = jax.tree.map(
        lambda x: inner(x, judging.footprint.halo), (nested, Stacked.of(total, fold, axis))
    )
    nearer, fold, covered = stacks[:, :, :-1], folds[:, :, :-1], jnp.minimum(folds[:, :, :-1], 1)
    noise = _noise(halves, axis)[:, :, 1:]
    misses = [
        fold * axis.averaged((guess - nearer) ** 2)
        for guess in (predictions[:, :, :-1], predictions[:, :, 1:], stacks[:, :, 1:])
    ]
    others = [
        axis.averaged(noise**2),
        axis.averaged(jnp.sign(noise) ** 2),
        covered,
        covered * (1 - fold * reciprocal(folds[:, :, 1:])),
    ]
    without, with_next, change, variance, measured, covered, added = jnp.unstack(
        judging.pooled(jnp.stack([*misses, *others], axis=2)), axis=2
    )
    # Neighbours predict only what follows the operator. What else the next class changes in the bin itself, beyond
    # its noise, is an error too, and must be worth the little of that noise which smoothing would leave.
    in_bin = change - (1 + NOISE_LEFT) * added * variance / (measured + 1e-6)
    worse = jnp.maximum(with_next - without, in_bin) * covered / (without + SILENCE)

    usual_fold = judging.pooled(folds)
    # A candidate with hardly any traces has nothing to be judged on, and is not wanted.
    is_empty = 1 - jnp.minimum(usual_fold / jnp.minimum(usual_fold[:, :, -1:] + 1e-6, 1), 1)
    shares = judging.shares(_running_sum(jnp.pad(worse, ((0, 0), (0, 0), (1, 0), (0, 0)))) + is_empty)
    per_trace = shares / (inner(usual_fold, judging.smoothing) + 0.1)
    weights = _running_sum(per_trace[:, :, ::-1])[:, :, ::-1] + 1e-4 * per_trace.sum(axis=2, keepdims=True)
    return weights / weights[:, :, :1]


class Smoothed(NamedTuple):
    """`image` has the stack of the chosen apertures, and the semblance and fold of the search's.

    Attributes:
        reach: The chosen midpoint aperture, m.
        fold: That of the chosen apertures.
        signal: From 0 to 1: how surely the stack holds more than its own noise.
    """

    image: Image
    reach: AtNodes
    fold: AtNodes
    signal: AtNodes


def choose_midpoints(
    kind: Kind,
    offsets: NearOffsets,
    theta: Float[Array, "judged_x judged_y node coefficient"],
    axis: NodeAxis,
    basis: Float[Array, "2 axis"],
    judging: Judging,
    reaches: Float[Array, "node aperture"],
    searched: Float[Array, " node"],
    half: int,
) -> Smoothed:
    """Among the apertures `reaches`, in m; a single one is the user's. Semblance is that within `searched` m."""

    def summed(stacked: Stacked, theta: Array, reaches: Array, tapered: float) -> tuple[Stacked, Stacked]:
        """Without the bin's own trace, and with it."""
        total, fold = neighbours_summed(kind, stacked, axis, basis, judging.footprint, theta, reaches, tapered)
        rim = ((stacked.fold.shape[0] - theta.shape[0]) // 2, (stacked.fold.shape[1] - theta.shape[1]) // 2)
        own, weight = (inner(values, rim)[:, :, None] for values in stacked)
        return Stacked.of(total, fold, axis), Stacked.of(total + own * axis.spread(weight), fold + weight, axis)

    predictions, stacks = summed(offsets.chosen, theta, reaches, SOFT_TAPER if reaches.shape[1] > 1 else MIDPOINT_TAPER)
    held_out, fold = (inner(values, judging.footprint.halo)[:, :, None] for values in offsets.chosen)
    errors = judging.pooled(fold * axis.averaged((predictions.section - held_out) ** 2))
    least, covered = errors.min(axis=2, keepdims=True) + SILENCE, judging.pooled(jnp.minimum(fold, 1))
    shares = judging.shares((errors / least - 1) * covered)
    power = down(across(stacks.fold * axis.averaged(stacks.section**2), judging.window), 2) * covered / least
    stacks = jax.tree.map(lambda values: inner(values, judging.judged), stacks)
    shares = (shares + 1e-6) * jnp.minimum(stacks.fold, 1)
    shares = shares / (shares.sum(axis=2, keepdims=True) + 1e-20)
    signal = jnp.clip(2 * inner(power, judging.smoothing).max(axis=2) / CHANCE - 2, 0, 1)

    def of_all_offsets(section: Section) -> Stacked:
        both = summed(
            offsets.whole._replace(section=section), inner(theta, judging.judged), searched[:, None], MIDPOINT_TAPER
        )
        return Stacked(*(values[:, :, 0] for values in both[1]))

    (mean, squares), (folds, _) = jax.lax.map(of_all_offsets, jnp.stack([offsets.whole.section, offsets.power]))
    stack = jnp.sum(axis.spread(shares) * stacks.section, axis=2)
    image = Image(stack, semblance_of(Stacked(mean, folds), squares, axis, half), folds)
    return Smoothed(image, jnp.sum(shares * reaches.T, axis=2), jnp.sum(shares * stacks.fold, axis=2), signal)
