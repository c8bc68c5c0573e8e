"""Each record is a source of its own, with its delay, strength and polarity; and stations may stand close."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs.survey.stations import stations_of
from tests.field_faults import CHANNEL, OFFSET, ON_LAND, SHOT, SOURCE, assert_right, records, survey_of, words
from tests.survey.files import write

TWICE = 1000 + 50.0 * (SHOT // 2)
SIDES = {"in turn": (-1) ** np.arange(24), "in any order": np.array([1, -1, -1, 1, -1, 1] * 4), "one": np.ones(24)}
SIDES["one"][8] = -1


def counts(survey):
    return [kind.size for kind in stations_of(survey, np.flatnonzero(survey.live))]


@pytest.mark.parametrize("numbers", [SHOT + 1, 0, 7, SHOT // 2 + 1, SHOT % 6 + 1, np.arange(576), np.arange(576) // 7])
def test_blows_are_told_apart_however_they_are_numbered(tmp_path, numbers):
    data = records()
    data[[3, 50]] = 0
    survey = jaxcrs.read(write(tmp_path / "a.sgy", data, **words(TWICE) | {"fldr": numbers}))
    sources = stations_of(survey, np.flatnonzero(survey.live))[0]
    np.testing.assert_array_equal(sources.of_trace, SHOT[survey.live])


@pytest.mark.parametrize("scale", [1, 0.01, 0.001])
def test_close_stations_stay_apart(scale):
    assert counts(survey_of(records(), scale * SOURCE, scale * OFFSET)) == [24, 47]


def test_a_receiver_whose_position_wavers_is_one():
    wavering = OFFSET + 0.1 * np.random.default_rng(0).uniform(-1, 1, 576)
    assert counts(survey_of(records(), offset=wavering)) == [24, 47]


@pytest.mark.parametrize("name", SIDES)
def test_blows_to_the_left_and_right_are_given_one_polarity(tmp_path, name):
    data = records(late=0.012 * np.random.default_rng(2).standard_normal(24)[SHOT], noise=0.3).astype("f4")
    survey = jaxcrs.read(write(tmp_path / "a.sgy", data * SIDES[name][SHOT, None], **words(TWICE)))
    np.testing.assert_array_equal(survey.traces(), data)
    assert "opposite polarity" in survey.warnings[0]


def test_blows_of_one_polarity_and_of_noise_are_left_alone(tmp_path):
    for data in (records(late=0.02 * (SHOT % 2)), records(noise=30)):
        assert not jaxcrs.read(write(tmp_path / "a.sgy", data, **words(TWICE))).warnings


def test_a_second_day_that_counts_from_1_is_the_same_line(tmp_path):
    survey = jaxcrs.read(write(tmp_path / "a.sgy", records(), **words() | {"fldr": SHOT % 12 + 1}))
    assert jaxcrs.stack(survey, v0=2000).run["warnings"] == []


@pytest.mark.slow
def test_each_blow_has_its_own_delay(tmp_path):
    early = 0.018 * np.isin(np.arange(24), (5, 9, 11, 12, 15, 18))
    data = records(late=-early[SHOT]) * SIDES["in turn"][SHOT, None]
    prepared = jaxcrs.prepare(jaxcrs.read(write(tmp_path / "a.sgy", data, **words(TWICE))), v0=2000)
    found = prepared.stations["static_s"][prepared.stations["kind"] == "source"]
    assert np.abs(np.diff((found + early).reshape(12, 2))).max() < 0.002
    assert_right(jaxcrs.stack(prepared.survey, v0=2000, mute="none"), amplitude=0.75, within=0.009)


@pytest.mark.slow
def test_statics_of_stations_25_cm_apart():
    rng, station = np.random.default_rng(3), SHOT + CHANNEL
    late = rng.normal(0, 0.006, 24)[SHOT] + rng.normal(0, 0.006, 47)[station]
    data = records(late=late) * np.where(station == 23, -1, 1)[:, None]
    prepared = jaxcrs.prepare(survey_of(data, SOURCE / 100, OFFSET / 100, 0.004 / 32), v0=640)
    assert np.flatnonzero(prepared.stations["polarity"] < 0).tolist() == [24 + 23]
    result = jaxcrs.stack(prepared.survey, v0=640, mute="none")
    assert_right(result, np.divide(ON_LAND, 32), 640, amplitude=0.75, within=0.006 / 32, rtol=0.025)


def test_a_loud_shot_stays_scaled_where_there_are_no_stations_to_scale(tmp_path):
    drifting = SOURCE + np.random.default_rng(0).uniform(-8, 8, 24)[SHOT]
    survey = jaxcrs.read(write(tmp_path / "a.sgy", records() * np.where(SHOT == 11, 50, 1)[:, None], **words(drifting)))
    prepared = jaxcrs.prepare(survey, v0=2000)
    assert "No station is scaled" in " ".join(prepared.run["warnings"])
    levels = prepared.survey.traces().reshape(24, -1).std(axis=1)
    assert levels[11] / np.median(levels) == pytest.approx(1, abs=0.05)
