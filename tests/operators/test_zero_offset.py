import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from jaxcrs import JaxcrsError
from jaxcrs.operators import CRS, DSR, ICRS, ICRS3, ICRS5
from jaxcrs.synthetic import Diffractor, Ellipsoid, Horizon, Medium, Model

DX, H = (a.ravel() for a in np.meshgrid(np.linspace(-300, 300, 7), np.linspace(-600, 600, 9)))
ALL = [CRS, ICRS, ICRS3, DSR]
attributes = st.fixed_dictionaries({
    "t0": st.floats(0.5, 3), "alpha": st.floats(-0.7, 0.7), "k_nip": st.floats(3e-4, 2e-3),
    "k_n": st.floats(-3e-4, 3e-4), "v0": st.floats(1500, 3000),
})  # fmt: skip


def error(cls, reflector, gamma=1.0, gradient=0.0, **more):
    model = Model(Medium(2000, gradient), (reflector,), Medium(2000 / gamma, gradient / gamma))
    true = model.attributes([0.0])
    fields = {name: getattr(true, name)[0, 0] for name in ("t0", "alpha", "k_nip", "k_n")}
    operator = cls(**fields, v0=2000, **more, **({} if gamma == 1 else {"gamma": gamma}))
    return np.abs(operator(DX, H) - model.traveltimes(DX - H, DX + H)[0]).max()


def test_crs_is_exact_for_a_dipping_plane():
    assert error(CRS, Horizon(1000, dip=0.3)) < 5e-6


@pytest.mark.parametrize("cls", [ICRS, ICRS3, DSR])
def test_square_root_operators_are_exact_for_a_diffractor(cls):
    assert error(cls, Diffractor(900, x=-300)) < 5e-6 < 1e-3 < error(CRS, Diffractor(900, x=-300))


@pytest.mark.parametrize("gamma", [1, 3**0.5, 0.5])
@pytest.mark.parametrize("reflector", [Ellipsoid(1000, 800, x=400), Horizon(1000, dip=-0.2)])
@pytest.mark.parametrize("cls", [ICRS, ICRS3])
def test_icrs_converges_to_the_exact_time_on_a_circle(cls, reflector, gamma):
    assert error(cls, reflector, gamma, iterations=8) < 5e-6
    assert error(cls, reflector, gamma) < 5e-6


def test_icrs_fits_a_dome_under_a_gradient_better_than_crs():
    dome = Ellipsoid(1000, 500, x=300)
    assert error(ICRS, dome, gradient=0.5) < error(CRS, dome, gradient=0.5) / 2


@pytest.mark.parametrize("cls", ALL)
@given(fields=attributes)
def test_reciprocity_and_t0(cls, fields):
    operator = cls(**fields)
    np.testing.assert_allclose(operator(DX, H), operator(DX, -H), atol=3e-6)
    assert operator(0.0, 0.0) == pytest.approx(fields["t0"], abs=3e-6)


@pytest.mark.parametrize("cls", [CRS, ICRS, ICRS3])
@given(fields=attributes, gamma=st.floats(0.5, 2.5))
def test_swapping_the_legs_turns_ps_into_sp(cls, fields, gamma):
    ps, sp = cls(**fields, gamma=gamma), cls(**fields | {"v0": fields["v0"] / gamma}, gamma=1 / gamma)
    np.testing.assert_allclose(ps(DX, H), sp(DX, -H), atol=1e-5)


@pytest.mark.parametrize(("cls", "more"), [(ICRS, {"gamma": 1.7}), (ICRS3, {"gamma": 1.7}), (ICRS, {}), (DSR, {})])
def test_agreement_with_crs_to_second_order(x64, cls, more):
    fields = {"t0": 1.3, "alpha": 0.4, "k_nip": 6e-4, "k_n": -2e-4, "v0": 1900, **more}
    step = 1e-3 * np.stack([DX, H])
    assert np.abs(cls(**fields)(*step) - CRS(**fields)(*step)).max() < 2e-10


def test_crs_is_vanelles_equation_24(x64):
    t0, beta, r_nip, r_n, v1, v2 = 1.4, 0.3, 1100.0, 2500.0, 2000.0, 1100.0
    plus, minus = 2 / (1 / v1 + 1 / v2), 2 / (1 / v1 - 1 / v2)
    factor = 2 * t0 * np.cos(beta) ** 2
    squared = (t0 + 2 * np.sin(beta) * (DX / plus - H / minus)) ** 2 + factor * (DX**2 / r_n + H**2 / r_nip) / plus
    squared -= factor * ((r_n - r_nip) / (r_n * r_nip) * plus * H**2 / minus**2 + 2 * DX * H / (minus * r_n))
    np.testing.assert_allclose(CRS(t0, beta, 1 / r_nip, 1 / r_n, v1, v1 / v2)(DX, H), np.sqrt(squared), atol=1e-13)


def test_icrs5_is_icrs_when_held_through_t0_and_slides_otherwise():
    v_up, fields = 2000 / 3**0.5, {"alpha": np.radians(10), "k_n": 5e-4}
    t0 = 1000 * (1 / 2000 + 1 / v_up)
    held = ICRS5(t0=t0, k_nip=1e-3, v_down=2000, v_up=v_up, **fields)
    np.testing.assert_allclose(held(DX, H), ICRS(t0=t0, k_nip=1e-3, v0=2000, gamma=3**0.5, **fields)(DX, H), atol=2e-6)
    slid = ICRS5(t0=t0, k_nip=1 / 1100, v_down=2000, v_up=v_up, **fields)
    assert slid(0.0, 0.0) - t0 == pytest.approx(0.065, abs=0.002)


@pytest.mark.parametrize("cls", ALL)
def test_values_and_gradients_are_finite_at_the_edges(cls):
    grid = np.meshgrid([0, 1e-6, 4e-3, 1], [0, 0.9], [0, 1e-3, 1], [0, 1e-8, 1e-3, -3e-3, -0.1])
    operators = cls(*(values.ravel() for values in grid), v0=2000)
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(lambda op: op(DX, H).sum())))(operators)
    assert values.dtype == jnp.float32
    assert isinstance(gradients, cls)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((values, gradients)))


@pytest.mark.parametrize("cls", ALL)
def test_gradients_agree_with_finite_differences(x64, cls):
    scale = np.array([1, 1, 1e-3, 1e-3, 1e3])
    times = jax.jit(lambda x: cls(*(x * scale))(DX, H))
    for seed in range(5):
        point = np.random.default_rng(seed).uniform([0.5, -0.6, 0.4, -0.5, 1.5], [2, 0.6, 1.5, 0.4, 3])
        check_grads(times, (point,), 1, eps=1e-6, atol=1e-6, rtol=1e-6)


@given(fields=attributes, gamma=st.floats(0.5, 2.5))
def test_coefficients_convert_both_ways(fields, gamma):
    operator = CRS(**fields, gamma=gamma)
    back = CRS.from_coefficients(operator.t0, operator.coefficients(), v0=operator.v0, gamma=gamma)
    np.testing.assert_allclose(jax.tree.leaves(back), jax.tree.leaves(operator), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("gamma", [0, -1.7])
def test_gamma_must_be_positive(gamma):
    with pytest.raises(JaxcrsError, match="must be positive"):
        ICRS(1, 0, 1e-3, 0, 2000, gamma)
