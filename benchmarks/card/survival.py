"""A run that is killed, a device that is shared, and one with too little memory."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxcrs
from benchmarks.card.bench import PATIENCE, correlation
from benchmarks.card.inputs import Input

SMALL_BLOCKS = "--memory", "24"
TINY_SHARE = "0.002"  # of a card: less than the blocks of the default budget need


def measure(bench):
    file = bench.written(Input("strata", 0.3, (6, 1)) if bench.quick else Input("strata", 2, (4, 1)))

    def started(name, side="device", options=SMALL_BLOCKS, **variables):
        command = [sys.executable, "-m", "jaxcrs", "stack", file, "--v0", "2000", "--out", bench.folder / name]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([*command, *options], env=bench.environment(side, **variables), **pipes)

    def printed(process, status=0):
        output = process.communicate(timeout=PATIENCE)[0]
        if process.returncode != status:
            raise RuntimeError(f"{output}\nIt ended with {process.returncode}: {output.strip()[-150:]!r}")
        return output

    def stack(name):
        return jaxcrs.load(bench.folder / name).stack

    def resumed(name, side):
        process = started(name)
        while process.poll() is None and not any((bench.folder / name).glob("unfinished/*/cmp-*.block")):
            time.sleep(0.005)
        process.kill()
        printed(process, -9)
        if "Resuming" not in printed(started(name, side)):
            raise AssertionError("It started anew.")
        return stack(name)

    def starved():
        variables = {"XLA_PYTHON_CLIENT_MEM_FRACTION": TINY_SHARE}
        output = printed(started("starved", options=("--memory", "4096"), **variables), 2)
        if "has run out of memory" not in output or "Traceback" in output:
            raise AssertionError(output)

    with ThreadPoolExecutor(2) as pool:
        with bench.measuring("two processes at once, bit for bit") as row:
            list(pool.map(printed, [started("first"), started("second")]))
            row["correlation"] = correlation(stack("first"), stack("second"))
            np.testing.assert_array_equal(stack("first"), stack("second"))
        elsewhere = pool.submit(resumed, "moved", "CPU")
        with bench.measuring("killed and resumed, bit for bit") as row:
            row["correlation"] = correlation(resumed("killed", "device"), stack("first"))
            np.testing.assert_array_equal(stack("killed"), stack("first"))
        with bench.measuring("killed, and resumed on the CPU") as row:
            row["correlation"] = correlation(elsewhere.result(), stack("first"))
    if bench.rows()[0]["platform"] == "gpu":
        with bench.measuring("too little memory gives a message"):
            starved()
