"""Several common-offset sections in one run: each gets a result folder of its own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxcrs.errors import JaxcrsError
from jaxcrs.settings import Settings
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.planner import make_plan
from jaxcrs.store.claims import check_usable
from jaxcrs.survey.survey import Survey

PREFIX = "half-offset-"


def folders_for_offsets(
    survey: Survey, out: Path, half_offsets: Sequence[float] | None, options: dict[str, Any]
) -> dict[float | None, Path]:
    """Where each section goes. With several, all are checked before the first is begun. Any start is opened."""
    start, config = options.get("start_from"), options.get("config")
    inputs = [*survey._inputs, *(start._inputs if start else ()), *([config] if config else ())]
    if len(set(half_offsets or ())) <= 1:
        check_usable(out, inputs)
        return {half_offsets[0] if half_offsets else None: out}
    if out.exists() and (not out.is_dir() or any(not e.name.startswith((PREFIX, ".")) for e in out.iterdir())):
        raise JaxcrsError(
            f"{out} holds something else, which is never overwritten.", "Give --out a new or empty folder."
        )
    folders: dict[float | None, Path] = {h: out / f"{PREFIX}{h:g}" for h in half_offsets or ()}
    for half_offset, folder in folders.items():
        check_usable(folder, inputs)
        Blocks(make_plan(survey, Settings._among(options, half_offset=half_offset), start, options.get("velocities")))
    return folders
