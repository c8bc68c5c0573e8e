"""The user's velocities, in `stack` and `migrate`."""

import dataclasses

import numpy as np
import pytest
from matplotlib.colors import same_color

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.stacking.priors.user_velocities import Target
from jaxcrs.survey.bins import Locations
from tests.support import FLAGS, OPTIONS, SMALL_MODEL, assert_same_bits, at_events, invoke

FORMATS = ("su", "vfunc", "csv")
TIMES = np.linspace(0, 1, 11)


def on_grid(found, result):
    """Of a line's functions, at every sample."""
    down = np.array([np.interp(result.times, found.times, function) for function in found.velocity])
    return np.array([np.interp(result.locations.cdp, found.locations.cdp, level) for level in down.T]).T


@pytest.fixture(scope="module")
def edited(small_result):
    """Up to 6% off, by place and time."""
    found = jaxcrs.velocities(small_result)
    return dataclasses.replace(found, velocity=found.velocity * (1 + np.outer(found.locations.cdp, found.times) / 420))


@pytest.mark.parametrize("name", FORMATS)
def test_without_refinement_a_files_velocities_are_taken_as_they_are(small_file, edited, tmp_path, name):
    edited.write(tmp_path / "picks", name)
    given = "--velocities", tmp_path / "picks", "--no-refine", "--out", tmp_path / "out"
    assert invoke("stack", small_file, *FLAGS, *given).exit_code == 0
    result = jaxcrs.load(tmp_path / "out")
    np.testing.assert_allclose(result["v_nmo"][:, 10:], on_grid(edited, result)[:, 10:], rtol=0.002)
    assert result.run["input"]["velocities"]["file"] == "picks"


def test_the_search_finds_the_truth_within_the_corridor_and_stays_in_it(small, small_result, edited):
    true = at_events(small_result, "v_nmo", SMALL_MODEL)
    result = jaxcrs.stack(small, velocities=edited, **OPTIONS)
    assert np.abs(at_events(result, "v_nmo", SMALL_MODEL) / true - 1).max() < 0.005
    assert not result.run["warnings"]
    held = jaxcrs.stack(small, velocities=[(0, 2250)], corridor=0.08, **OPTIONS)
    assert np.abs(held["v_nmo"][:, 10:] / 2250 - 1).max() < 0.081
    assert any("widen --corridor" in warning for warning in held.run["warnings"])
    sides = [
        line.get_xdata()
        for line in jaxcrs.inspect(small, held, cdp=20).axes[1].lines
        if same_color(line.get_c(), "lime")
    ]
    assert len(sides) == 2 and np.all(sides[0] < sides[1])


def test_an_edited_file_is_another_run(small, tmp_path):
    file = tmp_path / "picks.par"
    file.write_text("tnmo=0 vnmo=2000")
    jaxcrs.stack(small, velocities=file, out=tmp_path / "out", **OPTIONS)
    file.write_text("tnmo=0 vnmo=2050")
    with pytest.raises(JaxcrsError, match=r"made with other velocities.*--overwrite"):
        jaxcrs.stack(small, velocities=file, out=tmp_path / "out", **OPTIONS)


def test_migration_takes_every_form(small_result, small_folder, edited, tmp_path):
    edited.write(tmp_path / "picks.csv", "csv")
    true = on_grid(edited, small_result)
    for given in (edited, tmp_path / "picks.csv", true):
        np.testing.assert_allclose(jaxcrs.migrate(small_result, velocity=given).v_mig, true, rtol=1e-4)
    assert invoke("migrate", small_folder, "--velocity", "0:1800,0.5:2300", "--out", tmp_path / "out").exit_code == 0
    by_sample = np.interp(small_result.times, (0, 0.5), (1800, 2300))
    for given in ([(0, 1800), (0.5, 2300)], by_sample):
        found = jaxcrs.migrate(small_folder, velocity=given).migrated
        np.testing.assert_allclose(jaxcrs.load(tmp_path / "out").migrated, found, atol=1e-3)
    assert_same_bits(*(jaxcrs.migrate(small_result, velocity=given) for given in (2000, [(0, 2000)])))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "tnmo=0,1 vnmo=2,2.2",
            {},
            "line 1: 2 m/s is not within 1600 to 8000. Check that they are stacking velocities in m/s",
        ),
        ("tnmo=0,400 vnmo=2000,2100", {}, "Give them in seconds"),
        ("cdp=900 tnmo=0 vnmo=2000", {}, "No place in .* lies among these bins, CDPs 1 to 40"),
        ("cdp,x,y,time_s,velocity_m_s\n3,7000,0,0,2000", {}, "from the bins that it numbers"),
        ("time_s,velocity_m_s\n0,2000\n0,2100", {}, "line 3: this place already has another value"),
        ("time_s,velocity_m_s\n0,-2000", {}, "line 2: -2000 m/s"),
        ("time_s,velocity_m_s,datum_m\n0,2000,50", {}, "Stack with --datum 50"),
        ("tnmo=0 vnmo=2000", {"half_offset": 100}, "cannot go with --half-offset"),
        ("tnmo=0 vnmo=2000", {"refine": False, "corridor": 0.2}, "Leave out --corridor"),
    ],
)
def test_velocities_that_cannot_be_meant_are_refused(small, tmp_path, text, options, message):
    (tmp_path / "picks").write_text(text)
    with pytest.raises(JaxcrsError, match=message):
        jaxcrs.stack(small, velocities=tmp_path / "picks", out=tmp_path / "out", **OPTIONS, **options)
    assert not (tmp_path / "out").exists()


def test_other_kinds_and_shapes_are_refused(small, small_result):
    with pytest.raises(JaxcrsError, match="These are interval velocities"):
        jaxcrs.migrate(small_result, velocity=jaxcrs.velocities(small_result, kind="interval"))
    with pytest.raises(JaxcrsError, match=r"the shape \(160,\) or \(40, 160\)"):
        jaxcrs.migrate(small_result, velocity=np.full(7, 2000.0))
    with pytest.raises(JaxcrsError, match="Give them in seconds"):
        jaxcrs.migrate(small_result, velocity="0:2000,600:2200")
    with pytest.raises(JaxcrsError, match="belongs to --velocities"):
        jaxcrs.stack(small, corridor=0.1, **OPTIONS)


@pytest.mark.parametrize("name", FORMATS)
def test_a_volume_in_feet_reads_back_what_it_wrote(tmp_path, name):
    row, column = np.indices((9, 12))
    numbers = {"cdp": 1 + 12 * row + column, "inline": 100 + 2 * row, "crossline": 50 - column}
    locations, kept = Locations(x=25.0 * column + 9 * row, y=25.0 * row - 9 * column, **numbers), np.s_[::4, ::11]
    true = (2000 + 20 * row + 7 * column)[..., None] + 500 * TIMES
    run = {"kind": "stacking", "unit": 0.3048, "stored_units": [0.3048, 1.0], "settings": {"datum": 30.0}}
    bins = locations, np.arange(9)[::4], np.arange(12)[::11]
    jaxcrs.Velocities(true[kept], TIMES, locations[kept], run, _bins=bins).write(tmp_path / "picks", name)
    grid = Target("velocities", locations, TIMES, 0.3048, 30.0).grid_of(tmp_path / "picks")
    np.testing.assert_allclose(grid.at(np.c_[row.ravel(), column.ravel()], TIMES), true.reshape(-1, 11), atol=0.5)
