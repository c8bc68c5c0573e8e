import sys
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from benchmarks import accelerator, h100
from benchmarks.process import run_apart, timed

OWN_PEAK = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"


def test_a_benchmarks_peak_memory_is_not_its_parents(tmp_path, capfd):
    ballast = np.ones(2**25)
    assert timed([sys.executable, "-c", "pass"], tmp_path).mebibytes < ballast.nbytes / 2**20 / 2
    run_apart([sys.executable, "-c", OWN_PEAK])
    assert int(capfd.readouterr().out) * (1 if sys.platform == "darwin" else 2**10) < ballast.nbytes / 2


def test_the_accelerator_part_says_what_to_install(monkeypatch, capsys):
    def without_the_plugin(name):
        if "cuda" in name:
            raise PackageNotFoundError(name)
        return version(name)

    monkeypatch.setattr(h100, "version", without_the_plugin)
    accelerator.main(quick=True)
    assert f"pip install --no-deps jax-cuda12-plugin=={version('jaxlib')} jax-cuda12-pjrt==" in capsys.readouterr().out
