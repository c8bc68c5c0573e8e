"""The cost of a gradient through a whole section. It runs in a process of its own, for its peak memory."""

import resource
import sys
import time

import jax
import numpy as np

import jaxcrs
from benchmarks import waves
from benchmarks.process import table


def main(quick):
    if waves.tools() and not quick:
        name, survey, v0 = "basin", waves.survey_of(waves.wave_line("basin"), 2), waves.wave_line("basin").v0
    else:
        name, survey, v0 = "strata", jaxcrs.synthetic.preset("strata", size=0.2 if quick else 1)[0], 2000
    section = jaxcrs.differentiable(
        survey, jaxcrs.stack(survey, v0=v0, midpoint_aperture=200, max_offset=10_000, image="plain")
    )
    inputs = jax.device_put((survey.traces(), section.operators, np.zeros(len(survey), np.float32)))

    def loss(*inputs):
        return (section.stack(*inputs) ** 2).mean()

    cases = {"value": loss, "gradient in the traces": jax.grad(loss)}
    if not quick:
        cases |= {"in the delays": jax.grad(loss, 2), "in traces, operators and delays": jax.grad(loss, (0, 1, 2))}
    compiled, seconds = {case: jax.jit(f).lower(*inputs).compile() for case, f in cases.items()}, {}
    for _ in range(2):
        for case, function in compiled.items():
            began = time.perf_counter()
            jax.block_until_ready(function(*inputs))
            seconds[case] = min(seconds.get(case, np.inf), time.perf_counter() - began)
    table([{name: case, "s": time, "/ value": time / seconds["value"]} for case, time in seconds.items()])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    print(f"The process's peak memory: {peak:.2f} GiB.")


if __name__ == "__main__":
    main("--quick" in sys.argv)
