import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.operators import ZeroOffsetOperator, safe_sqrt
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model, score
from tests.support import OPTIONS, SMALL_MODEL, WIDE, assert_same_bits, at_events, ricker, small_line, wide_line


@pytest.mark.slow
def test_attributes_and_image_on_land(land):
    _, model, result = land
    figures = score(result, model)
    assert figures["alpha_deg"] < 0.15
    assert figures["r_nip_percent"] < 0.27
    assert figures["k_n_percent"] < 1.5
    assert figures["amplitude"] == pytest.approx(0.98, abs=0.02)  # a least-squares estimate shrinks towards zero
    assert score(result, model, margin=25)["snr_db"] > 16


@pytest.mark.slow
def test_smoothing_helps_on_land(land):
    survey, model, smooth = land
    rough = score(jaxcrs.stack(survey, v0=2000, midpoint_aperture=200, smooth=False), model)
    assert 15.4 < rough["snr_db"] < score(smooth, model)["snr_db"] + 0.1
    assert 2.8 > rough["k_n_percent"] > 1.5 * score(smooth, model)["k_n_percent"]


@pytest.mark.slow
def test_the_shallow_wavelet_is_not_stretched(land):
    _, model, result = land
    t0 = model.attributes(result.locations.x).t0[0, 30:170]
    samples = np.rint(t0 / 0.004).astype(int)[:, None] + np.arange(-8, 9)
    error = np.take_along_axis(result.stack[30:170] - ricker(t0, 401), samples, axis=1)
    assert np.abs(error.mean(axis=0)).max() < 0.04


VARYING = {"midpoint_aperture": "0:60,0.3:100", "max_offset": [(0, 400), (0.5, 1100)], "image": "plain"}
SEARCHES = [
    {"strategy": "b"},
    {"joint_scan": True},
    {"strategy": "b", "joint_scan": True},
    {"strategy": "vfsa"},
    {"operator": "crs"},
    {"operator": "icrs3"},
    {"operator": "dsr"},
    VARYING,
]


@pytest.fixture(scope="module")
def searched(small):
    return {str(options): jaxcrs.stack(small, **OPTIONS | options) for options in [{}, *SEARCHES]}


@pytest.mark.slow
@pytest.mark.parametrize("options", SEARCHES, ids=str)
def test_every_search_and_operator(searched, options):
    result = searched[str(options)]
    figures = score(result, SMALL_MODEL)
    assert figures["alpha_deg"] < 0.12
    assert figures["r_nip_percent"] < (1 if options == {"operator": "dsr"} else 0.45)
    assert figures["snr_db"] > (18.5 if options is VARYING else 21)
    # The same settings give the same bits, so an option that was ignored would give another entry's stack.
    for other in searched.values():
        assert other is result or np.linalg.norm(result.stack - other.stack) > 0.002 * np.linalg.norm(result.stack)
    if options is VARYING:
        np.testing.assert_allclose(
            result.midpoint_aperture[20], np.interp(result.times, [0, 0.3], [60, 100]), rtol=0.02
        )
        np.testing.assert_allclose(result.max_offset[20], np.interp(result.times, [0, 0.5], [400, 1100]), rtol=0.02)
        assert result.fold[20, 20] < 0.8 * searched["{}"].fold[20, 20]


def test_refinement_improves_on_the_coarse_search(small):
    coarse, fine = (score(jaxcrs.stack(small, **OPTIONS, smooth=False, refine=on), SMALL_MODEL) for on in (False, True))
    assert fine["semblance"] > coarse["semblance"]
    assert fine["alpha_deg"] < coarse["alpha_deg"] < 1


@pytest.mark.slow
def test_cds_ties_the_curvatures():
    model = Model(Medium(2000), (Diffractor(300, x=500),))
    result = jaxcrs.stack(small_line(model), **OPTIONS, operator="cds")
    np.testing.assert_allclose(result.k_n * result.r_nip, 1, rtol=1e-4)
    assert score(result, model, margin=5)["r_nip_percent"] < 0.5


class Quartic(ZeroOffsetOperator):
    eta: float = 0.0
    free = (*ZeroOffsetOperator.free, "eta")
    limits = ZeroOffsetOperator.limits | {"eta": (-0.3, 0.3)}

    def __call__(self, dx, h):
        slope, m, n = self.coefficients()
        return safe_sqrt(
            (self.t0 + slope * dx) ** 2 + 2 * self.t0 * (n * dx**2 + m * h**2) - self.eta * (2 * m * h**2) ** 2
        )


@pytest.mark.slow
def test_a_users_operator_with_an_attribute_of_its_own(small):
    h = (small.receiver - small.source)[:, 0] / 2
    survey = small.with_samples(ricker(Quartic(0.3, 0, 1 / 300, 0, 2000, 0.15)(0 * h, h), 160))
    result = jaxcrs.stack(survey, **OPTIONS, operator=Quartic)
    assert np.median(result.eta[:, 75]) == pytest.approx(0.15, abs=0.007)
    with pytest.raises(JaxcrsError, match="cannot serve"):
        jaxcrs.stack(survey, **OPTIONS, operator=eqx.Module)


class Cubic(ZeroOffsetOperator):
    def __call__(self, dx, h):
        slope, m, n = self.coefficients()
        return safe_sqrt((self.t0 + slope * dx) ** 2 + 2 * self.t0 * (n * dx**2 + m * h**2)) + 1e-8 * dx**3


@pytest.mark.slow
def test_the_image_follows_an_operator_along_the_midpoints(small, searched):
    """With the hyperbola's own attributes, and in bins whose traces lie at their centres, nothing else differs."""
    result = searched[str({"operator": "crs"})]
    image = jaxcrs.differentiable(small, result, operator=Cubic).image(small.traces())
    assert np.linalg.norm(image - result.stack) > 0.03 * np.linalg.norm(result.stack)
    assert (
        score(jaxcrs.stack(small, **OPTIONS, operator=Cubic), SMALL_MODEL)["snr_db"]
        < score(result, SMALL_MODEL)["snr_db"] - 0.5
    )


@pytest.mark.slow
def test_icrs_images_a_diffraction_better_than_the_hyperbola():
    model = Model(Medium(2000), (Diffractor(450, x=800),))
    icrs, crs = (
        score(jaxcrs.stack(wide_line(model), **WIDE | {"midpoint_aperture": 400}, operator=name), model, margin=8)
        for name in ("icrs", "crs")
    )
    assert icrs["snr_db"] > crs["snr_db"] + 1
    assert icrs["semblance"] > crs["semblance"]


def test_muted_traces_leave_the_amplitude_alone(small):
    data = small.traces()
    data[np.arange(len(data)) % 12 < 4, :140] = 0
    result = jaxcrs.stack(small.with_samples(data), **OPTIONS)
    assert score(result, SMALL_MODEL)["amplitude"] == pytest.approx(1, abs=0.04)
    assert result.fold[20, 120] == pytest.approx(2 / 3 * jaxcrs.stack(small, **OPTIONS).fold[20, 120], rel=0.03)


@pytest.mark.parametrize("quiet", [1e-15, 1e-2])
def test_the_silence_of_noise_free_data_is_no_mute(small, quiet):
    data = small_line(noise=0).traces()
    result = jaxcrs.stack(small.with_samples(np.where(np.abs(data) < quiet, 0, data)), **OPTIONS)
    clean = SMALL_MODEL.traces(result.locations.x, result.locations.x, result.times)
    assert np.abs(result.stack - clean).max() < 0.06
    assert "noise-free" in result.run["warnings"][0]


@pytest.mark.slow
def test_an_aperture_of_one_bin_gives_the_velocity_and_no_dip(small):
    result = jaxcrs.stack(small, **OPTIONS | {"midpoint_aperture": 5})
    assert "undetermined" in result.run["warnings"][0]
    assert np.median(at_events(result, "v_nmo", SMALL_MODEL)) == pytest.approx(2005, rel=0.01)
    assert np.abs(at_events(result, "alpha", SMALL_MODEL)).max() < 0.02


@pytest.mark.slow
def test_pure_noise_shows_no_event():
    result = jaxcrs.stack(wide_line(Model(Medium(2000), ()), noise=1.0), **WIDE)
    inner = np.s_[8:-8, 60:]
    stack = result.stack[inner]
    assert result.semblance[inner].max() < 0.05
    assert np.abs(stack).max() < 5.5 * stack.std() < 5.5 * 1.1 / np.sqrt(360)
    assert abs(np.corrcoef(stack[3:].ravel(), stack[:-3].ravel())[0, 1]) < 0.05


@pytest.mark.slow
def test_smoothing_does_not_cross_a_fault():
    sides = [Model(Medium(2000), (Horizon(depth, x=800, dip=dip),)) for depth, dip in ((700, 0.15), (730, -0.1))]
    left, right = (wide_line(model, seed=1) for model in sides)
    is_left = (left.source + left.receiver)[:, :1] / 2 < 790
    result = jaxcrs.stack(left.with_samples(np.where(is_left, left.traces(), right.traces())), **WIDE)
    assert np.abs(at_events(result, "alpha", sides[0])[0, 5:28] - 0.15).max() < 0.015
    assert np.abs(at_events(result, "alpha", sides[1])[0, 36:59] + 0.1).max() < 0.006


@pytest.mark.slow
def test_crossing_events_add_and_a_single_one_is_counted_once():
    model = Model(
        Medium(2000),
        (Horizon(800, x=800, dip=0.25), Horizon(800, x=800, dip=-0.25), Horizon(400)),
        amplitudes=(1, 0.6, 1),
    )
    result = jaxcrs.stack(wide_line(model), **WIDE, events=2)
    clean = model.traces(result.locations.x, result.locations.x, result.times)
    assert at_events(result, "stack", model)[0, 32] == pytest.approx(1.6, rel=0.1)
    assert np.abs(result.stack - clean)[8:-8].max() < 0.3
    assert sorted([result.alpha[32, 194], result.alpha_2[32, 194]]) == pytest.approx([-0.25, 0.25], abs=0.01)
    assert not result.stack_2[:, 80:120].any()
    np.testing.assert_allclose(result.stack_1 + result.stack_2, result.stack, atol=1e-6)


@pytest.mark.slow
def test_diffractions_are_kept_through_a_stronger_reflection():
    reflectors = (Diffractor(550, x=800), Horizon(720, x=800, dip=0.05), Horizon(1100, x=800, height=80, width=600))
    model = Model(Medium(2000), reflectors, amplitudes=(0.5, 1, 1))
    result = jaxcrs.stack(wide_line(model, noise=0.2), **WIDE, diffractions=True)
    kept, times = at_events(result, "diffractions", model), model.attributes(result.locations.x).t0
    crossing = np.abs(times[0] - times[1]) < 0.04
    assert kept[0, 8:-8].mean() > 0.85 * 0.5
    assert kept[0, crossing].mean() > 0.8 * 0.5
    assert np.abs(kept[1:, ~crossing]).max() < 0.04


def test_elevations_are_corrected_by_vertical_shifts_or_ignored_on_request(small):
    heights = {
        f"{name}_elevation": 100 + 15 * np.sin(getattr(small, name)[:, 0] / 60) for name in ("source", "receiver")
    }
    hilly = dataclasses.replace(small.shifted((sum(heights.values()) - 200) / 2000), **heights)
    ignored = jaxcrs.stack(hilly, **OPTIONS, topography="none")
    corrected = jaxcrs.stack(hilly, **OPTIONS, datum=100, topography="vertical")
    assert not corrected.run["warnings"]
    assert score(ignored, SMALL_MODEL)["snr_db"] < 8 < 21 < score(corrected, SMALL_MODEL)["snr_db"]


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("band", [None, (15, 50)])
def test_standard_error_sections_match_the_scatter(small, smooth, band):
    from jaxcrs.signals.filters import bandpass

    clean, rng, found = small_line(noise=0).traces(), np.random.default_rng(0), []
    names = [name + suffix for suffix in ("", "_std") for name in ("alpha", "r_nip", "k_n")]
    for _ in range(10):
        noise = rng.standard_normal(clean.shape)
        noise = bandpass(noise, 0.004, *band) if band else noise
        result = jaxcrs.stack(
            small.with_samples(clean + 0.3 * noise / noise.std()), **OPTIONS, uncertainty=True, smooth=smooth
        )
        found.append([at_events(result, name, SMALL_MODEL)[:, 6:-6] for name in names])
    found = np.array(found)
    ratio = np.median(found[:, 3:].mean(axis=0) / found[:, :3].std(axis=0, ddof=1), axis=(1, 2))
    assert np.all((ratio > 1 / 1.5) & (ratio < 1.5)), ratio


def test_double_precision_in_the_caller_changes_nothing(small, small_result):
    jax.config.update("jax_enable_x64", True)
    try:
        result = jaxcrs.stack(small, **OPTIONS)
    finally:
        jax.config.update("jax_enable_x64", False)
    assert result.stack.dtype == np.float32
    assert_same_bits(result, small_result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"v0": 1.8}, "m/s"),
        ({"v0": np.nan}, "m/s"),
        ({"gamma": 0}, "positive"),
        ({"operator": "irs"}, "Did you mean"),
        ({"windw": 0.04}, "Did you mean 'window'"),
        ({"window": 0.001}, "samples"),
        ({"v_min": 3000, "v_max": "0:2000,1:4000"}, "below --v-max"),
        ({"midpoint_aperture": "1:100,0.5:200"}, "increase"),
        ({"midpoint_aperture": -5}, "positive"),
        ({"max_offset": 10}, "offsets run from 50 to 550"),
        ({"bandpass": (10, 200)}, "Nyquist"),
        ({"bandpass": (60, 10)}, "lower first"),
        ({"bin_size": (25, 25)}, "2D line"),
        ({"events": 1.5}, "whole number"),
        ({"datum": 0}, "needs elevations"),
        ({"cdps": (100, 200)}, "from 1 to 40"),
        ({"times": (5, 6)}, "outside the record"),
        ({"operator": "dsr", "gamma": 2}, "no gamma"),
        ({"operator": "cds", "diffractions": True}, "ties"),
        ({"half_offset": 100, "operator": "icrs"}, "not supported"),
        ({"half_offset": 900}, "from 25 to 275 m"),
        ({"memory": 1, "midpoint_aperture": 1e4}, "Raise --memory"),
    ],
    ids=str,
)
def test_impossible_options_are_refused_before_any_work(small, tmp_path, options, message):
    with pytest.raises(JaxcrsError, match=message):
        jaxcrs.stack(small, out=tmp_path / "out", **OPTIONS | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_later_work_keeps_a_users_operator(small, tmp_path):
    h = (small.receiver - small.source)[:, 0] / 2
    survey = small.with_samples(ricker(Quartic(0.3, 0, 1 / 300, 0, 2000, 0.15)(0 * h, h), 160))
    result = jaxcrs.stack(survey, **OPTIONS, operator=Quartic, out=tmp_path / "result")
    enhanced = jaxcrs.enhance(survey, result).traces()
    print(np.corrcoef(enhanced.ravel(), survey.traces().ravel())[0, 1])
    assert np.corrcoef(enhanced.ravel(), survey.traces().ravel())[0, 1] > 0.99
    np.testing.assert_array_equal(jaxcrs.enhance(survey, result.folder, operator=Quartic).traces(), enhanced)
    assert np.abs(jaxcrs.statics(survey, result.folder, operator=Quartic).sources[:, 2]).max() < 3e-4
    for verb in (jaxcrs.enhance, jaxcrs.statics):
        with pytest.raises(JaxcrsError, match=r"operator Quartic.* as operator="):
            verb(survey, result.folder)
