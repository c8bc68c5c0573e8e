import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcrs import Picks, nip_waves
from jaxcrs.rays.spline import Spline
from jaxcrs.rays.tables import mean_slowness, samples_per_level
from jaxcrs.rays.tracing import Surface, Water, risen
from jaxcrs.reflection_tomography.linear import Linear
from jaxcrs.reflection_tomography.prestack import fans, times_beside
from jaxcrs.synthetic import Diffractor, Medium, Model, preset

MEDIUM = Medium(2000, 0.6, 0.1)
AZIMUTHS = np.stack([np.cos(np.radians([0, 60, 120])), np.sin(np.radians([0, 60, 120]))], axis=1)


def linear(point):
    return 2000 + 0.6 * point[-1] + 0.1 * point[0]


def exact_pick(axes, spread=150.0):
    """Of a diffractor at (900, 0, 1100)."""
    place = np.array([[1500.0, 400.0 * (axes - 1)]])
    true = Model(MEDIUM, (Diffractor(1100, x=900),)).attributes(place)
    m, spreads = true.M[0, :, :axes, :axes], spread * (AZIMUTHS if axes == 2 else np.ones((1, 1)))[None]
    weights = np.full((1, 3)[:axes], 20.0)
    return Picks(np.c_[place[:, :axes], 0], true.t0[0], true.w[0, :, :axes], m, m, spreads, weights, np.ones(1))


@pytest.mark.parametrize("axes", [1, 2])
def test_rays_and_nip_waves_match_exact_times(axes):
    pick, waves = exact_pick(axes), jax.jit(lambda pick: nip_waves(linear, pick))
    np.testing.assert_allclose(waves(pick).points[0], [900, *[0] * (axes - 1), 1100], atol=0.2)
    np.testing.assert_allclose(waves(pick).ratio, 1, atol=2e-3)
    np.testing.assert_allclose(waves(pick._replace(m=pick.m / 1.1)).misfit, 2, atol=0.06)


def test_gradients_match_finite_differences(x64):
    pick, weights = exact_pick(1, 600.0), jnp.array([0.01, 0.02])

    @jax.jit
    def outcome(terms):
        waves = nip_waves(lambda p: terms[0] * linear(p) + terms[1] * 100 * jnp.sin(p[0] / 400 + p[1] / 300), pick)
        return waves.misfit[0] + waves.points[0] @ weights

    terms = jnp.array([1.05, 0.5])
    differences = [(outcome(terms + step) - outcome(terms - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(outcome)(terms), differences, rtol=1e-5)


def test_held_rays_give_nearly_the_true_derivative():
    pick, (x, z) = exact_pick(1, 600.0), np.mgrid[-100:2900:100, -50:1400:50]
    spline = Spline(np.float32(MEDIUM.velocity(x, z)), np.float32([-100, -50]), np.diag(np.float32([0.01, 0.02])))
    bump, waves = 30 * np.exp(-(((x - 1200) / 500) ** 2) - ((z - 500) / 300) ** 2), jax.jit(nip_waves)
    found = jax.tree.map(np.asarray, waves(spline, pick))
    held = Linear.along(found.fan, pick.position, found.misfit, found.sensitivity, spline)
    true = waves(spline.with_values(spline.coefficients + bump), pick).misfit - found.misfit
    assert held.change(bump.ravel())[0] == pytest.approx(np.asarray(true), rel=0.08)
    assert held.adjoint(np.ones((1, 1))) @ bump.ravel() == pytest.approx(held.change(bump.ravel()).sum(), rel=1e-4)


@pytest.mark.parametrize("axes", [1, 2])
def test_traces_far_beside_a_pair_get_their_exact_times(axes):
    m, spread = np.eye(axes)[None] / (2000 * 300), 500 * (AZIMUTHS if axes == 2 else np.ones((1, 1)))[None]
    level = np.zeros((1, axes + 1)), np.array([0.3]), np.zeros((1, axes)), m, 0 * m, spread, np.ones(1), np.ones(1)
    pick = Picks(*map(np.float32, level))
    legs = jax.tree.map(np.asarray, jax.jit(lambda pick: fans(lambda _: 2000.0, pick, None)[1])(pick))
    apart = np.random.default_rng(0).uniform(-200, 200, (2, *legs[0].time.shape, 9, axes + 1)) * [*[1] * axes, 0]
    offsets = np.linalg.norm((legs[0].end - legs[1].end)[:, :, None] + apart[0] - apart[1], axis=-1)
    np.testing.assert_allclose(times_beside(pick, legs, *apart), np.hypot(0.3, offsets / 2000), atol=1e-5)


def test_a_ray_is_refracted_by_a_sloping_floor_as_fermat_asks():
    x = np.linspace(-2000, 2000, 400001)
    water = Water(Surface(jnp.linspace(100, 500, 33), jnp.asarray(2000.0)), jnp.asarray(1500.0))
    ray = jax.jit(
        lambda: risen(lambda _: jnp.asarray(2600.0), jnp.array([-200.0, 900]), jnp.array([0.6]), None, water)
    )()
    floor = 300 + 0.1 * x
    least = np.min(np.hypot(x + 200, 900 - floor) / 2600 + np.hypot(float(ray.end[0]) - x, floor) / 1500)
    assert (ray.time, ray.end[1]) == pytest.approx((least, 0), abs=1e-5)


def test_tables_match_exact_times():
    x, z = np.mgrid[0:3000:15, 0:1800:20].astype(float)
    stations = np.array([[603.0, 10], [1500, 75], [2222, 40]])
    found = jax.jit(mean_slowness, static_argnums=(4, 5))(
        250 / MEDIUM.velocity(x, z), stations, 15.0, 20.0, samples_per_level(15, 20), (0, len(x))
    )
    for (along, depth), table in zip(stations, found, strict=True):
        true = MEDIUM.time(np.array([along, 0, depth]), np.stack([x, 0 * x, z], axis=-1))
        error = (table * np.hypot(x - along, z - depth) / 250 - true)[np.abs(x - along) < 1.7 * (z - depth)]
        assert abs(error.mean()) < 1e-4
        assert error.std() < 5e-4


def test_the_times_through_a_lens_are_those_of_rays():
    lens, start = preset("lens-patch", size=0.05)[1].medium, jnp.array([200.0, 100, 1100])

    def velocity(point):
        bump = jnp.exp(-jnp.sum(((point - jnp.array(lens.centre)) / jnp.array(lens.widths)) ** 2) / 2)
        return 1 / (1 / (2000 + 0.4 * point[2]) + lens._peak * bump)

    sines = np.random.default_rng(0).uniform(-0.4, 0.4, (50, 2)).astype(np.float32)
    rays = jax.jit(jax.vmap(lambda way: risen(velocity, start, way, None, None)))(sines)
    np.testing.assert_allclose(lens.time(np.asarray(start, float), np.asarray(rays.end, float)), rays.time, atol=7e-4)
    assert velocity(start) == pytest.approx(lens.velocity(200, 1100, 100))
