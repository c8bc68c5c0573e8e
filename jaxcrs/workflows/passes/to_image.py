"""The passes that make an image from fields: what each reads, and the functions that it runs."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.supergathers import wider
from jaxcrs.engine.job import Block, Pass
from jaxcrs.engine.programs import run, run_light
from jaxcrs.engine.tiles import Pair
from jaxcrs.imaging import aperture_choice, direct_sum, offset_classes, recovery
from jaxcrs.planning import trials
from jaxcrs.planning.blocks import Blocks
from jaxcrs.planning.kind_choice import hyperbolic
from jaxcrs.planning.plan import Plan
from jaxcrs.workflows.passes.feeding import Feeder, Removed, before, named
from jaxcrs.workflows.passes.to_fields import FieldSearch, in_one_bin, on_sections


class Recovered(NamedTuple):
    stack: direct_sum.Section


def stacked_layers(plan: Plan) -> range:
    """Those with a plain stack. A lone event needs none if its image is adaptive."""
    return range(plan.layers if plan.layers > 1 or not plan.chosen else 0)


def passes_of(feeder: Feeder) -> tuple[Pass, ...]:
    """A field and its plain stack for each layer; then, unless both apertures are given, the adaptive image."""
    blocks, plan, passes = feeder.blocks, feeder.blocks.plan, []
    for layer in range(plan.layers):
        passes += FieldSearch(feeder, layer).passes()
        if layer in stacked_layers(plan):
            reads = {named("field", layer): (0, 0)} | feeder.reads(blocks.aperture.halo, _removed(plan, layer))
            compute = partial(plain_stack, feeder, layer)
            passes.append(Pass(named("stack", layer), compute, direct_sum.Event, blocks.trace_side, reads, 2.0))
    return (*passes, *AdaptiveImage(feeder).passes()) if plan.chosen else tuple(passes)


def _removed(plan: Plan, layer: int) -> Removed:
    """Events are stacked from the traces as they are, but diffractions from what the reflections leave."""
    return before(plan, layer) if layer == plan.settings.events else ()


def plain_stack(feeder: Feeder, layer: int, block: Block) -> direct_sum.Event:
    blocks, plan = feeder.blocks, feeder.blocks.plan
    traces = feeder.traces(block, blocks.aperture.halo, _removed(plan, layer))
    field = block.earlier(named("field", layer), (0, 0)).field
    stack = direct_sum.crs_stack if layer < plan.settings.events else direct_sum.diffraction_stack
    return run(stack, plan.kind, traces, blocks.aperture, plan.limits, field, plan.half, plan.full_fold)


@dataclass(frozen=True)
class AdaptiveImage:
    """The first event's image, in what the further events leave of the traces."""

    feeder: Feeder

    @property
    def blocks(self) -> Blocks:
        return self.feeder.blocks

    @property
    def _further(self) -> Removed:
        return tuple((layer, "all") for layer in range(1, self.blocks.plan.settings.events))

    @property
    def _classes_halo(self) -> Pair:
        return wider(self.blocks.offset_judging.halo, self.blocks.offset_judging.smoothing)

    @cached_property
    def _class_edges(self) -> Float[np.ndarray, " class"]:
        return trials.class_edges(self.blocks.plan)

    def passes(self) -> list[Pass]:
        blocks, side, patch = self.blocks, self.blocks.section_side(), self.blocks.patch
        classes = self.feeder.reads((0, 0), self._further) | {"field": (0, 0)}
        offsets = {"classes": self._classes_halo, "field": blocks.offset_judging.judged}
        midpoints = {"offsets": blocks.midpoint_judging.halo, "field": blocks.midpoint_judging.judged}
        recovering = {"offsets": patch, "midpoints": patch}
        return [
            Pass("classes", self.classes, offset_classes.Classes, blocks.trace_side, classes, 0.7),
            Pass("offsets", self.offsets, aperture_choice.NearOffsets, side, offsets, 0.4),
            Pass("midpoints", self.midpoints, aperture_choice.Smoothed, side, midpoints, 0.5),
            Pass("recovery", self.recovery, Recovered, blocks.section_side(patch), recovering, 0.2),
        ]

    def classes(self, block: Block) -> offset_classes.Classes:
        plan, traces = self.blocks.plan, self.feeder.traces(block, (0, 0), self._further)
        theta, aperture = block.earlier("field", (0, 0)).field.theta, in_one_bin(plan.limits.aperture)
        return run_light(
            offset_classes.offset_classes, plan.kind, traces, self.blocks.own_bin, aperture, theta, self._class_edges
        )

    def offsets(self, block: Block) -> aperture_choice.NearOffsets:
        plan, judging = self.blocks.plan, self.blocks.offset_judging
        classes, theta = (
            block.earlier("classes", self._classes_halo),
            block.earlier("field", judging.judged).field.theta,
        )
        candidates = (judging, self.blocks.predicting_reach, self._class_edges, plan.has_true_amplitudes)
        return on_sections(self.blocks)(
            aperture_choice.choose_offsets, hyperbolic(plan.kind), classes, theta, plan.axis, plan.basis, *candidates
        )

    def midpoints(self, block: Block) -> aperture_choice.Smoothed:
        plan, judging = self.blocks.plan, self.blocks.midpoint_judging
        offsets, theta = block.earlier("offsets", judging.halo), block.earlier("field", judging.judged).field.theta
        candidates = (judging, trials.midpoint_reaches(plan), plan.limits.aperture.midpoint, plan.half)
        return on_sections(self.blocks)(
            aperture_choice.choose_midpoints, hyperbolic(plan.kind), offsets, theta, plan.axis, plan.basis, *candidates
        )

    def recovery(self, block: Block) -> Recovered:
        plan, patch = self.blocks.plan, self.blocks.patch
        parts = block.earlier("midpoints", patch), block.earlier("offsets", patch)
        return Recovered(run_light(recovery.recovered, *parts, plan.axis, patch, plan.full_fold))
