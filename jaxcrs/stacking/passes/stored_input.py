"""An earlier result's sections, in the form that the method takes."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.runtime.programs import run_light
from jaxcrs.runtime.tiles import Tile, extent, overlap, relative
from jaxcrs.stacking.attributes import stored
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.kinds.choice import hyperbolic
from jaxcrs.stacking.layers import Layer
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.result import Result


def _nearest(
    plan: Plan, rows: np.ndarray, columns: np.ndarray
) -> tuple[Int[np.ndarray, " place"], Float[np.ndarray, "x y axis"]]:
    """The result's locations nearest to these places of the grid, and the way from those."""
    places = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
    nearest = np.clip(np.rint(places), 0, np.array(plan.index.shape) - 1).astype(int)
    bins = np.ravel_multi_index(tuple(nearest.reshape(-1, 2).T), plan.index.shape)
    points = plan.binning.locations._at(bins)
    _, found = plan.stored.locations._nearest(points)
    astray = np.einsum("lax,lx->la", plan.binning.directions[bins], points - plan.stored.locations._at(found))
    shift = astray.reshape(*places.shape[:2], -1) @ plan.kind.frame().T + (places - nearest) @ plan.space.basis
    return found, shift.astype(np.float32)


def stored_sections(
    plan: Plan, names: Sequence[str], layer: Layer, rows: np.ndarray, columns: np.ndarray
) -> tuple[dict[str, Float[np.ndarray, "x y sample"]], Float[np.ndarray, "x y axis"]]:
    """An event's sections at the locations that `_nearest` gives, and the way from those."""
    found, shift = _nearest(plan, rows, columns)
    held = {name: layer.named(name) for name in (*names, "semblance", "fold") if layer.named(name) in plan.stored.names}
    held["stack"] = layer.stack_name if "stack_1" in plan.stored.names else "stack"
    sections = {name: plan.stored.rows(held[name], found).reshape(*shift.shape[:2], -1) for name in held}
    sections |= dict.fromkeys(plan.kind.of_diffractions, np.ones_like(sections["stack"]))  # nothing depends on them
    sections["stack"] = sections["stack"] / np.float32(np.abs(sections["stack"]).max() + 1e-37)
    return sections, shift


def kept(result: Result, name: str, region: Tile) -> np.ndarray | None:
    """A region of an estimate, in the places of the grid that it was stacked on; zeros beyond what it has."""
    if (values := result._estimate(name)) is None:
        return None
    first = result.run["working"]["first"][name]
    rows, columns = (slice(start, start + count) for start, count in zip(first, values.shape, strict=False))
    found = np.zeros(extent(region) + values.shape[2:], values.dtype)
    if common := overlap(region, (rows, columns)):
        found[relative(common, region)] = values[relative(common, (rows, columns))]
    return found


def as_field(records: np.ndarray) -> Field:
    return Field(*(np.ascontiguousarray(records[name]) for name in Field._fields))  # pyright: ignore


def stored_field(plan: Plan, tile: Tile, layer: Layer) -> Field:
    """The field in a tile, from a result of the same kind of stack. Beyond that result's edges, it has no event."""
    found, shift = _nearest(plan, *(np.arange(side.start, side.stop) for side in tile))
    if (records := plan.stored._estimate(layer.named("field"))) is None:
        field = _rebuilt(plan, tile, layer)
    else:  # the result's bins and nodes need not be the plan's
        where = plan.stored.run["working"]
        places = np.divmod(found, plan.stored.locations.shape[-1])
        rows, columns = places + np.subtract(where["selection"], where["first"][layer.named("field")])[:, None]
        nodes = np.rint((plan.axis.clock - where["nodes"][0]) / where["nodes"][1]).astype(int)
        field = as_field(records[rows, columns][:, nodes.clip(0, records.shape[2] - 1)].reshape(*extent(tile), -1))
        field = run_light(stored.carried_field, hyperbolic(plan.kind), field, shift)
    is_near = np.abs(shift).max(axis=-1, keepdims=True) < 0.99 * np.max(plan.stored.settings["bin_size"])
    is_held = is_near & nodes_within(plan)
    return jax.tree.map(
        np.asarray, field._replace(presence=field.presence * is_held, strength=field.strength * is_held)
    )


def _rebuilt(plan: Plan, tile: Tile, layer: Layer) -> Field:
    """From the sections, for a result that has kept no field."""
    names = [*plan.kind.stored, *(extra.name for extra in plan.kind.extras)]
    sections, shift = stored_sections(plan, names, layer, *(np.arange(side.start, side.stop) for side in tile))
    return run_light(
        stored.stored_field, hyperbolic(plan.kind), sections, node_columns(plan), shift, plan.axis, plan.space.limits
    )


def nodes_within(plan: Plan) -> Bool[np.ndarray, " node"]:
    """Those whose wavelets reach into the result's times."""
    return np.abs(plan.axis.clock - plan.axis.clock.clip(*plan.stored.times[[0, -1]])) < plan.axis.cell_length / 2


def node_columns(plan: Plan) -> Int[np.ndarray, " node"]:
    """The sample of the result's sections that lies nearest to each node."""
    columns = np.rint((plan.axis.clock - plan.stored.times[0]) / plan.stored.run["dt"])
    return np.clip(columns, 0, len(plan.stored.times) - 1).astype(np.int32)
