"""Samples that are not finite, and solvers that do not converge, reach the user."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import jaxcrs
from benchmarks.accuracy import relative_error
from jaxcrs.operators import CRS, safe_sqrt
from jaxcrs.stacking.passes import assembly
from tests.support import OPTIONS, PLAIN, SMALL_MODEL, at_events


@pytest.mark.parametrize("datum", [None, pytest.param(20, marks=pytest.mark.slow)])
def test_samples_that_are_not_finite_are_counted(small, tmp_path, monkeypatch, datum):
    def spoilt(*arguments, sections_in=assembly.sections_in):
        sections = sections_in(*arguments)
        sections["stack"] = np.array(sections["stack"])
        sections["stack"][..., 50:52] = np.nan, np.inf
        return sections

    monkeypatch.setattr(assembly, "sections_in", spoilt)
    heights = dict.fromkeys(("source_elevation", "receiver_elevation"), np.full(len(small), 10.0))
    result = jaxcrs.stack(dataclasses.replace(small, **heights), **OPTIONS, datum=datum, out=tmp_path)
    assert "are set to 0: 80 of stack." in jaxcrs.load(tmp_path).run["warnings"][-1]
    assert np.isfinite(result.stack).all()


def test_a_migration_that_overflows_says_so_and_scaling_cures_it(small, small_result):
    def migrated(factor):
        return jaxcrs.migrate(jaxcrs.stack(small.with_samples(factor * small.traces()), **OPTIONS), velocity=2000)

    assert "of migrated. Amplitudes near" in migrated(3e36).run["warnings"][0]
    expected = jaxcrs.migrate(small_result, velocity=2000).migrated
    np.testing.assert_allclose(migrated(2.0**30).migrated / 2**30, expected, atol=1e-4)


class Failing(CRS):
    root = staticmethod(jnp.sqrt)

    def __call__(self, dx, h):
        return CRS.__call__(self, dx, h) + 0 * self.root(0.4 - self.t0)


class Mended(Failing):
    root = staticmethod(safe_sqrt)


@pytest.mark.slow
def test_an_operator_that_gives_nan_is_named(small):
    (warning,) = jaxcrs.stack(small, **PLAIN, operator=Failing).run["warnings"]
    assert "The operator gives NaN" in warning and "from 0.4" in warning
    mended = jaxcrs.stack(small, **PLAIN, operator=Mended)
    assert not mended.run["warnings"] and np.percentile(at_events(mended, "stack", SMALL_MODEL), 25) > 0.8


def test_only_a_solve_that_is_far_from_done_is_a_failure():
    from jaxcrs.runtime.convergence import failures_to, solved

    diagonal, warnings = np.geomspace(1, 100, 50), []
    options = {"usable": 0.01, "of": "a test", "advice": "Wait.", "rtol": 1e-12}
    with failures_to(warnings.append):
        found = solved(sparse.diags_array(diagonal), np.ones(50), maxiter=40, **options)
    np.testing.assert_allclose(found, 1 / diagonal, rtol=0.01)
    assert not warnings
    for right in (np.ones(50), np.full(50, np.nan)):
        with failures_to(warnings.append):
            for _ in range(2):
                solved(sparse.diags_array(diagonal), right, maxiter=2, **options)
    assert len(warnings) == 2 and all("a test did not converge" in text for text in warnings)


def error_of(tomogram, model):
    return np.median(relative_error(tomogram, model.medium))


@pytest.mark.slow
def test_a_tomography_whose_steps_fail_says_so(land, land_model):
    assert not land_model.run["warnings"]
    rough = jaxcrs.tomography(land[2], smoothness=1e-2)
    assert any("velocities did not converge" in text and "Raise --smoothness" in text for text in rough.run["warnings"])
    assert error_of(land_model, land[1]) < 0.003 < error_of(rough, land[1])


@pytest.mark.slow
def test_a_tomography_that_runs_out_of_steps_says_so_and_goes_on(land, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("jaxcrs.reflection_tomography.fitting.MOST_STEPS", 1)
        first = jaxcrs.tomography(land[2])
    assert "The fit did not converge" in first.run["warnings"][0]
    further = jaxcrs.tomography(land[2], model=first.model)
    assert not further.run["warnings"] and error_of(further, land[1]) < 0.003


@pytest.mark.slow
def test_statics_that_do_not_converge_say_so(small, small_result, monkeypatch):
    monkeypatch.setattr("jaxcrs.runtime.convergence.cg", lambda _, right, **__: (0 * right, int(right.any())))
    for found in (jaxcrs.statics(small, small_result, rounds=1), jaxcrs.prepare(small, v0=2000)):
        assert sum("the statics did not converge" in text for text in found.run["warnings"]) == 1
