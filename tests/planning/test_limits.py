"""The warning of a region whose velocities sit at a limit of the search."""

import numpy as np

import jaxcrs
from jaxcrs.attributes.fields import Field
from jaxcrs.planning.decisions import make_plan
from jaxcrs.planning.doubts import limits_reached
from tests.support import OPTIONS


def warnings_if_stuck(survey, columns):
    plan = make_plan(survey, jaxcrs.Settings(**OPTIONS))
    velocity = np.full((*plan.index.shape, 1), 2000.0)
    theta = np.asarray(plan.kind.flat(plan.axis.times, 1 / velocity))
    velocity[0, columns] = plan.settings.v_max
    field = Field(theta, plan.axis.times, *np.ones((2, *theta.shape[:3])))
    return limits_reached(plan, [(plan.selection, field, plan.kind.flat(plan.axis.cell_times, 1 / velocity))])


def test_the_largest_region_is_named(small):
    (warning,) = warnings_if_stuck(small, [8, *range(15, 25), 30])
    assert warning.startswith("At 10 locations among CDPs 16 to 25, the scan sits at --v-max")


def test_scattered_locations_are_no_region(small):
    assert not warnings_if_stuck(small, slice(8, 32, 2))
