"""Offsets and coordinates at different scales, and traces that have no position."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

import jaxcrs
from tests.support import ricker
from tests.survey.files import geometry, write

UTM = {"sx": 612345, "gx": 612345, "sy": 6543210, "gy": 6543210}


def shots(spacing, velocity, hertz, dt=0.002):
    """Three shots into 48 receivers, with only a direct wave and noise."""
    source, receiver = (a.ravel() for a in np.meshgrid([1.5, 4.5, 7.5], np.arange(48.0) + 10, indexing="ij"))
    source, receiver = spacing * source, spacing * receiver
    times = 1 / hertz + (receiver - source) / velocity
    data = ricker(times, int(1.5 * times.max() / dt), dt, hertz)
    return data + np.random.default_rng(0).normal(0, 0.02, data.shape), source, receiver


@settings(max_examples=120)
@given(
    line=st.sampled_from([(1, 200, 50), (4, 400, 60), (20, 1500, 30), (50, 3000, 15), (100, 6000, 8)]),
    coordinates=st.integers(0, 3),
    claimed=st.integers(0, 4),
    offsets=st.integers(0, 3),
)
def test_a_scale_is_taken_only_if_it_is_the_right_one(tmp_path_factory, line, coordinates, claimed, offsets):
    """Each word counts in a power of ten of a metre. Either the scalar or the offsets tell the truth."""
    (data, source, receiver), offsets = shots(*line), offsets * (claimed == coordinates)
    words = {"sx": source * 10**coordinates, "gx": receiver * 10**coordinates, "scalco": -(10**claimed)}
    words |= {"offset": (receiver - source) * 10**offsets, "dt": 2000, "binary": {3217: 2000}}
    path = write(tmp_path_factory.getbasetemp() / "scales", data, **words)
    survey, decades = jaxcrs.read(path), abs(claimed - coordinates) + offsets
    if survey.problems:
        assert 0 < decades < 3
        assert "If the offsets are right" in survey.problems[0] or coordinates + offsets > 4
        survey = jaxcrs.read(path, **({"header": {"offset": 0}} if offsets else {"scalar": -(10**coordinates)}))
    else:
        assert len(survey.warnings) == bool(decades)
        np.testing.assert_allclose(survey.offset, receiver - source, atol=0.51)
    np.testing.assert_allclose(survey.source[:, 0], source, atol=0.51)


@pytest.mark.parametrize(
    ("words", "reason", "overruling"),
    [
        ({"sx": 10, "gx": 10, "offset": 10, "scalco": -10}, "waves would have travelled", {"scalar": 1}),
        ({"sx": 100, "gx": 100, "offset": 10, "scalco": -100}, "waves would have travelled", {"scalar": -10}),
        ({"sx": 100, "gx": 100, "scalco": 0}, "waves would have travelled", {"header": {"offset": 0}}),
        ({"scalco": -1000}, "less than any wavelength", {"header": {"offset": 0}}),
    ],
    ids=str,
)
def test_the_clear_reading_is_taken_with_a_note_and_copied(small, tmp_path, words, reason, overruling):
    stored = {name: values * words.get(name, 1) for name, values in geometry(small).items()}
    path = write(tmp_path / "a", small.traces(), **stored, scalco=words["scalco"])
    jaxcrs.write(jaxcrs.read(path), tmp_path / "copy")
    (note,), copy = jaxcrs.read(path).warnings, jaxcrs.read(tmp_path / "copy")
    assert reason in note
    assert "--" not in note, "an impossible reading is not advised"
    assert not copy.warnings
    for survey in (jaxcrs.read(path), copy):
        np.testing.assert_array_equal(survey.receiver, small.receiver)
        np.testing.assert_array_equal(survey.offset, geometry(small)["offset"])
    assert not 0.11 < jaxcrs.read(path, **overruling).receiver.max() / small.receiver.max() < 9


def test_the_shots_of_a_survey_are_weighed_together(tmp_path):
    """Alone, the shot that holds only noise would leave both readings open."""
    data, source, receiver = shots(20, 1200, 30, dt=0.004)
    data = np.pad(data, ((0, 0), (0, 600)))
    data[:48] = np.random.default_rng(1).normal(0, 0.02, data[:48].shape)
    words = {"sx": 10 * source, "gx": 10 * receiver, "offset": 10 * (receiver - source)}
    paths = [
        write(tmp_path / str(rows[0]), data[rows], scalco=-10, **{name: v[rows] for name, v in words.items()})
        for rows in np.split(np.arange(144), 3)
    ]
    assert jaxcrs.read(paths[0]).problems
    assert not jaxcrs.read(paths).problems
    np.testing.assert_allclose(jaxcrs.read(paths).offset, receiver - source)


@pytest.mark.parametrize("missing", ["s", "g", "sg"])
@pytest.mark.parametrize(("origin", "has_offsets"), [(UTM, True), (UTM, False), ({"sx": 400, "gx": 400}, True)])
def test_traces_with_no_position_are_left_out(small, tmp_path, origin, has_offsets, missing):
    lost, words = np.arange(480) % 4 == 1, {"sy": 0, "gy": 0} | geometry(small)
    words = {name: values + origin.get(name, 0) for name, values in words.items()}
    words |= {end + axis: words[end + axis] * ~lost for end in missing for axis in "xy"}
    survey = jaxcrs.read(
        write(tmp_path / "a", small.traces(), **words | {"offset": words["offset"] * ~lost * has_offsets})
    )
    assert survey.warnings == ("Left out 120 of 480 traces: 120 with no position.",)
    np.testing.assert_array_equal(survey.live, ~lost)


@pytest.mark.parametrize("has_offsets", [True, False])
@pytest.mark.parametrize(
    ("source", "receiver"),
    [
        np.meshgrid([0, 25, 50], 25 * np.arange(20)),
        np.meshgrid([0, 2000], 800 + 25 * np.arange(20)),
        np.meshgrid([0], 3000 + 25 * np.arange(20)),
        [25 * np.arange(20)] * 2,
    ],
    ids=["on the spread", "off its end", "one shot", "a section"],
)
def test_a_station_may_lie_at_the_origin(small, tmp_path, source, receiver, has_offsets):
    sx, gx = source.ravel(), receiver.ravel()
    path = write(tmp_path / "a", small.traces(np.arange(len(sx))), sx=sx, gx=gx, offset=(gx - sx) * has_offsets)
    assert jaxcrs.read(path).live.all()


def test_a_shot_with_no_position_is_told_by_the_other_files(small, tmp_path):
    words = {"sy": 0, "gy": 0} | geometry(small)
    words = {name: values + UTM.get(name, 0) + np.zeros(480) for name, values in words.items()}
    words["sx"][:60] = words["sy"][:60] = 0
    paths = [
        write(tmp_path / str(rows[0]), small.traces(rows), **{name: values[rows] for name, values in words.items()})
        for rows in np.split(np.arange(480), 8)
    ]
    assert jaxcrs.read(paths).warnings == ("Left out 60 of 480 traces: 60 with no position.",)


def test_the_delivered_shots_are_those_of_the_tidy_line(shared):
    delivered = jaxcrs.read(sorted((shared / "field" / "forge-as-delivered").iterdir()))
    assert not delivered.problems
    assert delivered.warnings[1:] == ("Left out 18 of 501 traces: 9 auxiliary, 9 with no position.",)
    tidy, live = jaxcrs.read(shared / "field" / "forge-301.sgy"), delivered.live
    pairs = [np.hstack([survey.source, survey.receiver]) for survey in (delivered, tidy)]
    distance, twin = KDTree(pairs[1]).query(pairs[0][live])
    assert distance.max() < 0.1
    np.testing.assert_allclose(delivered.offset[live], np.abs(tidy.offset[twin]), atol=1)
