"""Stacks of lines with a hole or a bend."""

import dataclasses

import numpy as np
import pytest

import jaxcrs
from jaxcrs.synthetic import Horizon, Medium, Model, signal_to_noise
from tests.support import OPTIONS, at_events, regular
from tests.survey.test_courses import along

PLANES = Model(Medium(2000), (Horizon(300, x=1000, dip=0.05), Horizon(480, x=1000, dip=-0.05)))


def test_the_stack_is_right_on_both_sides_of_a_hole():
    source, receiver = regular(40, np.arange(-275.0, 276, 50))
    hole = 1010 * (source + receiver >= 1000)
    result = jaxcrs.stack(PLANES.survey(source + hole, receiver + hole, samples=160, noise=0.2), **OPTIONS)
    x = result.locations.x
    assert result.settings["bin_size"] == 25 and not result.stack[(x > 700) & (x < 1300)].any()
    for side in (x < 480, x > 1500):
        assert signal_to_noise(result.stack[side], PLANES.traces(x[side], x[side], result.times)) > 21.5


@pytest.mark.slow
@pytest.mark.parametrize("is_numbered", [False, True])
def test_the_stack_round_a_u_is_that_of_the_ground_under_its_cdps(is_numbered):
    source, receiver, gather = along("U")
    centre = source.mean(axis=0)
    model = Model(Medium(2000), (Horizon(400, dip=0.05),))
    survey = model.survey(source - centre, receiver - centre, samples=160, noise=0.2)
    result = jaxcrs.stack(dataclasses.replace(survey, cdp=is_numbered * (gather + 1)), geometry="2d", **OPTIONS)
    points = result.locations.points
    assert signal_to_noise(result.stack, model.traces(points, points, result.times)) > (14.2 if is_numbered else 15.7)
    assert np.median(at_events(result, "v_nmo", model)) == pytest.approx(2000, rel=0.005)


def test_a_result_with_the_bins_of_an_earlier_release_asks_to_be_stacked_again(small, small_result):
    beside = dataclasses.replace(small_result.locations, y=np.linspace(-40, 40, 40))
    earlier = jaxcrs.Result(small_result.run, beside, small_result._sections)
    with pytest.raises(jaxcrs.JaxcrsError, match=r"earlier release binned .* Stack again"):
        jaxcrs.enhance(small, earlier)
