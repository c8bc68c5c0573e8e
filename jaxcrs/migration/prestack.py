"""Prestack Kirchhoff migration, tile by tile. A tile reads the traces within its reach, one offset class at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from jaxcrs.coherence.aperture import taper
from jaxcrs.migration import kirchhoff
from jaxcrs.migration.depth_model import DepthModel
from jaxcrs.migration.kirchhoff import EVERY, NODE_BINS, RayEnds, Sampling, Traveltimes
from jaxcrs.migration.poststack import air_above, places_in, replacement_velocity
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.runtime import workers
from jaxcrs.runtime.checkpoints import MemoryStore
from jaxcrs.runtime.job import Block, Job, Pass
from jaxcrs.runtime.programs import run, single
from jaxcrs.runtime.running import on_disk
from jaxcrs.runtime.tiles import Pair, extent, grown, on_grid
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.priors.velocity_grid import VelocityGrid
from jaxcrs.stacking.result import Result
from jaxcrs.store.sections import GATHERS, Piece
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.first_arrivals import mute_ends
from jaxcrs.survey.stations import offset_class_numbers

USUAL_CLASSES = 24
EVEN_OVER = 2.0  # bins, over which the traces of a class share their midpoints' area
MUTE_TAPER = 0.15
IMAGE_COPIES = 16  # that a tile holds beside its gathers

Image = Float[np.ndarray, "output sample"]


class _View(NamedTuple):
    """Of one tile: its medium and that medium's first node; each sample's depth, m, and vertical time, s."""

    medium: Traveltimes
    first_node: int
    depths: Image
    times: Image
    sections: dict[str, Image]


class _Migrated(NamedTuple):
    sections: Float[np.ndarray, "x y section sample"]  # the image, and then the medium's
    gathers: Float[np.ndarray, "x y offset sample"]


@dataclass(frozen=True, eq=False)
class PrestackMigration:
    """Places are counted from the result's first location. Arrays by trace are in the order of the plan's binning."""

    plan: Plan
    result: Result
    velocity: DepthModel | VelocityGrid
    max_dip: float
    class_count: int | None

    @cached_property
    def _stations(self) -> Float[np.ndarray, "trace 2 axis"]:
        return self.plan.stations_from(self.result.locations.points[0]).swapaxes(0, 1)

    @cached_property
    def _class_of(self) -> Int[np.ndarray, " trace"]:
        """They are of equal width, but for those that are empty."""
        members = self.plan.index.members
        classes = np.full(len(self.plan.binning.h), -1, np.int16)
        count = self.class_count or int(np.clip(self.plan.binned.usual_fold / 2, 1, USUAL_CLASSES))
        numbers = offset_class_numbers(np.linalg.norm(self.plan.binning.h[members], axis=1).round(1), count)
        classes[members] = np.unique(numbers, return_inverse=True)[1]
        return classes

    def _by_class(self, members: Members) -> Iterator[Members]:
        classes = self._class_of[members]
        return (members[classes == number] for number in range(self._class_count))

    @cached_property
    def _class_count(self) -> int:
        return int(self._class_of.max()) + 1

    @cached_property
    def offsets(self) -> Float[np.ndarray, " offset"]:
        h = self.plan.binning.half_offsets
        return np.array([2 * h[members].mean() for members in self._by_class(self.plan.index.members)]).round(2)

    @property
    def doubts(self) -> list[str]:
        fold = self.plan.binned.usual_fold
        sparse = f"More classes than the usual fold, {fold:g}, alias and weaken the image. Lower --offset-classes."
        return [sparse] if self._class_count > fold else []

    @cached_property
    def _folds(self) -> tuple[Float[np.ndarray, "offset bin"], Int[np.ndarray, " trace"]]:
        """Each class's traces for each bin, evened out; and each trace's bin. A hole is not made up for in full."""
        bins = self.plan.binning.bins
        shape = self.plan.index.shape
        folds = []
        for members in self._by_class(self.plan.index.members):
            counts = np.bincount(bins[members], minlength=np.prod(shape)).astype(np.float32)
            fold = ndimage.gaussian_filter(counts.reshape(shape), EVEN_OVER, mode="reflect").ravel()
            folds.append(np.maximum(fold, np.median(fold[bins[members]]) / 2))
        return np.array(folds), bins

    @cached_property
    def _samples(self) -> int:
        return len(self.velocity.depths) if isinstance(self.velocity, DepthModel) else len(self.result.times)

    @cached_property
    def side(self) -> Pair:
        """Of a tile: halved while it exceeds the budget."""
        sizes = self.plan.sizes
        rows, columns = sizes.tile(sizes.prestack_tile, self.result.locations._grid_shape, self.plan.binned.is_line)
        output = 4 * self._samples * (2 * self._class_count + IMAGE_COPIES) / 2**20
        while rows * columns * output > self.plan.settings.memory and columns > NODE_BINS:
            rows = max(rows // 2, 1)
            columns = columns // 2
        return rows, NODE_BINS * -(-columns // NODE_BINS)

    @cached_property
    def _traces_at_once(self) -> int:
        sizes = self.plan.sizes
        classes = self._class_of[self.plan.index.members]
        return sizes.fitted(sizes.prestack_traces, int(np.bincount(classes).max()))

    @cached_property
    def _reach(self) -> float:
        """From a midpoint, m. Beyond it, a diffraction is too steep or has left the record."""
        if isinstance(self.velocity, DepthModel):
            depths = self.velocity.depths
            velocity = self.velocity.velocity
            velocity = np.sqrt(np.cumsum(velocity, axis=1) / np.cumsum(1 / velocity, axis=1)).max(axis=0)
        else:
            velocity = np.interp(self.result.times, self.velocity.knots[2], self.velocity.values.max(axis=(0, 1)))
            depths = velocity * self.result.times / 2
        depths = np.maximum(depths - self._stations[..., -1].min(), 0)
        recorded = np.sqrt(np.maximum((velocity * self.plan.survey.times[-1] / 2) ** 2 - depths**2, 0))
        return float(np.max(np.minimum(depths * np.tan(self.max_dip) + self.offsets[-1] / 4, recorded)))

    @cached_property
    def _ground(self) -> tuple[Float[np.ndarray, " station"], Float[np.ndarray, " station"], float]:
        """Of a line: its stations' places in order, their depths, and the least of those."""
        along, depths = self._stations.reshape(-1, 2)[np.argsort(self._stations[..., 0], axis=None)].T.copy()
        return along, depths, float(depths.min())

    @cached_property
    def _origin(self) -> Float[np.ndarray, " axis"]:
        """The result's first location, among the plan's positions."""
        return self.plan.binned.centre_near(self.result.locations.points[0])

    @cached_property
    def _least_fold(self) -> float:
        return float(self._folds[0].min())

    @cached_property
    def _air(self) -> Float[np.ndarray, " location"]:
        return air_above(self.result).ravel()

    def _near(self, lateral: Float[np.ndarray, "output axis"], bins: Int[np.ndarray, " output"]) -> Members:
        """The traces whose midpoints lie within reach of these outputs, by bin."""
        plan = self.plan
        rows, columns = (slice(side.min(), side.max() + 1) for side in np.unravel_index(bins, plan.index.shape))
        # A converted wave's bin is not its midpoint's, and the box about a turned tile is wider than that tile.
        reach = (
            self._reach + abs(asymmetry(plan.kind.gamma)) * plan.binned.longest_recorded + np.ptp(lateral, axis=0).sum()
        )
        rims = (0, *np.minimum(np.ceil(reach / plan.binning.spacing) + 1, plan.binning.shape).astype(int).tolist())
        members = plan.index.inside(grown((rows, columns), (rims[-2], rims[-1])))[0]
        midpoints = self._stations[members, :, :-1].mean(axis=1)
        apart = np.maximum(np.maximum(lateral.min(axis=0) - midpoints, midpoints - lateral.max(axis=0)), 0)
        return members[np.linalg.norm(apart, axis=1) <= self._reach]

    def _in_time(self, places: np.ndarray, grid: VelocityGrid) -> _View:
        result = self.result
        dt = self.plan.survey.dt
        times = result.times[0] + result.run["dt"] * kirchhoff.computed(self._samples)
        coarse = grid.at(places, times)
        velocity = grid.at(places, result.times)
        surface = np.full(1, 1 / (replacement_velocity(result) * dt))
        parts = places @ result._grid_basis, coarse * times / 2, 1 / (coarse[None] * dt), np.zeros(1), surface
        depths = velocity * result.times / 2
        times = np.broadcast_to(result.times, velocity.shape)
        return _View(run(Traveltimes.of, *single(parts)), 0, depths, times, {"v_mig": single(velocity)})

    def _in_depth(self, places: np.ndarray, model: DepthModel) -> _View:
        """The tables' window holds every station that may reach the tile. Beyond the model, its edges hold."""
        size = self.result.settings["bin_size"]
        last = len(model.velocity) - 1
        rim = NODE_BINS * int((self._reach + self.plan.binned.longest_half_offset) / size / NODE_BINS + 2)
        columns = places[0, 1] + np.arange(-rim, len(places) + rim)
        along, depths, highest = self._ground
        levels = np.interp(size * columns[::NODE_BINS], along, depths)
        # Where the ground is above the datum, the model's top goes on upwards.
        above = EVERY * int(np.ceil(max(-highest, 0) / model.step / EVERY))
        velocity = model.velocity[columns.clip(0, last)]
        gradient = (velocity[:, min(EVERY, self._samples - 1), None] - velocity[:, :1]) / EVERY
        top = np.clip(velocity[:, :1] + gradient * np.arange(-above, 0), 0.7 * velocity[:, :1], 1.3 * velocity[:, :1])
        slowness = 1 / (np.concatenate([top, velocity], axis=1) * self.plan.survey.dt)
        nodes = np.c_[size * np.arange(0, len(columns), NODE_BINS), levels]
        corner = np.array([size * columns[0], -above * model.step])
        window = (rim, len(places), above)
        steps = float(size), model.step, kirchhoff.levels_apart(size, model.step)
        medium = run(kirchhoff.depth_medium, *single((slowness, nodes, corner)), *steps, window)
        rows = places[:, 1].clip(0, last)
        times = 2 * model.step * (np.cumsum(1 / model.velocity[rows], axis=1) - 1 / model.velocity[rows])
        return _View(medium, columns[0] // NODE_BINS, model.depths + 0 * times, times, model.sections(rows))

    def _migrated(self, view: _View, members: np.ndarray, folds: np.ndarray, outputs: int) -> Image:
        plan = self.plan
        basis = self.plan.binning.basis
        survey = plan.survey
        gamma = plan.kind.gamma
        shares = 2.0 / (1 + gamma), 2.0 * gamma / (1 + gamma)
        sampling = Sampling(float(survey.t_first / survey.dt), single(basis), float(self.max_dip), shares)
        image = np.zeros((outputs, self._samples), np.float32)
        for first in range(0, len(members), self._traces_at_once):
            some = members[first : first + self._traces_at_once]
            areas = abs(np.linalg.det(basis)) / folds[self._folds[1][some], None]
            traces = plan.binned.read(some) * single(areas / plan.binned.unit)
            if (ends := plan.binned.mute_ends(some)) is not None:
                traces *= np.clip((survey.times - ends[:, None]) / (plan.binned.band.period / 2), 0, 1)
            spare = (0, self._traces_at_once - len(some))
            points = np.pad(self._stations[some], (spare, (0, 0), (0, 0)), "edge")
            nodes = np.rint(points[..., 0] / (NODE_BINS * plan.binning.spacing[0])) - view.first_node
            stations = RayEnds(single(points), nodes.clip(0, len(view.medium.levels) - 1).astype(np.int32))
            image += run(
                kirchhoff.summed, np.pad(traces, (spare, (0, 0))), stations, view.medium, sampling, image.shape
            )
        return image * np.float32(plan.binned.unit)

    def _live(self, view: _View, rows: np.ndarray, offset: float) -> Image:
        """How far flat beds at this offset are in the record, after the mute, and within the limit of stretch."""
        plan = self.plan
        air = self._air[rows, None]
        ground = air if plan.datum else 0.0
        below = view.depths - ground
        time = view.times - 2 * ground / replacement_velocity(self.result)
        stretch = np.hypot(below, offset / 2) / np.maximum(below, 1e-3)
        mute = mute_ends(plan.settings.mute, np.array(offset))
        ends = [plan.survey.times[-1] - time * stretch, *([] if mute is None else [time * stretch - mute])]
        live = np.prod([np.clip(end / plan.binned.band.period, 0, 1) for end in ends], axis=0) * (view.depths >= air)
        return live * taper((stretch - 1) / (plan.settings.stretch - 1), 2 * MUTE_TAPER)

    def _of_tile(self, block: Block) -> _Migrated:
        result = self.result
        places = places_in(block.tile)
        inside = np.minimum(places, np.array(result.locations._grid_shape) - 1)
        rows = inside @ [result.locations._grid_shape[1], 1]
        lateral = inside @ result._grid_basis
        medium = self.velocity
        view = self._in_depth(places, medium) if isinstance(medium, DepthModel) else self._in_time(inside, medium)
        bins = self.plan.binning.bins_of(self._origin + lateral)
        gathers = []
        total = 0.0
        weights = 0.0
        classes = self._by_class(self._near(lateral, bins))
        for members, offset, folds in zip(classes, self.offsets, self._folds[0], strict=True):
            live = self._live(view, rows, offset)
            gathers.append(live * self._migrated(view, members, folds, len(places)))
            total = total + folds[bins, None] * gathers[-1]
            weights = weights + folds[bins, None] * live
        image = total / np.maximum(weights, self._least_fold)
        parts = single([np.stack([image, *view.sections.values()], axis=1), np.stack(gathers, axis=1)])
        return _Migrated(*(values.reshape(*extent(block.tile), *values.shape[1:]) for values in parts))

    def pieces(self, work: Path | None, signature: str, advance: Callable[[float], None]) -> Iterator[Piece]:
        """Tiles that this run has left in `work` are not migrated again."""
        _ = self._least_fold, self._reach, self._origin, self._air, self._traces_at_once  # before the workers ask
        _ = isinstance(self.velocity, DepthModel) and self._ground
        shape = self.result.locations._grid_shape
        job = Job((Pass(GATHERS, self._of_tile, _Migrated, self.side, {}, 1.0),), shape, MemoryStore())
        job = on_disk(job, work, signature) if work else job
        tiles = job.tiles(GATHERS)
        names = "migrated", *(("velocity", "coverage") if isinstance(self.velocity, DepthModel) else ["v_mig"])

        def stored(number: int) -> int:
            job.compute(GATHERS, number)
            return number

        advance(0.0)
        for done, number in enumerate(workers.each(stored, range(len(tiles))), 1):
            part = on_grid(tiles[number], shape)
            sections, gathers = (values.reshape(-1, *values.shape[2:]) for values in job.region(GATHERS, part))
            piece = dict(zip(names, sections.swapaxes(0, 1), strict=True))
            yield places_in(part) @ [shape[1], 1], piece | {GATHERS: gathers}
            advance(done / len(tiles))
