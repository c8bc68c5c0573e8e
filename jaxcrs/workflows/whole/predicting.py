"""Prestack traces from a section's image, at the survey's stations or at any others."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcrs.attributes.kinds.kind import Kind
from jaxcrs.coherence.loops import mapped
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.table import Table, margin_for
from jaxcrs.engine.tiles import extent
from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.prediction import spread_back
from jaxcrs.operators.base import safe_sqrt
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.planning.plan import Plan
from jaxcrs.workflows.whole.inputs import from_origin


class Places(NamedTuple):
    """Each trace's nearest location, its place from that, its delay from the datum, and its polarity or 0."""

    location: Int[Array, " trace"]
    dx: Float[Array, "trace axis"]
    h: Float[Array, "trace axis"]
    delay: Float[Array, " trace"]
    sign: Float[Array, " trace"]


def places_of(plan: Plan, source: ArrayLike | None, receiver: ArrayLike | None) -> Places:
    if source is None and receiver is None:
        return _recorded(plan)
    if source is None or receiver is None:
        raise JaxcrsError("A trace needs both of its stations. Give source and receiver, or neither.")
    kind, length = plan.kind, plan.scale.length
    bins = np.arange(plan.index.fold.size).reshape(plan.index.shape)[plan.selection].ravel()
    points, directions = plan.binning.locations.points[bins], jnp.asarray(kind.frame() @ plan.binning.directions[bins])
    down = length * from_origin("source", source, points[0] / length)
    up = length * from_origin("receiver", receiver, points[0] / length, len(down))
    half, centres = (up - down) / 2, jnp.asarray(points - points[0])
    converted = (up + down) / 2 + asymmetry(kind.gamma) * half
    nearest = jax.lax.map(lambda point: jnp.sum((centres - point) ** 2, axis=1).argmin(), converted, batch_size=256)
    dx, h = (jnp.sum(directions[nearest] * x[:, None], axis=-1) for x in (converted - centres[nearest], half))
    sign = jnp.where(plan.settings.flip_polarity & (h[:, 0] < 0), -1.0, 1.0)
    if plan.is_line:
        side = np.sign(kind.h0) if kind.h0 and kind.gamma == 1 else jnp.where(h < 0, -1, 1)  # by reciprocity
        dx, h = dx - asymmetry(kind.gamma) * kind.h0, side * safe_sqrt(jnp.sum(half**2, axis=1, keepdims=True))
    is_inside = jnp.abs(dx).max(axis=1) <= plan.binning.spacing.max()
    return Places(nearest, dx, h, 0 * sign, sign * is_inside)


def _recorded(plan: Plan) -> Places:
    binning, frame, (members, _) = plan.binning, plan.kind.frame(), plan.index.inside(plan.selection)
    bins = binning.bins_of(binning.position[members])
    places = [
        place - side.start for place, side in zip(np.divmod(bins, plan.index.shape[1]), plan.selection, strict=True)
    ]
    parts = (
        np.ravel_multi_index(places, extent(plan.selection)),
        (binning.position[members] - binning.centres(bins)) @ frame.T,
        binning.h[members] @ frame.T,
        plan.traces.delays(members),
        plan.traces.polarity(members),
    )
    everyone = [np.zeros((len(plan.survey), *values.shape[1:]), values.dtype) for values in parts]
    for target, values in zip(everyone, parts, strict=True):
        target[binning.traces[members]] = values
    return Places(*map(jnp.asarray, everyone))


def predicted(
    plan: Plan, image: Array, operators: Any, strength: Array, places: Places
) -> Float[Array, "trace sample"]:
    axis, kept, survey = plan.axis, plan.output_samples, plan.survey
    image = jnp.pad(image.reshape(-1, image.shape[-1]), ((0, 0), (kept.start, axis.samples - kept.stop)))
    record = NodeAxis(survey.samples, axis.dt, axis.t_first, axis.hop)
    return _spread(plan.kind, axis, record, image, operators, strength, places)


@eqx.filter_jit
def _spread(
    kind: Kind, axis: NodeAxis, record: NodeAxis, image: Array, operators: Any, strength: Array, places: Places
) -> Array:
    section = Table.padded(image, margin_for(axis.hop), axis.dt, axis.t_first, mutes=False)

    def of_trace(place: Places) -> Array:
        own = jax.tree.map(lambda values: values[place.location], operators)
        times = jax.vmap(lambda operator: kind.surface(operator, place.dx[None], place.h[None])[0])(own) + place.delay
        return place.sign * spread_back(section, place.location, axis, record, times, strength[place.location])

    return mapped(of_trace, places, visits=4 * axis.nodes)
