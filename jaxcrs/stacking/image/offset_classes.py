"""Each bin's traces, flattened along its operators and summed into a few classes of offset."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import length
from jaxcrs.coherence.supergathers import Supergather
from jaxcrs.search.whitening import product
from jaxcrs.stacking.image.direct_sum import Moved, Sites, Stacked, reciprocal, site_times
from jaxcrs.stacking.kinds.kind import Kind


class Classes(NamedTuple):
    """Weighted sums over the traces of each class.

    Attributes:
        moments: Of the moveout (s), its square, the half-offset from the central ray's (m); and of half the squared
            difference from the next trace, and that pair's weight.
        noise: The CMP stack's, from the difference of alternate traces; zero where a bin has no two.
    """

    total: Float[Array, "... class sample"]
    fold: Float[Array, "... class node"]
    moments: Float[Array, "... 5 class node"]
    noise: Float[Array, "... sample"]


def offset_classes(
    kind: Kind, gather: Supergather, sites: Sites, operators: Any, edges: Array, moved: Moved | None = None
) -> tuple[Classes, Float[Array, " sample"]]:
    """Of one bin, in order of offset; and the sum of its squares. `edges` are the classes' longest half-offsets."""
    axis = gather.traces.axis
    half_offset = length(gather.h - kind.h0)

    def at_node(site: Sites, operator: Any) -> tuple[Array, Array, Array]:
        times, live_at = site_times(kind, gather, site, operator, moved)
        found = gather.traces.table.windows(gather.rows, times, site.weights(kind, gather), axis.wavelet, live_at)
        return *found, jnp.abs(kind.hyperbola(site.t0, site.theta, 0 * gather.h, gather.h) - site.t0)

    values, weights, moveout = jax.vmap(at_node, out_axes=1)(sites, operators)
    pair = jnp.pad(weights[1:], ((0, 1), (0, 0)))
    lags = jnp.unstack(values, axis=-1)  # XLA is slow along short axes
    jumps = pair * sum(jnp.diff(lag, axis=0, append=0) ** 2 for lag in lags) / (2 * len(lags))

    # The last two groups are the even and the odd traces.
    members = jnp.sum(half_offset > edges[:-1, None], axis=0) == np.arange(len(edges))[:, None]
    groups = jnp.concatenate([members, np.arange(len(values)) % 2 == np.c_[:2]]).astype(weights.dtype)
    totals = axis.overlapped(jnp.tensordot(groups, weights[..., None] * values, 1, precision="highest"))
    folds = product(groups, weights)
    even, odd = Stacked.of(totals[-2:], folds[-2:], axis).section
    a, b = axis.spread(folds[-2:])
    noise = (even - odd) * jnp.sqrt(a * b + 1e-12) * reciprocal(a + b)
    energy = axis.overlapped(jnp.sum(weights[..., None] * values**2, axis=0))
    moments = [product(groups[:-2], weights * x) for x in (moveout, moveout**2, half_offset[:, None], jumps, pair)]
    return Classes(totals[:-2], folds[:-2], jnp.stack(moments), noise), energy
