"""An earlier result, as a source of operators."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.units import is_radar
from jaxcrs.survey.bins import Binning, Locations
from jaxcrs.survey.geometry.line import principal_axes
from jaxcrs.survey.survey import Survey


class StoredResult(Protocol):
    """What planning needs of a result."""

    @property
    def kind(self) -> str: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def locations(self) -> Locations: ...
    @property
    def times(self) -> Float[np.ndarray, " sample"]: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def run(self) -> Mapping[str, Any]: ...
    @property
    def _at_surface(self) -> "StoredResult": ...

    def rows(self, name: str, locations: Int[np.ndarray, " location"]) -> Float[np.ndarray, "location sample"]: ...
    def _worked(self, name: str) -> np.ndarray | None: ...


def has_offsets(result: StoredResult) -> bool:
    return result.run.get("has_offsets", True)


def is_carried(result: StoredResult) -> bool:
    """Whether its sections are on the flat datum, and its working on the floating one."""
    return result.settings.get("topography") == "rays" and not result.run.get("is_floating")


def elevations_under(result: StoredResult, name: str) -> Float[np.ndarray, "row column"] | None:
    """Of the "ground" or the "floating_datum" at its locations, m; None without topography."""
    if (stored := result._worked("ground")) is None:
        return None
    first = np.flatnonzero(stored["cdp"].ravel() == result.locations.cdp.flat[0])[0]
    (row, column), (rows, columns) = divmod(first, stored.shape[1]), (1, *result.locations.shape)[-2:]
    return np.array(stored[name][row : row + rows, column : column + columns])


def is_measured(
    result: StoredResult, semblance: Float[np.ndarray, "..."], fold: Float[np.ndarray, "..."]
) -> Bool[np.ndarray, "..."]:
    """Where the result is more coherent than noise, so that its attributes are an event's."""
    return semblance * fold > 1.2 * result.run["noise_level"]


def check_zero_offset(result: StoredResult) -> None:
    if result.kind == "common-offset":
        raise JaxcrsError("That result is a common-offset stack.", "Stack again without --half-offset, and give that.")


def check_same_survey(result: StoredResult, survey: Survey, binning: Binning, selection: tuple[slice, ...]) -> None:
    cure = "Give a result of the same line, stacked over at least the same range."
    if len(result.locations.shape) != len(binning.shape):
        raise JaxcrsError("The earlier result is from another survey: one is 2D and the other 3D.", f"{cure}")
    points = binning.locations[selection].points
    distance, nearest = result.locations._nearest(points)
    size, beyond = max(float(np.max(result.settings["bin_size"])), float(binning.spacing.max())), distance
    if len(binning.shape) == 1 and len(binning.locations.x) > 1:
        # On a crooked line, the midpoints of a few shots run beside those of all, by as much as the stations wind.
        stations = np.concatenate([survey.source[binning.traces], survey.receiver[binning.traces]])
        winding = np.ptp(stations @ principal_axes(stations)[1]) / 2
        east, north = binning.directions[selection][:, 0].T
        aside = np.abs(np.sum((result.locations._at(nearest) - points) * np.c_[-north, east], axis=1))
        along = np.sqrt(np.abs(distance**2 - aside**2)) - aside / 2  # the two courses need not be parallel
        beyond = np.where(aside <= winding, along, distance)
    # Weighted by fold, since conversion points reach a little beyond the midpoints.
    covered = np.average(beyond <= 2 * size, weights=binning.fold[selection].ravel() + 1e-6)
    if covered < 0.85:
        cause = "is from another line" if covered < 0.01 else "is of a shorter stretch, or from another line"
        raise JaxcrsError(
            f"The earlier result {cause}: it covers {covered:.0%} of these traces' locations, and lies up to "
            f"{distance.max():,.0f} m away.",
            f"{cure}",
        )


def check_same_bins(result: StoredResult, survey: Survey, binning: Binning) -> None:
    """The very traces of a stack must fall into its bins again, since its working is stored by bin."""
    if survey.fingerprint != result.run["input"]["fingerprint"] or binning.fold.size == 1:
        return
    size, before = float(binning.spacing.max()), float(np.max(result.settings["bin_size"]))
    apart = binning.locations._nearest(result.locations.points)[0].max()
    if apart > 0.75 * size or abs(before / size - 1) > 0.01:
        raise JaxcrsError(
            "That result's bins are not those that these same traces get now: an earlier release binned crooked and "
            "broken lines otherwise.",
            "Stack again, and give the new result.",
        )


def check_seismic_gathers(result: StoredResult, work: str) -> None:
    check_zero_offset(result)
    if not has_offsets(result):
        raise JaxcrsError(f"That result was made from traces with no offsets, but {work} needs prestack gathers.")
    if is_radar(result.run["dt"]):
        raise JaxcrsError(f"That result is of radar, for which {work} is not supported.")
