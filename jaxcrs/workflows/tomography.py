"""NIP-wave tomography: a smooth velocity model from the attributes of a 2D result."""

import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcrs.attributes.datuming import level_slope
from jaxcrs.engine.programs import run_light
from jaxcrs.engine.progress import Progress
from jaxcrs.errors import JaxcrsError
from jaxcrs.inversion.events import Events, reliable_events, too_few, usual_aperture
from jaxcrs.inversion.model_fit import FOLDS, NipWaves, fitted, rays_of
from jaxcrs.inversion.normal_rays import Spline, on_grid
from jaxcrs.planning.earlier import StoredResult, elevations_under, has_offsets
from jaxcrs.planning.first_arrivals import mute_ends
from jaxcrs.planning.scale import Scale
from jaxcrs.planning.settings import Profile
from jaxcrs.results.claims import claim_new
from jaxcrs.results.folder import Run, datum_of, files_of, new_run, read_run
from jaxcrs.results.labelled import labelled, of_sections
from jaxcrs.results.result import OVERVIEW, Result, as_result
from jaxcrs.results.sections import read_locations, read_rows, section_layout, write_sections
from jaxcrs.results.tables import read_table, write_table
from jaxcrs.survey.bins import Locations
from jaxcrs.workflows.record import signed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

FEWEST_PICKS = 20
MOST_PICKS = 2000
MOST_KNOTS, DEPTH_KNOTS = 1800, 16
LEAST_ERROR = 0.01  # of M, for what a smooth isotropic model cannot explain
LEAST_TIMING_ERROR = 0.03  # periods, from the tuning of neighbouring beds
COVERAGE_RADIUS = 100.0  # m


@dataclass(frozen=True, eq=False)
class Tomogram:
    """A velocity model under a line.

    Attributes:
        velocity: m/s, shape (location, depth).
        coverage: How many rays pass within about 100 m, shape (location, depth). Trust the velocity only there.
        locations: Where the columns are.
        picks: Columns of shape (pick,): `x` (m from the first location), `t0` (s), `alpha` (rad), `r_nip` (m),
            `semblance`, the reflection point `x_nip` and `z_nip` (m), and `misfit`, relative, in R_NIP.
        run: The content of `run.json`. Its "misfit" is the median size of that misfit, iteration by iteration.
    """

    velocity: Float[np.ndarray, "location depth"]
    coverage: Float[np.ndarray, "location depth"]
    locations: Locations
    picks: dict[str, Float[np.ndarray, " pick"]]
    run: Run
    _files: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)  # those it was loaded from
    _inputs: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)  # those it was made from

    @property
    def depths(self) -> Float[np.ndarray, " depth"]:
        """The depth axis, m, from 0 at the datum."""
        return self.run["settings"]["depth_step"] * np.arange(self.velocity.shape[1])

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The model, reflection points, coverage and misfit, as a Matplotlib figure; also saved to `path`."""
        from jaxcrs.plotting import saved, tomogram_figure

        images = self.velocity, self.coverage
        axes = _distances(self.locations), self.depths
        return saved(tomogram_figure(*images, *axes, self.picks, self.run["misfit"], datum_of(self.run)), path)

    def to_xarray(self) -> "Dataset":
        """The model, its coverage and the picks, with named axes and units. It needs the `xarray` extra."""
        sections = {"velocity": self.velocity, "coverage": self.coverage}
        units = dict.fromkeys(("x", "r_nip", "x_nip", "z_nip"), "m") | {"t0": "s", "alpha": "rad"}
        picks = {f"pick_{name}": labelled("pick", values, units.get(name, "")) for name, values in self.picks.items()}
        return of_sections(sections, self.locations, "depth", self.depths, self.run).assign(picks)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `velocity.sgy`, `coverage.sgy`, `picks.csv`, a picture and `run.json`."""
        with claim_new(Path(folder), self.run, overwrite, self._inputs) as claimed:
            sections = {"velocity": self.velocity, "coverage": self.coverage}
            write_sections(claimed.work, self.run, self.locations, [(np.arange(len(self.velocity)), sections)])
            write_table(claimed.work / "picks.csv", self.picks | {"alpha": np.degrees(self.picks["alpha"])})
            self.plot(claimed.work / OVERVIEW)
            claimed.finish(self.run | {"files": ["velocity.sgy", "coverage.sgy", "picks.csv", OVERVIEW]})


def open_tomogram(folder: Path, run: Run) -> Tomogram:
    velocity, coverage = (section_layout(folder, run, name) for name in ("velocity", "coverage"))
    picks, rows = read_table(folder / "picks.csv"), np.arange(velocity.traces)
    picks["alpha"] = np.radians(picks["alpha"])
    images = read_rows(velocity, rows), read_rows(coverage, rows)
    return Tomogram(*images, read_locations(velocity, run), picks, run, _files=files_of(folder, run))


def as_tomogram(model: Tomogram | str | os.PathLike[str]) -> Tomogram:
    """Opened first if it is given as its folder, or as the `velocity.sgy` in that."""
    if isinstance(model, Tomogram):
        return model
    cure = "Give a folder that `jaxcrs tomography` has written, a file of `jaxcrs velocities`, or a constant in m/s."
    if not isinstance(model, str | os.PathLike):
        raise JaxcrsError(f"A {type(model).__name__} is no velocity model. {cure}")
    folder = Path(model).absolute()
    folder = folder.parent if folder.name == "velocity.sgy" else folder
    run = read_run(folder)
    if run.get("kind") != "tomography":
        raise JaxcrsError(f"{model} holds a result of the kind {run.get('kind')}, not a velocity model. {cure}")
    return open_tomogram(folder, run)


def tomography(
    attributes: Result | str | os.PathLike[str],
    *,
    knot_spacing: tuple[float, float] | None = None,
    smoothness: float = 1.0,
    min_semblance: float | None = None,
    depth_step: float = 10.0,
    progress: Progress | None = None,
) -> Tomogram:
    """Fit a spline velocity model to the t0, alpha and R_NIP of reliable events, starting from a constant v0.

    Args:
        attributes: A 2D zero-offset result of unconverted waves, or its folder.
        knot_spacing: Of the spline, across and down, m; by default a fifteenth of the depth, or wider.
        smoothness: A factor on the weight of the model's curvature, which is chosen by held-out picks.
        min_semblance: The least semblance of a pick; by default any that stands well above the noise.
        depth_step: Of the output, m; less if the model would have under ten depths.
        progress: Receives notes and progress.
    """
    progress, given = progress or Progress(), as_result(attributes)
    if given.kind != "zero-offset" or given.settings["gamma"] != 1:
        raise JaxcrsError(
            "Tomography needs a 2D zero-offset result of unconverted waves. Stack the PP line, and give that."
        )
    if not (0.001 <= depth_step <= 32 and 0 < smoothness < np.inf and all(0 < s < np.inf for s in knot_spacing or ())):
        raise JaxcrsError("Give --depth-step from 0.001 to 32 m, and a positive --smoothness and --knot-spacing.")
    scale = Scale.of(given.run["dt"], given.settings["v0"])
    result, metre = scale.result(given._at_surface), scale.length
    v0, x = result.settings["v0"], _distances(result.locations)
    events = _picked(result, min_semblance)
    if len(events.t0) < FEWEST_PICKS:
        raise too_few(result, events, FEWEST_PICKS, "tomography")
    surface = _depths_of(given._at_surface, "floating_datum") * metre
    picks, top = _nip_waves(result, events, x, surface), float(surface.min())
    alpha = np.arcsin(picks.slowness * v0)
    # In a uniform medium, each pick lies this deep.
    depths = picks.z - top + picks.time / np.sqrt(picks.m * picks.time + picks.slowness**2) * np.cos(alpha)
    depth = 1.2 * float(np.percentile(depths, 98))
    left, width = -0.2 * depth, x[-1] + 0.4 * depth
    if depth / metre < 10 * depth_step:
        depth_step = max(float(f"{depth / metre / 200:.1g}"), 0.001)
        progress.note(f"The model is shallow, so its depth step is {depth_step:g} m.")
    dx, dz = (
        np.multiply(knot_spacing, metre).tolist()
        if knot_spacing
        else (max(depth / 14, width * (DEPTH_KNOTS + 4) / (MOST_KNOTS - 200)), depth / DEPTH_KNOTS)
    )
    shape = int(np.ceil(width / dx)) + 3, int(np.ceil(depth / dz)) + 3
    if shape[0] * shape[1] > MOST_KNOTS or (top + depth) / metre / depth_step > 32000:
        raise JaxcrsError(
            f"The model would have over {MOST_KNOTS} knots or 32000 depths. Raise --knot-spacing or --depth-step."
        )
    start = Spline(jnp.full(shape, v0), float(left), float(dx), float(dz), top)
    model, misfit, history, stiffness = fitted(start, picks, v0, smoothness, partial(progress.advance, "Tomography"))
    progress.note(
        f"Median misfit in R_NIP over {len(misfit)} picks: {history[0]:.2%} at first, {history[-1]:.2%} at last."
    )

    z = metre * depth_step * np.arange(int(max(top + depth, 0) / metre / depth_step) + 2)
    # A stack with topography holds a few more locations than it wrote.
    own = np.flatnonzero(np.isin(result.locations.cdp, given.locations.cdp))[: len(given.locations.cdp)]
    rays, x, origin = rays_of(model, picks), x[own], x[own[0]]
    velocity = np.asarray(run_light(on_grid, model, np.float32(x), np.float32(z)))
    above = result.settings.get("replacement_velocity") or v0
    velocity = np.where(z < surface[own, None], np.float32(above), velocity)
    coverage = _coverage(rays, x, z) * (z >= _depths_of(given, "ground")[:, None] * metre)
    settings = {
        "knot_spacing": [dx / metre, dz / metre],
        "smoothness": smoothness,
        "min_semblance": min_semblance,
        "depth_step": depth_step,
        "datum": given.settings["datum"],
    }
    run = new_run(
        "tomography",
        settings=settings,
        input=result.run["input"] | {"attributes": result.run["signature"]},
        shape=[len(x)],
        samples=len(z),
        dt=depth_step / 1e3,  # so that the interval word holds millimetres
        t_first=0.0,
        unit=result.run["unit"],
        misfit=history,
        stiffness=stiffness,
    )
    table = {"x": picks.x - origin, "t0": events.t0, "alpha": alpha, "r_nip": np.cos(alpha) ** 2 / (v0 * picks.m)}
    table |= {
        "semblance": events.semblance,
        "x_nip": rays[:, -1, 0] - origin,
        "z_nip": rays[:, -1, 1],
        "misfit": misfit,
    }
    table |= {name: table[name] / metre for name in ("x", "r_nip", "x_nip", "z_nip")} | {"t0": events.t0 / scale.time}
    images = scale.undone.section("velocity", velocity), coverage
    return Tomogram(*images, given.locations, table, signed(run, result.run["signature"]), _inputs=given._files)


def _distances(locations: Locations) -> Float[np.ndarray, " location"]:
    return np.r_[0, np.cumsum(np.hypot(*np.diff(locations.points, axis=0).T))]


def _depths_of(result: Result, name: str) -> Float[np.ndarray, " location"]:
    """Of the "ground" or the "floating_datum", below the datum, m."""
    elevations = elevations_under(result, name)
    return np.zeros(result.locations.shape) if elevations is None else result.settings["datum"] - elevations[0]


def _picked(result: StoredResult, min_semblance: float | None) -> Events:
    events = reliable_events(result, usual_aperture(result) / 5)
    is_strong = events.semblance >= (min_semblance or 0)
    if is_strong.sum() < FEWEST_PICKS <= len(is_strong):
        raise JaxcrsError(f"Only {is_strong.sum()} reliable picks reach --min-semblance {min_semblance:g}. Lower it.")
    events = events.only(is_strong)
    columns = np.unique(events.place[:, 1])
    kept = np.linspace(
        0, len(columns), round(len(columns) * min(MOST_PICKS / max(len(events.t0), 1), 1)), endpoint=False
    )
    return events.only(np.isin(events.place[:, 1], columns[kept.astype(int)]))


def _nip_waves(result: StoredResult, events: Events, distances: np.ndarray, surface: np.ndarray) -> NipWaves:
    """Each event with the offsets that its search had: within the aperture, the mutes and the record.

    The locations lie at these `distances` along the line, and at the depths `surface`.
    """
    settings, t0, m = result.settings, events.t0, events.m[:, 0, 0]
    if has_offsets(result):
        longest = np.minimum(Profile.of(settings["max_offset"])(t0), result.run.get("longest_offset", np.inf)) / 2
    else:  # a diffraction's curvature is measured across the midpoint aperture
        longest = Profile.of(settings["midpoint_aperture"])(t0)
    half_offsets = np.linspace(0, 1, 41)[1:, None] * longest
    times = np.sqrt(t0**2 + 2 * t0 * m * half_offsets**2)
    mute = mute_ends(settings.get("mute", "none"), 2 * half_offsets)
    is_live = (times < (0.9 * settings["stretch"] + 0.1) * t0) & (
        times < result.run.get("record_end", result.times[-1])
    )
    is_live &= mute is None or times > mute
    spread = np.maximum(np.max(half_offsets * is_live, axis=0, initial=0), half_offsets[0])
    # A stack's timing errs by a share of a period that falls as the event stands out, and M by that over its moveout.
    moveout = np.sqrt(t0**2 + 2 * t0 * m * spread**2) - t0
    timing = result.run["dominant_period"] * np.hypot(LEAST_TIMING_ERROR, 0.15 / np.sqrt(events.prominence))
    # Picks within a spread of each other share their traces, so they are held out together.
    x, patch = distances[events.place[:, 1]], 2 * max(usual_aperture(result), float(np.median(spread)))
    fold = (x // patch + 2 * (t0 // (6 * result.run["dominant_period"]))).astype(int) % FOLDS
    z, tilt = (
        values[events.place[:, 1]]
        for values in (surface, -np.gradient(surface, distances) if len(surface) > 1 else 0 * surface)
    )
    slope = np.asarray(level_slope(events.w, tilt[:, None], settings["v0"]))[:, 0]
    return NipWaves(x, z, slope / 2, t0 / 2, m, spread, np.hypot(timing / moveout, LEAST_ERROR), fold)


def _coverage(
    rays: Float[np.ndarray, "pick step 2"], x: np.ndarray, z: np.ndarray
) -> Float[np.ndarray, "location depth"]:
    coverage = np.zeros((len(x), len(z)), np.float32)
    for ray in rays:
        crossed = (z <= ray[:, 1].max()) & (z >= ray[0, 1])
        coverage[:, crossed] += (
            np.abs(x[:, None] - np.interp(z[crossed], np.maximum.accumulate(ray[:, 1]), ray[:, 0])) < COVERAGE_RADIUS
        )
    return coverage
