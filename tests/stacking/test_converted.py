import dataclasses

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.synthetic import Horizon, Medium, Model, score
from tests.support import WIDE, at_events, wide_line
from tests.survey.files import geometry, write

pytestmark = pytest.mark.slow

GAMMA = 3**0.5
PLANES = Horizon(500, x=800, dip=0.15), Horizon(850, x=800, dip=-0.1)
PS = Model(Medium(2000), PLANES, Medium(2000 / GAMMA))


@pytest.fixture(scope="module")
def pp():
    return jaxcrs.stack(wide_line(Model(Medium(2000), PLANES)), **WIDE)


def assert_accurate(result, model=PS):
    figures = score(result, model, margin=8)
    assert figures["alpha_deg"] < 0.045
    assert figures["r_nip_percent"] < 0.18
    assert figures["amplitude"] > 0.96


def test_ps_searched_afresh_and_with_flipped_polarity():
    survey = wide_line(PS)
    result = jaxcrs.stack(survey, **WIDE, gamma=GAMMA)
    assert_accurate(result)
    radial = survey.with_samples(survey.traces() * np.sign(survey.receiver - survey.source)[:, :1])
    np.testing.assert_array_equal(jaxcrs.stack(radial, **WIDE, gamma=GAMMA, flip_polarity=True).stack, result.stack)


@pytest.mark.parametrize("refine", [True, False])
def test_ps_started_from_pp(pp, refine):
    assert_accurate(jaxcrs.stack(wide_line(PS), **WIDE, gamma=GAMMA, start_from=pp, refine=refine))


def test_sp_started_from_pp(pp):
    model = Model(Medium(2000 / GAMMA), PLANES, Medium(2000))
    assert_accurate(
        jaxcrs.stack(wide_line(model), **WIDE | {"v0": 2000 / GAMMA}, gamma=1 / GAMMA, start_from=pp), model
    )


def test_five_coefficients_fit_a_varying_gamma_better_than_three():
    model = Model(Medium(2000), PLANES, Medium(2000 / GAMMA, 0.5))
    survey, options = wide_line(model), WIDE | {"gamma": GAMMA, "operator": "crs"}
    three = jaxcrs.stack(survey, **options)
    five = score(jaxcrs.stack(survey, **options, half_offset=0, offset_aperture=600, start_from=three), model, margin=8)
    assert five["semblance"] > score(three, model, margin=8)["semblance"]
    assert max(five["beta_s_deg"], five["beta_g_deg"]) < 1


@pytest.mark.parametrize("wrong", [0.9, 1.1])
def test_icrs5_finds_gamma(wrong):
    curved = Horizon(700, x=500, height=150, width=600), Horizon(800, x=1200, height=-80, width=700)
    model = dataclasses.replace(PS, reflectors=curved)
    result = jaxcrs.stack(wide_line(model), **WIDE, gamma=wrong * GAMMA, operator="icrs5")
    assert np.median(np.abs(at_events(result, "gamma", model)[:, 8:-8] / GAMMA - 1)) < 0.007


def test_unsigned_offsets_and_another_line_are_refused(pp, tmp_path):
    survey = wide_line(PS)
    words = geometry(survey)
    unsigned = jaxcrs.read(write(tmp_path / "a", survey.traces(), cdp=words["cdp"], offset=np.abs(words["offset"])))
    with pytest.raises(JaxcrsError, match="signed offsets"):
        jaxcrs.stack(unsigned, **WIDE, gamma=GAMMA, bin_size=25)
    for shift in ([900, 0], [0, 400]):
        elsewhere = dataclasses.replace(survey, source=survey.source + shift, receiver=survey.receiver + shift)
        with pytest.raises(JaxcrsError, match="another line"):
            jaxcrs.stack(elsewhere, **WIDE, gamma=GAMMA, start_from=pp)
