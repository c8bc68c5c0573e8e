"""The traces about one output location."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.errors import JaxcrsError


def _as_floats(values: ArrayLike) -> Array:
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


class Gather(eqx.Module):
    """Prestack traces with their positions relative to an output location.

    Exact zeros are muted samples: they do not count in the fold. Nor do NaN and infinity.

    Attributes:
        data: Samples in any unit, shape (trace, sample).
        dx: Midpoint less the output location, m; shape (trace,), or (trace, 2) in 3D.
        h: Half-offset, (receiver - source) / 2, m; shaped like `dx`.
        dt: Sample interval, s.
        t_first: Time of the first sample, s.
        weights: Each trace's weight, from 0 to 1, shape (trace,); see `Aperture`.
        shifts: Each trace's static delay, s, shape (trace,); it is added to the traveltime.
    """

    data: Float[Array, "trace sample"]
    dx: Float[Array, "trace ..."]
    h: Float[Array, "trace ..."]
    weights: Float[Array, " trace"]
    shifts: Float[Array, " trace"]
    dt: float = eqx.field(static=True)
    t_first: float = eqx.field(static=True)

    def __init__(
        self,
        data: ArrayLike,
        dx: ArrayLike,
        h: ArrayLike,
        dt: float,
        t_first: float = 0.0,
        weights: ArrayLike = 1.0,
        shifts: ArrayLike = 0.0,
    ) -> None:
        self.data = _as_floats(data)
        self.dx = _as_floats(dx)
        self.h = _as_floats(h)
        self.dt = float(dt)
        self.t_first = float(t_first)
        traces = self.data.shape[:-1]
        if self.data.ndim < 2 or self.dx.shape != self.h.shape or self.dx.shape not in (traces, (*traces, 2)):
            raise JaxcrsError(
                f"data, dx and h have shapes {self.data.shape}, {self.dx.shape} and {self.h.shape}.",
                "Give data as (trace, sample), and dx and h as (trace,), or (trace, 2) in 3D.",
            )
        if not 0 < self.dt < 1:
            raise JaxcrsError(f"dt is {dt}.", "Give the sample interval in seconds, such as 0.004.")
        self.weights = jnp.broadcast_to(jnp.asarray(weights, self.data.dtype), traces)
        self.shifts = jnp.broadcast_to(jnp.asarray(shifts, self.data.dtype), traces)
