"""Stacked sections and radar."""

import numpy as np
import pytest
import segyio

import jaxcrs
from benchmarks import imaging, waves
from jaxcrs import JaxcrsError
from jaxcrs.stacking.planner import make_plan
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model, on_events
from tests.support import DOME
from tests.survey.files import write

X, TIMES = 12.5 * np.arange(240), 0.004 * np.arange(400)
POINTS = Diffractor(420, x=700), Diffractor(650, x=1500), Diffractor(950, x=2200)
LAYERS = Horizon(560, x=1500, dip=0.03), Horizon(820, x=1200, height=50, width=900), Horizon(1200, x=1500, dip=-0.08)
REFLECTIONS, DIFFRACTIONS = Model(Medium(2200), LAYERS), Model(Medium(2200), POINTS)
TIME, LENGTH = 2.5e-8, 2.5e-8 * 1.4e8 / 2000  # to radar's units


def section_of(data, x=X, dt=0.004, offset=0.0):
    return jaxcrs.Survey.from_arrays(data, dt=dt, source=x - offset / 2, receiver=x + offset / 2)


@pytest.fixture(scope="module")
def parts():
    """Diffractions a tenth as strong as the reflections, fading on their flanks; and noise of a fiftieth."""
    arrivals = DIFFRACTIONS.traveltimes(X, X)
    fading = (arrivals.min(axis=1, keepdims=True) / arrivals)[..., None] ** 2
    weak = np.sum(0.1 * fading * [Model(Medium(2200), (point,)).traces(X, X, TIMES) for point in POINTS], axis=0)
    return REFLECTIONS.traces(X, X, TIMES), weak, np.random.default_rng(0).normal(0, 0.02, weak.shape)


@pytest.fixture(scope="module")
def separated(parts):
    return jaxcrs.stack(section_of(sum(parts)), v0=2000, diffractions=True)


@pytest.mark.slow
def test_weak_diffractions_are_recovered(parts, separated):
    strong, weak, noise = parts
    found = separated.diffractions
    on_reflections = np.abs(TIMES - REFLECTIONS.traveltimes(X, X)[..., None]).min(axis=0) < 0.024
    assert np.vdot(found, weak) > 0.91 * np.vdot(weak, weak)
    assert np.vdot(found, weak * on_reflections) > 0.92 * np.vdot(weak, weak * on_reflections)
    assert np.linalg.norm(found - weak) < 0.025 * np.linalg.norm(strong)
    assert np.std(separated.reflections - strong) < 0.4 * noise.std()
    assert np.std(separated.stack - strong - weak) < 0.4 * noise.std()


@pytest.mark.slow
def test_only_diffractions_give_velocities(separated):
    migration = jaxcrs.migrate(separated, section="diffractions")
    for point in POINTS:
        place, sample = round(point.x / 12.5), round(point.depth / 1100 / 0.004)
        assert migration.v_mig[place, sample] == pytest.approx(2200, rel=0.03)
        about = np.abs(migration.migrated[place - 20 : place + 21, sample - 20 : sample + 21])
        assert np.abs(np.subtract(np.unravel_index(about.argmax(), about.shape), 20)).max() <= 2
    away = np.abs(TIMES - DIFFRACTIONS.traveltimes(X, X)[..., None]).min(axis=0) > 0.08
    assert np.mean(separated.r_nip[away] != 0) < 0.02
    assert "only diffractions determine" in separated.run["warnings"][0]
    model = jaxcrs.tomography(separated)
    assert np.median(model.velocity[model.coverage > 0]) == pytest.approx(2200, rel=0.015)


@pytest.mark.slow
def test_radar_units_give_the_same_result(parts, separated, tmp_path):
    survey = section_of(sum(parts), X * LENGTH, 0.004 * TIME, offset=0.05)
    radar = jaxcrs.stack(survey, v0=1.4e8, diffractions=True, out=tmp_path / "radar")
    factors = {"stack": 1, "diffractions": 1, "alpha": 1, "k_n": LENGTH, "r_nip": 1 / LENGTH, "v_nmo": TIME / LENGTH}
    for name, factor in factors.items():
        assert np.linalg.norm(radar[name] * factor - separated[name]) < 0.001 * np.linalg.norm(separated[name]), name
    np.testing.assert_allclose(radar.times, TIMES * TIME, rtol=1e-9)
    np.testing.assert_allclose(radar.locations.x, X * LENGTH, atol=1e-4)
    assert radar.plot().axes[0].get_ylabel() == "Time (ns)"
    with segyio.open(tmp_path / "radar" / "stack.sgy") as file:
        assert (file.bin[3217], file.header[0][117]) == (100, 100)
        assert b"picoseconds" in file.text[0]
    assert jaxcrs.read(tmp_path / "radar" / "stack.sgy").dt == pytest.approx(1e-10, rel=1e-9, abs=0)
    images = [jaxcrs.migrate(result, section="diffractions").migrated for result in (radar, separated)]
    assert np.linalg.norm(images[0] - images[1]) < 0.001 * np.linalg.norm(images[1])
    model = jaxcrs.tomography(radar)
    assert np.median(model.velocity[model.coverage > 0]) == pytest.approx(1.1 * 1.4e8, rel=0.015)
    image = jaxcrs.migrate(radar, section="diffractions", velocity=lambda point: 1.1 * 1.4e8)
    np.testing.assert_allclose(image.velocity, 1.1 * 1.4e8, rtol=1e-5)
    for point in POINTS:
        about = np.abs(image.migrated[round(point.x / 12.5)]) * (np.abs(image.depths / LENGTH - point.depth) < 100)
        assert image.depths[about.argmax()] / LENGTH == pytest.approx(point.depth, abs=10)
    section = jaxcrs.differentiable(survey, radar)
    assert np.max(section.operators.t0) == pytest.approx(1.6 * TIME, rel=0.05)
    assert np.corrcoef(np.ravel(section.stack(survey.traces())), radar.stack.ravel())[0, 1] > 0.999


@pytest.mark.slow
def test_without_diffractions_a_constant_velocity_is_asked_for(parts):
    survey = section_of(parts[0] + parts[2])
    plain, searched = (jaxcrs.stack(survey, v0=2000, diffractions=on) for on in (False, True))
    assert not {"r_nip", "v_nmo"} & set(plain.names)
    for result, message in ((plain, "with --diffractions"), (searched, "too few diffractions")):
        with pytest.raises(JaxcrsError, match=f"{message}.*--velocity V"):
            jaxcrs.migrate(result)
    assert np.all(jaxcrs.migrate(plain, velocity=2200).v_mig == 2200)
    with pytest.raises(JaxcrsError, match="needs prestack gathers"):
        jaxcrs.enhance(survey, plain)


@pytest.mark.slow
def test_a_stacked_volume():
    points = 20.0 * (np.indices((24, 24)).reshape(2, -1).T - 11.5)
    model = Model(DOME.medium, (*DOME.reflectors, Diffractor(200, x=10, y=-30)), amplitudes=(1, 0.5))
    result = jaxcrs.stack(model.survey(points, points, samples=150, noise=0.1), v0=2000, diffractions=True)
    clean, true = model.traces(*[result.locations.points] * 2, result.times), DOME.attributes(result.locations.points)
    assert np.std(result.stack.reshape(clean.shape) - clean) < 0.02
    assert np.median(np.abs(on_events(result.w_x, result.times, true.t0) - true.w[..., 0])) < 1.1e-6
    assert jaxcrs.migrate(result).v_mig[12, 12, 49] == pytest.approx(2030, rel=0.005)


def test_sections_are_placed_by_whichever_coordinates_they_have(parts, tmp_path):
    numbers, scaled = np.arange(240) + 1, {"scalco": -10}
    for words, more in (
        ({"at_181": 10 * X, **scaled}, {}),
        ({"sx": 10 * X, **scaled}, {}),
        ({"sx": 10 * X, "gx": 10 * X + 200, "offset": 20, **scaled}, {}),
        ({}, {"bin_size": 12.5}),
    ):
        survey = jaxcrs.read(write(tmp_path / "a.sgy", sum(parts), cdp=numbers, **words))
        plan = make_plan(survey, jaxcrs.Settings(v0=2000, **more))
        assert (plan.kind.has_offsets, plan.binning.shape, plan.settings.bin_size) == (False, (240,), 12.5)


@pytest.mark.parametrize("by_number", [False, True])
def test_gathers_that_lack_their_offsets_are_refused(parts, tmp_path, by_number):
    cdp = np.arange(240) // 12 + 1
    survey = jaxcrs.read(
        write(tmp_path / "a.sgy", sum(parts), cdp=cdp, at_181=np.arange(240) if by_number else 25 * cdp)
    )
    with pytest.raises(JaxcrsError, match="12 traces share a place"):
        jaxcrs.stack(survey, v0=2000)


@pytest.mark.parametrize(
    ("dt", "options", "message"),
    [
        (1e-10, {"v0": 0.14}, "m/ns.*--v0 1.4e8"),
        (1e-4, {"v0": 1.4e8}, "picoseconds.*--dt 1e-10"),
        (0.004, {"v0": 2000, "operator": "icrs"}, "no offsets"),
        (0.004, {"v0": 2000, "gamma": 2}, "no offsets"),
    ],
)
def test_mistakes_are_named(parts, dt, options, message):
    with pytest.raises(JaxcrsError, match=message):
        jaxcrs.stack(section_of(sum(parts), dt=dt), **options)


def test_time_zero_moves_the_axis_and_is_written(parts, tmp_path):
    path = write(tmp_path / "a.sgy", sum(parts), sx=X * 2, gx=X * 2)
    survey = jaxcrs.read(path, dt=9.375e-11, time_zero=5e-9)
    jaxcrs.write(survey, tmp_path / "b.sgy")
    for found in (survey, jaxcrs.read(tmp_path / "b.sgy")):
        np.testing.assert_allclose(found.times[[0, -1]], [-5e-9, 399 * 9.375e-11 - 5e-9], rtol=1e-9)
    with pytest.raises(JaxcrsError, match="Give it in s"):
        jaxcrs.read(path, dt=9.375e-11, time_zero=5)


@pytest.mark.slow
def test_the_radar_line(shared):
    survey = jaxcrs.read(shared / "field" / "radar-dune.sgy", dt=9.375e-11, time_zero=5e-9)
    result = jaxcrs.stack(survey, v0=1.4e8, agc=1e-8, diffractions=True)
    assert np.abs(result.stack[:, result.times < -2e-9]).max() < 0.02 * result.stack.std()
    strong = np.s_[680:950, (result.times > 33e-9) & (result.times < 40e-9)]
    assert result.diffractions[strong].std() < 0.25 * result.stack[strong].std()
    assert np.median(jaxcrs.migrate(result).v_mig) == pytest.approx(1.4e8, rel=0.15)


@pytest.mark.slow
def test_both_faults_of_basin_stand_out(shared):
    line = waves.wave_line("basin")
    data = line.truth + np.random.default_rng(0).normal(0, 0.05, line.truth.shape)
    result = jaxcrs.stack(section_of(data, line.shots), v0=line.v0, diffractions=True)
    energy = np.sum(jaxcrs.migrate(result, section="diffractions").migrated[:, 150:420] ** 2, axis=1)
    true = imaging.reflectivity(line, line.shots, line.t, in_time=True)[:, 150:420]
    is_faulted = np.convolve(np.abs(np.diff(true, 2, axis=0)).max(axis=1) > 0.5 * np.abs(true).max(), np.ones(3)) > 0
    for side in (slice(0, 100), slice(100, None)):
        assert energy[side][is_faulted[side]].mean() > 20 * np.median(energy)
