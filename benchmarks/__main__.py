"""python -m benchmarks [--quick] [--peer PATH] [PART ...]"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks import accuracy, optimisers, stacks

PARTS = ("line", "converted", "offset", "areal", "scaling", "kernels", "optimisers", "convergence", "accuracy")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it all runs")
    parser.add_argument("--peer", type=Path, help="the OpenMP CRS binary of hpg-cepetro/IPDPS-CRS-CMP-code")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if args.peer and not (args.peer.is_file() and os.access(args.peer, os.X_OK)):
        parser.error(f"{args.peer} is not an executable file")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, JAX {version('jax')}")
    with tempfile.TemporaryDirectory() as folder:
        bench = stacks.Bench(Path(folder), args.quick, args.peer and args.peer.absolute())
        for part in args.parts or PARTS:
            print(f"\n## {part}\n", flush=True)
            if part == "kernels":  # in a process of its own, which it pins to one core
                subprocess.run([sys.executable, "-m", "benchmarks.kernels", *["--quick"] * args.quick], check=True)
            elif part == "accuracy":
                accuracy.accuracy(args.quick)
            elif part in ("optimisers", "convergence"):
                getattr(optimisers, part)(args.quick)
            else:
                getattr(stacks, part)(bench)


main()
