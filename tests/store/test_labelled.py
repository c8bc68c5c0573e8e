import sys
from pathlib import Path

import numpy as np
import pytest

import jaxcrs

FOLDERS = Path(__file__).parents[1] / "release" / "format-1"


def test_sections_have_axes_coordinates_and_units():
    result = jaxcrs.load(FOLDERS / "stack")
    data = result.to_xarray()
    assert (data.alpha.dims, data.alpha.units, data.v_nmo.units, data.time.units) == (
        ("cdp", "time"),
        "rad",
        "m/s",
        "s",
    )
    at_one = data.sel(cdp=21).sel(time=0.3, method="nearest")
    assert (at_one.x, at_one.alpha) == (500, result.alpha[1, 13])


def test_the_inversions_have_theirs():
    statics, model = (jaxcrs.load(FOLDERS / name) for name in ("statics", "tomography"))
    np.testing.assert_array_equal(statics.to_xarray().receiver_delay, statics.receivers[:, 2])
    data = model.to_xarray()
    assert (data.velocity.dims, data.depth.units, data.pick_t0.dims) == (("cdp", "depth"), "m", ("pick",))


def test_a_missing_xarray_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(jaxcrs.JaxcrsError, match="`xarray` extra"):
        jaxcrs.load(FOLDERS / "stack").to_xarray()
