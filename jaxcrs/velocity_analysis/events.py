"""The reliable events of a result, as data for velocities."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.ndimage import convolve1d, maximum_filter1d

from jaxcrs.coherence.measures import half_width
from jaxcrs.errors import JaxcrsError
from jaxcrs.io.units import is_radar
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.settings import Profile
from jaxcrs.stacking.attributes.pooling import bell, significance
from jaxcrs.stacking.kinds.areal import frame_at
from jaxcrs.stacking.result import Result

AT_ONCE = 512  # locations
RELIABLE = 1.5  # the prominence that an event needs


class Events(NamedTuple):
    """Peaks of wavelets, with the terms of t^2 = (t0 + w.dx)^2 + 2 t0 (dx'N dx + h'M h).

    Attributes:
        place: Row and column among the result's locations; a line is one row.
        w, m, n: Along the line, or in map axes.
        prominence: Their significance over that which noise reaches.
    """

    place: Int[np.ndarray, "event 2"]
    t0: Float[np.ndarray, " event"]
    w: Float[np.ndarray, "event axis"]
    m: Float[np.ndarray, "event axis axis"]
    n: Float[np.ndarray, "event axis axis"]
    semblance: Float[np.ndarray, " event"]
    prominence: Float[np.ndarray, " event"]

    @property
    def v_nmo(self) -> Float[np.ndarray, " event"]:
        """In 3D, from the mean over the azimuths."""
        return np.sqrt(2 / (self.t0 * np.einsum("eii->e", self.m) / self.m.shape[1]))

    def only(self, which: np.ndarray) -> "Events":
        return Events(*(values[which] for values in self))


def too_few(result: Result, events: Events, least: int, work: str) -> JaxcrsError:
    found = f"only {len(events.t0)} reliable picks, and {work} needs {least}"
    return JaxcrsError(
        f"The result has {found}." if result.run["has_offsets"] else f"The result has too few diffractions: {found}.",
        "Stack again with --agc, --bandpass or a wider --midpoint-aperture.",
    )


def usual_aperture(result: Result) -> float:
    return float(np.median(Profile.of(result.settings["midpoint_aperture"])(result.times)))


def spaced(result: Result, distance: float) -> list[Int[np.ndarray, " place"]]:
    """Rows and columns about `distance` m apart, from the first to the last."""
    lengths = (np.array(result.locations._grid_shape) - 1) * np.linalg.norm(result._grid_basis, axis=1)
    return [
        np.unique(np.linspace(0, count - 1, int(np.ceil(length / distance)) + 1).round().astype(int))
        for count, length in zip(result.locations._grid_shape, lengths, strict=True)
    ]


def reliable_events(result: Result, distance: float) -> Events:
    """At locations about `distance` m apart: those well above the noise, with a fold that is usual for their time."""
    places = np.stack(np.meshgrid(*spaced(result, distance), indexing="ij"), axis=-1).reshape(-1, 2)
    flat = np.ravel_multi_index(tuple(places.T), result.locations._grid_shape)
    usual_fold = np.median(result.rows("fold", flat[:: len(flat) // AT_ONCE + 1]), axis=0)
    if not result.run["has_offsets"] and "diffractions" not in result.names:
        raise JaxcrsError(
            "The result was made from traces with no offsets, so only diffractions give velocities.",
            "Stack again with --diffractions.",
        )
    parts = np.array_split(np.arange(len(flat)), len(flat) // AT_ONCE + 1)
    found = [_events_at(result, places[part], flat[part], usual_fold) for part in parts]
    return Events(*map(np.concatenate, zip(*found, strict=True)))


def _from_field(result: Result, field: np.ndarray, places: np.ndarray, t0: np.ndarray) -> tuple[np.ndarray, ...]:
    """The terms w, M and N of the stack's own operators. Without them, the sections must serve."""
    where = result.run["working"]
    nodes = np.rint((t0 - where["nodes"][0]) / where["nodes"][1]).astype(int)
    found = field[*(places + where["selection"] - where["first"]["field"]).T, nodes]
    theta = found["theta"].astype(float)
    retiming = (found["time"] / t0)[:, None, None]
    if result.locations.is_line:
        return theta[:, :1], theta[:, 1, None, None] * retiming, theta[:, 2, None, None]
    frame = frame_at(where["axes"]["azimuth"])
    m, n = (
        frame.T @ np.stack([mean + difference, skew, skew, mean - difference], axis=1).reshape(-1, 2, 2) @ frame
        for mean, difference, skew in (theta[:, 2:5].T, theta[:, 5:8].T)
    )
    return theta[:, :2] @ frame, m * retiming, n


def _events_at(result: Result, places: np.ndarray, flat: np.ndarray, usual_fold: np.ndarray) -> Events:
    settings = result.settings
    dt = result.run["dt"]
    times = result.times
    half = half_width(settings["window"], dt)
    v0 = mean_velocity(settings["v0"], settings["gamma"])
    image = "diffractions" if not result.run["has_offsets"] else "stack_1" if "stack_1" in result.names else "stack"
    stack = result.rows(image, flat)
    # Smoothed over a window, so that a wavelet has one peak, whatever its phase.
    energy = convolve1d((stack / (np.abs(stack).max(axis=1, keepdims=True) + 1e-35)) ** 2, bell(half), mode="constant")
    is_peak = (energy >= maximum_filter1d(energy, 2 * half + 1)) & (energy > 1e-4 * maximum_filter1d(energy, 20 * half))
    is_peak &= (times > max(times[0] + half * dt, 3 * half * dt)) & (times < times[-1] - half * dt)
    row, sample = np.nonzero(is_peak)

    def at_peaks(name: str) -> np.ndarray:
        name = f"diffraction_{name}" if f"diffraction_{name}" in result.names else name
        return result.rows(name, flat)[row, sample].astype(float)

    before, peak, after = (energy[row, sample + lag] for lag in (-1, 0, 1))
    t0 = times[sample] + dt * (after - before) / (2 * (2 * peak - before - after) + 1e-12)
    field = None if result._is_carried else result._estimate("field")
    if field is not None and result.run["has_offsets"] and not is_radar(dt):
        w, m, n = _from_field(result, field, places[row], t0)
    elif not result.locations.is_line:
        w = np.stack([at_peaks("w_x"), at_peaks("w_y")], axis=1)
        m, n = (
            np.stack([at_peaks(f"{term}_{axes}") for axes in ("xx", "xy", "xy", "yy")], axis=1).reshape(-1, 2, 2)
            for term in "mn"
        )
    else:
        w = 2 * np.sin(at_peaks("alpha"))[:, None] / v0
        v_nmo = at_peaks("v_nmo")
        m = np.divide(2, v_nmo**2 * t0, out=0 * t0, where=v_nmo > 0)[:, None, None]
        n = (np.cos(at_peaks("alpha")) ** 2 * at_peaks("k_n") / v0)[:, None, None] if result.run["has_offsets"] else m
    semblance, fold = at_peaks("semblance"), at_peaks("fold")
    events = Events(
        places[row], t0, w, m, n, semblance, np.asarray(significance(semblance, fold)) / result.run["noise_level"]
    )
    events = events.only((events.prominence > RELIABLE) & (fold > 0.6 * usual_fold[sample]) & (m[:, 0, 0] > 0))
    # An attribute on the edge of its search range was not measured.
    lowest, highest = (Profile.of(settings[name])(events.t0) for name in ("v_min", "v_max"))
    is_inside = np.linalg.norm(events.w, axis=1) < 2 * np.sin(0.8 * settings["max_angle"]) / v0
    velocity = (
        events.v_nmo if result.run["has_offsets"] else 2 / np.hypot(2 / events.v_nmo, np.linalg.norm(events.w, axis=1))
    )
    return events.only(is_inside & (velocity > 1.01 * lowest) & (velocity < 0.99 * highest))
