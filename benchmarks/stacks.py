"""The whole `jaxcrs stack` process, end to end."""

import compileall
import os
import shutil
import sys
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import jaxcrs
from benchmarks import peer, waves
from benchmarks.process import table, timed

WAVE_LINES = ("basin", "marmousi")
NOISE = 2  # of the wave lines
LOST_SHOTS = 11
OTHER_LIMITS = "--v-min", 1300, "--v-max", 5000, "--max-angle", 45


def plain(aperture):
    """The plain image, of all offsets."""
    return "--midpoint-aperture", aperture, "--max-offset", 10_000, "--image", "plain"


@dataclass
class Bench:
    folder: Path
    quick: bool
    peer: Path | None
    forge: Path | None = None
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

    def file(self, name, size=1.0, is_next=False):
        """The next line of a campaign is this one less its first shots."""
        size *= (0.05 if name in ("domes", "strata-patch") else 0.3) if self.quick else 1
        path = self.folder / f"{name}-{size:g}{'-next' * is_next}.sgy"
        if not path.exists():
            if name in WAVE_LINES:
                survey = waves.survey_of(waves.wave_line(name), NOISE)
            else:
                survey, self.models[name, size] = jaxcrs.synthetic.preset(name, size=size)
            if is_next:
                kept = survey.source[:, 0] >= np.unique(survey.source[:, 0])[LOST_SHOTS]
                stations = {"source": survey.source[kept], "receiver": survey.receiver[kept]}
                survey = jaxcrs.Survey.from_arrays(survey.traces(kept), dt=survey.dt, **stations)
            jaxcrs.write(survey, path)
        return path, self.models.get((name, size))

    def stack(self, name, *options, size=1.0, cache="warm", is_next=False):
        """A row of figures for one run. Its `cache` is "warm", "empty", or as the last empty one was "left"."""
        out, key, (file, model) = self.folder / "out", (name, size, *options), self.file(name, size, is_next)
        v0 = waves.wave_line(name).v0 if name in WAVE_LINES else 2000
        command = [sys.executable, "-m", "jaxcrs", "stack", file, "--v0", v0, "--out", out, *options]
        if cache == "empty":
            shutil.rmtree(self.folder / "cold", ignore_errors=True)
        elif cache == "warm" and key not in self.warmed and not self.quick:
            self.warmed.add(key)  # one output location compiles all that a survey needs
            one = ["--inlines", "1,1", "--crosslines", "1,1"] if "patch" in name else ["--cdps", "50,50"]
            timed([*command, *one, "--overwrite"], self.folder, JAX_COMPILATION_CACHE_DIR=str(self.cache))
        cache = self.cache if cache == "warm" else self.folder / "cold"
        shutil.rmtree(out, ignore_errors=True)
        cost = timed(command, self.folder, JAX_COMPILATION_CACHE_DIR=str(cache))
        result = jaxcrs.load(out)
        wall, programs = result.run["seconds"], result.run["programs"]
        row = {"s": cost.seconds, "start-up": cost.seconds - sum(wall.values()), "plan": wall["plan"]}
        row |= {"passes": sum(wall[name] for name in result.run["cpu_seconds"]), "write": wall["write"]}
        row["write"] += wall["overview"]
        row |= {
            "cores": cost.cpu_seconds / cost.seconds,
            "MiB": cost.mebibytes,
            "traces": result.run["input"]["traces"],
        }
        row |= {"programs per block": programs["calls"] / programs["blocks"]}
        if name in WAVE_LINES:
            return row | waves.decibels(waves.wave_line(name), result)
        figures = jaxcrs.synthetic.score(result, model)
        return row | {"dB": figures.pop("snr_db")} | figures

    def race(self, cases, rounds=2):
        """Each case in turn, so that a slow spell of the machine slows all alike. Medians."""
        runs = [{name: case() for name, case in cases.items()} for _ in range(1 if self.quick else rounds)]
        return {name: {key: median(run[name][key] for run in runs) for key in runs[0][name]} for name in cases}


def relative(rows, base):
    table([{"case": name, f"/ {base}": row["s"] / rows[base]["s"], **row} for name, row in rows.items()])


def _first_runs(bench, name, label, options):
    """With an empty cache; and on a line, the next one with other limits, in the cache that this leaves."""
    cases = {f"{label}, empty cache": partial(bench.stack, name, *options, cache="empty")}
    if "patch" not in name:
        cases["the next line"] = partial(bench.stack, name, *options, *OTHER_LIMITS, cache="left", is_next=True)
    return {} if bench.quick else cases


def against_peer(bench, name, variants):
    """The first variant also has its first runs."""
    first = next(iter(variants))
    cases = _first_runs(bench, name, first, variants[first])
    cases |= {label: partial(bench.stack, name, *options) for label, options in variants.items()}
    if bench.peer:
        cases["peer"] = lambda: {"s": peer.seconds_for_line(bench.peer, jaxcrs.read(bench.file(name)[0]), bench.folder)}
    rows = bench.race(cases, rounds=3)
    if bench.peer:
        rows = {label: {"times the peer's speed": rows["peer"]["s"] / row["s"], **row} for label, row in rows.items()}
    relative(rows, first)
    if not bench.peer:
        print("No --peer was given. The C kernel of the part `kernels` is the baseline that is always there.")


def dense(bench):
    """The dense line, by default and with given apertures, against the peer."""
    variants = {"default": (), "200 m, all offsets": plain(200), "default, --events 2": ("--events", 2)}
    against_peer(bench, bench.dense, {"default": ()} if bench.quick else variants)


def line(bench):
    """`domes`, which is mostly empty, against the peer."""
    against_peer(bench, "domes", {"200 m, all offsets": plain(200)})


def converted(bench):
    """A PS stack searched afresh, against one started from the PP result."""
    pp, options = bench.folder / "pp", ("--gamma", 3**0.5, "--midpoint-aperture", 200)
    jaxcrs.stack(jaxcrs.read(bench.file("converted-pp")[0]), v0=2000, midpoint_aperture=200, out=pp)
    variants = {"afresh": [], "from PP": ["--start-from", pp]}
    cases = {name: partial(bench.stack, "converted", *options, *more) for name, more in variants.items()}
    relative(bench.race(cases), "afresh")


def offset(bench):
    """A common-offset section against the zero-offset stack of the same line."""
    stack = partial(bench.stack, "land", "--midpoint-aperture", 200)
    relative(
        bench.race({"zero offset": stack, "half-offset 500 m": partial(stack, "--half-offset", 500)}), "zero offset"
    )


def areal(bench):
    """The dense 3D patch against the dense line, per trace: with both apertures given, and by default."""
    variants = {"apertures given": (plain(200), plain(125)), "default": ((), ())}
    for label, (of_line, of_patch) in list(variants.items())[: 1 if bench.quick else None]:
        cases = {bench.dense: partial(bench.stack, bench.dense, *of_line)}
        cases |= _first_runs(bench, "strata-patch", label, of_patch)
        rows = bench.race(cases | {label: partial(bench.stack, "strata-patch", *of_patch)}, rounds=3)
        unit = rows[bench.dense]["s"] / rows[bench.dense]["traces"]
        relative(
            {name: {"time per trace": row["s"] / row["traces"] / unit, **row} for name, row in rows.items()}, label
        )


def host(bench):
    """On one core: the share of the passes' time outside compiled programs, once those are loaded."""
    rows = []
    for name in ("domes", *(WAVE_LINES if waves.tools() and not bench.quick else ())):
        settings = {"v0": waves.wave_line(name).v0} if name in WAVE_LINES else {"v0": 2000}
        settings |= {"midpoint_aperture": 200, "max_offset": 10_000, "image": "plain"} if name == "domes" else {}
        out = bench.folder / "out"
        call = (
            f"jaxcrs.stack(jaxcrs.read({str(bench.file(name)[0])!r}), out={str(out)!r}, overwrite=True, **{settings})"
        )
        script = f"import jaxcrs\nfor _ in range(2): {call}"
        timed([sys.executable, "-c", script], bench.folder, 1, JAX_COMPILATION_CACHE_DIR=str(bench.cache))
        run = jaxcrs.load(out).run
        passes, programs = sum(run["seconds"][step] for step in run["cpu_seconds"]), run["programs"]
        rows.append({
            "line": name, "passes, s": passes, "host share, %": 100 * (1 - programs["seconds"] / passes),
            "programs per block": programs["calls"] / programs["blocks"],
        })  # fmt: skip
    table(rows)
