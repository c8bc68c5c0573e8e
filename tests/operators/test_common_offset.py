import jax
import numpy as np
import pytest

from jaxcrs.operators import CRS, OffsetCDS, OffsetCRS
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model

T0, H0, BS, BG, K1, K2, K3, VS, VG = 1.2, 500.0, -0.3, 0.5, 6e-4, -8e-4, 9e-4, 2000.0, 1400.0
SHARED = {"t0": T0, "h0": H0, "beta_s": BS, "beta_g": BG, "k2": K2, "k3": K3, "v_s": VS, "v_g": VG}
PS, PG, CS, CG = np.sin(BS) / VS, np.sin(BG) / VG, np.cos(BS) ** 2 / VS, np.cos(BG) ** 2 / VG
D = np.linspace(-250, 250, 11)


@pytest.mark.parametrize(
    ("diffraction", "dx", "dh", "slope", "curvature"),
    [
        (False, 0, 1, PG - PS, K3 * CG - K2 * CS),
        (True, 0, 1, PG - PS, K3 * CG - K2 * CS),
        (False, 1, 0, PG + PS, (4 * K1 - 3 * K3) * CG - K2 * CS),
        (True, 1, 0, PG + PS, K3 * CG - K2 * CS),
        (False, 1, 1, 2 * PG, 4 * K1 * CG),
        (True, 1, 1, 2 * PG, 4 * K3 * CG),
        (False, -1, 1, -2 * PS, 4 * (K1 * CG - K2 * CS - K3 * CG)),
        (True, -1, 1, -2 * PS, -4 * K2 * CS),
    ],
    ids=["3", "3, diffraction", "4", "5", "6", "7", "8", "9"],
)
def test_garabitos_equations(x64, diffraction, dx, dh, slope, curvature):
    operator = OffsetCDS(**SHARED) if diffraction else OffsetCRS(k1=K1, **SHARED)
    expected = np.sqrt((T0 + slope * D) ** 2 + T0 * curvature * D**2)
    np.testing.assert_allclose(operator(dx * D, H0 + dh * D), expected, atol=1e-13)


def exact_operator(reflector):
    """From finite differences of exact times."""
    model, step = Model(Medium(2000), (reflector,)), np.array([-2.0, 0, 2])
    dx, dh = (a.ravel() for a in np.meshgrid(step, step, indexing="ij"))
    t = model.traveltimes(dx - H0 - dh, dx + H0 + dh)[0].reshape(3, 3)
    slopes = (t[2, 1] - t[0, 1]) / 4, (t[1, 2] - t[1, 0]) / 4
    bends = np.diff(t[:, 1], 2)[0] / 8, (t[2, 2] + t[0, 0] - t[0, 2] - t[2, 0]) / 32, np.diff(t[1], 2)[0] / 8
    return OffsetCRS.from_coefficients(t[1, 1], (*slopes, *bends), h0=H0, v_s=2000, v_g=2000)


def test_curvatures_of_a_diffractor_and_a_flat_reflector(x64):
    point, r_s, r_g = exact_operator(Diffractor(800, x=200)), np.hypot(700, 800), np.hypot(300, 800)
    np.testing.assert_allclose([point.k1, point.k2, point.k3], [1 / r_g, -1 / r_s, 1 / r_g], rtol=1e-4)
    flat, r = exact_operator(Horizon(800)), np.hypot(500, 800)
    np.testing.assert_allclose([flat.k1, flat.k2, flat.k3], [1 / (2 * r), -1 / r, 1 / r], rtol=1e-4)


@pytest.mark.parametrize("gamma", [1.0, 1.8])
def test_it_is_crs_at_zero_offset(x64, gamma):
    alpha, k_nip, k_n = 0.3, 9e-4, 2e-4
    # The share of the reflector's focusing that each leg takes follows from Vanelle's equation 22.
    bend = (k_nip - k_n) / (1 + gamma)
    k1, k2, k3 = k_nip - gamma * bend, -k_nip - (gamma - 1) * bend, k_nip - (gamma - 1) * bend
    operator = OffsetCRS(t0=T0, h0=0, beta_s=alpha, beta_g=alpha, k1=k1, k2=k2, k3=k3, v_s=2000, v_g=2000 / gamma)
    dx, h = np.meshgrid(D, 2 * D)
    np.testing.assert_allclose(operator(dx, h), CRS(T0, alpha, k_nip, k_n, 2000, gamma)(dx, h), atol=1e-13)


def test_coefficients_convert_both_ways_under_vmap():
    batch = OffsetCRS(k1=np.array([K1, 2 * K1]), **SHARED)
    back = jax.vmap(lambda op: OffsetCRS.from_coefficients(op.t0, op.coefficients(), h0=H0, v_s=VS, v_g=VG))(batch)
    np.testing.assert_allclose(jax.tree.leaves(back), jax.tree.leaves(batch), rtol=1e-5)
