"""Whether a datum suits the records."""

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.settings import Settings
from jaxcrs.survey.conditioned import elevation_delays
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.symptoms.elevations import doubtful_elevations

MUCH, NEARLY_ALL = 0.25, 0.9  # of the record


def _shifted_off(settings: Settings, survey: Survey) -> tuple[float, str]:
    """The share of the samples that the datum takes off the time axis, and the words for it."""
    delays = elevation_delays(survey, settings, np.flatnonzero(survey.live))
    share = float(np.minimum(np.abs(delays) / (survey.samples * survey.dt), 1).mean())
    ground = (survey.source_elevation + survey.receiver_elevation)[survey.live] / 2
    return share, (
        f"The datum of {settings.datum:g} m lies so far from the stations, at {ground.min():.0f} to {ground.max():.0f} "
        f"m, that {share:.0%} of the image would leave the record. Give one near them, such as --datum "
        f"{np.median(ground):.0f}; or give none, and ignore the elevations with --topography none."
    )


def check_datum(settings: Settings, survey: Survey) -> None:
    if settings.datum is None or not survey.live.any():
        return
    if not (survey.source_elevation.any() or survey.receiver_elevation.any() or survey.source_depth.any()):
        raise JaxcrsError(
            "--datum needs elevations, but all are zero (bytes 41 and 45).",
            "Leave it out, or say where they are with --header gelev=BYTE --header selev=BYTE.",
        )
    share, words = _shifted_off(settings, survey)
    if share > NEARLY_ALL:
        raise JaxcrsError(next(iter(doubtful_elevations(survey)), words))


def datum_doubts(settings: Settings, survey: Survey, period: float) -> list[str]:
    if settings.datum is not None:
        share, words = _shifted_off(settings, survey)
        twice = (
            "The headers show that datum statics have been applied already: the total static (byte 103) follows the "
            "elevations. A datum corrects for them a second time. Leave out --datum; or, if the samples have not had "
            "those statics, give --header tstat=0."
        )
        return [words] * (share > MUCH) + [twice] * survey._is_on_datum
    relief = np.ptp(np.percentile(elevation_delays(survey, settings, np.flatnonzero(survey.live)), [2, 98]))
    if relief <= period / 4 or survey._is_on_datum or settings.topography == "none" or doubtful_elevations(survey):
        return []
    return [
        f"Elevations are ignored, but their relief is worth {relief * 1e3:.0f} ms at v0, against a period of "
        f"{period * 1e3:.0f} ms. Unless statics have been applied, give a datum, "
        f"such as --datum {np.median(survey.receiver_elevation[survey.live]):.0f}."
    ]
