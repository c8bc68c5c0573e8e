"""Real processes, really killed. Every way of running gives the same bits."""

import os
import signal
import subprocess
import sys
import time

import pytest

import jaxcrs
from tests.support import FLAGS, OPTIONS, SMALL_MODEL, assert_same_bits, command, regular, run


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Long enough to be caught half done."""
    folder = tmp_path_factory.mktemp("line")
    survey = SMALL_MODEL.survey(*regular(640, range(-275, 276, 50)), samples=160, noise=0.2)
    jaxcrs.write(survey, folder / "line.sgy")
    return folder / "line.sgy", jaxcrs.stack(jaxcrs.read(folder / "line.sgy"), out=folder / "plain", **OPTIONS)


def started(path, out, *more, until="search"):
    process = subprocess.Popen(
        command("stack", path, "--out", out, *FLAGS, *more),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    deadline = time.monotonic() + 200
    while not any(out.glob(f"unfinished/*/{until}-*.npz")):
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return process


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes(line, tmp_path, stop, status):
    path, plain = line
    with started(path, tmp_path) as process:
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert not (tmp_path / "run.json").exists()
    assert not (tmp_path / "stack.sgy").exists()
    done = len(list(tmp_path.glob("unfinished/*/*.npz")))
    resumed = run("stack", path, "--out", tmp_path, *FLAGS)
    assert f"{done} of 80 blocks are already done" in resumed.stdout
    assert "CMP scan" not in resumed.stderr
    assert_same_bits(jaxcrs.load(tmp_path), plain)


def test_several_devices(line, tmp_path):
    script = f"""
import jaxcrs
from jaxcrs.imaging import block
used, run_kernel = set(), block.run_kernel
def spy(kernel, kind, spread, *more, **keywords):
    used.update(spread.table.samples.devices())
    return run_kernel(kernel, kind, spread, *more, **keywords)
block.run_kernel = spy
jaxcrs.stack(jaxcrs.read({str(line[0])!r}), out={str(tmp_path)!r}, **{OPTIONS})
assert len(used) == 3, used
"""
    environment = os.environ | {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=3",
        "JAX_ENABLE_COMPILATION_CACHE": "false",
    }
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=400)
    assert_same_bits(jaxcrs.load(tmp_path), line[1])


@pytest.mark.filterwarnings("ignore")  # Dask's own, as it loses a worker and shuts down
def test_a_cluster_that_loses_a_worker(line, tmp_path):
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        workers = list(client.run(os.getpid).values())
        with started(line[0], tmp_path / "out", "--scheduler", cluster.scheduler_address) as process:
            os.kill(workers[0], signal.SIGKILL)
            errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
        assert any(client.run(lambda: "jaxcrs.runs.job" in sys.modules).values())
        with pytest.raises(jaxcrs.JaxcrsError, match="shared folder"):
            jaxcrs.stack(jaxcrs.read(line[0]), client=client, **OPTIONS)
    assert_same_bits(jaxcrs.load(tmp_path / "out"), line[1])
