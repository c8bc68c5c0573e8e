"""Events that pass behind a stronger one.

A further field is searched in what the earlier ones leave of the traces. That finds an event which is hidden all
along. But one that an earlier field holds on both sides of a crossing has been subtracted but for a stub, so it
is carried across from there.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.loops import by_location, over_grid, part_of, selected
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.stacking.attributes.fields import Attributes, Field, plateau
from jaxcrs.stacking.attributes.picks import Limits, RivalDips
from jaxcrs.stacking.attributes.pooling import inner
from jaxcrs.stacking.kinds.kind import Kind

SAME_TIME = 0.35  # cells: how closely the two sides must meet


def continued(
    kind: Kind,
    own: Attributes,
    earlier: Sequence[Attributes],
    reach: Pair,
    basis: Float[Array, "2 axis"],
    axis: NodeAxis,
    limits: Limits,
) -> Attributes:
    """A further field, with the events of the `earlier` ones where they are hidden, and none that they show.

    The earlier fields have a halo of twice `reach` bins.
    """
    halo = 2 * reach[0], 2 * reach[1]
    shape = own.field.time.shape[:2]
    shown = inner(jax.tree.map(lambda *layers: jnp.stack(layers, axis=3), *(one.field for one in earlier)), halo)
    rivals = RivalDips(shown.theta[..., kind.dips], limits.distinct_dips[:, None] * (shown.strength > 0))
    fields, errors = jax.tree.map(
        lambda *layers: jnp.concatenate(layers, axis=2), *((one.field, one.errors) for one in earlier)
    )
    ways = np.array([np.eye(2, dtype=np.int32)[k] * count for k, count in enumerate(reach) if count])

    def from_side(place: Array, rivals: RivalDips, way: Array) -> tuple[Field, Array, Array]:
        """At each node, the best hidden event from one or two `way`s off; its errors; and how far it came."""
        steps = np.array([[1], [2]], np.int32) * way
        there = tuple((place + steps).T)
        found = part_of(fields, there)
        shift = -jnp.matmul(steps, basis, precision="highest")[:, None]
        time, theta = kind.carried(jnp.maximum(found.time, axis.dt / 2), found.theta, shift)
        claim = (found.presence > 0.5) * found.strength * np.array([[1.0], [0.2]], np.float32)  # the nearer is surer
        time, theta, claim, strength = by_location((time, theta, claim, found.strength))
        is_hidden = jax.vmap(lambda rivals: rivals.allows(theta[:, kind.dips]))(rivals)
        claims = claim * is_hidden * plateau((time - axis.times[:, None]) / axis.cell_length)
        best = claims.argmax(axis=1)
        field = Field(theta[best], time[best], claims.max(axis=1), strength[best])
        return field, by_location(errors[there])[best], 1.0 + best // found.time.shape[1]

    def at_bin(place: Array, rivals: RivalDips, field: Field, error: Array) -> tuple[Field, Array]:
        best = field._replace(presence=field.presence * rivals.allows(field.theta[:, kind.dips])), error
        for way in ways:
            sides, side_errors, far = jax.vmap(from_side, (None, None, 0))(place, rivals, jnp.stack([way, -way]))
            share = far[::-1] / far.sum(axis=0)
            field, error = jax.tree.map(
                lambda values, share=share: jnp.einsum("sn,sn...->n...", share, values, precision="highest"),
                (sides, side_errors),
            )
            gap = jnp.linalg.norm((sides.theta[0] - sides.theta[1])[:, kind.dips], axis=-1)
            meet = (sides.presence.min(axis=0) > 0) & (gap < limits.distinct_dips)
            meet &= jnp.abs(sides.time[0] - sides.time[1]) < SAME_TIME * axis.cell_length
            found = field._replace(presence=plateau((field.time - axis.times) / axis.cell_length)), error
            best = selected(meet, found, best)
        return best

    places = np.moveaxis(np.indices(shape, np.int32), 0, -1) + np.array(halo, np.int32)
    field, errors = over_grid(at_bin, places, rivals, own.field, own.errors, visits=axis.nodes**2)
    return Attributes.of(kind, field._replace(theta=kind.limited(field.time, field.theta, limits.ranges)), errors)
