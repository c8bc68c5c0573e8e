"""Running a kernel on chosen nodes, packed into dense batches of one location each."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Int

from jaxcrs.imaging.kinds.base import Kind
from jaxcrs.imaging.programs import call_program
from jaxcrs.imaging.spread import Spread

Kernel = Callable[..., Any]  # (kind, table, members, node, counts); hashable, since it selects the program
VISITS_PER_BATCH = 6_000  # enough to hide the overhead of a step, few enough to stay in cache
BYTES_PER_VISIT = 1024  # of the plain kernel and its gradient, with room to spare


def batch_size(nodes: int, traces: int) -> int:
    batches = -(-nodes // max(VISITS_PER_BATCH // traces, 4))
    return -(-nodes // batches)


def _packed(chosen: Bool[np.ndarray, "location node"], size: int, capacity: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Flat node numbers, shape (capacity, size); each chosen node's slot; and how many batches are in use."""
    per_location = -(-chosen.sum(axis=1) // size)
    first_slot = (np.cumsum(per_location) - per_location) * size
    slots = (first_slot[:, None] + np.cumsum(chosen, axis=1) - 1)[chosen]
    numbers = np.zeros(capacity * size, int)
    numbers[slots] = np.flatnonzero(chosen)
    # Spare slots repeat the node before them, so they add no steps to a search.
    return np.maximum.accumulate(numbers).reshape(capacity, size), slots, int(per_location.sum())


def run_kernel(
    kernel: Kernel,
    kind: Kind,
    spread: Spread,
    nodes: Any,
    chosen: Bool[np.ndarray, "location ..."],
    counts: Int[np.ndarray, "location ... 2"] | None = None,
    *,
    memory: float,
) -> Any:
    """The kernel's results at the chosen nodes, and zeros at the others.

    `nodes` is a tree of arrays with the leading shape of `chosen`. A batch takes the largest `counts` of its nodes.
    """
    per_location = chosen[0].size
    locations, traces = spread.members.rows.shape
    size = batch_size(per_location, traces)
    capacity = locations * -(-per_location // size)
    numbers, slots, used = _packed(chosen.reshape(len(chosen), -1), size, capacity)

    def batched(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(chosen.size, *values.shape[chosen.ndim :])
        return flat.astype(np.float32 if values.dtype.kind == "f" else np.int32)[numbers]

    def unbatched(values: jax.Array) -> np.ndarray:
        result = np.zeros(chosen.shape + values.shape[2:], values.dtype)
        result[chosen] = np.asarray(values).reshape(capacity * size, *values.shape[2:])[slots]
        return result

    most = np.ones((capacity, 2), np.int32) if counts is None else batched(counts).max(axis=1)
    work = ((numbers[:, 0] // per_location).astype(np.int32), jax.tree.map(batched, nodes), most)
    platform = next(iter(spread.table.samples.devices())).platform
    static = (kernel, batches_together(platform, size * traces, capacity, memory))
    arguments = (kind, spread.table, spread.members, work, np.int32(used))
    # A user's operator may change between runs without our knowing.
    keep = kind.operator_class.__module__.startswith("jaxcrs.")
    return jax.tree.map(unbatched, call_program(program, static, arguments, platform, keep))


def batches_together(platform: str, visits: int, capacity: int, memory: float) -> int:
    """A CPU takes one batch at a time, to stay in cache. An accelerator takes as many as the budget allows."""
    return 1 if platform == "cpu" else int(np.clip(memory * 2**20 // (visits * BYTES_PER_VISIT), 1, capacity))


def program(kernel: Kernel, together: int, kind: Kind, table: Any, members: Any, work: Any, used: jax.Array) -> Any:
    """The loop's length is traced, so that unused batches cost nothing."""
    capacity = len(work[0])

    @jax.jit  # so that finding its shapes does not trace it a second time
    def run_step(first: jax.Array) -> Any:
        def run_batch(location: jax.Array, nodes: Any, counts: jax.Array) -> Any:
            own = jax.tree.map(lambda values: values[location], members)
            return jax.vmap(lambda node: kernel(kind, table, own, node, counts))(nodes)

        if together == 1:
            return jax.tree.map(lambda x: x[None], run_batch(*jax.tree.map(lambda x: x[first], work)))
        return jax.vmap(run_batch)(*jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, together), work))

    def step(number: jax.Array, results: Any) -> Any:
        first = jnp.minimum(number * together, capacity - together)
        return jax.tree.map(
            lambda all_, new: lax.dynamic_update_slice_in_dim(all_, new, first, 0), results, run_step(first)
        )

    shapes = run_step.eval_shape(used)
    empty = jax.tree.map(lambda shape: jnp.zeros((capacity, *shape.shape[1:]), shape.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), -(-used // together), step, empty)
