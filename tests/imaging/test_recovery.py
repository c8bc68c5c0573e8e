import jax
import numpy as np

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.imaging.aperture_choice import NearOffsets, Smoothed
from jaxcrs.imaging.direct_sum import Image, Stacked
from jaxcrs.imaging.recovery import recovered
from tests.support import ricker

AXIS, BINS, FOLD = NodeAxis(200, 0.004, 0.0, 5), 96, 25.0


@jax.jit
def with_recovery(stack, unsmoothed, noise):
    ones = np.ones((1, BINS, AXIS.nodes), np.float32)
    smoothed = Smoothed(Image(stack[None], stack[None], ones), ones, 10 * FOLD * ones, ones)
    chosen = Stacked(unsmoothed[None], FOLD * ones)
    return recovered(smoothed, NearOffsets(chosen, noise[None], chosen, noise[None], ones), AXIS, (0, 16), 10 * FOLD)[0]


def test_a_second_dip_comes_back_and_the_noise_does_not():
    noise, sample = np.random.default_rng(0).normal(0, 1, (2, BINS, 200))
    first, second = ricker(np.full(BINS, 0.4), 200), 0.7 * ricker(0.1 + 0.006 * np.arange(BINS), 200)
    image = with_recovery(first, first + second + noise / FOLD**0.5, sample)
    gained, lost = image - first[16:-16], second[16:-16]
    assert np.vdot(gained, lost) / np.vdot(lost, lost) > 0.6
    alone = with_recovery(first, first + noise / FOLD**0.5, sample) - first[16:-16]
    assert alone.std() < 0.15 / FOLD**0.5
