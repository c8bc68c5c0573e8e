"""First arrivals and moveout as witnesses against the headers; and the cures that their warnings name."""

import re

import numpy as np
import pytest

import jaxcrs
from benchmarks import waves
from jaxcrs.stacking.planner import make_plan
from jaxcrs.survey.symptoms.arrivals import _heard
from tests.field_faults import OFFSET, ON_LAND, SHOT, SOURCE, assert_right, records, survey_of, wavelets, words
from tests.survey.files import write


def said(survey, v0=2000, **options):
    return " ".join([*survey.warnings, *make_plan(survey, jaxcrs.Settings(v0=v0, **options)).warnings])


@pytest.mark.parametrize(("late", "noise"), [(0.04, 0.1), (0.06, 0), (0.1, 0.1)])
def test_a_late_source_is_told_its_time_zero(tmp_path, late, noise):
    path = write(tmp_path / "a.sgy", records(late=late, noise=noise), **words())
    time_zero = float(re.search(r"--time-zero (\S+),", said(jaxcrs.read(path)))[1])
    assert time_zero == pytest.approx(late, abs=0.0015)
    assert "--time-zero" not in said(jaxcrs.read(path, time_zero=time_zero))


def test_that_time_zero_gives_the_right_image(tmp_path):
    path = write(tmp_path / "a.sgy", records(late=0.06), **words())
    assert_right(jaxcrs.stack(jaxcrs.read(path, time_zero=0.06), v0=2000))


def test_a_causal_wavelet_and_a_mute_are_on_time():
    lag = np.maximum(0.004 * np.arange(240) - OFFSET[:, None] / 2000, 0)
    causal = 200 * lag * np.exp(-lag / 0.015) * np.sin(2 * np.pi * 25 * lag)
    assert not said(survey_of(causal + 0.03 * np.random.default_rng(0).standard_normal(lag.shape)))
    assert not said(survey_of(records(noise=0.5) * (lag > 0.06)))


@pytest.mark.parametrize("factor", [10, 17.7, 31])
def test_positions_in_too_large_a_unit(factor):
    speed = re.search(
        r"travel at (\d+) m/s, against a --v0", said(survey_of(records(), SOURCE / factor, OFFSET / factor))
    )
    assert float(speed[1]) == pytest.approx(2000 / factor, rel=0.04)


def test_prepare_hears_it_too():
    plan = make_plan(survey_of(records(late=0.06)), jaxcrs.Settings(v0=2000, mute="none", topography="none"))
    assert "--time-zero 0.060" in plan.binned.doubts()[0]


@pytest.mark.parametrize("without", [{}, {"sx": 0, "gx": 0, "cdp": 2 * SHOT + OFFSET / 25}, {"offset": 0, "fldr": 0}])
def test_a_reversed_spread_in_the_headers(tmp_path, without):
    for offset, is_reversed in ((625 - OFFSET, True), (OFFSET, False)):
        survey = jaxcrs.read(write(tmp_path / "a.sgy", records(offset), **words() | without))
        assert ("first arrivals contradict" in " ".join(survey.warnings)) == is_reversed


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.1, 2])
def test_no_record_of_a_line_without_first_arrivals_is_doubted(shared, noise):
    assert _heard(waves.survey_of(waves.wave_line("marmousi"), noise), 50_000_000, False)[0] == {}


def test_flat_primaries_among_curved_multiples():
    flat = sum(wavelets(np.full(576, time)) for time in (0.12, 0.2, *ON_LAND[:1]))
    assert "NMO seems" in said(survey_of(flat + records(beds=(0.5, 0.7)), offset=3 * OFFSET), bin_size=100)
    assert "NMO" not in said(survey_of(records(3 * OFFSET, v=6000), offset=3 * OFFSET), 6000, bin_size=100)


def test_a_real_gather_with_nmo(shared):
    assert "NMO seems" in said(jaxcrs.read(shared / "field" / "gather-with-nmo.su", units="ft"), 1500, bin_size=25)
