"""Pictures of a survey as it is read: its layout, its fold, and one of its records."""

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcrs.io.units import is_radar
from jaxcrs.plotting.panels import (
    Ruler,
    add_colour_bar,
    draw_amplitudes,
    draw_image,
    label_jumps,
    panel_grid,
    time_ruler,
)
from jaxcrs.signals.arrays import Indices, Traces
from jaxcrs.signals.filters import agc
from jaxcrs.signals.measures import peak_balanced
from jaxcrs.survey.bins import Binning, Locations
from jaxcrs.survey.editing.records import FEWEST_TRACES, records_of
from jaxcrs.survey.geometry.line import principal_axes
from jaxcrs.survey.survey import Survey

COLOURS = {"source": "tab:red", "receiver": "tab:blue"}
MOST_TRACES = 1000  # of a record that is drawn
StationPoints = dict[str, Float[np.ndarray, "station 3"]]


def _stations(survey: Survey) -> StationPoints:
    places = {kind: np.c_[getattr(survey, kind), getattr(survey, f"{kind}_elevation")] for kind in COLOURS}
    return {kind: np.unique(points[survey.live].round(2), axis=0) for kind, points in places.items()}


def _draw_kinds(axes: Axes, points: dict[str, Float[np.ndarray, "station 2"]]) -> None:
    for (kind, colour), size in zip(COLOURS.items(), (7, 3), strict=True):
        axes.plot(*points[kind].T, ".", color=colour, markersize=size, label=f"{kind}s", rasterized=True)


def _label_as_map(axes: Axes, title: str) -> None:
    axes.set(xlabel="x (m)", ylabel="y (m)", title=title)
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.tick_params("y", labelrotation=90)


def _draw_map(axes: Axes, stations: StationPoints, locations: Locations | None) -> None:
    if locations is not None:
        axes.plot(*locations.points[:: locations.x.size // 20000 + 1].T, ".", color="0.7", markersize=2, label="bins")
    _draw_kinds(axes, {kind: own[:, :2] for kind, own in stations.items()})
    _label_as_map(axes, "Map")
    axes.legend(fontsize=8, loc="upper right")


def _draw_elevations(axes: Axes, stations: StationPoints, is_line: bool, datum: float | None) -> None:
    points = np.concatenate(list(stations.values()))
    if not is_line:
        x, y, elevation = points.T
        add_colour_bar(axes, axes.scatter(x, y, 12, elevation, cmap="viridis", rasterized=True))
        _label_as_map(axes, "Elevation (m)")
        return
    along = principal_axes(points[:, :2])[0]
    first = (points[:, :2] @ along).min()
    _draw_kinds(axes, {kind: np.c_[own[:, :2] @ along - first, own[:, 2]] for kind, own in stations.items()})
    if datum is not None:
        axes.axhline(datum, linestyle="--", color="0.3", label="datum")
    axes.set(xlabel="Distance along the line (m)", title="Elevation (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.legend(fontsize=8)


def _draw_fold(axes: Axes, locations: Locations, fold: Int[np.ndarray, "..."]) -> None:
    if fold.ndim == 1:
        across = Ruler("CDP", locations.cdp)
        axes.stairs(fold, np.linspace(*across.ends, len(fold) + 1), fill=True, color="0.5")
        axes.set(xlabel="CDP", title="Fold", ylim=(0, None))
        axes.locator_params(integer=True)
        label_jumps(axes, across)
    else:
        rulers = Ruler("Crossline", locations.crossline[0]), Ruler("Inline", locations.inline[::-1, 0])
        add_colour_bar(axes, draw_image(axes, fold[::-1].T, *rulers, "Fold", "cividis", (0, fold.max())))


def layout_figure(survey: Survey, locations: Locations, datum: float | None) -> Figure:
    """The stations on a map, their elevations, and the fold. The traces must bear the numbers of their bins."""
    figure, ((plan, heights, folds),) = panel_grid(1, 3, "Geometry", (5.2, 4.4))
    numbers, counts = np.unique(survey.cdp[survey.live], return_counts=True)
    places = np.searchsorted(numbers, locations.cdp).clip(0, len(numbers) - 1)
    _draw_map(plan, stations := _stations(survey), locations)
    _draw_elevations(heights, stations, locations.is_line, datum)
    _draw_fold(folds, locations, counts[places] * (numbers[places] == locations.cdp))
    return figure


def _example(survey: Survey) -> tuple[Indices, str]:
    """A full record from the middle of the survey; or, where there are none, a CDP gather or a run of traces."""
    live = survey._live_traces
    if not survey.has_coordinates and survey.cdp.any() and survey.offset.any():
        numbers, counts = np.unique(survey.cdp[live], return_counts=True)
        traces = live[survey.cdp[live] == numbers[counts.argmax()]][:MOST_TRACES]
        if len(traces) >= FEWEST_TRACES:
            return traces, f"CDP {numbers[counts.argmax()]}"
    records = records_of(survey, live)
    usual = max(FEWEST_TRACES, np.percentile([len(record) for record in records], 75))
    full = [record for record in records if len(record) >= usual and (survey.has_coordinates or len(records) > 1)]
    if not full:
        traces = live[max(len(live) - MOST_TRACES, 0) // 2 :][:MOST_TRACES]
        return traces, f"Traces {traces[0] + 1} to {traces[-1] + 1}"
    traces = full[len(full) // 2][:MOST_TRACES]
    number = survey.record[traces[0]]
    x, y = survey.source[traces[0]]
    return traces, f"Record {number}" if number else f"Shot at ({x:.7g}, {y:.7g})"


def _draw_spectrum(axes: Axes, data: Traces, dt: float) -> None:
    length = max(data.shape[1], 16)
    centred = data - data.mean(axis=1, keepdims=True, dtype=float)
    power = np.abs(np.fft.rfft(centred, length)) ** 2
    power = np.mean(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0)  # so that no near trace decides it
    hertz = np.fft.rfftfreq(length, dt)
    unit = "MHz" if is_radar(dt) else "Hz"
    decibels = 10 * np.log10(power / (power.max() or 1) + 1e-12)
    shown = min(max(int(1.5 * np.flatnonzero(decibels > -50).max(initial=0)), 8), len(hertz) - 1) + 1
    axes.plot(hertz[1:shown] / (1e6 if unit == "MHz" else 1), decibels[1:shown], "k", linewidth=0.8)
    axes.set(xlabel=f"Frequency ({unit})", ylabel="Power (dB)", title="Its spectrum", xlim=(0, None), ylim=(-70, 3))


def _draw_record(axes: np.ndarray, survey: Survey) -> None:
    traces, title = _example(survey)
    data = survey.traces(traces)
    down = time_ruler(survey.times)
    across = Ruler("Live trace, in the order of the file", np.arange(len(traces)) + 1)
    draw_amplitudes(axes[0], peak_balanced(data), across, down, f"{title}, traces balanced", 0.5)
    draw_amplitudes(axes[1], agc(data, survey.dt, survey.samples * survey.dt / 8), across, down, "With AGC", 2.5)
    _draw_spectrum(axes[2], data, survey.dt)


def _leave_empty(axes: Axes, why: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, why, ha="center", transform=axes.transAxes)


def survey_figure(survey: Survey, binning: Binning | None) -> Figure:
    """As much as there is to show: a survey that lacks its geometry still has records."""
    first, *others = survey.paths
    figure, axes = panel_grid(2, 3, first.name + f" and {len(others)} more" * bool(others), (5.2, 5.0))
    if survey.has_coordinates:
        _draw_map(axes[0, 0], stations := _stations(survey), binning and binning.locations)
        _draw_elevations(axes[0, 1], stations, binning is None or len(binning.shape) == 1, None)
    else:
        _leave_empty(axes[0, 0], "No map: the traces have no coordinates")
        _leave_empty(axes[0, 1], "")
    if binning is None:
        _leave_empty(axes[0, 2], "No fold: the traces cannot be binned")
    else:
        _draw_fold(axes[0, 2], binning.locations, binning.fold)
    if survey.live.any():
        _draw_record(axes[1], survey)
    else:
        for panel, why in zip(axes[1], ("No trace is live", "", ""), strict=True):
            _leave_empty(panel, why)
    return figure
