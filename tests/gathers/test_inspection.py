import numpy as np
import pytest

import jaxcrs
from tests.support import SMALL_MODEL


def test_the_gather_is_flat_and_the_spectrum_peaks_at_our_velocity(small, small_result, tmp_path):
    _, spectrum, flat, *_ = jaxcrs.inspect(small, small_result, cdp=21, out=tmp_path / "a.png").axes
    assert (tmp_path / "a.png").stat().st_size > 10_000
    for t0 in SMALL_MODEL.traveltimes([500.0], [500.0])[:, 0]:
        sample = round(t0 / 0.004)
        assert np.abs(flat.images[0].get_array()[sample - 8 : sample + 9].argmax(axis=0) - 8).max() <= 1
        assert spectrum.images[0].get_array()[sample].argmax() == pytest.approx(
            spectrum.lines[0].get_xdata()[sample], abs=2
        )
    with pytest.raises(jaxcrs.JaxcrsError, match="--overwrite"):
        jaxcrs.inspect(small, small_result, cdp=21, out=tmp_path / "a.png")
    with pytest.raises(jaxcrs.JaxcrsError, match="from 1 to 40"):
        jaxcrs.inspect(small, small_result, cdp=99)


def test_a_window_of_times_is_drawn(small, small_result):
    gather, spectrum, *_ = jaxcrs.inspect(small, small_result, cdp=20, times=(0.2, 9)).axes
    assert gather.get_ylim() == spectrum.get_ylim() == pytest.approx((0.636, 0.2))
    assert "2000" in [label.get_text() for label in spectrum.get_xticklabels()]
    with pytest.raises(jaxcrs.JaxcrsError, match=r"within 0 to 0\.636 s"):
        jaxcrs.inspect(small, small_result, cdp=20, times=(200, 600))
