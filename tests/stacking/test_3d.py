import numpy as np
import pytest
import segyio

import jaxcrs
from jaxcrs.synthetic import score
from jaxcrs.synthetic.scoring import signal_to_noise
from tests.support import DOME, at_events, patch


@pytest.mark.slow
def test_a_wide_azimuth_patch(tmp_path):
    survey = patch((0, 360))
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=100, bin_size=25, out=tmp_path / "out")
    figures, true = score(result, DOME), DOME.attributes(result.locations.points)
    assert figures["slope_deg"] < 0.25
    assert figures["m_percent"] < 0.5
    assert figures["snr_db"] > 21.5
    assert not result.run["warnings"]
    assert np.median(np.abs(at_events(result, "azimuth", DOME) - np.arctan2(true.w[..., 1], true.w[..., 0]))) < 0.035
    with segyio.open(tmp_path / "out" / "stack.sgy") as file:
        assert (len(file.ilines), len(file.xlines)) == (9, 12)
        np.testing.assert_array_equal(segyio.tools.cube(file), result.stack)

    clean = DOME.traces(survey.source, survey.receiver, survey.times)
    assert (
        signal_to_noise(jaxcrs.enhance(survey, result).traces(), clean) > signal_to_noise(survey.traces(), clean) + 15
    )


@pytest.mark.slow
def test_a_narrow_azimuth_is_damped_and_reported():
    result = jaxcrs.stack(patch((58, 62)), v0=2000, midpoint_aperture=100, bin_size=25, operator="crs")
    assert "bearing of 30 degrees" in result.run["warnings"][0]
    np.testing.assert_allclose(result.m_xx, result.m_yy, rtol=1e-5)
    along, true = np.array([0.5, 0.75**0.5]), DOME.attributes(result.locations.points)
    assert np.median(np.abs(at_events(result, "m_xx", DOME) / (along @ true.M @ along) - 1)) < 0.005
    assert score(result, DOME)["slope_deg"] < 0.3


@pytest.mark.parametrize(
    "options", [{"gamma": 2}, {"half_offset": 100}, {"operator": "icrs5"}, {"cdps": (1, 2)}], ids=str
)
def test_what_3d_lacks_is_said_at_once(options):
    with pytest.raises(jaxcrs.JaxcrsError, match="not supported in a 3d stack"):
        jaxcrs.stack(patch((0, 360), 300), v0=2000, **options)
