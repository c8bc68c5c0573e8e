"""Each bin's traces, flattened along its operators and summed into a few classes of offset."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind, Theta
from jaxcrs.coherence.aperture import Aperture, length
from jaxcrs.coherence.supergathers import BinnedTraces, Footprint, Supergather
from jaxcrs.imaging.direct_sum import Moved, Sites, Stacked, operators_of, site_times
from jaxcrs.search.whitening import product


class Classes(NamedTuple):
    """Weighted sums over the traces of each class.

    Attributes:
        noise: The difference of alternate traces, scaled to the noise of one; zero where a class has no two.
        moments: The sums of the moveout (s), of its square, and of the half-offset from the central ray's (m).
        energy: The sum of the squares of all the classes' traces.
    """

    total: Float[Array, "... class sample"]
    fold: Float[Array, "... class node"]
    noise: Float[Array, "... class sample"]
    moments: Float[Array, "... 3 class node"]
    energy: Float[Array, "... sample"]


def offset_classes(
    kind: Kind,
    gather: Supergather,
    sites: Sites,
    operators: Any,
    edges: Float[Array, " class"],
    moved: Moved | None = None,
) -> Classes:
    """Of one bin, whose traces are in order of offset. `edges` are the classes' longest half-offsets."""
    axis, half_offset = gather.traces.axis, length(gather.h - kind.h0)
    own_class = jnp.sum(half_offset > edges[:-1, None], axis=0)
    in_half = np.arange(len(own_class)) % 2 == np.arange(2)[:, None, None]
    halves = (in_half & (own_class == np.arange(len(edges))[:, None])).astype(half_offset.dtype)

    def at_node(site: Sites, operator: Any) -> tuple[Array, Array, Array]:
        times, live_at = site_times(kind, gather, site, operator, moved)
        values, weights = gather.traces.table.windows(
            gather.rows, times, site.weights(kind, gather), axis.wavelet, live_at
        )
        moveout = jnp.abs(kind.hyperbola(site.t0, site.theta, 0 * gather.h, gather.h) - site.t0)
        return values, weights, weights[:, None] * jnp.stack([moveout, moveout**2, half_offset], axis=1)

    values, weights, moments = jax.vmap(at_node, out_axes=1)(sites, operators)
    weighted = weights[..., None] * values
    totals, folds = product(halves, axis.overlapped(weighted)), product(halves, weights)
    (first, second), (a, b) = Stacked.of(totals, folds, axis).section, axis.spread(folds)
    return Classes(
        totals.sum(axis=0),
        folds.sum(axis=0),
        (first - second) * (jnp.minimum(a, b) > 0.5) / jnp.sqrt(1 / jnp.maximum(a, 1) + 1 / jnp.maximum(b, 1)),
        product(halves.sum(axis=0), jnp.moveaxis(moments, -1, 0)),
        axis.overlapped(jnp.sum(weighted * values, axis=0)),
    )


def along_field(
    kind: Kind, traces: BinnedTraces, own_bin: Footprint, aperture: Aperture, theta: Theta, edges: Array
) -> Classes:
    axis = traces.axis

    def of_bin(gather: Supergather, theta: Theta, operators: Any) -> Classes:
        sites = Sites(jnp.asarray(axis.times), jnp.asarray(axis.recorded), aperture, theta)
        return offset_classes(kind, gather, sites, operators, edges)

    return traces.each(of_bin, own_bin, theta, operators_of(kind, axis, theta))
