"""Timing a whole process."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A child inherits its parent's peak memory, so a bare interpreter stands between.
LAUNCHER = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
done = subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL, timeout=float(sys.argv[1]) or None)
wall, used = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
mebibytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([wall, used.ru_utime + used.ru_stime, mebibytes]))
sys.exit(done.returncode)
"""


def with_source_tree(**variables):
    """The environment for a child, which then finds this tree from any folder, installed or not."""
    paths = filter(None, [str(Path(__file__).parents[1]), os.getenv("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)} | variables


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mebibytes: float


def timed(command, folder, cores=None, patience=None, **environment) -> Cost:
    pinned = cores and hasattr(os, "sched_setaffinity") and sorted(os.sched_getaffinity(0))[:cores]
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, str(patience or 0), *map(str, command)],
        cwd=folder, env=with_source_tree(**environment), capture_output=True, text=True,
        preexec_fn=(lambda: os.sched_setaffinity(0, pinned)) if pinned else None,
    )  # fmt: skip
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return Cost(*json.loads(done.stdout))


def run_apart(command, **environment):
    """Run it in view, and like `timed` behind a bare interpreter, so that the peak memory it reports is its own."""
    relay = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
    subprocess.run([sys.executable, "-c", relay, *command], env=with_source_tree(**environment), check=True)


def table(rows):
    """Print dictionaries as a Markdown table."""

    def cell(value):
        value = float(value) if hasattr(value, "dtype") else value
        return (
            f"{value:.3g}"
            if isinstance(value, float) and abs(value) < 100
            else f"{value:.0f}"
            if isinstance(value, float)
            else str(value)
        )

    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([cell(row.get(name, "")) for name in names] for row in rows)]
    print("\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n", flush=True)
