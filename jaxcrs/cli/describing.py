"""What `jaxcrs info` says of a survey."""

from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy.layout import IBM, Layout
from jaxcrs.settings import Settings
from jaxcrs.survey.bins import Binning
from jaxcrs.survey.conditioned import binning_for
from jaxcrs.survey.survey import Survey


def binned(survey: Survey, **options: Any) -> tuple[Binning | None, list[str]]:
    """And the doubts. Geometry too poor to stack is one here, not an error. `options` are settings of a stack."""
    checked = Settings(v0=1500, **options)  # any v0 will do
    try:
        binning = binning_for(survey, checked)
    except JaxcrsError as error:
        return None, [] if survey.problems else [str(error)]
    return binning, list(binning.doubts)


def description(survey: Survey, bins: tuple[Binning | None, list[str]] | None = None) -> dict[str, Any]:
    binning, doubts = bins or binned(survey)
    facts: dict[str, Any] = {
        "files": [str(path) for path in survey.paths],
        "traces": len(survey),
        "live_traces": int(survey.live.sum()),
        "samples": survey.samples,
        "dt": survey.dt,
        "t_first": survey.t_first,
        "amplitude_range": list(survey.amplitude_range),
        "units": "m" if survey.unit == 1 else "ft",
        "formats": sorted({_format_of(layout) for layout in getattr(survey._traces, "layouts", ())}),
        "components": list(survey.components),
        "edited_traces": {} if survey._edits is None else survey._edits.counts(),
    }
    if survey.live.any():
        offsets = np.hypot(*(survey.receiver - survey.source).T) if survey.has_coordinates else survey.offset
        ranges = {"cdp_range": survey.cdp, "offset_range": np.abs(survey.offset if survey.offset.any() else offsets)}
        ranges |= {f"{end}_elevation_range": getattr(survey, f"{end}_elevation") for end in ("source", "receiver")}
        if_set = {"applied_static_range": survey.static, "source_depth_range": survey.source_depth}
        ranges |= {name: values for name, values in if_set.items() if values.any()}
        facts |= {name: [v[survey.live].min().item(), v[survey.live].max().item()] for name, v in ranges.items()}
        if survey.record.any():
            facts["records"] = len(np.unique(survey.record[survey.live]))
    if binning is not None:
        fold = binning.fold[binning.fold > 0]
        facts |= {"geometry": binning.explanation, "bins": list(binning.shape)}
        facts |= {"bin_size": binning.spacing[::-1].tolist(), "fold_range": [int(fold.min()), int(fold.max())]}
    return facts | {"warnings": [*survey.warnings, *doubts]}


def _format_of(layout: Layout) -> str:
    if layout.blocks:
        return layout.blocks.description
    order = "pair-swapped" if layout.pairs_swapped else "big-endian" if layout.order == ">" else "little-endian"
    kind = "integers" if layout.holds_integers else "IBM floats" if layout.sample_format == IBM else "IEEE floats"
    return f"{order} {'SU' if layout.is_su else 'SEG-Y'} of {8 * layout.sample_bytes}-bit {kind}"


def as_text(facts: dict[str, Any]) -> str:
    units: dict[str, str] = dict.fromkeys(("dt", "t_first", "applied_static_range"), "s")
    units |= dict.fromkeys(("offset_range", "bin_size", "source_depth_range"), "m")
    units |= dict.fromkeys(("source_elevation_range", "receiver_elevation_range"), "m")
    lines = []
    for name, value in (facts | {"files": len(facts["files"])}).items():
        if name != "warnings":
            values = [f"{count} {kind}" for kind, count in value.items()] if isinstance(value, dict) else value
            parts = [f"{v:.6g}" if isinstance(v, float) else str(v) for v in np.ravel(values).tolist()]
            joint = " to " if name.endswith("range") else " x " if name.startswith("bin") else ", "
            label = name.replace("elevation_range", "elevation").replace("_", " ")
            lines.append(f"{label:20} {joint.join(parts) or 'none'} {units.get(name, '')}".rstrip())
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in facts["warnings"])])
