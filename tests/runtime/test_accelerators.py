"""No accelerator is needed to lower a program for one, or to run its form on a CPU.

A stand-in says only what a real device says, and the product finds it where it would find that.
"""

import os
import re
import subprocess
import sys
import threading
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from unittest import mock

import jax
import numpy as np
import pytest
from jax import export

import jaxcrs
from jaxcrs import devices
from jaxcrs.operators import ICRS
from jaxcrs.runtime import programs
from jaxcrs.runtime.checkpoints import MemoryStore
from jaxcrs.runtime.job import Job
from jaxcrs.sizes import sizes_for
from jaxcrs.stacking.attributes.pooling import down
from jaxcrs.stacking.blocks import Blocks
from jaxcrs.stacking.passes.feeding import Feeder
from jaxcrs.stacking.passes.to_image import passes_of
from jaxcrs.stacking.planner import make_plan
from tests.support import OPTIONS, assert_same_bits, event_gather, patch


def stand_in(platform, kind, runtime):
    client = SimpleNamespace(platform=platform, platform_version=f"PJRT C API\n{runtime}")
    memory = {"bytes_limit": 60 * 2**30}
    return SimpleNamespace(platform=platform, device_kind=kind, client=client, memory_stats=lambda: memory)


# By the platform that JAX lowers for on each.
DEVICES = {
    "cuda": stand_in("gpu", "NVIDIA H100 80GB HBM3", "cuda 12090"),
    "rocm": stand_in("gpu", "AMD Instinct MI300X", "rocm 60443482"),
    "tpu": stand_in("tpu", "TPU v5 lite", "TFRT TPU v5 lite"),
}
PLATFORMS = ("cuda", "tpu")


def machine_with(platform):
    return mock.patch.object(jax, "local_devices", lambda: [DEVICES[platform]])


def lowered(program, platform):
    """As it would be on such a device, which refuses a program that was exported for another."""
    return jax.jit(program.exported().call).trace(*program.inputs).lower(lowering_platforms=(platform,)).as_text()


def assert_portable_text(text, one_kernel=True):
    assert not re.search(r"[<x]f64>|callback", text)
    # An accelerator would round the factors of any other product to three digits.
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo\.(?:dot_general|convolution).*", text))
    # The CPU's kernel packs its sums as complex numbers. Otherwise only Fourier transforms have any.
    assert not one_kernel or "complex<" not in text or re.search(r"stablehlo\.(fft|dot_general.*complex<)", text)


def assert_portable(function, *arguments, one_kernel=True):
    leaves, structure = jax.tree.flatten(arguments)
    for platform in PLATFORMS:
        flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
        with machine_with(platform):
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


@pytest.mark.parametrize("platform", DEVICES)
def test_a_program_is_exported_for_the_device_that_is_there(used, platform):
    with machine_with(platform), programs.rehearsing(Idle()):
        programs.run(down, np.ones(9, np.float32), 1)
    (program,) = used
    assert_portable_text(lowered(program, platform))
    with pytest.raises(ValueError, match="platforms"):
        lowered(program, "cpu")


def test_a_whole_stack_is_lowered_for_a_gpu(small, used):
    with machine_with("cuda"):
        rehearsed(small, **OPTIONS)
    assert len(used) == 9
    for program in used:
        assert_portable_text(lowered(program, "cuda"))


def test_the_default_device_may_be_a_platforms_name(small):
    with jax.default_device("cpu"):
        assert programs.run(down, np.ones(9, np.float32), 1)[4] == 1
        by_name = jaxcrs.stack(small, **OPTIONS)
    with jax.default_device(jax.devices("cpu")[0]):
        assert_same_bits(jaxcrs.stack(small, **OPTIONS), by_name)


def test_the_threads_keep_to_the_device_that_their_caller_chose():
    script = """
import threading, jax, numpy as np
from jaxcrs.runtime.local import on_local_devices, when_ready
from jaxcrs.runtime.programs import run
def where(_):
    together.wait(60)
    return run(jax.numpy.cumsum, np.ones(3, np.float32)).device
for chosen, expected in ((None, jax.devices()), ("cpu", jax.devices()), (jax.devices()[2], jax.devices()[2:])):
    with jax.default_device(chosen):
        together = threading.Barrier(3)
        assert set(when_ready(where, dict.fromkeys(range(3), ()), 3)) == set(expected)
        together = threading.Barrier(len(expected))
        assert set(on_local_devices(where, range(3), len(expected))) == set(expected)
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=200)


@pytest.mark.slow
@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_stage_lowers_for_cuda_and_tpu(small, small_result, used, platform, monkeypatch):
    monkeypatch.setattr(import_module("jaxcrs.gathers.enhance"), "each", map)  # threads would not rehearse
    with machine_with(platform):
        rehearsed(small, **OPTIONS, uncertainty=True, events=2)
        rehearsed(small, **OPTIONS, half_offset=150, strategy="vfsa", offset_aperture=100)
        rehearsed(patch((0, 360), 300), v0=2000)
        with programs.rehearsing(Idle()):
            jaxcrs.enhance(small, small_result)
    assert {program.function.__name__ for program in used} >= {
        "velocity_spectra", "pick_velocities", "cmp_stacks", "picks_in_stack", "picks_in_traces", "errors_of",
        "field_of", "crs_stack", "subtracted", "continued", "_flattened", "columns_of", "_joined", "enhanced",
    }  # fmt: skip
    for program in used:
        assert_portable_text(lowered(program, platform))


@pytest.mark.slow
def test_the_library_and_the_inversions_lower_too(small, small_plain):
    operator = ICRS(1.0, 0.2, 1e-3, 0.0, 2000.0)
    assert_portable(partial(jaxcrs.refine, window=0.044), operator, event_gather(operator))
    assert_portable(partial(jaxcrs.nip_waves, lambda point: 2000 + point[1]), jaxcrs.picks(small_plain))
    ones = np.ones((8, 30), np.float32)
    assert_portable(partial(jaxcrs.time_migration, dt=0.004, bin_size=25), ones, ones)
    assert_portable(partial(jaxcrs.depth_migration, dt=0.004, bin_size=25, depth_step=10), ones, ones)
    stations = {"source": np.zeros(8), "receiver": np.full(8, 50.0), "dt": 0.004, "bin_size": 25}
    assert_portable(partial(jaxcrs.prestack_depth_migration, **stations, depth_step=10), ones, ones)
    section = jaxcrs.differentiable(small, small_plain)
    inputs = small.traces(), None, np.zeros(len(small), np.float32)
    assert_portable(jax.grad(section.semblance, (0, 2)), *inputs, one_kernel=False)  # its backward pass holds both


def test_the_portability_check_can_fail(x64):
    with pytest.raises(AssertionError):
        assert_portable(lambda x: x * 2, np.ones(3))
    with pytest.raises(AssertionError):
        assert_portable(lambda x: x @ x, np.ones((3, 3), np.float32))


@pytest.mark.slow
def test_one_program_serves_a_line_whose_fold_changes(land, used):
    result = jaxcrs.stack(land[0], v0=2000, midpoint_aperture=200)
    assert len(used) == len({program.function for program in used}) == 9
    assert result.run["programs"]["calls"] < 1.5 * result.run["programs"]["blocks"]


@pytest.mark.slow
@pytest.mark.parametrize("memory", [None, 1])
def test_an_accelerators_form_gives_the_same_stack(small, small_result, monkeypatch, memory):
    """In one block, or in several that are put together on the device. No pass reads another from the host."""
    monkeypatch.setattr(devices, "mebibytes_of", lambda _: 60 * 1024)
    read, get = [], MemoryStore.get
    monkeypatch.setattr(MemoryStore, "get", lambda *own: (read.append(threading.current_thread()), get(*own))[1])
    result = jaxcrs.stack(small, **OPTIONS, memory=memory, threads=1)
    assert np.linalg.norm(result.stack - small_result.stack) < 0.02 * np.linalg.norm(result.stack)
    assert (result.run["programs"]["blocks"] == 7) == (memory is None)
    assert set(read) == {threading.current_thread()}


def test_blocks_and_steps_grow_with_an_accelerators_memory(monkeypatch):
    survey, _ = jaxcrs.synthetic.preset("land")
    found = []
    for mebibytes in (256, 16 * 1024):
        monkeypatch.setattr(devices, "mebibytes_of", lambda _, mebibytes=mebibytes: mebibytes)
        sizes = sizes_for(mebibytes, host=2**20, threads=2)
        plan = make_plan(survey, jaxcrs.Settings(**OPTIONS, memory=sizes.budget), sizes=sizes)
        visits = programs.tuning_for(DEVICES["cuda"], programs.Effort.FULL).visits
        found.append((sizes.budget, visits, Blocks(plan).trace_side[1] >= plan.index.shape[1]))
    assert found == [(32, 2**18, False), (2048, 2**24, True)]


def test_sizes_follow_the_memory_budget():
    survey, _ = jaxcrs.synthetic.preset("land")
    large, tight = (Blocks(make_plan(survey, jaxcrs.Settings(**OPTIONS, memory=budget))) for budget in (1024, 4))
    assert large.trace_side > tight.trace_side
    assert large.section_side() > tight.section_side()
