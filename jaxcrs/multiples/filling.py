"""Traces where none was recorded: their nearest neighbours, moved along the CRS operators and averaged."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.coherence.interpolation import taps
from jaxcrs.coherence.loops import mapped
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.kinds.kind import Kind


class Gaps(NamedTuple):
    """Traces to make along a line, each with the field at its midpoint and its neighbours. Lengths are in m."""

    h: Float[Array, " gap"]
    field: Field
    traces: Float[Array, "gap neighbour sample"]
    weights: Float[Array, "gap neighbour"]
    neighbour_dx: Float[Array, "gap neighbour"]
    neighbour_h: Float[Array, "gap neighbour"]


def filled(kind: Kind, axis: NodeAxis, watery: Array, gaps: Gaps) -> Float[Array, "gap sample"]:
    """Linear in the traces. Multiples are slower than the field: `watery` is the share of 1 / v0^2 in their moveout."""
    samples = np.arange(axis.samples, dtype=np.float32)

    def of_gap(gap: Gaps) -> Array:
        field = gap.field
        t0 = jnp.asarray(axis.times)
        slowness = jnp.minimum(kind.slowness(field.time, field.theta), kind.v0**-2)
        theta = kind.flat(t0, jnp.sqrt(slowness + watery * (kind.v0**-2 - slowness)))
        theta = theta.at[:, kind.dips].set(field.theta[:, kind.dips] * field.presence[:, None])
        dx = jnp.append(0, gap.neighbour_dx)[:, None]
        h = jnp.append(gap.h, gap.neighbour_h)[:, None]
        times = (jax.vmap(kind.hyperbola, (0, 0, None, None), 1)(t0, theta, dx, h) - axis.t_first) / axis.dt
        # Where events cross, the shallower prevails: at wide angles it is far the louder.
        arrivals = lax.cummax(times[0]) + 1e-3 * np.arange(axis.nodes, dtype=np.float32)
        places = samples + jax.vmap(jnp.interp, (None, None, 0))(samples, arrivals, times[1:] - times[0])
        places = jnp.clip(places, -2, axis.samples)
        first = jnp.floor(places)
        padded = jnp.pad(gap.traces, ((0, 0), (3, 3)))
        moved = sum(
            tap * jnp.take_along_axis(padded, first.astype(jnp.int32) + 2 + k, axis=1, mode="promise_in_bounds")
            for k, tap in enumerate(taps(places - first, "cubic"))
        )
        return jnp.sum(gap.weights[:, None] * moved, axis=0)

    return mapped(of_gap, gaps, visits=gaps.traces[0].size)
