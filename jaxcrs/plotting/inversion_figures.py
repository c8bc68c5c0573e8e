"""Pictures of statics and of velocity models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcrs.plotting.panels import Image, Ruler, add_colour_bar, draw_image, on_datum, panel_grid, time_ruler
from jaxcrs.plotting.record_figures import distances_along
from jaxcrs.survey.bins import Locations


def statics_figure(sources: np.ndarray, receivers: np.ndarray, semblance: Sequence[float]) -> Figure:
    """Rows of the tables are x (m), y (m) and delay (s)."""
    stations = np.concatenate([sources, receivers])
    title = f"Residual statics. Semblance of held-out traces: {semblance[0]:.3f} before, {semblance[1]:.3f} after."
    figure, axes = panel_grid(1, 2, title, (7.0, 4.6))
    along = distances_along(stations[:, :2])
    largest = 1.1e3 * float(np.abs(stations[:, 2]).max()) or 1.0
    kinds = np.split(np.arange(len(stations)), [len(sources)])
    for panel, name, rows in zip(axes[0], ("Sources", "Receivers"), kinds, strict=True):
        x, y, delay = (stations[rows] * [1, 1, 1e3]).T
        if along is None:
            add_colour_bar(panel, panel.scatter(x, y, 25, delay, cmap="RdBu_r", vmin=-largest, vmax=largest))
            panel.set(xlabel="x (m)", ylabel="y (m)", facecolor="0.6")
        else:
            panel.stem(along[rows], delay, markerfmt=".", basefmt="k-")
            panel.set(xlabel="Distance along the line (m)", ylabel="Delay (ms)", ylim=(-largest, largest))
        panel.set_title(f"{name}: delay, {np.sqrt(np.mean(delay**2)):.1f} ms RMS", fontsize=11)
    return figure


def reached(coverage: Image) -> np.ndarray:
    """From the surface down to the deepest ray."""
    return np.cumsum(coverage[:, ::-1], axis=1)[:, ::-1] * np.cumsum(coverage, axis=1) > 0


def draw_model(axes: Axes, velocity: Image, is_known: np.ndarray, across: Ruler, down: Ruler, title: str) -> None:
    known = velocity[is_known] if is_known.any() else velocity
    limits = 0.999 * float(known.min()), 1.001 * float(known.max())
    add_colour_bar(axes, draw_image(axes, np.where(is_known, velocity, np.nan), across, down, title, "turbo", limits))


def tomogram_figure(
    images: Mapping[str, np.ndarray],
    locations: Locations,
    depths: np.ndarray,
    picks: Mapping[str, np.ndarray],
    run: Mapping[str, Any],
) -> Figure:
    """Of a volume: the middle inline, and the depth at which the velocity varies most."""
    title = "Tomography, of " + ("attributes and traces" if len(run["agreement"]) > 1 else "attributes")
    figure, axes = panel_grid(2, 2, title + on_datum(run["settings"]["datum"]), (7.5, 4.3))
    (model, errors), (third, convergence) = axes
    down = Ruler("Depth (m)", depths)
    if is_line := locations.is_line:
        cut = images
        across = Ruler("Distance along the line (m)", locations._distances)
        where = ""
    else:
        middle = locations.shape[0] // 2
        cut = {name: image[middle] for name, image in images.items()}
        across = Ruler("Crossline", locations.crossline[0])
        where = f", inline {locations.inline[middle, 0]}"
    is_known = reached(cut["coverage"])
    draw_model(model, cut["velocity"], is_known, across, down, f"Velocity (m/s){where}; grey where no ray reached")
    name, title = ("uncertainty", "Standard error (%)") if "uncertainty" in cut else ("coverage", "Rays nearby")
    largest = 1.5 * float(np.percentile(cut[name][is_known], 95)) if is_known.any() else 0.0
    shown = np.where(is_known, cut[name], np.nan)
    title += " and reflection points" if is_line else where
    add_colour_bar(errors, draw_image(errors, shown, across, down, title, "viridis", (0, largest or 1)))
    if is_line:
        errors.plot(picks["x_nip"], picks["z_nip"], "w.", markersize=1.5, scalex=False, scaley=False)
        _draw_misfits(third, picks, across)
    else:
        _draw_depth_slice(third, images, locations, depths)
    _draw_convergence(convergence, run["misfit"], run["agreement"])
    return figure


def _draw_misfits(axes: Axes, picks: Mapping[str, np.ndarray], across: Ruler) -> None:
    largest = 100 * max(float(np.percentile(np.abs(picks["misfit"]), 95)), 1e-3)
    t0 = time_ruler(picks["t0"])
    dots = axes.scatter(picks["x"], t0.values, 14, 100 * picks["misfit"], cmap="RdBu_r", vmin=-largest, vmax=largest)
    axes.set(xlabel=across.label, ylabel=t0.label, xlim=across.ends, ylim=(1.1 * t0.values.max(), 0), facecolor="0.6")
    axes.set_title("Misfit of each pick's NIP-wave radius (%)", fontsize=11)
    add_colour_bar(axes, dots)


def _draw_depth_slice(axes: Axes, images: Mapping[str, np.ndarray], locations: Locations, depths: np.ndarray) -> None:
    velocity = images["velocity"]
    is_known = reached(images["coverage"].reshape(-1, len(depths))).reshape(velocity.shape)
    level = int(np.argmax(velocity.std(axis=(0, 1)) * is_known.mean(axis=(0, 1)) ** 2))
    rulers = Ruler("Crossline", locations.crossline[0]), Ruler("Inline", locations.inline[::-1, 0])
    title = f"Velocity (m/s) at {depths[level]:.4g} m"
    draw_model(axes, velocity[::-1, :, level].T, is_known[::-1, :, level].T, *rulers, title)


def _draw_convergence(axes: Axes, misfits: Sequence[float], agreement: Sequence[float]) -> None:
    axes.semilogy(100 * np.maximum(misfits, 1e-6), "o-")
    axes.set_xlabel("Step")
    axes.set_ylabel("Median misfit of the picks (%)", color="C0")
    axes.set_title("Convergence", fontsize=11)
    if agreement:
        traces = axes.twinx()
        traces.plot(len(misfits) - 1 + np.arange(len(agreement)), agreement, "s-", color="C1")
        traces.set_ylabel("Agreement of the held-out traces", color="C1")


def velocity_figure(velocity: np.ndarray, times: np.ndarray, locations: Locations, datum: float | None) -> Figure:
    """Along a line, or along the middle inline; and the range of all the functions."""
    figure, ((section, ranges),) = panel_grid(1, 2, "Stacking velocity (m/s)" + on_datum(datum), (7.5, 5.5))
    functions = velocity.reshape(-1, len(times))
    down = time_ruler(times)
    middle = len(velocity) // 2
    shown = velocity, Ruler("CDP", locations.cdp), down, "Along the line"
    if velocity.ndim == 3:
        across = Ruler("Crossline", locations.crossline[middle])
        shown = velocity[middle], across, down, f"Inline {locations.inline[middle, 0]}"
    add_colour_bar(section, draw_image(section, *shown, "turbo", (0.999 * functions.min(), 1.001 * functions.max())))
    ranges.fill_betweenx(down.values, functions.min(axis=0), functions.max(axis=0), color="0.8")
    ranges.plot(np.median(functions, axis=0), down.values, "k")
    ranges.set(xlabel="Velocity (m/s)", ylabel=down.label, ylim=down.ends[::-1], title="Median and range")
    return figure
