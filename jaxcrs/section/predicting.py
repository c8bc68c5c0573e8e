"""Prestack traces from a section's image, at the survey's stations or at any others."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcrs.coherence.loops import mapped, part_of
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import Relief
from jaxcrs.coherence.table import TraceTable, margin_for
from jaxcrs.errors import JaxcrsError
from jaxcrs.operators.base import safe_sqrt
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.runtime.tiles import extent
from jaxcrs.section.inputs import from_origin
from jaxcrs.stacking.image.prediction import spread_back
from jaxcrs.stacking.kinds.kind import Kind
from jaxcrs.stacking.passes.to_datum import counted_in, section_on_datum
from jaxcrs.stacking.plan import Plan


class TracePlaces(NamedTuple):
    """Each trace's nearest location, its place from that, its delay from the datum, and its polarity or 0."""

    location: Int[Array, " trace"]
    dx: Float[Array, "trace axis"]
    h: Float[Array, "trace axis"]
    delay: Float[Array, " trace"]
    sign: Float[Array, " trace"]
    relief: Relief | None


def _locations(plan: Plan, bins: Int[np.ndarray, " bin"]) -> Int[np.ndarray, " bin"]:
    """Among those that are stacked."""
    return np.ravel_multi_index(
        counted_in(plan.selection, np.divmod(bins, plan.index.shape[1])), extent(plan.selection)
    )


def places_of(plan: Plan, source: ArrayLike | None, receiver: ArrayLike | None) -> TracePlaces:
    if source is None and receiver is None:
        return _recorded(plan)
    if source is None or receiver is None:
        raise JaxcrsError("A trace needs both of its stations.", "Give source and receiver, or neither.")
    kind = plan.kind
    length = plan.scale.length
    bins = np.arange(plan.index.fold.size).reshape(plan.index.shape)[plan.binned.written].ravel()
    points = plan.binning.locations.points[bins]
    directions = jnp.asarray(kind.frame() @ plan.binning.directions[bins])
    down = length * from_origin("source", source, points[0] / length)
    up = length * from_origin("receiver", receiver, points[0] / length, len(down))
    half = (up - down) / 2
    centres = jnp.asarray(points - points[0])
    converted = (up + down) / 2 + asymmetry(kind.gamma) * half
    nearest = jax.lax.map(lambda point: jnp.sum((centres - point) ** 2, axis=1).argmin(), converted, batch_size=256)
    dx, h = (jnp.sum(directions[nearest] * x[:, None], axis=-1) for x in (converted - centres[nearest], half))
    sign = jnp.where(plan.settings.flip_polarity & (h[:, 0] < 0), -1.0, 1.0)
    if plan.binned.is_line:
        side = np.sign(kind.h0) if kind.h0 and kind.gamma == 1 else jnp.where(h < 0, -1, 1)  # by reciprocity
        dx = dx - asymmetry(kind.gamma) * kind.h0
        h = side * safe_sqrt(jnp.sum(half**2, axis=1, keepdims=True))
    is_inside = jnp.abs(dx).max(axis=1) <= plan.binning.spacing.max()
    by_bin = _locations(plan, bins), *plan.relief_on_datum(bins)
    location, relief, delay = jax.tree.map(lambda values: jnp.asarray(values)[nearest], by_bin)
    if relief:
        height = relief.source - jnp.sum(jnp.stack(relief.tilt, axis=-1) * dx, axis=1)
        relief = Relief(height, height, relief.tilt)
    return TracePlaces(location, dx, h, delay, sign * is_inside, relief)


def _recorded(plan: Plan) -> TracePlaces:
    binning = plan.binning
    frame = plan.kind.frame()
    (members, _) = plan.index.inside(plan.binned.written)
    bins = binning.bins_of(binning.position[members])

    def of_everyone(values: np.ndarray) -> Array:
        everyone = np.zeros((len(plan.survey), *values.shape[1:]), values.dtype)
        everyone[binning.traces[members]] = values
        return jnp.asarray(everyone)

    parts = (
        _locations(plan, bins),
        (binning.position[members] - binning.centres(bins)) @ frame.T,
        binning.h[members] @ frame.T,
        plan.binned.delays(members),
        plan.binned.polarity[members],
        plan.relief(members),
    )
    return TracePlaces(*jax.tree.map(of_everyone, parts))


def predicted(
    plan: Plan, image: Array, along: tuple[Any, Array, Array], places: TracePlaces
) -> Float[Array, "trace sample"]:
    """`along` are the operators of each location, the coefficients that aim their rays, and their strengths."""
    axis = plan.axis
    kept = plan.binned.output_samples
    survey = plan.survey
    image = jnp.pad(image.reshape(-1, image.shape[-1]), ((0, 0), (kept.start, axis.samples - kept.stop)))
    if plan.datum:
        image = section_on_datum(plan, image, plan.binned.written, plan.selection, back=True)
    record = NodeAxis(survey.samples, axis.dt, axis.t_first, axis.hop)
    return _spread(plan.kind, axis, record, image, along, places)


@eqx.filter_jit
def _spread(kind: Kind, axis: NodeAxis, record: NodeAxis, image: Array, along: Any, places: TracePlaces) -> Array:
    section = TraceTable.padded(image, margin_for(axis.hop), axis.dt, axis.t_first, mutes=False)

    def of_trace(place: TracePlaces) -> Array:
        operators, theta, strength = part_of(along, place.location)
        one = part_of((place.dx, place.h, place.relief), None)

        def arrival(t0: Any, theta: Array, operator: Any) -> Array:
            feet = kind.feet(t0, theta, *one)
            return (kind.surface(operator, feet.dx, feet.h) + feet.delay)[0]

        times = jax.vmap(arrival)(axis.times, theta, operators) + place.delay
        return place.sign * spread_back(section, place.location, axis, record, times, strength)

    return mapped(of_trace, places, visits=4 * axis.nodes)
