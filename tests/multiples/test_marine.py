"""Lines with surface multiples: the raw marine preset, whose primaries are known, and the wave-equation lines."""

import dataclasses
import shlex

import numpy as np
import pytest

import jaxcrs
from benchmarks import field, imaging, land, marine, waves
from jaxcrs import JaxcrsError
from jaxcrs.synthetic import on_events
from tests.support import assert_same_bits, invoke, small_line

LINE = {"v0": 1500, "geometry": "2d"}
FLAGS = ["--v0", "1500", "--marine", "--geometry", "2d"]


@pytest.fixture(scope="module")
def raw():
    return jaxcrs.synthetic.preset("raw-marine")


@pytest.fixture(scope="module")
def run(raw, tmp_path_factory):
    """For reading only: the file, the folder, and what the command said."""
    file = tmp_path_factory.mktemp("sea") / "sea.sgy"
    jaxcrs.write(raw[0], file)
    done = invoke("process", file, *FLAGS, "--out", file.with_name("out"))
    assert done.exit_code == 0, done.output
    return file, file.with_name("out"), done.stdout


@pytest.fixture(scope="module")
def done(run):
    return jaxcrs.load(run[1])


@pytest.fixture(scope="module")
def plain(raw):
    return jaxcrs.stack(raw[0], **LINE)


def velocity_errors(result, model):
    """The median along each primary at full fold, from the first multiple to the last one that is recorded whole."""
    t0, true = model._column(result.locations.points[50:-50])
    is_scored = (t0.mean(axis=1) > 2 * t0[0].min()) & (t0.max(axis=1) < result.times[-1] - 0.1)
    return np.abs(np.median(on_events(result["v_nmo"][50:-50], result.times, t0) / true - 1, axis=1))[is_scored]


def test_raw_records_become_an_image_of_the_primaries(raw, done):
    assert marine.preset_decibels(done.stack, raw[1]) > 12
    assert velocity_errors(done.stack, raw[1]).max() < 0.007
    assert done.run["warnings"] == []


def test_the_exported_velocities_are_the_waters_above_the_floor(done):
    for kind in ("stacking", "migration"):
        found = jaxcrs.velocities(done.stack, kind=kind)
        np.testing.assert_allclose(found.velocity[:, found.times < 0.25], 1500, rtol=0.005)


def test_the_sea_floor_is_found(raw, done):
    floor = done.prepared.sea_floor
    points = np.c_[floor["x"], floor["y"]]
    assert np.abs(floor["time_s"] - raw[1].traveltimes(points, points)[0])[30:].max() < 0.006


def test_what_was_subtracted_is_written_and_is_the_multiples(raw, run, done):
    (survey, model), near = raw, np.flatnonzero(np.abs(raw[0].offset) < 500)
    where = survey.source[near], survey.receiver[near], survey.times
    late = survey.times > 0.45
    taken = jaxcrs.read(run[1] / "prepared" / "multiples.sgy", edit=False).traces(near)[:, late].ravel()
    correlation = [np.corrcoef(taken, part(*where)[:, late].ravel())[0, 1] for part in (model.multiples, model.traces)]
    assert correlation[0] > 0.9 and abs(correlation[1]) < 0.1
    np.testing.assert_array_equal(done.prepared.multiples.cdp, done.prepared.survey.cdp)


def test_the_direct_wave_and_the_swell_are_gone(raw, done):
    survey, near = done.prepared.survey, np.flatnonzero(np.abs(raw[0].offset) < 110)
    assert not survey.traces(near)[:, round(100 / 1500 / 0.004)].any()
    low = (np.mean(np.abs(np.fft.rfft(part.traces())) ** 2, axis=0) for part in (raw[0], survey))
    before, after = (power[1:8].sum() / power[20:50].sum() for power in low)
    assert after < 0.01 * before


def test_the_report_tells_of_the_sea_and_of_no_station(run, done):
    steps, report = done.prepared.run["steps"], done.report.read_text()
    assert list(steps) == ["sea floor", "hum", "spreading", "mute", "denoise", "multiples"]
    assert all(words in run[2] for words in steps.values())
    assert "Preparation and multiples" in report and not len(done.prepared.stations["x"])
    assert "Subtracted as multiples" in [axes.get_title() for axes in done.prepared.plot().axes]


def test_the_single_commands_do_the_same(run, done, tmp_path):
    for line in (line for line in run[2].splitlines() if line.startswith(("  jaxcrs prepare", "  jaxcrs stack"))):
        assert invoke(*shlex.split(line.replace(str(run[1]), str(tmp_path)))[1:]).exit_code == 0
    assert_same_bits(jaxcrs.load(tmp_path / "stack"), done.stack)


def test_a_plain_stack_keeps_to_the_primaries_and_names_the_cure(raw, plain):
    (warning,) = plain.run["warnings"]
    assert "Multiples of the sea floor" in warning and "--marine" in warning
    unaware = jaxcrs.stack(raw[0], sea_floor="none", **LINE)
    assert velocity_errors(plain, raw[1]).max() < 0.01 < 0.1 < velocity_errors(unaware, raw[1]).max()
    assert marine.preset_decibels(plain, raw[1]) > 2.4


def test_inspect_marks_the_first_multiple(raw, plain):
    lines = jaxcrs.inspect(raw[0], plain, cdp=int(plain.locations.cdp[120])).axes[1].lines
    (marks,) = (line for line in lines if line.get_label() == "Multiples")
    floor = raw[1].traveltimes(*[plain.locations.points[120:121]] * 2)[0, 0]
    assert np.abs(marks.get_ydata() - 2 * floor).min() < 0.03 and marks.get_ydata().min() > 2 * floor - 0.08


def test_a_real_inversion_under_the_sea_survives(raw):
    survey, model = raw
    model = dataclasses.replace(model, velocities=(*model.velocities[:4], 1500.0, 1500.0, *model.velocities[6:]))
    true = model._column(np.array([[900.0, 0]]))[1][:, 0]
    assert true[5] < 0.93 * true[3]
    result = jaxcrs.stack(model.survey(survey.source, survey.receiver, samples=326, noise=0.3), **LINE)
    assert velocity_errors(result, model).max() < 0.015


def test_clear_primaries_in_soft_mud_are_no_multiples(raw):
    survey, model = raw
    model = dataclasses.replace(model, velocities=tuple(1500 + 15.0 * np.arange(11)))
    data = model.traces(survey.source, survey.receiver, survey.times)
    noise = np.random.default_rng(0).normal(0, 0.03, data.shape)
    result = jaxcrs.stack(survey.with_samples(np.float32(data + noise)), **LINE)
    assert result.run["sea_floor"] and not result.run["warnings"]
    assert velocity_errors(result, model).max() < 0.005


def test_a_floor_may_be_given_as_a_few_picks(raw, tmp_path):
    (tmp_path / "floor.csv").write_text("CDP;time_s\n41;0,26\n241;0,32\n")
    prepared = jaxcrs.prepare(raw[0], marine=True, multiples=False, sea_floor=tmp_path / "floor.csv", **LINE)
    np.testing.assert_allclose(prepared.sea_floor["time_s"][[0, 40, 140]], [0.26, 0.26, 0.29])
    assert prepared.multiples is None and prepared.run["steps"]["multiples"] == "off"
    (tmp_path / "floor.csv").write_text("cdp,time_s\n41,260\n")
    with pytest.raises(JaxcrsError, match="line 2: 260 s is not in the record"):
        jaxcrs.stack(raw[0], sea_floor=tmp_path / "floor.csv", **LINE)


def test_a_v0_that_is_not_the_waters_is_questioned(raw):
    warnings = jaxcrs.prepare(raw[0], v0=4920, geometry="2d", marine=True, multiples=False).run["warnings"]
    assert "Give the water's" in warnings[0] and "No sea floor" in warnings[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marine": True, "statics": True}, "--statics needs fixed stations"),
        ({"marine": True, "datum": 0}, "Leave out --datum"),
        ({"multiples": True}, "--multiples belongs to --marine"),
        ({"sea_floor": 0.3}, "--sea-floor belongs to --marine"),
        ({"marine": True, "sea_floor": "floor.csv"}, "or a table that exists"),
    ],
)
def test_options_of_land_and_sea_do_not_mix(tmp_path, options, message):
    with pytest.raises(JaxcrsError, match=message):
        jaxcrs.process(small_line(), v0=2000, out=tmp_path / "out", **options)


def test_a_first_reflection_is_a_sea_floor_only_at_the_speed_of_water(small_result):
    assert small_result.run["sea_floor"] is None


@pytest.mark.slow
@pytest.mark.parametrize("lost", [20, -20])
def test_the_record_need_not_begin_with_the_shot(raw, lost):
    survey, model = raw
    data = np.pad(survey.traces(), ((0, 0), (20, 0)))[:, 20 + lost :]
    moved = jaxcrs.Survey.from_arrays(
        data, dt=0.004, source=survey.source, receiver=survey.receiver, t_first=lost / 250
    )
    assert marine.preset_decibels(land.processed(moved, 1500, marine=True)[1], model) > 12


@pytest.mark.slow
def test_a_volume_gets_what_velocity_allows_and_is_told_so(raw):
    x, y, behind = (a.ravel() for a in np.meshgrid(*[25.0 * np.arange(12)] * 2, 100 + 40.0 * np.arange(30)))
    source, receiver = (np.c_[x + 750 + side * behind / 2, y] for side in (1, -1))
    survey = raw[1].survey(source, receiver, samples=326, noise=0.3)
    prepared = jaxcrs.prepare(survey, v0=1500, marine=True, bin_size=25)
    assert prepared.multiples is None and any("not subtracted in 3D" in words for words in prepared.run["warnings"])
    result = jaxcrs.stack(prepared.survey, v0=1500, bin_size=25, mute="none", sea_floor=prepared.sea_floor)
    found, (t0, true) = jaxcrs.velocities(result), raw[1]._column(np.array([[890.0, 140]]))
    errors = np.interp(t0[1:, 0], found.times, np.median(found.velocity, axis=(0, 1))) / true[1:, 0] - 1
    assert np.abs(errors[:-1]).max() < 0.02 and abs(errors[-1]) < 0.035  # the last runs off the record at far offsets


@pytest.mark.slow
@pytest.mark.parametrize(("state", "least"), [("tidy", 13.7), ("raw", 14.6)])
def test_harbour_shows_its_primaries_with_their_velocities(shared, state, least):
    line, survey = marine.harbour(state)
    result = land.processed(survey, 1500, marine=True)[1]
    score = line.db(result.stack, result.locations.x)
    assert score > least
    assert np.all(marine.velocity_errors(line, result) < (1.7, 6))
    model = jaxcrs.tomography(result)
    assert imaging.model_errors(line, model)[0] < 0.75
    velocity = model.velocity[70:-10, model.depths < 2500]
    assert np.max(1 - velocity / np.maximum.accumulate(velocity, axis=1)) < 0.01
    mishandled = land.processed(marine.mishandled(survey), 1500, marine=True)[1]
    assert line.db(mishandled.stack, mishandled.locations.x) > score - 1


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.5, 2])
def test_a_line_without_multiples_loses_nothing(wave_stack, noise):
    line, result = wave_stack("marmousi", noise)
    at_sea = land.processed(waves.survey_of(line, noise), line.v0, marine=True)[1]
    assert waves.decibels(line, at_sea)["dB"] > waves.decibels(line, result)["dB"] - 0.2


@pytest.mark.slow
def test_the_real_gathers_keep_their_primaries(shared):
    settings, picks = field.LINES["marine-10-cmps.su"]
    prepared = jaxcrs.prepare(jaxcrs.read(shared / "field" / "marine-10-cmps.su"), marine=True, **settings)
    result = jaxcrs.stack(prepared.survey, mute="none", sea_floor=prepared.sea_floor, **settings)
    assert np.abs(prepared.sea_floor["time_s"] - 0.19).max() < 0.01  # its multiple is at 0.42 s on the nearest trace
    found = np.interp(list(picks), result.times, np.median(result["v_nmo"], axis=0))
    np.testing.assert_allclose(found, list(picks.values()), rtol=0.04)
