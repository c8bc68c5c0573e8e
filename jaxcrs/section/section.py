"""A whole section as an Equinox module."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcrs.coherence.kernels import Window
from jaxcrs.coherence.loops import part_of
from jaxcrs.coherence.measures import Measure
from jaxcrs.coherence.table import Sums
from jaxcrs.errors import JaxcrsError
from jaxcrs.runtime.tiles import extent, grid_tile, relative
from jaxcrs.section import adaptive_image, building, modelled, plain_sums, predicting
from jaxcrs.section.inputs import Conditioning, Steering, conditioned, from_origin
from jaxcrs.section.plain_sums import BlockLayout, Input
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.image.direct_sum import Moved, Sites, Stacked
from jaxcrs.stacking.passes.assembly import covered_bins
from jaxcrs.stacking.passes.to_datum import section_on_datum
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.result import Result
from jaxcrs.stacking.stack import stacked
from jaxcrs.store.output import Output


@dataclass(frozen=True, eq=False)
class _Fixed:
    """What stays on the host. A compiled function serves the section that it was traced for, and its copies."""

    plan: Plan
    prominence: Float[np.ndarray, "location site"]
    count: int
    operators: Any
    has_image: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.plan.binning.locations[self.plan.binned.selected].shape

    @cached_property
    def inner(self) -> Int[np.ndarray, " location"]:
        """The section's own locations, among those that are stacked. The others' rays reach them on the datum."""
        numbers = np.arange(np.prod(extent(self.plan.selection)), dtype=np.int32).reshape(extent(self.plan.selection))
        return numbers[relative(self.plan.binned.written, self.plan.selection)].ravel()

    @cached_property
    def as_picks(self) -> modelled.NodePicks:
        return modelled.nodes_as_picks(self.plan, self.operators, int(self.inner[0]))


class _Held(eqx.Module):
    """The data's choices. No gradient reaches them."""

    layout: BlockLayout
    conditioning: Conditioning
    steering: Steering
    searched: Sites
    summed: Sites
    gains: Float[Array, "location site"]
    strength: Float[Array, "location site"]
    covered: Float[Array, "location 1"]
    imaging: adaptive_image.Imaging | None
    around: Any  # every operator, if any lies beyond the section's own locations


class Section(eqx.Module):
    """A whole section as functions of its traces, its operators, the traces' delays and the stations' positions.

    Make one with `jaxcrs.differentiable`. It is a pytree, whose methods compose with JAX's transformations and work
    in JAX's default precision. `traces` is shaped like `survey.traces()`, and `shifts` is each trace's delay in s.
    `source` and `receiver` replace the survey's own, m; each trace stays in its bin. Mutes, apertures, gains and
    weights stay as in the result.

    Attributes:
        operators: A batch of shape (location, node), or (inline, crossline, node); a node is about half a wavelet.
            With several events, the nodes of one follow those of another. With topography, they are those that were
            summed along: on the floating datum, with dips measured along it.
    """

    operators: Any
    _held: _Held
    _fixed: _Fixed = eqx.field(static=True)

    # `jax.jit(section.image)` hashes the method, which Equinox would do by its arrays. So these are Python's own.
    __getattribute__, __hash__, __eq__ = object.__getattribute__, object.__hash__, object.__eq__  # pyright: ignore

    def __init__(self, plan: Plan) -> None:
        blocks = Blocks(plan)
        events = [building.nodes_of(plan, layer) for layer in plan.space.events]
        nodes = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *events)
        used = building.members_used(blocks)
        self._fixed = _Fixed(plan, nodes.prominence, int(np.count_nonzero(nodes.searched.weight)), nodes.operators)
        held: Any = (
            building.laid_out(blocks, plan.selection, blocks.aperture, used),
            *(part.of(plan, used) for part in (Conditioning, Steering)),
            *(nodes.searched, nodes.summed, nodes.gains, nodes.strength),
            np.float32(covered_bins(plan)[plan.selection]).reshape(-1, 1),
            building.imaging_of(blocks, used) if plan.is_adaptive else None,
            None if plan.selection == plan.binned.written else nodes.operators,
        )
        self._held = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, _Held(*held))
        self.operators = self._shaped(nodes.operators)
        if self._held.imaging and self._held.imaging.columns.weights is None:
            held, given = self._given(plan.survey.traces(), None, None, None)
            imaging = adaptive_image.with_weights(held.imaging, given, _real(blocks.prior))
            self._held = dataclasses.replace(self._held, imaging=imaging)

    def image(
        self,
        traces: ArrayLike,
        operators: Any = None,
        shifts: ArrayLike | None = None,
        *,
        source: ArrayLike | None = None,
        receiver: ArrayLike | None = None,
    ) -> Float[Array, "... sample"]:
        """`result.stack` itself, by the same steps and with the same weights. It is linear in `traces`.

        Args:
            traces: Shaped like `survey.traces()`.
            operators: In place of `self.operators`, and shaped like them.
            shifts: Each trace's delay, s.
            source, receiver: In place of the survey's own positions, m.
        """
        self._check_has_image()
        if self._held.imaging is None:
            return self.stack(traces, operators, shifts, source=source, receiver=receiver)
        held, given = self._given(traces, shifts, source, receiver)
        return self._output(held, adaptive_image.image(held.imaging, given, self._by_event(operators)))

    def stack(
        self,
        traces: ArrayLike,
        operators: Any = None,
        shifts: ArrayLike | None = None,
        *,
        source: ArrayLike | None = None,
        receiver: ArrayLike | None = None,
    ) -> Float[Array, "... sample"]:
        """The plain CRS stack in the result's apertures, shaped like `result.stack`. It is linear in `traces`."""
        self._check_has_image()
        axis = self._fixed.plan.axis
        (held, given) = self._given(traces, shifts, source, receiver)
        sums = plain_sums.sums(held.layout, given, held.summed, self._flat(operators), axis.wavelet)
        total, fold = (x.reshape(len(x), -1, axis.nodes, *x.shape[2:]) for x in (sums.stack, sums.fold))
        events = Stacked.of(axis.overlapped(total), fold, axis).section * axis.spread(held.gains.reshape(fold.shape))
        return self._output(held, events.sum(axis=1))

    def predict(
        self, image: ArrayLike, source: ArrayLike | None = None, receiver: ArrayLike | None = None
    ) -> Float[Array, "trace sample"]:
        """Prestack traces: `image` spread back along the first event's operators, at its own amplitude.

        It is linear in `image`, which is shaped like `result.stack`. The traces are the survey's, or those from
        any `source` to `receiver` (m; shape (trace,) or (trace, 2)) on the result's datum. Beyond the section, zero.
        """
        self._check_has_image()
        plan = self._fixed.plan
        expected = *self._fixed.shape, len(plan.survey.times[plan.binned.output_samples])
        if jnp.shape(image) != expected:
            raise JaxcrsError(f"The image has shape {jnp.shape(image)}.", f"Give it as {expected}, like result.stack.")
        places = predicting.places_of(plan, source, receiver)
        held = _real(jax.lax.stop_gradient((self._held.summed.theta, self._held.strength)))
        along = self._by_event(None)[0], *(values[:, : plan.axis.nodes] for values in held)
        return predicting.predicted(plan, _real(image), along, places)

    def node_semblance(
        self,
        traces: ArrayLike,
        operators: Any = None,
        shifts: ArrayLike | None = None,
        *,
        source: ArrayLike | None = None,
        receiver: ArrayLike | None = None,
        measure: Measure | None = None,
    ) -> Float[Array, "... node"]:
        """The semblance of each operator, or your own `measure` as in `jaxcrs.refine`; 0 where it has no traces."""
        (held, given) = self._given(traces, shifts, source, receiver)
        plan = self._fixed.plan
        where = held.layout, given, held.searched, self._flat(operators), Window(plan.space.half, "cubic")
        if measure is None:
            values = jax.vmap(jax.vmap(Sums.semblance))(plain_sums.sums(*where))
        else:
            values = plain_sums.measured(*where, measure, plan.binned.unit)
        return values[self._fixed.inner].reshape(self.operators.t0.shape)

    def semblance(
        self,
        traces: ArrayLike,
        operators: Any = None,
        shifts: ArrayLike | None = None,
        *,
        source: ArrayLike | None = None,
        receiver: ArrayLike | None = None,
        measure: Measure | None = None,
    ) -> Float[Array, ""]:
        """The mean of `node_semblance` over the operators that have traces."""
        values = self.node_semblance(traces, operators, shifts, source=source, receiver=receiver, measure=measure)
        return values.sum() / max(self.count, 1)

    def refine(
        self,
        traces: ArrayLike,
        operators: Any = None,
        shifts: ArrayLike | None = None,
        *,
        source: ArrayLike | None = None,
        receiver: ArrayLike | None = None,
        measure: Measure | None = None,
    ) -> Any:
        """The operators, with those on the result's events at their nearest peaks of semblance, or of `measure`.

        They are differentiable in the other arguments through the optimum, as in `jaxcrs.refine`.
        """
        held, given = self._given(traces, shifts, source, receiver)
        plan = self._fixed.plan
        prominence = self._fixed.prominence
        operators = self._flat(operators)
        which = _most_prominent(prominence, int((prominence > 1).sum(axis=1).max()))
        window = Window(plan.space.half, "cubic")
        free = tuple(dict.fromkeys([*operators.free, *(extra.name for extra in plan.kind.extras)]))
        sites, chosen = part_of((held.searched, operators), which)
        found = plain_sums.refined(held.layout, given, sites, chosen, window, free, measure, plan.binned.unit)

        def placed(all_: Array, some: Array) -> Array:
            is_event = (prominence[which] > 1).reshape(which[1].shape + (1,) * (some.ndim - 2))
            return all_.at[which].set(jnp.where(is_event, some, all_[which]))

        return self._shaped(jax.tree.map(placed, operators, found))

    def operators_in(self, velocity: Callable[[Array], Array]) -> Any:
        """The result's operators, with the NIP waves of this velocity in depth; differentiable in that.

        `velocity` is as for `jaxcrs.nip_waves`. Times, dips and normal waves stay, since they place the reflectors.
        """
        return self._shaped(modelled.operators_in(velocity, self._fixed.plan, self._fixed.as_picks))

    def strongest(self, count: int) -> "Section":
        """The section of only the `count` strongest wavelets at each location: quicker, but it has no image."""
        prominence = self._fixed.prominence
        padded = np.pad(prominence, ((0, 0), (1, 1)))
        peaks = prominence * (prominence >= np.maximum(padded[:, 2:], padded[:, :-2]))
        which = _most_prominent(peaks, count)
        sites, operators = part_of((self._held.searched, self._flat(None)), which)
        sites = sites._replace(weight=sites.weight * (peaks[which] > 1))
        is_event = peaks[which] > 1
        thinned = object.__new__(Section)
        around = None if self._held.around is None else operators
        vars(thinned).update(
            operators=self._shaped(operators),
            _held=dataclasses.replace(self._held, searched=sites, summed=sites, imaging=None, around=around),
            _fixed=dataclasses.replace(
                self._fixed,
                prominence=peaks[which],
                count=int(is_event.sum()),
                operators=part_of(self._fixed.operators, which),
                has_image=False,
            ),
        )
        return thinned

    def to_result(self, operators: Any = None) -> Result:
        """The survey stacked anew along these operators, with no search: a result like any other, held in memory.

        Their attributes count, and not their t0. It runs from the host, so it cannot be traced.
        """
        self._check_has_image()
        plan = self._fixed.plan
        fields = [building.field_in(plan, grid_tile(plan.index.shape), layer) for layer in plan.space.events]
        for number, own in enumerate(self._by_event(operators)):
            theta = np.array(fields[number].theta)
            new = jax.vmap(jax.vmap(plan.kind.coefficients_of))(own)
            theta[plan.selection] = np.reshape(new, theta[plan.selection].shape)
            fields[number] = fields[number]._replace(theta=theta)
        settings = plan.settings._replace(uncertainty=False, memory=plan.stored.settings["memory"])
        binned = dataclasses.replace(plan.binned, settings=settings)
        given = dataclasses.replace(plan, binned=binned, priors=plan.priors._replace(fields=tuple(fields)))
        return stacked(Blocks(given), Output(SimpleNamespace()), plan.stored.run["chosen_memory"])

    @property
    def count(self) -> int:
        """How many of the operators have any traces."""
        return self._fixed.count

    def _check_has_image(self) -> None:
        if not self._fixed.has_image:
            raise JaxcrsError("The strongest wavelets alone make no stack.", "Use the section that they came from.")

    def _output(self, held: _Held, section: Float[Array, "location sample"]) -> Float[Array, "... sample"]:
        plan = self._fixed.plan
        section = held.covered * section
        if plan.datum:
            section = section_on_datum(plan, section, plan.selection, plan.binned.written)
        return (plan.binned.unit * section[:, plan.binned.output_samples]).reshape(*self._fixed.shape, -1)

    def _shaped(self, operators: Any) -> Any:
        shape = self._fixed.shape
        operators = self._fixed.plan.scale.undone.fields(operators)
        return jax.tree.map(lambda x: _real(x[self._fixed.inner].reshape(*shape, *x.shape[1:])), operators)

    def _flat(self, operators: Any) -> Any:
        shape = self._fixed.shape
        operators = self.operators if operators is None else operators
        if jnp.shape(getattr(operators, "t0", 0)) != (expected := (*shape, self._fixed.prominence.shape[1])):
            raise JaxcrsError(f"The operators are no batch of shape {expected}.", "Start from section.operators.")
        operators = self._fixed.plan.scale.fields(_real(operators))
        own = jax.tree.map(lambda values: values.reshape(-1, *values.shape[len(shape) :]), operators)
        if self._held.around is None:
            return own
        around = _real(jax.lax.stop_gradient(self._held.around))
        return jax.tree.map(lambda own, all_: all_.at[self._fixed.inner].set(own), own, around)

    def _by_event(self, operators: Any) -> list[Any]:
        flat = self._flat(operators)
        nodes = self._fixed.plan.axis.nodes
        return [part_of(flat, np.s_[:, i : i + nodes]) for i in range(0, flat.t0.shape[1], nodes)]

    def _given(self, traces: Any, shifts: Any, source: Any, receiver: Any) -> tuple[Any, Input]:
        """What is held, and the input, in one precision."""
        plan = self._fixed.plan
        shifts = 0.0 if shifts is None else shifts
        expected = len(plan.survey), plan.survey.samples
        if jnp.shape(traces) != expected or jnp.shape(shifts) not in ((), expected[:1]):
            raise JaxcrsError(
                f"traces and shifts have shapes {jnp.shape(traces)} and {jnp.shape(shifts)}.",
                f"Give them as {expected} and {expected[:1]}, in the survey's order.",
            )
        held = _real(jax.lax.stop_gradient(self._held))
        used = held.conditioning.used
        length = plan.scale.length
        moves = [
            jnp.zeros((len(used), 2)) if new is None else length * from_origin(name, new, old / length, len(old))[used]
            for name, new, old in (("source", source, plan.survey.source), ("receiver", receiver, plan.survey.receiver))
        ]
        delay = jnp.broadcast_to(_real(shifts) * plan.scale.time, expected[:1])[used]
        moved = Moved(delay, *held.steering.moved(plan.kind.gamma, *moves))
        return held, Input(conditioned(held.conditioning, _real(traces)), held.conditioning.unmuted, moved)


def _real(values: Any) -> Any:
    """Each floating-point leaf in JAX's default precision."""
    values = np.asarray(values) if isinstance(values, list) else values
    return jax.tree.map(
        lambda x: jnp.asarray(x, float) if jnp.issubdtype(jnp.result_type(x), jnp.floating) else x, values
    )


def _most_prominent(prominence: Float[np.ndarray, "location node"], count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(len(prominence))[:, None], np.argsort(-prominence, axis=1, kind="stable")[:, : max(count, 1)]
