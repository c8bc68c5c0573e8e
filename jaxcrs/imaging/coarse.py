"""The coarse search of one layer of nodes: grid scans, or annealing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxcrs.imaging.block import Block
from jaxcrs.imaging.kernels import Anneal, Scan
from jaxcrs.imaging.kinds.base import Theta
from jaxcrs.imaging.nodes import Nodes, distinct_distance, site_of
from jaxcrs.imaging.site import Avoided
from jaxcrs.imaging.spread import Spread

STEP_PERIODS = 0.4  # a grid step moves the aperture's edge by this much
MOST_TRIALS = 400  # along one direction
DIP_APERTURE = 0.6  # the share of the aperture in which an event of unknown curvature is nearly straight


@dataclass
class CoarseSearch:
    """Arrays have the leading shape (location, cell). Each scan updates `theta` at the chosen nodes."""

    block: Block
    t0: Float[np.ndarray, "location cell"]
    theta: Theta
    chosen: Bool[np.ndarray, "location cell"]
    taken: Sequence[Nodes] = ()

    def __post_init__(self) -> None:
        self.plan, self.kind = self.block.plan, self.block.plan.kind
        self.lower, self.upper = self.plan.bounds(self.t0)
        self.step = STEP_PERIODS * self.plan.band.period
        dips = np.full((*self.t0.shape, self.plan.layers - 1, len(self.kind.dips)), 1e3)
        for layer, nodes in enumerate(self.taken):
            dips[..., layer, :] = nodes.theta[..., self.kind.dips]
        self.avoided = Avoided(dips, distinct_distance(self.plan, self.t0))

    def _search(
        self,
        spread: Spread,
        origin: Theta,
        spans: np.ndarray,
        warp: np.ndarray,
        steps: np.ndarray,
        share: float,
        cmp: bool,
    ) -> None:
        # Whole numbers of steps are common, and must not flip with the rounding of coordinates.
        counts = np.where(steps > 0, np.clip(np.ceil(steps - 1e-3), 2, MOST_TRIALS) + 1, 1).astype(int)
        site = site_of(self.plan, self.t0, self.theta, share, self.taken)
        if cmp:
            site = site._replace(midpoint_reach=np.full(self.t0.shape, 1e9))
        node = (site, (origin, spans, warp), self.avoided)
        is_prestack = not cmp and spread is self.block.prestack
        kernel = Scan(self.plan.half, cmp or self.plan.layers > 1, is_prestack and self.plan.compares_exactly)
        theta = self.block.run(kernel, spread, node, self.chosen, counts)
        self.theta = np.where(self.chosen[..., None], theta, self.theta)

    def scan_velocity(self, spread: Spread, cmp: bool = True) -> None:
        """From the highest stacking velocity to the lowest, keeping the dip."""
        ranges, nmo = self.plan.ranges(self.t0), self.kind.nmo
        fast, slow = self.kind.flat(self.t0, ranges.v_max), self.kind.flat(self.t0, ranges.v_min)
        moving = np.isin(np.arange(self.kind.size), self.kind.with_role("nmo", "offset"))
        # Slow trials mute the far offsets, and so need fewer steps: their spacing grows geometrically.
        longest = np.minimum(self.plan.offset_reach(self.t0), self.plan.longest_half_offset)
        knee = (self.plan.settings.stretch**2 - 1) * self.t0 / (2 * longest**2)
        warp = np.log((slow[..., nmo] + knee) / (fast[..., nmo] + knee))
        moveout = np.sum(np.abs(slow - fast) * self.kind.extents(longest, longest), axis=-1)
        thinning = np.where(warp > 0.01, warp * knee / (slow[..., nmo] - fast[..., nmo] + 1e-20), 1)
        steps = np.stack([moveout * np.minimum(thinning, 1) / self.step, 0 * moveout], axis=-1)
        spans = np.stack([(slow - fast) * moving, 0 * fast], axis=-2)
        self._search(spread, np.where(moving, fast, self.theta), spans, warp, steps, 1.0, cmp)

    def scan(
        self, spread: Spread, indices: Sequence[int], share: float = 1.0, near: bool = False, cmp: bool = False
    ) -> None:
        """One or two coefficients on one grid: over their whole range, or `near` their current values."""
        half_offset = self.plan.live_half_offset(self.t0, self.theta)
        extents = self.kind.extents(site_of(self.plan, self.t0, self.theta, share).midpoint_reach, half_offset)
        origin = self.theta.copy()
        spans, steps = np.zeros((*self.t0.shape, 2, self.kind.size)), np.zeros((*self.t0.shape, 2))
        for direction, i in enumerate(indices):
            coefficient = self.kind.coefficients[i]
            reach = coefficient.span * self.theta[..., self.kind.nmo] * (half_offset if i < self.kind.slopes else 1)
            if near or coefficient.role == "dip":
                reach = 2 * self.step / extents[..., i] if near else np.inf
            low, high = (
                np.clip(self.theta[..., i] + r, self.lower[..., i], self.upper[..., i]) for r in (-reach, reach)
            )
            origin[..., i], spans[..., direction, i] = low, high - low
            steps[..., direction] = (high - low) * extents[..., i] / self.step
            if coefficient.role != "dip":
                # Near t0 = 0 curvatures have no limit, but a hyperbola's moveout grows only as their root.
                moveout = (high - low) * extents[..., i] / 2
                levelled = np.sqrt(self.t0**2 + 2 * self.t0 * moveout) - self.t0
                steps[..., direction] = np.minimum(2 * levelled / self.step, MOST_TRIALS / 10)
        if steps.any():
            self._search(spread, origin, spans, np.zeros(self.t0.shape), steps, share, cmp)

    def scan_cmp(self, spread: Spread) -> None:
        self.scan_velocity(spread)
        for i in reversed(self.kind.with_role("offset")):
            self.scan(spread, [i], cmp=True)

    def scan_dips(self, spread: Spread) -> None:
        dips, bends = self.kind.dips, self.kind.with_role("bend")
        if self.plan.settings.joint_scan and len(dips) == 1:
            self.scan(spread, [*dips, *bends])
        else:
            self.scan(spread, dips, 1.0 if self.taken else DIP_APERTURE)

    def scan_bends(self, spread: Spread) -> None:
        first, *others = self.kind.with_role("bend")
        self.scan(spread, [first])
        for indices in [others] if self.plan.settings.joint_scan and others else [[i] for i in others]:
            self.scan(spread, indices)
        for i in self.kind.dips:
            self.scan(spread, [i], near=True)

    def anneal(self) -> None:
        cells = np.broadcast_to(self.plan.cells, self.t0.shape)
        for number, step in enumerate(self.kind.annealing_steps(self.lower, self.upper, self.theta)):
            site = site_of(self.plan, self.t0, self.theta, step.aperture_share, self.taken)
            offset_reach = np.minimum(site.offset_reach, 1.1 * self.plan.longest_half_offset) * step.aperture_share
            site = site._replace(offset_reach=offset_reach) if step.aperture_share < 1 else site
            base = self.kind.flat(self.t0, np.full(self.t0.shape, np.inf)) if step.from_zero else self.theta
            width = step.highest - step.lowest
            start = np.clip(-step.lowest / np.where(width > 0, width, 1), 0, 1)
            # Keyed by place, so that a node's random numbers do not depend on its block.
            stream = 16 * len(self.taken) + number
            identity = np.stack(
                np.broadcast_arrays(self.plan.settings.seed, self.block.bins[:, None], cells, stream), -1
            )
            origin, spans = base + step.lowest @ step.directions, width[..., None] * step.directions
            node = (site, origin, spans, start, self.avoided, identity)
            trials = np.full((*self.t0.shape, 2), step.trials)
            found = self.block.run(Anneal(self.plan.half), self.block.prestack, node, self.chosen, trials)
            self.theta = np.where(self.chosen[..., None], found, self.theta)
        self.theta = np.clip(self.theta, self.lower, self.upper)
