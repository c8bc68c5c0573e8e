import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.stacking.attributes.pooling import Trials, best_path, drifting

GRID = np.arange(30, dtype=np.float32)[:, None]
TRIALS = Trials.of(GRID, 30)


def path_through(log_odds, trials=TRIALS):
    return np.asarray(jax.jit(lambda odds: best_path(odds, trials, drifting(trials.grid, trials)))(log_odds))[:, 0]


def peaks_at(trials, height):
    return height * np.exp(-((GRID.T - np.asarray(trials)[:, None]) ** 2) / 8)


def test_a_path_lies_between_the_trials_and_ignores_one_stray_cell():
    true = np.linspace(8.3, 14.6, 20)
    odds = peaks_at(true, 8)
    odds[10] = peaks_at([27], 8)
    assert np.abs(path_through(odds) - true).max() < 0.4


def test_a_path_jumps_where_the_evidence_lasts():
    true = np.repeat([5.0, 22.0], 10)
    assert np.abs(path_through(peaks_at(true, 8)) - true).max() < 0.4


def test_each_cell_may_have_its_own_steps():
    steps = np.tile(np.eye(30, dtype=np.float32) + 1e-9, (20, 1, 1))
    steps[6] = 1
    odds = peaks_at(np.repeat([5.0, 22.0], 10), 2) * (np.abs(np.arange(20) - 9.5) > 6)[:, None]
    path = jax.jit(lambda odds: best_path(odds, TRIALS, jnp.asarray(steps)))(odds)[:, 0]
    np.testing.assert_allclose(path, np.repeat([5, 22], [7, 13]), atol=0.01)


def test_spare_trials_have_no_say():
    odds = peaks_at(np.linspace(20, 29, 20), 3) + np.random.default_rng(0).normal(size=(20, 30))
    padded = np.pad(odds, ((0, 0), (0, 18)), constant_values=50)
    np.testing.assert_allclose(path_through(padded, Trials.of(GRID, 48)), path_through(odds), atol=1e-4)
