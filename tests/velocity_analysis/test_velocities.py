import csv

import numpy as np
import pytest

import jaxcrs
from jaxcrs.io.tables.velocities import read_velocities
from jaxcrs.survey.bins import Locations
from jaxcrs.synthetic import Horizon, Medium, Model
from tests.support import OPTIONS, SMALL_MODEL, small_line
from tests.survey.files import geometry, write


def as_sunmo_reads(path):
    """One list of cdps, and for each a tnmo and a vnmo of one length, with times that increase."""
    words = [word.split("=") for word in path.read_text().split() if "=" in word]
    (cdps,), times, velocities = (
        [np.array(values.split(","), float) for name, values in words if name == key] for key in ("cdp", "tnmo", "vnmo")
    )
    assert len(words) == 1 + 2 * len(cdps) == 1 + len(times) + len(velocities)
    assert all(len(t) == len(v) and np.all(np.diff(t) > 0) for t, v in zip(times, velocities, strict=True))
    return cdps, times, velocities


def sunmo_velocities(path, cdp, t0):
    """It interpolates velocity in time, and then 1 / v^2 along the CDP number."""
    cdps, times, velocities = as_sunmo_reads(path)
    sloths = np.array([np.interp(t0, t, v) ** -2 for t, v in zip(times, velocities, strict=True)])
    return np.array([np.interp(number, cdps, own) for number, own in zip(cdp, sloths.T, strict=True)]) ** -0.5


@pytest.mark.parametrize("form", ["plain", "numbers that jump", "centimetres", "radar"])
def test_the_su_file_flattens_the_input_by_the_rules_of_sunmo(small, tmp_path, form):
    words, reading, options = geometry(small), {}, OPTIONS
    if form == "numbers that jump":
        words["cdp"] = 900 - words["cdp"] - 500 * (words["cdp"] > 23)
    elif form == "centimetres":
        words, reading = words | {name: 100 * words[name] for name in ("sx", "gx", "offset")}, {"scalar": -100}
    elif form == "radar":  # a thousandth of the size, with the interval word in picoseconds
        words, reading = words | {"dt": 40, "binary": {3217: 40}}, {"scalar": -1000, "dt": 4e-11}
        options = {"v0": 2e8, "midpoint_aperture": 0.1, "window": 4.4e-10}
    result = jaxcrs.stack(jaxcrs.read(write(tmp_path / "a", small.traces(), **words), **reading), **options)
    (found := jaxcrs.velocities(result)).write(tmp_path / "v.par", "su")
    to_its_time = words.get("dt", 4000) / 4000
    t0 = SMALL_MODEL.traveltimes(*[(small.source + small.receiver) / 2] * 2) * to_its_time
    for event, true in zip(t0, SMALL_MODEL.traveltimes(small.source, small.receiver), strict=True):
        moved = np.hypot(event, words["offset"] / sunmo_velocities(tmp_path / "v.par", words["cdp"], event))
        assert np.abs(moved / to_its_time - true).max() < 0.0007
    knots, _ = read_velocities(tmp_path / "v.par", 1.0)
    first = [(knot.time, knot.velocity) for knot in knots if knot.place["cdp"] == found.locations.cdp[0]]
    np.testing.assert_allclose(first, np.c_[found.times, found.velocity[0]], rtol=1e-4)


@pytest.mark.parametrize(
    "count", [lambda i, j: 30 * i + j, lambda i, j: 1000 * j - i, lambda i, j: 30 * i + j * (-1) ** i]
)
def test_sunmo_finds_the_velocity_of_every_bin_of_an_area(tmp_path, count):
    def true(i, j):
        return 2000 + 20 * np.abs(i - 5) + 15 * np.abs(j - 7)

    i, j = np.indices((11, 15))
    bins, rows, columns = Locations(i, j, 99 + count(i, j), i, j), np.array([0, 5, 10]), np.array([0, 7, 14])
    knots = bins[np.ix_(rows, columns)]
    velocity = true(knots.inline, knots.crossline)[..., None] * np.ones(2)
    run = {"unit": 1.0, "stored_units": [1.0, 1.0], "kind": "stacking", "settings": {"datum": None}}
    jaxcrs.Velocities(velocity, np.arange(2.0), knots, run, _bins=(bins, rows, columns)).write(tmp_path / "v", "su")
    found = sunmo_velocities(tmp_path / "v", bins.cdp.ravel(), np.ones(165))
    np.testing.assert_allclose(found, true(i, j).ravel(), rtol=0.0012)


def test_the_other_formats_hold_the_same_and_su_follows_the_inputs_unit(small_result, tmp_path):
    in_feet = jaxcrs.Result(small_result.run | {"unit": 0.3048}, small_result.locations, small_result._sections)
    found = jaxcrs.velocities(in_feet)
    for name in ("su", "vfunc", "csv"):
        found.write(tmp_path / name, name)
    np.testing.assert_allclose(as_sunmo_reads(tmp_path / "su")[2], found.velocity / 0.3048, atol=0.1)
    cards = np.array([card.split() for card in (tmp_path / "vfunc").read_text().split("VFUNC")[1:]], float)
    np.testing.assert_array_equal(cards[:, 1], found.locations.cdp)
    np.testing.assert_allclose(cards[0, 2::2], 1e3 * found.times, atol=0.5)
    np.testing.assert_allclose(cards[:, 3::2], found.velocity, atol=0.5)
    rows = list(csv.DictReader((tmp_path / "csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row["velocity_m_s"]) for row in rows], found.velocity.ravel(), atol=0.1)
    for name, message in (("su", "--overwrite"), ("xls", "Unknown format")):
        with pytest.raises(jaxcrs.JaxcrsError, match=message):
            found.write(tmp_path / "su", name)


def test_dip_raises_only_the_stacking_velocities():
    model = Model(Medium(2000), (Horizon(330, x=500, dip=0.35), Horizon(520, x=500, dip=0.35)))
    result = jaxcrs.stack(small_line(model), **OPTIONS)
    for kind, true in (("stacking", 2000 / np.cos(0.35)), ("migration", 2000), ("interval", 2000)):
        found = jaxcrs.velocities(result, kind=kind)
        assert np.median(found.velocity[:, (found.times > 0.25) & (found.times < 0.5)]) == pytest.approx(
            true, rel=0.005
        )


def test_above_a_dipping_sea_floor_they_are_those_of_its_reflection():
    model = Model(Medium(2000), (Horizon(330, x=500, dip=0.35), Horizon(520, x=500, dip=0.35)))
    x = 25.0 * np.arange(40)
    floor = {"cdp": np.arange(40) + 1, "time_s": model.traveltimes(x, x)[0]}
    found = jaxcrs.velocities(jaxcrs.stack(small_line(model), sea_floor=floor, **OPTIONS))
    np.testing.assert_allclose(found.velocity[:, found.times < 0.15], 2000 / np.cos(0.35), rtol=0.002)


@pytest.mark.slow
def test_interval_velocities_follow_a_gradient(land):
    found = jaxcrs.velocities(land[2], kind="interval")
    covered = (found.times > 0.5) & (found.times < 1.2)
    assert np.median(np.abs(found.velocity / (2000 * np.exp(0.5 * found.times / 2)) - 1)[:, covered]) < 0.007
