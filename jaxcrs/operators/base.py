"""What all traveltime operators share."""

import abc
import dataclasses
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.errors import JaxcrsError

RIGHT_ANGLE = 1.55  # just short of grazing, where the cosine vanishes


def safe_sqrt(square: ArrayLike) -> Array:
    """A square root whose value and derivatives stay finite at and below zero."""
    return jnp.sqrt(jnp.where(jnp.less(square, 1e-16), 1e-16, square))  # `maximum` has a dearer derivative


def safe_arcsin(sine: ArrayLike) -> Array:
    """An arcsine that stops short of grazing, where its derivative is infinite."""
    return jnp.arcsin(jnp.clip(sine, -0.9999, 0.9999))


class Operator(eqx.Module):
    """A traveltime surface whose fields are its wavefield attributes.

    Fields become floating-point arrays of one common batch shape, so `jax.vmap` and `jax.grad`
    accept an operator as it is.

    Class attributes:
        free: The fields that a search varies. The others are held.
        limits: The physical range of a field, as (lowest, highest).
    """

    free: ClassVar[tuple[str, ...]] = ()
    limits: ClassVar[dict[str, tuple[float, float]]] = {}
    _trailing_shapes: ClassVar[dict[str, tuple[int, ...]]] = {}

    def __post_init__(self) -> None:
        arrays = {
            field.name: self._as_array(field.name)
            for field in dataclasses.fields(self)
            if not field.metadata.get("static") and getattr(self, field.name) is not None
        }
        trailing = {name: self._trailing_shapes.get(name, ()) for name in arrays}
        batch = jnp.broadcast_shapes(*(a.shape[: a.ndim - len(trailing[n])] for n, a in arrays.items()))
        for name, array in arrays.items():
            shape = batch + trailing[name]
            object.__setattr__(self, name, array if array.shape == shape else jnp.broadcast_to(array, shape))

    def _as_array(self, name: str) -> Array:
        value = getattr(self, name)
        is_speed_or_ratio = name in ("gamma", "v0", "v_down", "v_up", "v_s", "v_g")
        if is_speed_or_ratio and not isinstance(value, jax.Array) and not np.all(np.asarray(value) > 0):
            raise JaxcrsError(f"{name} is {value}, but velocities and their ratio must be positive.")
        array = jnp.asarray(float(value) if isinstance(value, int) else value)
        trailing = self._trailing_shapes.get(name, ())
        if trailing and array.shape[-len(trailing) :] != trailing:
            raise JaxcrsError(f"{name} has shape {array.shape}.", f"Give it a shape that ends in {trailing}.")
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)

    @abc.abstractmethod
    def __call__(self, dx: Float[Array, "..."], h: Float[Array, "..."]) -> Float[Array, "..."]:
        """Traveltimes in s.

        Args:
            dx: Midpoint less the output location, in m. Shape (...), or (..., 2) in 3D.
            h: Half-offset, (receiver - source) / 2, in m. Shaped like `dx`.
        """
