"""A scheduler and workers of the tests' own, on the loopback address."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jaxcrs
from tests.support import OPTIONS

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]  # Dask's own, as it shuts down
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


def test_a_worker_with_other_code_is_refused(small, tmp_path):
    from distributed import Client, LocalCluster

    def edit_the_code():
        from jaxcrs.runtime import cluster

        cluster.code_version = lambda: "another"

    with LocalCluster(n_workers=1, processes=True, **LOCAL) as cluster, Client(cluster) as client:
        client.run(edit_the_code)
        with pytest.raises(jaxcrs.JaxcrsError, match="another jaxcrs"):
            jaxcrs.stack(small, **OPTIONS, client=client, out=tmp_path)
    assert not list(tmp_path.rglob("*.block"))


def test_a_run_says_that_it_has_no_workers_and_then_no_scheduler(small, tmp_path):
    from distributed import Client, LocalCluster

    warnings = []
    with LocalCluster(n_workers=0, **LOCAL) as cluster, Client(cluster.scheduler_address, timeout=3) as client:

        class Impatient(jaxcrs.Progress):
            def warn(self, message):
                warnings.append(message)
                cluster.close()

        with pytest.raises(jaxcrs.JaxcrsError, match=r"scheduler was lost.*same command"):
            jaxcrs.stack(small, **OPTIONS, client=client, out=tmp_path, progress=Impatient())
    assert "no workers" in warnings[0]


def test_a_worker_uses_all_its_devices():
    script = """
import threading, jax
from jaxcrs.runtime import cluster
used, together = set(), threading.Barrier(3)
def work(number):
    used.add(jax.config.jax_default_device)
    together.wait(60)
tasks = [threading.Thread(target=cluster._compute, args=(cluster._installation(), work, n)) for n in range(3)]
[task.start() for task in tasks], [task.join() for task in tasks]
assert used == set(jax.devices()) and len(used) == 3
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=200)


def pause(dask_worker):
    """As Dask's own monitor of memory does."""
    from distributed import Status

    dask_worker.memory_manager.memory_pause_fraction = 1e-6
    dask_worker.status = Status.paused


@pytest.fixture
def impatient(monkeypatch):
    from jaxcrs.runtime import cluster

    monkeypatch.setattr(cluster, "QUIET_SECONDS", 0.3)
    monkeypatch.setattr(cluster, "PAUSED_SECONDS", 1)


def test_workers_that_are_all_paused_end_the_run_and_the_cure_resumes_it(small, small_result, tmp_path, impatient):
    from distributed import Client, LocalCluster

    class Pausing(jaxcrs.Progress):
        def advance(self, stage, fraction):
            if fraction:
                client.run(pause)

    options = {"n_workers": 1, "threads_per_worker": 1, "processes": True, **LOCAL}
    with LocalCluster(memory_limit="3GiB", **options) as cluster, Client(cluster) as client:
        with pytest.raises(jaxcrs.JaxcrsError, match=r"paused every worker.*--memory-limit"):
            jaxcrs.stack(small, **OPTIONS, client=client, out=tmp_path, progress=Pausing())
        done = len(list(tmp_path.rglob("*.block")))
        client.restart()
        resumed = jaxcrs.stack(small, **OPTIONS, client=client, out=tmp_path)
    assert resumed.run["programs"]["blocks"] == small_result.run["programs"]["blocks"] - done < 14
    np.testing.assert_array_equal(resumed.stack, small_result.stack)


def test_the_blocks_of_a_paused_worker_go_to_the_others(impatient, caplog):
    import dask
    from distributed import Client, LocalCluster, get_worker

    from jaxcrs.runtime.cluster import on_cluster

    def work(item):
        if get_worker().name == 0:
            get_worker().loop.add_callback(pause, get_worker())
        time.sleep(0.05)
        return item

    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        assert sorted(on_cluster(client, work, range(16), jaxcrs.Progress())) == list(range(16))
    assert "the others take its blocks" in caplog.text


def test_blocks_are_sized_for_the_smallest_worker():
    from distributed import Client, LocalCluster

    from jaxcrs.runtime.cluster import sizes_on

    options = {"n_workers": 1, "threads_per_worker": 2, "memory_limit": "4GiB", **LOCAL}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert sizes_on(client, jaxcrs.Progress()).budget == 512
        cluster.new_spec["options"] = cluster.new_spec["options"] | {"memory_limit": "1500MiB"}
        cluster.scale(2)
        client.wait_for_workers(2)
        assert sizes_on(client, jaxcrs.Progress()).budget == 128


def test_the_slurm_script_works_and_answers_no_stranger(small_file, tmp_path):
    """On the loopback address. The stand-in for the command first tries to connect without the job's key."""
    script = re.search(r"```bash\n(#!/bin/bash\n#SBATCH.*?)```", (ROOT / "docs" / "batch.md").read_text(), re.S)[1]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "stranger.py").write_text(f"""
import select, socket, ssl, time
stranger = ssl.create_default_context()
stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
while (plain := socket.socket()).connect_ex(("127.0.0.1", {port})):
    time.sleep(0.1)
assert not select.select([plain], [], [], 2)[0]  # a scheduler greets whom it accepts
try:
    assert not stranger.wrap_socket(plain).recv(1)
except (ssl.SSLError, ConnectionError):
    pass
""")
    python = shlex.quote(sys.executable)
    stand_ins = f"""
hostname() {{ echo 127.0.0.1; }}
srun() {{ "$@"; }}
dask() {{ exec {python} -m dask "$@"; }}
jaxcrs() {{ timeout 60 {python} stranger.py && {python} -m jaxcrs "$@"; }}
"""
    (tmp_path / "survey").mkdir()
    shutil.copy(small_file, tmp_path / "survey")
    subprocess.run(["bash", "-c", stand_ins + script.replace("8786", str(port))], cwd=tmp_path, check=True, timeout=300)
    assert jaxcrs.load(tmp_path / "result").stack.any()
    assert not list(tmp_path.glob(".keys-*"))
