"""NIP-wave tomography: a smooth velocity model from the attributes of a 2D result."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.inversion.picks import distances, pick_events
from jaxcrs.inversion.rays import Spline
from jaxcrs.inversion.velocity import fitted, rays_of
from jaxcrs.results.folder import Run, claim_new, new_run
from jaxcrs.results.sections import read_locations, read_rows, section_layout, write_sections
from jaxcrs.runs.progress import Progress
from jaxcrs.runs.record import signed
from jaxcrs.runs.result import OVERVIEW, Result, as_result
from jaxcrs.runs.tables import read_table, write_table
from jaxcrs.survey.bins import Locations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_PICKS = 20
MOST_KNOTS = 1500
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

    @property
    def depths(self) -> Float[np.ndarray, " depth"]:
        """The depth axis, m, from 0."""
        return self.run["settings"]["depth_step"] * np.arange(self.velocity.shape[1])

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The model, reflection points, coverage and misfit, as a Matplotlib figure; also saved to `path`."""
        from jaxcrs.plotting import saved, tomogram_figure

        images = self.velocity, self.coverage
        return saved(
            tomogram_figure(*images, distances(self.locations), self.depths, self.picks, self.run["misfit"]), path
        )

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `velocity.sgy`, `coverage.sgy`, `picks.csv`, a picture and `run.json`."""
        with claim_new(Path(folder), self.run, overwrite) as claimed:
            sections = {"velocity": self.velocity, "coverage": self.coverage}
            write_sections(claimed.work, self.run, self.locations, [(np.arange(len(self.velocity)), sections)])
            write_table(claimed.work / "picks.csv", self.picks | {"alpha": np.degrees(self.picks["alpha"])})
            self.plot(claimed.work / OVERVIEW)
            claimed.finish(self.run | {"files": ["velocity.sgy", "coverage.sgy", "picks.csv", OVERVIEW]})


def open_tomogram(folder: Path, run: Run) -> Tomogram:
    velocity, coverage = (section_layout(folder, run, name) for name in ("velocity", "coverage"))
    picks, rows = read_table(folder / "picks.csv"), np.arange(velocity.traces)
    picks["alpha"] = np.radians(picks["alpha"])
    return Tomogram(read_rows(velocity, rows), read_rows(coverage, rows), read_locations(velocity, run), picks, run)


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
        knot_spacing: Of the spline, across and down, m; by default a quarter and an eighth of the depth.
        smoothness: The weight of the model's curvature against the misfit. Raise it for noisy picks.
        min_semblance: The least semblance of a pick; by default 40% of the strong events'.
        depth_step: Of the output, m.
        progress: Receives notes and progress.
    """
    progress, result = progress or Progress(), as_result(attributes)
    if result.kind != "zero-offset" or result.settings["gamma"] != 1:
        raise JaxcrsError(
            "Tomography needs a 2D zero-offset result of unconverted waves. Stack the PP line, and give that."
        )
    if not (0.1 <= depth_step <= 32 and 0 < smoothness < np.inf and all(0 < s < np.inf for s in knot_spacing or ())):
        raise JaxcrsError("Give --depth-step from 0.1 to 32 m, and a positive --smoothness and --knot-spacing.")
    v0, x, picks = result.settings["v0"], distances(result.locations), pick_events(result, min_semblance)
    if len(picks.x) < FEWEST_PICKS:
        raise JaxcrsError(
            f"The result has only {len(picks.x)} reliable picks, and tomography needs {FEWEST_PICKS}. Lower "
            "--min-semblance, or stack again with --agc, --bandpass or a wider --midpoint-aperture."
        )
    # In a uniform medium, each pick lies this deep.
    depth = 1.2 * float(np.percentile(np.sqrt(picks.r_nip * v0 * picks.t0 / 2) * np.cos(picks.alpha), 98))
    left, width = -0.2 * depth, x[-1] + 0.4 * depth
    dx, dz = knot_spacing or (max(depth / 4, width / 60), depth / 8)
    shape = int(np.ceil(width / dx)) + 3, int(np.ceil(depth / dz)) + 3
    if shape[0] * shape[1] > MOST_KNOTS or depth / depth_step > 32000:
        raise JaxcrsError(
            f"The model would have over {MOST_KNOTS} knots or 32000 depths. Raise --knot-spacing or --depth-step."
        )
    start = Spline(jnp.full(shape, v0), left, dx, dz)
    model, misfit, history = fitted(start, picks, v0, smoothness, partial(progress.advance, "Tomography"))
    progress.note(
        f"Median misfit in R_NIP over {len(misfit)} picks: {history[0]:.2%} at first, {history[-1]:.2%} at last."
    )

    z, rays = depth_step * np.arange(int(depth / depth_step) + 2), rays_of(model, picks, v0)
    velocity = np.asarray(model.velocity(jnp.asarray(x)[:, None], jnp.asarray(z)), np.float32)
    settings = {
        "knot_spacing": [dx, dz],
        "smoothness": smoothness,
        "min_semblance": min_semblance,
        "depth_step": depth_step,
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
    )
    table = picks._asdict() | {"x_nip": rays[:, -1, 0], "z_nip": rays[:, -1, 1], "misfit": misfit}
    return Tomogram(velocity, _coverage(rays, x, z), result.locations, table, signed(run, result.run["signature"]))


def _coverage(
    rays: Float[np.ndarray, "pick step 2"], x: np.ndarray, z: np.ndarray
) -> Float[np.ndarray, "location depth"]:
    coverage = np.zeros((len(x), len(z)), np.float32)
    for ray in rays:
        crossed = z <= ray[:, 1].max()
        coverage[:, crossed] += (
            np.abs(x[:, None] - np.interp(z[crossed], np.maximum.accumulate(ray[:, 1]), ray[:, 0])) < COVERAGE_RADIUS
        )
    return coverage
