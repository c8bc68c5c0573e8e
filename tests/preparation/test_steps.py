import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from jaxcrs.preparation import hum, loud_noise, responses
from jaxcrs.preparation.batch import conditioned
from jaxcrs.preparation.loud_noise import swell_weights
from jaxcrs.preparation.steps.cleaning import LoudNoise
from jaxcrs.signals.frames import Frames
from tests.support import ricker

FRAMES = Frames.of(400, 0.004, 0.0, 0.04)
OFFSETS = np.linspace(0, 1200, loud_noise.GATHER)


def white(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


@pytest.mark.parametrize(("samples", "dt"), [(64, 0.004), (401, 0.004), (333, 0.0005)])
def test_cells_give_their_traces_back_and_white_noise_its_power(samples, dt):
    frames, traces = Frames.of(samples, dt, -0.1, 10 * dt), white((300, samples))
    cells, back = jax.jit(lambda data: (frames.cells(data), frames.traces(frames.cells(data))))(traces)
    np.testing.assert_allclose(back, traces, atol=1e-5)
    assert np.mean(np.abs(cells[:, 2:-3]) ** 2) == pytest.approx(1, abs=0.02)


@given(st.floats(0, 0.6), st.floats(0, np.pi), st.floats(0.1, 10))
def test_a_minimum_phase_filter_is_known_by_its_amplitudes(radius, angle, scale):
    poles, cycles = np.poly(radius * np.exp([1j * angle, -1j * angle])).real, np.linspace(0, 0.5, 25)
    true = signal.freqz(scale, poles, 2 * np.pi * cycles)[1]
    found = responses.minimum_phase(jnp.asarray(np.log(np.abs(true))[None], np.float32), cycles)
    np.testing.assert_allclose(found[0], true, rtol=1e-4)


@jax.jit
def found_hum(traces):
    hertz, ratios = hum.prominence(FRAMES, traces, jnp.asarray(hum.candidates(FRAMES)))
    best = jnp.argmax(ratios.mean(axis=1))
    return hertz[best], ratios[best], hum.hum_of(FRAMES, traces, hertz[best][None])


@given(st.sampled_from([50, 60, 100]), st.floats(-0.008, 0.008), st.integers(0, 99))
def test_hum_is_subtracted_and_leaves_no_notch(mains, drift, seed):
    hertz, phases = mains * (1 + drift), white((40, 1), seed)
    true = 3 * np.sin(2 * np.pi * hertz * FRAMES.sample_times + phases) * (np.arange(40) < 20)[:, None]
    rest = 20 * ricker(np.full(40, 0.3), frequency=mains) + 0.3 * white((40, 400), seed)
    found, ratios, fitted = found_hum(np.float32(true + rest))
    assert found == pytest.approx(hertz, abs=0.04)
    assert np.array_equal(ratios > hum.STANDS_OUT, np.arange(40) < 20)
    assert np.std((fitted - true)[:20]) < 0.3
    assert np.std(fitted[20:]) < 0.02


@jax.jit
def weighted(traces):
    chain = ((LoudNoise, jnp.ones(len(FRAMES.hertz))),)
    return conditioned(chain, FRAMES, jnp.float32(traces), jnp.float32(OFFSETS / 2000), jnp.float32(OFFSETS > 600))[0]


def reflection(t0, velocity=2400):
    return ricker(np.hypot(t0, OFFSETS / velocity))


def amplitudes(traces, wavelets):
    return np.sum(traces * wavelets, axis=1) / np.sum(wavelets**2, axis=1)


def test_a_bright_spot_keeps_its_amplitude_and_its_trend_with_offset():
    trend = np.linspace(40, 25, len(OFFSETS))
    traces = trend[:, None] * reflection(0.6) + 2 * reflection(1.1) + 0.2 * white((len(OFFSETS), 400))
    found = weighted(traces)
    np.testing.assert_allclose(amplitudes(found, reflection(0.6)), trend, rtol=0.03)
    assert amplitudes(found, reflection(1.1)).mean() == pytest.approx(2, rel=0.03)


def test_ground_roll_and_bursts_are_weighted_down_and_the_stack_stays_true():
    signals, hiss = 2 * reflection(0.6) + 2 * reflection(1.1), 0.2 * white((len(OFFSETS), 400))
    loud = 100 * ricker(0.1 + OFFSETS / 500, frequency=9)
    loud[::7, 250:300] += 30 * white((7, 50), 1)
    found = weighted(signals + hiss + loud)
    assert np.std(found - signals) < 1.5 * np.std(hiss) < 0.05 * np.std(loud)
    for t0 in (0.6, 1.1):
        assert amplitudes(found, reflection(t0)).mean() == pytest.approx(2, rel=0.1)


def test_conditioning_has_a_gradient_in_the_traces():
    traces, towards = np.float32(reflection(0.6) + 0.2 * white((len(OFFSETS), 400))), white((len(OFFSETS), 400), 1)
    gradient = jax.grad(lambda data: jnp.sum(weighted(data) * towards))(traces)
    # The weights are held, so it is linear.
    assert np.sum(gradient * traces) == pytest.approx(float(np.sum(weighted(traces) * towards)), rel=1e-3)


def test_swell_is_weighted_down_and_a_loud_reflection_is_not():
    reflection = np.float32(30 * ricker(np.full(20, 0.8), frequency=25) + 0.1 * white((20, 400)))
    swell = signal.sosfiltfilt(signal.butter(4, 4, fs=250, output="sos"), 100 * white((20, 1200), 1))[:, 400:800]

    @jax.jit
    def cleaned(traces):
        cells = FRAMES.cells(traces)
        return FRAMES.traces(cells * swell_weights(FRAMES, jnp.float32(15), jnp.abs(cells) ** 2))

    assert np.std(cleaned(reflection) - reflection) < 0.03 * reflection.std()
    assert np.std((cleaned(np.float32(reflection + swell)) - reflection)[:, 30:-30]) < 0.05 * swell.std()
