"""Stations in holes, in deep water and on hills give times from one datum, with no option."""

import numpy as np
import pytest

import jaxcrs
from benchmarks import waves
from jaxcrs.stacking.planner import make_plan
from jaxcrs.stacking.priors.corridors import corridor_at
from tests.field_faults import AT_SEA, OFFSET, SHOT, SOURCE, assert_right, events, records, survey_of, words
from tests.survey.files import write

TOWED = -OFFSET - 75
SINKING = 60 + 60 * SHOT / 23
HILL = 100 + 20 * np.sin(np.array([SOURCE, SOURCE + OFFSET]) / 150)


def in_holes(depth, late=0, **more):
    ground = {"source_elevation": 100, "receiver_elevation": 100}
    return survey_of(records(depths=(depth, 0), late=late), source_depth=depth, **ground, **more)


def on_hills():
    return survey_of(records(depths=120 - HILL), source_elevation=HILL[0], receiver_elevation=HILL[1])


def at_sea(down, up, beds=AT_SEA, **more):
    data = records(TOWED, beds, 1500, (down, up), **more)
    return survey_of(data, offset=TOWED, source_depth=down, receiver_elevation=-np.asarray(up))


@pytest.mark.parametrize("depth", [30, 10 + 30 * np.random.default_rng(1).random(24)[SHOT]], ids=["even", "uneven"])
def test_shots_in_holes(depth):
    result = jaxcrs.stack(in_holes(depth), v0=2000)
    assert result.settings["datum"] == 100 and result.run["warnings"] == []
    assert_right(result)


def test_the_uphole_time_counts_where_a_hole_is_in_slow_ground():
    assert_right(jaxcrs.stack(in_holes(20, late=-0.02, uphole_time=0.03), v0=2000))
    assert_right(jaxcrs.stack(in_holes(20, uphole_time=0.3), v0=2000))  # which no wave takes


def test_relief_gets_a_datum_unless_it_is_refused():
    result = jaxcrs.stack(on_hills(), v0=2000)
    assert result.settings["datum"] == 120
    assert_right(result)
    plan = make_plan(on_hills(), jaxcrs.Settings(v0=2000, topography="none"))
    assert plan.settings.datum is None and not plan.warnings


def test_a_mute_that_is_given_counts_from_the_shot_unless_the_datum_is_given_too():
    for datum, origin in ((None, "shot"), (120, "datum")):
        settings = jaxcrs.Settings(v0=2000, mute="0:0.05,600:0.35", datum=datum)
        assert make_plan(on_hills(), settings).settings.mute_from == origin


def test_picks_count_from_the_ground_unless_the_datum_is_given():
    datum = make_plan(on_hills(), jaxcrs.Settings(v0=2000)).settings.datum
    plans = (
        make_plan(on_hills(), jaxcrs.Settings(v0=2000, datum=d), velocities="0:2000,1:3000") for d in (None, datum)
    )
    middle, times = np.ix_([0], [30]), np.array([0.5])
    chosen, given = (corridor_at(plan, middle, times).slowest for plan in plans)
    assert chosen.item() == pytest.approx(0.9 * 2500) and given.item() > 1.01 * chosen.item()


def test_later_work_keeps_to_the_datum_of_its_result():
    survey = in_holes(30)
    ignored = jaxcrs.stack(survey, v0=2000, topography="none")
    assert jaxcrs.stack(survey, v0=2000, start_from=ignored).settings["datum"] is None
    image = jaxcrs.differentiable(survey, ignored).image(survey.traces())
    assert np.corrcoef(np.ravel(image), ignored.stack.ravel())[0, 1] > 0.999
    assert events(ignored)[0].max() < -0.01


@pytest.mark.parametrize("depths", [(90, 90), (SINKING, SINKING), (6, 200)], ids=["deep", "sinking", "on the floor"])
def test_stations_under_water(depths):
    result = jaxcrs.stack(at_sea(*depths), v0=1500)
    assert result.settings["datum"] == 0
    assert_right(result, AT_SEA, 1500)


@pytest.mark.parametrize("gun", [{"sdepth": 90}, {"selev": -90}, {"sdepth": 90, "selev": -90}])
def test_a_guns_depth_in_either_word_or_in_both(tmp_path, gun):
    data = records(TOWED, AT_SEA, 1500, (90, 90))
    survey = jaxcrs.read(write(tmp_path / "a.sgy", data, **words(offset=TOWED), gelev=-90, **gun))
    assert_right(jaxcrs.stack(survey, v0=1500), AT_SEA, 1500)


def test_the_sea_floor_counts_from_the_surface():
    floor = make_plan(at_sea(SINKING, SINKING), jaxcrs.Settings(v0=1500)).priors.sea_floor
    np.testing.assert_allclose(floor, 0.45, atol=0.005)


@pytest.mark.slow
def test_the_multiples_of_a_deep_tow_are_subtracted():
    survey = at_sea(60, 60, (0.3, 0.6, 0.9, 0.75), amplitudes=[2, -1, 0.5, 0.7], noise=0.03)
    prepared = jaxcrs.prepare(survey, v0=1500, marine=True, spreading=False)
    result = jaxcrs.stack(prepared.survey, v0=1500, mute="none", sea_floor=prepared.sea_floor)
    errors, amplitudes, _ = events(result, (0.3, 0.75, 0.6), reach=0.02)
    assert np.abs(errors[:2]).max() < 0.0041 and amplitudes[1] > 0.55 and abs(amplitudes[2]) < 0.2


def test_a_profile_keeps_its_own_times_on_hills_but_not_under_water():
    place, data = 5.0 * np.arange(576), records(np.full(576, 10.0))
    ground = 100 + 30 * np.sin(place / 200)
    hilly = survey_of(data, place, 10, source_elevation=ground, receiver_elevation=ground)
    towed = survey_of(data, place, 10, source_depth=ground / 2, receiver_elevation=-ground / 2)
    assert [make_plan(survey, jaxcrs.Settings(v0=1500)).settings.datum for survey in (hilly, towed)] == [None, 0]


@pytest.mark.slow
def test_the_edge_of_a_mute_is_no_sea_floor(shared):
    survey = waves.survey_of(waves.wave_line("marmousi"), 0.5)
    prepared = jaxcrs.prepare(survey, v0=1500, marine=True, multiples=False)
    assert make_plan(prepared.survey, jaxcrs.Settings(v0=1500, mute="none")).priors.sea_floor is None


def test_the_real_sea_floor_of_four_shots_is_flat(shared):
    plan = make_plan(jaxcrs.read(shared / "field" / "viking-4-shots.sgy", units="m"), jaxcrs.Settings(v0=1500))
    assert 0.5 < plan.priors.sea_floor.min() < plan.priors.sea_floor.max() < 0.53 and not plan.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_any_plain_streamer_is_prepared(seed):
    rng = np.random.default_rng(seed)
    channels, shots = (24, 24) if seed == 0 else rng.integers([6, 4], [48, 30])
    near, step, interval = (25, 25, 25) if seed == 0 else rng.choice([6.25, 12.5, 25, 50], 3)
    shot, channel = (index.ravel() for index in np.indices((shots, channels)))
    offset = (near + step * channel) * (-1) ** (seed + 1)
    survey = survey_of(records(offset, AT_SEA, 1500), interval * shot, offset)
    prepared = jaxcrs.prepare(survey, v0=1500, marine=True, spreading=False)
    floor = (np.abs(survey.times - np.hypot(0.45, offset / 1500)[:, None]) < 0.02) & (np.abs(offset) < 500)[:, None]
    assert np.corrcoef(prepared.survey.traces()[floor], survey.traces()[floor])[0, 1] > 0.98
