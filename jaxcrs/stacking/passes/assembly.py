"""From the passes' blocks to a result's named sections."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcrs.host import on_cores
from jaxcrs.ladder import rung
from jaxcrs.runtime.finite import NonFinite
from jaxcrs.runtime.job import Job
from jaxcrs.runtime.local import placed_here
from jaxcrs.runtime.programs import run_light, single
from jaxcrs.runtime.tiles import Pair, Tile, cut, extent, grown, overlap, relative
from jaxcrs.stacking.attributes.fields import Attributes
from jaxcrs.stacking.image.direct_sum import Event
from jaxcrs.stacking.kinds.kind import Kind
from jaxcrs.stacking.layers import Layer
from jaxcrs.stacking.passes.to_datum import on_datum
from jaxcrs.stacking.passes.to_image import Adaptive, stacked_layers
from jaxcrs.stacking.plan import Plan
from jaxcrs.store.sections import Piece, is_amplitude

PIECE = 8, 256  # bins
SIDE_ON_DATUM = 48  # bins, of a piece of an area
MOST_THREADS = 4  # they keep the one that writes busy, and each holds a piece
PROBES = 16  # bins, and traces
SURROUNDED = 0.3  # of the offset aperture: how near a finite offset the traces must come, from both sides


def passes_read(plan: Plan) -> list[str]:
    stacks = [layer.named("stack") for layer in stacked_layers(plan)]
    return ["cmp", *(layer.named("field") for layer in plan.space.layers), *stacks, *["image"] * plan.is_adaptive]


def pieces(plan: Plan, job: Job, threads: int, warn: Callable[[str], None]) -> Iterator[Piece]:
    """Every section, at a few of the locations to write at a time."""
    numbers = np.arange(np.prod(extent(plan.binned.written))).reshape(extent(plan.binned.written))
    covered = covered_bins(plan)
    # An attribute may have no value at some samples, as on the way to a datum, and 0 says just that.
    lost = NonFinite(warn, lambda name: is_amplitude(name) or "semblance" in name)

    def of_tile(tile: Tile) -> Piece:
        part = overlap(tile, plan.binned.written) or tile
        sections = _piece_on_datum(plan, job, tile, part, lost) if plan.datum else sections_in(plan, job, part)
        rows = numbers[relative(part, plan.binned.written)].ravel()
        for name, section in sections.items():
            section = lost.zeroed(name, np.where(covered[part][..., None], section, 0)[..., plan.binned.output_samples])
            sections[name] = section.reshape(len(rows), -1).astype(np.float32, copy=False)
        return rows, sections

    tiles = cut(plan.binned.written, _piece(plan))
    return lost.reported_after(on_cores(placed_here(of_tile), tiles, min(threads, MOST_THREADS)))


def operator_doubts(plan: Plan, job: Job) -> list[str]:
    """A time that is NaN lies in no record, so the sums pass over it, and leave no NaN to count."""
    if isinstance(plan.settings.operator, str):
        return []
    places = np.stack([np.linspace(side.start, side.stop - 1, PROBES).astype(int) for side in plan.selection], axis=1)
    tiles = ((slice(row, row + 1), slice(column, column + 1)) for row, column in places.tolist())
    theta = np.stack([job.region("field", tile, "field").field.theta[0, 0] for tile in tiles])
    h = plan.binning.h[plan.index.members]
    h = h[np.argsort(np.linalg.norm(h, axis=1))[np.linspace(0, len(h) - 1, PROBES).astype(int)]] @ plan.kind.frame().T
    clock = np.asarray(plan.axis.clock)
    times = np.asarray(run_light(_cmp_times, plan.kind, *single((clock, theta, h))))
    # Where the mute of stretch takes a trace anyway, an operator need not have a time.
    slowest = min(plan.settings.profile("v_min").values)
    is_used = np.hypot(clock[:, None], 2 * np.linalg.norm(h, axis=1) / slowest) < plan.settings.stretch * clock[:, None]
    is_lost = ~np.isfinite(times) & is_used
    if not is_lost.any():
        return []
    first, last = clock[is_lost.any(axis=(0, 2))][[0, -1]] / plan.scale.time
    return [
        f"The operator gives NaN or infinity for {is_lost.sum():,} of {is_lost.size:,} times that were tried, from "
        f"{first:.2g} to {last:.2g} s. Those traces are left out, and the image is 0 where all are. Have it give "
        "finite times, as with jaxcrs.operators.safe_sqrt."
    ]


def _cmp_times(
    kind: Kind, t0: Float[Array, " node"], theta: Float[Array, "bin node coefficient"], h: Float[Array, "trace axis"]
) -> Float[Array, "bin node trace"]:
    return jax.vmap(partial(jax.vmap(lambda t0, theta: kind.times(t0, theta, 0 * h, h)), t0))(theta)


def _piece(plan: Plan) -> Pair:
    """On the way to a datum, each has a halo; so they are nearly square, and of one size."""
    if not plan.datum:
        return PIECE
    most = PIECE[1] if plan.binned.is_line else SIDE_ON_DATUM
    rows, columns = (rung(-(-count // -(-count // most))) for count in extent(plan.binned.written))
    return rows, columns


def _piece_on_datum(plan: Plan, job: Job, tile: Tile, part: Tile, lost: NonFinite) -> dict[str, np.ndarray]:
    assert plan.datum is not None
    region = overlap(grown(tile, plan.datum.halo), plan.selection) or tile
    sections = sections_in(plan, job, region)
    for name, values in sections.items():
        lost.count(name, values[relative(part, region)])  # the halo is other pieces'
        sections[name] = np.nan_to_num(values, posinf=0, neginf=0)
    layers = {name: _layer_of(plan, name) for name in sections if not is_amplitude(name)}
    fields = {layer: job.region(layer.named("field"), region) for layer in dict.fromkeys(layers.values())}
    return {
        name: values[relative(part, tile)]
        for name, values in on_datum(plan, tile, region, sections, layers, fields).items()
    }


def _layer_of(plan: Plan, name: str) -> Layer:
    """Whose rays a section follows."""
    if name.startswith("diffraction_") or _needs_diffractions(plan.kind, name):
        return plan.space.layers[-1]
    return next(layer for layer in reversed(plan.space.events) if name.endswith(layer.named("")))


def sections_in(plan: Plan, job: Job, tile: Tile) -> dict[str, np.ndarray]:
    """As they were stacked: with topography, on the floating datum."""
    settings = plan.settings
    kind = plan.kind
    nearest = plan.axis.nearest
    found = {name: job.region(name, tile) for name in passes_read(plan)}
    first = found["image" if plan.is_adaptive else "stack"].image
    sections = {}
    amplitudes = {}
    for layer in plan.space.events:
        attributes = found[layer.named("field")]
        image = first
        is_there = np.True_
        stack = first.stack
        if layer.role == "further":
            own = found[layer.named("stack")]
            image = own.image
            is_there = attributes.field.presence > 0
            stack = own.stack(plan.axis)
        at_nodes = _attributes(kind, attributes) | {"fold": image.fold}
        at_nodes = {name: values for name, values in at_nodes.items() if not _needs_diffractions(kind, name)}
        sections |= {layer.named(name): (values * is_there)[..., nearest] for name, values in at_nodes.items()}
        sections[layer.named("semblance")] = image.semblance * (sections[layer.named("fold")] > 0)
        amplitudes[layer.stack_name] = stack

    stack = sum(amplitudes.values())
    cmp = found["cmp"].stacks
    amplitudes = amplitudes if settings.events > 1 else {}
    amplitudes |= {"stack": stack, "left_out": (cmp.near.section - stack) * (cmp.near.fold > 0.5)[..., nearest]}
    if settings.half_offset is None:
        amplitudes["cmp_stack"] = cmp.full.section
    if settings.diffractions:
        amplitudes["reflections"] = sum(
            found[layer.named("stack")].reflections(plan.axis, layer.role == "first") for layer in plan.space.events
        )
        field, last = (found[plan.space.layers[-1].named(name)] for name in ("field", "stack"))
        amplitudes["diffractions"] = last.stack(plan.axis)
        if kind.of_diffractions:
            sections |= _of_diffractions(plan, field, last)
    if plan.is_adaptive and settings.uncertainty:
        amplitudes["stack_std"] = _at_samples(plan, np.sqrt(np.maximum(found["image"].effective.variance, 0)))

    apertures = _apertures(plan, found.get("image"))
    sections |= {name: np.broadcast_to(values, first.stack.shape) for name, values in apertures.items()}
    return sections | {name: values * np.float32(plan.binned.unit) for name, values in amplitudes.items()}


def _at_samples(plan: Plan, at_cells: np.ndarray) -> np.ndarray:
    between = (at_cells + np.roll(at_cells, -1, axis=-1)) / 2
    at_nodes: Any = np.stack([at_cells, between], axis=-1).reshape(*at_cells.shape[:2], -1)[..., :-1]
    return np.asarray(plan.axis.spread(at_nodes))


def _apertures(plan: Plan, image: Adaptive | None) -> dict[str, np.ndarray]:
    """Those given; or else those of a plain sum that is like the adaptive image."""
    times = plan.survey.times[: plan.axis.samples]
    spacing = plan.binning.spacing
    midpoint = plan.settings.profile("midpoint_aperture")(times)
    half_offset = plan.space.offset_limit(times)
    if image and "midpoint" in plan.space.chosen:
        covered = _at_samples(plan, np.asarray(image.effective.bins)) * spacing.prod()
        midpoint = np.maximum((covered / 2 if plan.binned.is_line else np.sqrt(covered / np.pi)) - spacing.min() / 2, 0)
    if image and "offset" in plan.space.chosen:
        half_offset = np.minimum(_at_samples(plan, np.asarray(image.effective.half_offset)), half_offset)
    return {"midpoint_aperture": midpoint, "max_offset": 2 * (half_offset + abs(plan.kind.h0)) * plan.kind.has_offsets}


def _attributes(kind: Kind, attributes: Attributes) -> dict[str, np.ndarray]:
    names = [*kind.attribute_names, *(f"{name}_std" for name in kind.attribute_names)]
    values = np.concatenate([attributes.values, attributes.errors], axis=-1)
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=False))


def _needs_diffractions(kind: Kind, name: str) -> bool:
    return name.removesuffix("_std") in kind.of_diffractions


def _of_diffractions(plan: Plan, attributes: Attributes, event: Event) -> dict[str, np.ndarray]:
    """Zero where there is none."""
    kind = plan.kind
    nearest = plan.axis.nearest
    sections = {name: values[..., nearest] for name, values in _attributes(kind, attributes).items()}
    sections |= {"fold": np.asarray(event.image.fold)[..., nearest], "semblance": np.asarray(event.image.semblance)}
    is_there = np.asarray(event.diffraction_share > 0.5)[..., nearest]
    return {
        name if _needs_diffractions(kind, name) else f"diffraction_{name}": values * is_there
        for name, values in sections.items()
        if _needs_diffractions(kind, name) or name in ("alpha", "w_x", "w_y", "fold", "semblance")
    }


def covered_bins(plan: Plan) -> Bool[np.ndarray, "row column"]:
    """Where all traces lie well to one side of a finite offset, its event times would be mere guesses."""
    covered = np.ones(plan.index.shape, bool)
    if plan.kind.h0:
        members = plan.index.members
        slack = SURROUNDED * min(plan.settings.profile("offset_aperture").values)
        position = plan.binning.position[members, 0]
        beyond = plan.binning.h[members, 0] - plan.kind.h0
        centres = plan.binning.centres(np.arange(covered.size))[:, 0]
        for sign in (1, -1):
            places = np.sort(position[sign * beyond > -slack])
            covered &= np.searchsorted(places, centres + plan.space.widest) > np.searchsorted(
                places, centres - plan.space.widest
            )
    return covered
