"""The whole `jaxcrs stack` process, end to end."""

import compileall
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

import jaxcrs
from benchmarks import peer, waves
from benchmarks.process import table, timed

WAVE_LINES = ("basin", "marmousi")
NOISE = 2  # of the wave lines


def plain(aperture):
    """Both apertures given, and all offsets."""
    return "--midpoint-aperture", aperture, "--max-offset", 10_000


@dataclass
class Bench:
    folder: Path
    quick: bool
    peer: Path | None
    models: dict = field(default_factory=dict)
    warmed: set = field(default_factory=set)

    def __post_init__(self):
        compileall.compile_dir(Path(jaxcrs.__file__).parent, quiet=2)  # as installing does

    @property
    def dense(self):
        """The dense line: `basin`, or without ../shared the preset `strata`."""
        return "basin" if waves.tools() else "strata"

    @property
    def cache(self):
        return os.environ.get("JAX_COMPILATION_CACHE_DIR") or self.folder / "cache"

    def file(self, name, size=1.0):
        size *= (0.05 if name in ("domes", "strata-patch") else 0.3) if self.quick else 1
        path = self.folder / f"{name}-{size:g}.sgy"
        if not path.exists():
            if name in WAVE_LINES:
                survey = waves.survey_of(waves.wave_line(name), NOISE)
            else:
                survey, self.models[name] = jaxcrs.synthetic.preset(name, size=size)
            jaxcrs.write(survey, path)
        return path

    def stack(self, name, *options, size=1.0, cold=False):
        """A row of figures for one run."""
        out, key = self.folder / "out", (name, size, *options)
        cache = self.folder / "cold" if cold else self.cache
        v0 = waves.wave_line(name).v0 if name in WAVE_LINES else 2000
        command = [sys.executable, "-m", "jaxcrs", "stack", self.file(name, size), "--v0", v0, "--out", out, *options]
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        elif key not in self.warmed and not self.quick:  # one output location compiles all that a survey needs
            self.warmed.add(key)
            one = ["--inlines", "1,1", "--crosslines", "1,1"] if "patch" in name else ["--cdps", "50,50"]
            timed([*command, *one, "--overwrite"], self.folder, JAX_COMPILATION_CACHE_DIR=str(cache))
        shutil.rmtree(out, ignore_errors=True)
        cost = timed(command, self.folder, JAX_COMPILATION_CACHE_DIR=str(cache))
        result = jaxcrs.load(out)
        wall, programs = result.run["seconds"], result.run["programs"]
        row = {"s": cost.seconds, "start-up": cost.seconds - sum(wall.values()), "plan": wall["plan"]}
        row |= {"passes": sum(wall[name] for name in result.run["cpu_seconds"]), "write": wall["write"]}
        row |= {
            "cores": cost.cpu_seconds / cost.seconds,
            "MiB": cost.mebibytes,
            "traces": result.run["input"]["traces"],
        }
        row |= {"programs per block": programs["calls"] / programs["blocks"]}
        if name in WAVE_LINES:
            return row | waves.decibels(waves.wave_line(name), result)
        figures = jaxcrs.synthetic.score(result, self.models[name])
        return row | {"dB": figures.pop("snr_db")} | figures

    def race(self, cases, rounds=2):
        """Each case in turn, so that a slow spell of the machine slows all alike. Medians."""
        runs = [{name: case() for name, case in cases.items()} for _ in range(1 if self.quick else rounds)]
        return {name: {key: median(run[name][key] for run in runs) for key in runs[0][name]} for name in cases}


def _relative(rows, base):
    table([{"case": name, f"/ {base}": row["s"] / rows[base]["s"], **row} for name, row in rows.items()])


def _against_peer(bench, name, variants):
    """The first variant also runs with a cold cache."""
    first = next(iter(variants))
    cases = {} if bench.quick else {f"{first}, cold": partial(bench.stack, name, *variants[first], cold=True)}
    cases |= {label: partial(bench.stack, name, *options) for label, options in variants.items()}
    if bench.peer:
        cases["peer"] = lambda: {"s": peer.seconds_for_line(bench.peer, jaxcrs.read(bench.file(name)), bench.folder)}
    rows = bench.race(cases, rounds=3)
    if bench.peer:
        rows = {label: {"times the peer's speed": rows["peer"]["s"] / row["s"], **row} for label, row in rows.items()}
    table([{name: label, **row} for label, row in rows.items()])
    if not bench.peer:
        print("No --peer was given. The C kernel of the part `kernels` is the baseline that is always there.")


def dense(bench):
    """The dense line, by default and with given apertures, against the peer."""
    variants = {"default": (), "200 m, all offsets": plain(200), "default, --events 2": ("--events", 2)}
    _against_peer(bench, bench.dense, {"default": ()} if bench.quick else variants)


def line(bench):
    """`domes`, which is mostly empty, against the peer."""
    _against_peer(bench, "domes", {"200 m, all offsets": plain(200)})


def converted(bench):
    """A PS stack searched afresh, against one started from the PP result."""
    pp, options = bench.folder / "pp", ("--gamma", 3**0.5, "--midpoint-aperture", 200)
    jaxcrs.stack(jaxcrs.read(bench.file("converted-pp")), v0=2000, midpoint_aperture=200, out=pp)
    variants = {"afresh": [], "from PP": ["--start-from", pp]}
    cases = {name: partial(bench.stack, "converted", *options, *more) for name, more in variants.items()}
    _relative(bench.race(cases), "afresh")


def offset(bench):
    """A common-offset section against the zero-offset stack of the same line."""
    stack = partial(bench.stack, "land", "--midpoint-aperture", 200)
    _relative(
        bench.race({"zero offset": stack, "half-offset 500 m": partial(stack, "--half-offset", 500)}), "zero offset"
    )


def areal(bench):
    """The dense 3D patch against the dense line, per trace."""
    cases = {
        bench.dense: partial(bench.stack, bench.dense),
        "strata-patch": partial(bench.stack, "strata-patch", "--midpoint-aperture", 125),
    }
    rows = bench.race(cases)
    unit = rows[bench.dense]["s"] / rows[bench.dense]["traces"]
    table([{"case": name, "time per trace": row["s"] / row["traces"] / unit, **row} for name, row in rows.items()])


@contextmanager
def _busy_cores():
    hogs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count())]
    try:
        yield
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()


def scaling(bench):
    """A line ten times as long; then the same while other programs keep the cores busy."""
    stack = partial(bench.stack, "domes", "--midpoint-aperture", 200)
    cases = {"domes": stack, "domes x 10": partial(stack, size=10)}
    idle = bench.race(cases, rounds=1)
    with _busy_cores():
        busy = idle if bench.quick else bench.race(cases, rounds=1)
    for rows in (idle, busy):
        _relative({name: {"memory": row["MiB"] / rows["domes"]["MiB"], **row} for name, row in rows.items()}, "domes")


def host(bench):
    """On one core: the share of the passes' time outside compiled programs, once those are loaded."""
    rows = []
    for name in ("domes", *(("marmousi",) if waves.tools() and not bench.quick else ())):
        settings = {"v0": waves.wave_line(name).v0} if name in WAVE_LINES else {"v0": 2000}
        settings |= {"midpoint_aperture": 200, "max_offset": 10_000} if name == "domes" else {}
        out = bench.folder / "out"
        call = f"jaxcrs.stack(jaxcrs.read({str(bench.file(name))!r}), out={str(out)!r}, overwrite=True, **{settings})"
        script = f"import jaxcrs\nfor _ in range(2): {call}"
        timed([sys.executable, "-c", script], bench.folder, 1, JAX_COMPILATION_CACHE_DIR=str(bench.cache))
        run = jaxcrs.load(out).run
        passes, programs = sum(run["seconds"][step] for step in run["cpu_seconds"]), run["programs"]
        rows.append({
            "line": name, "passes, s": passes, "host share, %": 100 * (1 - programs["seconds"] / passes),
            "programs per block": programs["calls"] / programs["blocks"],
        })  # fmt: skip
    table(rows)
