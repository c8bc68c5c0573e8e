"""What is computed at one node. Each class is one compiled program, whatever the kind of stack."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import export, lax
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import length
from jaxcrs.coherence.kernels import PerTrace, Window
from jaxcrs.coherence.table import MIN_FOLD, SILENCE, Sums, Table
from jaxcrs.imaging.kinds.base import Kind
from jaxcrs.imaging.site import Site
from jaxcrs.imaging.spread import Members
from jaxcrs.search.annealing import anneal_in_cube
from jaxcrs.search.ascent import ascend
from jaxcrs.search.scan import Grid, grid_search
from jaxcrs.search.uncertainty import sandwich
from jaxcrs.search.whitening import Whitening, product


def _along(
    kind: Kind,
    table: Table,
    members: Members,
    t0: Array,
    theta: Array,
    weights: PerTrace,
    half: int,
    exact: bool = False,
) -> Sums:
    """Along the hyperbola, which is cheap, or the operator itself."""
    times = (kind.times if exact else kind.hyperbola)(t0, theta, members.dx, members.h)
    return table.sums(members.rows, times, weights, Window(half, "linear"))


@dataclass(frozen=True)
class Scan:
    """The best trial of a grid.

    Gain, not semblance, is compared: a trial must not win by muting the traces that disagree with it.
    """

    half: int
    mute_follows_trial: bool
    exact: bool = False

    def __call__(self, kind: Kind, table: Table, members: Members, node: Any, counts: Array) -> Array:
        site, grid, avoided = node
        fixed = site.weights(kind, members)

        def score(theta: Array) -> Array:
            weights = site.weights(kind, members, theta) if self.mute_follows_trial else fixed
            gain = _along(kind, table, members, site.t0, theta, weights, self.half, self.exact).gain
            return jnp.where(avoided.allows(kind, theta), gain, 0)

        theta, gain = grid_search(score, Grid(*grid), counts)
        return jnp.where(gain > 0, theta, site.theta)


@dataclass(frozen=True)
class Anneal:
    half: int

    def __call__(self, kind: Kind, table: Table, members: Members, node: Any, counts: Array) -> Array:
        site, origin, spans, start, avoided, identity = node
        key = jax.random.key(identity[0])
        for number in identity[1:]:
            key = jax.random.fold_in(key, number)

        def score(unit: Array) -> Array:
            theta = origin + product(unit, spans)
            gain = _along(kind, table, members, site.t0, theta, site.weights(kind, members, theta), self.half).gain
            return jnp.where(avoided.allows(kind, theta), gain, 0)

        return origin + product(anneal_in_cube(score, start, key, counts[0])[0], spans)


@dataclass(frozen=True)
class Measure:
    """Gain, fold, and the stacked amplitude about the window's centre."""

    half: int
    exact: bool

    def __call__(self, kind: Kind, table: Table, members: Members, site: Site, _: Array) -> tuple[Array, ...]:
        sums = _along(kind, table, members, site.t0, site.theta, site.weights(kind, members), self.half, self.exact)
        centred = jnp.sum(jnp.hanning(2 * self.half + 3)[1:-1].astype(sums.stack.dtype) * sums.stack**2)
        return sums.gain, sums.fold, jnp.sqrt(centred) / jnp.maximum(sums.fold, MIN_FOLD)


@dataclass(frozen=True)
class Evenness:
    """The least share of the stacked wavelet that any part of the aperture shows: near 1 for a real event.

    An operator that only grazes an event draws on one wing, or on the near or far offsets alone.
    """

    half: int

    def __call__(self, kind: Kind, table: Table, members: Members, site: Site, _: Array) -> Array:
        weights = site.weights(kind, members)
        offset = length(members.h)
        is_far = offset * weights.sum() > jnp.sum(weights * offset)
        wings = [sign * dx > 0.35 * site.midpoint_reach for dx in members.dx.T for sign in (1, -1)]
        times = kind.times(site.t0, site.theta, members.dx, members.h)
        parts = jnp.stack([is_far, ~is_far, *wings]) * weights
        sums = lax.map(lambda part: table.sums(members.rows, times, part, Window(self.half, "linear")), parts)
        whole = sums.stack[:2].sum(axis=0) / jnp.maximum(sums.fold[:2].sum(), 1e-3)
        shares = product(sums.stack, whole) / (jnp.maximum(sums.fold, 1e-3) * jnp.sum(whole**2) + SILENCE)
        # Where the survey's edge cuts off a wing of every pair, there is no telling.
        has_pair = jnp.any(jnp.all(sums.fold[2:].reshape(-1, 2) > 1, axis=1))
        return jnp.where(has_pair, jnp.min(jnp.where(sums.fold > 1, shares, 1)), 0)


def _steering(kind: Kind, site: Site, members: Members, theta: Array) -> PerTrace:
    """The times whose derivatives steer the ascent: the hyperbola's, unless the operator has extras.

    Every operator agrees with it to second order, and its derivatives cost a tenth of those of i-CRS.
    """
    return (kind.times if kind.extras else kind.hyperbola)(site.t0, theta, members.dx, members.h)


def _whitening(kind: Kind, site: Site, members: Members, bounds: Any, omega: Array) -> tuple[Array, Array, Whitening]:
    lower, upper = bounds
    weights = site.weights(kind, members)
    jacobian = jax.jacfwd(lambda theta: _steering(kind, site, members, theta))(site.theta) * (upper > lower)
    return weights, jacobian, Whitening.of(jacobian, weights, omega, (upper - lower) / 4 + 1e-15)


@dataclass(frozen=True)
class Refine:
    """The refined coefficients, their semblance, and the evaluations spent. Weights stay as at the start."""

    half: int
    tolerance: float

    def __call__(
        self, kind: Kind, table: Table, members: Members, node: Any, counts: Array
    ) -> tuple[Array, Array, Array]:
        site, bounds, omega = node
        weights, _jacobian, whitening = _whitening(kind, site, members, bounds, omega)

        def semblance(theta: Array) -> Array:
            times = _steering(kind, site, members, theta)
            if not kind.extras:
                exact = kind.times(site.t0, lax.stop_gradient(theta), members.dx, members.h)
                times = exact + (times - lax.stop_gradient(times))
            return table.sums(members.rows, times, weights, Window(self.half, "linear")).semblance(min_fold=0)

        peak = ascend(semblance, site.theta, bounds, whitening, max_steps=counts[0], tolerance=self.tolerance)
        return peak.attributes, peak.semblance, peak.evaluations


class Wavelet(NamedTuple):
    """The mean and mean square of the live traces at each lag, and their number."""

    mean: Float[Any, "... lag"]
    power: Float[Any, "... lag"]
    fold: Float[Any, "..."]


export.register_namedtuple_serialization(Wavelet, serialized_name="jaxcrs.Wavelet")


def _wavelet(table: Table, members: Members, times: PerTrace, weights: PerTrace, half: int) -> Wavelet:
    sums = table.sums(members.rows, times, weights, Window(half, "cubic"), by_lag=True)
    share = jnp.where(sums.fold > 1e-3, 1 / jnp.maximum(sums.fold, 1e-3), 0)
    return Wavelet(sums.stack * share, sums.energy * share, sums.fold)


@dataclass(frozen=True)
class Stack:
    """The stacked wavelet, and with the operator itself also the node's attributes."""

    half: int
    hyperbolic: bool = False

    def __call__(
        self, kind: Kind, table: Table, members: Members, site: Site, _: Array
    ) -> tuple[Wavelet, dict[str, Array]]:
        times = (kind.hyperbola if self.hyperbolic else kind.times)(site.t0, site.theta, members.dx, members.h)
        wavelet = _wavelet(table, members, times, site.weights(kind, members), self.half)
        return wavelet, {} if self.hyperbolic else _attributes(kind, site.t0, site.theta)


def _attributes(kind: Kind, t0: Array, theta: Array) -> dict[str, Array]:
    parts = kind.unpacked(theta)
    return kind.sections(t0, parts) | kind.extra_fields(parts)


@dataclass(frozen=True)
class PartialStack:
    """The wavelet stacked about one trace's position, and the sample of that trace at its centre."""

    half: int

    def __call__(self, kind: Kind, table: Table, members: Members, node: Any, _: Array) -> tuple[Wavelet, Array]:
        t0, theta, dx, h = node
        times = kind.times(t0, theta, jnp.vstack([members.dx, dx]), jnp.vstack([members.h, h]))
        sample = jnp.round(jnp.clip((times[-1] - table.t_first) / table.dt, -1e6, 1e6))
        on_sample = times[:-1] + (table.t_first + sample * table.dt - times[-1])
        return _wavelet(table, members, on_sample, members.weight, self.half), sample.astype(jnp.int32)


@dataclass(frozen=True)
class StandardErrors:
    """Of each attribute. `shrink` scales each coefficient's error, for what smoothing has removed."""

    half: int

    def __call__(self, kind: Kind, table: Table, members: Members, node: Any, _: Array) -> dict[str, Array]:
        site, bounds, omega, shrink = node
        weights, jacobian, whitening = _whitening(kind, site, members, bounds, omega)

        def sums(times: PerTrace, window: Window) -> Sums:
            return table.sums(members.rows, times, weights, window)

        times = kind.times(site.t0, site.theta, members.dx, members.h)
        covariance = sandwich(sums, self.half, table.dt, times, jacobian, weights, whitening)
        gradients = jax.jacfwd(lambda theta: _attributes(kind, site.t0, theta))(site.theta)
        variances = {n: product(product(g * shrink, covariance), g * shrink) for n, g in gradients.items()}
        return {name + "_std": jnp.sqrt(jnp.maximum(variance, 0)) for name, variance in variances.items()}
