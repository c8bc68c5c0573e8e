"""Pictures of what preparing did to a survey's records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcrs.plotting.panels import (
    Ruler,
    add_colour_bar,
    draw_amplitudes,
    grey_limit,
    of_files,
    panel_grid,
    time_ruler,
)
from jaxcrs.plotting.survey_figures import COLOURS
from jaxcrs.survey.geometry.line import is_areal, principal_axes

Columns = Mapping[str, np.ndarray]


def _draw_shot(axes: np.ndarray, examples: Columns, number: int) -> None:
    own = examples["shot"] == number
    down = time_ruler(examples["times"])
    across = Ruler("Trace of the gather", np.arange(own.sum()) + 1)
    limit = grey_limit(examples["after"][own], 98)
    titles = f"Recorded, with gain (from trace {examples['trace'][own].min() + 1})", "Prepared", "Removed"
    for panel, name, title in zip(axes, ("before", "after", "removed"), titles, strict=True):
        draw_amplitudes(panel, examples[name][own], across, down, title, limit)


def _draw_spectra(axes: Axes, examples: Columns) -> None:
    for power, label in zip(examples["spectra"], ("Recorded", "Prepared"), strict=True):
        axes.plot(examples["hertz"], 10 * np.log10(power / (power.max() or 1) + 1e-12), label=label)
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB)", ylim=(-70, 3), xlim=(0, examples["hertz"][-1]))
    axes.set_title("Spectra of these shots", fontsize=11)
    axes.legend(loc="lower left")


def distances_along(points: np.ndarray) -> np.ndarray | None:
    """The distance along a line, m; None for an area."""
    if is_areal(points, points, longest_offset=np.inf):
        return None
    distance = points @ principal_axes(points)[0]
    return distance - distance.min()


def _draw_stations(
    axes: Axes, stations: Columns, values: np.ndarray, title: str, is_marked: np.ndarray, label: str
) -> None:
    """Along a line, or on a map. The marked stations get a cross, under that label."""
    axes.set_title(title if len(values) else "The stations cannot be told apart", fontsize=11)
    if not len(values):
        return
    points = np.c_[stations["x"], stations["y"]]
    largest = 1.1 * float(np.abs(values).max()) or 1.0
    along = distances_along(points)
    places = points if along is None else np.c_[along, values]
    for (kind, colour), marker in zip(COLOURS.items(), "*v", strict=True):
        own = stations["kind"] == kind
        if along is None:
            x, y = places[own].T
            dots = axes.scatter(x, y, 22, values[own], marker=marker, cmap="RdBu_r", vmin=-largest, vmax=largest)
            axes.plot([], [], marker, color="k", label=f"{kind}s")
            axes.set(xlabel="x (m)", ylabel="y (m)", facecolor="0.6")
            if kind == "source":
                add_colour_bar(axes, dots)
        else:
            axes.plot(*places[own].T, ".", color=colour, markersize=4, label=f"{kind}s")
            axes.set(xlabel="Distance along the line (m)", ylim=(-largest, largest))
    if is_marked.any():
        axes.plot(*places[is_marked].T, "kx", markersize=6, label=label)
    axes.legend(loc="upper center", ncols=3, fontsize=8, columnspacing=0.6, handletextpad=0.1)


def _draw_near_section(axes: np.ndarray, examples: Columns) -> None:
    before = examples["near_before"]
    after = examples["near_after"]
    down = time_ruler(examples["times"])
    across = Ruler("CDP", examples["near_cdp"])
    limit = grey_limit(after, 96)
    sections = {"Nearest traces, with multiples": before, "Prepared": after, "Subtracted as multiples": before - after}
    for panel, (title, section) in zip(axes, sections.items(), strict=True):
        draw_amplitudes(panel, section, across, down, title, limit)
    if np.isfinite(examples["near_floor"]).any():
        for times, style, label in zip(
            examples["near_floor"], ("C9", "C1:"), ("Sea floor", "Its multiple"), strict=True
        ):
            axes[0].plot(across.even, times, style, linewidth=1.2, label=label, scalex=False, scaley=False)
        axes[0].legend(loc="lower left")


def _marine_overview(examples: Columns, files: str) -> Figure:
    title = f"{files}one shot, and the nearest traces along the line, each on one grey scale"
    figure, axes = panel_grid(2, 4, title, (4.4, 5.0))
    _draw_shot(axes[0, :3], examples, 0)
    _draw_spectra(axes[0, 3], examples)
    _draw_near_section(axes[1, :3], examples)
    power = [np.median(np.square(examples[name], dtype=float), axis=0) for name in ("near_before", "near_after")]
    for values, label in zip(power, ("With multiples", "Prepared"), strict=True):
        smooth = np.convolve(values / (power[0].max() or 1), np.hanning(15) / 7, "same")
        axes[1, 3].plot(10 * np.log10(smooth + 1e-5), examples["times"], label=label)
    axes[1, 3].set(xlabel="Power (dB)", ylabel="Time (s)", ylim=examples["times"][[-1, 0]])
    axes[1, 3].set_title("Median of the nearest traces", fontsize=11)
    axes[1, 3].legend(loc="lower left")
    return figure


def prepared_overview(examples: Columns, stations: Columns, run: Mapping[str, Any]) -> Figure:
    files = of_files(run["input"]["files"])
    files += ": " * bool(files)
    if "near_before" in examples:
        return _marine_overview(examples, files)
    title = f"{files}one shot on one grey scale, and what was found at the stations"
    figure, axes = panel_grid(2, 3, title, (5.2, 5.0))
    _draw_shot(axes[0], examples, 0)
    spectra, statics, scales = axes[1]
    _draw_spectra(spectra, examples)
    _draw_stations(
        statics, stations, 1e3 * stations["static_s"], "Statics: delay (ms)", stations["determined"] == 0, "held"
    )
    _draw_stations(
        scales, stations, 20 * np.log10(stations["scale"]), "Scale (dB)", stations["polarity"] < 0, "reversed"
    )
    return figure


def further_shots(examples: Columns) -> Figure | None:
    """Those that the overview leaves out."""
    if not (count := int(examples["shot"].max())):
        return None
    figure, axes = panel_grid(count, 3, "Shots from other parts of the survey", (5.2, 5.0))
    for number, row in enumerate(axes, 1):
        _draw_shot(row, examples, number)
    return figure
