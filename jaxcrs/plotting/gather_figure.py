"""The picture of one gather."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxcrs.plotting.panels import Image, Ruler, add_colour_bar, draw_image, panel_grid, usual_peak
from jaxcrs.signals.arrays import PerSample, PerTrace, SampleMask


@dataclass(frozen=True, eq=False)
class GatherView:
    """Traces are in the order of their offsets, m."""

    class Spectrum(NamedTuple):
        """The semblance at `trials` of velocity. `velocity` is the result's, and `limits` are the search's."""

        trials: Float[np.ndarray, " trial"]
        semblance: Image
        velocity: PerSample
        is_measured: Bool[np.ndarray, " sample"]
        limits: list[PerSample]
        corridor: list[PerSample]
        multiples: Float[np.ndarray, "multiple 2"]  # time and velocity

    title: str
    offsets: PerTrace
    times: PerSample
    gather: Image
    mute: PerTrace | None
    spectrum: Spectrum
    flattened: Image
    is_live: SampleMask
    aperture: PerSample


def _label_by(axes: Axes, values: np.ndarray) -> None:
    """The image has one column for each of these values, which need not be evenly spaced."""
    columns = np.arange(len(values))
    ticks = []
    labels = []
    for value in MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1]):
        place = float(np.interp(value, values, columns))
        if values[0] <= value <= values[-1] and (not ticks or place - ticks[-1] > len(values) / 8):
            ticks.append(place)
            labels.append(f"{value:g}")
    axes.set_xticks(ticks or [0], labels or [f"{values[0]:.4g}"])


def _draw_spectrum(axes: Axes, spectrum: GatherView.Spectrum, down: Ruler) -> None:
    across = Ruler("Stacking velocity (m/s)", np.arange(len(spectrum.trials)))
    highest = max(float(np.percentile(spectrum.semblance, 99.9)), 1e-3)
    add_colour_bar(axes, draw_image(axes, spectrum.semblance, across, down, "Semblance", "magma", (0, highest)))
    _label_by(axes, spectrum.trials)

    def draw(velocities: ArrayLike, style: str, times: PerSample = down.values, **look: Any) -> None:
        columns = np.interp(np.transpose(velocities), spectrum.trials, across.values)
        axes.plot(columns, times, style, scalex=False, scaley=False, **look)

    draw(np.where(spectrum.is_measured, spectrum.velocity, np.nan), "c", linewidth=2, label="On events")
    draw(spectrum.velocity, "c:", linewidth=1, label="Between them")
    draw(spectrum.limits, "w--", linewidth=1, label=["Limits of the search", "_"])
    if spectrum.corridor:
        draw(spectrum.corridor, "lime", linewidth=1, label=["Corridor", "_"])
    if len(spectrum.multiples):
        times, velocities = spectrum.multiples.T
        draw(velocities, "wo", times, markersize=11, fillstyle="none", label="Multiples")
    axes.legend(loc="lower left", facecolor="0.6")


def gather_figure(view: GatherView, window: Sequence[float] | None = None) -> Figure:
    """`window` is the first and last time to show, s."""
    figure, ((raw, middle, flat),) = panel_grid(1, 3, view.title, (5.4, 8.0))
    traces = Ruler("Offset (m)", np.arange(len(view.offsets)))
    down = Ruler("Time (s)", view.times)
    clip = usual_peak(np.abs(view.flattened * view.is_live))
    for axes, image, title in ((raw, view.gather, "Gather"), (flat, view.flattened, "Flattened; blue is muted")):
        draw_image(axes, image, traces, down, title, "gray_r", (-clip, clip)).set_interpolation("nearest")
    muted = np.where(view.is_live, np.nan, 0.7)
    draw_image(flat, muted, traces, down, flat.get_title(), "Blues", (0, 1)).set_alpha(0.45)
    for axes in (raw, flat):
        _label_by(axes, view.offsets)
        axes.autoscale(False)
    if view.mute is not None:
        raw.plot(view.mute, "C0", label="End of the first-arrival mute")
        raw.legend(loc="lower left")
    edge = np.interp(view.aperture, view.offsets, traces.values)
    flat.plot(edge, view.times, "C1", linewidth=2, label="Longest offset in the image")
    flat.legend(loc="lower left")
    _draw_spectrum(middle, view.spectrum, down)
    if window:
        for axes in (raw, middle, flat):
            axes.set_ylim(min(window[1], view.times[-1]), max(window[0], view.times[0]))
    return figure
