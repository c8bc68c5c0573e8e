"""Results as xarray datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError
from jaxcrs.io.units import unit_of
from jaxcrs.store.schema import Run
from jaxcrs.survey.bins import Locations

Labelled = tuple[tuple[str, ...], np.ndarray, dict[str, str]]
_AXIS_UNITS = {"time": "s", "depth": "m"}


def labelled(axes: str | tuple[str, ...], values: Any, unit: str = "") -> Labelled:
    return (axes,) if isinstance(axes, str) else axes, np.asarray(values), {"units": unit} if unit else {}


def dataset(variables: Mapping[str, Labelled], coordinates: Mapping[str, Labelled], run: Run) -> "deferred.Dataset":
    try:
        import xarray
    except ImportError as error:
        raise JaxcrsError("to_xarray needs xarray.", "Install jaxcrs with its `xarray` extra.") from error
    facts = {"kind": run["kind"], "jaxcrs_version": run["jaxcrs_version"], "datum": run["settings"].get("datum")}
    return xarray.Dataset(variables, coordinates, {name: fact for name, fact in facts.items() if fact is not None})


def of_sections(
    sections: Mapping[str, np.ndarray], locations: Locations, axis: str, values: np.ndarray, run: Run
) -> "deferred.Dataset":
    """The axes are cdp, or inline and crossline; and `axis`, which is time or depth."""
    across = ("cdp",) if locations.is_line else ("inline", "crossline")
    coordinates = {name: labelled(across, getattr(locations, name), "m") for name in "xy"}
    coordinates |= {"cdp": labelled(across, locations.cdp), axis: labelled(axis, values, _AXIS_UNITS[axis])}
    if len(across) == 2:
        coordinates["inline"] = labelled("inline", locations.inline[:, 0])
        coordinates["crossline"] = labelled("crossline", locations.crossline[0])
    variables = {
        name: labelled((*across, axis), section, unit_of(name).replace("degrees", "rad"))
        for name, section in sections.items()
    }
    return dataset(variables, coordinates, run)
