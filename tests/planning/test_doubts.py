"""A result says so when it has failed."""

import dataclasses

import numpy as np
import pytest

import jaxcrs
from jaxcrs.planning.decisions import make_plan
from jaxcrs.synthetic import Horizon, Medium, Model
from tests.support import OPTIONS, SMALL_MODEL, small_line


def test_flat_gathers_are_taken_for_applied_nmo(small, small_result):
    midpoints = (small.source + small.receiver) / 2
    noise = small.traces() - SMALL_MODEL.traces(small.source, small.receiver, small.times)
    flat = small.with_samples(SMALL_MODEL.traces(midpoints, midpoints, small.times) + noise)
    assert "NMO seems to have been applied" in jaxcrs.stack(flat, **OPTIONS).run["warnings"][0]
    assert not small_result.run["warnings"]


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


def test_raw_records_are_said_to_keep_all_offsets(small):
    raw = small.with_samples(small.traces() * np.exp(-12 * small.times))
    plan = make_plan(raw, jaxcrs.Settings(v0=2000))
    assert "takes all offsets" in plan.warnings[0]
    assert not plan.has_true_amplitudes
    assert make_plan(small, jaxcrs.Settings(v0=2000)).has_true_amplitudes
    for cure in ({"agc": 0.1}, {"max_offset": 400}):
        assert not make_plan(raw, jaxcrs.Settings(v0=2000, **cure)).warnings
