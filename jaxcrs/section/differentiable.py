"""A result's stack as a JAX function."""

from types import SimpleNamespace

import numpy as np

from jaxcrs import devices, host
from jaxcrs.errors import JaxcrsError
from jaxcrs.options.settings import PathLike
from jaxcrs.runtime.tiles import extent
from jaxcrs.section.building import tiles_of
from jaxcrs.section.section import Section
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.result import Result, as_result
from jaxcrs.stacking.stored_plan import operator_of, prestack_plan
from jaxcrs.store.output import Output
from jaxcrs.store.provenance import SurveyLike

COPIES = 4  # of the blocks' traces, that a gradient holds at its peak
UNLIMITED = 1e7  # MiB; the section is no run of blocks, and has a check of its own


def differentiable(
    survey: SurveyLike, result: Result | PathLike, *, operator: type | None = None, memory: float | None = None
) -> Section:
    """The image, semblance, refinement and prediction of a whole section, as JAX functions.

    Args:
        survey: The prestack traces that were stacked, or their files. Others get a warning, on the "jaxcrs" logger.
        result: Their stack, of any kind, or its folder. A result of some CDPs or times gives a section of those.
        operator: Your own operator's class, if the result was made with one and has been loaded from its folder.
        memory: The most that a gradient may need, MiB; by default what the machine has.
    """
    result = as_result(result)
    plan = prestack_plan(result, survey, Output(SimpleNamespace()), UNLIMITED, operator=operator_of(result, operator))
    if plan.binning.locations[plan.binned.selected].shape != result.locations.shape:
        raise JaxcrsError(
            "The result has other bins or samples.", "Give the survey that was stacked, or stack it again."
        )
    _check_memory(plan, memory)
    return Section(plan)


def _check_memory(plan: Plan, memory: float | None) -> None:
    blocks = Blocks(plan)
    tiles = tiles_of(plan, plan.selection)
    rows = 3 * len(plan.survey) + COPIES * len(tiles) * blocks.most_rows(extent(tiles[0]), blocks.aperture.halo)
    needed = 4 * rows * plan.survey.samples / 2**20
    available = memory or _mebibytes_at_hand()
    if needed > available:
        part = "--cdps (in Python, cdps=)" if plan.binned.is_line else "--inlines and --crosslines"
        raise JaxcrsError(
            f"A gradient of this section needs about {np.ceil(needed):,.0f} MiB, and there are {available:,.0f}.",
            f"Stack a part with {part} and give that result; or read fewer files, or narrow the midpoint aperture.",
        )


def _mebibytes_at_hand() -> float:
    return devices.mebibytes_of(devices.default_device()) or host.usable_mebibytes()
