"""Damage is found and mended, and what a reflection could be is left alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcrs
from jaxcrs import Survey
from tests.support import ricker, small_line
from tests.survey.files import geometry, write

OFFSETS = 12  # in each CMP of the small line


@pytest.fixture
def read_with(small, tmp_path):
    def read(data, options=(), **words):
        return jaxcrs.read(write(tmp_path / "a", data, **geometry(small) | words), **dict(options))

    return read


def edited(like, data, dt=0.004):
    return Survey.from_arrays(data, dt=dt, source=like.source, receiver=like.receiver, edit=True)


def burst(data):
    data[77, 40:70] = 500 * np.random.default_rng(0).standard_normal(30)


def stuck_halfway(data):
    data[77, 80:] = 32767


@pytest.mark.parametrize("damage", [lambda d: d[77].fill(32767), lambda d: d[77].fill(-0.5), stuck_halfway, burst])
def test_a_stuck_or_noisy_trace_is_left_out_and_named(small, read_with, damage):
    data = small.traces()
    damage(data)
    survey = read_with(data)
    assert np.flatnonzero(~survey.live).tolist() == [77]
    (warning,) = survey.warnings
    assert "1 of 480 traces" in warning and "(trace 78)" in warning and "--no-edit" in warning
    assert survey.amplitude_range[1] < 3


@pytest.mark.parametrize("words", [{}, {"sx": 0, "gx": 0}], ids=["coordinates", "none"])
@pytest.mark.parametrize("which", ["trace", "nearest trace", "channel", "last channel", "two channels", "station"])
def test_loud_traces_are_left_out(small, read_with, which, words):
    number = np.arange(480)
    is_loud = {
        "trace": number == 200,
        "nearest trace": number == 20 * OFFSETS + 5,
        "channel": number % OFFSETS == 8,
        "last channel": number % OFFSETS == 11,
        "two channels": np.isin(number % OFFSETS, (8, 9)),
        "station": small.receiver[:, 0] == 500,
    }[which]
    survey = read_with(small.traces() * np.where(is_loud, 40, 1)[:, None], **words)
    np.testing.assert_array_equal(~survey.live, is_loud)


@pytest.mark.parametrize("words", [{}, {"sx": 0, "gx": 0}], ids=["coordinates", "none"])
@pytest.mark.parametrize("strength", [12, 1000])
def test_a_strong_shot_is_scaled_but_one_of_noise_is_left_out(small, read_with, strength, words):
    record = np.unique(small.source[:, 0], return_inverse=True)[1]
    data, is_strong = small.traces(), record == 30
    survey = read_with(data * np.where(is_strong, strength, 1)[:, None], fldr=record, **words)
    assert survey.live.all() and "12 of 480 traces whose whole shot" in survey.warnings[0]
    np.testing.assert_allclose(survey.traces(), data, rtol=0.1)
    data[is_strong] = strength * np.random.default_rng(0).standard_normal((12, 160))
    np.testing.assert_array_equal(read_with(data, fldr=record, **words).live, ~is_strong)


def test_a_gain_that_changes_along_the_line_loses_no_trace():
    shot, x = (a.ravel() for a in np.meshgrid(4.0 * np.arange(24) + 1, 2.0 * np.arange(48), indexing="ij"))
    data = ricker(0.05 + np.abs(x - shot) / 300, 120) / (np.abs(x - shot)[:, None] + 5)
    data += np.random.default_rng(0).normal(0, 1e-3, data.shape)
    survey = Survey.from_arrays(
        data * np.where(shot < 48, 100, 1)[:, None], dt=0.004, source=shot, receiver=x, edit=True
    )
    assert survey.live.all()
    np.testing.assert_allclose(survey.traces(), data, rtol=0.06)


def test_a_strong_field_shot_is_scaled(shared):
    land = jaxcrs.read(shared / "field" / "land-line.sgy")
    is_strong = land.record == land.record[300]
    survey = edited(land, land.traces() * np.where(is_strong, 30, 1)[:, None])
    peaks = np.abs(survey.traces()).max(axis=1)
    assert survey.live.all()
    assert 1 < np.median(peaks[is_strong]) / np.median(peaks[~is_strong]) < 2  # its offsets are short


@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("spike", [[1e4], [-30], [3e38], [500, -500], [900, 1000, 800]])
def test_spikes_are_interpolated_and_nothing_else_changes(read_with, spike, noise):
    clean = small_line(noise=noise).traces()
    data, is_spike = clean.copy(), np.zeros(clean.shape, bool)
    for trace, first in [
        (0, 0),
        (100, 20),
        (100, 140),
        (333, 160 - len(spike)),
        *((k, 50) for k in range(200, 400, 13)),
    ]:
        data[trace, first : first + len(spike)], is_spike[trace, first : first + len(spike)] = spike, True
    survey = read_with(data)
    assert survey.live.all()
    np.testing.assert_array_equal(survey.traces() != data, is_spike)
    np.testing.assert_allclose(survey.traces(), clean, atol=1)
    np.testing.assert_array_equal(survey.traces([333, 5, 100, 100]), survey.traces()[[333, 5, 100, 100]])
    assert f"{is_spike.sum()} samples of spikes in 19 of 480 traces (traces 1, 101, 201" in survey.warnings[0]


@pytest.mark.parametrize("bias", [3.0, 0.1, -30000.0, np.random.default_rng(1).normal(0, 3, (480, 1))])
@pytest.mark.parametrize("muted", [0, 45])
def test_a_bias_is_removed_and_a_mute_kept(small, read_with, bias, muted):
    unmuted = np.arange(160) >= muted
    survey = read_with((small.traces() + bias) * unmuted)
    error = survey.traces() - small.traces() * unmuted
    assert np.abs(error.mean()) < 0.01 and error.std() < 0.03
    assert not survey.traces()[:, :muted].any()
    assert "bias" in survey.warnings[0]


def test_a_bias_on_a_few_traces_changes_no_other(small, read_with):
    data = small.traces()
    data[[3, 300]] += 2
    assert np.flatnonzero(np.any(read_with(data).traces() != data, axis=1)).tolist() == [3, 300]


def test_everything_at_once_at_any_scale_and_no_edit_keeps_it(small, read_with):
    data = small.traces() + 3
    data[10], data[100, 30], data[200] = 7, 1e4, 40 * data[200]
    survey, kept = read_with(data), read_with(data, {"edit": False})
    assert np.flatnonzero(~survey.live).tolist() == [10, 200]
    assert (survey.traces() - small.traces())[survey.live].std() < 0.03
    np.testing.assert_array_equal(kept.traces(), data)
    assert kept.live.all() and not kept.warnings and kept.fingerprint != survey.fingerprint
    radar = edited(small, 2.0**-40 * data, dt=1e-10)
    np.testing.assert_allclose(2.0**40 * radar.traces(), survey.traces(), atol=1e-5)
    np.testing.assert_array_equal(small.with_samples(data).traces(), data)


@pytest.mark.parametrize("name", ["small", "land", "patch"])
@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("frequency", [30, 60])
def test_bright_spots_and_strong_near_offsets_are_never_edited(small, name, noise, frequency):
    like = small if name == "small" else jaxcrs.synthetic.preset(name, size=0.3)[0]
    midpoint, offset = (like.source + like.receiver) / 2, like.offset
    distance = np.hypot(*(midpoint - midpoint[len(like) // 2]).T)[:, None]
    deep, shallow = (ricker(np.hypot(t0, offset / 2000), 250, frequency=frequency) for t0 in (0.5, 0.3))
    hiss = noise * np.random.default_rng(0).standard_normal(deep.shape)
    for data in (
        deep * np.where(distance < 15, 50, 1) + hiss,
        deep + 200 * (distance < 60) * shallow + hiss,
        (deep + hiss) * np.where(offset <= np.percentile(offset, 9), 100, 1)[:, None],
        (deep + hiss) * (1000 / (offset[:, None] + 1)) ** 2,
    ):
        assert not edited(like, data).warnings


@pytest.mark.parametrize("name", [name for name in jaxcrs.synthetic.PRESETS if not name.startswith("raw-")])
@pytest.mark.parametrize("noise", [0, None])
def test_the_presets_without_field_faults_are_clean(name, noise):
    survey = jaxcrs.synthetic.preset(name, noise=noise, size=0.2)[0]
    assert not edited(survey, survey.traces()).warnings


def test_a_section_of_velocities_is_not_edited(small, read_with):
    velocities = 2000 + 100 * small.traces()
    np.testing.assert_array_equal(read_with(velocities, offset=0, binary={3229: 4}).traces(), velocities)


def test_repeated_traces_are_left_out_but_a_repeated_shot_is_not(small, tmp_path):
    first = write(tmp_path / "a", small.traces(), **geometry(small))
    again = write(tmp_path / "b", small.traces()[:100], code=1, **{n: v[:100] for n, v in geometry(small).items()})
    survey, kept = jaxcrs.read([first, again]), jaxcrs.read([first, again], edit=False)
    np.testing.assert_array_equal(survey.live, np.arange(580) < 480)
    assert "100 of 580 traces that repeat" in survey.warnings[0] and "1 of b, 2 of b" in survey.warnings[0]
    assert kept.live.all() and "repeat" in kept.warnings[0]
    assert not jaxcrs.read([first, write(again, small_line(seed=1).traces(), **geometry(small))]).warnings


def test_field_lines_are_clean_and_their_damage_is_found(shared):
    for name in ("land-line.sgy", "marine-10-cmps.su", "radar-dune.sgy"):
        survey = jaxcrs.read(shared / "field" / name)
        assert survey.live.all() and not survey.warnings
        np.testing.assert_array_equal(survey.traces(), jaxcrs.read(shared / "field" / name, edit=False).traces())
    land = jaxcrs.read(shared / "field" / "land-line.sgy")
    data = land.traces() + 1e7
    data[50] *= 40
    data[300, 1200] = 1e9
    mended = edited(land, data)
    assert np.flatnonzero(~mended.live).tolist() == [50]
    assert np.abs(mended.traces() - land.traces())[mended.live].max() < 2e6


@settings(max_examples=150)
@given(
    traces=st.sampled_from([1, 2, 3, 9, 40]),
    samples=st.sampled_from([1, 2, 47, 48, 63, 200]),
    spread=st.sampled_from([0, 500]),
    damage=st.lists(
        st.tuples(st.integers(0, 39), st.slices(200), st.sampled_from([0, 5, 1e4, 3e38, -3e38, 1e-44, np.nan, np.inf])),
        max_size=4,
    ),
)
def test_any_damage_to_any_small_survey_leaves_finite_traces(tmp_path_factory, traces, samples, spread, damage):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((traces, samples))
    for trace, part, value in damage:
        data[trace % traces, part] = value
    words = dict(zip(("sx", "sy", "gx", "gy"), rng.uniform(0, spread, (4, traces)), strict=True))
    survey = jaxcrs.read(write(tmp_path_factory.getbasetemp() / "damaged samples", data, **words), sample_format=5)
    assert np.isfinite(survey.traces()).all() and np.isfinite(survey.amplitude_range).all()
    assert survey.live.all() or survey.warnings
