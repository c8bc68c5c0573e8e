"""Real processes, really killed. Every way of running gives the same bits."""

import os
import signal
import subprocess
import sys
import time

import pytest

import jaxcrs
from tests.runtime.test_cluster import LOCAL
from tests.support import FLAGS, OPTIONS, SMALL_MODEL, assert_same_bits, command, regular, run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:os.fork")]  # JAX's, though a new program follows


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Long enough to be caught half done."""
    folder = tmp_path_factory.mktemp("line")
    survey = SMALL_MODEL.survey(*regular(640, range(-275, 276, 50)), samples=160, noise=0.2)
    jaxcrs.write(survey, folder / "line.sgy")
    return folder / "line.sgy", jaxcrs.stack(jaxcrs.read(folder / "line.sgy"), out=folder / "plain", **OPTIONS)


def started(path, out, *more, until="picks"):
    process = subprocess.Popen(
        command("stack", path, "--out", out, *FLAGS, *more),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    )
    deadline = time.monotonic() + 200
    while not any(out.glob(f"unfinished/*/{until}-*.block")):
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
    done = len(list(tmp_path.glob("unfinished/*/*.block")))
    resumed = run("stack", path, "--out", tmp_path, *FLAGS)
    assert f"{done} of {plain.run['programs']['blocks']} blocks are already done" in resumed.stdout
    assert jaxcrs.load(tmp_path).run["programs"]["blocks"] == plain.run["programs"]["blocks"] - done
    assert_same_bits(jaxcrs.load(tmp_path), plain)


def test_several_devices(line, tmp_path):
    script = f"""
import jaxcrs
from jaxcrs.runtime.programs import Program
used, compiled = set(), Program.compiled
def spy(program, device):
    def call(*inputs):
        outcome = compiled(program, device)(*inputs)
        used.update(outcome[0].devices())
        return outcome
    return call
Program.compiled = spy
jaxcrs.stack(jaxcrs.read({str(line[0])!r}), out={str(tmp_path)!r}, **{OPTIONS})
assert len(used) == 3, used
"""
    environment = os.environ | {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=3",
        "JAX_ENABLE_COMPILATION_CACHE": "false",
        "JAX_PLATFORMS": "cpu",
    }
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=400)
    assert_same_bits(jaxcrs.load(tmp_path), line[1])


@pytest.mark.filterwarnings("ignore")  # Dask's own, as it loses a worker and shuts down
def test_a_cluster_that_loses_a_worker(line, tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        workers = list(client.run(os.getpid).values())
        with started(line[0], tmp_path / "out", "--scheduler", cluster.scheduler_address) as process:
            os.kill(workers[0], signal.SIGKILL)
            errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
        assert any(client.run(lambda: "jaxcrs.runtime.job" in sys.modules).values())
        with pytest.raises(jaxcrs.JaxcrsError, match="shared folder"):
            jaxcrs.stack(jaxcrs.read(line[0]), client=client, **OPTIONS)
    assert_same_bits(jaxcrs.load(tmp_path / "out"), line[1])
