"""A stand-in for each headline figure, from presets that every clone has; and FORGE 301 as its publisher gives it."""

from types import SimpleNamespace

import numpy as np
from scipy.ndimage import gaussian_filter1d

import jaxcrs
from benchmarks import field, land, marine, stacks
from benchmarks.accuracy import relative_error
from benchmarks.process import table
from jaxcrs.signals.filters import agc
from jaxcrs.synthetic import on_events, preset

MIXES = (0.5, 1, 2, 3, 4, 6)  # standard deviations of a Gaussian mix of neighbouring traces, in bins
FORGE_SHOTS = "*_30100_*.sgy"


def against_cmp_stack(score):
    """`score` takes a function that chooses a section of a result. The mix is the one that scores best."""
    mixed = (score(lambda result, width=width: gaussian_filter1d(result.cmp_stack, width, axis=0)) for width in MIXES)
    return {"jaxcrs": score(lambda r: r.stack), "CMP stack": score(lambda r: r.cmp_stack), "mixed": max(mixed)}


def against_truth(decibels, result, model):
    def score(section):
        return decibels(SimpleNamespace(stack=section(result), locations=result.locations, times=result.times), model)

    return against_cmp_stack(score)


def half_against_half(survey, v0, datum, window):
    """How well a section of alternate shots predicts the CMP stack of the others. Lost signal lowers that."""
    a, b = (land.processed(half, v0, datum)[1] for half in field.halves(survey))

    def predicted(section, own, other):
        target = other.cmp_stack[field.nearest_bins(own, other)]
        return [agc(values, survey.dt, field.GAIN) for values in (section(own), target)]

    live = (a.times > window[0]) & (a.times < window[1])
    return against_cmp_stack(lambda s: field.correlation([predicted(s, a, b), predicted(s, b, a)], live))


def velocity_errors(result, model):
    """Medians in %: of the stacking velocities on the events, and of tomography where its rays pass."""
    true, fitted = model.attributes(result.locations.x), jaxcrs.tomography(result)
    v_nmo = on_events(result.v_nmo, result.times, true.t0) / np.sqrt(2 / (true.t0 * true.M[..., 0, 0]))
    errors = {"v_nmo": np.abs(v_nmo - 1), "tomography": relative_error(fitted, model.medium)}
    return {name: 100 * np.nanmedian(error) for name, error in errors.items()}


def headlines(bench):
    size = 0.5 if bench.quick else 1
    survey, model = preset("raw-land", size=size, noise=4)
    result = land.processed(survey, 2000, 0)[1]
    rows = {"raw-land --noise 4, dB": against_truth(land.preset_decibels, result, model)}
    rows["raw-land --noise 4, half against half"] = half_against_half(survey, 2000, 0, (0.3, 1.25))
    if bench.forge:
        survey = jaxcrs.read(sorted(bench.forge.glob(FORGE_SHOTS)))
        rows["FORGE 301 as published, half against half"] = half_against_half(survey, 1500, 1600, (0.3, 1.6))
    survey, model = preset("raw-marine")
    result = land.processed(survey, 1500, marine=True)[1]
    rows["raw-marine, dB"] = against_truth(marine.preset_decibels, result, model)
    survey, model = preset("strata", size=size)
    result = jaxcrs.stack(survey, v0=2000)
    rows["strata, dB"] = against_truth(land.preset_decibels, result, model)
    table([{"stand-in": name, **row} for name, row in rows.items()])
    table([{"median error, %": "strata", **velocity_errors(result, model)}])
    stacks.against_peer(bench, "strata", {"default": ()})
