"""The depth and the uphole time of a shot, from the headers or from its table."""
# ruff: noqa: F811

import numpy as np
import pytest
import segyio

import jaxcrs
from jaxcrs import JaxcrsError
from tests.survey.files import write, write_seg2
from tests.survey.test_geometry_tables import CHANNEL, DATA, RECORD, SHOTS, read  # noqa: F401

DEPTH, UPHOLE = np.repeat([6, 7.5, 12], 24), np.repeat([0.008, 0.0094, 0.015], 24)


def with_columns(*rows):
    return "\n".join(f"{line},{row}" for line, row in zip(SHOTS.splitlines(), rows, strict=True))


@pytest.mark.parametrize(
    "shots",
    [
        with_columns("depth,uphole", "6,8", "7.5,9.4", "12,15"),
        with_columns("Hole Depth (cm),Uphole time (s)", "600,0.008", "750,0.0094", "1200,0.015"),
        with_columns("hole depth,charge_depth_m,UH [msec]", "9,6,8", "9,7.5,9.4", "15,12,15"),
        with_columns("shot hole depth,up hole time (ms)", "6,8", "7.5,9.4", "12,15").replace(",", " "),
        with_columns("Source depth,Up-hole\n,m,m,,m,s", "6,.008", "7.5,.0094", "12,.015"),
    ],
    ids=["plain", "units", "charge", "spaces", "row of units"],
)
@pytest.mark.parametrize("kind", ["SEG-2", "SEG-Y"])
def test_a_table_gives_depths_and_uphole_times_and_a_copy_keeps_them(read, tmp_path, shots, kind):
    files = [write_seg2(tmp_path / f"{n}.dat", DATA[n == RECORD], SAMPLE_INTERVAL=0.001) for n in (7, 8, 9)]
    survey = read(shots, files=files if kind == "SEG-2" else None)
    np.testing.assert_allclose([survey.source_depth, survey.uphole_time], [DEPTH, UPHOLE])
    for number, held in enumerate((survey, survey.with_samples(DATA))):
        jaxcrs.write(held, path := tmp_path / f"copy{number}.sgy")
        with segyio.open(path, ignore_geometry=True) as file:
            words = [file.attributes(byte)[:] for byte in (13, 95)]
        np.testing.assert_array_equal(words, [CHANNEL, np.repeat([8, 9, 15], 24)])
        np.testing.assert_array_equal(jaxcrs.read(path).source_depth, DEPTH)


def test_the_fingerprint_follows_them(read):
    surveys = [read(with_columns("depth,uphole", "6,8", row, "12,15")) for row in ("7,9", "7.1,9", "7,9.1")]
    assert len({one.fingerprint for survey in surveys for one in (survey, survey.with_samples(DATA))}) == 6


def test_an_empty_cell_is_zero(read):
    survey = read(with_columns("depth,uphole", "6,", ",", "12,15"))
    np.testing.assert_allclose([survey.source_depth[::24], survey.uphole_time[::24]], [[6, 0, 12], [0, 0, 0.015]])
    assert "no depth for record 8" in survey.warnings[0]


@pytest.mark.parametrize(
    ("shots", "message"),
    [
        (with_columns("depth,uphole", "6,0.008", "7.5,0.0094", "12,0.015"), r"uphole time \(s\)"),
        (with_columns("depth", "-6", "-7.5", "-12"), "line 2: source depth cannot be -6"),
        (with_columns("depth", "6", "7.5", "12").replace(",z,", ",z (ft),"), "source depth names no unit"),
        (with_columns("uphole (samples)", "6", "7", "12"), r"uphole time \(ms\) or"),
    ],
    ids=["seconds", "negative", "feet", "samples"],
)
def test_doubtful_columns_are_refused(read, shots, message):
    with pytest.raises(JaxcrsError, match=message):
        read(shots)


def test_the_uphole_word_has_the_time_scalar_and_outlasts_a_table_without_one(read, tmp_path):
    words = {"dt": 1000, "binary": {3217: 1000, 3501: 0x0100}, "fldr": RECORD, "tracf": CHANNEL, "sctrh": -10}
    path = write(tmp_path / "b", DATA, sut=1e4 * UPHOLE, sdepth=10 * DEPTH, scalel=-10, **words)
    jaxcrs.write(read(files=path), tmp_path / "copy")
    for survey in (jaxcrs.read(path), jaxcrs.read(tmp_path / "copy")):
        np.testing.assert_allclose([survey.source_depth, survey.uphole_time, survey.channel], [DEPTH, UPHOLE, CHANNEL])
    assert not jaxcrs.read(path, header={"sut": 0}).uphole_time.any()
