"""Every trace against its prediction from the other traces of its aperture."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.lags import Lags
from jaxcrs.coherence.loops import by_location, mapped, part_of
from jaxcrs.coherence.supergathers import BinnedTraces, Relief, Stencil, Supergather
from jaxcrs.coherence.table import Sums, TraceTable
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.image.direct_sum import Sites, Stacked, along_field, reciprocal, site_times, wavelets
from jaxcrs.stacking.image.prediction import arrivals, arriving, rows_in_bins
from jaxcrs.stacking.kinds.kind import Kind, Theta


class Corrections(NamedTuple):
    """How late each row is, s; and -1 if it is reversed."""

    delay: Float[Array, " row"]
    polarity: Float[Array, " row"]

    def signed(self, traces: BinnedTraces) -> BinnedTraces:
        samples = (traces.table.samples.reshape(len(self.delay), -1) * self.polarity[:, None]).ravel()
        return dataclasses.replace(traces, table=dataclasses.replace(traces.table, samples=samples))


class Compared(NamedTuple):
    """Each row's correlation with its pilot, as a spectrum; and the energies of the two, weighted alike."""

    real: Float[Array, "row frequency"]
    imaginary: Float[Array, "row frequency"]
    pilot: Float[Array, " row"]
    own: Float[Array, " row"]


def bin_stacks(
    kind: Kind, traces: BinnedTraces, own_bin: Stencil, aperture: Aperture, theta: Theta, corrections: Corrections
) -> Stacked:
    """Each bin's corrected traces, along its operators."""
    axis = traces.axis

    def of_bin(kind: Kind, gather: Supergather, sites: Sites, operators: Any, delay: Array) -> Sums:
        def at_site(site: Sites, operator: Any) -> Sums:
            times = site_times(kind, gather, site, operator, None)[0] + delay[gather.rows]
            return gather.sums(times, site.weights(kind, gather), axis.wavelet)

        return gather.each_node(at_site, sites, operators)

    sums = along_field(of_bin, kind, corrections.signed(traces), own_bin, aperture, theta, corrections.delay)
    return Stacked.of(axis.overlapped(sums.stack), sums.fold, axis)


def compared(
    kind: Kind,
    traces: BinnedTraces,
    stacks: Stacked,
    stencil: Stencil,
    aperture: Aperture,
    field: Field,
    corrections: Corrections,
    lags: Lags,
) -> Compared:
    """`stacks` has the stencil's halo about the bins of `traces`."""
    axis = traces.axis
    table = corrections.signed(traces).table
    section = BinnedTraces.of_section(*stacks, axis, traces.basis, kind.h0)
    sums = along_field(wavelets, kind, section, stencil, aperture, field.theta, axis.wavelet)
    mean = Stacked.of(axis.overlapped(sums.stack), sums.fold, axis).section.reshape(-1, axis.samples)
    means = TraceTable.padded(mean, table.margin, axis.dt, axis.t_first, False)
    folds = sums.fold.reshape(len(mean), -1)
    field = by_location(field)

    def predicted(bin_: Array, dx: Array, h: Array, relief: Relief | None, mute: Array | None, delay: Array) -> Any:
        own = part_of(field, bin_)
        level = jax.vmap(lambda t0, theta: kind.hyperbola(t0, theta, 0 * h[None], h[None])[0])(axis.times, own.theta)
        tapers = jax.vmap(lambda one, stretch: one.weights(0 * h[None], h[None], stretch[None])[0])
        in_stack = tapers(aperture, level / axis.times)
        if mute is not None:
            in_stack *= jnp.clip((level - mute) / (axis.hop * axis.dt), 0, 1)
        node, time, reached = arriving(axis, axis, arrivals(kind, axis, own, dx, h, relief) + delay, own.strength)
        at = jnp.asarray(axis.times)[node] - time + axis.clock
        values, live = means.windows(jnp.full(axis.nodes, bin_, jnp.int32), at, reached, axis.wavelet)
        return axis.overlapped(values), live * in_stack[node], folds[bin_][node]

    bins, *places = rows_in_bins(traces)
    pilot, in_stack, fold = mapped(predicted, bins, *places, traces.mute, corrections.delay, visits=4 * axis.nodes)
    data = table.samples.reshape(len(bins), -1)[:, table.margin : table.margin + axis.samples]
    # The trace is taken out of its own pilot, or its noise would hold it where it is.
    others = jnp.maximum(fold - in_stack, 0)
    pilot = (pilot * axis.spread(fold) - data * axis.spread(in_stack)) * reciprocal(axis.spread(others))
    power = jnp.pad(axis.averaged(data**2), ((0, 0), (4, 4)), "edge")
    power = sum(power[:, k : k + axis.nodes] for k in range(9)) / 9
    floor = 0.1 * jnp.mean(data**2, axis=1, keepdims=True) + 1e-12
    weights = axis.spread(in_stack * others / (others + 8) / (power + floor)) * (data != 0)
    spectra = lags.spectra(data, weights * pilot)
    return Compared(spectra.real, spectra.imag, *(jnp.sum(weights * values**2, axis=1) for values in (pilot, data)))
