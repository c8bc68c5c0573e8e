"""The picture of one gather."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxcrs.plotting.panels import Image, Ruler, add_colour_bar, draw_image, panel_grid, usual_peak
from jaxcrs.signals.arrays import PerSample, PerTrace, SampleMask


class GatherView(NamedTuple):
    """Traces are in the order of their offsets, m. `velocity` is the result's, and `limits` are the search's."""

    title: str
    offsets: PerTrace
    times: PerSample
    gather: Image
    mute: PerTrace | None
    trials: Float[np.ndarray, " trial"]
    spectrum: Image
    velocity: PerSample
    is_measured: Bool[np.ndarray, " sample"]
    limits: list[PerSample]
    corridor: list[PerSample]
    multiples: Float[np.ndarray, "multiple 2"]  # time and velocity
    flattened: Image
    is_live: SampleMask
    aperture: PerSample


def _label_by(axes: Axes, values: np.ndarray) -> None:
    """The image has one column for each of these values, which need not be evenly spaced."""
    columns, ticks, labels = np.arange(len(values)), [], []
    for value in MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1]):
        place = float(np.interp(value, values, columns))
        if values[0] <= value <= values[-1] and (not ticks or place - ticks[-1] > len(values) / 8):
            ticks, labels = [*ticks, place], [*labels, f"{value:g}"]
    axes.set_xticks(ticks or [0], labels or [f"{values[0]:.4g}"])


def gather_figure(view: GatherView, window: Sequence[float] | None = None) -> Figure:
    """`window` is the first and last time to show, s."""
    figure, ((raw, spectrum, flat),) = panel_grid(1, 3, view.title, (5.4, 8.0))
    traces, down = Ruler("Offset (m)", np.arange(len(view.offsets))), Ruler("Time (s)", view.times)
    clip, fixed = usual_peak(np.abs(view.flattened * view.is_live)), {"scalex": False, "scaley": False}
    for axes, image, title in ((raw, view.gather, "Gather"), (flat, view.flattened, "Flattened; blue is muted")):
        draw_image(axes, image, traces, down, title, "gray_r", (-clip, clip)).set_interpolation("nearest")
    if view.mute is not None:
        raw.plot(view.mute, "C0", label="End of the first-arrival mute", **fixed)
        raw.legend(loc="lower left")
    muted = np.where(view.is_live, np.nan, 0.7)
    draw_image(flat, muted, traces, down, flat.get_title(), "Blues", (0, 1)).set_alpha(0.45)
    for axes in (raw, flat):
        _label_by(axes, view.offsets)
    edge = np.interp(view.aperture, view.offsets, traces.values)
    flat.plot(edge, view.times, "C1", linewidth=2, label="Longest offset in the image", **fixed)
    flat.legend(loc="lower left")

    trials = Ruler("Stacking velocity (m/s)", np.arange(len(view.trials)))
    highest = max(float(np.percentile(view.spectrum, 99.9)), 1e-3)
    add_colour_bar(spectrum, draw_image(spectrum, view.spectrum, trials, down, "Semblance", "magma", (0, highest)))
    _label_by(spectrum, view.trials)
    found, *limits = (np.interp(curve, view.trials, trials.values) for curve in (view.velocity, *view.limits))
    spectrum.plot(np.where(view.is_measured, found, np.nan), view.times, "c", linewidth=2, label="On events", **fixed)
    spectrum.plot(found, view.times, "c:", linewidth=1, label="Between them", **fixed)
    spectrum.plot(np.transpose(limits), view.times, "w--", linewidth=1, label=["Limits of the search", "_"], **fixed)
    if view.corridor:
        sides = np.interp(np.transpose(view.corridor), view.trials, trials.values)
        spectrum.plot(sides, view.times, color="lime", linewidth=1, label=["Corridor", "_"], **fixed)
    if len(view.multiples):
        times, places = view.multiples[:, 0], np.interp(view.multiples[:, 1], view.trials, trials.values)
        spectrum.plot(places, times, "wo", markersize=11, fillstyle="none", label="Multiples", **fixed)
    spectrum.legend(loc="lower left", facecolor="0.6")
    for axes in (raw, spectrum, flat) if window else ():
        axes.set_ylim(min(window[1], view.times[-1]), max(window[0], view.times[0]))  # pyright: ignore
    return figure
