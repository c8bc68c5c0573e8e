"""Choosing the bins of a survey, or saying why it cannot be stacked."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy.lengths import cure_by_numbers
from jaxcrs.survey.bins import Binning, Locations
from jaxcrs.survey.geometry.lattice import Lattice, span
from jaxcrs.survey.geometry.line import has_one_offset, is_areal
from jaxcrs.survey.geometry.line_bins import Line, LineBins
from jaxcrs.survey.geometry.map_grid import Grid, areal_grid, header_grid
from jaxcrs.survey.geometry.numbering import Numbering, areal_numbers, renumbered
from jaxcrs.survey.geometry.profiles import between_fixes, may_be_in_order, refuse_gathers
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.symptoms.elevations import doubtful_elevations
from jaxcrs.survey.symptoms.gathers import crossing_lines, mixed_gathers

STRAY_DISTANCE = 20  # times the distance from the centre within which 95% of the stations lie


class BinningOptions(NamedTuple):
    """Traces are binned at midpoint + asymmetry (h - h0): the conversion point, for converted waves."""

    bin_size: tuple[float, ...] | None = None
    geometry: str | None = None
    bearing: float | None = None
    asymmetry: float = 0.0
    h0: float = 0.0


def bin_survey(survey: Survey, options: BinningOptions) -> Binning:
    """Bin the live traces, or say why they cannot be stacked."""
    if survey.problems:
        raise JaxcrsError("\n".join(survey.problems))
    if not survey.live.any():
        raise JaxcrsError("No trace is live: all are dead, auxiliary, zero or not finite.", "Check --sample-format.")
    survey, notes = between_fixes(survey)
    crossing = crossing_lines(survey) if survey.has_coordinates else []
    try:
        binning = _binned(survey, options)
    except JaxcrsError as error:
        raise JaxcrsError(crossing[0]) if crossing else error from None
    doubts = crossing or [*binning.doubts, *mixed_gathers(survey, binning)]
    return replace(binning, doubts=(*notes, *doubts, *doubtful_elevations(survey)))


def _binned(survey: Survey, options: BinningOptions) -> Binning:
    live = survey._live_traces
    # One order, whatever the file's, so that sums round alike.
    live = live[np.lexsort((survey.offset[live], survey.cdp[live], *survey.receiver[live].T, *survey.source[live].T))]
    source, receiver = survey.source[live], survey.receiver[live]
    if not survey.has_coordinates:
        return _bin_numbers(survey, live, options)
    if not (receiver.any() or survey.offset[live].any()):
        receiver = source
    _refuse_strays(survey, live, source, receiver)
    midpoints = (source + receiver) / 2
    h = (receiver - source) / 2
    if not h.any():
        refuse_gathers(survey, midpoints)
    from_headers = header_grid(midpoints, survey.inline[live], survey.crossline[live], survey.unit)
    reach = np.inf if has_one_offset(h) else None
    if options.geometry == "3d" or (options.geometry is None and (from_headers or is_areal(source, receiver, reach))):
        binning = _bin_area(survey, live, midpoints, h, from_headers, options)
        is_doubtful = min(binning.shape) <= 3 and not (options.geometry or from_headers)
        doubt = "This is taken as a 3D survey, though it is only a few bins wide. If it is a line, give --geometry 2d."
        return replace(binning, doubts=(doubt,) * is_doubtful + binning.doubts)
    if not h.any() and np.ptp(survey.cdp[live]):
        refuse_gathers(survey, survey.cdp[live])
    bins = Line(survey, live, source, receiver, midpoints, h, _one_size(options)).bins()
    binning = _bin_line(survey, live, bins, h, options)
    width = float(f"{2 * np.percentile(bins.aside, 90):.2g}")
    doubt = (
        f"This is taken as a 2D line, though its midpoints lie in a band {width:.4g} m wide, across which dip is "
        "ignored. Confirm that with --geometry 2d, or give --geometry 3d."
    )
    is_doubtful = bool(options.geometry is None and width > 1.5 * binning.spacing[0])
    return replace(binning, doubts=(doubt,) * is_doubtful + binning.doubts)


def _refuse_strays(survey: Survey, live: np.ndarray, source: np.ndarray, receiver: np.ndarray) -> None:
    centre = np.median(np.concatenate([source, receiver]), axis=0)
    distance = np.maximum(np.hypot(*(source - centre).T), np.hypot(*(receiver - centre).T))
    usual = np.percentile(distance, 95)
    stray = distance > STRAY_DISTANCE * usual
    if usual and stray.any():
        by_numbers = cure_by_numbers(survey.cdp[live], survey.offset[live])
        raise JaxcrsError(
            f"{stray.sum()} traces (the first is trace {live[stray].min() + 1}) have a stray coordinate, up to "
            f"{distance.max() / 1e3:,.1f} km from the rest, which would make a vast number of empty bins.",
            f"Correct them, or leave them out with --select{by_numbers}.",
        )


def _one_size(options: BinningOptions) -> float | None:
    if options.bearing is not None or len(options.bin_size or ()) > 1:
        raise JaxcrsError(
            "This is a 2D line, which takes one --bin-size and no --bearing.", "If not, give --geometry 3d."
        )
    return options.bin_size[0] if options.bin_size else None


def _bin_numbers(survey: Survey, live: np.ndarray, options: BinningOptions) -> Binning:
    cdp = survey.cdp[live]
    h = survey.offset[live] / 2
    doubts = []
    is_profile = may_be_in_order(survey) and options.geometry != "3d"
    if is_profile and options.bin_size:
        cdp = live + 1
        doubts.append(
            "The traces have no positions, so they are taken as one profile in their order, --bin-size apart."
        )
    elif is_profile or not cdp.any() or options.geometry == "3d":
        lack = "which 3D needs" if options.geometry == "3d" else "and no cdp numbers"
        in_order = " If they are one profile, give the distance between them with --bin-size." * is_profile
        raise JaxcrsError(
            f"The traces have no geometry: no source and receiver coordinates, {lack}.",
            "Give it in two tables, with --shots and --stations; or, if it is at other bytes, say where with --header, "
            f"such as --header sx=181 --header gx=185.{in_order}",
        )
    if not h.any():
        refuse_gathers(survey, cdp)
    size = _one_size(options)
    if size is None:
        is_section = h.any() and len(np.unique(cdp)) == len(cdp)
        raise JaxcrsError(
            "The traces have cdp and offset but no coordinates, so the distance between CDPs is unknown.",
            "Give it in metres with --bin-size."
            + " If they are a stacked section, give --header offset=0 too." * bool(is_section),
        )
    numbering = Numbering.of(cdp)
    lattice = Lattice(size * numbering.numbers[0] / numbering.step, size)
    bins = numbering.bins[np.searchsorted(numbering.numbers, cdp)]
    position = lattice.centres(bins) + options.asymmetry * (h - options.h0)
    (index,) = span([lattice.nearest(position)])
    centres = lattice.centres(index)
    locations = Locations(centres, np.zeros(len(index)), numbering.numbers_of(index), 0 * index, 0 * index)
    doubt = f"The cdp numbers step by {numbering.step:.4g}. One such step is taken to be --bin-size, {size:g} m."
    return Binning(
        live, position[:, None], h[:, None], centres[:1], np.array([[size]]), locations,
        "2D line, from cdp and offset", (*doubts, *[doubt] * (numbering.step != 1)),
    )  # fmt: skip


def _bin_line(survey: Survey, live: np.ndarray, bins: LineBins, h: np.ndarray, options: BinningOptions) -> Binning:
    course = bins.course
    lattice = bins.lattice
    given = survey.cdp[live]
    signed = np.hypot(*h.T) * np.where(np.sum(h * course.direction(bins.x), axis=1) < 0, -1, 1)
    x = bins.pegs.on_lattice(bins.x, given) if bins.pegs else bins.x
    position = x + options.asymmetry * (signed - options.h0)
    (index,) = span([lattice.nearest(position)])
    centres = lattice.centres(index)
    doubts = []
    if bins.pegs:
        cdp = bins.pegs.numbering.numbers_of(bins.pegs.lattice.nearest(centres).astype(int))
    elif bins.is_one_gather and given.any():
        cdp = index + given[given != 0][0]
    else:
        cdp = index - index[0] + 1
        doubts = renumbered("CDP", given, (lattice.nearest(x) - index[0] + 1).astype(int))
    east, north = bins.points(centres).T
    explanation = f"2D {'' if course.is_straight else 'crooked '}line, bearing {course.bearing:.0f} degrees"
    locations = Locations(east, north, cdp, 0 * index, 0 * index)
    basis = np.array([[lattice.size]])
    return Binning(live, position[:, None], signed[:, None], centres[:1], basis, locations, explanation, tuple(doubts))


def _bin_area(
    survey: Survey,
    live: np.ndarray,
    midpoints: np.ndarray,
    h: np.ndarray,
    from_headers: Grid | None,
    options: BinningOptions,
) -> Binning:
    grid = areal_grid(midpoints, h, from_headers, options.bin_size, options.bearing, survey.unit)
    spans = span([lattice.nearest(midpoints @ axis) for lattice, axis in zip(grid.lattices, grid.axes, strict=True)])
    first = np.array([lattice.centres(s[0]) for lattice, s in zip(grid.lattices, spans, strict=True)])
    basis = grid.axes * np.array([[lattice.size] for lattice in grid.lattices])
    index = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1)
    points = first @ grid.axes + (index - index[0, 0]) @ basis
    numbers = index * grid.steps + grid.first_numbers if grid.first_numbers else index - index[0, 0] + 1
    cdp = np.arange(1, index[..., 0].size + 1).reshape(index.shape[:2])
    locations = Locations(points[..., 0], points[..., 1], cdp, numbers[..., 0], numbers[..., 1])
    bearing = np.degrees(np.arctan2(*grid.axes[1])) % 360
    explanation = f"3D survey, inlines on a bearing of {bearing:.1f} degrees, {grid.source}"
    binning = Binning(live, midpoints, h, points[0, 0], basis, locations, explanation)
    return _with_input_numbers(survey, binning, grid is from_headers)


def _with_input_numbers(survey: Survey, binning: Binning, has_its_lines: bool) -> Binning:
    """Of an area. Its inlines and crosslines are the input's already, if they describe its grid."""
    bins = binning.bins
    locations = binning.locations
    cdp = survey.cdp[binning.traces]
    if np.ptp(cdp) and (kept := areal_numbers(binning.shape, bins, cdp)) is not None:
        locations = replace(locations, cdp=kept)
    doubts = renumbered("CDP", cdp, locations.cdp.flat[bins])
    inline = survey.inline[binning.traces]
    crossline = survey.crossline[binning.traces]
    if np.ptp(inline) and np.ptp(crossline) and not has_its_lines:
        of_inlines = renumbered("inline", inline, locations.inline.flat[bins])
        doubts += of_inlines or renumbered("crossline", crossline, locations.crossline.flat[bins])
    return replace(binning, locations=locations, doubts=tuple(doubts))
