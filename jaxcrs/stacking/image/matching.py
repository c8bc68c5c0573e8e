"""A model of the reflections, scaled and shifted to fit the traces place by place."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import length
from jaxcrs.coherence.interpolation import padded_in_time
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.table import SILENCE
from jaxcrs.stacking.attributes.pooling import down
from jaxcrs.stacking.attributes.smoothing import hump

NEIGHBOURS = 12  # rows on each side that share a fit; a narrower one would take the diffractions for errors
SAME_OFFSET = 0.25  # of the longest
DAMPING = 2.0  # of the remainder's power: a model that is no stronger than that is hardly changed

Traces = Float[Array, "row sample"]


def matched(
    model: Traces, data: Traces, axis: NodeAxis, position: Float[Array, "row axis"], h: Float[Array, "row axis"]
) -> Traces:
    """(1 + a) model + b model', with a and b by least squares over rows of like offset, up to 1 apart in `position`.

    A small shift is a multiple of the derivative, which is orthogonal to the model, so each is fitted alone.
    """
    padded = padded_in_time(model, 2, 2)
    slope = 8 * (padded[:, 3:-1] - padded[:, 1:-3]) - (padded[:, 4:] - padded[:, :-4])
    left = jnp.where(data == 0, 0, data - model)
    products = down(axis.averaged(jnp.stack([left * model, left * slope, model**2, slope**2, left**2])), 2)
    offset = length(h) / (SAME_OFFSET * length(h).max() + 1e-6)

    def add(lag: Array, total: Array) -> Array:
        apart = length(position - jnp.roll(position, lag, axis=0))
        weight = hump(lag / (NEIGHBOURS + 1)) * hump(apart) * hump(offset - jnp.roll(offset, lag))
        return total + weight[:, None] * jnp.roll(products, lag, axis=1)

    totals = lax.fori_loop(-NEIGHBOURS, NEIGHBOURS + 1, add, 0 * products)
    with_model, with_slope, power, slope_power, remainder = totals
    trust = power / (power + DAMPING * remainder + SILENCE)
    scale, shift = (trust * cross / (own + SILENCE) for cross, own in ((with_model, power), (with_slope, slope_power)))
    return model * (1 + axis.spread(scale)) + slope * axis.spread(shift)
