"""The differentiable functions: the value and a gradient of each."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

import jaxcrs
from benchmarks.card.bench import correlation
from jaxcrs.host import usable_cores
from jaxcrs.operators import ICRS

WINDOW, DT = 0.044, 0.004


def _of_a_gather(count):
    """Each is a function, and the point at which it is taken. `count` operators are handled at once."""
    rng = np.random.default_rng(0)
    dx, h = rng.uniform(-1, 1, (2, 400)).astype(np.float32) * np.float32([[200], [700]])
    true = ICRS(1.0, 0.2, 1e-3, 2e-4, 2000.0)
    times = np.asarray(true(dx, h))
    phase = (np.pi * 30 * (DT * np.arange(400) - times[:, None])) ** 2
    data = np.float32((1 - 2 * phase) * np.exp(-phase) + 0.3 * rng.standard_normal(phase.shape))
    alphas = np.float32(0.2 + rng.uniform(-0.02, 0.02, count))

    def each(function):
        def of_data(data):
            gather = jaxcrs.Gather(data, dx, h, DT)
            return jax.vmap(lambda alpha: function(ICRS(1.0, alpha, 1e-3, 2e-4, 2000.0), gather))(alphas)

        return of_data, data

    def annealed(start, gather):
        found = jaxcrs.anneal(start, jax.lax.stop_gradient(gather), window=WINDOW, bounds={"alpha": (0.0, 0.4)})
        return jaxcrs.semblance(found.operator, gather, window=WINDOW)

    def fitted(places):
        return jaxcrs.fit_traveltimes(ICRS(1.0, 0.1, 8e-4, 0.0, 2000.0), dx, h, times).operator(places, h) - 1

    return {
        "semblance": each(lambda start, gather: jaxcrs.semblance(start, gather, window=WINDOW)),
        "stack_along": each(lambda start, gather: jaxcrs.stack_along(start, gather, window=WINDOW)),
        "refine": each(lambda start, gather: jaxcrs.refine(start, gather, window=WINDOW).operator.alpha),
        "anneal": each(annealed),
        "covariance": each(lambda start, gather: jaxcrs.covariance(start, gather, window=WINDOW).std["alpha"]),
        "fit_traveltimes": (fitted, dx),
    }


def _of_a_line(survey, result):
    section, picks, traces = jaxcrs.differentiable(survey, result), jaxcrs.picks(result), survey.traces()
    image, shifts = result.stack, np.zeros(len(survey), np.float32)
    grid, velocity = {"dt": DT, "bin_size": result.settings["bin_size"]}, np.full(image.shape, 2300, np.float32)
    stations = {"source": survey.source[:, 0], "receiver": survey.receiver[:, 0]}
    strongest = section.strongest(4)

    def medium(gradient):
        return lambda point: 2000 + gradient * point[1]

    def in_depth(traces):
        return jaxcrs.prestack_depth_migration(traces, velocity, **stations, **grid, depth_step=5)

    return {
        "Section.image": (section.image, traces),
        "Section.stack": (section.stack, traces),
        "Section.node_semblance": (lambda shifts: section.node_semblance(traces, None, shifts), shifts),
        "Section.predict": (section.predict, image),
        "Section.refine": (lambda shifts: strongest.refine(traces, None, shifts).alpha, shifts),
        "Section.operators_in": (lambda k: 1e3 * section.operators_in(medium(k)).k_nip[:, 20:], np.float32(0.3)),
        "nip_waves": (lambda k: jaxcrs.nip_waves(medium(k), picks).misfit, np.float32(0.3)),
        "time_migration": (lambda image: jaxcrs.time_migration(image, velocity, **grid), image),
        "depth_migration": (lambda image: jaxcrs.depth_migration(image, velocity, **grid, depth_step=5), image),
        "prestack_time_migration": (lambda x: jaxcrs.prestack_time_migration(x, velocity, **stations, **grid), traces),
        "prestack_depth_migration": (in_depth, traces),
    }


def _compiled(device, function, point):
    def loss(point):
        values = function(point)
        return jnp.sum(values**2), values

    with jax.default_device(device):
        point = jax.device_put(point, device)
        program = jax.jit(jax.grad(loss, has_aux=True)).lower(point).compile()
        return lambda: jax.block_until_ready(program(point))


def timed_call(call, quick):
    """The outcome; and the seconds of a second call, unless the first is too long for its loading to matter."""
    for _ in range(1 if quick else 2):
        began = time.perf_counter()
        outcome = call()
        if (seconds := time.perf_counter() - began) > 2:
            break
    return outcome, seconds


def measure(bench):
    jaxcrs.use_cache(bench.variables()["JAX_COMPILATION_CACHE_DIR"])
    sides = {"device": jax.devices()[0], "CPU": jax.devices("cpu")[0]}
    survey, _ = jaxcrs.synthetic.preset("strata", size=0.2 if bench.quick else 1)
    result, programs = jaxcrs.stack(survey, v0=2000), {}
    with ThreadPoolExecutor(usable_cores()) as pool:
        for side, device in sides.items():
            with jax.default_device(device):
                cases = _of_a_line(survey, result) | _of_a_gather(4 if bench.quick else 256)
            for name in filter(re.compile(bench.only).search, cases):
                programs.setdefault(name, {})[side] = pool.submit(_compiled, device, *cases[name])
    for name, compiled in programs.items():
        with bench.measuring(f"{name}, with its gradient") as row:
            outcomes = {}
            for side in sides:
                outcomes[side], row[f"{side}, s"] = timed_call(compiled[side].result(), bench.quick)
            row["correlation"] = float(np.min(list(map(correlation, *outcomes.values()))))
