"""The parts that all pictures share."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically, check_new_file

Image = Float[np.ndarray, "across down"]

NAME_ROOM = 50  # characters

_blank: list[Axes] = []


class Ruler(NamedTuple):
    """One axis of an image: its label, and the value at each pixel."""

    label: str
    values: np.ndarray

    @property
    def even(self) -> np.ndarray:
        """Where the pixels are drawn. CDP numbers may jump."""
        return np.linspace(self.values[0], self.values[-1], len(self.values))

    @property
    def ends(self) -> tuple[float, float]:
        first = float(self.values[0])
        last = float(self.values[-1])
        half = (last - first) / (len(self.values) - 1) / 2 if last != first else 0.5
        return first - half, last + half


def time_ruler(times: np.ndarray) -> Ruler:
    """A radar's whole record is shorter than a seismic sample."""
    return Ruler("Time (ns)", 1e9 * times) if np.abs(times).max() < 1e-4 else Ruler("Time (s)", times)


def of_files(names: Sequence[str]) -> str:
    """For a title, which has room for only a few. A recorder's names are long, and it writes one for each shot."""
    if len(joined := ", ".join(names)) <= NAME_ROOM:
        return joined
    first = names[0] if len(names[0]) <= NAME_ROOM else f"{names[0][: NAME_ROOM - 3]}..."
    return first + f" and {len(names) - 1} more" * (len(names) > 1)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def on_datum(datum: float | None) -> str:
    """For the end of a title."""
    return "" if datum is None else f", datum {datum:g} m"


def usual_peak(image: Image) -> float:
    """Of the traces that hold anything, so that neither a few wild ones nor empty ones set a scale."""
    peaks = np.percentile(image, 99.5, axis=1)
    return float(np.percentile(peaks[peaks > 0], 70)) if peaks.any() else float(image.max()) or 1.0


def grey_limit(image: Image, percentile: float | None = None) -> float:
    """Where the grey scale ends: at this percentile of the amplitudes, or by default where most events show.

    The two loudest tenths of each trace then count for little, since a direct wave or a sea floor may fill them.
    """
    sizes = np.abs(image)
    if percentile is not None and sizes.any():
        return float(np.percentile(sizes[sizes > 0], percentile))
    peak = usual_peak(sizes)
    if sizes.shape[1] < 50:
        return peak
    tenths = np.sort([part.max(axis=1) for part in np.array_split(sizes, 10, axis=1)], axis=0)
    return float(np.clip(1.5 * usual_peak(tenths[-3, :, None]) * tenths[-3].any(), peak / 30, peak))


def draw_amplitudes(axes: Axes, image: Image, across: Ruler, down: Ruler, title: str, limit: float) -> None:
    draw_image(axes, image, across, down, title, "gray_r", (-limit, limit))


def make_axes_ahead(count: int = 17) -> None:
    """For the next grid of panels, while there is nothing to draw yet. Making axes and ticks is half of drawing."""
    figure = Figure(dpi=100)
    _blank[:] = [Axes(figure, (0, 0, 1, 1)) for _ in range(count)]
    for axis in (axis for axes in _blank for axis in (axes.xaxis, axes.yaxis)):
        axis.get_major_ticks(7)


def _new_axes(figure: Figure) -> Axes:
    return figure.add_axes(_blank.pop() if _blank and _blank[0].figure is figure else Axes(figure, (0, 0, 1, 1)))


def panel_grid(
    rows: int, columns: int, title: str, size: tuple[float, float] = (4.3, 4.6)
) -> tuple[Figure, np.ndarray]:
    """Margins are fixed in inches: an automatic layout would draw everything twice."""
    width, height = columns * size[0] + 0.3, rows * size[1] + 0.5
    figure: Any = _blank[0].figure if _blank and not _blank[0].figure.axes else Figure(dpi=100)
    figure.set_size_inches(width, height)
    spacing = {"wspace": 1.45 / (size[0] - 1.45), "hspace": 0.95 / (size[1] - 0.95)}
    margins = {"left": 0.8 / width, "right": 1 - 0.9 / width, "bottom": 0.6 / height, "top": 1 - 0.85 / height}
    grid = figure.add_gridspec(rows, columns, **spacing, **margins)
    axes = np.empty((rows, columns), object)
    for place in np.ndindex(rows, columns):
        axes[place] = panel = _new_axes(figure)
        panel.set_subplotspec(grid[place])
    figure.suptitle(printable(title), y=1 - 0.12 / height, parse_math=False)  # it may hold a user's file name
    return figure, axes


def draw_image(
    axes: Axes, image: Image, across: Ruler, down: Ruler, title: str, colours: str, limits: tuple[float, float]
) -> AxesImage:
    """NaN is masked."""
    axes.set_facecolor("0.6")
    extent = (*across.ends, down.ends[1], down.ends[0])
    smoothing = "bilinear" if colours == "gray_r" else "nearest"
    drawn = axes.imshow(
        image.T, colours, aspect="auto", extent=extent, vmin=limits[0], vmax=limits[1],
        interpolation=smoothing, interpolation_stage="data",
    )  # fmt: skip
    axes.set_title(title, fontsize=11, y=1.0, parse_math=False)
    axes.set(xlabel=across.label, ylabel=down.label)
    for axis, ruler in ((axes.xaxis, across), (axes.yaxis, down)):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=ruler.values.dtype.kind == "i"))
    axes.ticklabel_format(useOffset=False, style="plain")
    label_jumps(axes, across)
    return drawn


def label_jumps(axes: Axes, across: Ruler) -> None:
    """Where whole numbers do not rise evenly, each tick bears that of the pixel above it."""
    if across.values.dtype.kind == "i" and np.abs(across.values - across.even).max() > 1:
        axes.xaxis.set_major_formatter(lambda x, _: str(across.values[np.abs(across.even - x).argmin()]))


def add_colour_bar(axes: Axes, drawn: ScalarMappable) -> None:
    figure = cast(Figure, axes.figure)
    box = axes.get_position()
    inch = figure.dpi / figure.bbox.width
    bar = _new_axes(figure)
    bar.set_position((box.x1 + 0.06 * inch, box.y0, 0.12 * inch, box.height))
    figure.colorbar(drawn, cax=bar, ticks=MaxNLocator(4))
    bar.xaxis.set_visible(False)
    bar.yaxis.set_label_coords(0, 0)  # there is no label, and placing one is slow
    bar.set_title("", y=1.0)


def saved(figure: Figure, path: str | os.PathLike[str] | None, inputs: Iterable[Path] = ()) -> Figure:
    if path is None:
        return figure
    path = Path(path)
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise JaxcrsError(f"{path} is not a picture's name.", "End it with .png, .pdf or .svg.")
    check_new_file(path, True, inputs)
    with atomically(path) as file:
        write_picture(figure, file, kind)
    return figure


def write_picture(figure: Figure, file: IO[bytes], kind: str) -> None:
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file name in a script that the font lacks shows as boxes
        figure.savefig(file, format=kind, **options)
