"""The overview of a stack."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcrs.imaging.stored import StoredResult
from jaxcrs.plotting.panels import Image, Ruler, add_colour_bar, draw_image, panel_grid

MOST_TRACES = 1000  # a longer line is thinned for display


class Style(NamedTuple):
    title: str
    colours: str
    factor: float = 1.0


_DEGREES, _PER_KM = 180 / np.pi, 1e3
AMPLITUDES = {"cmp_stack": "CMP stack", "stack": "CRS stack", "diffractions": "Diffractions"}
COUNTS = {"semblance": Style("Semblance", "magma"), "fold": Style("Fold (live traces, weighted)", "cividis")}
ATTRIBUTES = {
    "alpha": Style("Emergence angle (degrees)", "RdBu_r", _DEGREES),
    "v_nmo": Style("Stacking velocity (m/s)", "turbo"),
    "r_nip": Style("NIP-wave radius (km)", "viridis", 1e-3),
    "k_n": Style("Normal-wave curvature (1/km)", "RdBu_r", _PER_KM),
    "gamma": Style("Velocity ratio gamma", "viridis"),
    "beta_s": Style("Angle at the source (degrees)", "RdBu_r", _DEGREES),
    "beta_g": Style("Angle at the receiver (degrees)", "RdBu_r", _DEGREES),
    "k1": Style("K1 (1/km)", "viridis", _PER_KM),
    "k2": Style("K2 (1/km)", "viridis", _PER_KM),
    "k3": Style("K3 (1/km)", "viridis", _PER_KM),
    "azimuth": Style("Dip azimuth (degrees from x)", "hsv", _DEGREES),
    "m_xx": Style("M along x (s/km²)", "viridis", 1e6),
}


class Cut(NamedTuple):
    """A slice through every section."""

    read: Callable[[str], Image]
    across: Ruler
    down: Ruler
    name: str = ""


def _vertical(result: StoredResult, rows: np.ndarray, across: Ruler, name: str = "") -> Cut:
    step = -(-len(rows) // MOST_TRACES)
    read = cache(lambda section: result.rows(section, rows[::step]))
    return Cut(read, across._replace(values=across.values[::step]), Ruler("Time (s)", result.times), name)


def _cuts_3d(result: StoredResult) -> list[Cut]:
    locations = result.locations
    rows = np.arange(locations.x.size).reshape(locations.shape)
    i, j = (count // 2 for count in locations.shape)
    inlines, crosslines = Ruler("Inline", locations.inline[:, 0]), Ruler("Crossline", locations.crossline[0])
    inline = _vertical(result, rows[i], crosslines, f"inline {inlines.values[i]}")
    sample = int(np.argmax(np.sum(inline.read("semblance") ** 2 * np.abs(inline.read("stack")), axis=0)))
    step = -(-max(locations.shape) // 200)

    @cache
    def time_slice(section: str) -> Image:
        return np.stack([result.rows(section, line[::step])[:, sample].copy() for line in rows[::step]], axis=1)[
            :, ::-1
        ]

    rulers = (
        crosslines._replace(values=crosslines.values[::step]),
        inlines._replace(values=inlines.values[::step][::-1]),
    )
    crossline = _vertical(result, rows[:, j], inlines, f"crossline {crosslines.values[j]}")
    return [inline, crossline, Cut(time_slice, *rulers, f"{result.times[sample]:.3f} s")]


def _draw(axes: Axes, result: StoredResult, cut: Cut, name: str) -> None:
    image, where = cut.read(name), f", {cut.name}" if cut.name else ""
    if name in AMPLITUDES:
        # One scale for all stacks, so that they can be compared.
        clip = float(np.percentile(np.abs(cut.read("stack")), 99)) or 1.0
        draw_image(axes, image, cut.across, cut.down, AMPLITUDES[name] + where, "gray_r", (-clip, clip))
        return
    style = (COUNTS | ATTRIBUTES)[name]
    if name in COUNTS:
        limits = 0.0, float(image.max()) or 1.0
    else:
        semblance = cut.read("semblance")
        coherent = semblance * cut.read("fold") > 1.2 * result.run["noise_level"]
        coherent &= semblance > 0.2 * np.percentile(semblance, 99.5)
        image = np.where(coherent, image * style.factor, np.nan)
        low, high = np.percentile(image[coherent], [1, 99]) if coherent.any() else (0.0, 1.0)
        if name == "alpha" and result.kind == "3d":
            style, low = style._replace(colours="viridis"), 0.0
        limits = (-max(-low, high), max(-low, high)) if style.colours == "RdBu_r" else (low, high)
        limits = (-180.0, 180.0) if name == "azimuth" else limits
    add_colour_bar(axes, draw_image(axes, image, cut.across, cut.down, style.title, style.colours, limits))


def overview(result: StoredResult) -> Figure:
    """The stacks side by side, the semblance, and the attributes where semblance is above the noise."""
    settings, files = result.settings, result.run["input"]["files"]
    title = f"{', '.join(files[:3]) + ': ' if files else ''}{settings['operator']} stack, v0 = {settings['v0']:g} m/s"
    title += f", gamma = {settings['gamma']:.4g}" if settings["gamma"] != 1 else ""
    title += f", half-offset {settings['half_offset']:g} m" if settings["half_offset"] is not None else ""
    if result.kind == "3d":
        second = "diffractions" if "diffractions" in result.names else "m_xx"
        layout = [
            [(cut, n) for n in ("cmp_stack", "stack", "semblance", "alpha", "azimuth", second)]
            for cut in _cuts_3d(result)
        ]
        size = (3.9, 3.7)
    else:
        cut = _vertical(result, np.arange(result.locations.x.size), Ruler("CDP", result.locations.cdp))
        shown = [name for name in (*AMPLITUDES, *COUNTS, *ATTRIBUTES) if name in result.names]
        shown = [name for name in shown if name != "fold" or len(shown) % 2 == 0]
        layout = [
            [(cut, name) for name in shown[: len(shown) // 2]],
            [(cut, name) for name in shown[len(shown) // 2 :]],
        ]
        size = (4.7, 4.8)
    figure, axes = panel_grid(
        len(layout), len(layout[0]), title + ". Attributes are grey where semblance is low.", size
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a constant section has no range of colours
        for (row, column), panel in np.ndenumerate(axes):
            _draw(panel, result, *layout[row][column])
    return figure
