"""Exported velocities under a datum, used as the manual says; and their kinds."""

import csv
import io

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.synthetic import Horizon, Medium, Model, signal_to_noise
from tests.support import FLAGS, OPTIONS, SMALL_MODEL, at_events, invoke, regular
from tests.velocity_analysis.test_velocities import sunmo_velocities

FORMATS = ("su", "vfunc", "csv")
BEDS = Model(Medium(2000), (Horizon(260, x=500), Horizon(430, x=500)))
X = regular(40, np.arange(-275.0, 276, 50))
CDP = np.rint((X[0] + X[1]) / 50).astype(int) + 1


def ground(x):
    return 0.04 * (x - 500) + 4 * np.sin(x / 37)


STATIONS = [np.c_[x, 0 * x, ground(x)] for x in X]


@pytest.fixture(scope="module")
def sloping():
    return BEDS.survey(*STATIONS, samples=200, noise=0.2)


@pytest.fixture(scope="module", params=[(120, 2000), (120, 3000), (-60, 2000)], ids=str)
def on_datum(sloping, request):
    datum, replacement = request.param
    return jaxcrs.stack(sloping, **OPTIONS, datum=datum, replacement_velocity=replacement)


def true_times(result, x):
    """Of the two beds, from the datum."""
    floor = 0.04 * (x - 500)
    layer = (result.settings["datum"] - floor) / result.settings["replacement_velocity"]
    return 2 * (layer + (np.array([[260], [430]]) + floor) / 2000)


@pytest.mark.parametrize("kind", ["stacking", "floating"])
def test_statics_and_sunmo_flatten_the_gathers_at_the_stacks_times(on_datum, tmp_path, kind):
    found = jaxcrs.velocities(on_datum, kind=kind)
    found.write(tmp_path / "v.par", "su")
    found.write(tmp_path / "statics.csv", "statics")
    table = np.genfromtxt(tmp_path / "statics.csv", delimiter=",", names=True)[CDP - 1]
    assert np.array_equal(table["cdp"], CDP)
    to_floating = (ground(X[0]) + ground(X[1]) - 2 * table["floating_datum_m"]) / table["v0_m_s"]
    before, after = (table["static_s"], 0) if kind == "stacking" else (0, table["static_s"])
    for t0, recorded in zip(true_times(on_datum, 25.0 * (CDP - 1)), BEDS.traveltimes(*STATIONS), strict=True):
        moved = np.hypot(t0 + after, (X[1] - X[0]) / sunmo_velocities(tmp_path / "v.par", CDP, t0 + after))
        error = moved - (recorded - to_floating - before)
        most, usual = (0.004, 0.0011) if kind == "stacking" else (0.0016, 0.0005)
        assert np.abs(error).max() < most and np.sqrt(np.mean(error**2)) < usual


def test_plain_elevation_statics_serve_where_the_replacement_velocity_is_v0(sloping, tmp_path):
    for topography in ("rays", "vertical"):
        result = jaxcrs.stack(sloping, **OPTIONS, datum=120, topography=topography)
        jaxcrs.velocities(result).write(tmp_path / topography, "su")
        for t0, recorded in zip(true_times(result, 25.0 * (CDP - 1)), BEDS.traveltimes(*STATIONS), strict=True):
            moved = np.hypot(t0, (X[1] - X[0]) / sunmo_velocities(tmp_path / topography, CDP, t0))
            error = moved - recorded + (ground(X[0]) + ground(X[1]) - 240) / 2000
            assert np.abs(error).max() < 0.004
    with pytest.raises(JaxcrsError, match="Give --kind stacking"):
        jaxcrs.velocities(result, kind="floating")


@pytest.mark.parametrize(("kind", "name"), [("stacking", "su"), ("stacking", "csv"), ("floating", "vfunc")])
def test_a_stack_reads_them_back_to_the_same_image(sloping, on_datum, tmp_path, kind, name):
    jaxcrs.velocities(on_datum, kind=kind).write(tmp_path / "picks", name)
    same = {key: on_datum.settings[key] for key in ("datum", "replacement_velocity")}
    again = jaxcrs.stack(sloping, **OPTIONS, **same, velocities=tmp_path / "picks", refine=False)
    events = np.arange(40), np.rint(true_times(on_datum, 25.0 * np.arange(40)) / 0.004).astype(int)
    np.testing.assert_allclose(again.v_nmo[events], on_datum.v_nmo[events], rtol=0.007)
    assert signal_to_noise(again.stack, on_datum.stack) > 23.5


@pytest.mark.parametrize("kind", ["stacking", "migration"])
def test_a_migration_reads_them_back_as_rms_velocities_from_the_datum(on_datum, tmp_path, kind):
    jaxcrs.velocities(on_datum, kind=kind).write(tmp_path / "picks", "csv")
    image, x = jaxcrs.migrate(on_datum, velocity=tmp_path / "picks"), 25.0 * np.arange(40)
    t0, above = true_times(on_datum, x), on_datum.settings["replacement_velocity"]
    share = 2 * (on_datum.settings["datum"] - 0.04 * (x - 500)) / above / t0
    found = image.v_mig[np.arange(40), np.rint(t0 / 0.004).astype(int)]
    np.testing.assert_allclose(found, np.sqrt(2000**2 + share * (above**2 - 2000**2)), rtol=0.014)


def saved_again(text, separator):
    """As a spreadsheet does: every row as wide as the widest, and text in quotes."""
    rows, saved = list(csv.reader(text.splitlines())), io.StringIO()
    width = max(map(len, rows))
    csv.writer(saved, delimiter=separator, quoting=csv.QUOTE_ALL).writerows(r + [""] * (width - len(r)) for r in rows)
    return saved.getvalue()


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    ("kind", "option"),
    [("interval", "velocities"), ("migration", "velocities"), ("interval", "velocity"), ("floating", "velocity")],
)
def test_the_wrong_kind_is_refused_by_name(small, small_result, tmp_path, name, kind, option):
    def take(given):
        if option == "velocity":
            return jaxcrs.migrate(small_result, velocity=given)
        return jaxcrs.stack(small, velocities=given, **OPTIONS)

    (found := jaxcrs.velocities(small_result, kind=kind)).write(tmp_path / "picks", name)
    (tmp_path / "saved").write_text(saved_again((tmp_path / "picks").read_text(), ";"), "utf-16")
    wanted = "migration" if option == "velocity" else "stacking"
    for given in (found, tmp_path / "picks", tmp_path / "saved"):
        with pytest.raises(JaxcrsError, match=f"{kind} velocities, but --{option} needs .* --kind {wanted}"):
            take(given)


def test_the_cure_for_the_wrong_kind_gives_the_image(small_file, small_folder, small_result, tmp_path):
    for kind, command in (
        ("stacking", ("stack", small_file, *FLAGS, "--velocities")),
        ("migration", ("migrate", small_folder, "--velocity")),
    ):
        assert (
            invoke(
                "velocities", small_folder, "--kind", kind, "--format", "csv", "--out", tmp_path / "v", "--overwrite"
            ).exit_code
            == 0
        )
        (tmp_path / "v").write_text(saved_again((tmp_path / "v").read_text(), "\t"))
        assert invoke(*command, tmp_path / "v", "--out", tmp_path / kind).exit_code == 0
    found, true = (at_events(one, "v_nmo", SMALL_MODEL) for one in (jaxcrs.load(tmp_path / "stacking"), small_result))
    np.testing.assert_allclose(found, true, rtol=0.005)
    assert signal_to_noise(jaxcrs.load(tmp_path / "migration").migrated, jaxcrs.migrate(small_result).migrated) > 40


def test_velocities_are_no_sea_floor_and_without_a_datum_they_have_no_statics(small, small_result, tmp_path):
    (found := jaxcrs.velocities(small_result)).write(tmp_path / "v.csv", "csv")
    with pytest.raises(JaxcrsError, match="holds stacking velocities, not a horizon"):
        jaxcrs.stack(small, sea_floor=tmp_path / "v.csv", **OPTIONS)
    with pytest.raises(JaxcrsError, match="no statics go with them"):
        found.write(tmp_path / "statics.csv", "statics")
