"""A prestack filter, trained through the default image on one line and judged on another."""

import equinox as eqx
import jax
import numpy as np
import optax
from report import options, table

import jaxcrs


def line(seed):
    """The error of the stack of a line with 50 Hz hum, as a function of the filter."""
    survey, model = jaxcrs.synthetic.preset("land", size=0.2, seed=seed)
    result = jaxcrs.stack(survey, v0=2000)
    section, x = jaxcrs.differentiable(survey, result), result.locations.x
    hum = np.sin(2 * np.pi * (50 * survey.times + np.random.default_rng(seed).random((len(survey), 1))))
    data, true = (survey.traces() + hum)[:, None], model.traces(x, x, result.times)
    return lambda layer: ((section.image(jax.vmap(layer)(data)[:, 0]) - true) ** 2).sum() / (true**2).sum()


layer = eqx.nn.Conv1d(1, 1, 41, padding="SAME", use_bias=False, key=jax.random.key(0))
identity = layer = eqx.tree_at(lambda conv: conv.weight, layer, jax.numpy.eye(41)[None, None, 20])
optimiser, errors = optax.adam(0.02), {"training line": line(0), "unseen line": line(1)}
gradient, state = eqx.filter_jit(eqx.filter_grad(errors["training line"])), optimiser.init(layer)
for _ in range(10 if options(__doc__).quick else 150):
    updates, state = optimiser.update(gradient(layer), state)
    layer = eqx.apply_updates(layer, updates)
rows = [[name, *(-10 * np.log10(error(f)) for f in (identity, layer))] for name, error in errors.items()]
table(["signal to noise of the stack, dB", "no filter", "trained filter"], rows)
