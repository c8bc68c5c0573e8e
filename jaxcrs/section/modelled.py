"""From a velocity in depth back to a section's operators."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.rays.tracing import Velocity
from jaxcrs.rays.waves import Picks, check_velocity, nip_waves
from jaxcrs.reflection_tomography.picking import picks_of
from jaxcrs.reflection_tomography.places import Places
from jaxcrs.stacking.plan import Plan
from jaxcrs.velocity_analysis.events import Events


class NodePicks(NamedTuple):
    """Every operator of a section as a pick. One that is in the water or at the surface is a stand-in."""

    picks: Picks
    theta: Float[np.ndarray, "pick coefficient"]
    t0: Float[np.ndarray, "location node"]
    is_traced: Bool[np.ndarray, " pick"]


def nodes_as_picks(plan: Plan, operators: Any, first: int) -> NodePicks:
    """`first` is the section's own first location, among those of the `operators`."""
    if plan.settings.half_offset is not None or plan.kind.gamma != 1:
        raise JaxcrsError(
            "A velocity gives operators only at zero offset, for unconverted waves.", "Stack the PP traces."
        )
    places = Places(plan.stored, np.array([first]))
    t0 = np.asarray(operators.t0)
    frame = plan.kind.frame()
    with jax.ensure_compile_time_eval():
        theta = np.asarray(jax.vmap(jax.vmap(plan.kind.coefficients_of))(operators)).reshape(t0.size, -1)
        w, m, n = map(np.asarray, plan.kind.wave(jnp.asarray(theta)))
        place = np.stack(np.divmod(np.arange(t0.size) // t0.shape[1], plan.stored.locations.shape[-1]), axis=1)
        soonest = plan.binned.band.period + (0 if places.floor_times is None else places.floor_times[*place.T])
        is_traced = (t0.ravel() > soonest) & (np.linalg.eigvalsh(m)[:, 0] > 0)
        time = np.maximum(t0.ravel(), soonest)
        m = np.where(is_traced[:, None, None], m, 2 / (plan.kind.v0**2 * time[:, None, None]) * np.eye(len(frame)))
        on_map = w * is_traced[:, None] @ frame, frame.T @ m @ frame, frame.T @ n @ frame
        events = Events(place, time, *on_map, *np.ones((2, t0.size)))
        return NodePicks(picks_of(places, events), theta, t0, is_traced)


def operators_in(velocity: Velocity, plan: Plan, nodes: NodePicks) -> Any:
    """Shape (location, node), at the plan's scale."""
    kind = plan.kind
    picks = nodes.picks
    scale = plan.scale
    check_velocity(velocity, picks.position.shape[1])
    ratio = nip_waves(lambda point: velocity(point / scale.length) * scale.factor("m/s"), picks).ratio
    # The terms of M, from its size along each azimuth.
    units = picks.spread[0] / np.linalg.norm(picks.spread[0], axis=1, keepdims=True) @ kind.frame().T
    sizes = (units[:, :, None] * units[:, None]).reshape(len(units), -1).astype(np.float32)
    theta = jnp.asarray(nodes.theta, ratio.dtype)
    w, m, n = kind.wave(theta)
    along = jnp.sum(m.reshape(len(m), 1, -1) * sizes, axis=-1) * ratio.reshape(len(m), -1)
    found = jnp.sum(along[:, None] * np.linalg.pinv(sizes), axis=-1).reshape(m.shape)
    theta = kind.with_wave(theta, w, jnp.where(nodes.is_traced[:, None, None], found, m), n)

    def operator(t0: Array, theta: Array) -> Any:
        return kind.operator(t0, kind.unpacked(theta))

    return jax.vmap(jax.vmap(operator))(jnp.asarray(nodes.t0, ratio.dtype), theta.reshape(*nodes.t0.shape, -1))
