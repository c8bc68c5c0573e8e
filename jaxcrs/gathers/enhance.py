"""Enhanced prestack gathers, block by block."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Unpack

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.loops import part_of
from jaxcrs.coherence.supergathers import Relief, Stencil
from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import check_new_file
from jaxcrs.operators.zero_offset import asymmetry
from jaxcrs.options.option import checked, documented
from jaxcrs.options.settings import PathLike
from jaxcrs.options.verbs import EnhanceKeywords
from jaxcrs.runtime.finite import NonFinite
from jaxcrs.runtime.programs import run, single
from jaxcrs.runtime.tiles import Tile, cut, extent
from jaxcrs.runtime.workers import each
from jaxcrs.signals.arrays import Indices, Traces
from jaxcrs.signals.filters import delayed
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.image import prediction
from jaxcrs.stacking.passes.feeding import prestack
from jaxcrs.stacking.passes.stored_input import stored_field
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.result import Result, as_zero_offset
from jaxcrs.stacking.stored_plan import WHOLE_SURVEY, operator_of, stored_plan
from jaxcrs.store.output import Output
from jaxcrs.store.provenance import SurveyLike
from jaxcrs.survey.reading import read
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.writing import Axis, segy_writer, survey_headers

MOST_OFFSETS = 2000


@documented
def enhance(
    survey: SurveyLike,
    attributes: Result | PathLike,
    *,
    out: PathLike | None = None,
    **options: Unpack[EnhanceKeywords],
) -> Survey:
    """The partial CRS stack: each trace is replaced by a local stack along the operators of a result.

    The result's own gain and filter are not applied, but only those that are given here.

    Args:
        survey: The prestack traces, or their files. Their order and headers are kept.
        attributes: A zero-offset result of the same survey, or its folder.
        out: Stream the traces to this SEG-Y file. Without it, they are held in memory.
    """
    given = checked(options, EnhanceKeywords)
    result = as_zero_offset(attributes, "`enhance`")
    output = Output(given, result._inputs, None if out is None else Path(out).parent)
    changes = WHOLE_SURVEY | {"agc": given.agc, "bandpass": given.bandpass, "max_offset": None, "mute": "none"}
    changes["midpoint_aperture"] = given.midpoint_aperture or result.settings["midpoint_aperture"]
    plan = stored_plan(result, survey, output, given.memory, operator=operator_of(result, given.operator), **changes)
    survey = plan.survey
    blocks = Blocks(plan)
    tiles = cut(plan.selection, blocks.trace_side)
    if out is not None:
        check_new_file(Path(out), given.overwrite, output.inputs)
    half_offsets = given.regular_offsets and _regular_half_offsets(plan, given.regular_offsets)
    layout = survey if half_offsets is None else _regular_survey(plan, half_offsets)
    reach = float(given.offset_aperture or plan.binned.longest_half_offset / 10)
    most = len(plan.index.members) if half_offsets is None else len(layout)
    partial_stack = _PartialStack(
        blocks,
        blocks.of_traces(
            plan.space.usual_reach + float(np.linalg.norm(plan.binning.spacing)) / 2
        ),  # from anywhere in a bin
        prediction.Nearness(plan.space.usual_reach, reach, bool(plan.kind.gamma == 1)),
        plan.sizes.fitted(plan.sizes.enhanced_traces, -(-most // len(tiles))),
    )
    compute = partial(_enhance_tile, partial_stack, half_offsets)

    def pieces() -> Iterator[tuple[Indices, Traces]]:
        lost = NonFinite(output.warn)
        for done, (places, traces) in enumerate(lost.reported_after(each(compute, tiles)), 1):
            output.advance("Partial stack", done / len(tiles))
            yield places, lost.zeroed("the enhanced traces", traces)
        if half_offsets is None:
            for others in np.array_split(np.flatnonzero(~survey.live), len(survey) // 2000 + 1):
                yield others, survey.traces(others)

    if out is None:
        data = np.zeros((len(layout), survey.samples), np.float32)
        with output.working():
            for places, traces in pieces():
                data[places] = traces
        return layout.with_samples(data)
    axis = Axis(survey.samples, survey.dt, survey.t_first)
    with output.working(), segy_writer(Path(out), axis, survey.unit, ["Partial CRS stack"]) as file:
        for places, traces in pieces():
            file.write(places, survey_headers(layout, places), traces)
    return read(out, **layout._overrides)


def _regular_half_offsets(plan: Plan, step: float) -> Float[np.ndarray, " offset"]:
    if not plan.binned.is_line:
        raise JaxcrsError("--regular-offsets is not supported in a 3D survey.", "Leave it out.")
    least, most = 2 * plan.binning.h.min(), 2 * plan.binning.h.max()
    first, last = round(least / step), round(most / step)
    if last - first >= MOST_OFFSETS:
        raise JaxcrsError(
            f"--regular-offsets {step:g} would make more than {MOST_OFFSETS} traces per bin.", "Give a longer step."
        )
    return np.arange(first, last + 1) * step / 2


def _regular_survey(plan: Plan, half_offsets: np.ndarray) -> Survey:
    """The geometry alone: sorted by bin, then by offset."""
    locations = plan.binning.locations
    along = plan.binning.directions * half_offsets[:, None]
    midpoint = locations.points[:, None] - asymmetry(plan.kind.gamma) * along
    source = (midpoint - along).reshape(-1, 2)
    receiver = (midpoint + along).reshape(-1, 2)
    height = plan.settings.datum or 0.0
    blank = Survey.from_arrays(
        np.ones((len(source), 1)), dt=plan.survey.dt, source=source, receiver=receiver, t_first=plan.survey.t_first,
        source_elevation=height, receiver_elevation=height,
    )  # fmt: skip
    return dataclasses.replace(blank, cdp=np.repeat(locations.cdp, len(half_offsets)), unit=plan.survey.unit)


@dataclasses.dataclass(frozen=True, eq=False)
class _PartialStack:
    """Only traces of nearly the target's offset take part, so the trend of amplitude with offset stays."""

    blocks: Blocks
    stencil: Stencil
    nearness: prediction.Nearness
    at_once: int

    def traces_at(
        self,
        tile: Tile,
        position: Float[np.ndarray, "target axis"],
        h: Float[np.ndarray, "target axis"],
        relief: Relief | None,
        delay: Float[np.ndarray, " target"],
    ) -> Traces:
        plan = self.blocks.plan
        count = len(position)
        enhanced = np.zeros((count, plan.survey.samples), np.float32)
        if not count:
            return enhanced
        fields = [stored_field(plan, tile, layer) for layer in plan.space.layers]
        traces, fields = jax.device_put((prestack(self.blocks, tile, self.stencil.halo), fields))
        bins = plan.binning.bins_of(position)
        frame = plan.kind.frame()
        rows, columns = np.unravel_index(bins, plan.index.shape)
        own_bins = np.ravel_multi_index((rows - tile[0].start, columns - tile[1].start), extent(tile))
        dx = (position - plan.binning.centres(bins)) @ frame.T
        targets = prediction.Targets(np.int32(own_bins), *single((dx, h @ frame.T, relief, delay)))  # pyright: ignore
        for first in range(0, count, self.at_once):
            some = np.minimum(np.arange(first, first + self.at_once), count - 1)
            batch = part_of(targets, some)
            found = run(prediction.enhanced, plan.kind, traces, self.stencil, fields, batch, self.nearness)
            enhanced[first : first + self.at_once] = np.asarray(found)[: count - first] * plan.binned.unit
        return enhanced


def _enhance_tile(partial_stack: _PartialStack, half_offsets: np.ndarray | None, tile: Tile) -> tuple[Indices, Traces]:
    plan = partial_stack.blocks.plan
    binning = plan.binning
    if half_offsets is not None:
        columns = np.arange(tile[1].start, min(tile[1].stop, plan.index.shape[1]))
        bins, which = (values.ravel() for values in np.meshgrid(columns, np.arange(len(half_offsets)), indexing="ij"))
        h = half_offsets[which, None]
        polarity = np.where(plan.settings.flip_polarity & (h < 0), np.float32(-1), np.float32(1))
        traces = partial_stack.traces_at(tile, binning.centres(bins), h, *plan.relief_on_datum(bins))
        return bins * len(half_offsets) + which, traces * polarity
    members, _ = plan.index.inside(tile)
    members = members[np.argsort(binning.traces[members])]  # so that neighbours in the file are written together
    heights = plan.relief(members), np.zeros(len(members), np.float32)
    traces = partial_stack.traces_at(tile, binning.position[members], binning.h[members], *heights)
    # Back to the input's own polarity and elevations, and its mute.
    traces = delayed(
        traces * plan.binned.polarity[members][:, None], plan.binned.delays(members) / plan.survey.dt, traces.shape[1]
    )
    audible = plan.survey.traces(binning.traces[members]) != 0
    return binning.traces[members], traces * ((np.logical_or.accumulate(audible, axis=1)) | plan.binned.zeros_count)
