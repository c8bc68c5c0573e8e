import jax
import numpy as np
import pytest
import segyio

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model, score, signal_to_noise
from tests.support import OPTIONS, PLAIN, at_events, patch, regular

PLANE = Model(Medium(2000), (Horizon(400, x=500, dip=0.3),))


def on_hills(stations, base=40.0):
    x, y = np.transpose(stations) if np.ndim(stations) == 2 else (stations, 0 * stations)
    return np.stack([x, y, base + 0.08 * (x - 500) + 0.05 * y + 25 * np.sin(x / 90 + y / 130)], axis=1)


def hilly(model=PLANE, base=40.0, noise=0.2):
    stations = regular(40, np.arange(-275.0, 276, 50))
    return model.survey(*(on_hills(x, base) for x in stations), samples=200, noise=noise)


@pytest.fixture(scope="module")
def hills():
    return hilly()


@pytest.fixture(scope="module")
def folder(hills, tmp_path_factory):
    return jaxcrs.stack(hills, **OPTIONS, datum=0, out=tmp_path_factory.mktemp("hills") / "stack")


def test_a_dipping_plane_under_hills_has_its_image_and_attributes_on_the_datum(hills, folder):
    figures = score(folder, PLANE, margin=4)
    shifted = score(jaxcrs.stack(hills, **OPTIONS, datum=0, topography="vertical"), PLANE, margin=4)
    assert (folder.settings["topography"], folder.settings["replacement_velocity"]) == ("rays", 2000)
    assert figures["snr_db"] > 20 > 9 > shifted["snr_db"]
    assert figures["alpha_deg"] < 0.2
    assert figures["r_nip_percent"] < 0.6
    assert figures["k_n_percent"] < 4


@pytest.mark.slow
@pytest.mark.parametrize(("operator", "base"), [("icrs", -160), ("crs", -160), ("icrs", 200)])
def test_a_far_datum_is_reached_along_the_rays(operator, base):
    model = Model(Medium(2000), (Horizon(400 - base, x=500, dip=0.15, height=60, width=400),))
    result = jaxcrs.stack(hilly(model, base), **OPTIONS, datum=0, operator=operator)
    figures = score(result, model, margin=7)
    assert figures["snr_db"] > 19.5
    assert figures["alpha_deg"] < 0.3
    assert figures["r_nip_percent"] < 1
    assert figures["k_n_percent"] < 4


@pytest.mark.slow
def test_a_diffraction_that_crosses_a_plane_goes_its_own_way_to_the_datum():
    model = Model(Medium(2000), (Horizon(560, x=500), Diffractor(500, x=500)), amplitudes=(1, 0.5))
    result = jaxcrs.stack(hilly(model, -160, noise=0.05), **OPTIONS, datum=0, events=2)  # vertical shifts give 0.83
    points = result.locations.points
    assert (
        np.corrcoef(result.stack[6:-6].ravel(), model.traces(points, points, result.times)[6:-6].ravel())[0, 1] > 0.94
    )


@pytest.mark.slow
def test_the_replacement_velocity_moves_the_image_and_leaves_the_search_alone():
    flat, stations = Model(Medium(2000), (Horizon(500),)), regular(40, np.arange(-275.0, 276, 50))
    survey = flat.survey(*(np.c_[x, 0 * x, 20 * np.sin(x / 40) - 150] for x in stations), samples=200, noise=0.1)
    result = jaxcrs.stack(survey, **OPTIONS, datum=0, replacement_velocity=3000)
    t0, peaks = 2 * (350 / 2000 + 150 / 3000), result.stack[8:-8].argmax(axis=1)
    assert np.abs(result.times[peaks] - t0).max() < 0.0041
    assert np.median(result.stack[8:-8].max(axis=1)) > 0.88
    assert np.median(result.v_nmo[8:-8, peaks[0]]) == pytest.approx(np.sqrt((0.35 * 4e6 + 0.1 * 9e6) / t0), rel=0.01)


@pytest.mark.slow
def test_hills_in_3d():
    level, model = patch((0, 360)), Model(Medium(2000), (Horizon(380, dip=0.3),))
    survey = model.survey(on_hills(level.source, 80), on_hills(level.receiver, 80), samples=150, noise=0.5)
    result = jaxcrs.stack(survey, **OPTIONS, datum=0, bin_size=25, bearing=np.radians(60))
    figures = score(result, model, margin=2)
    assert figures["snr_db"] > 20
    assert figures["slope_deg"] < 0.15
    assert figures["m_percent"] < 0.3
    image = jaxcrs.differentiable(survey, result).image(survey.traces())
    assert np.abs(image - result.stack).max() < 2e-4 * np.abs(result.stack).max()


@pytest.mark.slow
def test_converted_waves_under_hills():
    model = Model(Medium(2000), (Horizon(330, x=500, dip=0.2),), Medium(2000 / 1.5))
    figures = score(jaxcrs.stack(hilly(model), **OPTIONS, datum=0, gamma=1.5), model, margin=6)
    assert figures["snr_db"] > 19.5
    assert figures["r_nip_percent"] < 2


@pytest.mark.slow
@pytest.mark.parametrize("options", [OPTIONS, PLAIN])
def test_a_part_is_as_in_the_whole_and_its_section_gives_it(hills, options):
    whole = jaxcrs.stack(hills, **options, datum=-30)
    part = jaxcrs.stack(hills, **options, datum=-30, cdps=(17, 24), times=(0.2, 0.56))
    for name in ("stack", "alpha", "semblance"):
        assert np.abs(part[name] - whole[name][16:24, 50:141]).max() < 1e-3 * np.abs(whole[name]).max()
    section = jaxcrs.differentiable(hills, part)
    assert section.operators.t0.shape[0] == 8
    assert np.abs(section.image(hills.traces()) - part.stack).max() < 2e-4
    assert np.abs(section.to_result().stack - part.stack).max() < 2e-3
    assert section.strongest(2).semblance(hills.traces()) > 0.5
    weights = np.random.default_rng(0).normal(size=part.stack.shape)
    gradient = jax.grad(lambda traces: (section.image(traces) * weights).sum())(hills.traces())
    assert np.vdot(gradient, hills.traces()) == pytest.approx(np.vdot(part.stack, weights), rel=1e-3)


@pytest.mark.slow
def test_traces_are_predicted_and_enhanced_at_their_stations_or_on_the_datum(hills, folder):
    section, clean, middle = jaxcrs.differentiable(hills, folder), hilly(noise=0).traces(), slice(60, -60)
    regular_ = jaxcrs.enhance(hills, folder, regular_offsets=100)
    on_datum = PLANE.traces(regular_.source, regular_.receiver, hills.times)
    pairs = {
        "predicted": (section.predict(folder.stack), clean),
        "enhanced": (jaxcrs.enhance(hills, folder).traces(), clean),
        "predicted on the datum": (section.predict(folder.stack, regular_.source, regular_.receiver), on_datum),
        "enhanced on the datum": (regular_.traces(), on_datum),
    }
    figures = {name: signal_to_noise(np.asarray(a)[middle], b[middle]) for name, (a, b) in pairs.items()}
    assert min(figures.values()) > 17, figures


@pytest.mark.slow
def test_a_search_starts_from_a_result_on_a_datum(hills, folder):
    assert score(jaxcrs.stack(hills, **OPTIONS, datum=0, start_from=folder), PLANE, margin=4)["snr_db"] > 19
    assert "floating datum" in jaxcrs.inspect(hills, folder, cdp=20).get_suptitle()


@pytest.mark.slow
def test_tomography_and_migration_honour_the_ground(tmp_path):
    model = Model(Medium(2000), (Horizon(380, x=500, dip=0.1), Horizon(650, x=500)))
    survey = hilly(model, base=-120)
    result = jaxcrs.stack(survey, **OPTIONS, datum=0, replacement_velocity=3000)
    tomogram = jaxcrs.tomography(result)
    air = tomogram.depths < -on_hills(result.locations.x, -120)[:, 2:] - 15
    assert not tomogram.coverage[air].any()
    assert np.all(tomogram.velocity[:, :4] == 3000)
    assert np.median(tomogram.velocity[tomogram.coverage > 0]) == pytest.approx(2000, rel=0.01)
    assert np.median(tomogram.picks["z_nip"][tomogram.picks["z_nip"] > 550]) == pytest.approx(650, abs=6)
    in_depth = jaxcrs.migrate(result, velocity=tomogram)
    in_function = jaxcrs.migrate(result, velocity=lambda point: 2000.0)
    for image in (in_depth, in_function, jaxcrs.migrate(result, velocity=tomogram, prestack=survey)):
        assert not image.migrated[image.depths < -on_hills(result.locations.x, -120)[:, 2:] - 15].any()
        deep = image.migrated[10:-10] * (image.depths > 550)
        assert np.abs(image.depths[deep.argmax(axis=1)] - 650).max() <= 7.5
    with pytest.raises(JaxcrsError, match="model's datum is 0"):
        jaxcrs.migrate(jaxcrs.stack(survey, **OPTIONS, datum=-10), velocity=tomogram)
    tomogram.save(tmp_path)
    assert "datum 0 m" in jaxcrs.load(tmp_path).plot().get_suptitle()


def test_the_datum_is_written_wherever_times_count_from_it(hills, tmp_path):
    result = jaxcrs.stack(hills, **OPTIONS, datum=12.5, out=tmp_path / "stack")
    migration = jaxcrs.migrate(result, out=tmp_path / "image")
    for found, path in ((result, "stack/alpha.sgy"), (migration, "image/migrated.sgy")):
        assert found.run["settings"]["datum"] == found.to_xarray().attrs["datum"] == 12.5
        assert "datum 12.5 m" in found.plot().get_suptitle()
        with segyio.open(tmp_path / path) as file:
            assert [file.header[3][byte] for byte in (41, 45, 53, 57, 69)] == [1250] * 4 + [-100]
            assert b"12.5 m" in bytes(file.text[0])
    for format, expected in {"csv": ",12.5\n", "su": " 12.5 m.\n", "vfunc": " 12.5 m.\n"}.items():
        jaxcrs.velocities(result).write(tmp_path / format, format)
        assert expected in (tmp_path / format).read_text()
    assert np.median(at_events(result, "v_nmo", PLANE)) == pytest.approx(2000 / np.cos(0.3), rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replacement_velocity": 2500, "topography": "none"}, "belongs to a datum"),
        ({"datum": 0, "topography": "none"}, "Leave one of them out"),
        ({"datum": 5000}, "would leave the record"),
        ({"datum": 0, "topography": "rays", "half_offset": 100}, "Give --topography vertical"),
        ({"datum": 0, "mute_from": "datum"}, "Leave out --mute-from"),
    ],
)
def test_refusals(hills, options, message):
    with pytest.raises(JaxcrsError, match=message):
        jaxcrs.stack(hills, **OPTIONS, **options)
