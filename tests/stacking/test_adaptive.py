"""The adaptive image, on classes whose signal and noise are known."""

import jax
import numpy as np
import pytest

from jaxcrs.coherence.nodes import NodeAxis
from jaxcrs.operators import CRS
from jaxcrs.stacking.attributes.fields import Field
from jaxcrs.stacking.image.adaptive import columns_of
from jaxcrs.stacking.image.kriging import Prior
from jaxcrs.stacking.image.offset_classes import Classes
from jaxcrs.stacking.image.patches import Patches, image_of
from jaxcrs.stacking.kinds.zero_offset import ZeroOffset
from tests.support import ricker

AXIS, BINS, FOLD, PERIOD = NodeAxis(200, 0.004, 0.0, 5), 96, 5.0, 1 / 30
PATCHES, KIND, BASIS = Patches((0, 12), AXIS), ZeroOffset(2000.0, 1.0, 0.0, CRS), np.float32([[0], [12.5]])
MOVEOUT = np.float32([0.001, 0.005, 0.015, 0.03, 0.06])
LEVEL, STEEP = ricker(np.full(BINS, 0.4), 200), ricker(0.2 + 0.004 * np.arange(BINS), 200)
INNER = np.s_[24:-24]
THETA = np.tile(KIND.flat(AXIS.times, 1 / 2000), (1, 6, 1, 1))
GUIDES = Field(THETA, *np.ones((3, *THETA.shape[:3]), np.float32))
PRIOR = Prior(PERIOD, 5 * FOLD, 0.9e-3, np.float32([0, 12.5]))


def classes_of(signal, noise, shared=0.0):
    """`signal` broadcasts to (bin, class, sample). `noise` and `shared` are the RMS in one trace of each class.

    The `shared` noise differs from one offset to the next, but not from bin to bin.
    """
    rng, (noise, shared) = np.random.default_rng(0), (np.broadcast_to(rms, 5)[:, None] for rms in (noise, shared))
    own, other = rng.standard_normal((2, 1, BINS, 5, 200)) * noise + rng.standard_normal((2, 1, 1, 5, 200)) * shared
    fold, jumps = np.full((1, BINS, 5, AXIS.nodes), FOLD), (noise**2 + shared**2)[:, 0]
    moments = fold[:, :, None] * np.stack([MOVEOUT, MOVEOUT**2, 5e3 * MOVEOUT, jumps, np.ones(5)])[..., None]
    return Classes(*map(np.float32, (FOLD * signal + FOLD**0.5 * own, fold, moments, other.mean(axis=2) / FOLD**0.5)))


@jax.jit
def imaged(classes):
    columns = columns_of(KIND, PATCHES, BASIS, classes, GUIDES, PRIOR)
    return image_of(PATCHES, columns.patches, 0.0)[0], columns.effective


def share(image, event):
    return np.vdot(image, event[INNER]) / np.vdot(event[INNER], event[INNER])


def test_equal_weights_give_the_cmp_stack_whatever_the_operators():
    classes, rng = classes_of((LEVEL + STEEP)[:, None], 0.0), np.random.default_rng(1)
    guides = GUIDES._replace(theta=THETA + np.float32(rng.normal(0, 1, THETA.shape) * [4e-5, 0, 1e-7]))
    columns = jax.jit(lambda classes, w: columns_of(KIND, PATCHES, BASIS, classes, guides, w).patches)(
        classes, np.full((1, 6, AXIS.cells, 5, 11, 24), 1 / 5, np.float32)
    )
    np.testing.assert_allclose(image_of(PATCHES, columns, 0.0)[0], (LEVEL + STEEP)[INNER], atol=0.03)


def test_a_second_dip_is_kept_and_the_noise_is_not():
    image, found = imaged(classes_of((LEVEL + 0.7 * STEEP)[:, None], 1.0))
    error = image - (LEVEL + 0.7 * STEEP)[INNER]
    assert share(image - LEVEL[INNER], 0.7 * STEEP) > 0.8
    assert error.std() < 0.35 / (5 * FOLD) ** 0.5
    assert 0.5 < np.sqrt(found.variance.mean()) / error.std() < 1.2


@pytest.mark.parametrize("gradient", [-2, 2])
def test_amplitude_against_offset_is_allowed_for(gradient):
    trend = np.exp(gradient * (1 - (0.4 / (0.4 + MOVEOUT)) ** 2))
    assert abs(trend.mean() - 1) > 0.12
    assert share(imaged(classes_of(LEVEL[:, None] * trend[:, None], 0.5))[0], LEVEL) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("lost", "least"), [(2, 0.55), (3, 0.2)])
def test_near_offsets_that_have_lost_their_signal_do_not_blank_the_image(lost, least):
    """They alone would give 0.05 of the event, and the CMP stack 0.62 or 0.43."""
    scale = np.where(np.arange(5) < lost, 0.05, 1)
    image, found = imaged(classes_of(LEVEL[:, None] * scale[:, None], 0.3 * scale))
    assert share(image, LEVEL) > least
    assert found.variance.min() >= 0


def test_noisy_near_offsets_are_weighed_down():
    image, _ = imaged(classes_of(LEVEL[:, None], [20, 20, 1, 1, 1]))
    assert share(image, LEVEL) > 0.8
    assert (image - LEVEL[INNER]).std() < 0.1


def test_noise_that_the_bins_share_at_near_offsets_draws_no_layers():
    classes = classes_of(LEVEL[:, None], 0.5, shared=[2, 2, 0, 0, 0])
    image, cmp = imaged(classes)[0], classes.total[0, INNER].mean(axis=1) / FOLD
    assert share(image, LEVEL) > 0.8
    assert (image - LEVEL[INNER]).std() < 0.2 * (cmp - LEVEL[INNER]).std()


def test_a_wave_steeper_than_any_event_is_left_out():
    """At 12 Hz, as strong as the event, and slower than sound in air."""
    comb = 0.3 * np.cos(2 * np.pi * (12 * 0.004 * np.arange(200) - 0.4 * np.arange(BINS)[:, None]))
    image, _ = imaged(classes_of((LEVEL + comb)[:, None], 0.5))
    assert share(image, comb) < 0.2
    assert share(image, LEVEL) > 0.95


def test_an_event_is_not_drawn_far_beyond_the_traces():
    classes = classes_of(LEVEL[:, None], 0.1)
    image, _ = imaged(jax.tree.map(lambda values: (values.T * (np.arange(BINS) < 48)[:, None]).T, classes))
    peaks = np.abs(image).max(axis=1)
    assert peaks[:24].min() > 0.9
    assert peaks[24 + 7 :].max() < 0.02


def test_noise_comes_out_as_a_faint_cmp_stack():
    classes = classes_of(0.0, 1.0)
    image, cmp = imaged(classes)[0], classes.total[0, INNER].mean(axis=1) / FOLD
    assert 0.08 < image.std() / cmp.std() < 0.13
    assert np.corrcoef(image.ravel(), cmp.ravel())[0, 1] > 0.8
