import jax
import jax.numpy as jnp
import numpy as np
import pytest
import segyio

import jaxcrs
from jaxcrs.inversion.rays import Spline, nip_wave_spread, normal_ray
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model


def test_rays_and_nip_waves_match_exact_times():
    medium = Medium(2000, 0.6, 0.1)
    true = Model(medium, (Diffractor(1100, x=900),)).attributes([1500.0])
    x, z = np.meshgrid(500.0 * np.arange(-1, 8), 300.0 * np.arange(-1, 7), indexing="ij")
    ray = (
        Spline(jnp.asarray(medium.velocity(x, z)), 0.0, 500.0, 300.0),
        1500.0,
        true.w[0, 0, 0] / 2,
        true.t0[0, 0] / 2,
    )
    np.testing.assert_allclose(jax.jit(normal_ray)(*ray)[-1], [900, 1100], atol=0.2)
    assert jax.jit(nip_wave_spread)(*ray) * true.M[0, 0, 0, 0] == pytest.approx(1, abs=1e-3)


def relative_error(found, medium):
    return np.abs(found.velocity / medium.velocity(found.locations.x[:, None], found.depths) - 1)[found.coverage > 0]


def test_land(land, tmp_path):
    _, model, result = land
    jaxcrs.tomography(result).save(tmp_path)
    found = jaxcrs.load(tmp_path)
    assert np.median(relative_error(found, model.medium)) < 0.01
    assert found.run["misfit"][-1] < 0.005 < 0.1 < found.run["misfit"][0]
    with segyio.open(tmp_path / "velocity.sgy", ignore_geometry=True) as file:
        assert (file.bin[3217], file.header[0][117], file.header[0][109], file.tracecount) == (10000, 10000, 0, 201)
        assert file.trace[100][100] == pytest.approx(2500, rel=0.01)


def test_a_lateral_variation(land):
    survey, medium = land[0], Medium(1800, 0.4, 0.08)
    model = Model(medium, (Horizon(500), Horizon(900, x=2500, dip=0.05), Horizon(1400)))
    result = jaxcrs.stack(
        model.survey(survey.source, survey.receiver, samples=401, noise=0.5), v0=2000, midpoint_aperture=200
    )
    found = jaxcrs.tomography(result)
    assert np.percentile(relative_error(found, medium), 90) < 0.02
    assert found.velocity[170, 70] - found.velocity[30, 70] == pytest.approx(0.08 * 3500, rel=0.1)
