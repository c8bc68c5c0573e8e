import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from jaxcrs.operators import CRS3D, DSR3D, ICRS, ICRS3D
from jaxcrs.synthetic import Diffractor, Ellipsoid, Medium, Model

DX, H = np.random.default_rng(0).uniform(-1, 1, (2, 60, 2)) * np.array([400, 700])[:, None, None]
TABLE = {
    CRS3D: [0, 0.058, 0, 0.184, 0.878, 0.908, 0.241, 0.275, 0.207, 0.167, 0.192, 0.224],
    DSR3D: [0, 0.058, 0.207, 0.232, 0.005, 0.091, 0.087, 0.159, 0.118, 0.123, 0.067, 0.146],
    ICRS3D: [0, 0.058, 0.002, 0.189, 0.001, 0.092, 0.007, 0.108, 0.022, 0.095, 0.049, 0.128],
}


@pytest.mark.parametrize("cls", TABLE)
def test_errors_on_abakumovs_traveltimes(shared, cls):
    with np.load(shared / "traveltimes-3d.npz") as data:
        dx, h, exact = data["dx"], data["h"], data["t"]
        times = jax.vmap(lambda op: op(dx, h))(cls(data["t0"], data["w"], data["M"], data["N"]))
    np.testing.assert_allclose(100 * np.sqrt(np.mean((times / exact - 1) ** 2, axis=1)), TABLE[cls], atol=6e-4)


def error(cls, reflector, **more):
    model = Model(Medium(2000), (reflector,))
    operator = cls(*(field[0, 0] for field in model.attributes([[0.0, 0.0]])[:4]), **more)
    return np.abs(operator(DX, H) - model.traveltimes(DX - H, DX + H)[0]).max()


def test_the_ellipsoid_is_exact_for_a_sphere():
    sphere = Ellipsoid(1000, 700, x=300, y=-400)
    assert error(ICRS3D, sphere, semi_axis=0.7, iterations=6) < 5e-6 < 1e-4 < error(ICRS3D, sphere, iterations=6)


@pytest.mark.parametrize("cls", [DSR3D, ICRS3D])
def test_a_diffractor_is_exact(cls):
    assert error(cls, Diffractor(900, x=300, y=200)) < 1e-5


@pytest.mark.parametrize("k_n", [4e-4, -2e-4])
def test_a_line_gives_icrs(x64, k_n):
    line = ICRS(t0=1.1, alpha=0.3, k_nip=8e-4, k_n=k_n, v0=2000)
    slope, m, n = line.coefficients()
    operator = ICRS3D(1.1, [slope, 0], np.diag([m, 3e-7]), np.diag([n, 0]), semi_axis=1.1 * (m / n - 1))
    np.testing.assert_allclose(operator(DX * [1, 0], H * [1, 0]), line(DX[:, 0], H[:, 0]), atol=1e-10)


@pytest.mark.parametrize("more", [{}, {"semi_axis": 0.5}, {"semi_axis": 0.0}, {"semi_axis": np.inf}])
def test_planes_saddles_and_diffractors_are_regular(more):
    m = np.array([[5e-7, 1e-7], [1e-7, 4e-7]])
    n = np.stack([0 * m, m, np.diag([3e-7, -3e-7]), np.diag([2e-7, 0]), -2 * m] * 2)
    operators = ICRS3D(np.repeat([1.0, 0.0], 5), [2e-4, -1e-4], m, n, **more)
    outcome = jax.vmap(jax.value_and_grad(lambda op: op(DX, H).sum()))(operators)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(outcome))


def test_gradients_agree_with_finite_differences(x64):
    def times(x):
        return ICRS3D(x[0], x[1:3] * 1e-4, x[3:7].reshape(2, 2) * 1e-7, x[7:11].reshape(2, 2) * 1e-7, semi_axis=x[11])(
            DX, H
        )

    check_grads(times, (np.array([1, 2, -1, 5, 1, 1, 4, 2, 0.5, 0.5, -1, 0.8]),), 1, eps=1e-6, atol=1e-6)


@given(alpha=st.floats(0.02, 1.1), azimuth=st.floats(-3.1, 3.1))
def test_wavefronts_convert_both_ways(alpha, azimuth):
    given_ = alpha, azimuth, np.array([[9e-4, 1e-4], [1e-4, 7e-4]]), np.array([[2e-4, -1e-4], [-1e-4, -3e-4]])
    for back, original in zip(CRS3D.from_wavefronts(1.0, given_, v0=2000).wavefronts(2000), given_, strict=True):
        np.testing.assert_allclose(back, original, rtol=1e-3, atol=1e-6)


def test_the_wavefronts_of_a_sphere_are_spheres():
    true = Model(Medium(2000), (Ellipsoid(1000, 500, x=-600, y=-800),)).attributes([[0.0, 0.0]])
    found, distance = CRS3D(*(field[0, 0] for field in true[:4])).wavefronts(2000), np.hypot(1000, 1500)
    np.testing.assert_allclose([found.alpha, found.azimuth], [np.arctan2(1000, 1500), np.arctan2(800, 600)], atol=1e-4)
    np.testing.assert_allclose(found.k_nip * (distance - 500), np.eye(2), atol=1e-3)
    np.testing.assert_allclose(found.k_n * distance, np.eye(2), atol=1e-3)
