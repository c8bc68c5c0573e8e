import csv

import numpy as np
import pytest

import jaxcrs
from jaxcrs.synthetic import Horizon, Medium, Model
from tests.support import OPTIONS, SMALL_MODEL, small_line


def as_sunmo_reads(path):
    """One list of cdps, and for each a tnmo and a vnmo of one length, with times that increase."""
    words = [word.split("=") for word in path.read_text().split()]
    (cdps,), times, velocities = (
        [np.array(values.split(","), float) for name, values in words if name == key] for key in ("cdp", "tnmo", "vnmo")
    )
    assert len(words) == 1 + 2 * len(cdps) == 1 + len(times) + len(velocities)
    assert all(len(t) == len(v) and np.all(np.diff(t) > 0) for t, v in zip(times, velocities, strict=True))
    return cdps, times, velocities


def test_the_su_file_flattens_the_gathers(small, small_result, tmp_path):
    jaxcrs.velocities(small_result).write(tmp_path / "v.par", "su")
    cdps, times, velocities = as_sunmo_reads(tmp_path / "v.par")
    assert (cdps[0], cdps[-1]) == (1, 40)
    t0 = SMALL_MODEL.traveltimes(*[(small.source + small.receiver) / 2] * 2)
    for event, true in zip(t0, SMALL_MODEL.traveltimes(small.source, small.receiver), strict=True):
        sloths = np.array([np.interp(event, t, v) ** -2 for t, v in zip(times, velocities, strict=True)])
        sloth = [np.interp(trace // 12 + 1, cdps, sloths[:, trace]) for trace in range(len(small))]
        assert np.abs(np.sqrt(event**2 + small.offset**2 * sloth) - true).max() < 0.0007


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
