"""Each bin's traces, flattened along its operators and summed into a few classes of offset."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind, Theta
from jaxcrs.attributes.pooling import across, down
from jaxcrs.coherence.aperture import Aperture, length
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Footprint, Pair, Supergather
from jaxcrs.coherence.table import SILENCE
from jaxcrs.imaging.direct_sum import Stacked, operators_of, reciprocal

NOISIER = 2.0  # a class whose traces scatter this much more than the quietest loses weight; at twice this, all


class Classes(NamedTuple):
    """Weighted sums. Alternate traces make the two halves, whose difference is noise of any spectrum."""

    total: Float[Array, "x y half class sample"]
    fold: Float[Array, "x y half class node"]
    energy: Float[Array, "x y class sample"]


def offset_classes(
    kind: Kind,
    traces: BinnedTraces,
    own_bin: Footprint,
    aperture: Aperture,
    theta: Float[Array, "x y node coefficient"],
    edges: Float[Array, " class"],
) -> Classes:
    """`edges` are the classes' longest half-offsets, from the central ray's. A bin's traces are in that order."""
    axis = traces.axis

    def of_bin(gather: Supergather, theta: Theta, operators: Any) -> Classes:
        own_class = jnp.sum(length(gather.h - kind.h0) > edges[:-1, None], axis=0)
        in_half = np.arange(len(own_class)) % 2 == np.arange(2)[:, None, None]
        groups = (in_half & (own_class == np.arange(len(edges))[:, None])).astype(theta.dtype)

        def at_node(t0: Array, recorded: Array, aperture: Aperture, theta: Theta, operator: Any) -> Any:
            times = kind.surface(operator, gather.dx, gather.h)
            weights = recorded * kind.weights(gather, aperture, t0, theta)
            return gather.traces.table.windows(gather.rows, times, weights, axis.wavelet)

        times, recorded = jnp.asarray(axis.times), jnp.asarray(axis.recorded)
        values, weights = jax.vmap(at_node, out_axes=1)(times, recorded, aperture, theta, operators)
        weighted = weights[..., None] * values
        total, energy = axis.overlapped(weighted), axis.overlapped(weighted * values)
        return Classes(
            *(
                jnp.matmul(*pair, precision="highest")
                for pair in ((groups, total), (groups, weights), (groups.sum(axis=0), energy))
            )
        )

    return traces.each(of_bin, own_bin, theta, operators_of(kind, axis, theta))


def trust(classes: Classes, axis: NodeAxis, halo: Pair) -> Float[Array, "inner_x inner_y class node"]:
    """1, or down to 0 for a class that is far noisier than the others, as under ground roll.

    Noise is the scatter of its traces about the mean of this class and the next. A strong reflection has none.
    """
    total, fold = classes.total.sum(axis=2), classes.fold.sum(axis=2)
    count = fold.shape[2]
    partner = np.array([*range(1, count), max(count - 2, 0)])
    pair = Stacked.of(total + total[:, :, partner], fold + fold[:, :, partner], axis).section
    scatter = classes.energy - 2 * total * pair + axis.spread(fold) * pair**2
    own = Stacked.of(total, fold, axis).section
    shared = axis.averaged(own * own[:, :, partner])  # unlike their power, this is not raised by the noise in question
    scatter, signal, fold = (down(across(values, halo), 2) for values in (axis.averaged(scatter), shared, fold))
    variance = scatter * reciprocal(fold)
    quietest = jnp.min(jnp.where(fold > 1.5, variance, 1e30), axis=2, keepdims=True)
    # Clean data scatter too, by what the operator misses of the signal.
    usual = quietest + 0.2 * jnp.maximum(signal, 0).mean(axis=2, keepdims=True) + SILENCE
    return jnp.clip(2 - variance / (NOISIER * usual), 0, 1)
