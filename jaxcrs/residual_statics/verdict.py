"""Which delays to trust, by the traces that did not fit them; and the words for that."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxcrs.residual_statics.delays import DelayProblem, Estimate
from jaxcrs.residual_statics.rounds import Aligned
from jaxcrs.signals.measures import nearest_among
from jaxcrs.survey.stations import Stations

BETTER = 2.0  # standard errors of the held-out traces' improvement, in the whole survey
WORSE = -2.5  # likewise, at one station
DOUBTFUL = 0.2  # the chance of the wrong cycle
NEGLIGIBLE = 1 / 30  # of a period
NAMED = 6

Which = Bool[np.ndarray, " station"]


class Verdict(NamedTuple):
    """Stations that are held have an infinite variance. `record` is for `run.json`; `reversed` names stations."""

    estimates: list[Estimate]
    record: dict[str, Any]
    note: str
    warnings: list[str]
    reversed: str


def named(stations: list[tuple[Stations, Which]], unit: float) -> str:
    """How many, and where the first few stand, in the input's unit."""
    parts = []
    for kind, which in stations:
        if count := int(which.sum()):
            axes = 2 if kind.points[:, 1].any() else 1
            places = [
                ", ".join(f"{x:.8g}" for x in np.round(point[:axes] / unit, 2)) for point in kind.points[which][:NAMED]
            ]
            parts.append(f"{count} {kind.kind}{'s' * (count > 1)} (at {'; '.join(places)}{'; ...' * (count > NAMED)})")
    return " and ".join(parts)


def _stands_apart(kind: Stations, delay: Float[np.ndarray, " station"], period: float) -> Which:
    """By most of a cycle from its neighbours, and by far more than they differ as a rule."""
    if kind.size < 5:
        return np.zeros(kind.size, bool)
    nearest = nearest_among(kind.points, kind.points, 5)[1]
    steps = np.abs(delay - np.median(delay[nearest[:, 1:]], axis=1))
    return steps > max(0.7 * period, 5 * np.median(steps))


def verdict_on(found: Aligned, problem: DelayProblem, unit: float) -> Verdict:
    stations = problem.stations
    period = problem.period
    improvements = (found.agreement[1] - found.agreement[0]) * found.is_held_out
    helps = bool(improvements.sum() > BETTER * np.sqrt(np.sum(improvements**2)))
    estimates = []
    concerns = {"worse": [], "doubtful": [], "skipped": [], "limited": []}
    for kind, own, centre in zip(stations, found.estimates, found.centres, strict=True):
        is_moved = (np.abs(own.delay) > period / 8) | (own.polarity < 0)
        is_worse = is_moved & (kind.sums(improvements) < WORSE * np.sqrt(kind.sums(improvements**2)))
        is_doubtful = (own.doubt > DOUBTFUL) & ~is_worse
        is_kept = own.is_determined & ~is_worse & ~is_doubtful
        delay = np.where(is_kept, own.delay, centre.delay * ~is_worse) * helps
        # A reversal that came with a shift would be half a cycle off without it.
        polarity = np.where(
            is_kept & (helps | ~(np.abs(own.delay) > period / 8)), own.polarity, centre.polarity ** (helps & ~is_worse)
        )
        estimates.append(own._replace(delay=delay, polarity=polarity, variance=np.where(is_kept, own.variance, np.inf)))
        is_limited = is_kept & (np.abs(delay - centre.delay) > 0.95 * problem.limit) & helps
        for name, which in zip(
            concerns, (is_worse, is_doubtful, _stands_apart(kind, delay, period), is_limited), strict=True
        ):
            concerns[name].append((kind, which))

    semblance = [
        float(np.mean(np.maximum(values[found.is_held_out], 0) ** 2)) if found.is_held_out.any() else 0.0
        for values in found.agreement
    ]
    held = sum(int(np.sum(~own.is_determined)) for own in estimates)
    sizes = [1e3 * float(np.sqrt(np.mean(own.delay**2))) for own in found.estimates]
    judged = f"Traces held out of the fit have a semblance of {semblance[0]:.3f} before, and {semblance[1]:.3f} after"
    note = f"Statics: {sizes[0]:.1f} ms RMS at the sources and {sizes[1]:.1f} ms at the receivers. {judged}"
    note += "." if helps else ": no sure improvement, so none is applied."
    if helps and found.share > 0.1:
        note += " The first arrivals agree with them, and give the long wavelengths."
    if helps and held:
        note += f" The reflections determine no static at {held} of the stations."
    messages = {
        "worse": "The statics of {} made their other traces worse, and are left at zero.",
        "doubtful": "The statics of {} could lie on either of two cycles, so the reflections' are not applied.",
        "skipped": "The statics of {} differ from their neighbours' by most of a period, and may have skipped a cycle. "
        "Look at the stack there.",
        "limited": f"The statics of {{}} sit at the limit of {1e3 * problem.limit:.3g} ms, and may be larger.",
    }
    warnings = [
        messages[name].format(where) for name, which in concerns.items() if helps and (where := named(which, unit))
    ]
    if not helps and max(sizes) > 1e3 * NEGLIGIBLE * period:
        warnings.append(f"No statics are applied, since those found cannot be trusted. {judged}.")
    record = {"semblance": semblance, "applied": helps, "held": held, "first_arrivals": round(found.share * helps, 2)}
    turned = [(kind, own.polarity < 0) for kind, own in zip(stations, estimates, strict=True)]
    return Verdict(estimates, record, note, warnings, named(turned, unit))
