"""The folders that releases have written open whole, and serve later verbs. `folders` has their recipes.

Only public names are used. A bound on an error is about twice what the folder has.
"""

from pathlib import Path

import numpy as np
import pytest

import jaxcrs
from tests.release import folders
from tests.support import DOME, SMALL_MODEL, patch, small_line

HERE = Path(__file__).parent
FOLDERS = sorted(run.parent.relative_to(HERE).as_posix() for run in HERE.glob("format-*/**/run.json"))

EVERY_KIND = {"stack", "semblance", "fold", "left_out", "midpoint_aperture", "max_offset"}
ATTRIBUTES = {"alpha", "r_nip", "k_n", "v_nmo"}
LINE = EVERY_KIND | ATTRIBUTES | {"cmp_stack"}
AT_OFFSET = EVERY_KIND | {"beta_s", "beta_g", "k1", "k2", "k3"}
MATRICES = {f"{matrix}_{axes}" for matrix in "mn" for axes in ("xx", "xy", "yy")}
VOLUME = EVERY_KIND | MATRICES | {"cmp_stack", "alpha", "azimuth", "w_x", "w_y"}
SEPARATED = LINE | {"diffractions", "reflections"}
RADAR = SEPARATED | {"diffraction_alpha", "diffraction_fold", "diffraction_semblance"}
EVENTS = SEPARATED | {"stack_1", "stack_2", "stack_std", "semblance_2", "fold_2"}
EVENTS |= {name + suffix for name in ATTRIBUTES for suffix in ("_2", "_std", "_std_2")}
IN_TIME = {"migrated", "v_mig"}

# By folder: its kind, the shape of its sections, and their names.
SECTIONS = {
    "format-1/stack": ("zero-offset", (4, 26), LINE - {"left_out", "midpoint_aperture", "max_offset"}),
    "format-1/common-offset": ("common-offset", (4, 26), AT_OFFSET),
    "format-1/3d": ("3d", (2, 2, 26), VOLUME),
    "format-1/radar": ("zero-offset", (4, 26), RADAR),
    "format-1/migration-in-time": ("migration", (4, 26), IN_TIME),
    "format-1/migration-in-depth": ("migration", (4, 21), {"migrated"}),
    "format-2/stack": ("zero-offset", (4, 26), LINE),
    "format-2/adaptive": ("zero-offset", (4, 26), LINE),
    "format-2/plain": ("zero-offset", (4, 26), LINE),
    "format-2/guided": ("zero-offset", (4, 21), LINE),
    "format-2/topography": ("zero-offset", (4, 21), LINE),
    "format-2/events": ("zero-offset", (4, 21), EVENTS),
    "format-2/marine": ("zero-offset", (4, 21), LINE),
    "format-2/converted": ("zero-offset", (4, 21), LINE),
    "format-2/common-offset": ("common-offset", (4, 21), AT_OFFSET),
    "format-2/3d": ("3d", (2, 2, 21), VOLUME),
    "format-2/radar": ("zero-offset", (4, 21), RADAR),
    "format-2/process/stack": ("zero-offset", (25, 80), LINE),
    "format-2/migration-in-time": ("migration", (4, 26), IN_TIME),
    "format-2/migration-in-depth": ("migration", (4, 161), {"migrated", "velocity", "coverage"}),
    "format-2/migration-prestack": ("migration", (4, 26), IN_TIME),
    "format-2/process/migration": ("migration", (25, 80), IN_TIME),
}
# By folder of a stack: the earth under it.
MODELS = {
    "format-1/stack": SMALL_MODEL,
    "format-1/common-offset": SMALL_MODEL,
    "format-1/3d": DOME,
    "format-2/stack": SMALL_MODEL,
    "format-2/adaptive": SMALL_MODEL,
    "format-2/plain": SMALL_MODEL,
    "format-2/guided": folders.PLANE,
    "format-2/topography": folders.PLANE,
    "format-2/events": folders.CROSSING,
    "format-2/marine": folders.sea(),
    "format-2/converted": folders.CONVERTED,
    "format-2/common-offset": folders.PLANE,
    "format-2/3d": folders.PLANE,
    "format-2/radar": folders.POINT,
    "format-2/process/stack": folders.BEDS,
}
# The zero-offset stacks of seismic gathers, which `enhance` and `inspect` take.
OF_GATHERS = [folder for folder in MODELS if not folder.endswith(("common-offset", "radar"))]


def opened(folder):
    return jaxcrs.load(HERE / folder)


def traces_of(folder):
    name = folder.partition("/")[2]
    if name == "process/stack":
        return opened("format-2/process").prepared.survey
    if folder == "format-1/3d":
        return patch((0, 360))
    return small_line() if name == "stack" or folder == "format-1/common-offset" else folders.traces_of(name)


def mismatch(a, b):
    """One minus the correlation."""
    return 1 - np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def assert_within(values, truth, bound):
    assert np.abs(values - truth).max() <= bound


def seismic_axes(result):
    """The map's points, one a row, and the times; a radar's at the scale of its model."""
    is_radar = result.settings["v0"] == folders.RADAR_SPEED
    length, time = (folders.RADAR_LENGTH, folders.RADAR_TIME) if is_radar else (1, 1)
    return result.locations.points / length, result.times / time


def along(result, name, arrivals):
    """A section's samples nearest to one time at each location."""
    nearest = np.abs(seismic_axes(result)[1] - arrivals[:, None]).argmin(axis=1)
    return result[name].reshape(len(nearest), -1)[np.arange(len(nearest)), nearest]


def truth_of(result, model, event=0):
    """The exact attributes of one event, at each location."""
    every = model.attributes(seismic_axes(result)[0])
    return type(every)(*(values[event] for values in every))


def of_survey(name, survey):
    if survey is None:
        return {}
    members = {member: getattr(survey, member) for member in ("source", "receiver", "cdp", "times", "live")}
    return {f"{name}.{member}": values for member, values in (members | {"traces": survey.traces()}).items()}


def contents(loaded):
    """Every array that the docs show, by name."""
    if isinstance(loaded, jaxcrs.Statics):
        return {"sources": loaded.sources, "receivers": loaded.receivers} | of_survey("corrected", loaded.corrected)
    if isinstance(loaded, jaxcrs.Prepared):
        floor = {f"sea_floor.{name}": column for name, column in (loaded.sea_floor or {}).items()}
        return {**loaded.stations, **floor} | of_survey("survey", loaded.survey) | of_survey("sea", loaded.multiples)
    places = {f"locations.{name}": getattr(loaded.locations, name) for name in ("x", "y", "cdp", "inline", "crossline")}
    if isinstance(loaded, jaxcrs.Tomogram):
        images = {name: getattr(loaded, name) for name in ("velocity", "coverage", "uncertainty", "depths")}
        return places | {**loaded.picks} | {name: values for name, values in images.items() if values is not None}
    arrays = places | {name: loaded[name] for name in loaded.names}
    if isinstance(loaded, jaxcrs.Migration) and len(loaded.offsets):
        arrays |= {"offsets": loaded.offsets, "gathers": loaded.gathers}
    in_depth = isinstance(loaded, jaxcrs.Migration) and loaded.domain == "depth"
    return arrays | {"axis": loaded.depths if in_depth else loaded.times}


def test_no_folder_is_missing_or_untested():
    others = {f"format-{version}/{name}" for version in (1, 2) for name in ("statics", "tomography")}
    others |= {f"format-2/{name}" for name in ("prepared-land", "prepared-marine", "process", "process/prepared")}
    assert set(FOLDERS) == set(SECTIONS) | others
    assert {f"format-2/{name}" for name in folders.NAMES} <= set(FOLDERS)


@pytest.mark.parametrize("folder", [folder for folder in FOLDERS if folder != "format-2/process"])
def test_a_folder_is_drawn_and_saved_again(folder, tmp_path):
    old = opened(folder)
    assert old.plot().axes
    old.save(tmp_path / "copy")
    new = jaxcrs.load(tmp_path / "copy")
    assert type(new) is type(old)
    for key in ("kind", "settings", "input", "warnings"):
        assert new.run.get(key) == old.run.get(key), key
    before, after = contents(old), contents(new)
    assert after.keys() == before.keys()
    for name, values in before.items():
        if name.startswith(("alpha", "azimuth", "beta", "diffraction_alpha")):  # files hold degrees
            np.testing.assert_allclose(after[name], values, rtol=3e-7, err_msg=name, strict=True)
        else:
            np.testing.assert_array_equal(after[name], values, err_msg=name, strict=True)


@pytest.mark.parametrize("folder", SECTIONS)
def test_every_section_is_there(folder):
    kind, shape, names = SECTIONS[folder]
    result = opened(folder)
    assert type(result) is (jaxcrs.Migration if kind == "migration" else jaxcrs.Result)
    assert (result.kind, set(result.names), result.locations.shape) == (kind, names, shape[:-1])
    assert contents(result)["axis"].shape == shape[-1:]
    assert result.locations.cdp.shape == result.locations.x.shape == shape[:-1]
    assert set(result.to_xarray().data_vars) >= names
    for name in names:
        section = getattr(result, name)
        assert (section.shape, section.dtype) == (shape, np.float32), name
        assert np.isfinite(section).all(), name
        np.testing.assert_array_equal(result.rows(name, np.array([2])), section.reshape(-1, shape[-1])[[2]])


@pytest.mark.parametrize("name", folders.STACKS)
def test_a_stack_keeps_its_options_and_its_window(name):
    result, options = opened(f"format-2/{name}"), folders.STACKS[name][1]
    for option in options.keys() - {"velocities"}:  # which are input, and no setting
        assert result.settings[option] == pytest.approx(options[option]), option
    assert result.settings["max_angle"] == pytest.approx(np.radians(60))
    np.testing.assert_allclose(result.times[[0, -1]], options["times"])
    for option in options.keys() & {"cdps", "inlines", "crosslines"}:
        numbers = getattr(result.locations, option.removesuffix("s"))
        assert (numbers.min(), numbers.max()) == options[option]


@pytest.mark.parametrize("folder", MODELS)
def test_a_stack_shows_its_model(folder):
    result = opened(folder)
    points, times = seismic_axes(result)
    h = np.array([result.settings["half_offset"] or 0, 0])
    truth = MODELS[folder].traces(points - h, points + h, times)
    is_processed = folder == "format-2/process/stack"  # so muted and deconvolved, and shown to its ends
    assert_within(mismatch(result.stack, truth), 0, 0.24 if is_processed else 0.005)
    arrivals = MODELS[folder].traveltimes(points - h, points + h)[0]
    assert along(result, "semblance", arrivals).min() > (0.25 if folder == "format-1/3d" else 0.5)


@pytest.mark.parametrize(
    ("folder", "alpha", "r_nip", "k_n", "v_nmo"),
    [
        ("format-1/stack", 0.004, 0.0015, 4e-5, 0.005),
        ("format-2/stack", 0.02, 0.008, 7e-4, 0.01),
        ("format-2/adaptive", 0.005, 0.0015, 7e-5, 0.003),
        ("format-2/plain", 0.005, 0.0015, 7e-5, 0.003),
        ("format-2/guided", 0.005, 0.04, 1.4e-4, 0.026),
        ("format-2/topography", 0.004, 0.006, 1.4e-4, 0.01),
        ("format-2/events", 0.08, 0.04, 5e-4, 0.026),
        ("format-2/marine", 0.004, 0.045, 1.2e-4, 0.022),
        ("format-2/converted", 0.005, 0.012, 8e-5, 0.012),
        ("format-2/process/stack", 0.16, 0.24, 2.2e-3, 0.1),
    ],
)
def test_a_line_has_the_attributes_of_its_model(folder, alpha, r_nip, k_n, v_nmo):
    """The bounds are in rad and 1/m, and relative for the radius and the velocity."""
    result = opened(folder)
    truth = truth_of(result, MODELS[folder])
    velocity = result.settings["v0"] / np.sqrt(result.settings["gamma"]) / np.cos(truth.alpha)
    assert_within(along(result, "alpha", truth.t0), truth.alpha, alpha)
    assert_within(along(result, "r_nip", truth.t0) * truth.k_nip, 1, r_nip)
    assert_within(along(result, "k_n", truth.t0), truth.k_n, k_n)
    assert_within(along(result, "v_nmo", truth.t0) / velocity, 1, v_nmo)


def test_a_second_event_has_its_own_sections():
    result = opened("format-2/events")
    truth = truth_of(result, folders.CROSSING, event=1)
    assert_within(along(result, "alpha_2", truth.t0), truth.alpha, 0.035)
    assert_within(along(result, "r_nip_2", truth.t0) * truth.k_nip, 1, 0.026)
    assert_within(along(result, "k_n_2", truth.t0) / truth.k_n, 1, 0.2)
    assert_within(along(result, "diffractions", truth.t0), folders.CROSSING.amplitudes[1], 0.5)
    assert_within(result.stack_1 + result.stack_2, result.stack, 1e-6)
    points, times = seismic_axes(result)
    assert_within(mismatch(result.reflections, folders.PLANE.traces(points, points, times)), 0, 0.065)
    # In radians, like the angles themselves.
    for name in ("alpha_std", "alpha_std_2"):
        assert 0.001 < np.median(along(result, name, truth.t0)) < 0.01


def test_a_common_offset_stack_has_the_angles_and_curvatures_of_its_plane():
    result = opened("format-2/common-offset")
    x, step = result.locations.x, 5.0
    h = result.settings["half_offset"]

    def time(source, receiver):
        return folders.PLANE.traveltimes(x - h + source * step, x + h + receiver * step)[0]

    beta_s = np.arcsin(2000 * (time(1, 0) - time(-1, 0)) / (2 * step))
    beta_g = np.arcsin(2000 * (time(0, 1) - time(0, -1)) / (2 * step))
    t0 = time(0, 0)
    assert_within(along(result, "beta_s", t0), beta_s, 0.006)
    assert_within(along(result, "beta_g", t0), beta_g, 0.008)
    t_ss = (time(1, 0) - 2 * t0 + time(-1, 0)) / step**2
    t_gg = (time(0, 1) - 2 * t0 + time(0, -1)) / step**2
    t_sg = (time(1, 1) - time(1, -1) - time(-1, 1) + time(-1, -1)) / (4 * step**2)
    for name, derivative, beta in (("k1", t_gg, beta_g), ("k2", t_sg - t_ss, beta_s), ("k3", t_gg - t_sg, beta_g)):
        assert_within(along(result, name, t0) / (2000 * derivative / np.cos(beta) ** 2), 1, 0.07)


def test_a_volume_has_the_attributes_of_its_plane():
    result = opened("format-2/3d")
    truth = truth_of(result, folders.PLANE)

    def found(*names):
        return np.stack([along(result, name, truth.t0) for name in names], axis=-1)

    assert_within(found("alpha"), 0.1, 0.01)
    assert_within(found("azimuth"), 0, 0.1)
    assert_within(found("w_x", "w_y"), truth.w, 1e-5)
    assert_within(found("m_xx", "m_xy", "m_xy", "m_yy"), truth.M.reshape(-1, 4), 1.5e-7)
    assert_within(found("n_xx", "n_xy", "n_xy", "n_yy"), truth.N.reshape(-1, 4), 2.4e-7)


def test_a_radar_line_has_its_diffraction_at_its_own_scale():
    result = opened("format-2/radar")
    truth = truth_of(result, folders.POINT)
    assert_within(along(result, "diffraction_alpha", truth.t0), truth.alpha, 0.003)
    assert_within(along(result, "r_nip", truth.t0) * truth.k_nip / folders.RADAR_LENGTH, 1, 0.01)
    assert_within(along(result, "k_n", truth.t0) / truth.k_n * folders.RADAR_LENGTH, 1, 0.015)
    assert_within(along(result, "v_nmo", truth.t0) * np.cos(truth.alpha) / folders.RADAR_SPEED, 1, 0.02)
    assert_within(mismatch(result.diffractions, result.stack), 0, 0.002)


def test_migrations_put_the_plane_where_it_lies():
    in_time, in_depth, prestack = (opened(f"format-2/migration-{name}") for name in ("in-time", "in-depth", "prestack"))
    depth = 300 + (in_time.locations.x - 500) * np.tan(0.1)
    assert (in_time.domain, in_depth.domain, prestack.domain) == ("time", "depth", "time")
    for image in (in_time, prestack):
        assert np.all(image.v_mig == 2000)
        assert_within(image.times[image.migrated.argmax(axis=-1)], depth / 1000, 0.005)
    assert_within(in_depth.depths[in_depth.migrated.argmax(axis=-1)], depth, 5)
    assert_within(in_depth.velocity, 2000, 4)
    assert in_depth.coverage.max() > 0
    assert (in_time.offsets.size, prestack.offsets.tolist()) == (0, [100, 300, 500])
    assert prestack.gathers.shape == (4, 3, 26)
    assert_within(prestack.times[prestack.gathers.argmax(axis=-1)], depth[:, None] / 1000, 0.005)
    assert prestack.plot(section="gathers").axes


@pytest.mark.parametrize("version", [1, 2])
def test_a_tomogram_has_its_model_and_its_picks(version):
    tomogram = opened(f"format-{version}/tomography")
    picks = tomogram.picks
    assert tomogram.velocity.shape == tomogram.coverage.shape == (40, 21)
    assert_within(tomogram.locations.x, 25 * np.arange(40), 1e-6)
    assert_within(tomogram.depths, 30 * np.arange(21), 1e-6)
    assert_within(tomogram.velocity[tomogram.coverage > 0], 2000, 10)
    assert set(picks) == {"x", "t0", "alpha", "r_nip", "semblance", "x_nip", "z_nip", "misfit"}
    assert len({column.shape for column in picks.values()}) == 1
    on_plane = picks["t0"] < 0.4
    assert_within(picks["alpha"][on_plane], 0.1, 0.017)
    assert_within(picks["r_nip"] / picks["t0"], 1000, 13)
    assert_within(picks["z_nip"][on_plane], 300 + (picks["x_nip"][on_plane] - 500) * np.tan(0.1), 1.5)
    assert tomogram.model is None
    assert tomogram.run["misfit"]
    assert {"velocity", "coverage"} <= set(tomogram.to_xarray().data_vars)
    if version == 1:
        assert tomogram.uncertainty is None
    else:
        assert tomogram.uncertainty.shape == (40, 21)
        assert 1 < tomogram.uncertainty.min() < tomogram.uncertainty.max() < 100  # per cent


def assert_delays_are_true(sources, receivers):
    """Reflections leave the long wavelengths open, so a cubic is taken out of the errors."""
    for found, true in ((sources, folders.SHOT_DELAYS), (receivers, folders.RECEIVER_DELAYS)):
        trend = np.polynomial.Polynomial.fit(folders.PEGS, found - true, 3)
        assert_within(found - true, trend(folders.PEGS), 0.002)


def assert_same_layout(survey, original):
    assert survey.traces().shape == original.traces().shape
    assert_within(survey.times, original.times, 1e-9)
    assert_within(survey.source, original.source, 0.01)
    assert_within(survey.receiver, original.receiver, 0.01)


def test_statics_have_their_stations_and_corrected_traces():
    statics = opened("format-2/statics")
    for stations in (statics.sources, statics.receivers):
        assert stations.shape == (13, 3)
        assert_within(stations[:, :2], np.outer(folders.PEGS, [1, 0]), 1e-6)
    assert_delays_are_true(statics.sources[:, 2], statics.receivers[:, 2])
    raw = folders.shots()
    assert_same_layout(statics.corrected, raw)
    delays = np.interp(raw.source[:, 0], folders.PEGS, statics.sources[:, 2])
    delays += np.interp(raw.receiver[:, 0], folders.PEGS, statics.receivers[:, 2])
    assert_within(mismatch(statics.corrected.traces(), raw.shifted(-delays).traces()), 0, 1e-6)
    assert statics.run["applied"]
    assert statics.run["semblance"][0] < statics.run["semblance"][1]
    assert statics.to_xarray().data_vars


STATION_COLUMNS = {"kind", "x", "y", "elevation", "static_s", "scale", "polarity", "determined"}


@pytest.mark.parametrize("folder", ["format-2/prepared-land", "format-2/process/prepared"])
def test_prepared_land_records_have_their_stations(folder):
    prepared = opened(folder)
    stations = prepared.stations
    assert {name: column.shape for name, column in stations.items()} == dict.fromkeys(STATION_COLUMNS, (26,))
    assert stations["kind"].tolist() == 13 * ["source"] + 13 * ["receiver"]
    assert_within(stations["x"], np.tile(folders.PEGS, 2), 1e-6)
    assert_delays_are_true(*stations["static_s"].reshape(2, -1))
    assert_within(stations["scale"], 1, 0.12)
    assert np.all(stations["polarity"] == 1)
    assert stations["determined"].all()
    raw = folders.shots()
    assert_same_layout(prepared.survey, raw)
    assert_within(mismatch(prepared.survey.traces(), folders.BEDS.traces(raw.source, raw.receiver, raw.times)), 0, 0.44)
    assert prepared.multiples is None
    assert prepared.sea_floor is None
    assert {"spreading", "mute", "deconvolution", "statics"} <= set(prepared.run["steps"])


def test_prepared_marine_records_have_their_floor_and_multiples():
    prepared, raw = opened("format-2/prepared-marine"), folders.streamer()
    assert {name: column.shape for name, column in prepared.stations.items()} == dict.fromkeys(STATION_COLUMNS, (0,))
    floor = prepared.sea_floor
    assert {name: column.shape for name, column in floor.items()} == dict.fromkeys(("cdp", "x", "y", "time_s"), (34,))
    assert_within(floor["time_s"], folders.FLOOR_TIME, 0.001)
    assert set(floor["cdp"]) == set(prepared.survey.cdp)
    assert_same_layout(prepared.survey, raw)
    assert_same_layout(prepared.multiples, raw)
    late = raw.times > 2 * folders.FLOOR_TIME - 0.02  # where the floor's multiple is the only event
    assert_within(mismatch(prepared.multiples.traces()[:, late], raw.traces()[:, late]), 0, 0.35)
    assert_within(prepared.survey.traces()[:, late].std() / raw.traces()[:, late].std(), 0, 0.4)
    assert {"sea floor", "multiples"} <= set(prepared.run["steps"])


def test_a_processed_line_has_all_its_parts():
    processed = opened("format-2/process")
    assert isinstance(processed, jaxcrs.Processed)
    for part in ("prepared", "stack", "migration"):
        np.testing.assert_equal(contents(getattr(processed, part)), contents(opened(f"format-2/process/{part}")))
    assert Path(processed.report).samefile(HERE / "format-2/process/report.html")
    assert processed.run["warnings"] == []
    image = processed.migration
    assert_within(image.v_mig, 2000, 320)
    below = image.times > 0.2
    assert_within(image.times[below][image.migrated[:, below].argmax(axis=1)], 0.24, 0.008)


def test_a_stack_of_format_1_opens():
    result = jaxcrs.load(HERE / "format-1" / "stack")
    assert set(result.names) == {"stack", "cmp_stack", "semblance", "fold", "alpha", "r_nip", "k_n", "v_nmo"}
    assert all(result[name].shape == (4, 26) for name in result.names)
    np.testing.assert_allclose(result.locations.x, [475, 500, 525, 550])
    np.testing.assert_allclose(result.times[[0, -1]], [0.248, 0.348])
    # A plane that dips by 0.1 rad, 300 m below x = 500 m.
    assert result.alpha[1, 13] == pytest.approx(0.1, abs=0.005)
    assert result.r_nip[1, 13] == pytest.approx(298.5, rel=0.01)
    assert result.settings["max_angle"] == pytest.approx(np.radians(60))


def test_statics_and_a_tomogram_of_format_1_open():
    statics, tomogram = (jaxcrs.load(HERE / "format-1" / name) for name in ("statics", "tomography"))
    assert statics.corrected.traces().shape == (96, 20)
    assert statics.sources.shape[1] == 3
    assert np.abs(statics.receivers[:, 2]).max() < 0.002
    assert np.median(tomogram.velocity[tomogram.coverage > 0]) == pytest.approx(2000, rel=0.02)
    assert np.median(tomogram.picks["alpha"][tomogram.picks["t0"] < 0.4]) == pytest.approx(0.1, abs=0.005)


def test_the_other_stacks_of_format_1_open():
    volume, at_offset, radar = (jaxcrs.load(HERE / "format-1" / name) for name in ("3d", "common-offset", "radar"))
    assert (volume.kind, volume.stack.shape, volume.locations.inline[:, 0].tolist()) == ("3d", (2, 2, 26), [4, 5])
    assert np.median(volume.m_xx[volume.semblance > 0.3]) == pytest.approx(2 / (2070**2 * 0.41), rel=0.15)
    assert (at_offset.kind, at_offset.settings["half_offset"]) == ("common-offset", 150)
    assert np.median((at_offset.beta_g - at_offset.beta_s)[at_offset.semblance > 0.5]) == pytest.approx(0.93, abs=0.03)
    np.testing.assert_allclose(radar.times[[0, -1]], [6.2e-9, 8.7e-9])
    assert np.median(radar.v_nmo[radar.v_nmo > 0]) == pytest.approx(1.4e8, rel=0.03)


def test_migrations_of_format_1_open():
    in_time, in_depth = (jaxcrs.load(HERE / "format-1" / f"migration-in-{name}") for name in ("time", "depth"))
    assert np.all(in_time.v_mig == 2000)
    assert in_time.times[in_time.migrated[1].argmax()] == pytest.approx(0.3, abs=0.008)
    assert in_depth.depths[in_depth.migrated[1].argmax()] == pytest.approx(300, abs=20)


@pytest.mark.parametrize("folder", ["format-1/stack", "format-2/stack"])
def test_a_stack_of_any_format_serves_a_section(small, folder):
    result = opened(folder)
    image = jaxcrs.differentiable(small, result).image(small.traces())
    assert mismatch(image, result.stack) < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("folder", MODELS)
def test_a_section_gives_the_stored_stack_and_so_does_that_of_a_copy(folder, tmp_path):
    survey, result = traces_of(folder), opened(folder)
    image = jaxcrs.differentiable(survey, result).image(survey.traces())
    # Format 1 keeps no operators or weights, so its image is today's, along operators that are rebuilt.
    share = {"format-1/stack": 0.03, "format-1/common-offset": 0.008, "format-1/3d": 0.4}.get(folder, 1e-4)
    assert_within(image, result.stack, share * np.abs(result.stack).max())
    result.save(tmp_path / "copy")
    again = jaxcrs.differentiable(survey, jaxcrs.load(tmp_path / "copy")).image(survey.traces())
    assert_within(again, image, 1e-5)


def under(result, survey):
    """The traces of a result's own bins."""
    gamma = result.settings["gamma"]
    midpoints = (survey.source + gamma * survey.receiver) / (1 + gamma)
    distance = np.linalg.norm(midpoints[:, None] - result.locations.points, axis=-1).min(axis=1)
    kept = distance < np.min(result.settings["bin_size"]) / 2
    return jaxcrs.Survey.from_arrays(
        survey.traces()[kept], dt=survey.dt, source=survey.source[kept], receiver=survey.receiver[kept]
    )


@pytest.mark.slow
@pytest.mark.parametrize("folder", OF_GATHERS)
def test_a_stack_serves_enhance(folder):
    survey, result, model = traces_of(folder), opened(folder), MODELS[folder]
    if folder not in ("format-2/topography", "format-2/3d", "format-2/process/stack"):  # which reach all their traces
        survey = under(result, survey)
    enhanced = jaxcrs.enhance(survey, result)
    assert_same_layout(enhanced, survey)
    # Only the result's window is enhanced. The rest is zero, or passes through.
    before, after = survey.traces(), enhanced.traces()
    changed = (after != 0) & (after != before)
    source = np.column_stack([survey.source, survey.source_elevation])
    receiver = np.column_stack([survey.receiver, survey.receiver_elevation])
    truth = model.traces(source, receiver, survey.times)[changed]
    # The share of the mismatch that may stay. Crossing events, and a floor far above the noise, need only be no worse.
    share = {"format-1/3d": 0.72, "format-2/process/stack": 0.72, "format-2/events": 1, "format-2/marine": 1}
    assert mismatch(after[changed], truth) < share.get(folder, 0.18) * mismatch(before[changed], truth)


@pytest.mark.slow
@pytest.mark.parametrize("folder", OF_GATHERS)
def test_a_stack_serves_inspect(folder):
    result = opened(folder)
    assert len(jaxcrs.inspect(traces_of(folder), result, cdp=int(result.locations.cdp.flat[2])).axes) >= 3


@pytest.mark.slow
@pytest.mark.parametrize("folder", [*OF_GATHERS, "format-1/radar", "format-2/radar"])
def test_a_stack_serves_migrate(folder):
    result = opened(folder)
    image = jaxcrs.migrate(result, velocity=result.settings["v0"] / np.sqrt(result.settings["gamma"]))
    assert image.migrated.shape == result.stack.shape
    # An event hardly moves, but so narrow a window turns its phase: by nearly a right angle in a volume of four bins.
    assert mismatch(image.migrated, result.stack) < (1 if result.kind == "3d" else 0.5)


@pytest.mark.slow
def test_a_stack_migrates_as_it_did(small):
    stack = opened("format-2/adaptive")
    for name, options in {
        "in-time": {"velocity": 2000},
        "in-depth": {"velocity": opened("format-2/tomography")},
        "prestack": {"velocity": 2000, "prestack": small, "offset_classes": 3},
    }.items():
        assert_within(jaxcrs.migrate(stack, **options).migrated, opened(f"format-2/migration-{name}").migrated, 1e-4)


# The other stacks are windows of four locations: too few for a velocity field, statics or tomography.


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["stacking", "migration", "interval"])
def test_a_processed_stack_serves_velocities(kind):
    assert_within(np.median(jaxcrs.velocities(opened("format-2/process/stack"), kind=kind).velocity), 2000, 55)


@pytest.mark.slow
def test_a_processed_stack_migrates_as_it_did():
    image, stored = jaxcrs.migrate(HERE / "format-2/process/stack"), opened("format-2/process/migration")
    assert_within(image.v_mig, stored.v_mig, 0.1)
    assert_within(image.migrated, stored.migrated, 1e-4)


@pytest.mark.slow
def test_a_processed_stack_serves_statics():
    statics = jaxcrs.statics(folders.shots(), opened("format-2/process/stack"))
    assert statics.run["applied"]
    assert_delays_are_true(statics.sources[:, 2], statics.receivers[:, 2])


@pytest.mark.slow
def test_a_processed_stack_serves_tomography():
    tomogram = jaxcrs.tomography(opened("format-2/process/stack"), depth_step=30)
    assert_within(tomogram.velocity[tomogram.coverage > 0], 2000, 380)
    assert_within(np.median(tomogram.velocity[tomogram.coverage > 0]), 2000, 2)
