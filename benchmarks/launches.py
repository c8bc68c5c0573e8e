"""What commands on the dense line would ask of an H100. These are counts from the compiler, not timings.

Each runs on the CPU in the card's blocks and batches, which tells how often each loop turns. Its programs are compiled
for the card, which tells what each turn launches.
"""

import contextlib
import itertools
import re
import sys
import tempfile
from collections import Counter
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from typer.testing import CliRunner

import jaxcrs
from benchmarks import h100, waves
from benchmarks.process import table
from jaxcrs import devices
from jaxcrs.cli import commands, runtime
from jaxcrs.coherence import loops
from jaxcrs.runtime import programs
from jaxcrs.runtime.job import Job

NO_KERNEL = r"parameter|constant|tuple|get-tuple-element|bitcast|after-all|opt-barrier|.*-done"
COMMANDS = [
    "stack line.sgy --v0 {v0} --out result",
    "migrate result --out image",
    "migrate result --prestack line.sgy --out gathers",
    "enhance line.sgy --attributes result --out enhanced.sgy",
    "statics line.sgy --attributes result --out statics",
    "prepare line.sgy --v0 {v0} --out prepared",
]


class Instruction(NamedTuple):
    opcode: str
    text: str

    def called(self, key):
        found = re.search(rf"{key}=(\{{[^}}]*\}}|%[\w.-]+)", self.text)
        return re.findall(r"%([\w.-]+)", found[1]) if found else []


def computations(text):
    """Of XLA's text: each one's instructions. The entry is called ENTRY."""
    found = {}
    for entry, name, body in re.findall(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S):
        lines = re.findall(r"^\s*(?:ROOT )?%[\w.-]+ = .*? ([a-z][\w-]*)\(.*?\)(.*)$", body, re.M)
        found["ENTRY" if entry else name] = [Instruction(*line) for line in lines]
    return found


def counted(module, turns, runs, name="ENTRY"):
    """Launches and waits for the host, if this computation runs so often. The data end the loops that have `turns`."""
    total, launch, wait = np.zeros(2, int), np.array([1, 0]), np.array([0, 1])
    for own in module[name]:
        if own.opcode == "while" and (known := re.search(r"known_trip_count\W+n\W+(\d+)", own.text)):
            total += counted(module, turns, runs * int(known[1]), *own.called("body"))
        elif own.opcode == "while":
            steps = turns[re.findall(r"loop_\d+", own.text)[-1]]
            total += counted(module, turns, steps, *own.called("body"))
            total += counted(module, turns, steps + runs, *own.called("condition")) + (steps + runs) * wait
        elif own.opcode == "conditional":
            keys = "branch_computations", "true_computation", "false_computation"
            branches = [counted(module, turns, runs, branch) for key in keys for branch in own.called(key)]
            total += np.max(branches, axis=0) + runs * wait
        elif own.opcode in ("call", "async-start"):
            total += counted(module, turns, runs, *(own.called("to_apply") or own.called("calls")))
        elif not re.fullmatch(NO_KERNEL, own.opcode):
            total += runs * launch
    return total


class Tally:
    """Stands in for the engine's `run`, and for the pool of its rehearsal."""

    def __init__(self, card):
        self.card, self.run, self.runs, self.turns, self.jitted = card, programs._run, Counter(), {}, {}
        self.program = self.numbers = self.counter = 0
        programs._run = self.counting
        for name, body in (("while_loop", 1), ("fori_loop", 2)):
            setattr(jax.lax, name, partial(self.numbered, getattr(jax.lax, name), body))

    def submit(self, compiled, device):
        self.program = compiled.__self__

    def numbered(self, loop, place, *arguments):
        """The loop under a name that XLA keeps; on the CPU, it also counts its turns."""
        name, arguments, counter = f"loop_{next(self.numbers)}", list(arguments), self.counter

        def body(*state, uncounted=arguments[place]):
            if counter is not None:
                jax.debug.callback(lambda: counter.update([name]))
            return uncounted(*state)

        with jax.named_scope(name):
            return loop(*arguments[:place], body, *arguments[place + 1 :])

    def counting(self, effort, function, arguments, keywords):
        self.numbers, self.counter = itertools.count(), None
        with jax.default_device(self.card), programs.rehearsing(self):
            self.run(effort, function, arguments, keywords)
        self.numbers, self.counter = itertools.count(), self.turns.setdefault(self.program, Counter())
        self.runs[self.program] += 1
        given = jax.tree.map(lambda leaf: np.float32(leaf) if isinstance(leaf, float) else leaf, (arguments, keywords))
        jitted = self.jitted.setdefault(self.program, eqx.filter_jit(lambda own, named: function(*own, **named)))
        with loops.holding(loops.tuning, self.program.tuning):
            return jax.block_until_ready(jitted(*given))

    def taken(self):
        """The counts since the last call. The host waits once for the end of each program."""
        jax.effects_barrier()
        launches, waits = sum(
            counted(computations(program.compiled(self.card).as_text()), self.turns[program], runs)
            for program, runs in self.runs.items()
        )
        row = {"launches": int(launches), "waits": int(waits) + self.runs.total()}
        for counts in (self.runs, self.turns, self.jitted):
            counts.clear()
        return row


def main(quick):
    if h100.missing():
        return
    tally, rows = Tally(h100.device()), []
    devices.mebibytes_of = lambda _: h100.MEBIBYTES
    Job.rehearse = lambda _: None
    runtime.prepare_to_compute = lambda: None
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if waves.tools() and not quick:
        name, survey, v0 = "basin", waves.survey_of(waves.wave_line("basin"), 2), waves.wave_line("basin").v0
    else:
        name, survey, v0 = "strata", jaxcrs.synthetic.preset("strata", size=0.3)[0], 2000
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        jaxcrs.write(survey, "line.sgy")
        for line in COMMANDS[: 2 if quick else None]:
            done = CliRunner().invoke(commands.app, [*line.format(v0=v0).split(), "--threads", "1"])
            if done.exit_code:
                raise RuntimeError(f"jaxcrs {line} failed:\n{done.output}") from done.exception
            rows.append({name: line.format(v0=v0), **tally.taken()})
    table(rows)


if __name__ == "__main__":
    main("--quick" in sys.argv)
