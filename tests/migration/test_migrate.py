import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
import segyio
from scipy.signal import hilbert

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.synthetic import Diffractor, Medium, Model, on_events
from tests.support import patch


def peaks_near(image, axis, expected, within):
    """Where each trace's envelope peaks."""
    return axis[np.argmax(np.abs(hilbert(image)) * (np.abs(axis - expected[:, None]) < within), axis=1)]


@pytest.mark.slow
def test_the_diffractor_of_land_collapses(land):
    _, model, result = land
    migration, x = jaxcrs.migrate(result), result.locations.x
    apex = 2 / 0.5 * np.log(1 + 0.5 * 900 / 2000)
    envelope = np.abs(hilbert(migration.migrated)) * (np.abs(result.times - apex) < 0.1)
    place, sample = np.unravel_index(envelope.argmax(), envelope.shape)
    assert abs(x[place] - 2700) <= 12.5
    assert abs(result.times[sample] - apex) <= 0.004
    tail = model.traveltimes(x, x)[1:2]
    left = on_events(migration.migrated, result.times, tail)[0, (np.abs(x - 2700) > 200) & (tail[0] < 1.15)]
    assert np.abs(left).max() < 0.015 * envelope.max()
    assert migration.v_mig[place, sample] == pytest.approx(np.sqrt((2450**2 - 2000**2) / (0.5 * apex)), rel=0.004)


@pytest.mark.slow
def test_the_reflectors_of_land_lie_at_their_depths(land, land_model, tmp_path):
    _, model, result = land
    land_model.save(tmp_path / "model")
    jaxcrs.migrate(result, velocity=tmp_path / "model", out=tmp_path / "image")
    image, x = jaxcrs.load(tmp_path / "image"), result.locations.x[30:-30]
    np.testing.assert_allclose(image.depths[::4], land_model.depths)
    np.testing.assert_allclose(image.velocity[:, ::4], land_model.velocity, rtol=1e-6)
    for horizon in model.reflectors[::2]:
        true = horizon._point(np.stack([(x - horizon.x) / 1e3, 0 * x], axis=1))[:, 2]
        assert np.median(np.abs(peaks_near(image.migrated[30:-30], image.depths, true, 80) - true)) < 5
    with segyio.open(tmp_path / "image" / "migrated.sgy") as file:
        assert (file.bin[3217], file.header[0][29]) == (2500, 25)
    assert image.to_xarray().migrated.dims == ("cdp", "depth")
    assert not hasattr(image, "times")
    with pytest.raises(JaxcrsError, match="input of this very run"):
        jaxcrs.migrate(result, velocity=tmp_path / "model" / "velocity.sgy", out=tmp_path / "model", overwrite=True)


@pytest.mark.slow
def test_a_diffractor_in_a_volume_collapses():
    geometry, model = patch((0, 360)), Model(Medium(2000, 0.3), (Diffractor(300, x=20, y=-30),))
    survey = model.survey(geometry.source, geometry.receiver, samples=150, noise=0.5)
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=100, bin_size=25)
    migration = jaxcrs.migrate(result)
    envelope = np.abs(hilbert(migration.migrated))
    *place, sample = np.unravel_index(envelope.argmax(), envelope.shape)
    distance = np.hypot(result.locations.x - 20, result.locations.y + 30)
    assert distance[*place] < 25
    assert result.times[sample] == pytest.approx(2 / 0.3 * np.log(1.045), abs=0.004)
    assert envelope[distance > 120].max() < 0.17 * envelope.max()
    assert migration.v_mig[*place, sample] == pytest.approx(2045, rel=0.005)
    assert migration.plot().axes
    assert jaxcrs.inspect(survey, result, cdp=50).axes
    assert jaxcrs.velocities(result).to_xarray().velocity.dims == ("inline", "crossline", "time")


def test_the_folder_holds_the_librarys_migration(small_result, tmp_path):
    jaxcrs.migrate(small_result, out=tmp_path)
    found = jaxcrs.load(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"migrated.sgy", "v_mig.sgy", "overview.png", "run.json"}
    np.testing.assert_allclose(found.v_mig, 2000, rtol=0.01)
    direct = jaxcrs.time_migration(small_result.stack, found.v_mig, dt=0.004, bin_size=25)
    np.testing.assert_allclose(found.migrated, direct, atol=2e-3)
    assert jaxcrs.migrate(small_result, out=tmp_path).run == found.run
    with pytest.raises(JaxcrsError, match="--overwrite"):
        jaxcrs.migrate(small_result, velocity=2100, out=tmp_path)
    for wrong in (tmp_path, found):
        with pytest.raises(JaxcrsError, match="holds migration, not a stack"):
            jaxcrs.migrate(wrong)
    with pytest.raises(JaxcrsError, match="not a velocity model"):
        jaxcrs.migrate(small_result, velocity=tmp_path)


def test_a_velocity_function_is_migrated_in_as_it_is(small_result, tmp_path):
    rate = [0.0]

    def velocity(point):
        return 2000 + rate[0] * point[1]

    image = jaxcrs.migrate(small_result, velocity=velocity, out=tmp_path)
    assert image.depths[image.migrated[20, image.depths < 400].argmax()] == pytest.approx(300, abs=5)
    assert image.coverage[20, image.depths < 450].all()
    rate[0] = 0.5
    image = jaxcrs.migrate(small_result, velocity=velocity, out=tmp_path, overwrite=True)
    np.testing.assert_allclose(image.velocity[20], 2000 + 0.5 * image.depths, rtol=1e-5)
    for wrong, cause in ((lambda point: 2.0, "times v0"), (lambda point: jnp.nan, "times v0"), (jnp.abs, "one number")):
        with pytest.raises(jaxcrs.JaxcrsError, match=cause):
            jaxcrs.migrate(small_result, velocity=wrong)
    with pytest.raises(jaxcrs.JaxcrsError, match=r"nan times v0 at the point \(0, 310\)"):
        jaxcrs.migrate(small_result, velocity=lambda point: 2000 + jnp.sqrt(305 - point[1]))


def test_mistakes_are_named(small_result):
    elsewhere = dataclasses.replace(small_result.locations, y=small_result.locations.y + 500)
    model = jaxcrs.Tomogram(np.ones((40, 9)), np.ones((40, 9)), elsewhere, {}, small_result.run)
    for options, message in (
        ({"section": "diffractions"}, "--diffractions"),
        ({"section": "alpha"}, "section to migrate"),
        ({"velocity": 2.1}, "m/s"),
        ({"velocity": model}, "another line"),
        ({"max_dip": 70}, "radians"),
        ({"max_dip": 0.5, "velocity": model}, "only a time migration"),
    ):
        with pytest.raises(JaxcrsError, match=message):
            jaxcrs.migrate(small_result, **options)
    at_offset = jaxcrs.Result(
        small_result.run | {"settings": small_result.run["settings"] | {"half_offset": 100}}, small_result.locations, {}
    )
    for function in (jaxcrs.migrate, jaxcrs.velocities):
        with pytest.raises(JaxcrsError, match="without --half-offset"):
            function(at_offset)
