"""A result's stack as a JAX function."""

import copy
import os
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcrs.attributes.pooling import significance
from jaxcrs.coherence.kernels import Window
from jaxcrs.coherence.table import Sums
from jaxcrs.devices import default_device
from jaxcrs.engine.programs import run_light
from jaxcrs.engine.tiles import Tile, cut, extent
from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging import whole_section
from jaxcrs.imaging.direct_sum import Sites, Stacked, levelling, operators_of
from jaxcrs.imaging.whole_section import Input, Layout
from jaxcrs.planning.blocks import Blocks
from jaxcrs.planning.decisions import SELECTING, plan_after
from jaxcrs.planning.earlier import StoredResult
from jaxcrs.planning.plan import Plan
from jaxcrs.planning.settings import OPERATORS
from jaxcrs.results.result import Result, as_result
from jaxcrs.survey import conditioning
from jaxcrs.survey.reading import PathLike
from jaxcrs.survey.survey import Survey
from jaxcrs.workflows.passes.feeding import geometry, margin, named
from jaxcrs.workflows.passes.stored_input import node_columns, stored_field

BLOCK = {1: (1, 16), 2: (4, 4)}  # bins, by the number of axes: small, since each location's gradient fills a table
COPIES = 4  # of the blocks' traces, that a gradient holds at its peak
UNLIMITED = 1e7  # MiB; the section is no run of blocks, and has a check of its own


class Conditioning(NamedTuple):
    """The result's conditioning as a linear map: the gain is that which the survey's own traces had."""

    used: Int[Array, " trace"]
    response: Float[Array, " frequency"] | None
    gain: Float[Array, "trace ..."]
    delays: Float[Array, " trace"]


class Nodes(NamedTuple):
    """One event's: its sites in the search's apertures and in the image's, and the gain of each wavelet."""

    searched: Sites
    imaged: Sites
    operators: Any
    prominence: Float[np.ndarray, "location node"]
    gains: Float[np.ndarray, "location node"]


class Section:
    """A whole section as functions of its traces, its operators and the traces' delays.

    Make one with `jaxcrs.differentiable`. Its methods compose with `jax.jit` and `jax.grad`. `traces` is shaped like
    `survey.traces()`, and `shifts` is each trace's delay in s. Mutes, apertures and gains stay as in the result.

    Attributes:
        operators: A batch of shape (location, node), or (inline, crossline, node); a node is about half a wavelet.
            With several events, the nodes of one follow those of another.
    """

    def __init__(self, plan: Plan, result: StoredResult) -> None:
        self._plan, self._shape = plan, result.locations.shape
        self._layout, members = _laid_out(plan)
        self._conditioning = _conditioning(plan, members)
        events = [_nodes(plan, result, event) for event in range(plan.layers)]
        self._sites, self._imaged, operators, self._prominence, self._gains = jax.tree.map(
            lambda *parts: np.concatenate(parts, axis=1), *events
        )
        self.operators = self._shaped(operators)

    def stack(
        self, traces: ArrayLike, operators: Any = None, shifts: ArrayLike | None = None
    ) -> Float[Array, "... sample"]:
        """The plain CRS stack in the result's apertures, shaped like `result.stack`. It is linear in `traces`."""
        plan, axis = self._plan, self._plan.axis
        if self._imaged is None:
            raise JaxcrsError("The strongest wavelets alone make no stack. Stack the section that they came from.")
        sums = whole_section.sums(
            self._layout, self._input(traces, shifts), self._imaged, self._flat(operators), axis.wavelet
        )
        total, fold = (
            values.reshape(len(values), -1, axis.nodes, *values.shape[2:]) for values in (sums.stack, sums.fold)
        )
        events = Stacked.of(axis.overlapped(total), fold, axis).section * axis.spread(self._gains.reshape(fold.shape))
        return plan.unit * events.sum(axis=1)[:, plan.output_samples].reshape(*self._shape, -1)

    def semblance(self, traces: ArrayLike, operators: Any = None, shifts: ArrayLike | None = None) -> Float[Array, ""]:
        """The mean semblance of all the operators, from 0 to 1."""
        window = Window(self._plan.half, "cubic")
        sums = whole_section.sums(self._layout, self._input(traces, shifts), self._sites, self._flat(operators), window)
        return jax.vmap(jax.vmap(Sums.semblance))(sums).sum() / max(self.count, 1)

    def refine(self, traces: ArrayLike, operators: Any = None, shifts: ArrayLike | None = None) -> Any:
        """The operators, with those on the result's events at their nearest peaks of semblance.

        They are differentiable in `traces` and `shifts` through the optimum, as in `jaxcrs.refine`.
        """
        operators, window = self._flat(operators), Window(self._plan.half, "cubic")
        which = _most_prominent(self._prominence, int((self._prominence > 1).sum(axis=1).max()))
        free = tuple(dict.fromkeys([*operators.free, *(extra.name for extra in self._plan.kind.extras)]))
        sites, chosen = jax.tree.map(lambda values: values[which], (self._sites, operators))
        found = whole_section.refined(self._layout, self._input(traces, shifts), sites, chosen, window, free)

        def placed(all_: Array, some: Array) -> Array:
            is_event = (self._prominence[which] > 1).reshape(which[1].shape + (1,) * (some.ndim - 2))
            return all_.at[which].set(jnp.where(is_event, some, all_[which]))

        return self._shaped(jax.tree.map(placed, operators, found))

    def strongest(self, count: int) -> "Section":
        """The section of only the `count` strongest wavelets at each location: quicker, but it has no stack."""
        padded = np.pad(self._prominence, ((0, 0), (1, 1)))
        peaks = self._prominence * (self._prominence >= np.maximum(padded[:, 2:], padded[:, :-2]))
        which, thinned = _most_prominent(peaks, count), copy.copy(self)
        sites, operators = jax.tree.map(lambda values: values[which], (self._sites, self._flat(None)))
        thinned._sites, thinned._imaged = sites._replace(weight=sites.weight * (peaks[which] > 1)), None
        thinned._prominence, thinned.operators = peaks[which], self._shaped(operators)
        return thinned

    @property
    def count(self) -> int:
        """How many of the operators have any traces."""
        return int(np.count_nonzero(self._sites.weight))

    def _shaped(self, operators: Any) -> Any:
        operators = self._plan.scale.undone.fields(operators)
        return jax.tree.map(lambda values: jnp.asarray(values.reshape(*self._shape, *values.shape[1:])), operators)

    def _flat(self, operators: Any) -> Any:
        operators, expected = self.operators if operators is None else operators, self.operators.t0.shape
        if jnp.shape(getattr(operators, "t0", 0)) != expected:
            raise JaxcrsError(f"The operators are no batch of shape {expected}. Start from section.operators.")
        operators = self._plan.scale.fields(operators)
        return jax.tree.map(lambda values: values.reshape(-1, *values.shape[len(self._shape) :]), operators)

    def _input(self, traces: ArrayLike, shifts: ArrayLike | None) -> Input:
        expected, shifts = (len(self._plan.survey), self._plan.survey.samples), 0.0 if shifts is None else shifts
        if jnp.shape(traces) != expected or jnp.shape(shifts) not in ((), expected[:1]):
            raise JaxcrsError(
                f"traces and shifts have shapes {jnp.shape(traces)} and {jnp.shape(shifts)}. Give them as "
                f"{expected} and {expected[:1]}, in the survey's order."
            )
        return _conditioned(self._conditioning, traces, jnp.asarray(shifts) * self._plan.scale.time)


def differentiable(
    survey: Survey, result: Result | PathLike, *, operator: type | None = None, memory: float | None = None
) -> Section:
    """The stack, semblance and refinement of a whole section, as JAX functions.

    Args:
        survey: The prestack traces that were stacked.
        result: Their stack, of any kind, or its folder. A result of some CDPs or times gives a section of those.
        operator: Your own operator's class, if the result was made with one and has been loaded from its folder.
        memory: The most that a gradient may need, MiB; by default what the machine has.
    """
    result = as_result(result)
    used = operator or result._operator or result.settings["operator"]
    if isinstance(used, str) and used not in OPERATORS:
        raise JaxcrsError(f"The result was stacked with the operator {used}. Give that class as operator=.")
    selection = {name: result.settings.get(name) for name in SELECTING}
    plan = plan_after(survey, result, operator=used, memory=UNLIMITED, **selection)
    if plan.binning.locations[plan.selected].shape != result.locations.shape or not np.isclose(
        survey.dt, result.run["dt"], 1e-9, 0
    ):
        raise JaxcrsError("The result has other bins or samples than this survey. Give the survey that was stacked.")
    _check_memory(plan, memory)
    return Section(plan, plan.scale.result(result))


def _check_memory(plan: Plan, memory: float | None) -> None:
    blocks, tiles = Blocks(plan), _tiles(plan)
    rows = 3 * len(plan.survey) + COPIES * len(tiles) * blocks.most_rows(extent(tiles[0]), blocks.aperture.halo)
    needed, available = 4 * rows * plan.survey.samples / 2**20, memory or _mebibytes_at_hand()
    if needed > available:
        part = "--cdps (in Python, cdps=)" if plan.is_line else "--inlines and --crosslines"
        raise JaxcrsError(
            f"A gradient of this section needs about {np.ceil(needed):,.0f} MiB, and there are {available:,.0f}. Stack "
            f"a part with {part} and give that result; or read fewer files, or narrow the midpoint aperture."
        )


def _most_prominent(prominence: Float[np.ndarray, "location node"], count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(len(prominence))[:, None], np.argsort(-prominence, axis=1, kind="stable")[:, : max(count, 1)]


def _mebibytes_at_hand() -> float:
    limit = (default_device().memory_stats() or {}).get("bytes_limit")
    if not limit and hasattr(os, "sysconf"):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return limit / 2**20 if limit else np.inf


def _tiles(plan: Plan) -> list[Tile]:
    return cut(plan.selection, BLOCK[len(plan.binning.shape)])


def _laid_out(plan: Plan) -> tuple[Layout, Int[np.ndarray, " member"]]:
    """The layout, and the members of the binning that its rows number."""
    blocks, tiles, shape = Blocks(plan), _tiles(plan), extent(plan.selection)
    members, geometries = zip(*(geometry(blocks, tile, blocks.aperture.halo) for tile in tiles), strict=True)
    used = np.unique(np.concatenate([*members, plan.index.members[:1]]))
    rows = np.stack([np.pad(np.searchsorted(used, some), (0, len(geometries[0].h[0]) - len(some))) for some in members])
    bins = (
        np.array([np.mgrid[tile] for tile in tiles]) - np.array([side.start for side in plan.selection])[:, None, None]
    )
    inside = (bins[:, 0] < shape[0]) & (bins[:, 1] < shape[1])
    locations = np.where(inside, bins[:, 0] * shape[1] + bins[:, 1], 0)
    places = np.flatnonzero(inside)[np.argsort(locations[inside])]
    audible = plan.survey.traces(plan.binning.traces[used]) != 0
    rows, locations, places = (jnp.asarray(values, jnp.int32) for values in (rows, locations, places))
    stacked = jax.tree.map(lambda *parts: jnp.asarray(np.stack(parts)), *geometries)
    pattern = None if plan.traces.zeros_count or audible.all() else jnp.asarray(audible)
    return Layout(plan.kind, stacked, rows, locations, places, pattern, blocks.aperture, margin(plan)), used


def _conditioning(plan: Plan, members: Int[np.ndarray, " member"]) -> Conditioning:
    settings, dt, used = plan.settings, plan.survey.dt, plan.binning.traces[members]
    gain, response = plan.traces.polarity(members)[:, None] / np.float32(plan.unit), None
    if settings.bandpass:
        response = conditioning.band_response(plan.survey.samples, dt, *settings.bandpass)
    if settings.agc:
        data = plan.survey.traces(used)
        data = conditioning.bandpass(data, dt, *settings.bandpass) if settings.bandpass else data
        gain = gain * conditioning.agc_gain(data, dt, settings.agc).astype(np.float32)
    return Conditioning(used.astype(np.int32), response, gain, plan.traces.delays(members).astype(np.float32))  # pyright: ignore


@eqx.filter_jit
def _conditioned(how: Conditioning, traces: ArrayLike, shifts: ArrayLike) -> Input:
    data = jnp.asarray(traces)[how.used]
    if how.response is not None:
        spectrum = jnp.fft.rfft(data - data.mean(axis=1, keepdims=True), 2 * len(how.response) - 2)
        data = jnp.fft.irfft(spectrum * how.response)[:, : data.shape[1]]
    return Input(data * how.gain, jnp.broadcast_to(shifts, jnp.shape(traces)[:1])[how.used] + how.delays)


def _nodes(plan: Plan, result: StoredResult, event: int) -> Nodes:
    axis, field = plan.axis, stored_field(plan, result, plan.selection, event)
    columns, count = node_columns(plan, result), result.locations.x.size

    def at_nodes(name: str) -> Any:
        return result.rows(name, np.arange(count))[:, columns]

    semblance, fold = (at_nodes(named(name, event)) for name in ("semblance", "fold"))
    is_wanted = (axis.clock > result.times[0] - axis.cell_length / 2) & (
        axis.clock < result.times[-1] + axis.cell_length / 2
    )
    weight = axis.recorded * is_wanted * (fold > 0)
    t0, aperture = jax.tree.map(
        lambda values: np.broadcast_to(values, weight.shape), (axis.times, plan.limits.aperture)
    )
    operators = run_light(operators_of, plan.kind, axis, field.theta)
    theta, operators = jax.tree.map(
        lambda values: np.reshape(values, (count, *values.shape[2:])), (field.theta, operators)
    )
    searched = imaged = Sites(t0, weight, aperture, theta)
    for name in result.run.get("chosen_apertures", ()) if not event else ():
        # The taper of the offsets, and half a bin, lie beyond what was chosen.
        chosen = (
            at_nodes("midpoint_aperture") + plan.binning.spacing.min() / 2
            if name == "midpoint"
            else 1.1 * (at_nodes("max_offset") - 2 * abs(plan.kind.h0)) + 1
        )
        narrowed = np.minimum(getattr(aperture, name), chosen).astype(np.float32)
        imaged = eqx.tree_at(lambda sites, name=name: getattr(sites.aperture, name), imaged, narrowed)
    prominence = significance(semblance, fold) / plan.noise_level * weight
    gains = (
        at_nodes(f"stack_{event + 1}") != 0 if event else levelling(semblance, fold, plan.full_fold, plan.noise_level)
    )
    return Nodes(searched, imaged, operators, np.asarray(prominence), np.asarray(gains, np.float32))
