import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcrs import Gather, JaxcrsError, anneal, covariance, refine, semblance
from jaxcrs.operators import CRS, CRS3D, OffsetCRS
from jaxcrs.signals.filters import bandpass
from tests.support import approx, event_gather, ricker

TRUE = CRS(t0=1.0, alpha=0.2, k_nip=1e-3, k_n=3e-4, v0=2000)
START = {"t0": 1.0, "alpha": 0.22, "k_nip": 1.03e-3, "k_n": 1e-4, "v0": 2000.0}


def assert_found(operator):
    assert operator.alpha == approx(0.2, abs=3e-3)
    assert operator.k_nip == approx(1e-3, rel=6e-3)
    assert operator.k_n == approx(3e-4, abs=5e-5)


def test_a_users_measure_is_the_one_that_is_climbed():
    """With its far traces reversed, an event has no semblance, but its squares still agree."""
    gather = event_gather(TRUE, noise=0.05)
    gather = eqx.tree_at(lambda g: g.data, gather, gather.data * jnp.where(jnp.abs(gather.h) > 350, -1, 1)[:, None])

    def of_squares(windows, weights):
        return jnp.sum((weights @ windows**2) ** 2) / (weights.sum() * jnp.sum(weights @ windows**4))

    assert_found(refine(CRS(**START), gather, window=0.044, measure=of_squares).operator)
    assert abs(refine(CRS(**START), gather, window=0.044).operator.k_nip / 1e-3 - 1) > 0.03


@pytest.mark.parametrize("optimiser", [None, optax.adam(0.1), optax.lbfgs()], ids=["default", "adam", "lbfgs"])
def test_it_finds_the_event(optimiser):
    gather = event_gather(TRUE, noise=0.3)
    found = refine(CRS(**START), gather, window=0.044, optimiser=optimiser)
    assert_found(found.operator)
    assert optimiser is not None or (found.converged and found.evaluations <= 12)
    assert found.semblance == approx(semblance(found.operator, gather, window=0.044), rel=1e-5)


@given(
    alpha=st.floats(-1.2, 1.2),
    k_nip=st.floats(0, 5e-3),
    k_n=st.floats(-3e-3, 3e-3),
    t0=st.floats(0, 2),
    seed=st.integers(0, 9),
)
def test_it_never_returns_a_worse_operator(alpha, k_nip, k_n, t0, seed):
    start, gather = CRS(t0, alpha, k_nip, k_n, 2000.0), event_gather(TRUE, noise=1.0, seed=seed)
    found = refine(start, gather, window=0.044)
    assert np.isfinite(jax.tree.leaves(found.operator)).all()
    assert semblance(found.operator, gather, window=0.044) >= semblance(start, gather, window=0.044) - 1e-6


def test_at_a_bound_the_other_attributes_still_reach_their_best():
    gather = event_gather(TRUE, noise=0.3)
    bounded = refine(CRS(**START), gather, window=0.044, bounds={"k_n": (0, 2e-4)})
    held = refine(CRS(**START | {"k_n": 2e-4}), gather, window=0.044, free=["alpha", "k_nip"])
    assert bounded.operator.k_n == held.operator.k_n
    assert bounded.semblance == approx(held.semblance, rel=1e-4)


def test_a_batch_of_a_plain_module():
    class Parabola(eqx.Module):
        t0: float
        slope: float
        bend: float

        def __call__(self, dx, h):
            return self.t0 + 1e-4 * self.slope * dx + 1e-7 * self.bend * h**2

    gather = event_gather(Parabola(1.0, 2.0, 3.0))
    found = refine(Parabola(jnp.ones(2), jnp.array([1.8, 2.2]), jnp.array([3.1, 2.9])), gather, window=0.044).operator
    np.testing.assert_allclose([found.slope, found.bend], [[2, 2], [3, 3]], rtol=2e-3)


@pytest.mark.slow
def test_eight_attributes_in_3d_and_five_at_an_offset():
    dx, h = np.random.default_rng(0).uniform(-1, 1, (2, 300, 2)) * np.array([150, 500])[:, None, None]
    m, n = np.array([[5e-7, 5e-8], [5e-8, 4e-7]]), np.diag([2e-7, -1e-7])
    areal = CRS3D(1.0, [2e-4, -1e-4], m, n), CRS3D(1.0, [1.8e-4, -1.1e-4], 1.02 * m, 0 * n), dx, h
    fields = {"t0": 1.0, "h0": 500, "beta_g": 0.5, "k2": -9e-4, "k3": 1e-3, "v_s": 2000, "v_g": 2000}
    offset = (
        OffsetCRS(beta_s=-0.4, k1=6e-4, **fields),
        OffsetCRS(beta_s=-0.43, k1=5e-4, **fields),
        dx[:, 0],
        500 + dx[:, 1],
    )
    for true, start, dx, h in (areal, offset):
        found = refine(start, Gather(ricker(true(dx, h)), dx, h, 0.004), window=0.044).operator
        assert np.abs(found(dx, h) - true(dx, h)).max() < 1e-4


@pytest.mark.slow
def test_derivatives_through_the_optimum_agree_with_re_solved_optima(x64):
    gather, rng = event_gather(TRUE, noise=0.2), np.random.default_rng(1)
    pattern, wobble = bandpass(rng.normal(size=gather.data.shape), 0.004, 10, 60), rng.normal(size=200)

    @jax.jit
    def optimum(x):
        data, dx = gather.data + x[2] * pattern, gather.dx * (1 + x[3] / 10)
        moved = Gather(data, dx, gather.h, 0.004, shifts=x[4] * 2e-3 * wobble)
        found = refine(CRS(**START | {"v0": 2000 * (1 + x[0])}, gamma=1 + x[1] / 10), moved, window=0.044)
        return jnp.stack([found.operator.alpha, found.operator.k_nip * 1e3, found.operator.k_n * 1e3, found.semblance])

    at, steps = jnp.zeros(5), 1e-3 * np.eye(5)
    implicit = jax.jit(jax.jacrev(optimum))(at)
    solved = np.stack([(optimum(step) - optimum(-step)) / 2e-3 for step in steps], axis=1)
    np.testing.assert_allclose(implicit, solved, rtol=0.02, atol=2e-4)
    assert implicit[0, 0] == approx(np.tan(optimum(at)[0]), rel=1e-3)  # v0 d(alpha)/d(v0)


@pytest.mark.slow
def test_derivatives_at_a_bound_and_on_dead_data_are_zero():
    def found(v0, gather):
        operator = refine(CRS(**START | {"v0": v0}), gather, window=0.044, bounds={"k_n": (0, 2e-4)}).operator
        return operator.alpha, operator.k_n

    derivative, gather = jax.jit(jax.jacfwd(found)), event_gather(TRUE, noise=0.2)
    alpha, k_n = derivative(2000.0, gather)
    assert alpha == approx(np.tan(0.2) / 2000, rel=0.03)
    assert k_n == 0
    assert derivative(2000.0, Gather(0 * gather.data, gather.dx, gather.h, 0.004)) == (0, 0)


@pytest.mark.parametrize("band", [None, (15, 50)])
def test_standard_errors_match_the_scatter(band):
    rng, errors, predicted = np.random.default_rng(0), [], []
    for t0 in rng.uniform(0.9, 1.1, 150):
        clean = event_gather(CRS(t0, 0.2, 1e-3, 3e-4, 2000.0))
        noise = rng.standard_normal(clean.data.shape)
        noise = bandpass(noise, 0.004, *band) if band else noise
        gather = Gather(clean.data + 0.5 * noise / noise.std(), clean.dx, clean.h, 0.004)
        operator = refine(CRS(**START | {"t0": float(t0)}), gather, window=0.044).operator
        errors.append([operator.alpha - 0.2, operator.k_nip - 1e-3, operator.k_n - 3e-4])
        predicted.append([covariance(operator, gather, window=0.044).std[name] for name in CRS.free])
    ratio = np.median(predicted, axis=0) / np.std(errors, axis=0)
    assert np.all((ratio > 1 / 1.5) & (ratio < 1.5)), ratio


def test_annealing_finds_a_distant_event_and_is_seeded():
    gather, far = event_gather(TRUE, noise=0.3), CRS(1.0, -0.6, 5e-4, 0.0, 2000.0)
    bounds = {"alpha": (-1, 1), "k_nip": (3e-4, 2e-3), "k_n": (-1e-3, 1e-3)}
    first, again, other = (anneal(far, gather, window=0.044, bounds=bounds, seed=seed) for seed in (0, 0, 1))
    assert first.semblance == again.semblance != other.semblance
    assert_found(refine(first.operator, gather, window=0.044).operator)
    with pytest.raises(JaxcrsError, match="finite range"):
        anneal(far, gather, window=0.044, bounds={"alpha": (0, np.inf)})


def test_an_unknown_field_gets_a_suggestion():
    with pytest.raises(JaxcrsError, match="Did you mean 'k_nip'"):
        refine(TRUE, event_gather(TRUE), window=0.044, free=["knip"])


@pytest.mark.parametrize("optimiser", [optax.adam(1e-3), optax.sgd(1e-3)], ids=["adam", "sgd"])
def test_short_steps_are_not_convergence(optimiser):
    start, gather = CRS(**START), event_gather(TRUE)
    early, late = (refine(start, gather, window=0.044, optimiser=optimiser, max_steps=steps) for steps in (20, 9000))
    assert (early.converged, early.evaluations) == (False, 22)
    assert early.semblance < 0.95 < 0.99 < late.semblance
