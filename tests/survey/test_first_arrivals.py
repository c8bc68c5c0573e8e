import numpy as np
import pytest

import jaxcrs
from jaxcrs.stacking.planner import make_plan
from jaxcrs.survey.first_arrivals import first_arrival_mute
from tests.support import OPTIONS, ricker


def mute_of(survey, **options):
    return make_plan(survey, jaxcrs.Settings(v0=2000, **options)).settings.mute


@pytest.mark.parametrize("velocity", [2000, 3200])
def test_the_mute_ends_just_after_the_first_arrivals(velocity):
    survey, _ = jaxcrs.synthetic.preset("land", size=0.5)
    offsets, times = np.transpose(
        mute_of(survey.with_samples(survey.traces() + 5 * ricker(survey.offset / velocity, 401)))
    )
    lag = np.interp([500, 1000, 1400], offsets, times) - np.array([500, 1000, 1400]) / velocity
    assert np.all((lag > 0.02) & (lag < 0.09)), lag


@pytest.mark.parametrize("power", [2, 3])
def test_a_decay_does_not_hide_the_first_arrivals(power):
    survey, _ = jaxcrs.synthetic.preset("land", size=0.5)
    data = survey.traces() + 2 * ricker(survey.offset / 2000, 401)
    gained, fading = (mute_of(survey.with_samples(data * (survey.times + 0.1) ** -p)) for p in (0, power))
    offsets = [300, 800, 1400]
    np.testing.assert_allclose(*(np.interp(offsets, *np.transpose(mute)) for mute in (gained, fading)), atol=0.015)


@pytest.mark.parametrize("intercept", [0.1, 0.2, 0.3])
def test_a_refractor_does_not_carry_the_mute_below_the_direct_wave(intercept):
    offsets, times = np.linspace(20, 3800, 600), 0.004 * np.arange(600)
    first = np.minimum(offsets / 1500, intercept + offsets / 2400)
    data = ricker(first, len(times)) + np.random.default_rng(0).normal(0, 0.02, (len(offsets), len(times)))
    lag = np.interp(offsets, *np.transpose(first_arrival_mute(data, offsets, times, 0.04, 1500))) - first
    assert lag.min() > 0.025 and lag.max() < 0.1, (lag.min(), lag.max())


def test_reflections_and_noise_get_no_mute(small):
    assert mute_of(small) == "none"
    assert mute_of(small.with_samples(np.random.default_rng(0).normal(size=(len(small), 160)))) == "none"


def test_nothing_above_a_given_mute_reaches_the_image(small):
    data, mute = small.traces(), [(0, 0), (600, 0.3)]
    results = [
        jaxcrs.stack(small.with_samples(data + size * ricker(small.offset / 2000 - 0.09, 160)), **OPTIONS, mute=mute)
        for size in (0, 3)
    ]
    assert results[0].settings["mute"] == [[0, 0], [600, 0.3]]
    assert np.abs(results[1].stack - results[0].stack)[:, 50:].max() < 0.08


@pytest.mark.parametrize("mute", ["top", "100", "500:0.3,100:0.1", "-5:0,100:0.1", [(0, np.nan)]], ids=str)
def test_a_bad_mute_is_refused(small, mute):
    with pytest.raises(jaxcrs.JaxcrsError, match="OFFSET:TIME"):
        mute_of(small, mute=mute)
