"""An operator's free fields as one vector."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.errors import JaxcrsError, unknown

Vector = Float[Array, " attribute"]
Matrix = Float[Array, "attribute attribute"]
Bounds = Mapping[str, tuple[ArrayLike, ArrayLike]]

_HELD = ("t0", "h0", "v0", "gamma", "v_s", "v_g")
_CURVATURES = ("k_nip", "k_n", "k1", "k2", "k3")


def with_array_fields(operator: Any) -> Any:
    """The operator with any Python floats as arrays; a plain Equinox module may have them."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf) if isinstance(leaf, float) else leaf, operator)


def free_names(operator: Any, free: Sequence[str] | None) -> tuple[str, ...]:
    """The fields to vary: those asked for, else the operator's own choice."""
    fields = [f.name for f in dataclasses.fields(operator) if eqx.is_inexact_array(getattr(operator, f.name))]
    if free is None:
        free = getattr(operator, "free", ()) or [name for name in fields if name not in _HELD]
    names = (free,) if isinstance(free, str) else tuple(free or ())
    for name in names:
        if name not in fields:
            raise unknown(f"field of {type(operator).__name__}", name, fields)
    if not names:
        raise JaxcrsError("No field is free to vary.", f"Name some of: {', '.join(fields)}.")
    return names


class FreeFields(NamedTuple):
    """One operator, seen through its free fields."""

    operator: Any
    names: tuple[str, ...]

    def _fields_of(self, operator: Any) -> list[Array]:
        return [getattr(operator, name) for name in self.names]

    def _joined(self, values: Sequence[ArrayLike]) -> Vector:
        fields = self._fields_of(self.operator)
        parts = [jnp.broadcast_to(v, field.shape).ravel() for v, field in zip(values, fields, strict=True)]
        return jnp.concatenate(parts).astype(jnp.result_type(*fields))

    def vector(self) -> Vector:
        return self._joined(self._fields_of(self.operator))

    def split(self, vector: Vector) -> dict[str, Array]:
        fields = {}
        start = 0
        for name in self.names:
            shape = getattr(self.operator, name).shape
            fields[name] = vector[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return fields

    def at(self, vector: Vector) -> Any:
        """The operator with its free fields taken from `vector`."""
        return eqx.tree_at(self._fields_of, self.operator, list(self.split(vector).values()))

    def bounds(self, given: Bounds | None) -> tuple[Vector, Vector]:
        """The lowest and highest values: as given, else the operator's physical limits."""
        for name in given or {}:
            if name not in self.names:
                raise unknown("free field in bounds", name, self.names)
        limits = {**getattr(self.operator, "limits", {}), **(given or {})}
        lowest, highest = zip(*(limits.get(name, (-math.inf, math.inf)) for name in self.names), strict=True)
        return self._joined(lowest), self._joined(highest)

    def typical(self) -> Vector:
        """A large change in each value. It limits steps in directions that the data do not constrain."""

        def size(*names: str) -> Array:
            present = [getattr(self.operator, name) for name in names if hasattr(self.operator, name)]
            return jnp.max(jnp.stack([jnp.max(jnp.abs(value)) for value in present]))

        def of(name: str) -> ArrayLike:
            if name in _CURVATURES:
                return size(*_CURVATURES) + 1e-5
            if name in ("M", "N"):
                return size("M", "N") + 5e-9
            if name == "w":
                return 5e-4
            return 0.5 * jnp.maximum(size(name), 1.0)

        return self._joined([of(name) for name in self.names])
