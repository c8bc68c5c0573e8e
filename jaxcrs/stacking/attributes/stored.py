"""Fields and picks from the sections of an earlier result."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.attributes.picks import CellPicks, Limits
from jaxcrs.stacking.attributes.pooling import down, significance
from jaxcrs.stacking.kinds.kind import Kind, Theta

Sections = Mapping[str, Float[Array, "x y sample"]]


def _coefficients(
    kind: Kind, earlier: Kind, cls: type | None, t0: Array, sections: Sections, shift: Float[Array, "x y axis"]
) -> tuple[Array, Theta]:
    """Each sample's operator as `kind` has it, carried by `shift` to where it is wanted."""

    def converted(t0: Array, attributes: Mapping[str, Array]) -> tuple[Array, Theta]:
        time, theta = kind.theta_of(earlier.operator_of(t0, attributes, cls))
        extras = [attributes.get(extra.name, extra.start) for extra in kind.extras]
        return time, jnp.concatenate([theta, jnp.array(extras, theta.dtype)])

    time, theta = jax.vmap(jax.vmap(lambda row: jax.vmap(converted)(t0, row)))(dict(sections))
    return kind.carried(jnp.nan_to_num(time).clip(1e-9), jnp.nan_to_num(theta), shift[:, :, None])


def stored_field(
    kind: Kind, sections: Sections, columns: Array, shift: Float[Array, "x y axis"], axis: NodeAxis, limits: Limits
) -> Field:
    """The field that made `sections`, whose samples `columns` lie at the nodes."""
    energy = down(sections["stack"] ** 2, axis.hop)
    at_nodes = {name: values[..., columns] for name, values in {**sections, "energy": energy}.items()}
    times = jnp.asarray(axis.times)
    _, theta = _coefficients(kind, kind, None, times, at_nodes, shift)
    exists = (at_nodes["fold"] > 0) & ((theta[..., kind.nmo] != 0) | (not kind.measurable("nmo")))
    theta = jnp.where(exists[..., None], theta, kind.flat(times, 1 / limits.ranges.v_min))
    peakedness = at_nodes["energy"] / (down(at_nodes["energy"], 2) + 1e-30)
    return Field(theta, times + 0 * theta[..., 0], exists.astype(theta.dtype), at_nodes["semblance"] * peakedness)


def carried_field(kind: Kind, field: Field, shift: Float[Array, "x y axis"]) -> Field:
    time, theta = kind.carried(jnp.maximum(field.time, 1e-9), field.theta, shift[:, :, None])
    return field._replace(theta=theta, time=time)


def stored_picks(
    kind: Kind,
    earlier: Kind,
    cls: type | None,
    t0: Float[Array, " sample"],
    sections: Sections,
    shift: Float[Array, "x y axis"],
    axis: NodeAxis,
    limits: Limits,
) -> CellPicks:
    """The strongest wavelet that arrives in each cell, or else the nearest sample. `t0` is in this wave's time."""
    time, theta = _coefficients(kind, earlier, cls, t0, sections, shift)
    energy = down(sections["stack"] ** 2, axis.hop)
    is_peak = (energy > jnp.roll(energy, 1, axis=-1)) & (energy >= jnp.roll(energy, -1, axis=-1))
    centres = jnp.asarray(axis.cell_times)

    def at_location(time: Array, theta: Theta, strength: Array, semblance: Array, fold: Array) -> CellPicks:
        apart = jnp.abs(time - centres[:, None]) / axis.cell_length
        claims = strength * (apart <= 0.5)
        found = claims.max(axis=1) > 0
        sample = jnp.where(found, claims.argmax(axis=1), apart.argmin(axis=1))
        own_time = jnp.where(found, time[sample], centres)
        own = jnp.clip(kind.retimed(theta[sample], time[sample], own_time), *kind.bounds(own_time, limits.ranges))
        prominence = significance(semblance[sample], fold[sample]) / limits.noise_level
        return CellPicks(own_time, own, semblance[sample] * found, prominence * found)

    strength = is_peak * sections["semblance"] * (time > axis.hop * axis.dt)
    return jax.vmap(jax.vmap(at_location))(time, theta, strength, sections["semblance"], sections["fold"])
