"""Geometry that the headers give in part, under a wrong unit code, or in files of another kind."""
# ruff: noqa: F811

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from tests.survey.files import geometry, write
from tests.survey.test_geometry_tables import RECEIVER, SHOTS, SOURCE, STATIONS, read  # noqa: F401


@pytest.mark.parametrize("code", [2, 3, 4])
def test_offsets_show_that_coordinates_are_lengths(small, tmp_path, code):
    survey = jaxcrs.read(write(tmp_path / "a", small.traces(), **geometry(small), counit=code))
    assert not survey.problems
    assert "unit code (bytes 89-90) is ignored" in survey.warnings[0]
    np.testing.assert_array_equal([survey.source, survey.receiver], [small.source, small.receiver])


@pytest.mark.parametrize(("code", "metres", "shrunk"), [(2, 30.9, 1), (3, 111_000, 1), (3, 111_000, 600)])
def test_true_angles_are_still_refused(small, tmp_path, code, metres, shrunk):
    words = geometry(small)
    angles = {name: 1e4 * (10 + words[name] / metres) for name in ("sx", "gx")}
    path = write(tmp_path / "a", small.traces(), **angles, offset=words["offset"] / shrunk, scalco=-10000, counit=code)
    assert "Project them" in jaxcrs.read(path).problems[0]


def test_the_viking_shots_are_read_in_metres(shared):
    survey = jaxcrs.read(shared / "field" / "viking-4-shots.sgy")
    assert not survey.problems and survey.live.all()
    np.testing.assert_array_equal(survey.receiver[:120, 0] - survey.source[:120, 0], 25 * np.arange(120) - 3237)


def sps_point(kind, revision, point, x):
    name = f"{1:10.2f}{point:10.2f}  1" if revision else f"{'L-1':16}{point:8}1"
    return f"{kind + name:46}{x:9.1f}{5000:10.1f}{90:6.1f}  1120000"


@pytest.mark.parametrize("header", ["", "H00 SPS format version number    SPS V2.1\nH26 x and station\n"])
@pytest.mark.parametrize(
    "row",
    [
        sps_point("S", 2.1, 7, 10.25),
        sps_point("R", 0, 101, 0),
        f"X{1:6}{7:8}11{1:10.2f}{7:10.2f}1{1:5}{24:5}1{1:10.2f}{101:10.2f}{124:10.2f}1",
        f"X{1:6}{7:4}11{'L-1':16}{7:8}1{1:4}{24:4}1{'L-1':16}{101:8}{124:8}1",
    ],
    ids=["S 2.1", "R 0", "X 2.1", "X 0"],
)
def test_sps_files_are_refused_by_their_name(read, tmp_path, header, row):
    text = header + f"{row}\r\n" * 60
    (tmp_path / "line.txt").write_text(text)
    for given in ({"shots": text}, {"stations": text}, {"files": tmp_path / "line.txt"}):
        with pytest.raises(JaxcrsError, match=r"is SPS geometry.* two tables"):
            read(**given)


def test_the_tables_that_sps_fields_make_are_read(read):
    shots = "record,first station,x,y,z,depth,uphole time\n"
    shots += "".join(f"{7 + n},{101 + 2 * n}.00,{10.25 + 20 * n},5000.0,90.0,6.0,8\n" for n in range(3))
    survey = read(shots, "station,x,y,z\n" + "".join(f"{101 + n}.00,{2.5 * n},5000.0,90.0\n" for n in range(28)))
    np.testing.assert_array_equal([survey.source[:, 0], survey.receiver[:, 0]], [SOURCE, RECEIVER])


def test_warnings_name_no_folders(read, tmp_path):
    path = write(tmp_path / "7.sgy", np.random.default_rng(0).normal(size=(25, 50)))
    path.write_bytes(path.read_bytes()[:-9])
    warnings = read(SHOTS, STATIONS.replace("113,30.0", "113,300.0"), path, allow_truncated=True).warnings
    assert {"7.sgy:", "shots.csv", "stations.csv"} <= {warning.split()[0] for warning in warnings}
    assert tmp_path.name not in " ".join(warnings)


SHOT, CHANNEL = (a.ravel() for a in np.meshgrid(np.arange(12), np.arange(20), indexing="ij"))
NOISE = np.random.default_rng(0).normal(size=(240, 100))
SPREADS = {"split": 25.0 * (CHANNEL - 8), "ahead": 25.0 * (CHANNEL + 1), "towed": -25.0 * (CHANNEL + 1)}
SPREADS["fixed"] = 25.0 * CHANNEL - 50 * SHOT


def one_end(folder, missing, spread, bearing=90, sign=1, has_cdps=False, bend=0, distances=False):
    """A line that is shot along the bearing, as a file with one kind of station; and its true stations."""
    heading = np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    along = {"source": 50.0 * SHOT, "receiver": 50.0 * SHOT + SPREADS[spread]}
    ends = {end: 6000 + np.outer(s, heading) + bend * np.c_[s**2] * [0, 1] for end, s in along.items()}
    words = {"offset": np.abs(SPREADS[spread]) if distances else sign * SPREADS[spread], "fldr": SHOT + 1}
    words |= {"cdp": (100 + sum(along.values()) / 25) * has_cdps, "scalco": -100}
    for end, prefix in (("source", "s"), ("receiver", "g")):
        words |= {prefix + axis: 100 * ends[end][:, n] * (end != missing) for n, axis in enumerate("xy")}
    return write(folder / "a.sgy", NOISE, **words), [ends["source"], ends["receiver"]]


@pytest.mark.parametrize("missing", ["source", "receiver"])
@pytest.mark.parametrize(
    "line",
    [
        {"spread": "split"},
        {"spread": "towed", "bearing": 20},
        {"spread": "ahead", "has_cdps": True},
        {"spread": "towed", "sign": -1, "has_cdps": True},
        {"spread": "split", "bearing": 250, "has_cdps": True},
        {"spread": "fixed", "bearing": 270},
    ],
    ids=str,
)
def test_offsets_place_the_missing_stations(tmp_path, missing, line):
    path, truth = one_end(tmp_path, missing, **line)
    jaxcrs.write(survey := jaxcrs.read(path), tmp_path / "copy")
    assert not survey.problems and f"no {missing} positions" in survey.warnings[0]
    assert not jaxcrs.read(tmp_path / "copy").warnings
    for found in (survey, jaxcrs.read(tmp_path / "copy")):
        np.testing.assert_allclose([found.source, found.receiver], truth, atol=0.02)


@pytest.mark.parametrize("missing", ["source", "receiver"])
@pytest.mark.parametrize(
    "line",
    [
        {"spread": "split", "bend": 1e-3},
        {"spread": "split", "distances": True},
        {"spread": "split", "distances": True, "has_cdps": True},
        {"spread": "towed", "distances": True},
    ],
    ids=str,
)
def test_stations_that_cannot_be_placed_are_named(tmp_path, missing, line):
    (problem,) = jaxcrs.read(one_end(tmp_path, missing, **line)[0]).problems
    assert f"no {missing} positions" in problem and "--stations" in problem


def test_a_rolling_spread_that_is_shot_towards_falling_x_is_in_doubt(tmp_path):
    assert "no receiver positions" in jaxcrs.read(one_end(tmp_path, "receiver", "split", 270)[0]).problems[0]


def test_tables_place_what_offsets_cannot(read, tmp_path):
    path, (source, receiver) = one_end(tmp_path, "receiver", "towed", distances=True)
    shots = "record,x,first station\n" + "".join(f"{n + 1},{6000 + 50 * n},{40 - 2 * n}\n" for n in range(12))
    survey = read(shots, "station,x\n" + "".join(f"{n},{6975 - 25 * n}\n" for n in range(60)), path)
    np.testing.assert_allclose([survey.source[:, 0], survey.receiver[:, 0]], [source[:, 0], receiver[:, 0]])
