"""The overview of a stack."""

import re
import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcrs.errors import unknown
from jaxcrs.io.units import is_radar
from jaxcrs.plotting.cuts import WHOLE, Slice, View, cuts_of
from jaxcrs.plotting.migration_figures import gathers_figure, migration_overview
from jaxcrs.plotting.panels import (
    add_colour_bar,
    draw_amplitudes,
    draw_image,
    grey_limit,
    of_files,
    on_datum,
    panel_grid,
    usual_peak,
)

if TYPE_CHECKING:
    from jaxcrs.stacking.result import Result


class Style(NamedTuple):
    title: str
    colours: str
    factor: float = 1.0


_DEGREES = 180 / np.pi
_PER_KM = 1e3
AMPLITUDES = {
    "cmp_stack": "CMP stack",
    "stack": "CRS stack",
    "left_out": "Near offsets minus the stack",
    "reflections": "Reflections",
    "diffractions": "Diffractions, on their own scale",
    "migrated": "Migrated image",
}
WITHOUT_OFFSETS = {"cmp_stack": "Input", "left_out": "Input minus the stack"}
COUNTS = {
    "semblance": Style("Semblance", "magma"),
    "midpoint_aperture": Style("Midpoint aperture (m)", "cividis"),
    "max_offset": Style("Longest offset (m)", "cividis"),
    "coverage": Style("Rays nearby", "cividis"),
    "fold": Style("Fold (live traces, weighted)", "cividis"),
}
APERTURES = {"midpoint": "midpoint_aperture", "offset": "max_offset"}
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


def _usual_range(values: np.ndarray) -> tuple[float, float]:
    """Nearly all the values, unless the ends lie far beyond the bulk."""
    least, low, high, most = np.percentile(values, [1, 12, 88, 99]).tolist()
    return max(least, low - (high - low) / 2), min(most, high + (high - low) / 2)


def _draw(axes: Axes, result: "Result", cut: Slice, name: str, clip: float | None, scale: Slice) -> None:
    """Amplitudes take their grey scale from the cut `scale`."""
    image = cut.read(name)
    where = f", {cut.name}" if cut.name else ""
    titles = AMPLITUDES | WITHOUT_OFFSETS if name in WITHOUT_OFFSETS and not result.run["has_offsets"] else AMPLITUDES
    if name in AMPLITUDES or re.fullmatch(r"stack_\d", name):
        # One scale for all stacks, so that they can be compared; diffractions are often far weaker.
        limit = grey_limit(scale.read(name if name in ("diffractions", "migrated") else "stack"), clip)
        draw_amplitudes(axes, image, cut.across, cut.down, titles.get(name, name) + where, limit)
        return
    style = (COUNTS | ATTRIBUTES).get(name, Style(f"{name} (metres, seconds and radians)", "viridis"))
    if is_radar(result.run["dt"]) and "km" in style.title:
        style = Style(style.title.replace("km", "m"), style.colours)
    if name in COUNTS:
        limits = 0.0, usual_peak(image) * 1.1
    elif name in ("v_mig", "velocity"):
        style = Style("Migration velocity (m/s)", "turbo")
        limits = (0.999 * image.min(), 1.001 * image.max())
    else:
        semblance = cut.read("semblance")
        coherent = result._is_measured(semblance, cut.read("fold"))
        coherent &= semblance > 0.2 * np.percentile(semblance, 99.5)
        if not result.run["has_offsets"] and name in ("v_nmo", "r_nip", "m_xx"):
            coherent = image != 0
        image = np.where(coherent, image * style.factor, np.nan)
        low, high = _usual_range(image[coherent]) if coherent.any() else (0.0, 1.0)
        if name == "alpha" and not result.locations.is_line:
            style = style._replace(colours="viridis")
            low = 0.0
        limits = (-max(-low, high), max(-low, high)) if style.colours == "RdBu_r" else (low, high)
        limits = (-180.0, 180.0) if name == "azimuth" else limits
    add_colour_bar(axes, draw_image(axes, image, cut.across, cut.down, style.title, style.colours, limits))


def section_figure(result: "Result", name: str, view: View) -> Figure:
    """One section alone, with at least a pixel for each trace and sample."""
    if name not in result.names:
        raise unknown("section", name, result.names)
    cuts = cuts_of(result, "stack" if "stack" in result.names else "migrated", view)
    traces, samples = len(cuts[0].across.values), len(cuts[0].down.values)
    size = max(traces / 100 + 1.45, 13.0 / len(cuts)), max(samples / 100 + 0.95, 8.0 if len(cuts) == 1 else 6.0)
    title = of_files(result.run["input"]["files"]) + on_datum(result.settings["datum"])
    figure, (axes,) = panel_grid(1, len(cuts), title.removeprefix(", "), size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a constant section has no range of colours
        for panel, cut in zip(axes, cuts, strict=True):
            _draw(panel, result, cut, name, view.clip, cuts[0])
    return figure


def overview(result: "Result", view: View = WHOLE) -> Figure:
    """The stacks and what was left out, the semblance, the chosen apertures, and the coherent events' attributes."""
    settings = result.settings
    files = result.run["input"]["files"]
    title = f"{of_files(files) + ': ' if files else ''}{settings['operator']} stack, v0 = {settings['v0']:g} m/s"
    title += f", gamma = {settings['gamma']:.4g}" if settings["gamma"] != 1 else ""
    title += f", half-offset {settings['half_offset']:g} m" if settings["half_offset"] is not None else ""
    title += on_datum(settings["datum"])
    chosen = [APERTURES[name] for name in result.run["chosen_apertures"]]
    cuts = cuts_of(result, "stack", view)
    if not result.locations.is_line:
        second = "diffractions" if "diffractions" in result.names else "m_xx"
        shown = ("cmp_stack", "stack", "left_out", "semblance", "alpha", "azimuth", second, *chosen)
        layout = [[(cut, name) for name in shown if name in result.names] for cut in cuts]
        size = (3.9, 3.7)
    else:
        (cut,) = cuts
        shown = [name for name in (*AMPLITUDES, "semblance", *chosen, *ATTRIBUTES) if name in result.names]
        shown += ["fold"] * (len(shown) % 2)
        layout = [
            [(cut, name) for name in shown[: len(shown) // 2]],
            [(cut, name) for name in shown[len(shown) // 2 :]],
        ]
        size = (4.5, 4.8)
    figure, axes = panel_grid(
        len(layout), len(layout[0]), title + ". Attributes are grey where semblance is low.", size
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a constant section has no range of colours
        for (row, column), panel in np.ndenumerate(axes):
            cut, name = layout[row][column]
            _draw(panel, result, cut, name, view.clip, cuts[0])
    return figure


def result_figure(result: "Result", view: View) -> Figure:
    """What the view asks for, of a stack or of a migration."""
    if view.section is None:
        return (migration_overview if result.kind == "migration" else overview)(result, view)
    if view.section == "gathers" and result.run.get("offsets"):
        return gathers_figure(result, view)
    return section_figure(result, view.section, view)
