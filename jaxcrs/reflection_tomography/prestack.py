"""What the prestack traces say of a model: the residual moveout along each pick's own fan of rays."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.spatial import KDTree

from jaxcrs.coherence.loops import part_of
from jaxcrs.rays import beams
from jaxcrs.rays.spline import Spline
from jaxcrs.rays.tracing import GRAZING, Ray, Surface, Velocity
from jaxcrs.rays.waves import Fan, Picks, fan_of
from jaxcrs.reflection_tomography.linear import Linear, in_batches, traced
from jaxcrs.reflection_tomography.picking import azimuths_of, reach_of, with_water
from jaxcrs.reflection_tomography.places import Places
from jaxcrs.runtime.programs import run, single
from jaxcrs.stacking.plan import Plan
from jaxcrs.velocity_analysis.events import usual_aperture

PAIRS = {1: 8, 3: 4}  # along each azimuth, by the number of those
NEAREST = 64  # traces in a beam
HELD_OUT = 0.2  # of the traces
APERTURE = 0.35  # of the search's; a beam is that narrow, since a reflector's curvature is ill known
EXPECTED = 0.5  # periods of residual moveout

Apart = Float[np.ndarray, "pick pair trace axis"]


def fans(velocity: Velocity, picks: Picks, ground: Surface | None) -> tuple[Fan, tuple[Ray, Ray], Array]:
    """With their legs and their lateness."""
    count = PAIRS[picks.spread.shape[1]]

    def of_pick(pick: Picks, ground: Surface | None) -> tuple[Fan, tuple[Ray, Ray], Array]:
        fan = fan_of(velocity, pick, np.arange(1, count + 1) / count, ground)
        first, second = (leg._replace(path=None, delays=None) for leg in fan.legs())
        return fan, (first, second), fan.lateness()

    return jax.vmap(of_pick)(picks, ground)


def times_beside(picks: Picks, legs: tuple[Ray, Ray], first: Apart, second: Apart) -> Float[np.ndarray, "..."]:
    """Of traces whose stations lie so far from the ends of each pair, s.

    The rays give each time and its slopes. The terms of second order are the operator's, in the square of the time,
    where they are the same at every offset.
    """
    time = (legs[0].time + legs[1].time)[..., None]
    delays = first * legs[0].slowness[:, :, None] + second * legs[1].slowness[:, :, None]
    dx = (first + second)[..., :-1] / 2
    h = (second - first)[..., :-1] / 2
    bends = np.sum(dx @ picks.n[:, None] * dx + h @ picks.m[:, None] * h, axis=-1)
    squares = np.einsum("pkti,pi->pkt", dx, picks.w) ** 2 + 2 * picks.t0[:, None, None] * bends
    return np.sqrt(np.maximum(time**2 + 2 * time * delays[..., :-1].sum(axis=-1) + squares, 0)) + delays[..., -1]


@dataclass(frozen=True, eq=False)
class Gathers:
    """The traces about some picks. They are read anew for each batch of picks, so none need stay in memory."""

    plan: Plan
    places: Places
    given: Picks

    @cached_property
    def picks(self) -> Picks:
        """Over all the offsets that were recorded."""
        spread = self.plan.binned.longest_half_offset * azimuths_of(self.places.result)
        spread *= np.maximum(
            0.2 * self.plan.binned.longest_half_offset / np.linalg.norm(spread, axis=1, keepdims=True), 1
        )
        return with_water(self.places, self.given._replace(spread=np.broadcast_to(spread, self.given.spread.shape)))

    @cached_property
    def _ground(self) -> Surface | None:
        if self.plan.datum is None:
            return None
        position = np.asarray(self.picks.position)
        return self.places.surface(self.places.depths_of("ground"), position, reach_of(self.picks))

    @cached_property
    def _stations(self) -> Float[np.ndarray, "2 trace axis"]:
        """Each trace twice: source and receiver may change places."""
        stations = self.plan.stations_from(self.places.result.locations.points[0])[:, self.plan.index.members]
        stations[..., :-1] += self.places.lateral[0, 0]
        return np.concatenate([stations, stations[::-1]], axis=1)

    def _scaled(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Midpoint and half-offset, in units of a beam's reach."""
        step = self.plan.binned.longest_half_offset / PAIRS[self.picks.spread.shape[1]]
        midpoint = (first + second)[..., :-1] / 2
        h = (second - first)[..., :-1] / 2
        return np.concatenate([midpoint / (APERTURE * usual_aperture(self.places.result)), h / step], axis=-1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._scaled(*self._stations))

    @cached_property
    def _is_held_out(self) -> Bool[np.ndarray, " trace"]:
        return np.random.default_rng(0).random(len(self.plan.binning.traces)) < HELD_OUT

    def _neighbours(self, picks: Picks, legs: tuple[Ray, Ray]) -> tuple[np.ndarray, beams.Neighbours]:
        """The members to read, and what the beams take of them."""
        plan = self.plan
        survey = self.plan.survey
        ends = [np.nan_to_num(leg.end) + picks.position[:, None].astype(float) for leg in legs]
        distance, found = map(np.asarray, self._tree.query(self._scaled(*ends), NEAREST, distance_upper_bound=1))
        found = np.where(np.isfinite(distance), found, found[..., :1]) % self._stations.shape[1]
        weights = np.maximum(1 - (distance / np.minimum(distance[..., -1:] + 1e-6, 1)) ** 2, 0)
        apart = [single(own[found] - end[:, :, None]) for own, end in zip(self._stations, ends, strict=True)]
        times = times_beside(picks, legs, *apart)
        members = plan.index.members[found % len(plan.index.members)]
        read, rows = np.unique(members, return_inverse=True)
        rows = rows.reshape(members.shape).astype(np.int32)
        mute = plan.binned.mute_ends(read)
        is_live = (times > survey.t_first) & (times < survey.times[-1] - plan.binned.band.period)
        is_live &= (np.maximum(legs[0].steepest, legs[1].steepest) < GRAZING - 1e-3)[..., None]
        is_live &= mute is None or times > mute[rows] + plan.binned.band.period / 2
        roles = np.stack([~self._is_held_out[members], self._is_held_out[members]], axis=2)
        samples = np.nan_to_num((times - survey.t_first) / survey.dt)
        return read, beams.Neighbours(rows, *single((samples, (weights * is_live)[:, :, None] * roles)))

    def _residuals(self, picks: Picks, fan: Fan, legs: tuple[Ray, Ray]) -> beams.Residuals:
        plan = self.plan
        period = self.plan.binned.band.period / self.plan.survey.dt
        members, near = self._neighbours(picks, legs)
        # A power of two, so that few programs serve all batches.
        traces = np.zeros((2 ** int(np.ceil(np.log2(max(len(members), 1024)))), plan.survey.samples), np.float32)
        traces[: len(members)] = plan.binned.read(members) / np.float32(plan.binned.unit)
        cosines = np.nan_to_num(np.pad(fan.cosines, ((0, 0), (1, 0)), constant_values=1), nan=1)
        shares = (1 / cosines**2 - 1) * near.weights.any(axis=(2, 3))
        shares /= shares.max(axis=1, keepdims=True) + 1e-9
        half = int(np.ceil(beams.BEAM * period))
        found = jax.tree.map(np.asarray, run(beams.residuals, traces, near, cosines, shares, period, EXPECTED, half))
        # Pairs that emerge within a beam's width of each other share their traces, and so their weight.
        h = self._scaled(*(np.nan_to_num(leg.end) for leg in legs))[..., picks.w.shape[1] :]
        widths = np.linalg.norm(h, axis=-1).max(axis=1, keepdims=True)
        return found._replace(weights=found.weights * np.sqrt(np.minimum(widths / PAIRS[picks.spread.shape[1]], 1)))

    @property
    def _picks_at_once(self) -> int:
        """So many that their traces fit the budget, even if no two share one."""
        azimuths = self.picks.spread.shape[1]
        mebibytes = 4 * self.plan.survey.samples * NEAREST * azimuths * PAIRS[azimuths] / 2**20
        return 2 ** int(np.log2(max(self.plan.settings.memory / mebibytes, 1)))

    def measured(self, model: Velocity, grid: Spline) -> tuple[Linear, Float[np.ndarray, " pick"]]:
        """The misfits; and how well the held-out traces agree with the others at each pick."""
        _ = self._tree, self._is_held_out  # before the threads ask for them

        def of_batch(numbers: np.ndarray, kept: int) -> tuple[Linear, Array]:
            picks, ground = part_of((self.picks, self._ground), numbers)
            fan, legs, lateness = traced(fans, model, picks, ground)
            lags, weights, agreement = part_of(self._residuals(picks, fan, legs), slice(kept))
            # A delay that all of a pick's pairs share is that of its wavelet, and says nothing of the velocity.
            mean = weights**2 / (np.sum(weights**2, axis=1, keepdims=True) + 1e-9)
            centring = weights[:, :, None] * (np.eye(mean.shape[1], dtype=np.float32) - mean[:, None])
            misfit = np.einsum("pij,pj->pi", centring, -lags)
            sensitivity = centring @ lateness[:kept] / np.float32(self.plan.binned.band.period)
            return Linear.along(part_of(fan, slice(kept)), picks.position[:kept], misfit, sensitivity, grid), agreement

        parts, agreements = zip(*in_batches(of_batch, len(self.picks.t0), self._picks_at_once), strict=True)
        return Linear.joined(list(parts)), np.concatenate(agreements)
