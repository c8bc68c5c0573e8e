"""An earlier result's sections, in the form that the method takes."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.attributes import stored
from jaxcrs.attributes.fields import Field
from jaxcrs.engine.programs import run_light
from jaxcrs.engine.tiles import Tile
from jaxcrs.planning.earlier import StoredResult, has_offsets, nearest_locations
from jaxcrs.planning.kind_choice import hyperbolic
from jaxcrs.planning.plan import Plan
from jaxcrs.workflows.passes.feeding import named


def stored_sections(
    plan: Plan, result: StoredResult, names: Sequence[str], event: int, rows: np.ndarray, columns: np.ndarray
) -> tuple[dict[str, Float[np.ndarray, "x y sample"]], Float[np.ndarray, "x y axis"]]:
    """An event's sections at the result's locations nearest to these places of the grid, and the way from those."""
    places = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
    nearest = np.clip(np.rint(places), 0, np.array(plan.index.shape) - 1).astype(int)
    bins = np.ravel_multi_index(tuple(nearest.reshape(-1, 2).T), plan.index.shape)
    points = plan.binning.locations.points[bins]
    _, found = nearest_locations(result, points)
    astray = np.einsum("lax,lx->la", plan.binning.directions[bins], points - result.locations.points[found])
    shift = astray.reshape(*places.shape[:2], -1) @ plan.kind.frame().T + (places - nearest) @ plan.basis
    held = {name: named(name, event) for name in (*names, "semblance", "fold") if named(name, event) in result.names}
    held["stack"] = f"stack_{event + 1}" if "stack_1" in result.names else "stack"
    sections = {name: result.rows(held[name], found).reshape(*places.shape[:2], -1) for name in held}
    if not has_offsets(result):  # then nothing depends on them
        sections |= dict.fromkeys(plan.kind.of_offsets, np.ones_like(sections["stack"]))
    sections["stack"] = sections["stack"] / np.float32(np.abs(sections["stack"]).max() + 1e-37)
    return sections, shift.astype(np.float32)


def stored_field(plan: Plan, result: StoredResult, tile: Tile, event: int = 0) -> Field:
    """An event's field in a tile, from a result of the same kind of stack."""
    names = [*plan.kind.stored, *(extra.name for extra in plan.kind.extras)]
    sections, shift = stored_sections(plan, result, names, event, *(np.arange(side.start, side.stop) for side in tile))
    return run_light(
        stored.stored_field, hyperbolic(plan.kind), sections, node_columns(plan, result), shift, plan.axis, plan.limits
    )


def node_columns(plan: Plan, result: StoredResult) -> Int[np.ndarray, " node"]:
    """The sample of the result's sections that lies nearest to each node."""
    columns = np.rint((plan.axis.clock - result.times[0]) / result.run["dt"])
    return np.clip(columns, 0, len(result.times) - 1).astype(np.int32)
