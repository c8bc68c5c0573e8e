"""Other CRS programs, on the long line."""

import re
import subprocess
import time

import numpy as np

from benchmarks import peer
from benchmarks.card.bench import PATIENCE, RATE
from benchmarks.card.commands import long_line

WORTH_WAITING = 45  # s: a peer that needs less is timed on the whole line, and a slower one scaled from its start
EVOLUTION = "single_host_de"  # the binary of lmcad-unicamp/HighPerformanceSeismicStacking; any other searches a grid
OF_EVOLUTION = (
    f"--aph 1300 --apm {peer.HALF_APERTURE} --azimuth 90 --lower-bounds 1600 --upper-bounds 4000 --traveltime zocrs "
    "--ain 53 --v0 2000 --bpctg 0.32 --output . --verbose 1 --input peer.su"
)
AS_THE_GRID = "--tau 0.009 --population-size 32 --generations 13"  # as many trials, in the same window
FULL_CARD = "--tau 0.021 --population-size 416 --generations 2"  # enough threads for its kernel's best rate


def _write(survey, copies, path):
    original = survey.original[0]
    with path.open("wb") as file:
        for shift, traces in survey.noisy_copies(copies):
            source, receiver = (points[:, 0] + shift[0] for points in (original.source, original.receiver))
            file.write(peer.as_su(traces, source, receiver, np.rint((source + receiver) / 30) + 1, original.dt).data)


def _run(binary, words, folder):
    began = time.perf_counter()
    done = subprocess.run([binary, *words], cwd=folder, capture_output=True, text=True, check=True, timeout=PATIENCE)
    return time.perf_counter() - began, done.stdout + done.stderr


def _figure(label, printed, default=np.nan):
    found = re.search(rf"{label}\D*(\d[\d.e+-]*)", printed)
    return float(found[1]) if found else default


def _of_evolution(binary, survey, folder):
    """Its start-up is counted once."""
    _write(survey, 1, folder / "peer.su")
    seconds, printed = _run(binary, f"{OF_EVOLUTION} {AS_THE_GRID}".split(), folder)
    working = _figure("Read gather duration", printed) + _figure("Worker threads duration", printed)
    working -= _figure("Set up time", printed)
    few = "--lowest-midpoint", "1000", "--highest-midpoint", "2000"
    _, printed = _run(binary, [*f"{OF_EVOLUTION} {FULL_CARD}".split(), *few], folder)
    rates = max(folder.glob("peer_*/interpolations_per_sec.csv"), key=lambda path: path.stat().st_mtime)
    return seconds + working * (len(survey.shifts) - 1), np.nanmax(np.loadtxt(rates, delimiter=",")[:, 1]) / 1e9


def _of_grid(binary, survey, folder):
    """The OpenMP build prints neither figure."""
    words = [*peer.words(verbosity=2), "-i", "peer.su"]
    _write(survey, 1, folder / "peer.su")
    seconds, printed = _run(binary, words, folder)
    seconds += _figure("Total Execution Time", printed, seconds) * (len(survey.shifts) - 1)
    if seconds < WORTH_WAITING:
        _write(survey, None, folder / "peer.su")
        seconds, printed = _run(binary, words, folder)
    return seconds, peer.WINDOW * _figure("Kernel Giga-Semblances-Trace/s", printed)


def measure(bench):
    (case,) = long_line(bench.quick)
    ours = next((row for row in bench.rows() if row.get("work") == case.name and "device, s" in row), None)
    for binary in bench.peers:
        with bench.measuring(f"{binary.name}, long line") as row:
            timing = _of_evolution if binary.name == EVOLUTION else _of_grid
            row["device, s"], row[RATE] = timing(binary, case.survey, bench.folder)
            if ours:
                row["times our time"] = row["device, s"] / ours["device, s"]
