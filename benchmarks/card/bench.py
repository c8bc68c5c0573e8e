"""What the parts share: a folder, the two sides of each comparison, and the record of what has been measured."""

import json
import os
import sys
import traceback
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.process import with_source_tree

SIDES = {"device": {}, "CPU": {"JAX_PLATFORMS": "cpu"}}  # by the variables that choose them
LEAST_CORRELATION, MOST_DECIBELS_APART = 0.995, 0.3
RATE = "10^9 window samples / s"
PATIENCE = 400  # s, for one process


@dataclass(frozen=True)
class Bench:
    folder: Path
    record: Path
    quick: bool
    peers: tuple[Path, ...] = ()
    profile: bool = False
    only: str = ""

    def variables(self, side="device", **more):
        cache = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(self.folder / "cache")
        return {"JAX_COMPILATION_CACHE_DIR": cache} | SIDES[side] | more

    def environment(self, side="device", **more):
        return with_source_tree(**self.variables(side, **more))

    def written(self, survey):
        if not (self.folder / survey.name).exists():
            survey.write(self.folder)
        return self.folder / survey.name

    def rows(self):
        return [json.loads(line) for line in self.record.read_text().splitlines()]

    def save(self, row):
        with self.record.open("a") as file:
            file.write(json.dumps(row) + "\n")
        print(json.dumps(row), file=sys.stderr, flush=True)

    @contextmanager
    def measuring(self, work):
        """A row to fill. It is saved with whatever it holds, and with any failure, which ends nothing else."""
        row = {"work": work}
        try:
            yield row
            _judge(row)
        except Exception as error:
            traceback.print_exc()
            row["failure"] = (str(error).strip().splitlines() or [type(error).__name__])[-1][:200]
        self.save(row)


def _judge(row):
    if "device, s" in row and "CPU, s" in row:
        row["times the CPU"] = row["CPU, s"] / row["device, s"]
    if not row.get("correlation", 1) >= LEAST_CORRELATION:
        raise AssertionError(f"The two results correlate by less than {LEAST_CORRELATION}.")
    if "CPU, dB" in row and not abs(row["device, dB"] - row["CPU, dB"]) <= MOST_DECIBELS_APART:
        raise AssertionError(f"The two scores are more than {MOST_DECIBELS_APART} dB apart.")


def correlation(a, b):
    """It is 1 only if the two are equal: unlike the usual one, it counts a difference of scale too."""
    a, b = (np.ravel(values).astype(float) for values in (a, b))
    return float(2 * (a @ b) / (a @ a + b @ b))
