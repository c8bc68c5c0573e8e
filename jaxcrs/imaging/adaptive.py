"""The adaptive image of a grid of classes, column by column: with weights that are found, or that are given."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.attributes.kinds.kind import Kind
from jaxcrs.imaging.direct_sum import operators_of
from jaxcrs.imaging.kriging import Kriged, kriged
from jaxcrs.imaging.offset_classes import Classes
from jaxcrs.imaging.patches import Cuts, Patches, cut_out, weighed


class Guides(NamedTuple):
    """The field at the centre of each column."""

    theta: Float[Array, "x y node coefficient"]
    presence: Float[Array, "x y node"]


class Columns(NamedTuple):
    patches: Float[Array, "x y bin 2 sample"]
    found: Kriged


def _each_column(
    function: Any, kind: Kind, patches: Patches, basis: Array, classes: Classes, guides: Guides, given: Any, *items: Any
) -> Any:
    """`function(cuts, classes, *own items)`. The classes have a halo of `patches.half`."""
    held, counts = operators_of(kind, patches.axis, guides.theta), guides.presence.shape[:2]
    along = *jax.tree.map(lambda values: values[:, :, ::2], (held, held if given is None else given)), guides.presence

    def of_column(own: Any) -> Any:
        centre, along, items = own
        return function(Cuts.along(kind, patches, basis, *along), patches.column(classes, centre), *items)

    flat = jax.tree.map(lambda values: lax.collapse(values, 0, 2), (jnp.asarray(patches.centres(counts)), along, items))
    return jax.tree.map(lambda values: values.reshape(*counts, *values.shape[1:]), lax.map(of_column, flat))


def estimated(
    kind: Kind, patches: Patches, basis: Array, classes: Classes, guides: Guides, period: Array, full_fold: Array
) -> Columns:
    def of_column(cuts: Cuts, classes: Classes) -> Columns:
        cut = cut_out(patches, cuts, classes)
        found = kriged(patches, cuts, classes, cut, period, full_fold)
        return Columns(weighed(patches, cuts, cut, found.weights), found)

    return _each_column(of_column, kind, patches, basis, classes, guides, None)


def applied(
    kind: Kind, patches: Patches, basis: Array, classes: Classes, guides: Guides, operators: Any, weights: Array
) -> Float[Array, "x y bin 2 sample"]:
    def of_column(cuts: Cuts, classes: Classes, weights: Array) -> Array:
        return weighed(patches, cuts, cut_out(patches, cuts, classes), weights)

    return _each_column(of_column, kind, patches, basis, classes, guides, operators, weights)
