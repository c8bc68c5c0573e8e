import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from jaxcrs.operators import CRS, CRS3D, DSR, ICRS, ICRS3D
from jaxcrs.operators.topography import feet_of, slopes_of
from tests.support import approx

V0, ALPHA, DEPTH = 2000.0, np.radians(30), 900.0
RAY = np.array([np.sin(ALPHA), np.cos(ALPHA)])  # along x, and upwards
rng = np.random.default_rng(0)
DX, H, SOURCE, RECEIVER = rng.uniform(-1, 1, (4, 60)) * [[150], [500], [100], [100]]
STATIONS = np.c_[DX - H, SOURCE], np.c_[DX + H, RECEIVER]


def off_a_circle(radius, gamma=1.0):
    """By Fermat's principle, with the near-surface velocities throughout."""

    def time(angle, source, receiver):
        point = radius * np.array([np.sin(angle), np.cos(angle)]) - (DEPTH + radius) * RAY
        return (np.linalg.norm(source - point) + gamma * np.linalg.norm(receiver - point)) / V0

    options = {"bounds": (-1, 1.5), "options": {"xatol": 1e-10}}
    return np.array([minimize_scalar(time, args=pair, **options).fun for pair in zip(*STATIONS, strict=True)])


@pytest.mark.parametrize(
    ("cls", "radius", "gamma"), [(CRS, 1e7, 1), (ICRS, 1e7, 1), (ICRS, 500, 1), (DSR, 0, 1), (ICRS, 500, 1.7)]
)
def test_stations_on_hills_have_their_exact_times(cls, radius, gamma):
    fields = {"t0": (1 + gamma) * DEPTH / V0, "alpha": ALPHA, "k_nip": 1 / DEPTH, "k_n": 1 / (DEPTH + radius), "v0": V0}
    operator, exact = cls(**fields, **({"gamma": gamma} if gamma != 1 else {})), off_a_circle(radius, gamma)
    assert np.abs(operator.at_heights(DX, H, SOURCE, RECEIVER) - exact).max() < 1e-4
    assert np.std(operator(DX, H) + (SOURCE + gamma * RECEIVER) / V0 - exact) > 6e-3  # vertical shifts
    np.testing.assert_allclose(operator.at_heights(DX, H, 0, 0), operator(DX, H), atol=1e-6)


@pytest.mark.parametrize("cls", [CRS3D, ICRS3D])
def test_a_dipping_plane_under_hills_in_3d(cls):
    dx, h = np.random.default_rng(1).uniform(-1, 1, (2, 60, 2)) * [[[150]], [[350]]]
    normal = np.array([0.3, -0.4, 0.75**0.5])
    source, receiver = np.c_[dx - h, SOURCE], np.c_[dx + h, RECEIVER]
    mirrored = source - 2 * (source @ normal + DEPTH)[:, None] * normal
    wavefronts = ALPHA, np.arctan2(-0.4, 0.3), np.eye(2) / DEPTH, np.zeros((2, 2))
    times = cls.from_wavefronts(2 * DEPTH / V0, wavefronts, v0=V0).at_heights(dx, h, SOURCE, RECEIVER, v0=V0)
    assert np.abs(times - np.linalg.norm(receiver - mirrored, axis=1) / V0).max() < 1e-4


def test_times_at_heights_have_true_gradients(x64):
    def times(alpha, source):
        return ICRS(t0=0.9, alpha=alpha, k_nip=1e-3, k_n=4e-4, v0=V0).at_heights(DX, H, source, RECEIVER).sum()

    in_alpha, in_height = jax.grad(times, (0, 1))(0.3, 40.0)
    assert in_alpha == approx((times(0.3001, 40.0) - times(0.2999, 40.0)) / 2e-4, rel=1e-5)
    assert in_height == approx((times(0.3, 40.1) - times(0.3, 39.9)) / 0.2, rel=1e-5)


def test_a_tilted_level_is_allowed_for():
    def exact(dx, h, source=0.0, receiver=0.0):
        """Of a diffractor, with heights over a level that rises by a tenth along the midpoints."""
        ends = (dx - h, source), (dx + h, receiver)
        legs = [(x[:, 0] + DEPTH * RAY[0]) ** 2 + (z + 0.1 * dx[:, 0] + DEPTH * RAY[1]) ** 2 for x, z in ends]
        return (legs[0] ** 0.5 + legs[1] ** 0.5) / V0

    dx, h = DX[:, None], H[:, None]
    feet = feet_of(dx, h, slopes_of(exact, dx, h), (SOURCE, RECEIVER), (V0, V0), 0.1)
    assert np.abs(exact(feet.dx, feet.h) + feet.delay - exact(dx, h, SOURCE, RECEIVER)).max() < 6e-4
