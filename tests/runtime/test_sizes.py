import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcrs
from jaxcrs import devices, host, sizes
from jaxcrs.runtime import local
from tests.support import OPTIONS


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Of a process in the control group job/step, on a machine of 64 cores and a TiB."""

    def with_files(files):
        for name, text in (files | {"own": "0::/job/step"}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(host, "CGROUP", tmp_path)
    monkeypatch.setattr(host, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(host.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(host.os, "sysconf", lambda _: 2**20, raising=False)
    return with_files


@pytest.mark.parametrize(
    ("files", "cores", "mebibytes"),
    [
        ({"cpu.max": "250000 100000", "memory.max": str(2**31)}, 3, 2048),
        ({"cpu.max": "max 100000", "memory.max": "max"}, 64, 2**20),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1, 2**20),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64, 2**20),
        ({"memory/memory.limit_in_bytes": str(2**30)}, 64, 1024),
        ({"memory/memory.limit_in_bytes": str(2**63 - 4096)}, 64, 2**20),
        ({"job/memory.max": str(2**32), "job/step/memory.max": "max", "job/step/cpu.max": "2 1"}, 2, 4096),
        ({"other/memory.max": str(2**20)}, 64, 2**20),
    ],
    ids=str,
)
def test_cores_and_memory_follow_a_containers_limits(container, files, cores, mebibytes):
    container(files)
    assert (host.usable_cores(), host.usable_mebibytes()) == (cores, mebibytes)


def test_a_stacks_budget_follows_the_container_unless_it_is_given(container, small):
    container({"cpu.max": "2 1", "memory.max": str(2**31)})
    assert jaxcrs.stack(small, **OPTIONS).settings["memory"] == 256
    assert jaxcrs.stack(small, **OPTIONS, memory=512).settings["memory"] == 512


@given(st.none() | st.integers(2**11, 2**17), st.integers(2**11, 2**20), st.integers(1, 16))
def test_the_blocks_that_run_at_once_fit_the_host_and_the_accelerator(accelerator, mebibytes, threads):
    budget = sizes.sizes_for(accelerator, mebibytes, threads).budget
    assert sizes.PROCESS_MEBIBYTES + threads * budget < 0.7 * mebibytes
    assert accelerator is None or threads * budget <= accelerator
    assert budget >= sizes.LEAST_BUDGET


@given(st.sampled_from([48, 512, 2048]), st.integers(1, 10**6))
def test_an_accelerators_parts_are_few_and_little_padded(size, count):
    fitted = sizes.ACCELERATOR.fitted(size, count)
    parts = -(-count // fitted)
    assert parts == -(-count // size)
    assert parts * fitted <= 1.26 * count


def test_all_the_cores_work_beside_an_accelerator(container, monkeypatch):
    container({"cpu.max": "12 1"})
    monkeypatch.setattr(devices, "mebibytes_of", lambda _: 2**16)
    assert local.default_threads() == 12


def test_work_on_all_cores_keeps_its_order_and_does_not_run_ahead():
    begun, together = [], threading.Barrier(3)

    def work(item):
        begun.append(item)
        together.wait(60) if item < 3 else time.sleep(0.001 * (item % 3))
        return item

    outcomes = host.on_cores(work, range(50), cores=3)
    assert next(outcomes) == 0
    assert len(begun) <= 4
    assert list(outcomes) == list(range(1, 50))
