"""A run that moves to another device, or for which one is too small. Without a card, the CPU stands in for it."""

import jax
import numpy as np
import pytest

import jaxcrs
from jaxcrs import devices
from jaxcrs.runtime import programs
from jaxcrs.runtime.checkpoints import DiskStore
from tests.support import FLAGS, OPTIONS, invoke

MEBIBYTES = {"cpu": None, "card": 60 * 1024}
EXHAUSTED = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1.2GiB."


@pytest.fixture
def use(monkeypatch):
    return lambda name: monkeypatch.setattr(devices, "mebibytes_of", lambda _: MEBIBYTES[name])


def assert_close(found, expected, share):
    assert np.linalg.norm(found - expected) < share * np.linalg.norm(expected)


def test_a_result_is_found_finished_on_another_device_and_with_another_budget(small_file, small_folder, use):
    before = (small_folder / "run.json").read_bytes()
    use("card")
    for more in ([], ["--memory", 64]):
        assert "already finished" in invoke("stack", small_file, *FLAGS, *more, "--out", small_folder).stdout
    refusal = invoke("stack", small_file, *FLAGS, "--no-smooth", "--out", small_folder).stderr
    assert "made with smooth = True. " in refusal
    assert (small_folder / "run.json").read_bytes() == before


@pytest.mark.parametrize(("first", "then"), [("cpu", "card"), pytest.param("card", "cpu", marks=pytest.mark.slow)])
def test_a_stack_resumes_on_another_device(small, small_result, tmp_path, monkeypatch, use, first, then):
    def all_but_the_image(store, name, *rest, put=DiskStore.put):
        return None if name == "image" else put(store, name, *rest)

    use(first)
    with monkeypatch.context() as patch, pytest.raises(jaxcrs.JaxcrsError, match="missing"):
        patch.setattr(DiskStore, "put", all_but_the_image)
        patch.setattr(DiskStore, "get", lambda store, *_, get=DiskStore.get: get(store, "lost", 0))
        jaxcrs.stack(small, **OPTIONS, out=tmp_path)
    use(then)
    resumed = jaxcrs.stack(small, **OPTIONS, out=tmp_path)
    assert [name for name, seconds in resumed.run["cpu_seconds"].items() if seconds] == ["image"]
    assert_close(resumed.stack, small_result.stack, 1e-3)


def test_a_migration_resumes_on_another_device(small, small_result, tmp_path, monkeypatch, use):
    class Interrupting(jaxcrs.Progress):
        def advance(self, stage, fraction):
            if fraction == 1:
                raise KeyboardInterrupt

    use("cpu")
    whole = jaxcrs.migrate(small_result, prestack=small)
    with pytest.raises(KeyboardInterrupt):
        jaxcrs.migrate(small_result, prestack=small, out=tmp_path, progress=Interrupting())
    use("card")
    monkeypatch.delattr(programs, "_executed")
    np.testing.assert_array_equal(jaxcrs.migrate(small_result, prestack=small, out=tmp_path).gathers, whole.gathers)


@pytest.mark.parametrize("command", ["stack", "prepare", "migrate", "enhance", "statics", "tomography"])
@pytest.mark.parametrize(("device", "cure"), [("card", "XLA_PYTHON_CLIENT_MEM_FRACTION"), ("cpu", "Lower --memory")])
def test_too_little_memory_ends_in_a_message(
    small_file, small_folder, tmp_path, monkeypatch, use, command, device, cure
):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError(EXHAUSTED)

    use(device)
    monkeypatch.setattr(programs.Program, "compiled", exhausted)
    monkeypatch.setattr("jaxcrs.runtime.job.Job.rehearse", lambda _: None)
    given = [small_file, *(["--v0", 2000] if command in ("stack", "prepare") else ["--attributes", small_folder])]
    done = invoke(
        command, *([small_folder] if command in ("migrate", "tomography") else given), "--out", tmp_path / "a"
    )
    assert (done.exit_code, "has run out of memory" in done.stderr, cure in done.stderr) == (2, True, True)


def test_the_cure_for_too_little_memory_keeps_the_finished_blocks(small_file, small_folder, tmp_path, monkeypatch):
    def until_the_image(program, device, compiled=programs.Program.compiled):
        if program.function.__name__ == "_joined":
            raise jax.errors.JaxRuntimeError(EXHAUSTED)
        return compiled(program, device)

    with monkeypatch.context() as patch:
        patch.setattr(programs.Program, "compiled", until_the_image)
        assert invoke("stack", small_file, *FLAGS, "--out", tmp_path).exit_code == 2
    assert "Resuming" in invoke("stack", small_file, *FLAGS, "--memory", 256, "--out", tmp_path).stdout
    assert_close(jaxcrs.load(tmp_path).stack, jaxcrs.load(small_folder).stack, 1e-3)


def test_other_errors_of_a_device_are_not_called_a_lack_of_memory():
    with pytest.raises(jax.errors.JaxRuntimeError), devices.explaining_lack_of_memory():
        raise jax.errors.JaxRuntimeError("INTERNAL: an illegal instruction was encountered")


@pytest.mark.slow
def test_every_later_command_gives_the_same_in_an_accelerators_form(small, small_result, use):
    def outcomes():
        section, traces = jaxcrs.differentiable(small, small_result), small.traces()
        return {
            "migrate": jaxcrs.migrate(small_result).migrated,
            "gathers": jaxcrs.migrate(small_result, prestack=small).gathers,
            "depth": jaxcrs.migrate(small_result, velocity=lambda point: 2000 + 0.1 * point[1]).migrated,
            "enhance": jaxcrs.enhance(small, small_result).traces(),
            "prepare": jaxcrs.prepare(small, v0=2000, statics=False, polarity=False).survey.traces(),
            "image": section.image(traces),
            "gradient in the traces": jax.grad(lambda traces: (section.stack(traces) ** 2).sum())(traces),
            "in the delays": jax.grad(section.semblance, 2)(traces, None, np.zeros(len(small), np.float32)),
        }

    use("cpu")
    expected = outcomes()
    use("card")
    jax.clear_caches()
    for name, found in outcomes().items():
        assert np.linalg.norm(found - expected[name]) < 1e-3 * np.linalg.norm(found), name
    jax.clear_caches()
