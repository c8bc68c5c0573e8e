"""The dominant frequency belongs to the reflections, whatever the sampling, the record's length and the noise."""

import numpy as np
import pytest
from scipy import signal

import jaxcrs
from jaxcrs.stacking.planner import make_plan
from tests.field_faults import AT_SEA, OFFSET, records, survey_of


def hertz(survey, v0=2000, **options):
    return 1 / make_plan(survey, jaxcrs.Settings(v0=v0, **options)).binned.band.period


def resampled(survey, times):
    data = signal.resample_poly(survey.traces(), times, 1, axis=1)
    return jaxcrs.Survey.from_arrays(data, dt=survey.dt / times, source=survey.source, receiver=survey.receiver)


@pytest.fixture(scope="module")
def raw():
    """Its beds have 25 Hz, under ground roll of 10."""
    return jaxcrs.synthetic.preset("raw-land", size=0.4)[0]


@pytest.mark.parametrize("noise", [0, 0.3, 0.8])
@pytest.mark.parametrize("times", [2, 8])
def test_resampling_changes_nothing(noise, times):
    survey = survey_of(records(noise=noise))
    assert hertz(resampled(survey, times)) == pytest.approx(hertz(survey), rel=0.06)
    assert hertz(survey) == pytest.approx(25, rel=0.08)


def test_ground_roll_does_not_set_it_at_any_length(raw):
    for survey in (raw, resampled(raw, 4), raw.with_samples(raw.traces()[:, : raw.samples // 2])):
        assert hertz(survey) == pytest.approx(25, rel=0.06)


def test_swell_does_not_set_it():
    swell = signal.sosfiltfilt(signal.butter(4, 4, fs=250, output="sos"), records(noise=100), padtype="even")
    assert hertz(survey_of(records(OFFSET, AT_SEA, 1500) + swell / swell.std()), 1500) == pytest.approx(25, rel=0.08)


@pytest.mark.parametrize("name", ["forge-301.sgy", "forge-302.sgy", "viking-4-shots.sgy"])
def test_field_records_that_are_cut(shared, name):
    survey = jaxcrs.read(shared / "field" / name, units="m")
    cut = survey.with_samples(survey.traces()[:, : survey.samples // 2])
    assert hertz(cut, 1500, geometry="2d") == pytest.approx(hertz(survey, 1500, geometry="2d"), rel=0.12)


@pytest.mark.slow
def test_ground_roll_that_prepare_leaves_does_not_set_it(tmp_path):
    prepared = jaxcrs.prepare(jaxcrs.synthetic.preset("raw-patch", noise=4)[0], v0=2000, statics=False, polarity=False)
    prepared.save(tmp_path / "out")
    jaxcrs.write(prepared.survey, tmp_path / "copy.sgy")
    for survey in (prepared.survey, jaxcrs.load(tmp_path / "out").survey, jaxcrs.read(tmp_path / "copy.sgy")):
        assert hertz(survey) == pytest.approx(25, rel=0.12)


@pytest.mark.slow
def test_prepared_records_at_two_rates(raw):
    steps = {"v0": 2000, "statics": False, "polarity": False}
    coarse, fine = (jaxcrs.prepare(survey, **steps).survey for survey in (raw, resampled(raw, 8)))
    assert hertz(fine) == pytest.approx(hertz(coarse), rel=0.06)
    assert np.corrcoef(coarse.traces().ravel(), fine.traces()[:, ::8].ravel())[0, 1] > 0.95
