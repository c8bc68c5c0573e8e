"""The adaptive image of a whole section, as a function of its traces: the stack's own steps, with its weights held."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.loops import part_of
from jaxcrs.coherence.supergathers import Pair
from jaxcrs.section import plain_sums
from jaxcrs.section.plain_sums import BlockLayout, Input
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.attributes.pooling import inner
from jaxcrs.stacking.image import adaptive
from jaxcrs.stacking.image.direct_sum import Sites, Stacked
from jaxcrs.stacking.image.kriging import Prior
from jaxcrs.stacking.image.offset_classes import Classes
from jaxcrs.stacking.image.patches import Patches, image_of


class Columns(eqx.Module):
    """The columns of patches.

    Attributes:
        centres, exists: The bin at the centre of each, and whether the survey reaches it.
        guides: The field there.
        rims: The empty bins before and after, along each axis, that complete the outermost ones.
    """

    centres: Int[Array, "x y"]
    guides: Field
    exists: Float[Array, "x y"]
    weights: Float[Array, "x y cell class frequency wavenumber"]
    rims: tuple[Any, ...] = eqx.field(static=True)


class Imaging(eqx.Module):
    """The `shape` bins that an image is made from, which reach beyond the section's own locations.

    Attributes:
        own_bins, apertures: Their layouts, for the classes and for the sums of further events.
        sites, operators: Of each event.
        further: The fields of the further events.
        selected: The section's locations among the bins.
    """

    own_bins: BlockLayout
    apertures: BlockLayout | None
    sites: tuple[Sites, ...]
    operators: tuple[Any, ...]
    further: list[Field]
    selected: Int[Array, " location"]
    edges: Float[Array, " class"]
    columns: Columns
    patches: Patches = eqx.field(static=True)
    shape: Pair = eqx.field(static=True)

    @property
    def _geometry(self) -> tuple[Any, Patches, Array]:
        return self.own_bins.kind, self.patches, self.own_bins.blocks.basis[0]

    def _classes(self, given: Input, operators: tuple[Any, ...]) -> tuple[Classes, list[Array]]:
        """Of what the further events leave, on the grid with its rims; and those events' stacks."""
        axis = self.patches.axis
        stacks = []
        for field, sites, own in zip(self.further, self.sites[1:], operators[1:], strict=True):
            assert self.apertures is not None
            sums = plain_sums.sums(self.apertures, given, sites, own, axis.wavelet)
            stacks.append(
                Stacked.of(axis.overlapped(sums.stack), sums.fold, axis).section * axis.spread(field.presence)
            )
        removed = list(zip(self.further, stacks, strict=True))
        classes = plain_sums.classes(self.own_bins, given, self.sites[0], operators[0], removed, self.edges)

        def on_grid(values: Array) -> Array:
            return jnp.pad(
                values.reshape(*self.shape, *values.shape[1:]), self.columns.rims + ((0, 0),) * (values.ndim - 1)
            )

        return jax.tree.map(on_grid, classes), stacks


@eqx.filter_jit
def image(imaging: Imaging, given: Input, changed: list[Any]) -> Float[Array, "location sample"]:
    """`changed` are each event's operators at the section's own locations."""
    half = imaging.patches.half
    held = imaging.columns
    rows, columns = held.rims
    operators = jax.tree.map(lambda all_, own: all_.at[imaging.selected].set(own), imaging.operators, tuple(changed))
    classes, stacks = imaging._classes(given, operators)
    guiding = part_of(operators[0], held.centres)
    patches = adaptive.columns_of(*imaging._geometry, classes, held.guides, held.weights, guiding).patches
    cmp = Stacked.of(classes.total.sum(axis=2), classes.fold.sum(axis=2), imaging.patches.axis).section
    first = image_of(imaging.patches, patches * held.exists[..., None, None, None], inner(inner(cmp, half), half))
    row, column = jnp.divmod(imaging.selected, imaging.shape[1])
    first = first[row + rows[0] - 2 * half[0], column + columns[0] - 2 * half[1]]
    return sum((stack[imaging.selected] for stack in stacks), first)


@eqx.filter_jit
def with_weights(imaging: Imaging, given: Input, prior: Prior) -> Imaging:
    """Found anew, for a result that has kept none."""
    classes, _ = imaging._classes(given, imaging.operators)
    columns = adaptive.columns_of(*imaging._geometry, classes, imaging.columns.guides, prior)
    return eqx.tree_at(lambda own: own.columns.weights, imaging, columns.weights, is_leaf=lambda leaf: leaf is None)
