"""Pictures of statics and of velocity models."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxcrs.plotting.panels import Ruler, add_colour_bar, draw_image, on_datum, panel_grid, time_ruler
from jaxcrs.survey.bins import Locations
from jaxcrs.survey.geometry.line import is_areal, principal_axes


def statics_figure(sources: np.ndarray, receivers: np.ndarray, semblance: Sequence[float]) -> Figure:
    """Rows of the tables are x (m), y (m) and delay (s)."""
    stations = np.concatenate([sources, receivers])
    title = f"Residual statics. Semblance of held-out traces: {semblance[0]:.3f} before, {semblance[1]:.3f} after."
    figure, axes = panel_grid(1, 2, title, (7.0, 4.6))
    along, largest = principal_axes(stations[:, :2])[0], 1.1e3 * float(np.abs(stations[:, 2]).max()) or 1.0
    on_map = is_areal(stations[:, :2], stations[:, :2], longest_offset=np.inf)
    for panel, name, table in zip(axes[0], ("Sources", "Receivers"), (sources, receivers), strict=True):
        delay = 1e3 * table[:, 2]
        if on_map:
            add_colour_bar(
                panel, panel.scatter(table[:, 0], table[:, 1], 25, delay, cmap="RdBu_r", vmin=-largest, vmax=largest)
            )
            panel.set(xlabel="x (m)", ylabel="y (m)", facecolor="0.6")
        else:
            panel.stem(table[:, :2] @ along - (stations[:, :2] @ along).min(), delay, markerfmt=".", basefmt="k-")
            panel.set(xlabel="Distance along the line (m)", ylabel="Delay (ms)", ylim=(-largest, largest))
        panel.set_title(f"{name}: delay, {np.sqrt(np.mean(delay**2)):.1f} ms RMS", fontsize=11)
    return figure


def tomogram_figure(
    velocity: np.ndarray,
    coverage: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    picks: Mapping[str, np.ndarray],
    history: Sequence[float],
    datum: float | None,
) -> Figure:
    figure, ((model, rays), (residuals, convergence)) = panel_grid(
        2, 2, "NIP-wave tomography" + on_datum(datum), (7.5, 4.3)
    )
    across, down = Ruler("Distance along the line (m)", x), Ruler("Depth (m)", z)
    covered = velocity[coverage > 0] if coverage.any() else velocity
    title = "Velocity (m/s) and reflection points; grey above and below the rays"
    known = np.where(np.cumsum(coverage[:, ::-1], axis=1)[:, ::-1] * np.cumsum(coverage, axis=1) > 0, velocity, np.nan)
    drawn = draw_image(model, known, across, down, title, "turbo", (float(covered.min()), float(covered.max())))
    add_colour_bar(model, drawn)
    title = "Ray coverage (rays nearby)"
    add_colour_bar(
        rays, draw_image(rays, coverage, across, down, title, "cividis", (0, float(np.percentile(coverage, 99)) + 1))
    )
    for panel, colour in ((model, "k"), (rays, "w")):
        panel.plot(picks["x_nip"], picks["z_nip"], ".", color=colour, markersize=1.5, scalex=False, scaley=False)
    largest = 100 * max(float(np.percentile(np.abs(picks["misfit"]), 95)), 1e-3)
    t0 = time_ruler(picks["t0"])
    dots = residuals.scatter(
        picks["x"], t0.values, 14, 100 * picks["misfit"], cmap="RdBu_r", vmin=-largest, vmax=largest
    )
    residuals.set(
        xlabel=across.label, ylabel=t0.label, xlim=across.ends, ylim=(1.1 * t0.values.max(), 0), facecolor="0.6"
    )
    residuals.set_title("Misfit of each pick's NIP-wave radius (%)", fontsize=11)
    add_colour_bar(residuals, dots)
    convergence.semilogy(100 * np.maximum(history, 1e-6), "o-")
    convergence.set(xlabel="Iteration", ylabel="Median misfit (%)")
    convergence.set_title("Convergence", fontsize=11)
    return figure


def velocity_figure(velocity: np.ndarray, times: np.ndarray, locations: Locations, datum: float | None) -> Figure:
    """Along a line, or along the middle inline; and the range of all the functions."""
    figure, ((section, ranges),) = panel_grid(1, 2, "Stacking velocity (m/s)" + on_datum(datum), (7.5, 5.5))
    functions, down, middle = velocity.reshape(-1, len(times)), time_ruler(times), len(velocity) // 2
    shown = velocity, Ruler("CDP", locations.cdp), down, "Along the line"
    if velocity.ndim == 3:
        across = Ruler("Crossline", locations.crossline[middle])
        shown = velocity[middle], across, down, f"Inline {locations.inline[middle, 0]}"
    add_colour_bar(section, draw_image(section, *shown, "turbo", (0.999 * functions.min(), 1.001 * functions.max())))
    ranges.fill_betweenx(down.values, functions.min(axis=0), functions.max(axis=0), color="0.8")
    ranges.plot(np.median(functions, axis=0), down.values, "k")
    ranges.set(xlabel="Velocity (m/s)", ylabel=down.label, ylim=down.ends[::-1], title="Median and range")
    return figure
