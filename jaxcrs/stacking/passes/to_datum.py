"""A stack's sections, from the floating datum to the flat one."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.loops import part_of
from jaxcrs.runtime.programs import run_light
from jaxcrs.runtime.tiles import Pair, Tile, extent, grown
from jaxcrs.stacking.attributes.fields import Attributes, Field
from jaxcrs.stacking.datum import operators, waves
from jaxcrs.stacking.kinds.choice import hyperbolic
from jaxcrs.stacking.kinds.kind import Kind
from jaxcrs.stacking.layers import Layer
from jaxcrs.stacking.plan import Plan
from jaxcrs.store.sections import is_amplitude

Sections = dict[str, Float[np.ndarray, "x y sample"]]


def about(tile: Tile, halo: Pair, within: Tile) -> tuple[np.ndarray, ...]:
    """The bins of `within` that stand for a tile and its halo. Beyond its edges, a section is taken to stay level."""
    sides = zip(grown(tile, halo), within, strict=True)
    return np.ix_(*(np.arange(side.start, side.stop).clip(own.start, own.stop - 1) for side, own in sides))


def counted_in(region: Tile, bins: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return tuple(index - side.start for index, side in zip(bins, region, strict=True))


_waves_on_datum = jax.jit(waves.waves_on_datum, static_argnums=(0, 3))


def section_on_datum(
    plan: Plan, section: Float[Array, "location sample"], region: Tile, tile: Tile, back: bool = False
) -> Float[Array, "other_location sample"]:
    """One section of a `region`, as a JAX function: on the flat datum in a tile, or `back` on the floating one."""
    assert plan.datum is not None
    rays, ladder = plan.datum.of_waves(about(tile, plan.datum.halo, plan.selection), plan.axis)
    section = section.reshape(*extent(region), 1, -1)[counted_in(region, about(tile, plan.datum.halo, region))]
    ladder = jax.tree.map(lambda values: values.astype(section.dtype), ladder)
    return _waves_on_datum(rays, ladder, section, back).reshape(-1, section.shape[-1])


def _attributes(kind: Kind, field: Field, *how: Any) -> tuple[operators.OnDatum, Array]:
    found = operators.operators_on_datum(kind, field, *how)
    return found, jax.vmap(jax.vmap(jax.vmap(kind.attributes)))(found.time, found.theta)


def on_datum(
    plan: Plan,
    tile: Tile,
    region: Tile,
    sections: Sections,
    layers: Mapping[str, Layer],
    fields: Mapping[Layer, Attributes],
) -> Sections:
    """In a tile, from the `sections` and `fields` of a region about it. Each follows the rays of its `layers`."""
    datum = plan.datum
    axis = plan.axis
    kind = plan.kind
    names = list(filter(is_amplitude, sections))
    assert datum is not None
    on_grid = about(tile, datum.halo, region)
    bins = counted_in(region, on_grid)
    lift = part_of(datum.lift, on_grid)
    images = np.stack([sections[name][bins] for name in names], axis=2)
    images = np.asarray(run_light(waves.waves_on_datum, *datum.of_waves(on_grid, axis), images))
    found = dict(zip(names, np.moveaxis(images, 2, 0), strict=True))
    for layer, attributes in fields.items():
        field = part_of(attributes.field, bins)
        how = lift, datum.halo, plan.space.basis, axis, plan.settings.replacement_velocity
        origin, values = jax.tree.map(np.asarray, run_light(_attributes, hyperbolic(kind), field, *how))
        row, column, delay = (values[..., axis.nearest] for values in origin[:3])
        sample = np.arange(axis.samples) - delay
        source = bins[0][row, 0], bins[1][0, column], sample.clip(0, axis.samples - 1)
        for name in (name for name, own in layers.items() if own == layer):
            moved = sections[name][source]
            plain = name.removeprefix("diffraction_").removesuffix(layer.named(""))
            if plain in kind.attribute_names:  # a further event's are zero where there is none
                is_there = (moved != 0) | (layer.role == "first")
                moved = values[..., axis.nearest, kind.attribute_names.index(plain)] * is_there
            found[name] = moved * (sample == source[2]) if plain in ("semblance", "fold") else moved
    return found
