"""No accelerator is needed to lower a program for one, or to run its form on a CPU."""

import dataclasses
import re
from functools import partial

import jax
import numpy as np
import pytest
from jax import export

import jaxcrs
from jaxcrs.engine import programs
from jaxcrs.engine.checkpoints import MemoryStore
from jaxcrs.engine.job import Job
from jaxcrs.operators import ICRS
from jaxcrs.planning.blocks import Blocks
from jaxcrs.planning.decisions import make_plan
from jaxcrs.workflows.passes.feeding import Feeder
from jaxcrs.workflows.passes.to_image import passes_of
from tests.support import OPTIONS, event_gather, patch

PLATFORMS = ("cuda", "tpu")


def assert_portable_text(text, one_kernel=True):
    assert not re.search(r"[<x]f64>|callback", text)
    # The CPU's kernel packs its sums as complex numbers.
    assert not one_kernel or "complex<" not in text or "stablehlo.fft" in text


def assert_portable(function, *arguments, one_kernel=True):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    for platform in PLATFORMS:
        assert_portable_text(export.export(flat, platforms=[platform])(*leaves).mlir_module(), one_kernel)


@pytest.fixture
def used(monkeypatch):
    """The programs that are asked for from now on."""
    monkeypatch.setattr(programs, "_programs", {})
    return programs._programs.values()


class Idle:
    def submit(self, *_):
        pass


def rehearsed(survey, **options):
    plan = make_plan(survey, jaxcrs.Settings(**options))
    with programs.rehearsing(Idle()):
        Job(passes_of(Feeder(Blocks(plan))), plan.index.shape, MemoryStore()).rehearse()


@pytest.mark.slow
def test_every_stage_lowers_for_cuda_and_tpu(small, small_result, used):
    rehearsed(small, **OPTIONS, uncertainty=True, events=2)
    rehearsed(small, **OPTIONS, half_offset=150, strategy="vfsa", offset_aperture=100)
    rehearsed(patch((0, 360), 300), v0=2000)
    jaxcrs.enhance(small, small_result)
    assert {program.function.__name__ for program in used} >= {
        "velocity_spectra", "pick_velocities", "cmp_stacks", "picks_in_stack", "picks_in_traces", "errors_of",
        "field_of", "crs_stack", "subtracted", "continued", "offset_classes", "choose_offsets", "choose_midpoints",
        "recovered", "enhanced",
    }  # fmt: skip
    for program in used:
        for platform in PLATFORMS:
            there = dataclasses.replace(program, tuning=programs.tuning_for(platform, program.effort))
            assert_portable_text(there.traced(platform)[0].mlir_module())


@pytest.mark.slow
def test_the_library_and_the_inversions_lower_too(small, small_plain):
    from jaxcrs.inversion import model_fit
    from jaxcrs.inversion.normal_rays import Spline

    operator = ICRS(1.0, 0.2, 1e-3, 0.0, 2000.0)
    assert_portable(partial(jaxcrs.refine, window=0.044), operator, event_gather(operator))
    assert_portable(model_fit.misfits, Spline(np.ones((5, 5), np.float32), 0.0, 1.0, 1.0), *np.ones((5, 3), np.float32))
    ones = np.ones((8, 30), np.float32)
    assert_portable(partial(jaxcrs.time_migration, dt=0.004, bin_size=25), ones, ones)
    assert_portable(partial(jaxcrs.depth_migration, dt=0.004, bin_size=25, depth_step=10), ones, ones)
    section = jaxcrs.differentiable(small, small_plain)
    inputs = small.traces(), None, np.zeros(len(small), np.float32)
    assert_portable(jax.grad(section.semblance, (0, 2)), *inputs, one_kernel=False)  # its backward pass holds both


def test_the_portability_check_can_fail(x64):
    with pytest.raises(AssertionError):
        assert_portable(lambda x: x * 2, np.ones(3))


@pytest.mark.slow
def test_one_program_serves_a_line_whose_fold_changes(land, used):
    result = jaxcrs.stack(land[0], v0=2000, midpoint_aperture=200)
    assert len(used) == len({program.function for program in used}) == 10
    assert result.run["programs"]["calls"] < 1.5 * result.run["programs"]["blocks"]


@pytest.mark.slow
def test_an_accelerators_form_gives_the_same_stack(small, small_result, monkeypatch):
    monkeypatch.setattr(programs, "tuning_for", lambda _, effort, real=programs.tuning_for: real("cuda", effort))
    result = jaxcrs.stack(small, **OPTIONS)
    assert np.linalg.norm(result.stack - small_result.stack) < 0.02 * np.linalg.norm(result.stack)


def test_sizes_follow_the_memory_budget():
    survey, _ = jaxcrs.synthetic.preset("land")
    large, tight = (Blocks(make_plan(survey, jaxcrs.Settings(**OPTIONS, memory=budget))) for budget in (1024, 4))
    assert large.trace_side > tight.trace_side
    assert large.section_side() > tight.section_side()
