"""Nanoseconds per visit on one core: `jaxcrs.semblance` against a C kernel.

A visit is one trace read for one trial operator at one output time.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.process import table

TRACES, SAMPLES, DT, WINDOW, MARGIN = 1024, 768, 0.004, 0.044, 32


def c_kernel(folder, data, dx, h, operators):
    library = Path(folder) / "semblance.so"
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp", "-shared", "-fPIC", "-Wno-psabi"]
    subprocess.run(
        [os.environ.get("CC", "cc"), *flags, Path(__file__).with_name("semblance.c"), "-o", library], check=True
    )
    function, padded = ctypes.CDLL(str(library)).semblance, np.pad(data, ((0, 0), (MARGIN, MARGIN)))
    in_samples, result = operators / np.float32(DT), np.zeros(len(operators), np.float32)

    def run():
        shape = TRACES, padded.shape[1], MARGIN
        function(
            padded.ctypes,
            *shape,
            dx.ctypes,
            h.ctypes,
            in_samples.ctypes,
            len(result),
            round(WINDOW / DT),
            result.ctypes,
        )
        return result

    return run


def jax_kernel(data, dx, h, operators, interpolation, with_gradient):
    import jax

    import jaxcrs
    from jaxcrs.coherence.kernels import CPU_OPTIONS  # as the stack compiles it

    def semblance(gather, row):
        operator = jaxcrs.operators.CRS.from_coefficients(row[0], row[1:], v0=2000.0)
        return jaxcrs.semblance(operator, gather, window=WINDOW, interpolation=interpolation)

    function = jax.value_and_grad(semblance, 1) if with_gradient else semblance
    compiled = jax.jit(
        lambda gather, rows: jax.lax.map(lambda row: function(gather, row), rows, batch_size=16),
        compiler_options=CPU_OPTIONS,
    )
    gather, rows = jaxcrs.Gather(data, dx, h, DT), jax.device_put(operators)
    return lambda: jax.block_until_ready(compiled(gather, rows))


def main(quick):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["OMP_NUM_THREADS"] = "1"
    rng = np.random.default_rng(0)
    data = rng.standard_normal((TRACES, SAMPLES), np.float32)
    dx, h = (rng.uniform(-limit, limit, TRACES).astype(np.float32) for limit in (200, 1000))
    # As in a stack: a node every five samples, and many trials.
    slope, t0 = (
        a.ravel()
        for a in np.meshgrid(np.linspace(-3e-4, 3e-4, 2 if quick else 64), 0.3 + 5 * DT * np.arange(112), indexing="ij")
    )
    operators = np.stack([t0, slope, 2 / (2500**2 * t0), 0 * t0], axis=1).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        kernels = {"C, linear": c_kernel(folder, data, dx, h, operators)}
        for interpolation in ("linear", "cubic"):
            kernels[f"JAX, {interpolation}"] = jax_kernel(data, dx, h, operators, interpolation, False)
            kernels[f"JAX, {interpolation}, with gradient"] = jax_kernel(data, dx, h, operators, interpolation, True)
        np.testing.assert_allclose(kernels["JAX, linear"](), kernels["C, linear"](), rtol=0.01)
        seconds = {name: [] for name in kernels}
        for _ in range(2 if quick else 16):
            for name, kernel in kernels.items():
                began = time.perf_counter()
                kernel()
                seconds[name].append(time.perf_counter() - began)
    per_visit = {name: 1e9 * float(np.median(times[1:])) / (TRACES * len(operators)) for name, times in seconds.items()}
    table([{"kernel": name, "ns per visit": ns, "/ C": ns / per_visit["C, linear"]} for name, ns in per_visit.items()])


if __name__ == "__main__":
    main("--quick" in sys.argv)
