"""No accelerator is needed to lower a program for one, or to run its batching on a CPU."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from jax import export

import jaxcrs
from jaxcrs.imaging import batches
from jaxcrs.imaging.planning import make_plan
from jaxcrs.inversion import alignment, velocity
from jaxcrs.inversion.rays import Spline
from jaxcrs.operators import ICRS
from tests.imaging.test_areal import patch
from tests.support import OPTIONS, event_gather


def assert_portable(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    for platform in ("cuda", "tpu"):
        text = export.export(flat, platforms=[platform])(*leaves).mlir_module()
        assert not re.search(r"[<x]f64>|callback|complex<", text)


@pytest.fixture
def programs(monkeypatch):
    """Records each stage's arguments, and answers with zeros."""
    seen = {}

    def record(function, static, arguments, platform, keep):
        key = (static, type(arguments[0]), str(jax.tree.map(np.shape, jax.tree.leaves(arguments))))
        if key not in seen:
            seen[key] = static[0], arguments, jax.eval_shape(partial(function, *static), *arguments)
        return jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), seen[key][2])

    monkeypatch.setattr(batches, "call_program", record)
    return seen


def test_every_stage_lowers_for_cuda_and_tpu(small, programs):
    result = jaxcrs.stack(small, **OPTIONS, uncertainty=True, events=2)
    jaxcrs.stack(small, **OPTIONS, half_offset=150, strategy="vfsa")
    jaxcrs.stack(patch((0, 360), 300), v0=2000)
    jaxcrs.enhance(small, result)
    kernels = {type(kernel).__name__ for kernel, _, _ in programs.values()}
    assert kernels == {"Scan", "Anneal", "Measure", "Evenness", "Refine", "Stack", "PartialStack", "StandardErrors"}
    for kernel, arguments, _ in programs.values():
        assert_portable(partial(batches.program, kernel, 2), *arguments)


def test_the_library_and_the_inversions_lower_too():
    operator = ICRS(1.0, 0.2, 1e-3, 0.0, 2000.0)
    gather = event_gather(operator)
    assert_portable(partial(jaxcrs.refine, window=0.044), operator, gather)
    assert_portable(
        velocity._misfits, Spline(np.ones((5, 5), np.float32), 0.0, 1.0, 1.0), (np.ones(3, np.float32),) * 4
    )
    table, ones = alignment.Table.of(gather, 5)[0], np.ones((2, 3, 8), np.float32)
    assert_portable(
        partial(alignment._total, 5), table, np.zeros((2, 8), np.int32), ones, ones, np.ones(200, np.float32)
    )


def test_the_portability_check_can_fail(x64):
    with pytest.raises(AssertionError):
        assert_portable(lambda x: x * 2, np.ones(3))


def test_one_program_serves_a_line_whose_fold_changes(programs):
    survey, _ = jaxcrs.synthetic.preset("land", size=0.6)
    jaxcrs.stack(survey, v0=2000)
    stages = [(kernel, arguments[2].rows.shape) for kernel, arguments, _ in programs.values()]
    assert len(stages) == len({kernel for kernel, _ in stages}) == 7


def test_an_accelerators_batching_gives_the_same_stack(small, small_result, monkeypatch):
    monkeypatch.setattr(batches, "batches_together", lambda *_: 3)
    result = jaxcrs.stack(small, **OPTIONS)
    assert np.linalg.norm(result.stack - small_result.stack) < 0.02 * np.linalg.norm(result.stack)


def test_sizes_follow_the_memory_budget(small):
    sizes = [make_plan(small, jaxcrs.Settings(**OPTIONS, memory=budget)).blocking.locations for budget in (1024, 1)]
    assert sizes[0] > sizes[1]
    assert [batches.batches_together("gpu", 2**13, 500, budget) for budget in (64, 1024)] == [8, 128]
