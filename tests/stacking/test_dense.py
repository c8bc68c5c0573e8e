"""Data that are full of events: the preset `strata`, and the wave-equation lines."""

import runpy

import numpy as np
import pytest

import jaxcrs
from benchmarks import waves
from jaxcrs.synthetic import preset, score, signal_to_noise

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def strata():
    survey, model = preset("strata")
    result = jaxcrs.stack(survey, v0=2000)
    return survey, model, result, model.traces(result.locations.x, result.locations.x, result.times)


def test_chosen_apertures_beat_the_widest_and_the_cmp_stack(strata):
    survey, _, result, clean = strata
    plain = jaxcrs.stack(
        survey, v0=2000, image="plain", **{name: result.settings[name] for name in ("midpoint_aperture", "max_offset")}
    )
    chosen, widest, cmp = (
        signal_to_noise(s[20:-20], clean[20:-20]) for s in (result.stack, plain.stack, result.cmp_stack)
    )
    assert chosen > max(widest + 1, cmp + 5, 14)
    assert not result.run["warnings"]
    assert (result.run["chosen_apertures"], plain.run["chosen_apertures"]) == (["midpoint", "offset"], [])
    np.testing.assert_allclose(plain.max_offset, result.settings["max_offset"])


def test_apertures_shrink_at_faults_and_with_less_noise(strata):
    _, model, result, _ = strata
    quiet = jaxcrs.stack(preset("strata", noise=0.1)[0], v0=2000)
    beds = (result.times > 0.5) & (result.times < 1.4)
    from_fault = np.abs(result.locations.x[:, None] - [x for x, _ in model.faults]).min(axis=1)
    reach = result.midpoint_aperture[:, beds].mean(axis=1)
    assert reach[from_fault < 60].mean() < 0.6 * reach[from_fault > 400].mean()
    for name, share in (("midpoint_aperture", 0.7), ("max_offset", 0.85)):
        assert quiet[name][:, beds].mean() < share * result[name][:, beds].mean()
    assert score(quiet, model, margin=20)["snr_db"] > 24.6


def test_what_is_left_out_is_noise(strata):
    *_, result, clean = strata
    left, signal = (section[30:-30, 100:] for section in (result.left_out, clean))
    assert abs(np.corrcoef(left.ravel(), signal.ravel())[0, 1]) < 0.08
    assert abs(np.corrcoef(left[2:].ravel(), left[:-2].ravel())[0, 1]) < 0.02


def test_the_dense_patch():
    survey, model = preset("strata-patch")
    assert score(jaxcrs.stack(survey, v0=2000, midpoint_aperture=125), model)["snr_db"] > 14.7


@pytest.mark.parametrize(
    ("name", "noise", "least", "balanced"),
    [  # about half a decibel below what is measured, and always above conventional processing
        ("basin", 0.5, 21.0, 16.1), ("basin", 2, 15.8, 10.1), ("basin", 6, 10.5, 4.2),
        ("marmousi", 0.5, 7.2, 5.35), ("marmousi", 2, 3.0, 1.3), ("marmousi", 6, -1.4, -3.5),
    ],
)  # fmt: skip
def test_the_wave_lines(wave_stack, name, noise, least, balanced):
    line, result = wave_stack(name, noise)
    figures = waves.decibels(line, result)
    assert figures["dB"] > least
    assert figures["balanced"] > balanced
    assert not result.run["warnings"]
    if name == "basin":
        assert np.all(np.percentile(waves.velocity_errors(line, result), [50, 99]) < [1.2, 10])


@pytest.mark.parametrize("noise", [2, 6])
@pytest.mark.parametrize("name", ["basin", "marmousi"])
def test_a_decay_costs_little(wave_stack, name, noise):
    line, result = wave_stack(name, noise)
    assert waves.decaying(line, noise) > waves.decibels(line, result)["dB"] - 0.6


def test_critical_reflections_do_not_discredit_the_near_offsets(shared, tmp_path):
    """At sea, the far offsets are several times louder than the near ones."""
    line = runpy.run_path(str(shared.parent / "rough.py"))["RoughLine"](shared / "waves" / "harbour.npz")
    result = jaxcrs.stack(jaxcrs.read(line.write(tmp_path / "harbour.sgy", "tidy")), v0=1500)
    assert line.db(result.stack, result.locations.x) > -0.4


def test_near_offsets_that_are_missing_are_not_needed(shared):
    """Separate searches in a Fresnel aperture reach 4.9 dB."""
    assert waves.without_near_offsets(waves.wave_line("basin")) > 10.3


def test_near_offsets_that_are_drowned_are_not_trusted(shared):
    line = waves.wave_line("basin")
    survey = waves.survey_of(line, 2)
    data, offset = survey.traces(), survey.offset[:, None]
    for number, velocity in enumerate(np.random.default_rng(0).uniform(250, 500, 12)):
        phase = (12 * np.pi * (line.t - offset / velocity - 0.13 * number)) ** 2
        data += 20 * (1 - 2 * phase) * np.exp(-phase) * (offset <= 300)
    assert waves.decibels(line, jaxcrs.stack(survey.with_samples(data), v0=line.v0))["dB"] > 10.5
