"""The last pass: smooth, stack, and turn nodes into sections."""

import dataclasses

import numpy as np

from jaxcrs.imaging.blending import Blend, coherence_of, raw_coherence
from jaxcrs.imaging.block import Arrays, Block
from jaxcrs.imaging.events import find_events
from jaxcrs.imaging.kernels import Stack, StandardErrors, Wavelet
from jaxcrs.imaging.neighbours import agreement, gather_neighbours
from jaxcrs.imaging.nodes import is_recorded, running_max, significance, site_of
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.site import Site
from jaxcrs.imaging.smoothing import error_left, smoothed
from jaxcrs.imaging.starting import section_name


def stack_pass(block: Block) -> Arrays:
    plan, settings = block.plan, block.plan.settings
    nodes, neighbours = gather_neighbours(block, "refine" if settings.refine else "search")
    agreeing, layer = agreement(plan, nodes, neighbours), np.arange(plan.layers)[:, None]
    events, proven = find_events(block, nodes, neighbours, agreeing)
    theta = smoothed(plan, nodes, neighbours, agreeing, events) if settings.smooth else nodes.theta
    site = site_of(plan, plan.time_of(nodes.sample), theta)
    present = is_recorded(plan, nodes.sample) & (proven | (layer == 0))
    wavelet, attributes = block.run(Stack(plan.wavelet_half), block.unsoftened, site, present)
    if settings.uncertainty:
        attributes |= _standard_errors(block, site, present, events)
    strength = coherence_of(wavelet)
    # Measured on all its traces, what only borrows from a stronger event has far less semblance than that.
    proven = proven & (strength >= 0.1 * running_max(strength.max(axis=1, keepdims=True), 2))
    present = present & (proven | (layer == 0))
    levelled = wavelet.mean * _noise_levelling(plan, wavelet)[..., None]

    def blends(count: int) -> list[Blend]:
        whole = Blend.of(plan, nodes.sample, strength, present & (layer < count))
        return list(whole.by_event(plan, theta, proven, count)) if count > 1 else [whole]

    sections, stacks = {}, []
    for event, blend in enumerate(blends(settings.events)):
        stacks.append(blend.mean(levelled) * block.unsoftened.unit)
        leaders = blend.leaders()
        own = {name: np.append(values, 0)[leaders] for name, values in {"fold": wavelet.fold, **attributes}.items()}
        own["semblance"] = blend.semblance(wavelet, plan.half)
        sections |= {section_name(name, event): section for name, section in own.items()}
    sections["stack"] = sum(stacks)
    if settings.events > 1:
        sections |= {f"stack_{event + 1}": stack for event, stack in enumerate(stacks)}
    if settings.diffractions:
        sections["diffractions"] = _diffractions(block, site, proven, blends(plan.layers))
    if settings.half_offset is None:
        sections["cmp_stack"] = block.earlier("cmp", block.tile)["cmp_stack"]
    return {
        name: np.nan_to_num(section[:, plan.output_samples].astype(np.float32), posinf=0, neginf=0)
        for name, section in sections.items()
    }


def _noise_levelling(plan: Plan, wavelet: Wavelet) -> np.ndarray:
    """1 for a coherent wavelet. Noise is scaled by the root of its share of the full fold.

    A mean's noise grows as the fold thins, and would otherwise swamp the section's top and ends.
    """
    share = wavelet.fold / np.maximum(wavelet.fold.max(axis=(1, 2), keepdims=True), plan.usual_fold)
    coherent = np.clip(significance(raw_coherence(wavelet), wavelet.fold) / plan.noise_level - 1, 0, 1)
    return coherent + (1 - coherent) * np.sqrt(share)


def _standard_errors(block: Block, site: Site, present: np.ndarray, events: np.ndarray) -> Arrays:
    plan = block.plan
    shrink = np.where(events[..., None] & plan.settings.smooth, error_left(plan), 1.0)
    node = (site, plan.bounds(site.t0), np.full(site.t0.shape, 2 * np.pi / plan.band.period), shrink)
    return block.run(StandardErrors(plan.half), block.prestack, node, present)


def _diffractions(block: Block, site: Site, events: np.ndarray, blends: list[Blend]) -> np.ndarray:
    """The events whose curvatures are a diffractor's, restacked along the diffraction surface."""
    plan = block.plan
    likeness = plan.kind.diffraction_likeness(site.theta) * events
    kind = dataclasses.replace(plan.kind, diffraction=True)
    wavelet, _ = block.run(Stack(plan.wavelet_half), block.unsoftened, site, likeness > 0.01, kind=kind)
    return sum(blend.mean(wavelet.mean * likeness[..., None]) for blend in blends) * block.unsoftened.unit  # pyright: ignore
