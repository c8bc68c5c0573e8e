import jax
import jax.numpy as jnp
import numpy as np
import pytest
import segyio

import jaxcrs
from benchmarks import imaging
from jaxcrs.inversion.normal_rays import Spline, moveout_misfit, normal_ray
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model


def test_rays_and_nip_waves_match_exact_times():
    medium = Medium(2000, 0.6, 0.1)
    true = Model(medium, (Diffractor(1100, x=900),)).attributes([1500.0])
    x, z = np.meshgrid(500.0 * np.arange(-1, 8), 300.0 * np.arange(-1, 7), indexing="ij")
    ray = (
        Spline(jnp.asarray(medium.velocity(x, z)), 0.0, 500.0, 300.0),
        1500.0,
        0.0,
        true.w[0, 0, 0] / 2,
        true.t0[0, 0] / 2,
    )
    np.testing.assert_allclose(jax.jit(normal_ray)(*ray)[-1], [900, 1100], atol=0.2)
    m, misfit = true.M[0, 0, 0, 0], jax.jit(moveout_misfit)
    assert misfit(*ray, m, 150.0) == pytest.approx(0, abs=3e-3)
    assert misfit(*ray, m / 1.1, 150.0) == pytest.approx(0.1, abs=5e-3)


def test_a_semblance_that_no_pick_reaches_is_named(small_result):
    with pytest.raises(jaxcrs.JaxcrsError, match="--min-semblance 2"):
        jaxcrs.tomography(small_result, min_semblance=2)


def relative_error(found, medium):
    return np.abs(found.velocity / medium.velocity(found.locations.x[:, None], found.depths) - 1)[found.coverage > 0]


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
    model = jaxcrs.tomography(result)
    ours, uniform, _ = imaging.model_errors(line, model)
    assert ours < (0.5 if name == "basin" else 0.7 * uniform)
    if name == "basin":  # its gas lens
        lens, *sides = np.interp([3150, 2200, 4100], model.locations.x, model.velocity[:, 72])
        assert lens < 0.99 * min(sides)


@pytest.mark.slow
def test_knots_and_smoothness_are_the_users(land, land_model):
    def roughness(model):
        return np.abs(np.diff(model.velocity[:, :-1], 2, axis=1)).mean()

    assert roughness(jaxcrs.tomography(land[2], smoothness=1e4)) < 0.5 * roughness(land_model)
    coarse = jaxcrs.tomography(land[2], knot_spacing=(1500, 600))
    assert coarse.run["settings"]["knot_spacing"] == [1500, 600]
    assert np.median(relative_error(coarse, land[1].medium)) < 0.0035
