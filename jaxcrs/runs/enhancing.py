"""Enhanced prestack gathers, block by block."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.block import Block
from jaxcrs.imaging.enhancement import Targets, enhanced
from jaxcrs.imaging.neighbourhood import Tile
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.planning import plan_after
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.runs.local import on_local_devices
from jaxcrs.runs.progress import Progress
from jaxcrs.runs.result import Result, as_result
from jaxcrs.survey.conditioning import delayed
from jaxcrs.survey.reading import read
from jaxcrs.survey.samples import Indices, Traces
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import Axis, check_new_file, segy_writer, survey_headers

PathLike = str | os.PathLike[str]
MOST_OFFSETS = 2000


def enhance(
    survey: Survey,
    attributes: Result | PathLike,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    midpoint_aperture: float | None = None,
    offset_aperture: float | None = None,
    regular_offsets: float | None = None,
    agc: float | None = None,
    bandpass: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Survey:
    """The partial CRS stack: each trace is replaced by a local stack along the operators of a result.

    Args:
        survey: The prestack traces. Their order and headers are kept.
        attributes: A zero-offset result of the same survey, or its folder.
        out: Stream the traces to this SEG-Y file. Without it, they are held in memory.
        overwrite: Replace `out` if it exists.
        midpoint_aperture: Half-width of the local stack, m; by default the result's.
        offset_aperture: Its half-width in half-offset, m; by default a tenth of the longest half-offset.
        regular_offsets: In place of the input's traces, make one at every bin and every multiple of
            this offset, m. That fills gaps. 2D only.
        agc, bandpass: Condition the input first, as in `Settings` (s; Hz). The result's own are not applied.
        progress: Receives notes and progress.
    """
    progress, result = progress or Progress(), as_result(attributes)
    for name, value in (("--offset-aperture", offset_aperture), ("--regular-offsets", regular_offsets)):
        if value is not None and not 0 < value < np.inf:
            raise JaxcrsError(f"{name} is {value}. Give a positive distance in m.")
    aperture = midpoint_aperture if midpoint_aperture is not None else result.settings["midpoint_aperture"]
    plan = plan_after(survey, result, midpoint_aperture=aperture, max_offset=None, agc=agc, bandpass=bandpass)
    if out is not None:
        check_new_file(Path(out), overwrite, survey)
    for warning in survey.warnings:
        progress.warn(warning)
    half_offsets = None if regular_offsets is None else _regular_half_offsets(plan, regular_offsets)
    layout = survey if half_offsets is None else _regular_survey(plan, half_offsets)
    compute = partial(_enhance_tile, plan, result, half_offsets, offset_aperture or plan.longest_half_offset / 10)

    def pieces() -> Iterator[tuple[Indices, Traces]]:
        for done, piece in enumerate(on_local_devices(compute, plan.blocking.tiles), 1):
            progress.advance("Partial stack", done / len(plan.blocking.tiles))
            yield piece
        if half_offsets is None:
            for others in np.array_split(np.flatnonzero(~survey.live), len(survey) // 2000 + 1):
                yield others, survey.traces(others)

    if out is None:
        data = np.zeros((len(layout), survey.samples), np.float32)
        for places, traces in pieces():
            data[places] = traces
        return layout.with_samples(data)
    with segy_writer(
        Path(out), Axis(survey.samples, survey.dt, survey.t_first), survey.unit, ["Partial CRS stack"]
    ) as file:
        for places, traces in pieces():
            file.write(places, survey_headers(layout, places), traces)
    return read(out, **layout._overrides)


def _regular_half_offsets(plan: Plan, step: float) -> Float[np.ndarray, " offset"]:
    if len(plan.binning.shape) == 2:
        raise JaxcrsError("--regular-offsets is not supported in a 3D survey. Leave it out.")
    least, most = 2 * plan.binning.h.min(), 2 * plan.binning.h.max()
    first, last = round(least / step), round(most / step)
    if last - first >= MOST_OFFSETS:
        raise JaxcrsError(
            f"--regular-offsets {step:g} would make more than {MOST_OFFSETS} traces per bin. Give a longer step."
        )
    return np.arange(first, last + 1) * step / 2


def _regular_survey(plan: Plan, half_offsets: np.ndarray) -> Survey:
    """The geometry alone: sorted by bin, then by offset."""
    locations, along = plan.binning.locations, plan.binning.directions * half_offsets[:, None]
    midpoint = locations.points[:, None] - asymmetry(plan.kind.gamma) * along
    source, receiver = (midpoint - along).reshape(-1, 2), (midpoint + along).reshape(-1, 2)
    height = plan.settings.datum or 0.0
    blank = Survey.from_arrays(
        np.ones((len(source), 1)), dt=plan.survey.dt, source=source, receiver=receiver, t_first=plan.survey.t_first,
        source_elevation=height, receiver_elevation=height,
    )  # fmt: skip
    return dataclasses.replace(blank, cdp=np.repeat(locations.cdp, len(half_offsets)), unit=plan.survey.unit)


def _enhance_tile(
    plan: Plan, result: Result, half_offsets: np.ndarray | None, reach: float, tile: Tile
) -> tuple[Indices, Traces]:
    block, binning = Block(plan, tile), plan.binning
    if half_offsets is not None:
        location, which = np.divmod(np.arange(len(block.bins) * len(half_offsets)), len(half_offsets))
        targets = Targets(location, binning.centres(block.bins[location]), half_offsets[which, None])
        polarity = np.where(plan.settings.flip_polarity & (targets.h < 0), np.float32(-1), np.float32(1))
        return block.bins[location] * len(half_offsets) + which, enhanced(block, result, targets, reach) * polarity
    members = plan.index.inside(tile)
    location = np.searchsorted(block.bins, binning.bins_of(binning.position[members]))
    traces = enhanced(block, result, Targets(location, binning.position[members], binning.h[members]), reach)
    # Back to the input's own polarity and elevations, and its mute.
    traces = delayed(
        traces * plan.traces.polarity(members)[:, None], plan.traces.delays(members) / plan.survey.dt, traces.shape[1]
    )
    audible = plan.survey.traces(binning.traces[members]) != 0
    return binning.traces[members], traces * ((np.cumsum(audible, axis=1) > 0) | plan.traces.zeros_count)
