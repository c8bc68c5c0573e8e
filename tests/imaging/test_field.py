import numpy as np
import pytest

import jaxcrs
from tests.support import assert_same_bits


def assert_picks(result, picks):
    middle = slice(len(result.stack) // 4, -(len(result.stack) // 4))
    for time, velocity in picks.items():
        near = np.abs(result.times - time) < 0.03
        peaks = result.semblance[middle, near].argmax(axis=1)[:, None]
        assert np.median(np.take_along_axis(result.v_nmo[middle, near], peaks, axis=1)) == pytest.approx(
            velocity, rel=0.05
        )


def continuity(section):
    return np.corrcoef(section[1:].ravel(), section[:-1].ravel())[0, 1]


def test_the_land_line(shared):
    survey = jaxcrs.read(shared / "field" / "land-line.sgy")
    result = jaxcrs.stack(survey, v0=1800, agc=0.5)
    assert_picks(result, {0.65: 1905, 0.90: 2134, 1.34: 2438, 1.72: 2515, 2.11: 2743})
    assert continuity(result.stack) > 0.95 > 0.8 > continuity(result.cmp_stack)
    assert continuity(result.stack) > continuity(jaxcrs.stack(survey, v0=1800, agc=0.5, smooth=False).stack)

    as_found = shared / "field" / "land-line-as-found.su"
    with pytest.raises(jaxcrs.JaxcrsError, match=r"contradict the offsets.*--scalar 1"):
        jaxcrs.stack(jaxcrs.read(as_found), v0=1800, agc=0.5)
    assert_same_bits(jaxcrs.stack(jaxcrs.read(as_found, scalar=1, units="ft"), v0=1800, agc=0.5), result)


def test_the_marine_line(shared):
    result = jaxcrs.stack(jaxcrs.read(shared / "field" / "marine-10-cmps.su"), v0=1500, bin_size=13.3, agc=0.5)
    assert_picks(result, {0.64: 1650, 2.09: 1950, 2.65: 2100, 3.77: 2400})
    np.testing.assert_array_equal(result.locations.cdp, np.arange(601, 611))
