"""Run every command and differentiable function on JAX's default device and on the CPU; compare and time them."""

import argparse
import compileall
import multiprocessing
import os
import platform
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import jaxcrs
from benchmarks.card import commands, survival
from benchmarks.card.bench import RATE, Bench
from benchmarks.process import table
from jaxcrs.host import usable_cores

COMMANDS = {"line": commands.long_line, "commands": commands.small, "areal": commands.areal}
OWN_PROCESS = ("peers", "kernel", "functions")
PARTS = (*COMMANDS, "survival", *OWN_PROCESS)
COLUMNS = ("work", "device, s", "CPU, s", "times the CPU", "correlation", "device, dB", "CPU, dB", RATE)


def _describe(bench):
    import jax

    device = jax.devices()[0]
    machine = f"{device.device_kind}, {usable_cores()} cores, Python {platform.python_version()}, JAX {jax.__version__}"
    bench.save({"machine": machine, "platform": device.platform})


def _measure(bench, *parts):
    """Parts that run whole commands go together, so that they compile side by side."""
    if parts[0] in OWN_PROCESS:
        import_module(f"benchmarks.card.{parts[0]}").measure(bench)
        return
    cases = [case for part in parts if part in COMMANDS for case in COMMANDS[part](bench.quick)]
    with ThreadPoolExecutor(1) as pool:
        untimed = [pool.submit(survival.measure, bench)] if "survival" in parts else []
        commands.measure(bench, cases, untimed)
    for work in untimed:
        work.result()


def _apart(function, bench, *arguments):
    """In a process of its own, which may crash, and which leaves the device free when it ends."""
    process = multiprocessing.get_context("spawn").Process(target=function, args=(bench, *arguments))
    process.start()
    process.join()
    if process.exitcode:
        bench.save({"work": " ".join(arguments), "failure": f"Its process ended with {process.exitcode}."})


def _shown(row):
    row = {name: row[name] for name in (*COLUMNS, *row) if name in row}
    return row | ({"correlation": f"{row['correlation']:.5f}"} if "correlation" in row else {})


def main(words):
    parser = argparse.ArgumentParser(prog="python -m benchmarks card", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--only", default="", metavar="REGEX", help="of the commands and functions, those that match")
    parser.add_argument("--quick", action="store_true", help="small sizes and first runs, to check that it all runs")
    parser.add_argument("--peer", type=Path, action="append", default=[], help="a peer's binary; may be repeated")
    parser.add_argument("--profile", action="store_true", help="say where the device and the host wait")
    parser.add_argument("--out", type=Path, default=Path("card.jsonl"), help="gets each row as soon as it is measured")
    args = parser.parse_args(words)
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    for binary in args.peer:
        if not (binary.is_file() and os.access(binary, os.X_OK)):
            parser.error(f"{binary} is not an executable file")

    began = time.perf_counter()
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    compileall.compile_dir(Path(jaxcrs.__file__).parent, quiet=2)  # as installing does
    args.out.write_text("")
    with tempfile.TemporaryDirectory() as folder:
        peers = tuple(binary.absolute() for binary in args.peer)
        bench = Bench(Path(folder), args.out.absolute(), args.quick, peers, args.profile, args.only)
        _apart(_describe, bench)
        parts = args.parts or PARTS
        together = [part for part in parts if part not in OWN_PROCESS]
        for group in filter(None, [together, *([part] for part in parts if part in OWN_PROCESS)]):
            _apart(_measure, bench, *group)
    machine, *rows = bench.rows()
    print(f"\n{machine.get('machine') or machine}; {time.perf_counter() - began:.0f} s in all.\n")
    table([dict.fromkeys(COLUMNS, "") | _shown(row) for row in rows])
    return int(any("failure" in row for row in (machine, *rows)))
