"""Whole commands, each in a process of its own."""

import re
import shlex
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cache

import numpy as np

import jaxcrs
from benchmarks.card.bench import PATIENCE, SIDES, correlation
from benchmarks.card.inputs import Input
from benchmarks.process import run_apart, timed
from jaxcrs.host import usable_cores

COMPUTE_NOTHING = {"info", "plot", "synth"}  # they never start a device
MADE_OF_THE_OTHERS = {"demo"}
MOST_COMPARED = 50_000  # traces


@dataclass(frozen=True)
class Case:
    """In `line`, FILE is the survey, and {name} is the CPU's output of an earlier case, which both sides then take.

    `brief` are options with which a first run compiles all that the whole one needs.
    """

    name: str
    survey: Input
    line: str
    suffix: str = ""
    brief: str = ""

    @property
    def needs(self):
        return re.findall(r"\{(.*?)\}", self.line)


def small(quick):
    line, raw = Input("strata", 0.3 if quick else 2), Input("raw-land", 0.3 if quick else 2)
    sea, converted = Input("raw-marine", 0.5 if quick else 2), Input("converted", 0.3 if quick else 1)
    return [
        Case("stack", line, "stack FILE --v0 2000"),
        Case("process", raw, "process FILE --v0 2000 --datum 0"),
        Case("prepare", raw, "prepare FILE --v0 2000"),
        Case("prepare --marine", sea, "prepare FILE --v0 1500 --marine --geometry 2d"),
        Case("stack --gamma", converted, "stack FILE --v0 2000 --gamma 1.732 --image plain"),
        Case("stack --half-offset", line, "stack FILE --v0 2000 --half-offset 300"),
        Case("tomography", line, "tomography {stack}"),
        Case("tomography --prestack", line, "tomography {stack} --prestack FILE"),
        Case("migrate", line, "migrate {stack}"),
        Case("migrate --prestack", line, "migrate {stack} --prestack FILE"),
        Case("enhance", line, "enhance FILE --attributes {stack}", ".sgy"),
        Case("statics", line, "statics FILE --attributes {stack}"),
        Case("velocities", line, "velocities {stack} --format csv", ".csv"),
        Case("inspect", line, "inspect FILE --attributes {stack} --cdp 30", ".png"),
        Case("migrate in depth", line, "migrate {stack} --velocity {tomography}"),
        Case("migrate --prestack in depth", line, "migrate {stack} --velocity {tomography} --prestack FILE"),
    ]


def areal(quick):
    patch = Input("strata-patch", 0.1 if quick else 1)
    large = Input(patch.preset, patch.size, (2, 1) if quick else (3, 3))
    return [
        Case("3D stack, small", patch, "stack FILE --v0 2000"),
        Case("3D stack", large, "stack FILE --v0 2000", brief="--inlines 1,1 --crosslines 1,1"),
        Case("3D migrate", patch, "migrate {3D stack, small}"),
        Case("3D migrate --prestack", patch, "migrate {3D stack, small} --prestack FILE"),
        Case("3D enhance", large, "enhance FILE --attributes {3D stack}", ".sgy"),
    ]


def long_line(quick):
    """A million traces."""
    survey = Input("strata", 0.3, (3, 1)) if quick else Input("strata", 2, (65, 1))
    return [Case("stack, long line", survey, "stack FILE --v0 2000", brief="--cdps 1,1")]


def _output(bench, case, side):
    return bench.folder / (re.sub(r"\W+", "-", f"{case.name} {side}") + case.suffix)


def _values(path):
    """What two runs must agree on."""
    if path.suffix == ".csv":
        return np.genfromtxt(path, delimiter=",", names=True)["velocity_m_s"]
    if path.suffix == ".png":
        from matplotlib.image import imread

        return 1 - imread(path)
    found = jaxcrs.read(path) if path.suffix == ".sgy" else jaxcrs.load(path)
    if isinstance(found, jaxcrs.Tomogram):
        return found.velocity - found.velocity.mean()
    for part in ("migration", "survey", "corrected"):  # of `process`, `prepare` and `statics`
        found = getattr(found, part, found)
    if isinstance(found, jaxcrs.Survey):
        return found.traces(np.arange(0, len(found), len(found) // MOST_COMPARED + 1))
    return found["migrated" if "migrated" in found.names else "stack"]


def _decibels(case, path):
    """Of the zero-offset stacks and the enhanced traces, whose truth is known."""
    verb = case.line.split()[0]
    if verb == "enhance":
        return case.survey.decibels_of_traces(jaxcrs.read(path))
    if verb in ("stack", "process") and "--half-offset" not in case.line:
        return case.survey.decibels(jaxcrs.load(path / "stack" if verb == "process" else path))
    return None


class Runner:
    def __init__(self, bench, cases):
        self.bench, self.cases = bench, {case.name: case for case in cases}

    def words(self, case, side):
        outputs = {f"{{{name}}}": _output(self.bench, self.cases[name], "CPU") for name in case.needs}
        given = outputs | {"FILE": self.bench.folder / case.survey.name}
        words = shlex.split(re.sub(r"\{.*?\}", lambda found: shlex.quote(found[0]), case.line))
        return [*(given.get(word, word) for word in words), "--out", _output(self.bench, case, side)]

    def cleared(self, case, side):
        shutil.rmtree(out := _output(self.bench, case, side), ignore_errors=True)
        out.unlink(missing_ok=True)

    def run(self, case, side, *more):
        self.cleared(case, side)
        command = sys.executable, "-m", "jaxcrs", *self.words(case, side), *more
        return timed(command, self.bench.folder, patience=PATIENCE, **self.bench.variables(side))

    def depth(self, case):
        return max((1 + self.depth(self.cases[name]) for name in case.needs), default=0)

    def first_runs(self, cases):
        """Many at once, since they mostly compile. Nothing is timed meanwhile."""
        with ThreadPoolExecutor(max(3 * usable_cores() // 4, 2)) as pool:
            brief = {case: [] if self.bench.quick else case.brief.split() for case in cases}
            return {(case, side): pool.submit(self.run, case, side, *brief[case]) for case in cases for side in SIDES}

    def measure(self, case, first_runs):
        with self.bench.measuring(case.name) as row:
            for side in reversed(SIDES):  # later cases need the CPU's output
                first = first_runs[case, side].result()
                row[f"{side}, s"] = (first if self.bench.quick else self.run(case, side)).seconds
            outputs = {side: _output(self.bench, case, side) for side in SIDES}
            row["correlation"] = correlation(*map(_values, outputs.values()))
            scores = {f"{side}, dB": _decibels(case, path) for side, path in outputs.items()}
            row |= {name: score for name, score in scores.items() if score is not None}
            if self.bench.profile:
                self.cleared(case, "profiled")
                print(f"\n### {case.name}\n", flush=True)
                command = sys.executable, "-m", "benchmarks.card.profile", *self.words(case, "profiled")
                run_apart(command, **self.bench.variables())
                self.cleared(case, "profiled")


def measure(bench, cases, untimed=()):
    """`untimed` are the futures of other work, which may go on beside the first runs."""
    runner = Runner(bench, cases)

    @cache
    def is_wanted(case):
        return bool(re.search(bench.only, case.name)) or any(case.name in c.needs and is_wanted(c) for c in cases)

    cases = [case for case in cases if is_wanted(case)]
    for case in cases:
        bench.written(case.survey)
    for depth in sorted({runner.depth(case) for case in cases}):
        ready = [case for case in cases if runner.depth(case) == depth]
        first_runs = runner.first_runs(ready)
        wait(untimed)
        for case in ready:
            runner.measure(case, first_runs)
