import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.store.upgrade import upgrade
from jaxcrs.synthetic import Horizon, Medium, Model, signal_to_noise
from tests.support import DOME, PLAIN, SMALL_MODEL, patch, small_line


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


@pytest.fixture(scope="module")
def section(small, small_plain):
    return jaxcrs.differentiable(small, small_plain)


@pytest.fixture(scope="module")
def adaptive(small, small_result):
    return jaxcrs.differentiable(small, small_result)


@pytest.fixture(scope="module")
def smooth(small):
    """Traces with no noise near the Nyquist frequency, on which finite differences mean something."""
    from jaxcrs.signals.filters import bandpass

    return bandpass(small.traces(), small.dt, 0, 50).astype(np.float32)


def assert_is_the_image(survey, result, source=None):
    section = jaxcrs.differentiable(survey, source or result)
    np.testing.assert_allclose(section.image(survey.traces()), result.stack, atol=2e-4 * np.abs(result.stack).max())
    return section


def test_it_is_the_commands_image(small, small_plain, small_result, small_folder):
    assert_is_the_image(small, small_plain)
    assert_is_the_image(small, small_result, small_folder)


CROSSING = Model(Medium(2000), (Horizon(400, x=500, dip=0.25), Horizon(400, x=500, dip=-0.25)))


@pytest.mark.parametrize("image", [pytest.param("plain", marks=pytest.mark.slow), "adaptive"])
@pytest.mark.parametrize(
    "options",
    [
        {"agc": 0.2, "bandpass": (10, 60), "cdps": (17, 24), "times": (0.2, 0.56), "mute": "0:0,500:0.3", "datum": 0},
        pytest.param({"half_offset": 150, "offset_aperture": 100}, marks=pytest.mark.slow),
        pytest.param({"gamma": 1.2, "flip_polarity": True}, marks=pytest.mark.slow),
        pytest.param({"events": 2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_other_kinds_and_conditioning(options, image, tmp_path):
    survey = small_line(CROSSING)
    data = survey.traces() * (survey.times > np.abs(survey.offset)[:, None] / 4000)
    survey = dataclasses.replace(survey.with_samples(data), source_elevation=7 * np.sin(survey.source[:, 0] / 300))
    result = jaxcrs.stack(survey, **PLAIN | options | {"image": image}, out=tmp_path)
    assert_is_the_image(survey, result, tmp_path)
    assert "events" not in options or result.stack_2.any()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"max_offset": 600, "image": "plain"}, {}], ids=["plain", "adaptive"])
def test_a_volume(options):
    survey = patch((0, 360))
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=100, bin_size=25, **options)
    section = assert_is_the_image(survey, result)
    assert section.operators.w.shape[:2] == result.stack.shape[:2]
    clean = DOME.traces(survey.source, survey.receiver, survey.times)
    assert signal_to_noise(section.predict(result.stack, survey.source, survey.receiver), clean) > 15


@pytest.mark.slow
def test_a_result_with_no_estimates_still_serves(small, small_result):
    """As a folder of format 1 is: its fields come from its sections, and its weights from the traces."""
    run = upgrade({key: value for key, value in small_result.run.items() if key not in ("working", "bandwidth")})
    old = jaxcrs.Result(run, small_result.locations, {name: small_result[name] for name in small_result.names})
    assert correlation(jaxcrs.differentiable(small, old).image(small.traces()), old.stack) > 0.995
    assert correlation(*(jaxcrs.enhance(small, one).traces() for one in (old, small_result))) > 0.98


def test_the_plain_sum_in_the_chosen_apertures_is_near_the_image(small, small_result, adaptive):
    assert correlation(adaptive.stack(small.traces()), small_result.stack) > 0.985


@pytest.mark.parametrize("which", ["section", "adaptive"])
def test_the_image_is_linear_and_has_an_exact_adjoint(small, small_plain, request, which):
    rng, section = np.random.default_rng(0), request.getfixturevalue(which)
    traces, image = (rng.standard_normal(a.shape, np.float32) for a in (small.traces(), small_plain.stack))
    traces[:50] = 0  # zeros in the traces given are no mute
    stack, adjoint = jax.vjp(section.image, traces)
    image += stack / stack.std()  # so that the product is no small difference of large terms
    forward, backward = np.vdot(np.float64(stack), image), np.vdot(np.float64(adjoint(image)[0]), traces)
    assert backward == pytest.approx(forward, rel=1e-4)
    both = section.image(2 * traces + small.traces())
    np.testing.assert_allclose(both, 2 * stack + section.image(small.traces()), atol=1e-4)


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


def test_the_images_gradients_match_finite_differences_in_double_precision(small, small_result, adaptive, smooth, x64):
    rng = np.random.default_rng(1)
    weights = rng.standard_normal(small_result.stack.shape)

    def loss(section, alpha, k_nip, k_n, shifts, source):
        changed = eqx.tree_at(
            lambda s: (s.operators.alpha, s.operators.k_nip, s.operators.k_n), section, (alpha, k_nip, k_n)
        )
        return jnp.sum(weights * changed.image(smooth, None, shifts, source=source))

    operators = adaptive.operators
    point = [
        *map(np.float64, (operators.alpha, operators.k_nip, operators.k_n)),
        rng.normal(0, 0.001, 480),
        small.source,
    ]
    evaluate = jax.jit(jax.value_and_grad(loss, range(1, 6)))
    gradients = evaluate(adaptive, *point)[1]
    for i, size in enumerate((1e-6, 1e-6 * point[1], 1e-9, 1e-8, 1e-4)):
        step = size * rng.standard_normal(point[i].shape)
        sides = [evaluate(adaptive, *point[:i], point[i] + s, *point[i + 1 :])[0] for s in (step, -step)]
        assert float(sides[0] - sides[1]) / 2 == pytest.approx(np.vdot(gradients[i], step), rel=1e-4, abs=0), i


def test_semblance_draws_a_misplaced_receiver_back(small, section, smooth):
    is_moved = np.isclose(small.receiver[:, 0], 500) & (small.source[:, 0] < 300)
    pull = jax.jit(jax.grad(lambda receiver: section.semblance(smooth, receiver=receiver)))
    for error in (-8, 8):
        assert np.sign(pull(small.receiver[:, 0] + error * is_moved)[is_moved].sum()) == -np.sign(error)


def own_semblance(windows, weights):
    return jnp.sum((weights @ windows) ** 2) / (jnp.maximum(weights.sum(), 8) * jnp.sum(weights @ windows**2) + 1e-12)


def test_semblance_by_node_and_by_a_users_measure(small, small_plain, section):
    by_node = section.node_semblance(small.traces())
    assert by_node.shape == section.operators.t0.shape
    assert correlation(by_node[:, :-1], small_plain.semblance[:, ::5]) > 0.999
    np.testing.assert_allclose(section.node_semblance(small.traces(), measure=own_semblance), by_node, atol=1e-4)


def test_traces_are_predicted_where_none_were_recorded(small, small_result, adaptive):
    rng = np.random.default_rng(0)
    midpoint, h = rng.uniform(100, 900, 480), rng.uniform(-270, 270, 480)
    true = SMALL_MODEL.traces(midpoint - h, midpoint + h, small.times)
    assert signal_to_noise(adaptive.predict(small_result.stack, midpoint - h, midpoint + h), true) > 17
    own = adaptive.predict(small_result.stack)
    np.testing.assert_allclose(
        adaptive.predict(2 * small_result.stack, small.source, small.receiver), 2 * own, atol=1e-4
    )
    assert not adaptive.predict(small_result.stack, midpoint + 2000, midpoint + 2100).any()


@pytest.mark.slow
def test_noise_free_land_is_predicted():
    survey, model = jaxcrs.synthetic.preset("land", noise=0)
    result, rng = jaxcrs.stack(survey, v0=2000), np.random.default_rng(0)
    midpoint, h = rng.uniform(*result.locations.x[[10, -10]], 1000), rng.uniform(-750, 750, 1000)
    predicted = jaxcrs.differentiable(survey, result).predict(result.stack, midpoint - h, midpoint + h)
    assert signal_to_noise(predicted, model.traces(midpoint - h, midpoint + h, survey.times)) > 13


@pytest.mark.slow
def test_the_image_of_scattered_stations_has_the_very_same_bins():
    survey, _ = jaxcrs.synthetic.preset("land")
    assert_is_the_image(survey, jaxcrs.stack(survey, v0=2000))


def test_fitted_operators_become_a_result(small, small_result, adaptive, tmp_path):
    np.testing.assert_allclose(adaptive.to_result().stack, small_result.stack, atol=1e-3)
    slower = dataclasses.replace(adaptive.operators, k_nip=1.1 * adaptive.operators.k_nip)
    adaptive.to_result(slower).save(tmp_path / "fitted")
    fitted = jaxcrs.load(tmp_path / "fitted")
    np.testing.assert_allclose(fitted.r_nip, small_result.r_nip / 1.1, rtol=1e-3)
    assert fitted.semblance.mean() < 0.97 * small_result.semblance.mean()
    assert_is_the_image(small, fitted)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["image", "semblance", "refine"])
def test_a_section_goes_through_shard_map_and_double_precision(small, adaptive, name):
    def called(section, traces):
        found = getattr(section, name)(traces[0])
        return getattr(found, "alpha", found)[None]

    mesh, traces = jax.sharding.Mesh(jax.devices()[:1], "line"), small.traces()[None]
    sharded = jax.shard_map(called, mesh=mesh, in_specs=(jax.P(), jax.P("line")), out_specs=jax.P("line"))
    single = jax.jit(sharded)(adaptive, traces)
    with jax.enable_x64(True):
        double = np.asarray(called(adaptive, traces))
    assert double.dtype == np.float64
    assert np.quantile(np.abs(double - single), 0.9) < 1e-3


def test_a_section_is_an_argument_of_jit_and_its_methods_can_be_jitted(small, section):
    closed = jax.jit(section.semblance)(small.traces())
    assert jax.jit(lambda own: own.semblance(small.traces()))(section) == pytest.approx(float(closed), rel=1e-4)
    assert section in {section}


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
