from functools import partial

import jax
import numpy as np
import pytest

import jaxcrs
from tests.support import ricker

X, TIMES = 12.5 * np.arange(96), 0.004 * np.arange(200)
in_time = jax.jit(partial(jaxcrs.time_migration, dt=0.004, bin_size=12.5))
in_depth = jax.jit(partial(jaxcrs.depth_migration, dt=0.004, bin_size=12.5, depth_step=4.0))
UNIFORM = np.full((96, 200), 2000, np.float32)  # in which a depth step is a sample


@pytest.mark.parametrize("migrated", [in_time, in_depth], ids=["time", "depth"])
@pytest.mark.parametrize("dip", [0, 0.3])
def test_a_plane_moves_up_dip_and_keeps_its_wavelet(migrated, dip):
    vertical = 0.25 + np.tan(dip) * X / 1000
    image, inner = migrated(ricker(vertical * np.cos(dip), 200, frequency=20), UNIFORM), slice(25, 55)
    true = ricker(vertical, 200, frequency=20 * np.cos(dip))
    assert np.abs(image - true)[inner].max() < 0.12


@pytest.mark.parametrize("migrated", [in_time, in_depth], ids=["time", "depth"])
def test_the_adjoint_is_exact(migrated):
    rng = np.random.default_rng(0)
    section, image = rng.standard_normal((2, 96, 200), np.float32)
    velocity = np.float32(UNIFORM + 900 * TIMES + 0.3 * X[:, None])
    found, adjoint = jax.vjp(lambda section: migrated(section, velocity), section)
    image += found / found.std()
    assert np.vdot(np.float64(adjoint(image)[0]), section) == pytest.approx(np.vdot(np.float64(found), image), rel=1e-4)


def test_the_gradient_in_velocity_leads_to_the_focus():
    section = ricker(np.hypot(0.4, (X - 600) / 1000), 200, frequency=20)
    focus = jax.jit(jax.value_and_grad(lambda scale: (in_time(section, scale * UNIFORM) ** 4).sum()))
    for scale in (0.95, 1.05):
        slope = focus(scale)[1]
        assert np.sign(slope) == np.sign(1 - scale)
        assert slope == pytest.approx(float(focus(scale + 1e-3)[0] - focus(scale - 1e-3)[0]) / 2e-3, rel=0.02)


def test_coarse_bins_alias_nothing_above_a_flat_event():
    image = jaxcrs.time_migration(ricker(np.full(60, 0.6), 200), 2000, dt=0.004, bin_size=40)
    assert np.abs(image[25:35, :130]).max() < 0.015
    assert image[30, 150] == pytest.approx(1, abs=0.15)


def test_a_volume_with_oblong_bins_and_a_late_start():
    x, y = np.meshgrid(20.0 * np.arange(-12, 13), 12.5 * np.arange(-20, 21), indexing="ij")
    point = ricker(np.hypot(0.3, np.hypot(x - 40, y + 25).ravel() / 1000) - 0.2, 70).reshape(25, 41, 70)
    migrated = jax.jit(partial(jaxcrs.time_migration, velocity=2000, dt=0.004, bin_size=(12.5, 20), t_first=0.2))
    image = np.abs(migrated(point))
    assert np.abs(np.subtract(np.unravel_index(image.argmax(), image.shape), (14, 18, 25))).tolist() <= [0, 0, 2]
    flat = np.broadcast_to(ricker([0.1], 70), point.shape)
    assert np.abs(migrated(flat) - flat)[12, 20, 15:].max() < 0.09


def test_wrong_shapes_are_named():
    with pytest.raises(jaxcrs.JaxcrsError, match="one bin size"):
        jaxcrs.time_migration(UNIFORM, 2000, dt=0.004, bin_size=(10, 20))
    with pytest.raises(jaxcrs.JaxcrsError, match=r"\(location, depth\)"):
        in_depth(UNIFORM, UNIFORM[1:])


@pytest.mark.parametrize("migrated", [in_time, in_depth], ids=["time", "depth"])
def test_double_precision_gives_the_same_image(migrated):
    section = np.float32(ricker(0.25 + X / 4000, 200, frequency=20))
    single = migrated(section, UNIFORM)
    with jax.enable_x64(True):
        np.testing.assert_allclose(migrated(section, UNIFORM), single, atol=5e-3)
