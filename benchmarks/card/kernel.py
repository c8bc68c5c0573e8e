"""The semblance kernel alone, on the peers' task: 400 trial operators at every sample of one supergather."""

from functools import partial

import jax
import numpy as np

import jaxcrs
from benchmarks.card.bench import RATE, correlation
from benchmarks.card.functions import timed_call
from jaxcrs.coherence.loops import mapped

TRACES, SAMPLES, DT = 1080, 401, 0.004
CHECKED = 97  # one trial in so many is checked on the CPU


def _trials(quick):
    """Rows of t0 and the coefficients of the peers' grid."""
    t0 = DT * np.arange(1, SAMPLES + 1, 100 if quick else 1)
    axes = t0, np.linspace(-8e-4, 8e-4, 10), np.linspace(-5e-7, 5e-7, 4), np.linspace(4 / 4000**2, 4 / 1600**2, 10)
    t0, slope, bend, moveout = (values.ravel() for values in np.meshgrid(*axes, indexing="ij"))
    return np.stack([t0, slope, moveout / (2 * t0), bend / (2 * t0)], axis=1).astype(np.float32)


def _compiled(device, width, with_gradient, *inputs):
    def semblance(gather, row):
        operator = jaxcrs.operators.CRS.from_coefficients(row[0], row[1:], v0=2000.0)
        return jaxcrs.semblance(operator, gather, window=width * DT, interpolation="linear")

    def of_trials(gather, rows):
        function = jax.value_and_grad(semblance, 1) if with_gradient else semblance
        return jax.tree.leaves(mapped(partial(function, gather), rows, visits=TRACES))

    with jax.default_device(device):
        inputs = jax.device_put(inputs, device)
        program = jax.jit(of_trials).lower(*inputs).compile()
    return lambda: jax.block_until_ready(program(*inputs))


def measure(bench):
    rng, trials = np.random.default_rng(0), _trials(bench.quick)
    places = rng.uniform(-1, 1, (2, TRACES)) * [[200], [600]]
    gather = jaxcrs.Gather(rng.standard_normal((TRACES, SAMPLES), np.float32), *places, DT)
    for width, with_gradient in ((5, False), (11, False), (11, True)):
        with bench.measuring(f"kernel, {width} samples{', with its gradient' * with_gradient}") as row:
            found, seconds = timed_call(_compiled(jax.devices()[0], width, with_gradient, gather, trials), bench.quick)
            row |= {"device, s": seconds, RATE: len(trials) * TRACES * width / seconds / 1e9}
            expected = _compiled(jax.devices("cpu")[0], width, with_gradient, gather, trials[::CHECKED])()
            row["correlation"] = correlation(np.asarray(found[-1])[::CHECKED], expected[-1])
