"""An earlier result beside the traces that it is to serve: whether it fits them, and its floating datum there."""

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.stacking.datum.datum import FloatingDatum
from jaxcrs.stacking.radar import Scale
from jaxcrs.stacking.result import Result
from jaxcrs.store.estimates import GROUND, locations_in
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.geometry.line import principal_axes


def floating_datum_of(result: Result, binned: BinnedSurvey, basis: np.ndarray, scale: Scale) -> FloatingDatum | None:
    """Its operators hold only there, whatever these traces' stations would give."""
    if (stored := result._estimate(GROUND)) is None:
        return None
    _, places = scale.fields(locations_in(stored, is_line=False))._nearest(binned.binning.locations.points)
    nearest = stored.ravel()[places].reshape(binned.index.shape)
    return FloatingDatum(nearest["floating_datum"] * scale.length, nearest["ground"] * scale.length, basis)


def check_same_survey(result: Result, binned: BinnedSurvey) -> None:
    survey = binned.survey
    binning = binned.binning
    selection = binned.selected
    cure = "Give a result of the same line, stacked over at least the same range."
    if result.locations.is_line != binned.is_line:
        raise JaxcrsError("The earlier result is from another survey: one is 2D and the other 3D.", cure)
    points = binning.locations[selection].points
    distance, nearest = result.locations._nearest(points)
    size = max(np.max(result.settings["bin_size"]), binning.spacing.max())
    beyond = distance
    if binned.is_line and len(binning.locations.x) > 1:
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
            cure,
        )


def check_same_bins(result: Result, binned: BinnedSurvey) -> None:
    """The very traces of a stack must fall into its bins again, since its estimates are stored by bin."""
    binning = binned.binning
    if binned.survey.fingerprint != result.run["input"]["fingerprint"] or binning.fold.size == 1:
        return
    size = binning.spacing.max()
    before = np.max(result.settings["bin_size"])
    apart = binning.locations._nearest(result.locations.points)[0].max()
    if apart > 0.75 * size or abs(before / size - 1) > 0.01:
        raise JaxcrsError(
            "That result's bins are not those that these same traces get now: an earlier release binned crooked and "
            "broken lines otherwise.",
            "Stack again, and give the new result.",
        )
