"""How far each step looks, and blocks that fit the memory budget. Their sizes come from the ladder."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.coherence.supergathers import Pair, Stencil, capacity_for, widest
from jaxcrs.errors import JaxcrsError
from jaxcrs.ladder import halved, nearest_rung, rung
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.runtime.tiles import Tile, on_grid
from jaxcrs.stacking.attributes.smoothing import PickNeighbours
from jaxcrs.stacking.image.kriging import Prior
from jaxcrs.stacking.image.patches import Patches
from jaxcrs.stacking.plan import Plan

LOW_FOLD = 8  # below this, the velocity scan takes in the neighbouring bins
REDUNDANCY = 6  # how many picks' apertures hold each trace; closer picks would only repeat each other
SMOOTHED_SHARE = 0.9  # of the aperture, over which picks are smoothed
NUDGE = 1e-3  # ratios of round numbers must not flip with the rounding of coordinates
TRACE_COPIES, SECTION_COPIES = 4, 100  # that a block holds at its peak
LAG = 4  # blocks of a line between a layer's first pass that reads the traces and its last

PATCH_WAVELENGTHS = 5  # on each side, at v0: the Fresnel radius after a hundred periods, which ends most records

# In bins on each side, for a line and for an area: each pair takes in about as many bins.
VELOCITY_POOLING = (24, 3)
WIDEST_PATCH = (48, 6)

SIDES = sorted({size << octave for size in (1, 3) for octave in range(13)}, reverse=True)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The neighbourhoods and block sizes of a plan. It refuses one that the budget cannot hold."""

    plan: Plan
    _rows: dict[tuple[Pair, Pair], int] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        size = self._trace_mebibytes(self.trace_side)
        if self.plan.settings.memory < size < np.inf:  # padding alone is no reason to refuse
            size = self._mebibytes(self._most_in(self.plan.index.starts, self.aperture.runs, (1, 1)))
        if size > self.plan.settings.memory:
            raise JaxcrsError(
                f"One output location needs about {np.ceil(size):.0f} MiB, more than the budget of "
                f"{self.plan.settings.memory:g}.",
                "Raise --memory, or stack with a narrower midpoint aperture.",
            )

    @property
    def spacing(self) -> tuple[float, float]:
        rows, columns = np.linalg.norm(self.plan.index.basis, axis=1).tolist()
        return rows, columns

    def rim(self, bins: Pair) -> Pair:
        """One of the pairs above, as a halo; no wider than the survey."""
        rows, columns = np.minimum(
            (0, bins[0]) if self.plan.binned.is_line else (bins[1], bins[1]), self.plan.index.shape
        ).tolist()
        return rows, columns

    def of_stacks(self, reach: float, step: Pair = (1, 1)) -> Stencil:
        """Within `reach` m, in a section."""
        return Stencil.within(min(reach, self._diagonal), self.spacing, step)

    def of_traces(self, reach: float, step: Pair = (1, 1)) -> Stencil:
        """Within `reach` m, in the prestack traces."""
        stencil = Stencil.within(min(reach, self._diagonal), self.spacing, step, touching=reach > 0)
        return dataclasses.replace(stencil, capacity=capacity_for(self._most_traces(stencil.runs, step)))

    @property
    def _diagonal(self) -> float:
        return float(np.linalg.norm(np.multiply(self.spacing, self.plan.index.shape)))

    @cached_property
    def own_bin(self) -> Stencil:
        return self.of_traces(0.0)

    @cached_property
    def cmp(self) -> Stencil:
        """The gather of the velocity scan."""
        return self.of_traces(
            0.0 if self.plan.binned.usual_fold >= LOW_FOLD else float(self.plan.binning.spacing.min())
        )

    @cached_property
    def aperture(self) -> Stencil:
        return self.of_traces(self.plan.space.widest)

    @cached_property
    def step(self) -> Pair:
        """Bins from one pick to the next."""
        reach = self.plan.space.usual_reach
        distance = 2 * reach / REDUNDANCY if self.plan.binned.is_line else reach * np.sqrt(np.pi / (2 * REDUNDANCY))
        rows, columns = (
            int(np.clip(round(distance / size + NUDGE), 1, max(count // 3, 1))) if size else 1
            for size, count in zip(self.spacing, self.plan.index.shape, strict=True)
        )
        return rows, columns

    @cached_property
    def pick_aperture(self) -> Stencil:
        return self.of_traces(self.plan.space.widest, self.step)

    @cached_property
    def pick_stacks(self) -> Stencil:
        return self.of_stacks(self.plan.space.widest, self.step)

    @cached_property
    def pick_rim(self) -> Pair:
        """The locations on each side of a pick that take part in it."""
        reach = SMOOTHED_SHARE * self.plan.space.usual_reach
        rows, columns = (
            max(int(reach / (size * n) + NUDGE), 1) if size else 0
            for size, n in zip(self.spacing, self.step, strict=True)
        )
        return min(rows, 4), min(columns, 4)

    @cached_property
    def neighbours(self) -> PickNeighbours:
        reach = SMOOTHED_SHARE * self.plan.space.usual_reach * self.plan.settings.smooth
        return PickNeighbours.within(reach, self.pick_rim, self.between_picks)

    @property
    def between_picks(self) -> Float[np.ndarray, "2 axis"]:
        return self.plan.space.basis * np.array(self.step, np.float32)[:, None]

    @cached_property
    def crossing_reach(self) -> Pair:
        """Half the widest gap across which an event is continued behind another, in bins: an aperture."""
        rows, columns = (
            max(round(self.plan.space.usual_reach / size + NUDGE), 1) if size else 0 for size in self.spacing
        )
        return min(rows, self.plan.index.shape[0]), min(columns, self.plan.index.shape[1])

    @cached_property
    def patches(self) -> Patches:
        """Of the adaptive image. They are as wide as a midpoint aperture that the user gives."""
        plan = self.plan
        reach = self.plan.space.usual_reach
        if "midpoint" in plan.space.chosen:
            wavelength = mean_velocity(plan.kind.v0, plan.kind.gamma) * plan.binned.band.period
            sizes = plan.binning.spacing
            reach = np.clip(
                PATCH_WAVELENGTHS * wavelength, 4 * sizes.max(), WIDEST_PATCH[not plan.binned.is_line] * sizes.max()
            )
        rounded = nearest_rung if "midpoint" in plan.space.chosen else int
        rows, columns = (
            min(rounded(max(np.ceil(reach / size - NUDGE), 1)), count) if size else 0
            for size, count in zip(self.spacing, plan.index.shape, strict=True)
        )
        return Patches((rows, columns), plan.axis)

    @property
    def prior(self) -> Prior:
        """What the adaptive image knows before it sees its patches."""
        plan = self.plan
        known = plan.binned.band.period, plan.binned.usual_fold, plan.space.steepest_dip, self.spacing
        return Prior(*(np.array(value, np.float32) for value in known))

    @cached_property
    def imaged(self) -> Tile:
        """The bins that the selection's image is made from. They may reach beyond the grid."""
        if not self.plan.is_adaptive:
            return self.plan.selection
        rows, columns = (
            slice(side.start // step * step - 2 * half, -(-side.stop // step) * step + 2 * half)
            for side, step, half in zip(self.plan.selection, self.patches.step, self.patches.half, strict=True)
        )
        return rows, columns

    @property
    def imaged_on_grid(self) -> Tile:
        return on_grid(self.imaged, self.plan.index.shape)

    @cached_property
    def _all_starts(self) -> Int[np.ndarray, " bin"]:
        """As in the index, but of the traces at any offset. A long run saves more by sizes of its own."""
        binning = self.plan.binning
        index = self.plan.index
        if len(index.members) == len(binning.h) or self.plan.kind.h0 or not self.plan.binned.is_brief:
            return index.starts
        return np.r_[0, np.cumsum(binning.fold)]

    def _most_in(self, starts: Int[np.ndarray, " bin"], runs: Int[np.ndarray, "run 3"], step: Pair) -> int:
        """Traces in these runs of bins, about any of the places that are `step` bins apart."""
        (height, width) = self.plan.index.shape
        total = 0
        rows, columns = np.ogrid[0 : height : step[0], 0 : width : step[1]]
        for row, first, last in runs:
            base = np.clip(rows + row, 0, height - 1) * width
            exists = (rows + row >= 0) & (rows + row < height)
            begins, ends = (starts[base + np.clip(columns + column, 0, width)] for column in (first, last + 1))
            total = total + (ends - begins) * exists
        return int(np.max(total))

    def _most_traces(self, runs: Int[np.ndarray, "run 3"], step: Pair) -> int:
        """Room for those, which a limit on offset changes only if it saves half."""
        own = self._most_in(self.plan.index.starts, runs, step)
        every = self._all_starts
        return own if every is self.plan.index.starts else halved(self._most_in(every, runs, step), own)

    def most_rows(self, side: Pair, halo: Pair) -> int:
        """Room for the traces of any block with this halo. Spare rows cost little but memory."""
        if (side, halo) not in self._rows:
            runs = np.array([(row, -halo[1], side[1] + halo[1] - 1) for row in range(-halo[0], side[0] + halo[0])])
            self._rows[side, halo] = 16 * rung(-(-self._most_traces(runs, side) // 16), 2)
        return self._rows[side, halo]

    def _trace_mebibytes(self, side: Pair) -> float:
        return self._mebibytes(self.most_rows(side, self.aperture.halo))

    def _mebibytes(self, traces: int) -> float:
        values = traces * (self.plan.survey.samples + 64)
        # Beyond 2^31 values, a table's indices would overflow.
        return 4 * TRACE_COPIES * values / 2**20 if values < 2**30 else np.inf

    def _sides(self, most: int, multiple: Pair) -> Pair:
        """Smaller on a small survey, which on a CPU still has two blocks, for two cores."""
        rows, columns = self.plan.index.shape
        counts, per_octave = ((rows, columns), 2) if self.plan.sizes.is_accelerator else ((rows, -(-columns // 2)), 4)
        rows, columns = (
            min(max(most // unit, 1), rung(-(-count // unit), per_octave)) * unit
            for count, unit in zip(counts, multiple, strict=True)
        )
        return rows, columns

    @property
    def _largest(self) -> int:
        return self.plan.sizes.block.of(self.plan.binned.is_line)[1]

    @cached_property
    def _shares_traces(self) -> bool:
        """Whether a block's passes follow one another closely enough to read its traces once."""
        return self.plan.binned.is_line or bool(np.all(np.greater_equal(self.trace_side, self.plan.index.shape)))

    @cached_property
    def trace_side(self) -> Pair:
        """Of the blocks that read prestack traces."""
        sides = list(dict.fromkeys(self._sides(most, self.step) for most in SIDES if most <= self._largest))
        return next((side for side in sides if self._trace_mebibytes(side) <= self.plan.settings.memory), sides[-1])

    def trace_halo(self, needed: Pair) -> Pair:
        """Passes that share a block's traces all take the widest."""
        return widest(self.cmp.halo, self.aperture.halo, self.pick_aperture.halo) if self._shares_traces else needed

    def kept_tables(self, threads: int) -> tuple[int, ...]:
        """For each layer, how many blocks' traces stay loaded; none if they exceed the budget.

        Later layers' traces are made from earlier ones, which so stay until the last layer has passed.
        """
        blocks = int(np.prod(-(-np.array(self.plan.index.shape) // self.trace_side)))
        counts = tuple(min(LAG * layers + threads, blocks) for layers in range(len(self.plan.space.layers), 0, -1))
        # On an accelerator, the threads' own blocks mostly lie waiting, with no copies.
        budget = self.plan.settings.memory * (threads / 2 if self.plan.sizes.is_accelerator else 1)
        fits = sum(counts) * self._trace_mebibytes(self.trace_side) / TRACE_COPIES <= budget
        return counts if self._shares_traces and fits else ()

    def section_side(self, multiple: Pair = (1, 1)) -> Pair:
        """Of the blocks that read only sections. Their halos are wide, so they are larger."""
        bins = self.plan.settings.memory * 2**20 / (4 * SECTION_COPIES * self.plan.axis.samples)
        fitting = max(bins / 2, 16) if self.plan.binned.is_line else max(np.sqrt(bins) / 2, 6)
        most = min(fitting, 2 * self._largest)
        return self._sides(next(side for side in SIDES if side <= most), (max(multiple[0], 1), max(multiple[1], 1)))
