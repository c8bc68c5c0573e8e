"""Pictures of migrated images."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from jaxcrs.planning.earlier import StoredResult
from jaxcrs.plotting.cuts import WHOLE, View, cuts_of
from jaxcrs.plotting.panels import (
    Image,
    Ruler,
    add_colour_bar,
    draw_amplitudes,
    draw_image,
    grey_limit,
    on_datum,
    panel_grid,
)


def migration_overview(result: StoredResult, view: View = WHOLE) -> Figure:
    cuts, files = cuts_of(result, "migrated", view), ", ".join(result.run["input"]["files"][:3])
    title = f"{files}{': ' * bool(files)}{result.settings['section']}, migrated in {result.run['domain']}"
    title += on_datum(result.settings.get("datum"))
    size = (8.0, 7.0) if len(cuts) == 1 else (4.5, 4.2)
    figure, axes = panel_grid(len(cuts), len(result.names), title, size)
    clip = grey_limit(cuts[0].read("migrated"), view.clip)
    for (image, *velocity), cut in zip(axes, cuts, strict=True):
        where = f", {cut.name}" if cut.name else ""
        draw_image(image, cut.read("migrated"), cut.across, cut.down, f"Image{where}", "gray_r", (-clip, clip))
        for panel in velocity:
            values = cut.read("v_mig")
            limits = 0.999 * float(values.min()), 1.001 * float(values.max())
            drawn = draw_image(panel, values, cut.across, cut.down, "Migration velocity (m/s)", "turbo", limits)
            add_colour_bar(panel, drawn)
    return figure


def journey_figure(
    shots: Mapping[str, Image], offsets: np.ndarray, result: StoredResult, migration: StoredResult
) -> Figure:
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
