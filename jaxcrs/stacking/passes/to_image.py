"""The passes that make an image from fields: what each reads, and the functions that it runs."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.loops import part_of
from jaxcrs.coherence.supergathers import BinnedTraces, Stencil
from jaxcrs.runtime.job import Block, Pass
from jaxcrs.runtime.programs import run, run_light
from jaxcrs.runtime.tiles import Tile, coarsened, extent
from jaxcrs.stacking import trials
from jaxcrs.stacking.attributes.pooling import inner
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.image import adaptive, direct_sum
from jaxcrs.stacking.image.direct_sum import AtNodes, Image, Section, Stacked, semblance_along
from jaxcrs.stacking.image.kriging import EffectiveAperture
from jaxcrs.stacking.image.offset_classes import Classes, offset_classes
from jaxcrs.stacking.image.patches import Patches, image_of
from jaxcrs.stacking.kinds.kind import Kind, Theta
from jaxcrs.stacking.layers import Layer, Removed
from jaxcrs.stacking.passes.feeding import Feeder
from jaxcrs.stacking.passes.to_fields import FieldSearch, in_one_bin, on_sections
from jaxcrs.stacking.plan import Plan


class Adaptive(NamedTuple):
    """The image, with the semblance and fold of the search's apertures; and what its weights amount to."""

    image: Image
    effective: EffectiveAperture


class BinSums(NamedTuple):
    """Of each bin's flattened samples, their squares and their weights."""

    total: Section
    energy: Section
    fold: AtNodes


class Flattened(NamedTuple):
    classes: Classes
    sums: BinSums


def stacked_layers(plan: Plan) -> tuple[Layer, ...]:
    """Those with a plain stack. A lone event needs none if its image is adaptive."""
    return () if plan.is_adaptive and len(plan.space.layers) == 1 else plan.space.layers


def passes_of(feeder: Feeder) -> tuple[Pass, ...]:
    """A field and its plain stack for each layer; then the adaptive image, if that is wanted."""
    blocks = feeder.blocks
    plan = feeder.blocks.plan
    passes = []
    for layer in plan.space.layers:
        passes += FieldSearch(feeder, layer).passes()
        if layer in stacked_layers(plan):
            reads = {layer.named("field"): (0, 0)} | feeder.reads(blocks.aperture.halo, layer.stacked_without)
            compute = partial(plain_stack, feeder, layer)
            passes.append(Pass(layer.named("stack"), compute, direct_sum.Event, blocks.trace_side, reads, 2.0))
    return (*passes, *AdaptiveImage(feeder).passes()) if plan.is_adaptive else tuple(passes)


def plain_stack(feeder: Feeder, layer: Layer, block: Block) -> direct_sum.Event:
    blocks = feeder.blocks
    plan = feeder.blocks.plan
    traces = feeder.traces(block, blocks.aperture.halo, layer.stacked_without)
    field = block.earlier(layer.named("field"), (0, 0), "field").field
    stack = direct_sum.diffraction_stack if layer.role == "diffractions" else direct_sum.crs_stack
    return run(
        stack, plan.kind, traces, blocks.aperture, plan.space.limits, field, plan.space.half, plan.space.full_fold
    )


def column_centres(blocks: Blocks, tile: Tile, within: Tile) -> tuple[np.ndarray, np.ndarray]:
    """The bins of `within` that are nearest to the centres of a tile's columns, counted from its first."""
    centres = blocks.patches.centres(extent(coarsened(tile, blocks.patches.step)))
    rows, columns = (
        np.clip(centres[..., k] + tile[k].start, within[k].start, within[k].stop - 1) - within[k].start for k in (0, 1)
    )
    return rows, columns


@dataclass(frozen=True)
class AdaptiveImage:
    """The first event's image, in what the further events leave of the traces."""

    feeder: Feeder

    @property
    def blocks(self) -> Blocks:
        return self.feeder.blocks

    @property
    def _further(self) -> Removed:
        return tuple((layer, "all") for layer in self.blocks.plan.space.events[1:])

    @cached_property
    def _class_edges(self) -> Float[np.ndarray, " class"]:
        return trials.class_edges(self.blocks.plan.binned)

    @cached_property
    def _searched(self) -> Stencil:
        return self.blocks.of_stacks(self.blocks.plan.space.widest)

    def passes(self) -> list[Pass]:
        blocks = self.blocks
        patches = self.blocks.patches
        field = {"field": (0, 0)}
        side = blocks.section_side(patches.step)
        traces = self.feeder.reads((0, 0), self._further)
        joining = {"patches": patches.half, "classes": self._searched.halo}
        guides = {"classes": patches.half} | field | ({} if blocks.plan.priors.sea_floor is None else {"cmp": (0, 0)})
        return [
            Pass("classes", self.classes, Flattened, blocks.trace_side, traces | field, 0.7),
            Pass("patches", self.patches, adaptive.Columns, side, guides, 1.0, patches.step),
            Pass("image", self.image, Adaptive, side, joining | field, 0.3),
        ]

    def classes(self, block: Block) -> Flattened:
        plan = self.blocks.plan
        traces = self.feeder.traces(block, (0, 0), self._further)
        theta = block.earlier("field", (0, 0), "field").field.theta
        aperture = in_one_bin(plan.space.limits.aperture)
        return run_light(_flattened, plan.kind, traces, self.blocks.own_bin, aperture, theta, self._class_edges)

    def patches(self, block: Block) -> adaptive.Columns:
        plan = self.blocks.plan
        patches = self.blocks.patches
        field = block.earlier("field", (0, 0), "field").field
        rows, columns = (
            slice(side.start, min(side.stop, count)) for side, count in zip(block.tile, plan.index.shape, strict=True)
        )
        centres = column_centres(self.blocks, block.tile, (rows, columns))
        multiples = None if plan.priors.sea_floor is None else block.earlier("cmp", (0, 0), "multiples").multiples
        guides, multiples = part_of((field, multiples), centres)
        where = plan.kind, patches, plan.space.basis, block.earlier("classes", patches.half, "classes").classes
        return run_light(adaptive.columns_of, *where, guides, self.blocks.prior, None, multiples)

    def image(self, block: Block) -> Adaptive:
        plan = self.blocks.plan
        patches = self.blocks.patches
        columns = block.earlier("patches", patches.half, "patches", "effective")
        sums = block.earlier("classes", self._searched.halo, "sums").sums
        searched = (
            self._searched,
            plan.space.limits.aperture,
            block.earlier("field", (0, 0), "field").field.theta,
            plan.space.half,
        )
        return on_sections(self.blocks)(
            _joined, plan.kind, patches, plan.space.basis, columns.patches, columns.effective, sums, searched
        )


def _flattened(
    kind: Kind, traces: BinnedTraces, own_bin: Stencil, aperture: Aperture, theta: Theta, edges: Array
) -> Flattened:
    classes, energy = direct_sum.along_field(offset_classes, kind, traces, own_bin, aperture, theta, edges)
    return Flattened(classes, BinSums(classes.total.sum(axis=2), energy, classes.fold.sum(axis=2)))


def _joined(
    kind: Kind,
    patches: Patches,
    basis: Array,
    columns: Array,
    effective: EffectiveAperture,
    sums: BinSums,
    searched: Any,
) -> Adaptive:
    """The columns as one image. `searched` is what `semblance_along` takes of the search."""
    total, _, fold = (inner(values, searched[0].halo) for values in sums)
    stack = image_of(patches, columns, Stacked.of(total, fold, patches.axis).section)
    weight = (effective.bins[:, :, None] > 0) * patches.taper[:, None] ** 2  # nothing, beyond the grid
    means = (
        patches.joined(weight * values[:, :, None]) / jnp.maximum(patches.joined(weight), 1e-9) for values in effective
    )
    return Adaptive(
        Image(stack, *semblance_along(kind, sums, patches.axis, basis, *searched)), EffectiveAperture(*means)
    )
