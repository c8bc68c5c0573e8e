"""Pictures of migrated images."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from jaxcrs.plotting.cuts import WHOLE, Slice, View, cuts_of
from jaxcrs.plotting.inversion_figures import draw_model, reached
from jaxcrs.plotting.panels import (
    Image,
    Ruler,
    draw_amplitudes,
    draw_image,
    grey_limit,
    of_files,
    on_datum,
    panel_grid,
)

if TYPE_CHECKING:
    from jaxcrs.stacking.result import Result

GATHERS_SHOWN = 9


def migration_overview(result: Any, view: View = WHOLE) -> Figure:
    """The image and its velocity; and below them, any gathers."""
    cuts = cuts_of(result, "migrated", view)
    files = of_files(result.run["input"]["files"])
    has_gathers = bool(result.run["offsets"])
    title = f"{files}{': ' * bool(files)}{'traces' if has_gathers else result.settings['section']}"
    title += f", migrated in {result.run['domain']}{on_datum(result.settings['datum'])}"
    size = (8.0, 5.5 if has_gathers else 7.0) if len(cuts) == 1 else (5.5, 4.2)
    figure, axes = panel_grid(len(cuts) + has_gathers, min(len(result.names), 2), title, size)
    clip = grey_limit(cuts[0].read("migrated"), view.clip)
    for (image, *velocity), cut in zip(axes, cuts, strict=False):
        title = f"Image{', ' * bool(cut.name)}{cut.name}"
        shown = cut.read("migrated")
        is_known = np.ones(shown.shape, bool)
        if "coverage" in result.names:  # from all depths, since the view may end above the deepest ray
            whole = cuts_of(result, "migrated", replace(view, times=None))[0].read("coverage")
            is_known = reached(whole)[:, cut.samples]
            title = "Image; tinted where no ray reached"
        draw_image(image, shown, cut.across, cut.down, title, "gray_r", (-clip, clip))
        if not is_known.all():
            veil = np.where(is_known.T[..., None], 0, (0.45, 0.5, 0.6, 0.55))
            image.imshow(veil, aspect="auto", extent=image.images[0].get_extent(), interpolation="nearest")
        for panel in velocity:
            speeds = cut.read("v_mig" if "v_mig" in result.names else "velocity")
            draw_model(panel, speeds, is_known, cut.across, cut.down, "Migration velocity (m/s)")
    if has_gathers:
        axes[-1, 0].set_position(Bbox.union([panel.get_position() for panel in axes[-1]]))
        for panel in axes[-1, 1:]:
            figure.delaxes(panel)
        _draw_gathers(axes[-1, 0], result, cuts[0], view, GATHERS_SHOWN)
    return figure


def gathers_figure(result: Any, view: View = WHOLE) -> Figure:
    title = of_files(result.run["input"]["files"]) + on_datum(result.settings["datum"])
    figure, ((panel,),) = panel_grid(1, 1, title.removeprefix(", "), (18.0, 10.0))
    _draw_gathers(panel, result, cuts_of(result, "migrated", view)[0], view, 12)
    return figure


def _draw_gathers(axes: Axes, result: Any, cut: Slice, view: View, count: int) -> None:
    """Side by side, from evenly along the cut, without the offsets that are muted throughout."""
    chosen = np.unique(np.linspace(0, len(cut.rows) - 1, count + 2)[1:-1].round().astype(int))
    gathers = result._gathers_at(cut.rows[chosen])[..., cut.samples]
    offsets = result.run["offsets"]
    live = 1 + np.flatnonzero(gathers.any(axis=(0, 2))).max(initial=0)
    gathers = gathers[:, :live]
    offsets = offsets[:live]
    shown = np.pad(gathers, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, gathers.shape[-1])[:-1]
    title = f"Gathers, of offsets from {offsets[0]:.0f} to {offsets[-1]:.0f} m. Events rise if the model is too slow"
    across = Ruler(cut.across.label, np.arange(len(shown)))
    clip = 1.3 * grey_limit(cut.read("migrated"), view.clip)
    draw_image(axes, shown, across, cut.down, title, "gray_r", (-clip, clip)).set_interpolation("nearest")
    axes.set_xticks((len(offsets) + 1) * np.arange(len(chosen)) + (len(offsets) - 1) / 2, cut.across.values[chosen])
    axes.set_facecolor("white")


def journey_figure(shots: Mapping[str, Image], offsets: np.ndarray, result: "Result", migration: "Result") -> Figure:
    """A line from one of its shots, at the stages named, to its migrated image."""
    title = "From raw records to a migrated image, with no velocity model"
    figure, (axes,) = panel_grid(1, len(shots) + 3, title, (3.9, 5.6))
    (stacked,), (migrated,) = cuts_of(result, "stack"), cuts_of(migration, "migrated")
    for panel, (title, shot) in zip(axes, shots.items(), strict=False):
        draw_amplitudes(panel, shot, Ruler("Offset (m)", offsets), stacked.down, title, grey_limit(shot, 97))
    clip = grey_limit(stacked.read("stack"))
    images = {
        "CMP stack": stacked.read("cmp_stack"),
        "CRS stack": stacked.read("stack"),
        "Migrated": migrated.read("migrated"),
    }
    for panel, (title, image) in zip(axes[-3:], images.items(), strict=True):
        draw_amplitudes(panel, image, stacked.across, stacked.down, title, clip)
    return figure
