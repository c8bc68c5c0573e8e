"""The passes that find one field of attributes: what each reads, and the functions that it runs."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.aperture import Aperture
from jaxcrs.coherence.supergathers import BinnedTraces, wider, widest
from jaxcrs.runtime.job import Block, Job, Pass
from jaxcrs.runtime.programs import Effort, at_most, run, run_light
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.running import run_job
from jaxcrs.runtime.tiles import Pair, Tile, extent, grid_tile, grown
from jaxcrs.runtime.workers import current
from jaxcrs.stacking import trials
from jaxcrs.stacking.attributes import crossing, fields, pick_finding, smoothing, stored, velocity_scan
from jaxcrs.stacking.attributes.multiples import Multiples
from jaxcrs.stacking.attributes.picks import CellPicks, Corridor, RivalDips
from jaxcrs.stacking.attributes.pooling import Slownesses
from jaxcrs.stacking.blocks import VELOCITY_POOLING, Blocks
from jaxcrs.stacking.image import direct_sum
from jaxcrs.stacking.kinds.choice import earlier_kind, hyperbolic
from jaxcrs.stacking.kinds.kind import Kind
from jaxcrs.stacking.layers import Layer
from jaxcrs.stacking.passes.feeding import Feeder, effort_for, feeder_for
from jaxcrs.stacking.passes.stored_input import stored_sections
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.priors.corridors import corridor_at
from jaxcrs.stacking.priors.sea_floor import water_above
from jaxcrs.stacking.space import UNLIMITED


class Cmp(NamedTuple):
    stacks: direct_sum.CmpStacks
    flat: Float[Array, "x y cell coefficient"]
    corridor: Corridor
    multiples: Multiples
    sea_floor: Float[Array, "x y cell"]  # its time, s; 0 if there is none


class Picked(NamedTuple):
    picks: CellPicks
    errors: Float[Array, "x y cell attribute"]


def on_sections(blocks: Blocks) -> Any:
    """Sums within a section are little work along a line, but not over an area."""
    return run_light if blocks.plan.binned.is_line else run


def in_one_bin(aperture: Aperture) -> Aperture:
    return dataclasses.replace(aperture, midpoint=np.full_like(aperture.midpoint, UNLIMITED))


@dataclass(frozen=True)
class FieldSearch:
    """The search for the field `layer`, in what the layers before it leave of the traces."""

    feeder: Feeder
    layer: Layer

    @property
    def blocks(self) -> Blocks:
        return self.feeder.blocks

    @property
    def plan(self) -> Plan:
        return self.blocks.plan

    @cached_property
    def scanning(self) -> Kind:
        """The scans work on the hyperbola, so all operators share their programs."""
        return hyperbolic(self.plan.kind)

    def passes(self) -> list[Pass]:
        blocks = self.blocks

        def step(name: str, compute: Any, record: type, reads: dict[str, Pair], cost: float) -> Pass:
            side = (
                blocks.section_side(blocks.step)
                if name == "field" and not blocks.plan.binned.is_line
                else blocks.trace_side
            )
            spacing = blocks.step if name == "picks" else (1, 1)
            return Pass(self.layer.named(name), compute, record, side, reads, cost, spacing)

        def earlier(halo: Pair) -> dict[str, Pair]:
            return self.feeder.reads(halo, self.layer.searched_without)

        def own(name: str, halo: Pair) -> dict[str, Pair]:
            return {self.layer.named(name): halo}

        crossed = {layer.named("field"): self._crossing_halo for layer in self.layer.rivals}
        field = step("field", self.field, fields.Attributes, own("picks", self._field_halo) | crossed, 0.2)
        along_field = step("cmp", self.cmp_along_field, Cmp, own("field", (0, 0)), 0.5)
        if self.plan.priors.fields:
            return [step("field", self.given, fields.Attributes, {}, 0.2), along_field]
        if self.plan.priors.start and self.layer.role == "first":
            picks = step("picks", self.earlier_picks, Picked, {}, 2.0)
            return [picks, field, along_field]
        spectra = earlier(blocks.cmp.halo)
        cmp = earlier((0, 0)) | own("spectra", self._spectra_halo) | {"spectra": self._spectra_halo}
        picks = earlier(blocks.pick_aperture.halo) | own("cmp", self._picks_halo)
        picks |= {layer.named("field"): self._picks_halo for layer in self.layer.rivals}
        cost = {"a": 2.0, "b": 5.0, "vfsa": 20.0}[self.plan.settings.strategy]
        scans = [
            step("spectra", self.spectra, velocity_scan.Spectra, spectra, 1.0),
            step("cmp", self.cmp, Cmp, cmp, 0.5),
        ]
        if not self.plan.kind.measurable("nmo", "offset"):
            scans = [step("cmp", self.binned, Cmp, earlier((0, 0)), 0.2)]
        return [*scans, step("picks", self.picks, Picked, picks, cost), field]

    def _traces(self, block: Block, halo: Pair) -> BinnedTraces:
        return self.feeder.traces(block, halo, self.layer.searched_without)

    def spectra(self, block: Block) -> velocity_scan.Spectra:
        traces = self._traces(block, self.blocks.cmp.halo)
        where = self.scanning, traces, self.blocks.cmp, extent(block.tile)
        aperture = in_one_bin(self.plan.space.limits.at_cells().aperture)
        return run(velocity_scan.velocity_spectra, *where, aperture, self._slownesses)

    @cached_property
    def _slownesses(self) -> Slownesses:
        return trials.slownesses(self.plan.space)

    @property
    def _spectra_halo(self) -> Pair:
        """Multiples are told in pooled spectra, and what they leave is pooled again."""
        pooling = self.blocks.rim(VELOCITY_POOLING)
        return pooling if self.plan.priors.sea_floor is None else wider(pooling, pooling)

    def _bins(self, tile: Tile) -> tuple[np.ndarray, ...]:
        """An index of the grid; beyond it, of the nearest bins."""
        sides = zip(tile, self.plan.index.shape, strict=True)
        return np.ix_(*(np.arange(side.start, side.stop).clip(0, count - 1) for side, count in sides))

    def cmp(self, block: Block) -> Cmp:
        plan = self.plan
        bins = self._bins(grown(block.tile, self._spectra_halo))
        spectra = block.earlier(self.layer.named("spectra"), self._spectra_halo)
        scan = self.blocks.rim(VELOCITY_POOLING), plan.axis, self._slownesses, plan.space.limits.at_cells()
        sea = None
        if plan.priors.sea_floor is not None:
            unreduced = block.earlier("spectra", self._spectra_halo)
            sea = velocity_scan.SeaFloor(self._floor[bins], plan.priors.sea_floor[bins], unreduced)  # pyright: ignore
        corridor = corridor_at(plan, bins, plan.axis.cell_times) if self._is_guided else None
        theta, *bounds = run_light(velocity_scan.pick_velocities, self.scanning, spectra, *scan, sea, corridor)
        if self._is_guided and not plan.settings.refine:
            given = corridor_at(plan, self._bins(block.tile), plan.axis.times).slowest
            theta = run_light(Kind.flat, self.scanning, plan.axis.times, 1 / given)
        return self._cmp_along(block, theta, *bounds)

    @property
    def _is_guided(self) -> bool:
        """The flanks of diffractions lie far outside any corridor."""
        return self.plan.priors.guide is not None and self.layer.role != "diffractions"

    def _whole_range(self, shape: tuple[int, ...]) -> Corridor:
        ranges = self.plan.space.limits.at_cells().ranges
        return Corridor(*(np.tile(side, (*shape[:2], 1)) for side in ranges[:2]))  # pyright: ignore

    def binned(self, block: Block) -> Cmp:
        """Without offsets there is no velocity to scan. The lowest sets how curved an event may be."""
        plan = self.plan
        theta = run_light(Kind.flat, self.scanning, plan.axis.times, 0.85 / plan.space.limits.ranges.v_min)
        return self._cmp_along(block, np.tile(theta, (*extent(block.tile), 1, 1)))

    def cmp_along_field(self, block: Block) -> Cmp:
        return self._cmp_along(block, block.earlier(self.layer.named("field"), (0, 0)).field.theta)

    def _cmp_along(self, block: Block, theta: Array | np.ndarray, *bounds: Any) -> Cmp:
        traces = self._traces(block, (0, 0))
        aperture = in_one_bin(self.plan.space.limits.aperture)
        near = self._near_half_offset
        stacks = run_light(direct_sum.cmp_stacks, self.scanning, traces, self.blocks.own_bin, aperture, theta, near)
        flat: Any = np.asarray(theta)[:, :, ::2]
        corridor, multiples = bounds or (self._whole_range(flat.shape), Multiples(0 * flat[..., 0], 0 * flat[..., 0]))
        floor = self._floor[self._bins(block.tile)][..., None]
        return Cmp(stacks, flat, corridor, multiples, 0 * flat[..., 0] + floor)

    @cached_property
    def _floor(self) -> Float[np.ndarray, "row column"]:
        """The sea floor's time from the level of the search, s; 0 if there is none."""
        plan = self.plan
        return (
            np.zeros(plan.index.shape, np.float32)
            if plan.priors.sea_floor is None
            else plan.priors.sea_floor - water_above(plan.binned, plan.datum)
        )

    @cached_property
    def _near_half_offset(self) -> float:
        return trials.near_half_offset(self.plan.binned)

    def _in_bins(self, locations: Pair) -> Pair:
        return locations[0] * self.blocks.step[0], locations[1] * self.blocks.step[1]

    @cached_property
    def _dip_scan(self) -> pick_finding.DipScan:
        reach = trials.dip_reach(self.plan.space)
        stencil = self.blocks.of_stacks(float(reach.max()), self.blocks.step)
        return pick_finding.DipScan(stencil, reach, self.blocks.pick_rim, trials.dips(self.plan.space))  # pyright: ignore

    @cached_property
    def _picks_halo(self) -> Pair:
        scanned = wider(self._in_bins(self.blocks.pick_rim), self._dip_scan.stencil.halo)
        return widest(scanned, self.blocks.trace_halo(self.blocks.pick_aperture.halo))

    def _places(self, tile: Tile) -> list[np.ndarray]:
        """The tile's locations, along each axis of the grid."""
        return [
            np.arange(side.start, side.stop, n) + (n - 1) / 2 for side, n in zip(tile, self.blocks.step, strict=True)
        ]

    def _at_locations(self, values: np.ndarray, block: Block, rim: Pair) -> np.ndarray:
        """From the bins of the picks' halo, those nearest to the block's locations and `rim` more."""
        region = grown(block.tile, self._picks_halo)
        places = zip(self._places(grown(block.tile, self._in_bins(rim))), self.plan.index.shape, region, strict=True)
        bins = [
            np.clip(np.clip(place, 0, count - 1), side.start, side.stop - 1).astype(int) - side.start
            for place, count, side in places
        ]
        return values[np.ix_(*bins)]

    def _rival_dips(self, block: Block, rim: Pair) -> RivalDips:
        plan = self.plan
        locations = [len(place) for place in self._places(grown(block.tile, self._in_bins(rim)))]
        shape = (*locations, plan.axis.cells, max(len(plan.space.layers) - 1, 1))
        dips = np.zeros((*shape, len(plan.kind.dips)), np.float32)
        distance = np.zeros(shape, np.float32)
        for slot, layer in enumerate(self.layer.rivals):
            field = block.earlier(layer.named("field"), self._picks_halo).field
            theta, strength = (
                self._at_locations(values[:, :, ::2], block, rim) for values in (field.theta, field.strength)
            )
            dips[..., slot, :] = theta[..., plan.kind.dips]
            distance[..., slot] = (strength > 0) * plan.space.limits.at_cells().distinct_dips
        return RivalDips(dips, distance)  # pyright: ignore

    def picks(self, block: Block) -> Picked:
        plan = self.plan
        blocks = self.blocks
        rim = self.blocks.pick_rim
        cmp = block.earlier(self.layer.named("cmp"), self._picks_halo, "stacks", "flat", "corridor")
        picks = on_sections(blocks)(
            pick_finding.picks_in_stack, self.scanning, cmp.stacks.full, plan.axis, plan.space.basis, self._dip_scan,
            blocks.pick_stacks, trials.midpoint_scans(plan.space),
            self._at_locations(cmp.flat, block, rim), plan.space.limits.at_cells(), self._rival_dips(block, rim),
        )  # fmt: skip
        corridor = Corridor(*(self._at_locations(side, block, (0, 0)) for side in cmp.corridor))  # pyright: ignore
        return self._refined(
            block, picks, corridor, trials.prestack_scans(plan.space), plan.settings.strategy == "vfsa"
        )

    def earlier_picks(self, block: Block) -> Picked:
        plan = self.plan
        earlier, cls, slowing = earlier_kind(plan.kind, plan.stored.settings)
        sections, shift = stored_sections(
            plan,
            [*earlier.stored, *(extra.name for extra in plan.kind.extras)],
            self.layer,
            *self._places(block.tile),
        )
        t0 = np.maximum(plan.stored.times * slowing, plan.axis.dt / 2).astype(np.float32)
        picks = run_light(
            stored.stored_picks, plan.kind, earlier, cls, t0, sections, shift, plan.axis, plan.space.limits.at_cells()
        )
        return self._refined(block, picks, self._whole_range(picks.time.shape), (), anneal=False)

    def _refined(
        self, block: Block, picks: CellPicks, corridor: Corridor, scans: tuple[Any, ...], anneal: bool
    ) -> Picked:
        plan = self.plan
        blocks = self.blocks
        limits = self.plan.space.limits.at_cells()
        traces = self._traces(block, blocks.pick_aperture.halo)
        search = pick_finding.Search(scans, anneal, np.int32(plan.settings.refine), plan.space.half)  # pyright: ignore
        # Keyed by place, so that a pick's random numbers do not depend on its block.
        rows, columns = (place.astype(np.int32) for place in self._places(block.tile))
        seeds = np.stack(
            np.broadcast_arrays(np.int32(plan.settings.seed), rows[:, None] * plan.index.shape[1] + columns), -1
        )
        where = (plan.kind, traces, blocks.pick_aperture)
        bounds = limits, self._rival_dips(block, (0, 0)), seeds, corridor
        picks = run(pick_finding.picks_in_traces, *where, search, picks, *bounds)
        if not plan.settings.uncertainty:
            return Picked(picks, np.zeros((*picks.time.shape, 0), np.float32))  # pyright: ignore
        return Picked(picks, run(pick_finding.errors_of, *where, plan.space.half, self._error_left, picks, limits))

    @cached_property
    def _error_left(self) -> Float[np.ndarray, " coefficient"]:
        plan = self.plan
        blocks = self.blocks
        return smoothing.error_left(plan.kind, blocks.neighbours, blocks.between_picks, plan.space.usual_reach)

    def given(self, block: Block) -> fields.Attributes:
        bins = self._bins(block.tile)
        field = fields.Field(*(values[bins] for values in self.plan.priors.fields[len(self.layer.earlier)]))
        return run_light(fields.Attributes.of, self.plan.kind, field, field.theta[..., :0])

    def field(self, block: Block) -> fields.Attributes:
        plan = self.plan
        blocks = self.blocks
        found = block.earlier(self.layer.named("picks"), self._field_halo)
        grid = (plan.space.basis, plan.axis, plan.space.limits)
        # Along a diffraction's flank, the stacking velocity changes too fast to be shared.
        shares = np.bool_(blocks.neighbours.take_part and self.layer.role != "diffractions")
        with at_most(
            Effort.HASTY if plan.binned.is_brief and plan.binned.is_line else Effort.LIGHT
        ):  # long, and does little
            own = run(fields.field_of, plan.kind, *found, blocks.neighbours, blocks.step, *grid, shares)
        earlier = [block.earlier(layer.named("field"), self._crossing_halo) for layer in self.layer.rivals]
        if earlier:
            own = run_light(crossing.continued, plan.kind, own, earlier, blocks.crossing_reach, *grid)
        if self._is_guided:
            corridor = corridor_at(plan, self._bins(block.tile), plan.axis.times)
            own = run_light(fields.in_corridor, plan.kind, own, plan.axis, corridor)
        return own

    @property
    def _field_halo(self) -> Pair:
        return self._in_bins(wider(self.blocks.neighbours.rim, fields.interpolation_halo(self.blocks.step)))

    @property
    def _crossing_halo(self) -> Pair:
        return wider(self.blocks.crossing_reach, self.blocks.crossing_reach)


def searched_field(plan: Plan, folder: Path, progress: Progress) -> Callable[[Tile], fields.Field]:
    """The first event's field alone, by tile. Its blocks are kept in the folder."""
    blocks = Blocks(plan)
    store = current().store_in(folder)

    def job_with(feeder: Feeder) -> Job:
        return Job(tuple(FieldSearch(feeder, Layer()).passes()), plan.index.shape, store, effort_for(plan))

    run_job(job_with(feeder_for(blocks)), {"field": grid_tile(plan.index.shape)}, progress)
    finished = job_with(Feeder(blocks))  # which holds no traces
    return lambda tile: finished.region("field", tile, "field").field
