import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import segyio

import jaxcrs
from benchmarks import imaging
from benchmarks.accuracy import relative_error
from jaxcrs.synthetic import Horizon, Lens, Medium, Model
from jaxcrs.synthetic.sea import Sea
from tests.support import DOME, invoke, patch, regular, ricker, small_line


class Linear(eqx.Module):
    terms: jax.Array

    def __call__(self, point):
        return self.terms[0] + self.terms[1] * point[-1]


def test_picks_are_a_pytree_that_the_true_velocity_fits(small_result):
    picks = jaxcrs.picks(small_result)
    assert {len(leaf) for leaf in jax.tree.leaves(picks)} == {len(picks.weights)}
    waves = jax.jit(jax.vmap(lambda v: jaxcrs.nip_waves(lambda point: v, picks)))(jnp.array([2000.0, 2100.0]))
    assert np.median(np.abs(waves.misfit[0])) < 0.15 < 1 < -np.median(waves.misfit[1])
    x, z = waves.points[0][picks.t0 < 0.4].T
    assert np.median(np.abs(z - 300 - np.tan(0.1) * (x - 500))) < 1


def test_the_command_goes_on_to_the_traces(small_folder, small_file, tmp_path):
    done = invoke("tomography", "--prestack", small_file, small_folder, "--out", tmp_path)
    found = jaxcrs.load(tmp_path)
    assert "held-out traces" in done.output
    assert found.run["agreement"][0] > 0.85
    assert not found.run["warnings"]
    assert np.median(found.velocity[found.coverage > 0]) == pytest.approx(2000, rel=0.003)
    assert np.median(found.uncertainty[:, -1]) > 1.5 * np.median(found.uncertainty[found.coverage > 0]) > 0
    assert "for reading the files of --prestack" in invoke("tomography", small_folder, "--dt", 1, "--out", "x").output


def test_ones_own_parts_are_checked(small_result):
    for options, message in (
        ({"model": 2000.0}, "cannot be called"),
        ({"model": lambda point: 2000.0}, "no floating-point array"),
        ({"model": Linear(jnp.array([2.0, 0]))}, "Have it give m/s"),
        ({"model": eqx.nn.Linear(2, 3, key=jax.random.key(0))}, r"shape \(3,\)"),
        ({"penalty": 0.1}, "function of the model"),
        ({"optimiser": "adam"}, "optax"),
        ({"smoothness": 0}, "positive --smoothness"),
        ({"knot_spacing": (0.1, 0.1)}, "Raise --knot-spacing"),
        ({"prestack": small_result}, "not a survey"),
    ):
        with pytest.raises(jaxcrs.JaxcrsError, match=message):
            jaxcrs.tomography(small_result, **options)


def test_a_semblance_that_no_pick_reaches_is_named(small_result):
    with pytest.raises(jaxcrs.JaxcrsError, match="--min-semblance 2"):
        jaxcrs.tomography(small_result, min_semblance=2)


@pytest.mark.slow
def test_land(land, land_model, tmp_path):
    model = land[1]
    land_model.save(tmp_path)
    found = jaxcrs.load(tmp_path)
    assert np.median(relative_error(found, model.medium)) < 0.0026
    assert found.run["misfit"][-1] < 0.005 < 0.1 < found.run["misfit"][0]
    with segyio.open(tmp_path / "velocity.sgy", ignore_geometry=True) as file:
        assert (file.bin[3217], file.header[0][117], file.header[0][109], file.tracecount) == (10000, 10000, 0, 201)
        assert file.trace[100][100] == pytest.approx(2500, rel=0.004)


@pytest.mark.slow
def test_a_lateral_variation(land):
    survey, medium = land[0], Medium(1800, 0.4, 0.08)
    model = Model(medium, (Horizon(500), Horizon(900, x=2500, dip=0.05), Horizon(1400)))
    result = jaxcrs.stack(
        model.survey(survey.source, survey.receiver, samples=401, noise=0.5), v0=2000, midpoint_aperture=200
    )
    found = jaxcrs.tomography(result)
    assert np.percentile(relative_error(found, medium), 90) < 0.0045
    assert found.velocity[170, 70] - found.velocity[30, 70] == pytest.approx(0.08 * 3500, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["basin", "marmousi"])
def test_the_wave_lines(wave_stack, name):
    line, result = wave_stack(name, 2)
    model = jaxcrs.tomography(result, prestack=imaging.waves.survey_of(line, 2))
    image = jaxcrs.migrate(result, velocity=model)
    error, correlation = {"basin": (0.44, 0.93), "marmousi": (1.5, 0.25)}[name]
    assert imaging.model_errors(line, model)[0] < error
    assert imaging.correlation(line, image.migrated, image.locations.x, image.depths, False) > correlation
    if name == "basin":  # its gas lens
        lens, *sides = np.interp([3150, 2200, 4100], model.locations.x, model.velocity[:, 72])
        assert lens < 0.97 * min(sides)


@pytest.mark.slow
@pytest.mark.parametrize(("is_hidden", "rock"), [(False, 2100), (True, 2100), (False, 4000)])
def test_water_is_held_down_to_the_floor(is_hidden, rock, monkeypatch):
    if is_hidden:
        monkeypatch.setattr("jaxcrs.stacking.priors.sea_floor.find_sea_floor", lambda *_: None)
    floor, beds = Horizon(300, x=800, dip=0.03), (Horizon(520), Horizon(800), Horizon(1100))
    sea = Sea(Medium(1500), (floor, *beds), velocities=(1500, rock, rock, rock))
    source, receiver = regular(64, np.arange(-575.0, 576, 50))
    data = sum(ricker(times, 350) for times in sea.traveltimes(source, receiver))
    data = data + np.random.default_rng(0).normal(0, 0.1, data.shape)
    result = jaxcrs.stack(jaxcrs.Survey.from_arrays(data, dt=0.004, source=source, receiver=receiver), v0=1500)
    found = jaxcrs.tomography(result)
    below = found.depths - 300 - 0.03 * (found.locations.x[:, None] - 800)
    assert (result.run["sea_floor"] is None) == is_hidden
    assert np.all(found.velocity[below < -15] == 1500)
    # These events are hyperbolas, which true rays follow less as the floor is harder.
    limit = {2100: 0.03, 4000: 0.08}[rock]
    np.testing.assert_allclose(found.velocity[(below > 15) & (found.coverage > 0)], rock, rtol=limit)


@pytest.mark.slow
def test_a_floor_with_nothing_below_it_is_a_pick():
    found = jaxcrs.tomography(jaxcrs.stack(small_line(Model(Medium(1500), (Horizon(420),)), 0.1), v0=1500))
    assert found.run["sea_floor"] is None
    np.testing.assert_allclose(found.velocity[found.coverage > 0], 1500, rtol=0.02)


@pytest.mark.slow
def test_ones_own_model_penalty_and_optimiser(land):
    survey, _, result = land
    start = Linear(jnp.array([2200.0, 0]))
    found = jaxcrs.tomography(result, model=start, smoothness=0, prestack=survey)
    np.testing.assert_allclose(found.model.terms, [2000, 0.5], rtol=0.01)
    np.testing.assert_allclose(
        found.velocity[100], found.model.terms[0] + found.model.terms[1] * found.depths, rtol=1e-5
    )
    held = jaxcrs.tomography(result, model=start, penalty=lambda own: 1e5 * (own.terms[1] - 0.3) ** 2)
    assert held.model.terms[1] == pytest.approx(0.3, abs=0.003)
    assert held.model.terms[0] > 2050
    stuck = jaxcrs.tomography(result, model=Linear(jnp.array([3000.0, 0])), optimiser=optax.sgd(0.0))
    assert np.all(stuck.velocity == 3000)
    assert "nothing better" in stuck.run["warnings"][0] and "do not trust it" in stuck.run["warnings"][1]
    assert "not settled" in jaxcrs.tomography(result, model=start, optimiser=optax.adam(0.01)).run["warnings"][0]
    with pytest.raises(jaxcrs.JaxcrsError, match="has a least value"):
        jaxcrs.tomography(result, penalty=lambda own: own(jnp.array([700.0, 700])))

    def well(spline):
        return (spline(jnp.array([2500.0, 1100])) - 2700) ** 2

    tied = jaxcrs.tomography(result, penalty=well)
    assert tied.velocity[100, 110] == pytest.approx(2700, abs=5)
    assert tied.run["misfit"][-1] < 0.01


@pytest.mark.slow
def test_the_traces_sharpen_a_lens(land):
    survey, medium = land[0], Lens(2000, 0.4, centre=(2500, 0, 450), widths=(130, 1e6, 70), contrast=0.08)
    model = Model(medium, tuple(Horizon(depth) for depth in range(250, 1400, 180)))
    survey = model.survey(survey.source, survey.receiver, samples=401, noise=0.5)
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=200)
    before, after = (relative_error(jaxcrs.tomography(result, prestack=p), medium) for p in (None, survey))
    assert after.max() < min(0.7 * before.max(), 0.033)


@pytest.mark.slow
@pytest.mark.parametrize("azimuths", [(0, 360), (28, 32)])
def test_a_volume(azimuths, tmp_path):
    geometry = patch(azimuths)
    beds = Model(DOME.medium, (Horizon(250, dip=0.1), Horizon(420), *DOME.reflectors))
    survey = beds.survey(geometry.source, geometry.receiver, samples=150, noise=0.5)
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=100, bin_size=25)
    weights = np.median(jaxcrs.picks(result).weights, axis=0)
    assert (weights[1:].max() < 0.1 * weights[0]) == (azimuths != (0, 360))
    jaxcrs.tomography(result, prestack=survey).save(tmp_path)
    found = jaxcrs.load(tmp_path)
    error = np.abs(found.velocity / (2000 + 0.3 * found.depths) - 1)[found.coverage > 0]
    assert np.median(error) < 0.002
    assert found.to_xarray().uncertainty.dims == ("inline", "crossline", "depth")
    section = jaxcrs.differentiable(survey, result)
    ratio = np.trace(section.operators_in(lambda point: 1.1 * (2000 + 0.3 * point[2])).M, axis1=-2, axis2=-1)
    ratio /= np.trace(section.operators.M, axis1=-2, axis2=-1)
    assert np.median(ratio[np.abs(section.operators.t0 - 0.405) < 0.02]) == pytest.approx(1 / 1.21, rel=0.02)
    for velocity in (found, lambda point: 2000 + 0.3 * point[2]):
        with pytest.raises(jaxcrs.JaxcrsError, match="for 2D lines"):
            jaxcrs.migrate(result, velocity=velocity)


@pytest.mark.slow
def test_semblance_along_a_models_operators_peaks_at_the_truth(small, small_plain):
    section, traces = jaxcrs.differentiable(small, small_plain).strongest(2), small.traces()
    slope = jax.jit(jax.grad(lambda v, section: section.semblance(traces, section.operators_in(lambda point: v))))
    with pytest.raises(jaxcrs.JaxcrsError, match="cannot be called"):
        section.operators_in(2000.0)
    assert slope(1990.0, section) > 0 > slope(2010.0, section)


@pytest.mark.slow
def test_knots_and_smoothness_are_the_users(land, land_model):
    def roughness(model):
        return np.abs(np.diff(model.velocity[:, :-1], 2, axis=1)).mean()

    assert roughness(jaxcrs.tomography(land[2], smoothness=1e4)) < 0.5 * roughness(land_model)
    coarse = jaxcrs.tomography(land[2], knot_spacing=(1500, 600))
    assert coarse.run["settings"]["knot_spacing"] == [1500, 600]
    assert np.median(relative_error(coarse, land[1].medium)) < 0.0035
