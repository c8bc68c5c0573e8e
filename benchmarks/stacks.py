"""The whole `jaxcrs stack` process, end to end."""

import shutil
import sys
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

import jaxcrs
from benchmarks import peer
from benchmarks.process import table, timed

APERTURES = {"domes": 200, "land": 200, "converted": 200, "patch": 125}


@dataclass
class Bench:
    folder: Path
    quick: bool
    peer: Path | None
    models: dict = field(default_factory=dict)
    caches: dict = field(default_factory=dict)

    def file(self, preset, size=1.0):
        size *= (0.05 if preset == "domes" else 0.3) if self.quick else 1
        path = self.folder / f"{preset}-{size:g}.sgy"
        if not path.exists():
            survey, self.models[preset] = jaxcrs.synthetic.preset(preset, size=size)
            jaxcrs.write(survey, path)
        return path

    def stack(self, preset, *options, size=1.0, cold=False):
        """A row of figures for one run."""
        out, key = self.folder / "out", (preset, size, *options)
        cache = self.caches.setdefault(key, self.folder / f"cache-{len(self.caches)}")
        command = [sys.executable, "-m", "jaxcrs", "stack", self.file(preset, size), "--v0", 2000, "--out", out]
        command += ["--midpoint-aperture", APERTURES[preset], *options]
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        elif not cache.exists() and not self.quick:  # one output location compiles all that a survey needs
            one = ["--inlines", "1,1", "--crosslines", "1,1"] if preset == "patch" else ["--cdps", "50,50"]
            timed([*command, *one, "--overwrite"], self.folder, JAX_COMPILATION_CACHE_DIR=str(cache))
        shutil.rmtree(out, ignore_errors=True)
        cost = timed(command, self.folder, JAX_COMPILATION_CACHE_DIR=str(cache))
        result = jaxcrs.load(out)
        wall, cpu = result.run["seconds"], result.run["cpu_seconds"]
        row = {"s": cost.seconds, "start-up": cost.seconds - sum(wall.values()), **wall}
        row |= {
            "cores": cost.cpu_seconds / cost.seconds,
            "cores in passes": sum(cpu.values()) / sum(wall[n] for n in cpu),
        }
        row |= {"MiB": cost.mebibytes, **jaxcrs.synthetic.score(result, self.models[preset])}
        return row

    def race(self, cases, rounds=3):
        """Each case in turn, so that a slow spell of the machine slows all alike. Medians."""
        runs = [{name: case() for name, case in cases.items()} for _ in range(1 if self.quick else rounds)]
        return {name: {key: median(run[name][key] for run in runs) for key in runs[0][name]} for name in cases}


def _relative(rows, base):
    table([{"case": name, f"/ {base}": row["s"] / rows[base]["s"], **row} for name, row in rows.items()])


def line(bench):
    """`domes`, with a cold and a warm cache, against the peer."""
    operators = ("crs", "icrs")
    cases = {}
    for name in operators:
        cases[f"{name}, cold"] = lambda name=name: bench.stack("domes", "--operator", name, cold=True)
        cases[f"{name}, warm"] = lambda name=name: bench.stack("domes", "--operator", name)
    if bench.peer:
        cases["peer"] = lambda: {"s": peer.seconds_for_line(bench.peer, jaxcrs.read(bench.file("domes")), bench.folder)}
    rows = bench.race(cases)
    if bench.peer:
        rows = {name: {"times the peer's speed": rows["peer"]["s"] / row["s"], **row} for name, row in rows.items()}
    table([{"case": name, **row} for name, row in rows.items()])
    if not bench.peer:
        print("No --peer was given. The C kernel of the part `kernels` is the baseline that is always there.")


def converted(bench):
    """A PS stack searched afresh, against one started from the PP result."""
    pp = bench.folder / "pp"
    jaxcrs.stack(jaxcrs.read(bench.file("converted-pp")), v0=2000, midpoint_aperture=200, out=pp)
    variants = {
        "afresh": [],
        "from PP": ["--start-from", pp],
        "from PP, --no-refine": ["--start-from", pp, "--no-refine"],
    }
    cases = {name: partial(bench.stack, "converted", "--gamma", 3**0.5, *more) for name, more in variants.items()}
    _relative(bench.race(cases), "afresh")


def offset(bench):
    """A common-offset section against the zero-offset stack of the same line."""
    cases = {
        "zero offset": lambda: bench.stack("land"),
        "half-offset 500 m": lambda: bench.stack("land", "--half-offset", 500),
    }
    _relative(bench.race(cases), "zero offset")


def areal(bench):
    """The 3D patch against the 2D line, and against a patch with four times the bins."""
    cases = {"domes": lambda: bench.stack("domes"), "patch": lambda: bench.stack("patch")}
    if not bench.quick:
        cases["patch x 4"] = lambda: bench.stack("patch", size=4)
    _relative(bench.race(cases, rounds=2), "domes")


def scaling(bench):
    """A line ten times as long."""
    rows = bench.race(
        {"domes": lambda: bench.stack("domes"), "domes x 10": lambda: bench.stack("domes", size=10)}, rounds=1
    )
    _relative({name: {"memory ratio": row["MiB"] / rows["domes"]["MiB"], **row} for name, row in rows.items()}, "domes")
