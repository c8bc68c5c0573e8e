"""A velocity model as a neural field, fitted by gradient to the picks of a line over a slow lens."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from report import options, table

import jaxcrs
from jaxcrs.synthetic import Horizon, Lens, Model

true = Lens(2000, 0.5, centre=(1300, 0, 500), widths=(350, 1e6, 150))
beds, stations = tuple(Horizon(depth) for depth in range(250, 1300, 150)), jaxcrs.synthetic.preset("land", size=0.5)[0]
survey = Model(true, beds).survey(stations.source, stations.receiver, samples=401, noise=0.5)
picks = jaxcrs.picks(jaxcrs.stack(survey, v0=2000))
network = eqx.nn.MLP(2, "scalar", 16, 2, activation=jnp.tanh, key=jax.random.key(0))


def field(network):
    return lambda point: 2000 * jnp.exp(0.3 * network((point - jnp.array([1250, 600])) / 500))


@eqx.filter_jit
def step(network, state, some):
    gradient = eqx.filter_grad(lambda own: optax.huber_loss(jaxcrs.nip_waves(field(own), some).misfit).mean())(network)
    updates, state = optimiser.update(gradient, state)
    return eqx.apply_updates(network, updates), state


steps = 50 if options(__doc__).quick else 4000
optimiser = optax.adam(optax.cosine_decay_schedule(0.01, steps))
state = optimiser.init(eqx.filter(network, eqx.is_array))
for batch in np.random.default_rng(0).integers(len(picks.t0), size=(steps, 32)):
    network, state = step(network, state, jax.tree.map(lambda values, batch=batch: values[batch], picks))
points = np.mgrid[400:2101:50, 100:1101:25].astype(float)
found, wanted = jax.vmap(jax.vmap(field(network)))(points.transpose(1, 2, 0)), true.velocity(*points)
errors = [100 * np.sqrt(np.mean((velocity / wanted - 1) ** 2)) for velocity in (found, wanted.mean(axis=0))]
table(["RMS error of the neural field, %", "of the best laterally uniform model"], [errors])
