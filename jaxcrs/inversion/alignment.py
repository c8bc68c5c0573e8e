"""Semblance of a block's strongest events as a function of its traces' delays."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.kernels import Window
from jaxcrs.coherence.table import Table
from jaxcrs.imaging.block import Block
from jaxcrs.imaging.kinds.base import Kind
from jaxcrs.imaging.nodes import Nodes, running_max, site_of
from jaxcrs.imaging.site import Site
from jaxcrs.imaging.spread import Members

PICKS = 12  # at each location


class Picks(NamedTuple):
    """A block's strongest wavelets, shape (location, pick). A spare pick is not `valid`."""

    nodes: Nodes
    valid: np.ndarray

    @staticmethod
    def among(block: Block, nodes: Nodes) -> "Picks":
        is_peak = (nodes.amplitude >= running_max(nodes.amplitude, 1)) & (nodes.significance > block.plan.noise_level)
        order = np.argsort(-nodes.gain * is_peak, axis=1, kind="stable")[:, :PICKS]
        location = np.arange(len(order))[:, None]
        return Picks(nodes.at(location, order), is_peak[location, order])


class Alignment(NamedTuple):
    """`members` says which binned trace each row of the table is."""

    members: Int[np.ndarray, " row"]
    table: Table
    rows: Int[Array, "location trace"]
    times: Float[Array, "location pick trace"]
    weights: Float[Array, "location pick trace"]
    half: int

    @staticmethod
    def of(block: Block, picks: Picks) -> "Alignment":
        plan, spread = block.plan, block.prestack
        spare = plan.blocking.locations - len(picks.valid)
        site = site_of(plan, plan.time_of(picks.nodes.sample), picks.nodes.theta)
        site, valid = jax.tree.map(
            lambda x: np.concatenate([x, x[:1].repeat(spare, 0)]).astype(np.float32), (site, picks.valid)
        )
        valid[len(picks.valid) :] = 0
        times, weights = _surfaces(plan.kind, spread.members, site, valid)
        return Alignment(
            plan.index.near(block.tile, plan.widest), spread.table, spread.members.rows, times, weights, plan.half
        )

    def semblance(self, delays: Float[np.ndarray, " trace"]) -> tuple[float, Float[np.ndarray, " row"]]:
        """The sum over the picks, and its derivative in the delay of each of `members`."""
        padded = np.zeros(len(self.table.samples) // (self.table.count + 2 * self.table.margin), np.float32)
        padded[: len(self.members)] = delays[self.members]
        total, gradient = _total(self.half, self.table, self.rows, self.times, self.weights, padded)
        return float(total), np.asarray(gradient)[: len(self.members)]


@jax.jit
def _surfaces(kind: Kind, members: Members, sites: Site, valid: Array) -> tuple[Array, Array]:
    def one(own: Members, site: Site, valid: Array) -> tuple[Array, Array]:
        return kind.times(site.t0, site.theta, own.dx, own.h), site.weights(kind, own) * valid

    return jax.vmap(jax.vmap(one, (None, 0, 0)))(members, sites, valid)


@partial(jax.jit, static_argnums=0)
def _total(half: int, table: Table, rows: Array, times: Array, weights: Array, delays: Array) -> tuple[Array, Array]:
    def at_location(location: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        rows, times, weights = location

        def semblance(shifts: Array) -> Array:
            return jax.vmap(lambda t, w: table.sums(rows, t + shifts, w, Window(half, "cubic")).semblance())(
                times, weights
            ).sum()

        return jax.value_and_grad(semblance)(delays[rows])

    values, gradients = jax.lax.map(at_location, (rows, times, weights))
    return values.sum(), jnp.zeros_like(delays).at[rows].add(gradients)
