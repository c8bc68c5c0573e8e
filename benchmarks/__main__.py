"""python -m benchmarks [--quick] [--peer PATH] [--forge FOLDER] [PART ...]; or python -m benchmarks card --help"""

import argparse
import os
import platform
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks import accuracy, field, headlines, imaging, land, marine, optimisers, scaling, scoreboard, stacks, waves
from benchmarks.card import main as card
from benchmarks.process import run_apart

WHOLE_PROCESS = {
    "headlines": headlines.headlines,
    **{name: getattr(stacks, name) for name in ("dense", "line", "areal", "host", "converted", "offset")},
    "scaling": scaling.scaling,
    "costs": scaling.costs,
    "process": land.land_cost,
}
OWN_PROCESS = ("gradients", "kernels", "accelerator")
IN_PROCESS = {
    "waves": waves.waves,
    "field": field.field,
    "land": land.land,
    "marine": marine.marine,
    "imaging": imaging.imaging,
    "accuracy": accuracy.accuracy,
    "optimisers": optimisers.optimisers,
    "convergence": optimisers.convergence,
    "scoreboard": scoreboard.scoreboard,
}
PARTS = (*WHOLE_PROCESS, *OWN_PROCESS, *IN_PROCESS)


def main():
    if sys.argv[1:2] == ["card"]:
        sys.exit(card.main(sys.argv[2:]))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it all runs")
    parser.add_argument("--peer", type=Path, help="the OpenMP CRS binary of hpg-cepetro/IPDPS-CRS-CMP-code")
    parser.add_argument("--forge", type=Path, help="the folder of Utah FORGE's correlated 2D shots, for `headlines`")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if args.peer and not (args.peer.is_file() and os.access(args.peer, os.X_OK)):
        parser.error(f"{args.peer} is not an executable file")
    if args.forge and not any(args.forge.glob(headlines.FORGE_SHOTS)):
        parser.error(f"{args.forge} has no files {headlines.FORGE_SHOTS}; give the folder Correlated_Shot_Gathers")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, JAX {version('jax')}")
    with tempfile.TemporaryDirectory() as folder:
        bench = stacks.Bench(Path(folder), args.quick, args.peer and args.peer.absolute(), args.forge)
        for part in args.parts or PARTS:
            print(f"\n## {part}\n", flush=True)
            if part in OWN_PROCESS:
                for module in (part, *["launches"] * (part == "accelerator")):
                    run_apart([sys.executable, "-m", f"benchmarks.{module}", *["--quick"] * args.quick])
            elif part in IN_PROCESS:
                IN_PROCESS[part](args.quick)
            else:
                WHOLE_PROCESS[part](bench)


if __name__ == "__main__":
    main()
