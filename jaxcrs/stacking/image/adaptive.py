"""The adaptive image of a grid of classes, column by column: with weights that are found, or that are given."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.coherence.loops import apart, over_grid, part_of
from jaxcrs.sizes import CPU_VISITS
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.attributes.multiples import Multiples
from jaxcrs.stacking.image.direct_sum import operators_of
from jaxcrs.stacking.image.kriging import EffectiveAperture, Prior, kriged
from jaxcrs.stacking.image.offset_classes import Classes
from jaxcrs.stacking.image.patches import Cuts, Patches, cut_out, weighed
from jaxcrs.stacking.kinds.kind import Kind


class Columns(NamedTuple):
    patches: Float[Array, "x y bin 2 sample"]
    weights: Float[Array, "x y cell class frequency wavenumber"]
    effective: EffectiveAperture


def columns_of(
    kind: Kind,
    patches: Patches,
    basis: Array,
    classes: Classes,
    guides: Field,
    weights: Array | Prior,
    own: Any = None,
    multiples: Multiples | None = None,
) -> Columns:
    """`guides` is the field at the columns' centres, and `own` a user's operators there. The classes have a halo."""
    held = operators_of(kind, patches.axis, guides.theta)
    counts = guides.presence.shape[:2]
    along = *part_of((held, own), jnp.s_[:, :, ::2]), guides.presence

    def of_column(centre: Array, along: Any, given: Array | None, crossing: Multiples | None) -> Columns:
        cuts = apart(lambda: Cuts.along(kind, patches, basis, *along))
        cut = cut_out(patches, cuts, part_of(classes, tuple((centre + patches.bins).T)))
        found: Any = kriged(patches, cuts, cut, weights, crossing) if isinstance(weights, Prior) else (given, None)
        return Columns(weighed(patches, cuts, cut, found[0]), *found)

    items = jnp.asarray(patches.centres(counts)), along, None if isinstance(weights, Prior) else weights, multiples
    visits = max(patches.axis.cells * len(patches.bins) * patches.shape[2] * 2, CPU_VISITS)
    return over_grid(of_column, *items, visits=visits)
