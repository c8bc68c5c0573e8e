"""A result says so when it has failed."""

import dataclasses

import numpy as np
import pytest

import jaxcrs
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.doubts import limits_reached
from jaxcrs.stacking.planner import make_plan
from jaxcrs.stacking.record import record
from jaxcrs.synthetic import Horizon, Medium, Model
from tests.support import OPTIONS, SMALL_MODEL, small_line


def test_flat_gathers_are_taken_for_applied_nmo(small, small_result):
    midpoints = (small.source + small.receiver) / 2
    noise = small.traces() - SMALL_MODEL.traces(small.source, small.receiver, small.times)
    flat = small.with_samples(SMALL_MODEL.traces(midpoints, midpoints, small.times) + noise)
    assert "NMO seems to have been applied" in jaxcrs.stack(flat, **OPTIONS).run["warnings"][0]
    assert not small_result.run["warnings"]


@pytest.mark.slow
def test_one_real_gather_with_nmo_applied(shared):
    line = jaxcrs.read(shared / "field" / "marine-10-cmps.su")
    data, x = line.traces(line.cdp == 605), np.abs(line.offset[line.cdp == 605])
    moved = np.hypot(line.times, x[:, None] / np.interp(line.times, [0.64, 2.09, 2.65, 3.77], [1650, 1950, 2100, 2400]))
    flat = np.array([np.interp(*own, right=0) for own in zip(moved, [line.times] * 30, data, strict=True)])
    for traces, is_flat in ((data, False), (flat * (moved < 1.5 * line.times), True)):
        gather = jaxcrs.Survey.from_arrays(traces, dt=line.dt, source=-x / 2, receiver=x / 2)
        assert ("NMO seems to have been applied" in " ".join(jaxcrs.stack(gather, v0=1500).run["warnings"])) == is_flat


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Model(Medium(1560), (Horizon(350),)), {}, "multiples"),
        (Model(Medium(2000), (Horizon(400, x=500, dip=0.22),)), {"max_angle": np.radians(10)}, "--max-angle"),
    ],
    ids=["slow", "steep"],
)
def test_events_at_a_limit_of_the_search(model, options, message):
    assert message in " ".join(jaxcrs.stack(small_line(model), **OPTIONS, **options).run["warnings"])


def test_a_fold_too_low_for_velocity(small):
    sparse = dataclasses.replace(small, live=np.isin(np.arange(len(small)) % 12, (2, 7)))
    assert "too low to measure velocity" in make_plan(sparse, jaxcrs.Settings(**OPTIONS)).warnings[0]


def test_a_region_at_a_limit_is_named_though_it_holds_no_events(small):
    plan = make_plan(small, jaxcrs.Settings(**OPTIONS))
    time = np.broadcast_to(plan.axis.times, (1, 40, plan.axis.nodes))

    def warnings(stuck):
        velocity = np.where(np.isin(np.arange(40), stuck), plan.settings.v_max, 2000)[:, None]
        field = Field(np.asarray(plan.kind.flat(time, 1 / velocity)), time, 0 * time, 0 * time)
        return limits_reached(plan.space, [(plan.selection, field, field.theta[:, :, ::2])])

    (warning,) = warnings([8, *range(28, 40)])
    assert "CDPs 29 to 40" in warning and "--v-max" in warning
    assert "NMO seems to have been applied" in warnings(range(30))[0]
    assert not warnings([37, 38, 39])
    assert not warnings(np.arange(8, 32, 2))


@pytest.mark.parametrize(
    ("options", "image", "chosen"),
    [
        ({}, "adaptive", ("midpoint", "offset")),
        ({"agc": 0.1}, "adaptive", ("midpoint", "offset")),
        ({"max_offset": 400}, "adaptive", ("midpoint",)),
        ({"max_offset": 400, "midpoint_aperture": 100}, "adaptive", ()),
        ({"image": "plain"}, "plain", ()),
    ],
    ids=str,
)
def test_options_choose_the_image_and_the_data_do_not(small, options, image, chosen):
    for survey in (small, small.with_samples(small.traces() * np.exp(-12 * small.times))):
        plan = make_plan(survey, jaxcrs.Settings(v0=2000, **options))
        assert (record(plan)["settings"]["image"], plan.space.chosen, plan.warnings) == (image, chosen, ())
