import dataclasses

import numpy as np
import pytest
import segyio

import jaxcrs
from benchmarks import imaging
from jaxcrs.migration import prestack
from jaxcrs.synthetic import Horizon, Medium, Model
from tests.support import OPTIONS, invoke, patch, small_line


def uniform(result, velocity=2000.0, **run):
    """A model to 700 m."""
    settings, ones = {"depth_step": 10.0, "datum": None}, np.ones((result.locations.x.size, 71), np.float32)
    return jaxcrs.Tomogram(velocity * ones, ones, result.locations, {}, result.run | {"settings": settings} | run)


def test_the_command_writes_flat_gathers_by_cdp_and_offset(small, small_folder, small_file, tmp_path):
    halves = [tmp_path / f"{name}.sgy" for name in "ab"]
    raw = small_file.read_bytes()
    for path, part in zip(halves, np.split(np.frombuffer(raw[3600:], np.uint8), 2), strict=True):
        path.write_bytes(raw[:3600] + part.tobytes())
    assert invoke("migrate", small_folder, "--prestack", *halves, "--out", tmp_path / "out").exit_code == 0
    found = jaxcrs.load(tmp_path / "out")
    np.testing.assert_allclose(found.offsets, [50, 150, 250, 350, 450, 550])
    assert np.all(found.gathers[20, :, :100].argmax(axis=1) == 75)
    assert np.median(found.migrated[12:28, :100].max(axis=1)) == pytest.approx(0.95, abs=0.03)
    with segyio.open(tmp_path / "out" / "gathers.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.attributes(21)[:], np.repeat(found.locations.cdp, 6))
        np.testing.assert_array_equal(file.attributes(37)[:], np.tile(found.offsets, 40))
        np.testing.assert_array_equal(file.trace[20 * 6 + 2], found.gathers[20, 2])
    assert invoke("plot", tmp_path / "out", "--section", "gathers", "--cdps", "10:20").exit_code == 0
    assert (tmp_path / "out" / "gathers.png").exists()
    found.save(tmp_path / "copy")
    np.testing.assert_array_equal(jaxcrs.load(tmp_path / "copy").to_xarray().gathers, found.gathers)
    in_memory = jaxcrs.migrate(small_folder, prestack=small.shifted(0.0))
    np.testing.assert_allclose(in_memory.gathers, found.gathers, atol=1e-4)
    assert "not the very traces" in in_memory.run["warnings"][0]


def test_an_interrupted_migration_goes_on(small, small_result, tmp_path, monkeypatch):
    class Interrupting(jaxcrs.Progress):
        def advance(self, stage, fraction):
            if fraction:
                raise KeyboardInterrupt

    whole = jaxcrs.migrate(small_result, prestack=small)
    with pytest.raises(KeyboardInterrupt):
        jaxcrs.migrate(small_result, prestack=small, out=tmp_path, progress=Interrupting())
    with pytest.raises(jaxcrs.JaxcrsError, match="other traces or none as --prestack"):
        jaxcrs.migrate(small_result, out=tmp_path)
    monkeypatch.delattr(prestack.PrestackMigration, "_migrated")
    np.testing.assert_array_equal(jaxcrs.migrate(small_result, prestack=small, out=tmp_path).gathers, whole.gathers)


def test_mistakes_are_named(small, small_result):
    for options, message in (
        ({"prestack": small, "section": "cmp_stack"}, "Leave out one"),
        ({"offset_classes": 4}, "is for --prestack"),
        ({"prestack": small, "offset_classes": 0}, "from 1 to 200"),
        ({"prestack": dataclasses.replace(small, dt=0.002)}, "sampled every 0.002 s"),
        ({"depth_step": 5}, "is for a depth migration"),
        ({"velocity": uniform(small_result), "depth_step": 50}, "to 32 m"),
        ({"velocity": uniform(small_result, np.nan)}, "not positive"),
        ({"velocity": uniform(small_result, settings={"datum": 20.0})}, "datum is 20 m, and the result's none"),
    ):
        with pytest.raises(jaxcrs.JaxcrsError, match=message):
            jaxcrs.migrate(small_result, **options)
    with pytest.raises(AttributeError, match="Migrate with prestack="):
        _ = jaxcrs.migrate(small_result).gathers


@pytest.mark.slow
def test_options_that_spoil_the_image_are_named(land, land_model):
    found = jaxcrs.migrate(land[2], prestack=land[0], velocity=land_model, depth_step=30, offset_classes=40)
    assert [warning.split()[-1] for warning in found.run["warnings"]] == ["--depth-step.", "--offset-classes."]


@pytest.mark.slow
def test_a_depth_image_holds_its_band_in_the_surveys_unit(tmp_path):
    model = Model(Medium(2000), (Horizon(400, x=500, dip=0.04),), frequency=40)
    result = jaxcrs.stack(dataclasses.replace(small_line(model, 0.02), unit=0.3048), **OPTIONS)
    tomogram = jaxcrs.tomography(result)
    tomogram.save(tmp_path / "model")
    image = jaxcrs.migrate(result, velocity=tmp_path / "model", out=tmp_path / "image")
    peaks = image.migrated[10:-10].max(axis=1)
    assert peaks.min() > 0.9 * peaks.max()
    assert all(image.plot(section=name).axes for name in image.names)
    for path, found in (("model/velocity.sgy", tomogram), ("image/migrated.sgy", image)):
        with segyio.open(tmp_path / path, ignore_geometry=True) as file:
            assert (file.bin[3255], b" ft a sample" in file.text[0]) == (2, True)
            np.testing.assert_allclose(0.3048 * file.samples, found.depths)


@pytest.mark.slow
def test_the_gathers_of_land_are_flat_only_in_its_model(land, land_model):
    survey, model, result = land
    fast = dataclasses.replace(land_model, velocity=1.05 * land_model.velocity)
    flat, curved = (imaging.moveouts(model, survey, result, velocity) for velocity in (land_model, fast))
    assert flat.max() < 4.5 < 12 < curved.min()


@pytest.mark.slow
def test_tiles_and_parts_leave_no_seams(land, monkeypatch):
    survey, _, result = land
    whole = jaxcrs.migrate(result, prestack=survey, velocity=2300, offset_classes=2)
    monkeypatch.setattr(prestack.PrestackMigration, "side", (1, 64))
    part = jaxcrs.stack(survey, v0=2000, midpoint_aperture=200, cdps=tuple(result.locations.cdp[[90, 170]]))
    found = jaxcrs.migrate(part, prestack=survey, velocity=2300, offset_classes=2)
    assert np.linalg.norm(found.gathers - whole.gathers[90:171]) < 0.03 * np.linalg.norm(found.gathers)


@pytest.mark.slow
def test_converted_waves_are_flat():
    survey = small_line(Model(Medium(2000), (Horizon(300),), Medium(1250)))
    found = jaxcrs.migrate(jaxcrs.stack(survey, **OPTIONS, gamma=1.6), prestack=survey, velocity=2 * 2000 / 2.6)
    assert np.abs(found.times[found.gathers[20, :5].argmax(axis=1)] - 0.39).max() < 0.005


@pytest.mark.slow
def test_a_volume_is_flat_and_keeps_its_amplitude():
    geometry, model = patch((0, 360)), Model(Medium(2000), (Horizon(300),))
    survey = model.survey(geometry.source, geometry.receiver, samples=150, noise=0.2)
    found = jaxcrs.migrate(
        jaxcrs.stack(survey, v0=2000, midpoint_aperture=100, bin_size=25), prestack=survey, offset_classes=3
    )
    middle = tuple(count // 2 for count in found.locations.shape)
    assert np.abs(found.gathers[middle].argmax(axis=1) - 75).max() <= 1
    assert found.migrated[middle].max() == pytest.approx(1, abs=0.25)
    assert found.plot().axes
