"""Nodes from an earlier zero-offset result, in place of a search."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcrs.imaging.block import Block
from jaxcrs.imaging.kinds.base import Kind
from jaxcrs.imaging.kinds.choice import CLASSES
from jaxcrs.imaging.kinds.zero_offset import ZeroOffset
from jaxcrs.imaging.nodes import Nodes, strongest_per_cell
from jaxcrs.imaging.stored import StoredResult, nearest_locations
from jaxcrs.operators import CRS, CRS3D, DSR, ICRS
from jaxcrs.operators.zero_offset import mean_velocity

_ATTRIBUTES = {
    "zero-offset": ("alpha", "r_nip", "k_n"),
    "3d": ("w_x", "w_y", "m_xx", "m_xy", "m_yy", "n_xx", "n_xy", "n_yy"),
}


def section_name(name: str, event: int) -> str:
    """Events are counted from 0 here, and from 1 in names; the first has no number."""
    return f"{name}_{event + 1}" if event else name


def wavelet_energy(section: np.ndarray, half: int) -> np.ndarray:
    """Smoothed over a window, so that a wavelet has one peak, whatever its phase."""
    scale = np.abs(section).max(axis=-1, keepdims=True) + 1e-35
    squared = np.pad((section / scale) ** 2, ((0, 0), (half, half)))
    taper = np.hanning(2 * half + 3)[1:-1].astype(np.float32)
    return np.asarray(sum(weight * squared[:, lag : lag + section.shape[1]] for lag, weight in enumerate(taper)))


@partial(jax.jit, static_argnums=0)
def _converted(cls: type, kind: Kind, t0: Array, values: dict[str, Array], v0: Array, gamma: Array) -> Any:
    def one(t0: Array, values: dict[str, Array]) -> tuple[Array, Array]:
        if cls is CRS3D:
            w = jnp.stack([values["w_x"], values["w_y"]])
            m, n = (jnp.stack([values[f"{p}_{a}"] for a in ("xx", "xy", "xy", "yy")]).reshape(2, 2) for p in "mn")
            return kind.theta_of(CRS3D(t0=t0, w=w, M=m, N=n))
        k_nip = 1 / jnp.maximum(values["r_nip"], 1e-2)
        ratio = values.get("gamma", gamma)
        return kind.theta_of(cls(t0=t0, alpha=values["alpha"], k_nip=k_nip, k_n=values["k_n"], v0=v0, gamma=ratio))

    return jax.vmap(jax.vmap(one))(t0, values)


def stored_nodes(block: Block, result: StoredResult, event: int = 0) -> Nodes:
    """One layer, shape (location, cell): the strongest stored sample that arrives in each cell.

    A cell that none arrives in has gain 0.
    """
    plan, kind, earlier = block.plan, block.plan.kind, result.settings
    points = plan.binning.locations[block.tile].points
    _, rows = nearest_locations(result, points)
    astray = points - result.locations[np.unravel_index(rows, result.locations.shape)].points
    shift = np.einsum("lax,lx->la", plan.binning.directions[block.bins], astray) @ kind.frame().T
    rows = np.pad(rows, (0, plan.blocking.locations - len(rows)), mode="edge")  # one shape compiles once
    same_wave = np.isclose(earlier["gamma"], kind.gamma)
    names = [*_ATTRIBUTES[result.kind], *(extra.name for extra in kind.extras if extra.name in result.names)]
    values = {name: result.rows(section_name(name, event), rows) for name in names}
    # With constant gamma, both waves follow one normal ray: the attributes stay, and only t0 changes.
    slowing = 1.0 if same_wave else mean_velocity(earlier["v0"], earlier["gamma"]) / mean_velocity(kind.v0, kind.gamma)
    t0 = np.broadcast_to(np.maximum(result.times * slowing, plan.survey.dt / 2), (len(rows), len(result.times)))
    cls = CLASSES[ZeroOffset].get(earlier["operator"], CRS)
    cls = CRS3D if result.kind == "3d" else ICRS if cls is DSR else cls
    v0 = earlier["v0"] if same_wave else kind.v0
    time, theta = (
        np.asarray(x)[: len(block.bins)] for x in _converted(cls, kind, t0.astype(np.float32), values, v0, kind.gamma)
    )
    extras = [values.get(extra.name, np.full(t0.shape, extra.start))[: len(time), :, None] for extra in kind.extras]
    theta = np.nan_to_num(np.concatenate([theta, *extras], axis=-1))
    time, theta = kind.carried(np.nan_to_num(time).clip(0, 1e3), theta, shift[:, None])

    rows = rows[: len(time)]
    semblance = result.rows(section_name("semblance", event), rows)
    stack = result.rows(f"stack_{event + 1}" if "stack_1" in result.names else "stack", rows)
    strength = semblance * wavelet_energy(stack, plan.half)
    entry = strongest_per_cell(plan.cell_of(time), strength, len(plan.cells))
    arrived, locations = entry >= 0, np.arange(len(time))[:, None]
    # An empty cell takes the operator above it, or else the first below.
    filled = np.maximum.accumulate(
        np.where(arrived, np.arange(entry.shape[1]), arrived.argmax(axis=1)[:, None]), axis=1
    )
    source = np.maximum(entry[locations, filled], 0)
    sample = np.rint((time[locations, source] - plan.survey.t_first) / plan.survey.dt)
    sample = np.where(arrived, np.clip(sample, 0, plan.survey.samples - 1), plan.cell_centres).astype(int)
    theta = np.clip(theta[locations, source], *plan.bounds(plan.time_of(sample))).astype(np.float32)
    fold = result.rows(section_name("fold", event), rows)[locations, source]
    return Nodes(
        sample, theta, semblance[locations, source] * fold * arrived, fold, strength[locations, source] * arrived
    )
