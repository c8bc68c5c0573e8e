"""From the passes' blocks to a result's named sections."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool

from jaxcrs.attributes.fields import Attributes
from jaxcrs.attributes.kinds.kind import Kind
from jaxcrs.engine.job import Job
from jaxcrs.engine.tiles import Tile, cut, extent, overlap, relative
from jaxcrs.imaging.direct_sum import Event
from jaxcrs.planning.plan import Plan
from jaxcrs.results.sections import Piece
from jaxcrs.workflows.passes.feeding import named
from jaxcrs.workflows.passes.to_image import stacked_layers

PIECE = (8, 256)  # bins
SURROUNDED = 0.3  # of the offset aperture: how near a finite offset the traces must come, from both sides


def passes_read(plan: Plan) -> list[str]:
    stacks = [named("stack", layer) for layer in stacked_layers(plan)]
    adaptive = ["offsets", "midpoints", "recovery"] if plan.chosen else []
    return ["cmp", *(named("field", layer) for layer in range(plan.layers)), *stacks, *adaptive]


def pieces(plan: Plan, job: Job) -> Iterator[Piece]:
    """Every section, at a few of the selected locations at a time."""
    numbers, covered = np.arange(np.prod(extent(plan.selection))).reshape(extent(plan.selection)), _covered(plan)
    for tile in cut(plan.selection, PIECE):
        part = overlap(tile, plan.selection) or tile
        rows, sections = numbers[relative(part, plan.selection)].ravel(), _sections(plan, job, part)
        for name, section in sections.items():
            section = np.where(np.isfinite(section) & covered[part][..., None], section, 0)[..., plan.output_samples]
            sections[name] = plan.scale.undone.section(
                name, section.reshape(len(rows), -1).astype(np.float32, copy=False)
            )
        yield rows, sections


def _sections(plan: Plan, job: Job, tile: Tile) -> dict[str, np.ndarray]:
    settings, kind, nearest = plan.settings, plan.kind, plan.axis.nearest
    found = {name: job.region(name, tile) for name in passes_read(plan)}
    first = found["midpoints"].image._replace(stack=found["recovery"].stack) if plan.chosen else found["stack"].image
    sections, amplitudes = {}, {}
    for event in range(settings.events):
        attributes, own = found[named("field", event)], found.get(named("stack", event))
        image, is_there = (own.image, attributes.field.presence > 0) if own and event else (first, np.True_)
        at_nodes = _attributes(kind, attributes) | {"fold": image.fold}
        at_nodes = {name: values for name, values in at_nodes.items() if not _needs_diffractions(kind, name)}
        sections |= {named(name, event): (values * is_there)[..., nearest] for name, values in at_nodes.items()}
        sections[named("semblance", event)] = image.semblance * (sections[named("fold", event)] > 0)
        amplitudes[f"stack_{event + 1}"] = own.stack(plan.axis) if own and event else first.stack

    stack, cmp = sum(amplitudes.values()), found["cmp"].stacks
    amplitudes = amplitudes if settings.events > 1 else {}
    amplitudes |= {"stack": stack, "left_out": (cmp.near.section - stack) * (cmp.near.fold > 0.5)[..., nearest]}
    if settings.half_offset is None:
        amplitudes["cmp_stack"] = cmp.whole.section
    if settings.diffractions:
        *events, last = (found[named("stack", layer)] for layer in range(plan.layers))
        amplitudes["reflections"] = sum(event.reflections(plan.axis, not k) for k, event in enumerate(events))
        amplitudes["diffractions"] = last.stack(plan.axis)
        if not kind.has_offsets:
            sections |= _of_diffractions(plan, found[named("field", settings.events)], last)

    times, half_bin = plan.survey.times[: plan.axis.samples], plan.binning.spacing.min() / 2
    midpoint = (
        found["midpoints"].reach[..., nearest] - half_bin
        if "midpoint" in plan.chosen
        else settings.profile("midpoint_aperture")(times)
    )
    half_offset = found["offsets"].reach[..., nearest] if "offset" in plan.chosen else plan.offset_limit(times)
    apertures = {
        "midpoint_aperture": np.maximum(midpoint, 0),
        "max_offset": 2 * (half_offset + abs(kind.h0)) * kind.has_offsets,
    }
    sections |= {name: np.broadcast_to(values, first.stack.shape) for name, values in apertures.items()}
    return sections | {name: values * np.float32(plan.unit) for name, values in amplitudes.items()}


def _attributes(kind: Kind, attributes: Attributes) -> dict[str, np.ndarray]:
    names = [*kind.attribute_names, *(f"{name}_std" for name in kind.attribute_names)]
    values = np.concatenate([attributes.values, attributes.errors], axis=-1)
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=False))


def _needs_diffractions(kind: Kind, name: str) -> bool:
    return not kind.has_offsets and name.removesuffix("_std") in kind.of_offsets


def _of_diffractions(plan: Plan, attributes: Attributes, event: Event) -> dict[str, np.ndarray]:
    """Zero where there is none."""
    kind, nearest = plan.kind, plan.axis.nearest
    sections = {name: values[..., nearest] for name, values in _attributes(kind, attributes).items()}
    sections |= {"fold": np.asarray(event.image.fold)[..., nearest], "semblance": np.asarray(event.image.semblance)}
    is_there = np.asarray(event.likeness > 0.5)[..., nearest]
    return {
        name if _needs_diffractions(kind, name) else f"diffraction_{name}": values * is_there
        for name, values in sections.items()
        if _needs_diffractions(kind, name) or name in ("alpha", "w_x", "w_y", "fold", "semblance")
    }


def _covered(plan: Plan) -> Bool[np.ndarray, "row column"]:
    """Where all traces lie well to one side of a finite offset, its event times would be mere guesses."""
    covered = np.ones(plan.index.shape, bool)
    if plan.kind.h0:
        members, slack = plan.index.members, SURROUNDED * min(plan.settings.profile("offset_aperture").values)
        position, beyond = plan.binning.position[members, 0], plan.binning.h[members, 0] - plan.kind.h0
        centres = plan.binning.centres(np.arange(covered.size))[:, 0]
        for sign in (1, -1):
            places = np.sort(position[sign * beyond > -slack])
            covered &= np.searchsorted(places, centres + plan.widest) > np.searchsorted(places, centres - plan.widest)
    return covered
