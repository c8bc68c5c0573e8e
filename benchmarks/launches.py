"""What commands on the dense line would ask of an H100. These are counts from the compiler, not timings.

Each runs on the CPU in the card's blocks and batches, which tells how often each loop turns. Its programs are compiled
for the card, which tells what each turn launches.
"""

import itertools
import math
import re
import sys
from collections import Counter
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

import jaxcrs
from benchmarks import h100, waves
from benchmarks.process import table
from jaxcrs import devices
from jaxcrs.coherence import loops
from jaxcrs.engine import programs
from jaxcrs.engine.job import Job

NO_KERNEL = r"parameter|constant|tuple|get-tuple-element|bitcast|after-all|opt-barrier|.*-done"
READS_A_PART = ("gather", "dynamic-slice", "slice")
ITEM_BYTES = {"pred": 1, "c64": 8}


class Instruction(NamedTuple):
    bytes: int
    opcode: str
    operands: list
    text: str

    def called(self, key):
        found = re.search(rf"{key}=(\{{[^}}]*\}}|%[\w.-]+)", self.text)
        return re.findall(r"%([\w.-]+)", found[1]) if found else []


def _bytes(shapes):
    arrays = re.findall(r"(pred|[a-z]+\d+)\[([\d,]*)\]", shapes)
    return sum(
        (ITEM_BYTES.get(kind) or int(re.sub(r"\D", "", kind)) // 8)
        * math.prod(map(int, filter(None, sizes.split(","))))
        for kind, sizes in arrays
    )


def computations(text):
    """Of XLA's text: each one's instructions by name, with its root last. The entry is called ENTRY."""
    found = {}
    for entry, name, body in re.findall(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S):
        lines = re.findall(r"^\s*(?:ROOT )?%([\w.-]+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)$", body, re.M)
        found["ENTRY" if entry else name] = {
            own: Instruction(_bytes(shapes), opcode, re.findall(r"%([\w.-]+)", operands), rest)
            for own, shapes, opcode, operands, rest in lines
        }
    return found


def _moved(instruction, around, module):
    """By a kernel: all its operands and results, but only the part of an array that it slices or updates."""
    if instruction.opcode != "fusion":
        return instruction.bytes + sum(around[name].bytes for name in instruction.operands)
    inner = module[instruction.called("calls")[0]]

    def read(name):
        def by(user):
            if user.operands[0] == name and user.opcode in READS_A_PART:
                return user.bytes
            if user.opcode == "bitcast":
                return read(next(key for key, own in inner.items() if own is user))
            return 0 if user.opcode == "dynamic-update-slice" and user.operands[0] == name else inner[name].bytes

        return min(sum(by(user) for user in inner.values() if name in user.operands), inner[name].bytes)

    updates = [inner[own.operands[1]].bytes for own in inner.values() if own.opcode == "dynamic-update-slice"]
    written = min(sum(updates), instruction.bytes) if updates else instruction.bytes
    return written + sum(read(name) for name, own in inner.items() if own.opcode == "parameter")


def counted(module, turns, runs, name="ENTRY"):
    """Launches and bytes, if this computation runs so often. `turns` are those of the loops that the data end."""
    total = np.zeros(2)
    for own in module[name].values():
        if own.opcode == "while":
            known = re.search(r"known_trip_count\W+n\W+(\d+)", own.text)
            steps = runs * int(known[1]) if known else turns[re.findall(r"loop_\d+", own.text)[-1]]
            total += counted(module, turns, steps, *own.called("body"))
            total += counted(module, turns, steps + runs, *own.called("condition"))
        elif own.opcode == "conditional":
            branches = own.called("branch_computations") or own.called("true_computation") + own.called(
                "false_computation"
            )
            total += np.max([counted(module, turns, runs, branch) for branch in branches], axis=0)
        elif own.opcode in ("call", "async-start"):
            total += counted(module, turns, runs, *(own.called("to_apply") or own.called("calls")))
        elif not re.fullmatch(NO_KERNEL, own.opcode):
            total += runs * np.array([1, _moved(own, module[name], module)])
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

    def rows(self, traces):
        jax.effects_barrier()
        rows = {}
        for program, runs in self.runs.items():
            compiled = program.compiled(self.card)
            launches, moved = counted(computations(compiled.as_text()), self.turns[program], runs)
            row = rows.setdefault(program.function.__name__, Counter())
            row.update({"calls": runs, "launches": launches, "for each trace": launches / traces})
            row.update({"KiB for each trace": moved / traces / 1024})
            row["work MiB"] = max(row["work MiB"], compiled.memory_analysis().temp_size_in_bytes / 2**20)
        total = {key: (max if "MiB" in key else sum)(row[key] for row in rows.values()) for key in row}
        return [{"program": name, **row} for name, row in (rows | {"all": total}).items()]


def main(quick):
    if h100.missing():
        return
    tally = Tally(h100.device())
    devices.mebibytes_of = lambda _: h100.MEBIBYTES
    Job.rehearse = lambda _: None
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if waves.tools() and not quick:
        name, survey, v0 = "basin", waves.survey_of(waves.wave_line("basin"), 2), waves.wave_line("basin").v0
    else:
        name, survey, v0 = "strata", jaxcrs.synthetic.preset("strata", size=0.3)[0], 2000
    result = jaxcrs.stack(survey, v0=v0, threads=1)
    print(f"`{name}`, {len(survey)} traces. Counts from the compiler, not timings:\n")
    table(tally.rows(len(survey)))
    print(f"The budget for a block's work arrays is {h100.MEBIBYTES / 8:.0f} MiB.")
    if name == "basin":
        print(f"In this form, the stack reaches {waves.decibels(waves.wave_line(name), result)['dB']:.1f} dB.")


if __name__ == "__main__":
    main("--quick" in sys.argv)
