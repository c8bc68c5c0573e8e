"""On field lines, which have no truth: how well a stack of half the traces predicts the other half.

The target is the other half's plain NMO stack. Unlike continuity, that does not reward smearing.
"""

import dataclasses
import runpy
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import jaxcrs
from benchmarks.process import table
from benchmarks.waves import SHARED, conventional
from jaxcrs.signals.filters import agc

# Settings, and model-labelled picks of a velocity spectrum, s: m/s.
LINES = {
    "land-line.sgy": ({"v0": 1800}, {0.65: 1905, 0.90: 2134, 1.34: 2438, 1.72: 2515, 2.11: 2743}),
    "marine-10-cmps.su": ({"v0": 1500, "bin_size": 13.3}, {0.64: 1650, 2.09: 1950, 2.65: 2100, 3.77: 2400}),
}
GAIN, STRETCH = 0.5, 1.5


def _first_half(survey):
    """Alternate shots; without coordinates, alternate offsets of each CMP."""
    if survey.has_coordinates:
        return np.unique(survey.source[:, 0], return_inverse=True)[1] % 2 == 0
    return np.argsort(np.lexsort((np.abs(survey.offset), survey.cdp))) % 2 == 0


def halves(survey):
    return [dataclasses.replace(survey, live=survey.live & (_first_half(survey) == first)) for first in (True, False)]


def _nmo_stack(survey, chosen, picks, cdps):
    t0, data = survey.times, agc(survey.traces(chosen), survey.dt, GAIN)
    times = np.hypot(t0, survey.offset[chosen, None] / np.interp(t0, list(picks), list(picks.values())))
    flat = np.array([np.interp(time, t0, trace, right=0) for time, trace in zip(times, data, strict=True)])
    live, member = times < STRETCH * t0, 1.0 * (survey.cdp[chosen] == cdps[:, None])
    return member @ (flat * live) / np.sqrt(np.maximum(member @ live, 1))  # the noise is then the same at any fold


def with_targets(name, results, gain):
    """Each half's stack, beside the other half's NMO stack; and the times between the first and last picks.

    The target is of gained traces, so a stack of raw ones needs a `gain` afterwards.
    """
    survey, picks, pairs = jaxcrs.read(SHARED / "data" / "field" / name), LINES[name][1], []
    for half, result in zip((_first_half(survey), ~_first_half(survey)), results, strict=True):
        target = _nmo_stack(survey, np.flatnonzero(survey.live & ~half), picks, result.locations.cdp)
        pairs.append((agc(result.stack, survey.dt, GAIN) if gain else result.stack, target))
    return pairs, (survey.times > min(picks) - 0.1) & (survey.times < max(picks) + 0.1)


def prediction(name, gain_first=True, image="adaptive"):
    """The correlation with the target; the mean over both halves."""
    survey, settings = jaxcrs.read(SHARED / "data" / "field" / name), LINES[name][0]
    settings = settings | {"image": image, "topography": "none"}  # the target has no datum
    results = [jaxcrs.stack(part, agc=GAIN if gain_first else None, **settings) for part in halves(survey)]
    return correlation(*with_targets(name, results, not gain_first))


def correlation(pairs, live):
    return float(np.mean([np.corrcoef(own[:, live].ravel(), target[:, live].ravel())[0, 1] for own, target in pairs]))


def forge_halves(folder):
    """The conventional flow's bits on FORGE 301; and our stacks of the two halves that it has conditioned."""
    filtered = conventional(SHARED / "data" / "field" / "forge-301.sgy", "1500", "1550", folder)[-1]
    return filtered, [jaxcrs.stack(jaxcrs.read(Path(folder) / f"{half}.sgy"), v0=1500) for half in "ab"]


def at_4_ms(section, dt):
    return signal.resample_poly(section, 1, round(0.004 / dt), axis=1)


def nearest_bins(own, other):
    """Of the other result, to each of its own."""
    return np.linalg.norm(own.locations.points[:, None] - other.locations.points, axis=-1).argmin(axis=1)


def bits(a, b, **window):
    """What two results agree on, for each trace and second."""
    stacks = (at_4_ms(stack, a.run["dt"]) for stack in (a.stack, b.stack[nearest_bins(a, b)]))
    return float(runpy.run_path(str(SHARED / "rough.py"))["bits"](*stacks, **window))


def field(quick):
    if not (SHARED / "data" / "field").is_dir():
        print("The field lines are not in ../shared.")
        return
    table(
        [
            {
                "line": name,
                "image": image,
                "gained first": prediction(name, True, image),
                "raw": prediction(name, False, image),
            }
            for name in list(LINES)[quick:]
            for image in ("adaptive", "plain")[: 2 - quick]
        ]
    )
    if not quick:
        with tempfile.TemporaryDirectory() as folder:
            filtered, stacks = forge_halves(folder)
        table([{"line": "FORGE 301, conditioned", "bits": bits(*stacks), "conventional": filtered}])
