import sys

import numpy as np

from benchmarks.process import run_apart, timed

OWN_PEAK = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"


def test_a_benchmarks_peak_memory_is_not_its_parents(tmp_path, capfd):
    ballast = np.ones(2**25)
    assert timed([sys.executable, "-c", "pass"], tmp_path).mebibytes < ballast.nbytes / 2**20 / 2
    run_apart([sys.executable, "-c", OWN_PEAK])
    assert int(capfd.readouterr().out) * (1 if sys.platform == "darwin" else 2**10) < ballast.nbytes / 2
