import numpy as np
import pytest

from jaxcrs import JaxcrsError, fit_traveltimes
from jaxcrs.operators import CRS, ICRS3, ICRS5
from jaxcrs.synthetic import Ellipsoid, Medium, Model

DX, H = (a.ravel() for a in np.meshgrid(*[np.linspace(0, 1000, 21)] * 2))
V_S = 2000 / 3**0.5


@pytest.mark.parametrize(
    ("gradients", "paper"),
    [((0, 0), None), ((0.3, 0.3 / 3**0.5), [1.667, 1.224, 0.3004]), ((0.3, 0.4), [1.072, 1.457, 0.4455])],
)
def test_bauers_fits_for_the_flattest_circle(x64, gradients, paper):
    model = Model(Medium(2000, gradients[0]), (Ellipsoid(1000, 10000),), Medium(V_S, gradients[1]))
    times = model.traveltimes(DX - H, DX + H)[0]
    start = times[0], 0.02, 0.9e-3, 1e-4
    fits = [
        fit_traveltimes(op, DX, H, times)
        for op in (CRS(*start, 2000, 3**0.5), ICRS3(*start, 2000, 3**0.5), ICRS5(*start, 2100, 1200))
    ]
    assert all(fit.converged for fit in fits)
    if paper:
        np.testing.assert_allclose([1e3 * fit.rms for fit in fits], paper, rtol=0.15)
    else:
        for fit in fits[1:]:
            np.testing.assert_allclose([1 / fit.operator.k_nip, 1 / fit.operator.k_n], [1000, 11000], rtol=2e-3)


def test_a_batch_with_missing_picks_has_the_scatter_that_its_covariance_predicts():
    true, rng = CRS(1.0, 0.2, 1e-3, 3e-4, 2000), np.random.default_rng(0)
    times = np.asarray(true(DX, H)) + 2e-3 * rng.standard_normal((200, len(DX)))
    times[rng.random(times.shape) < 0.2] = np.nan
    fit = fit_traveltimes(CRS(1.0, 0.0, 5e-4, 0.0, 2000), DX, H, times)
    found = np.stack([getattr(fit.operator, name) for name in fit.names])
    np.testing.assert_allclose(found.mean(axis=1), [0.2, 1e-3, 3e-4], rtol=1e-3)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance.mean(axis=0))), found.std(axis=1), rtol=0.2)
    np.testing.assert_allclose(fit.rms.mean(), 2e-3, rtol=0.02)
    assert not np.asarray(fit.residual)[np.isnan(times)].any()


def test_mismatched_shapes_are_named():
    with pytest.raises(JaxcrsError, match="shapes"):
        fit_traveltimes(CRS(1, 0, 1e-3, 0, 2000), DX, H, np.ones(3))
