import pytest

import jaxcrs
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model, score
from tests.support import WIDE, wide_line


@pytest.mark.slow
@pytest.mark.parametrize("how", ["a", "vfsa", "from zero offset"])
def test_land_at_500_m(land, how):
    survey, model, zero_offset = land
    options = {"start_from": zero_offset} if how == "from zero offset" else {"strategy": how}
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=200, half_offset=500, cdps=(65, 130), **options)
    figures = score(result, model)
    assert max(figures["beta_s_deg"], figures["beta_g_deg"]) < 0.17
    assert figures["snr_db"] > 15
    assert set(result.names) - {"left_out", "max_offset", "midpoint_aperture"} == {
        "stack",
        "semblance",
        "fold",
        "beta_s",
        "beta_g",
        "k1",
        "k2",
        "k3",
    }


@pytest.mark.slow
def test_the_diffraction_surface_of_a_converted_wave_at_a_negative_offset():
    model = Model(Medium(2000), (Diffractor(600, x=800),), Medium(1250))
    result = jaxcrs.stack(wide_line(model), **WIDE, gamma=1.6, half_offset=-300, operator="cds")
    figures = score(result, model, margin=16)
    assert max(figures["beta_s_deg"], figures["beta_g_deg"]) < 1
    assert result.k1 == pytest.approx(result.k3, rel=1e-3, abs=1e-6)


@pytest.mark.slow
def test_a_common_offset_result_is_no_start(land):
    survey = wide_line(Model(Medium(2000), (Horizon(600),)))
    result = jaxcrs.Result(
        land[2].run | {"settings": land[2].run["settings"] | {"half_offset": 100}}, land[2].locations, {}
    )
    with pytest.raises(jaxcrs.JaxcrsError, match="without --half-offset"):
        jaxcrs.stack(survey, **WIDE, start_from=result)
