"""Loops whose steps are as wide as the device likes."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxcrs import devices
from jaxcrs.sizes import CPU_VISITS, visits_for

Value = TypeVar("Value")

OWN_PROGRAM_SHARE = 1 / 4  # of an accelerator, within a user's program, whose other needs are not known
WORTH_ASKING = 1024  # items: only so long a loop is mostly spare, and gains by asking the host at each turn


class Tuning(NamedTuple):
    """For the program being traced: the visits in one step of a loop, and the kernel's form, as in `Window`."""

    visits: int
    unrolled: int | None

    @property
    def is_accelerator(self) -> bool:
        """There a branch, or a loop that the data end, makes the device wait for the host."""
        return self.unrolled == 0


tuning: ContextVar[Tuning | None] = ContextVar("tuning", default=None)


def current_tuning() -> Tuning:
    if held := tuning.get():
        return held
    mebibytes = devices.mebibytes_of(devices.default_device())
    return Tuning(CPU_VISITS, None) if mebibytes is None else Tuning(visits_for(OWN_PROGRAM_SHARE * mebibytes), 0)


@contextmanager
def holding(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def one_step(visits: int) -> AbstractContextManager[None]:
    """Within this, one step of a CPU's loop takes so many visits. An accelerator's stays as it is."""
    now = current_tuning()
    return holding(tuning, now if now.is_accelerator else now._replace(visits=visits))


def part_of(tree: Value, which: Any) -> Value:
    """Each array, indexed by `which`."""
    return jax.tree.map(lambda values: values[which], tree)


def selected(condition: Array, new: Value, old: Value) -> Value:
    """`jnp.where` of each pair of arrays. The `condition` is one for all, or runs along their leading axis."""
    return jax.tree.map(lambda new, old: jnp.where(condition, new.T, old.T).T, new, old)


def by_location(tree: Value) -> Value:
    """Each array with its two leading axes, x and y, as one."""
    return jax.tree.map(lambda values: lax.collapse(values, 0, 2), tree)


def varying_as(values: Value, *others: Any) -> Value:
    """The same values. Under `shard_map` they then vary between devices as the others do, as a loop's start must."""
    zero = sum(jnp.zeros_like(leaf, jnp.int8, ()) for leaf in jax.tree.leaves(others) if isinstance(leaf, jax.Array))
    return jax.tree.map(lambda leaf: jnp.where(zero == 0, leaf, jnp.zeros_like(leaf)), values)


def only_if(condition: Array, function: Callable[..., Any], *inputs: Any) -> Any:
    """`function(*inputs)`, or else zeros."""
    if current_tuning().is_accelerator:
        return jax.tree.map(lambda values: jnp.where(condition, values, jnp.zeros_like(values)), function(*inputs))
    once = jax.jit(lambda *inputs: function(*inputs))  # so that finding its shapes does not trace it a second time
    shapes = once.eval_shape(*inputs)
    return lax.cond(condition, once, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *inputs)


def apart(function: Callable[..., Any], *inputs: Any) -> Any:
    """`function(*inputs)`, which XLA must store. It would otherwise work out a traveltime again for every lag."""
    if current_tuning().is_accelerator:
        return lax.optimization_barrier(function(*inputs))
    # A CPU's compiler drops barriers before it fuses, but cannot see through a condition that one has hidden.
    return only_if(lax.optimization_barrier(np.True_), function, *inputs)


def repeated(unfinished: Callable[[Value], Array], step: Callable[[Value], Value], first: Value, most: int) -> Value:
    """`lax.while_loop`, for a batch in which some item nearly always takes the `most` steps that any can."""
    if not current_tuning().is_accelerator:
        return lax.while_loop(unfinished, step, first)

    def unless_finished(state: Value, _: None) -> tuple[Value, None]:
        return jax.tree.map(partial(jnp.where, unfinished(state)), step(state), state), None

    return lax.scan(unless_finished, first, length=most)[0]


def batched(items: Any, size: int, padding: str = "constant") -> Any:
    """Each array's leading axis, cut into batches of `size`. The last is filled up as by that mode of `jnp.pad`."""

    def cut(values: Array) -> Array:
        spare = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
        padded = jnp.pad(values, spare, padding) if spare[0][1] else jnp.asarray(values)
        return padded.reshape(-(-len(values) // size), size, *values.shape[1:])

    return jax.tree.map(cut, items)


def mapped(function: Callable[..., Any], *items: Any, visits: int, count: Int[Array, ""] | None = None) -> Any:
    """`jax.vmap(function)(*items)`, a few items at a time, where one item costs `visits`.

    Loops within `function` share what that leaves of a step. With `count`, only the first so many results
    mean anything, and on a CPU the others cost little.
    """
    length = len(jax.tree.leaves(items)[0])
    outer = current_tuning()
    steps = -(-length // max(outer.visits // visits, 1))
    width = -(-length // steps)

    def of_batch(*batch: Any) -> Any:
        with holding(tuning, outer._replace(visits=outer.visits // width)):
            if width > 1:
                return jax.vmap(function)(*batch)
            # Tracing a batch of one would only take time.
            return part_of(function(*part_of(batch, 0)), None)

    if steps == 1:
        return of_batch(*items)
    batches = batched(items, width, "edge")
    if count is None or (outer.is_accelerator and length < WORTH_ASKING):
        results = lax.map(lambda batch: of_batch(*batch), batches)
    else:
        results = _first_steps(of_batch, batches, steps, -(-count // width))
    return jax.tree.map(lambda values: values.reshape(steps * width, *values.shape[2:])[:length], results)


def over_grid(function: Callable[..., Any], *items: Any, visits: int) -> Any:
    """`mapped`, over the two leading axes."""
    shape = jax.tree.leaves(items)[0].shape[:2]
    results = mapped(function, *by_location(items), visits=visits)
    return jax.tree.map(lambda values: values.reshape(*shape, *values.shape[1:]), results)


def summed(function: Callable[..., Any], *items: Any, visits: int) -> Any:
    """The sum of what `mapped` would give. An accelerator takes the items in equal batches."""
    length = len(jax.tree.leaves(items)[0])
    outer = current_tuning()
    width = max(outer.visits // visits, 1)

    def of_batch(*batch: Any, of_item: Callable[..., Any] = function) -> Any:
        return jax.tree.map(lambda values: values.sum(axis=0), jax.vmap(of_item)(*batch))

    if length <= width:
        return of_batch(*items)
    if outer.is_accelerator:
        function = of_batch
        items = batched(items, next(size for size in range(width, 0, -1) if not length % size))
    once = jax.jit(function)  # so that finding its shapes does not trace it a second time
    shapes = once.eval_shape(*jax.tree.map(lambda values: jax.ShapeDtypeStruct(values.shape[1:], values.dtype), items))
    nothing = jax.tree.map(jnp.zeros_like, shapes)
    return lax.scan(lambda total, item: (jax.tree.map(jnp.add, total, once(*item)), None), nothing, items)[0]


def _first_steps(function: Callable[..., Any], batches: Any, steps: int, used: Array) -> Any:
    @jax.jit  # so that finding its shapes does not trace it a second time
    def step(number: Array) -> Any:
        return function(*part_of(batches, number))

    def record(number: Array, results: Any) -> Any:
        return jax.tree.map(
            lambda all_, new: lax.dynamic_update_index_in_dim(all_, new, number, 0), results, step(number)
        )

    used = used.astype(jnp.int32)
    empty = jax.tree.map(lambda one: jnp.zeros((steps, *one.shape), one.dtype), step.eval_shape(used))
    return lax.fori_loop(jnp.int32(0), used, record, empty)
