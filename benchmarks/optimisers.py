"""How many evaluations the refinement needs, and how near the stack comes to full convergence."""

import jax
import numpy as np
from scipy.optimize import differential_evolution, minimize

import jaxcrs
from benchmarks.process import table
from jaxcrs.operators import ICRS

WINDOW, V0, TRACES = 0.044, 2000.0, 512


def _gather(survey, data, x, midpoint_aperture, operator):
    """The traces about x, weighted as the stack weights them, and padded to one size."""
    dx, h = (survey.source + survey.receiver)[:, 0] / 2 - x, (survey.receiver - survey.source)[:, 0] / 2
    near = np.argsort(np.abs(dx))[:TRACES]
    gather = jaxcrs.Gather(data[near], dx[near], h[near], survey.dt)
    return jaxcrs.Aperture(midpoint=midpoint_aperture, stretch=1.5).apply(gather, operator)


def _events(count):
    survey, model = jaxcrs.synthetic.preset("land")
    x = np.linspace(1700, 3500, count).round(-2)
    return survey, x, np.arange(count) % 3, model.attributes(x)


@jax.jit
def _semblance(attributes, t0, gather):
    return jaxcrs.semblance(ICRS(t0, *attributes, V0), gather, window=WINDOW)


def optimisers(quick):
    """All start from the truth, put off by about what the coarse grid leaves."""
    survey, places, events, true = _events(3 if quick else 42)
    data, rng, outcomes = survey.traces(), np.random.default_rng(0), {}
    for i, (x, event) in enumerate(zip(places, events, strict=True)):
        t0, truth = (true.t0[event, i], np.array([field[event, i] for field in (true.alpha, true.k_nip, true.k_n)]))
        # Each of these moves the aperture's edge by 6 ms.
        cosine = np.cos(truth[0])
        scale = 0.006 * V0 / np.array([2 * cosine * 200, cosine**2 * 750**2, cosine**2 * 200**2])
        start = truth + scale * rng.uniform(-1, 1, 3)
        operator = ICRS(t0, *start, V0)
        gather = _gather(survey, data, x, 200, operator)

        def history_of(search, start=start, scale=scale, t0=t0, gather=gather):
            seen = []

            def loss(z):
                seen.append(float(_semblance(start + scale * z, t0, gather)))
                return -seen[-1]

            search(loss)
            return np.maximum.accumulate(seen)

        last = jaxcrs.refine(operator, gather, window=WINDOW)
        ours = [
            float(jaxcrs.refine(operator, gather, window=WINDOW, max_steps=n).semblance)
            for n in range(int(last.evaluations) - 1)
        ]
        simplex = {"initial_simplex": np.vstack([np.zeros(3), np.eye(3)]), "xatol": 2e-3, "fatol": 1e-6}
        histories = {
            "jaxcrs.refine": np.array([ours[0], *ours]),  # its first evaluation sets the whitening
            "Nelder-Mead": history_of(lambda f, s=simplex: minimize(f, np.zeros(3), method="Nelder-Mead", options=s)),
            "differential evolution": history_of(
                lambda f, i=i: differential_evolution(f, [(-2, 2)] * 3, x0=np.zeros(3), seed=i, polish=False)
            ),
        }
        peak = max(history[-1] for history in histories.values())
        for name, history in histories.items():
            reached = np.flatnonzero(history >= 0.995 * peak)
            outcomes.setdefault(name, []).append((reached[0] + 1 if len(reached) else 1e6, len(history), history[-1]))
    table([
        {
            "optimiser": name,
            "evaluations to 99.5% of the peak, median": np.median(needed),
            "90th percentile": np.percentile(needed, 90),
            "until it stops, median": np.median(spent),
            "mean semblance reached": f"{reached.mean():.4f}",
        }
        for name, (needed, spent, reached) in ((name, np.transpose(rows)) for name, rows in outcomes.items())
    ])  # fmt: skip


def convergence(quick):
    """The stack's attributes on the events of `land`, against refining each of those samples until it stops."""
    survey, model = jaxcrs.synthetic.preset("land")
    result = jaxcrs.stack(survey, v0=V0, midpoint_aperture=200, cdps=(100, 103) if quick else None)
    data, true, pairs = survey.traces(), model.attributes(result.locations.x), []
    for event, i in zip(*np.nonzero(true.t0 < result.times[-1] - 0.05), strict=True):
        k = round(true.t0[event, i] / survey.dt)
        operator = ICRS(result.times[k], result.alpha[i, k], 1 / result.r_nip[i, k], result.k_n[i, k], V0)
        gather = _gather(survey, data, result.locations.x[i], 212.5, operator)
        pairs.append(
            [
                jaxcrs.semblance(operator, gather, window=WINDOW),
                jaxcrs.refine(operator, gather, window=WINDOW).semblance,
            ]
        )
    stacked, converged = np.mean(pairs, axis=0).tolist()
    table(
        [
            {
                "samples": len(pairs),
                "mean semblance": f"{stacked:.4f}",
                "converged": f"{converged:.4f}",
                "shortfall, %": 100 * (1 - stacked / converged),
            }
        ]
    )
