import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcrs
from jaxcrs.ladder import halved, nearest_rung, rung
from jaxcrs.runtime import programs
from tests.runtime.test_accelerators import rehearsed


def test_the_rungs_are_few():
    assert sorted({rung(count) for count in range(1, 65)}) == [
        *range(1, 9),
        10,
        12,
        14,
        16,
        20,
        24,
        28,
        32,
        40,
        48,
        56,
        64,
    ]
    assert sorted({rung(count, 2) for count in range(1, 65)}) == [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64]


@given(st.integers(1, 10**9), st.sampled_from([2, 4, 8]))
def test_a_rung_holds_its_count_and_wastes_little(count, per_octave):
    size = rung(count, per_octave)
    assert count <= size == rung(size, per_octave) < count * (1 + 1 / per_octave) + 1
    assert abs(nearest_rung(count, per_octave) / count - 1) < 0.8 / per_octave


@given(st.integers(1, 10**6), st.floats(0.001, 1))
def test_a_narrower_need_keeps_its_size_until_it_is_halved(whole, share):
    needed = max(int(share * whole), 1)
    assert needed <= halved(whole, needed) < 2 * needed


@pytest.mark.slow
def test_the_next_line_and_other_limits_need_no_new_program(monkeypatch):
    monkeypatch.setattr(programs, "_programs", {})
    survey, _ = jaxcrs.synthetic.preset("strata")
    rehearsed(survey, v0=2000)
    first = set(programs._programs)
    shorter = dataclasses.replace(survey, live=survey.source[:, 0] > survey.source[:, 0].min() + 300)
    rehearsed(shorter, v0=2000, v_min=1400, v_max=4000, max_angle=0.7)
    rehearsed(survey, v0=2000, cdps=(40, 60), times=(0.3, 1.2), max_angle=1.3)
    rehearsed(survey, v0=2000, mute=[(0, 0.05), (1000, 0.5)], stretch=1.3, max_offset=0.8 * abs(survey.offset).max())
    assert {key[0].__name__ for key in set(programs._programs) - first} == set()
    rehearsed(survey, v0=2000, window=0.1)
    assert set(programs._programs) != first
