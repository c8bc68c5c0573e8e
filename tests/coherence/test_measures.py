import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from jaxcrs import Aperture, Gather, JaxcrsError, semblance, stack_along
from jaxcrs.operators import CRS, CRS3D, ICRS
from tests.support import approx, event_gather, ricker

TRUE = CRS(t0=1.0, alpha=0.2, k_nip=1e-3, k_n=3e-4, v0=2000)


def with_data(gather, data):
    return Gather(data, gather.dx, gather.h, gather.dt)


def test_a_clean_event_is_coherent_and_keeps_its_wavelet():
    gather = event_gather(TRUE)
    assert 0.999 < semblance(TRUE, gather, window=0.044) <= 1
    assert semblance(CRS(1.0, 0.0, 1e-3, 3e-4, 2000), gather, window=0.044) < 0.02
    np.testing.assert_allclose(stack_along(TRUE, gather, window=0.044), ricker([0.02], 11)[0], atol=0.015)
    assert stack_along(TRUE, gather) == approx(1, abs=0.015)


def test_against_a_direct_computation():
    gather = event_gather(TRUE, noise=1.0)
    times = np.asarray(TRUE(gather.dx, gather.h))[:, None] + 0.004 * np.arange(-5, 6)
    values = np.array(
        [np.interp(t, 0.004 * np.arange(400), trace) for t, trace in zip(times, np.asarray(gather.data), strict=True)]
    )
    expected = np.sum(values.sum(0) ** 2) / (len(values) * np.sum(values**2))
    assert semblance(TRUE, gather, window=0.044, interpolation="linear") == approx(expected, rel=1e-4)


@given(exponent=st.integers(-20, 20), seed=st.integers(0, 99))
def test_scale_and_order_do_not_matter(exponent, seed):
    gather, order = event_gather(TRUE, noise=0.5), np.random.default_rng(seed).permutation(200)
    changed = Gather(gather.data[order] * 10.0**exponent, gather.dx[order], gather.h[order], 0.004)
    assert semblance(TRUE, changed, window=0.044) == approx(semblance(TRUE, gather, window=0.044), rel=1e-4)
    assert stack_along(TRUE, changed) == approx(stack_along(TRUE, gather) * 10.0**exponent, rel=1e-4, abs=0)


@pytest.mark.parametrize("damage", ["dead", "muted", "surgical", "nan", "late", "early"])
def test_absent_samples_do_not_count_in_the_fold(damage):
    gather = event_gather(TRUE)
    data, shifts = np.array(gather.data), np.zeros(200)
    if damage in ("late", "early"):
        shifts[::2] = 5 if damage == "late" else -5
    else:
        data[::2, {"muted": slice(380), "surgical": slice(200, 380)}.get(damage, slice(None))] = (
            np.nan if damage == "nan" else 0
        )
    damaged = Gather(data, gather.dx, gather.h, 0.004, shifts=shifts)
    assert semblance(TRUE, damaged, window=0.044) > 0.999
    assert stack_along(TRUE, damaged) == approx(1, abs=0.015)


@pytest.mark.parametrize("live", [0, 1, 3])
def test_a_few_live_traces_do_not_look_coherent(live):
    gather = event_gather(TRUE)
    few = with_data(gather, gather.data * (np.arange(200) < live)[:, None])
    value, gradient = jax.value_and_grad(lambda op: semblance(op, few, window=0.044))(TRUE)
    assert value == approx(live / 8, abs=0.01)
    assert np.isfinite(jax.tree.leaves(gradient)).all()


@pytest.mark.slow
def test_gradients_in_everything_agree_with_finite_differences(x64):
    gather = event_gather(TRUE, noise=0.3, traces=30)

    @jax.jit
    def measures(x, data, dx, shifts, weights):
        operator = ICRS(x[0], x[1], x[2] * 1e-3, x[3] * 1e-3, x[4] * 1e3, x[5])
        moved = Gather(data, 100 * dx, gather.h, 0.004, weights=weights, shifts=0.01 * shifts)
        return semblance(operator, moved, window=0.044), stack_along(operator, moved)

    for seed in range(3):
        rng = np.random.default_rng(seed)
        point = np.array([1, 0.2, 1, 0.3, 2, 1]) * rng.uniform(0.99, 1.01, 6)
        check_grads(
            measures,
            (point, gather.data, gather.dx / 100, rng.normal(size=30) / 5, rng.uniform(0.5, 1, 30)),
            1,
            eps=1e-7,
            atol=1e-5,
            rtol=1e-5,
        )


def test_the_hessian_at_a_peak_is_the_theoretical_one():
    gather = event_gather(TRUE)
    curvature = jax.hessian(lambda a: semblance(eqx.tree_at(lambda op: op.alpha, TRUE, a), gather, window=0.1))(
        TRUE.alpha
    )
    sensitivity = jax.jacfwd(lambda op: op(gather.dx, gather.h))(TRUE).alpha
    mean_square_omega = 1.25 * (2 * np.pi * 30) ** 2  # of a Ricker wavelet
    assert curvature == approx(-2 * mean_square_omega * np.var(sensitivity), rel=0.05)


def test_apertures_taper_and_mute():
    dx, h = np.array([0, 140, 175, 200, 0, 0, 0.0]), np.array([0, 0, 0, 0, 475, 500, 0.0])
    weights = Aperture(midpoint=200, offset=1000, stretch=1.5).weights(dx, h, np.array([1, 1, 1, 1, 1, 1, 1.6]))
    np.testing.assert_allclose(weights, [1, 1, 0.5, 0, 0.5, 0, 0], atol=1e-5)
    gather = event_gather(TRUE)
    muted = Aperture(stretch=1.1).apply(gather, TRUE)
    np.testing.assert_array_equal(muted.weights > 0, TRUE(0.0, gather.h) < 1.1)


def test_batches_of_operators_and_of_gathers():
    gathers = jax.tree.map(lambda *x: jnp.stack(x), event_gather(TRUE), event_gather(TRUE, noise=1.0))
    by_gather = jax.vmap(lambda g: semblance(TRUE, g, window=0.044))(gathers)
    by_operator = semblance(CRS(1.0, np.array([0.2, 0.0]), 1e-3, 3e-4, 2000), event_gather(TRUE), window=0.044)
    assert by_gather[0] == approx(by_operator[0])
    assert max(by_gather[1], by_operator[1]) < 0.3


def test_mistakes_are_named():
    gather = event_gather(TRUE)
    with pytest.raises(JaxcrsError, match="trace, sample"):
        Gather(gather.data.T, gather.dx, gather.h, 0.004)
    with pytest.raises(JaxcrsError, match="seconds"):
        semblance(TRUE, gather, window=44)
    with pytest.raises(JaxcrsError, match="3D operators"):
        semblance(CRS3D(1.0, np.zeros(2), np.eye(2), np.eye(2)), gather, window=0.044)
