import numpy as np
import pytest

from jaxcrs.signals.filters import agc, bandpass
from jaxcrs.signals.spectrum import measure_band
from tests.support import ricker

T = 0.004 * np.arange(1000)


def test_agc_levels_a_decay_and_keeps_the_mute():
    gained = agc((1e12 * np.exp(-3 * T) * np.sin(150 * T) * (T > 0.5))[None].astype(np.float32), 0.004, 0.2)[0]
    assert not gained[T <= 0.5].any()
    np.testing.assert_allclose(gained[200:900].reshape(-1, 100).std(axis=1), 1, atol=0.08)


@pytest.mark.parametrize(("hertz", "gain"), [(3, 0), (10, 0.5), (25, 1), (60, 0.5), (115, 0)])
def test_bandpass_is_zero_phase_with_half_amplitude_at_its_corners(hertz, gain):
    wave = np.cos(2 * np.pi * hertz * T + 0.3)[None]
    np.testing.assert_allclose(bandpass(wave, 0.004, 10, 60)[0, 300:700], gain * wave[0, 300:700], atol=0.01)


@pytest.mark.parametrize("frequency", [12, 30, 55])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_the_dominant_period_is_found_under_white_noise(frequency, noise):
    rng = np.random.default_rng(0)
    data = sum(ricker(rng.uniform(0.2, 1.4, 600), frequency=frequency) for _ in range(3))
    assert measure_band(data + noise * rng.normal(size=data.shape), 0.004).period == pytest.approx(
        1 / frequency, rel=0.12
    )


@pytest.mark.parametrize("muted", [0, 60])
def test_bandpass_makes_no_event_of_a_bias(muted):
    event = ricker([0.5], 200)
    biased = (event + 30) * (np.arange(200) >= muted)
    np.testing.assert_allclose(bandpass(biased, 0.004, 5, 80), bandpass(event, 0.004, 5, 80), atol=0.01)
