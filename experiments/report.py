"""What the experiments share: their two options, and how they print and save."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure


def options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output", help="folder for pictures")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return arguments


def table(names, rows):
    lines = [names, ["---"] * len(names), *rows]
    for line in lines:
        print("| " + " | ".join(cell if isinstance(cell, str) else f"{float(cell):.4g}" for cell in line) + " |")
    print()


def panels(rows, columns, title, **shared):
    figure = Figure(figsize=(4.2 * columns, 3.3 * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def save(figure, path):
    figure.savefig(path, dpi=90)
    print(f"Wrote {path}")
