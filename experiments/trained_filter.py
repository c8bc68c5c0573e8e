"""A prestack filter, trained through the stack on one line and judged on another."""

import equinox as eqx
import jax
import numpy as np
import optax
from report import options, panels, save, table

import jaxcrs
from jaxcrs.operators import ICRS
from jaxcrs.synthetic import Horizon, Medium, Model

arguments = options(__doc__)
DT, SAMPLES, WINDOW = 0.004, 300, 0.16


def line(seed):
    """Gathers with noise and 50 Hz hum, the operators of their event, and its noise-free wavelets."""
    rng = np.random.default_rng(seed)
    dome = Horizon(rng.uniform(700, 900), dip=rng.uniform(-0.15, 0.15), height=rng.uniform(50, 150), width=700)
    model, x, times = Model(Medium(2000, 0.4), (dome,)), np.linspace(-1000, 1000, 32), DT * np.arange(SAMPLES)
    dx, h = rng.uniform(-1, 1, (2, len(x), 24)) * [[[150]], [[500]]]
    data = model.traces((x[:, None] + dx - h).ravel(), (x[:, None] + dx + h).ravel(), times)
    data += 0.5 * rng.standard_normal(data.shape) + np.sin(2 * np.pi * (50 * times + rng.random((len(data), 1))))
    true = model.attributes(x)
    wavelets = [model.traces([at], [at], t0 + DT * np.arange(-20, 21))[0] for at, t0 in zip(x, true.t0[0], strict=True)]
    gathers = jaxcrs.Gather(data.reshape(len(x), 24, SAMPLES), dx, h, DT)
    return gathers, ICRS(true.t0[0], true.alpha[0], true.k_nip[0], true.k_n[0], 2000), np.array(wavelets)


def stack_error(layer, gathers, operators, wavelets):
    def stacked(gather, operator):
        filtered = eqx.tree_at(lambda g: g.data, gather, jax.vmap(layer)(gather.data[:, None])[:, 0])
        return jaxcrs.stack_along(operator, filtered, window=WINDOW)

    return ((jax.vmap(stacked)(gathers, operators) - wavelets) ** 2).sum() / (wavelets**2).sum()


@eqx.filter_jit
def train(layer, state, data):
    updates, state = optimiser.update(eqx.filter_grad(stack_error)(layer, *data), state)
    return eqx.apply_updates(layer, updates), state


layer = eqx.nn.Conv1d(1, 1, 41, padding="SAME", use_bias=False, key=jax.random.key(0))
identity = layer = eqx.tree_at(lambda conv: conv.weight, layer, jax.numpy.eye(41)[None, None, 20])
optimiser, seen, unseen = optax.adam(0.02), line(seed=0), line(seed=1)
state = optimiser.init(layer)
for _ in range(30 if arguments.quick else 200):
    layer, state = train(layer, state, seen)

rows = [
    [name, *(-10 * np.log10(stack_error(f, *data)) for f in (identity, layer))]
    for name, data in (("training line", seen), ("unseen line", unseen))
]
table(["signal to noise of the stack, dB", "no filter", "trained filter"], rows)
figure, axes = panels(1, 1, "The trained filter")
axes[0, 0].plot(np.fft.rfftfreq(512, DT), np.abs(np.fft.rfft(layer.weight[0, 0], 512)))
axes[0, 0].set(xlabel="Frequency (Hz)", ylabel="Gain")
save(figure, arguments.out / "trained_filter.png")
