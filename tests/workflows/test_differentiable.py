import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.synthetic import signal_to_noise
from tests.support import PLAIN, SMALL_MODEL, patch


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


@pytest.fixture(scope="module")
def section(small, small_plain):
    return jaxcrs.differentiable(small, small_plain)


@pytest.fixture(scope="module")
def smooth(small):
    """Traces with no noise near the Nyquist frequency, on which finite differences mean something."""
    from jaxcrs.survey.conditioning import bandpass

    return bandpass(small.traces(), small.dt, 0, 50).astype(np.float32)


def test_it_is_the_commands_stack(small, small_plain, section):
    stack = section.stack(small.traces())
    assert stack.shape == small_plain.stack.shape
    assert correlation(stack, small_plain.stack) > 0.9999
    assert np.vdot(stack, small_plain.stack) / np.vdot(stack, stack) == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize(
    "options",
    [
        {"agc": 0.2, "bandpass": (10, 60), "cdps": (9, 30), "times": (0.2, 0.56), "mute": "0:0,500:0.3"},
        pytest.param({"half_offset": 150, "offset_aperture": 100}, marks=pytest.mark.slow),
        pytest.param({"gamma": 1.2, "flip_polarity": True}, marks=pytest.mark.slow),
        pytest.param({"events": 2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_other_kinds_and_conditioning(small, options, tmp_path):
    result = jaxcrs.stack(small, **PLAIN | options, out=tmp_path)
    assert correlation(jaxcrs.differentiable(small, tmp_path).stack(small.traces()), result.stack) > 0.9999


@pytest.mark.slow
def test_a_volume():
    survey = patch((0, 360))
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=100, max_offset=600, bin_size=25)
    section = jaxcrs.differentiable(survey, result)
    assert section.operators.w.shape[:2] == result.stack.shape[:2]
    assert correlation(section.stack(survey.traces()), result.stack) > 0.9999


def test_chosen_apertures_give_nearly_their_image(small, small_result):
    assert correlation(jaxcrs.differentiable(small, small_result).stack(small.traces()), small_result.stack) > 0.992


def test_the_stack_is_linear_and_has_an_exact_adjoint(small, small_plain, section):
    rng = np.random.default_rng(0)
    traces, image = (rng.standard_normal(a.shape, np.float32) for a in (small.traces(), small_plain.stack))
    traces[:50] = 0  # zeros in the traces given are no mute
    stack, adjoint = jax.vjp(section.stack, traces)
    image += stack / stack.std()  # so that the product is no small difference of large terms
    forward, backward = np.vdot(np.float64(stack), image), np.vdot(np.float64(adjoint(image)[0]), traces)
    assert backward == pytest.approx(forward, rel=1e-4)
    both = section.stack(2 * traces + small.traces())
    np.testing.assert_allclose(both, 2 * stack + section.stack(small.traces()), atol=1e-4)


@pytest.mark.parametrize("measure", ["stack", "semblance"])
def test_gradients_match_finite_differences(small, small_plain, section, smooth, measure):
    rng, operators = np.random.default_rng(1), section.operators

    def loss(traces, alpha, k_nip, shifts):
        value = getattr(section, measure)(traces, dataclasses.replace(operators, alpha=alpha, k_nip=k_nip), shifts)
        return jnp.sum(value * small_plain.stack) if measure == "stack" else value

    # Off the peak, where the derivatives are not zero.
    point = [smooth, operators.alpha + 0.02, 1.03 * operators.k_nip, rng.normal(0, 0.002, len(small))]
    evaluate = jax.jit(jax.value_and_grad(loss, range(4)))
    gradients = evaluate(*map(np.float32, point))[1]
    for i, size in enumerate((0.01, 0.001, 0.002 * operators.k_nip, 1e-4)):
        step = size * np.sign(gradients[i]) * rng.uniform(0.5, 1.5, gradients[i].shape)
        sides = [evaluate(*map(np.float32, [*point[:i], point[i] + s, *point[i + 1 :]]))[0] for s in (step, -step)]
        assert float(sides[0] - sides[1]) / 2 == pytest.approx(np.vdot(gradients[i], step), rel=0.02), i


def test_shifts_undo_delays(small, section, smooth):
    delays = np.random.default_rng(2).normal(0, 0.006, len(small)).astype(np.float32)
    late, stack = small.with_samples(smooth).shifted(delays).traces(), section.stack(smooth)
    assert (
        correlation(section.stack(late), stack) < 0.95 < 0.9999 < correlation(section.stack(late, None, delays), stack)
    )


@pytest.mark.slow
def test_refinement_returns_to_the_peak_and_is_differentiable(small, section, smooth):
    picks = section.strongest(2)
    astray = dataclasses.replace(picks.operators, alpha=picks.operators.alpha + 0.03)
    tilt = np.float32((small.source + small.receiver)[:, 0] / 2 - 500)

    @jax.jit
    def refined(slope):
        return jax.jvp(lambda slope: picks.refine(smooth, astray, slope * tilt), (slope,), (1.0,))

    found, change = refined(0.0)
    assert picks.semblance(smooth, astray) < 0.95 * picks.semblance(smooth) < 0.96 * picks.semblance(smooth, found)
    # Delays that grow along the line come out of the dip: by v0 / 2 at zero offset, and more where moveout dulls it.
    assert -1200 < np.median(change.alpha) < -1000
    solved = (refined(4e-6)[0].alpha - refined(-4e-6)[0].alpha) / 8e-6
    assert np.median(np.abs(change.alpha - solved)) < 30
    with pytest.raises(JaxcrsError, match="no stack"):
        picks.stack(smooth)


def test_the_adjoint_models_the_traces(small, small_plain, section):
    spread = jax.vjp(section.stack, small.traces())[1](small_plain.stack)[0]
    clean, inner = SMALL_MODEL.traces(small.source, small.receiver, small.times), slice(96, -96)
    gain = np.vdot(spread[inner], clean[inner]) / np.vdot(spread[inner], spread[inner])
    assert signal_to_noise(gain * spread[inner], clean[inner]) > 20


def test_mistakes_are_named(small, small_plain, section):
    with pytest.raises(JaxcrsError, match=r"needs about \d+ MiB.*cdps="):
        jaxcrs.differentiable(small, small_plain, memory=1)
    with pytest.raises(JaxcrsError, match="survey's order"):
        section.stack(small.traces()[1:])
    with pytest.raises(JaxcrsError, match=r"section\.operators"):
        section.stack(small.traces(), jaxcrs.operators.CRS(1.0, 0.0, 1e-3, 0.0, 2000.0))
    with pytest.raises(JaxcrsError, match="another line"):
        jaxcrs.differentiable(
            dataclasses.replace(small, source=small.source + 5e3, receiver=small.receiver + 5e3), small_plain
        )
