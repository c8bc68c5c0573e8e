import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from jaxcrs.multiples import matching
from jaxcrs.multiples.convolution import SIDE, Frequencies, bounced, tile_of, traces_of
from jaxcrs.multiples.neighbours import kriging_weights, relative_levels
from jaxcrs.signals.frames import Frames
from tests.support import ricker

FRAMES = Frames.of(400, 0.004, 0.0, 0.04)
WAVELET = np.float32([0.1, -0.3, 0.2, -1, 0.5, 0.2, -0.1])


@pytest.mark.parametrize("delay", [0, 3])
def test_a_product_of_tiles_convolves_the_legs_that_meet_at_each_station(delay):
    band, rng = Frequencies(20, 48, 25, delay), np.random.default_rng(0)
    (down, up), tapers = rng.standard_normal((2, SIDE, SIDE, 20), "f4"), rng.random((2, SIDE, SIDE), "f4")
    gain = np.linspace(1, 2, 20, dtype="f4")

    @jax.jit
    def predicted(down, up):
        first, second = (tile_of(band, gain, legs.reshape(-1, 20)) for legs in (down, up))
        return traces_of(band, gain, bounced(0 * first, first, tapers[0], second, tapers[1]))

    legs = (down * gain * tapers[0][..., None])[4], (up * gain * tapers[1][..., None])[:, 9]
    true = np.r_[np.zeros(delay), sum(map(np.convolve, *legs))][:20] / gain
    np.testing.assert_allclose(predicted(down, up)[4 * SIDE + 9], true, atol=1e-4)


@given(st.integers(0, 99), st.floats(0.1, 30))
def test_the_weights_of_neighbours_add_to_one_and_favour_a_trace_at_the_very_place(seed, scatter):
    apart = np.random.default_rng(seed).normal(0, scatter, (5, 6, 2))
    np.testing.assert_allclose(kriging_weights(apart).sum(axis=1), 1, atol=1e-9)
    apart[:, 1:] += 3 * np.sign(apart[:, 1:])
    assert kriging_weights(apart * (np.arange(6) > 0)[:, None])[:, 0].min() > 0.98


@pytest.fixture(scope="module")
def crossing():
    """Level primaries, and multiples that cross them: the primaries, and the data with a crude prediction."""
    slope, noise = np.linspace(0, 0.5, 64), np.random.default_rng(0).normal(0, 0.02, (64, 400))
    primaries = ricker(0 * slope + 0.7) - ricker(0 * slope + 1.1) + noise
    prediction = 3 * (ricker(0.5 + slope) + ricker(0.9 + slope))
    data = primaries + signal.convolve(prediction, WAVELET[None], "same")
    return primaries, matching.Pair(*np.float32([data, prediction, 0 * data]))


@jax.jit
def subtracted(pair, other):
    """From `other`, with the match of `pair`."""
    match = matching.Match(FRAMES, jnp.ones((len(FRAMES.hertz), 1)), *matching.line_filter(12, pair))
    terms = matching.evidence(match, pair)
    return matching.subtracted(match, other, terms.sum(axis=0) + 0 * terms, None)


def test_the_multiples_go_and_the_primaries_that_they_cross_stay(crossing):
    primaries, pair = crossing
    left = subtracted(pair, pair) - primaries
    assert np.sum(left**2) < 0.002 * np.sum((pair.data - primaries) ** 2)


def test_a_prediction_of_what_is_not_there_takes_nothing(crossing):
    primaries, pair = crossing
    clean = pair._replace(data=np.float32(primaries))
    assert np.sum((subtracted(clean, clean) - primaries) ** 2) < 0.002 * np.sum(primaries**2)


def test_the_subtraction_has_the_gradient_of_its_differences(crossing):
    pair, step = crossing[1], np.float32(ricker(np.linspace(0.4, 1.2, 64)))

    def power(size):
        return jnp.sum(subtracted(pair, pair._replace(prediction=pair.prediction + size * step)) ** 2)

    assert jax.grad(power)(0.5) == pytest.approx(float(power(0.6) - power(0.4)) / 0.2, rel=1e-3)


def test_a_loud_shot_is_told_from_a_trend_with_offset_and_place():
    source, offset = (a.ravel() for a in np.meshgrid(25.0 * np.arange(60), 100 + 25.0 * np.arange(20)))
    true = np.where(source == 700, 3.0, 1.0)
    levels = relative_levels(np.c_[source - offset / 2, offset / 2], true * (1 + source / 1500) * np.exp(-offset / 400))
    np.testing.assert_allclose(levels, true, rtol=0.05)
