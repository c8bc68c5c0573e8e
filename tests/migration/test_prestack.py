from functools import partial

import jax
import numpy as np
import pytest

import jaxcrs
from jaxcrs.synthetic import Horizon, Medium, Model

X, SAMPLES = 12.5 * np.arange(128), 250
LINE = {"source": X - 200, "receiver": X + 200, "dt": 0.004, "bin_size": 12.5}
IN_DEPTH = LINE | {"depth_step": 4.0}


def traces_of(model, stations):
    return model.traces(stations["source"], stations["receiver"], 0.004 * np.arange(SAMPLES))


@pytest.mark.parametrize("dip", [0.0, 0.3])
def test_a_plane_keeps_its_amplitude_and_finds_its_depth(dip):
    medium, depths = Medium(2000, 0.5), 4.0 * np.arange(200)
    traces = traces_of(Model(medium, (Horizon(600, x=800, dip=dip),), frequency=20), IN_DEPTH)
    image = np.asarray(jaxcrs.prestack_depth_migration(traces, medium.velocity(X[:, None], depths), **IN_DEPTH))[45:65]
    assert np.abs(depths[image.argmax(axis=1)] - 600 - np.tan(dip) * (X[45:65] - 800)).max() <= 2.5
    np.testing.assert_allclose(image.max(axis=1), 1, atol=0.08)


def test_in_time_a_plane_keeps_its_wavelet_with_no_aliased_noise_above():
    traces = traces_of(Model(Medium(2000), (Horizon(700),), frequency=40), LINE)
    image = jaxcrs.prestack_time_migration(traces, np.full((len(X), SAMPLES), 2000.0), **LINE)[64]
    assert (image.argmax(), image.max()) == pytest.approx((175, 1), abs=0.05)
    assert np.abs(image[:160]).max() < 0.03


def test_it_is_linear_and_its_adjoint_is_exact():
    rng, velocity = np.random.default_rng(0), Medium(2000, 0.5).velocity(X[:, None], 4.0 * np.arange(200))
    migrated = partial(jaxcrs.prestack_depth_migration, velocity=velocity, **IN_DEPTH)
    (a, b), image = rng.standard_normal((2, 128, SAMPLES), np.float32), rng.standard_normal((128, 200), np.float32)
    found, adjoint = jax.vjp(migrated, a)
    assert np.linalg.norm(migrated(2 * a - b) - 2 * found + migrated(b)) < 1e-3 * np.linalg.norm(found)
    assert np.vdot(adjoint(image + found)[0], a) == pytest.approx(np.vdot(image + found, found), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("stations", [LINE, IN_DEPTH], ids=["time", "depth"])
def test_the_gradient_in_the_velocity_matches_finite_differences(stations):
    migration = jaxcrs.prestack_time_migration if stations is LINE else jaxcrs.prestack_depth_migration
    traces = traces_of(Model(Medium(2000), (Horizon(600, x=800, dip=0.3),), frequency=20), stations)
    bump = np.exp(-(((X[:, None] - 700) / 400) ** 2)) * np.ones(SAMPLES)

    def image(share):
        return migration(traces, 2000 * (1 + share * bump), **stations)

    step = 0.01 if stations is LINE else 0.004  # so that events move by more than the traces' fine step
    change = (image(step) - image(-step)) / (2 * step)
    slope = jax.grad(lambda share: (image(share) * change).sum())(0.0)
    assert float(slope / np.sum(change**2)) == pytest.approx(1, abs=0.04)


def test_mistakes_are_named():
    traces, velocity = np.ones((128, SAMPLES)), np.full((128, 200), 2000.0)
    for arguments, changes, message in (
        ((traces, 2000.0), {}, "shape of the image"),
        ((traces[1:], velocity), {}, "each of the 127 traces"),
        ((traces, velocity), {"source": X + 1e6}, "outside the model"),
        ((traces, velocity), {"source": np.c_[X, X]}, "above or below"),
        ((traces, velocity), {"max_dip": 60}, "in radians"),
    ):
        with pytest.raises(jaxcrs.JaxcrsError, match=message):
            jaxcrs.prestack_depth_migration(*arguments, **IN_DEPTH | changes)
