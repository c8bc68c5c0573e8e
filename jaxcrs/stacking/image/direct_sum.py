"""The papers' CRS stack, and the CMP stack.

Each node stacks a whole wavelet along one surface, shifted rigidly in time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.coherence.aperture import Aperture, length
from jaxcrs.coherence.interpolation import padded_in_time
from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.coherence.supergathers import BinnedTraces, Stencil, Supergather
from jaxcrs.coherence.table import MIN_FOLD, SILENCE, Sums
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.attributes.picks import Limits
from jaxcrs.stacking.attributes.pooling import down, significance
from jaxcrs.stacking.kinds.kind import Kind, Theta

LOUDER = 4.0  # times the power of a trace's quietest quarter, which noise seldom exceeds

Section = Float[Array, "x y sample"]
AtNodes = Float[Array, "x y node"]


class Stacked(NamedTuple):
    """A mean of traces, and the sum of their weights."""

    section: Float[Array, "... sample"]
    fold: Float[Array, "... node"]

    @staticmethod
    def of(total: Float[Array, "... sample"], fold: Float[Array, "... node"], axis: NodeAxis) -> "Stacked":
        return Stacked(total * reciprocal(axis.spread(fold)), fold)


class Image(NamedTuple):
    stack: Section
    semblance: Section
    fold: AtNodes


class Event(NamedTuple):
    """One field's image; its plain mean; and at each node, its gain, and whether it is an event and diffracts."""

    image: Image
    mean: Section
    gain: AtNodes
    presence: AtNodes
    diffraction_share: AtNodes

    def stack(self, axis: NodeAxis) -> Section:
        return self.mean * axis.spread(self.presence)

    def reflections(self, axis: NodeAxis, is_first: bool) -> Section:
        """The first field follows the layers even where they are too weak to count as events."""
        return self.mean * axis.spread((1 - self.diffraction_share) * (1 if is_first else self.presence))


def reciprocal(weight: Array) -> Array:
    """0 where there is next to no weight."""
    return jnp.where(weight > 1e-3, 1 / jnp.maximum(weight, 1e-3), 0)


def operators_of(kind: Kind, axis: NodeAxis, theta: Float[Array, "x y node coefficient"]) -> Any:
    """The field as a batch of operators, each with the time of its node as t0."""
    at_nodes = jax.vmap(lambda t0, theta: kind.operator(t0, kind.unpacked(theta)))
    return jax.vmap(jax.vmap(lambda theta: at_nodes(jnp.asarray(axis.times), theta)))(theta)


class Sites(NamedTuple):
    """Where operators are summed along, and which traces take part: those in the aperture about `theta`."""

    t0: Float[Array, "..."]
    weight: Float[Array, "..."]
    aperture: Aperture
    theta: Theta

    def weights(self, kind: Kind, gather: Supergather) -> PerTrace:
        return self.weight * kind.weights(gather, self.aperture, self.t0, self.theta)


def along_field(
    function: Callable[..., Any],
    kind: Kind,
    traces: BinnedTraces,
    stencil: Stencil,
    aperture: Aperture,
    theta: Theta,
    *shared: Any,
) -> Any:
    """`function(kind, supergather, sites, operators, *shared)` in each bin of a field, with a site at every node."""
    axis = traces.axis

    def of_bin(gather: Supergather, theta: Theta, operators: Any) -> Any:
        sites = Sites(jnp.asarray(axis.times), jnp.asarray(axis.recorded), aperture, theta)
        return function(kind, gather, sites, operators, *shared)

    return traces.each(of_bin, stencil, theta, operators_of(kind, axis, theta))


class Moved(NamedTuple):
    """What a user has changed of each row: its delay, s; and its position and half-offset, m."""

    delay: Float[Array, " row"]
    dx: Float[Array, "row axis"]
    h: Float[Array, "row axis"]


def site_times(
    kind: Kind, gather: Supergather, site: Sites, operator: Any, moved: Moved | None
) -> tuple[PerTrace, PerTrace | None]:
    """The operator's times; and where a user may have changed them, the site's own, which decide what is live."""
    feet = kind.feet(site.t0, site.theta, *gather.places)
    if moved is None:
        return kind.surface(operator, feet.dx, feet.h) + feet.delay, None
    delay, dx, h = (values[gather.rows] for values in moved)
    times = kind.surface(operator, feet.dx + dx, feet.h + h) + feet.delay + delay
    return times, kind.on_operator(site.t0, site.theta, feet)


def wavelets(
    kind: Kind,
    gather: Supergather,
    sites: Sites,
    operators: Any,
    window: Window,
    moved: Moved | None = None,
    by_lag: bool = False,
) -> Sums:
    """The sums along each operator of one location."""

    def at_site(site: Sites, operator: Any) -> Sums:
        times, live_at = site_times(kind, gather, site, operator, moved)
        return gather.traces.table.sums(gather.rows, times, site.weights(kind, gather), window, by_lag, live_at)

    return gather.each_node(at_site, sites, operators)


def mean_and_semblance(sums: Sums, axis: NodeAxis, half: int) -> tuple[Section, Section]:
    """From each node's `sums`, lag by lag. The semblance is in a window of 2 `half` + 1 samples."""

    def in_window(section: Array) -> Array:
        padded = padded_in_time(section, half, half)
        return jnp.asarray(sum(padded[..., lag : lag + axis.samples] for lag in range(2 * half + 1)))

    mean, power = (Stacked.of(axis.overlapped(total), sums.fold, axis).section for total in (sums.stack, sums.energy))
    allowance = jnp.minimum(axis.spread(sums.fold) / MIN_FOLD, 1)
    return mean, jnp.clip(in_window(allowance * mean**2) / (in_window(jnp.abs(power)) + SILENCE), 0, 1)


def semblance_along(
    kind: Kind,
    sums: tuple[Section, Section, AtNodes],
    axis: NodeAxis,
    basis: Float[Array, "2 axis"],
    stencil: Stencil,
    aperture: Aperture,
    theta: Theta,
    half: int,
) -> tuple[Section, AtNodes]:
    """The semblance and fold of an aperture, from the `sums` of each bin's flattened samples, squares and weights."""
    stack, power = (BinnedTraces.of_section(*Stacked.of(x, sums[2], axis), axis, basis, kind.h0) for x in sums[:2])

    def of_both(kind: Kind, gather: Supergather, sites: Sites, operators: Any) -> Sums:
        def at_node(site: Sites, operator: Any) -> Sums:
            times = kind.surface(operator, gather.dx, gather.h)
            weights = site.weights(kind, gather)
            found = gather.sums(times, weights, axis.wavelet)
            return found._replace(energy=power.table.sums(gather.rows, times, weights, axis.wavelet).stack)

        return gather.each_node(at_node, sites, operators)

    totals = along_field(of_both, kind, stack, stencil, aperture, theta)
    return mean_and_semblance(totals, axis, half)[1], totals.fold


def levelling(semblance: AtNodes, fold: AtNodes, full_fold: ArrayLike, noise_level: ArrayLike) -> AtNodes:
    """1 for a coherent wavelet. Noise is scaled by the root of its share of the full fold.

    A mean's noise grows as the fold thins, and would otherwise swamp the section's top and ends.
    """
    coherent = jnp.clip(significance(semblance, fold) / noise_level - 1, 0, 1)
    return coherent + (1 - coherent) * jnp.sqrt(jnp.minimum(fold / full_fold, 1))


def crs_stack(
    kind: Kind,
    traces: BinnedTraces,
    stencil: Stencil,
    limits: Limits,
    field: Field,
    half: int,
    full_fold: Array,
) -> Event:
    """The direct sum over the whole aperture. `limits` has one entry per node."""
    axis = traces.axis
    theta = field.theta

    def at_bin(kind: Kind, gather: Supergather, sites: Sites, operators: Any) -> Sums:
        return gather.within(jnp.max(limits.aperture.midpoint)).in_parts(
            lambda part: wavelets(kind, part, sites, operators, axis.wavelet, by_lag=True), axis.nodes
        )

    sums = along_field(at_bin, kind, traces, stencil, limits.aperture, theta)
    mean, semblance = mean_and_semblance(sums, axis, half)
    at_nodes = np.minimum(axis.hop * np.arange(axis.nodes), axis.samples - 1)
    gain = levelling(semblance[..., at_nodes], sums.fold, full_fold, limits.noise_level)
    image = Image(axis.spread(gain) * mean, semblance, sums.fold)
    return Event(image, mean, gain, field.presence, kind.diffraction_share(field.time, theta, limits.ranges))


def diffraction_stack(
    kind: Kind, traces: BinnedTraces, stencil: Stencil, limits: Limits, field: Field, half: int, full_fold: Array
) -> Event:
    """Along diffraction surfaces everywhere, and kept where that sum is more coherent or louder than noise.

    A choice by curvature would cut holes, as at the apex of an edge, where the polarity flips. So the curvature
    only says which picks have measured a diffraction.
    """
    found = field.time, field.theta, limits.ranges
    event = crs_stack(kind, traces, stencil, limits, field._replace(theta=kind.as_diffraction(*found)), half, full_fold)
    axis = traces.axis
    fold = event.image.fold
    prominence = significance(axis.averaged(event.image.semblance), fold) / limits.noise_level
    power = down(fold * axis.averaged(event.mean**2), 1)
    quiet = jnp.quantile(jnp.where(fold > 1, power, power.max()), 0.25, axis=-1, keepdims=True)
    presence = jnp.clip(jnp.maximum(2 * prominence - 1, 1 - LOUDER * quiet / (power + SILENCE)), 0, 1)
    return event._replace(presence=presence, diffraction_share=field.presence * kind.diffraction_share(*found))


class CmpStacks(NamedTuple):
    full: Stacked
    near: Stacked


def cmp_stacks(
    kind: Kind,
    traces: BinnedTraces,
    own_bin: Stencil,
    aperture: Aperture,
    theta: Float[Array, "x y node coefficient"],
    near: Array,
) -> CmpStacks:
    """Of each bin's own traces: all of them, and those within `near` m of the central ray's half-offset."""
    axis = traces.axis

    def of_bin(gather: Supergather, theta: Theta) -> Sums:
        groups = jnp.stack([gather.present, gather.present * (length(gather.h - kind.h0) <= near)])

        def at_node(t0: Array, recorded: Array, aperture: Aperture, theta: Theta) -> Sums:
            level, times = kind.in_cmp(t0, theta, gather)
            weights = recorded * kind.tapers(gather, aperture, t0, theta) * gather.weights_at(level)
            return jax.vmap(lambda group: gather.sums(times, group * weights, axis.wavelet))(groups)

        return gather.each_node(at_node, axis.times, axis.recorded, aperture, theta)

    sums = traces.each(of_bin, own_bin, theta)
    return CmpStacks(*(Stacked.of(axis.overlapped(sums.stack[..., k, :]), sums.fold[..., k], axis) for k in range(2)))
