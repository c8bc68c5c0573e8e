"""What `jaxcrs info` says of a survey."""

from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.planning.settings import Settings, bin_sizes
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from jaxcrs.survey.segy.layout import IBM, Layout
from jaxcrs.survey.survey import Survey


def description(survey: Survey, **binned_by: Any) -> dict[str, Any]:
    """Geometry too poor to stack is a warning here, not an error. `binned_by` are settings of a stack."""
    checked = Settings(v0=1500, **binned_by)  # any v0 will do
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
    warnings = list(survey.warnings)
    if survey.live.any():
        offsets = np.hypot(*(survey.receiver - survey.source).T) if survey.has_coordinates else survey.offset
        ranges = {"cdp_range": survey.cdp, "offset_range": np.abs(survey.offset if survey.offset.any() else offsets)}
        if_set = {"applied_static_range": survey.static, "source_depth_range": survey.source_depth}
        ranges |= {name: values for name, values in if_set.items() if values.any()}
        facts |= {name: [v[survey.live].min().item(), v[survey.live].max().item()] for name, v in ranges.items()}
    try:
        binning = bin_survey(survey, BinningOptions(bin_sizes(checked), checked.geometry, checked.bearing))
        warnings += binning.doubts
        fold = np.bincount(binning.bins_of(binning.position))
        facts |= {
            "geometry": binning.explanation,
            "bins": list(binning.shape),
            "bin_size": binning.spacing[::-1].tolist(),
        }
        facts["fold_range"] = [int(fold[fold > 0].min()), int(fold.max())]
    except JaxcrsError as error:
        warnings += [] if survey.problems else [str(error)]
    return facts | {"warnings": warnings}


def _format_of(layout: Layout) -> str:
    if layout.blocks:
        return layout.blocks.description
    order = "pair-swapped" if layout.pairs_swapped else "big-endian" if layout.order == ">" else "little-endian"
    kind = "integers" if layout.holds_integers else "IBM floats" if layout.sample_format == IBM else "IEEE floats"
    return f"{order} {'SU' if layout.is_su else 'SEG-Y'} of {8 * layout.sample_bytes}-bit {kind}"


def as_text(facts: dict[str, Any]) -> str:
    units: dict[str, str] = dict.fromkeys(("dt", "t_first", "applied_static_range"), "s")
    units |= dict.fromkeys(("offset_range", "bin_size", "source_depth_range"), "m")
    lines = []
    for name, value in facts.items():
        if name != "warnings":
            values = [f"{count} {kind}" for kind, count in value.items()] if isinstance(value, dict) else value
            parts = [f"{v:.6g}" if isinstance(v, float) else str(v) for v in np.ravel(values).tolist()]
            joint = " to " if name.endswith("range") else " x " if name.startswith("bin") else ", "
            lines.append(f"{name.replace('_', ' '):20} {joint.join(parts) or 'none'} {units.get(name, '')}".rstrip())
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in facts["warnings"])])
