"""What `jaxcrs info` says of a survey."""

from typing import Any

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from jaxcrs.survey.survey import Survey


def description(survey: Survey) -> dict[str, Any]:
    """Geometry too poor to stack is a warning here, not an error."""
    facts: dict[str, Any] = {
        "files": [str(path) for path in survey.paths],
        "traces": len(survey),
        "live_traces": int(survey.live.sum()),
        "samples": survey.samples,
        "dt": survey.dt,
        "t_first": survey.t_first,
        "amplitude_range": list(survey.amplitude_range),
        "units": "m" if survey.unit == 1 else "ft",
    }
    warnings = list(survey.warnings)
    if survey.live.any():
        offsets = np.hypot(*(survey.receiver - survey.source).T) if survey.has_coordinates else survey.offset
        ranges = {"cdp_range": survey.cdp, "offset_range": np.abs(survey.offset if survey.offset.any() else offsets)}
        facts |= {name: [v[survey.live].min().item(), v[survey.live].max().item()] for name, v in ranges.items()}
    try:
        binning = bin_survey(survey, BinningOptions())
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


def as_text(facts: dict[str, Any]) -> str:
    units = {"dt": "s", "t_first": "s", "offset_range": "m", "bin_size": "m"}
    lines = []
    for name, value in facts.items():
        if name != "warnings":
            parts = [
                f"{v:.6g}" if isinstance(v, float) else str(v) for v in (value if isinstance(value, list) else [value])
            ]
            joint = " to " if name.endswith("range") else ", " if name == "files" else " x "
            lines.append(f"{name.replace('_', ' '):16} {joint.join(parts)} {units.get(name, '')}".rstrip())
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in facts["warnings"])])
