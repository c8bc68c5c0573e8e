"""Where a result lies in the coordinates of a model: its locations, its ground and its sea floor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy import ndimage

from jaxcrs.rays.tracing import Surface
from jaxcrs.runtime.programs import single
from jaxcrs.signals.measures import grid_slopes
from jaxcrs.stacking.result import Result
from jaxcrs.survey.heights import WATER
from jaxcrs.survey.sea_floor import MOST_OF, without_gaps
from jaxcrs.velocity_analysis.events import Events, reliable_events, usual_aperture

FEWEST_PICKS = 20
PER_APERTURE = {1: 4.0, 2: 1.5}  # locations with picks, by the number of lateral axes
SAMPLES = {1: 33, 2: 9}  # of a surface about a pick, along each lateral axis
AS_WATER = 0.02  # of v0; stacking velocities err by half of that

OnGrid = Float[np.ndarray, "row column"]
Laterals = Float[np.ndarray, "... lateral"]


def slowness_squared(t0: ArrayLike, w: ArrayLike, m: ArrayLike) -> Float[np.ndarray, " event"]:
    """Of the uniform medium that would give these attributes, where 2 t0 M + w w' is 4 / v^2 along every azimuth."""
    return (2 * np.einsum("e,eii->e", t0, m) + np.einsum("ei,ei->e", w, w)) / (4 * np.shape(w)[1])


def _first_event_in_water(result: Result, events: Events) -> OnGrid | None:
    """Its times, if over most of the survey it has come through water alone."""
    events = events.only(np.argsort(events.t0))
    events = events.only(np.unique(events.place, axis=0, return_index=True)[1])
    is_wet = np.abs(result.settings["v0"] * np.sqrt(slowness_squared(events.t0, events.w, events.m)) - 1) < AS_WATER
    if is_wet.sum() <= MOST_OF * len(is_wet):
        return None
    (rows, row), (columns, column) = (np.unique(along, return_inverse=True) for along in events.place.T)
    times = np.zeros((len(rows), len(columns)))
    times[row, column] = events.t0 * is_wet
    pairs = zip(result.locations._grid_shape, (rows, columns), strict=True)
    places = (np.interp(np.arange(count), picked, np.arange(len(picked))) for count, picked in pairs)
    return ndimage.map_coordinates(without_gaps(times, times > 0), np.meshgrid(*places, indexing="ij"), order=1)


def _may_hide_water(result: Result) -> bool:
    settings = result.settings
    is_sought = settings["sea_floor"] == "auto" and not settings["datum"] and result.run["has_offsets"]
    return is_sought and WATER[0] <= settings["v0"] <= WATER[1]


@dataclass(frozen=True, eq=False)
class Places:
    """Of a result as it was stacked. With topography that has more locations than its `own`, which were written."""

    result: Result
    own: Int[np.ndarray, " location"]

    @staticmethod
    def of(written: Result) -> "Places":
        result = written._at_surface
        numbers = np.arange(result.locations.x.size).reshape(result.locations._grid_shape)
        row, column = written._first_at_surface
        rows, columns = written.locations._grid_shape
        return Places(result, numbers[row : row + rows, column : column + columns].ravel())

    @cached_property
    def lateral(self) -> Float[np.ndarray, "row column lateral"]:
        locations = self.result.locations
        if not locations.is_line:
            return locations.points.reshape(*locations.shape, 2)
        along = locations._distances
        return (along - along[self.own[0]] + locations.x[self.own[0]])[None, :, None]

    def depths_of(self, name: str) -> OnGrid:
        """Of the "ground" or the "floating_datum", below the datum, m."""
        elevations = self.result._elevations(name)
        return (
            np.zeros(self.result.locations._grid_shape)
            if elevations is None
            else self.result.settings["datum"] - elevations
        )

    def slopes(self, values: OnGrid) -> Float[np.ndarray, "row column lateral"]:
        return grid_slopes(values, self.result._grid_basis)

    def sampled(self, values: OnGrid, points: Laterals) -> Float[np.ndarray, "..."]:
        """Beyond the locations, the edge holds."""
        if points.shape[-1] == 1:
            return np.interp(points[..., 0], self.lateral[0, :, 0], values[0])
        place = (points - self.lateral[0, 0]) @ np.linalg.pinv(self.result._grid_basis)
        return ndimage.map_coordinates(values, np.moveaxis(place, -1, 0), order=1, mode="nearest")

    @cached_property
    def events(self) -> Events:
        """The reliable ones whose NIP waves diverge."""
        result = self.result
        events = reliable_events(result, usual_aperture(result) / PER_APERTURE[len(result.locations.shape)])
        return events.only(np.linalg.eigvalsh(events.m)[:, 0] > 0)

    def events_below(self, times: OnGrid) -> Events:
        events = self.events
        return events.only(events.t0 > times[*events.place.T] + self.result.run["dominant_period"])

    @cached_property
    def floor_times(self) -> OnGrid | None:
        """Two-way, s; None with no sea floor, or with too little below it to fit."""
        scan = self.result._estimate("scan")
        if scan is not None and scan["sea_floor"].any():
            times = np.array(scan["sea_floor"][..., 0], float)
        else:  # where noise hid it in single traces, the events may still show it
            times = _first_event_in_water(self.result, self.events) if _may_hide_water(self.result) else None
        return None if times is None or len(self.events_below(times).t0) < FEWEST_PICKS else times

    @cached_property
    def floor(self) -> OnGrid | None:
        """Its depths, m: the lower envelope of the circles that its times describe, by their normal rays."""
        if self.floor_times is None:
            return None
        radii = ndimage.gaussian_filter(self.result.settings["v0"] * self.floor_times / 2, 2, mode="nearest")
        sines = np.moveaxis(self.slopes(ndimage.gaussian_filter(radii, 3, mode="nearest")), -1, 0)
        emerges = self.lateral
        for _ in range(20):
            lever = np.stack([self.sampled(radii * sine, emerges) for sine in sines], axis=-1)
            emerges = (emerges + self.lateral + lever) / 2
        radius = self.sampled(radii, emerges)
        apart = np.linalg.norm(emerges - self.lateral, axis=-1)
        return self.depths_of("floating_datum") + np.sqrt(np.maximum(radius**2 - apart**2, radius**2 / 4))

    def surface(self, depths: OnGrid, position: Float[np.ndarray, "pick axis"], reach: np.ndarray) -> Surface:
        """About each of these positions."""
        axes = position.shape[1] - 1
        steps = np.stack(np.meshgrid(*[np.linspace(-1, 1, SAMPLES[axes])] * axes, indexing="ij"), axis=-1)
        each = (slice(None), *[None] * axes)
        found = self.sampled(depths, position[:, :-1][each] + reach[each][..., None] * steps)
        return Surface(*single((found - position[:, -1][each], reach)))
