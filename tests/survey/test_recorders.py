"""What recorders do in their own way: pre-triggers, components, trace codes and record numbers."""
# ruff: noqa: F811

import gzip
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from tests.support import ricker
from tests.survey.files import geometry, write, write_seg2
from tests.survey.test_geometry_tables import CHANNEL, DATA, RECEIVER, RECORD, SHOTS, SOURCE, read  # noqa: F401

AT_1_MS = {"dt": 1000, "binary": {3217: 1000}}


@pytest.mark.parametrize(
    ("words", "first"),
    [
        ({"DELAY": 0.02, "UNIT_UNIQUE_ID": "00A1"}, -0.02),
        ({"DELAY": 0.02, "shared": {"UNIT_UNIQUE_ID": ""}}, -0.02),
        ({"DELAY": -0.02, "UNIT_UNIQUE_ID": 7}, -0.02),
        ({"DELAY": 0.02, "shared": {"INSTRUMENT": "DMT_SUMMIT"}}, 0.02),
    ],
)
def test_a_summit_gives_its_pre_trigger_as_a_positive_delay(tmp_path, words, first):
    survey = jaxcrs.read(write_seg2(tmp_path / "1.seg2", ricker([0.1 - first] * 3, 60), **words), edit=False)
    np.testing.assert_allclose(survey.times[survey.traces().argmax(axis=1)], 0.1)


def test_the_components_of_a_real_file(obspy_read, tmp_path):
    packed = Path(find_spec("obspy").origin).parent / "io/seg2/tests/data/20130107_103041000.CET.3c.cont.0.seg2.gz"
    (path := tmp_path / "1.seg2").write_bytes(gzip.decompress(packed.read_bytes()))
    assert "--component vertical" in jaxcrs.read(path).problems[0]
    for trace in obspy_read(path):
        survey = jaxcrs.read(path, component=trace.stats.seg2.REGISTRATION_DIRECTION, edit=False)
        np.testing.assert_allclose(survey.traces(survey.live), [trace.data * trace.stats.calib], rtol=1e-6)


@pytest.mark.parametrize(
    ("directions", "choice"),
    [
        ("X Z Y", "vertical"),
        ("x z y", "Z"),
        ("V L T", "radial"),
        ("Vertical North East", "n"),
        ("H1 H2 UP", "horizontal-2"),
        ("A B C", "direction-2"),
    ],
)
@pytest.mark.parametrize("layout", ["alternating", "blocks", "same numbers", "counted"])
def test_components_are_kept_apart_and_share_their_stations(read, tmp_path, directions, choice, layout):
    number = np.arange(72)
    component, place = (number // 24, number % 24) if layout == "blocks" else (number % 3, number // 3)
    words = {"SAMPLE_INTERVAL": 0.001, "REGISTRATION_DIRECTION": [directions.split()[n] for n in component]}
    words |= {"CHANNEL_NUMBER": (place + 1).tolist()} if layout == "same numbers" else {}
    words |= {"TRACE_TYPE": ["DEAD"] + ["SEISMIC_DATA"] * 71}
    files = [write_seg2(tmp_path / f"{n}.dat", DATA[n == RECORD][place] * np.c_[component], **words) for n in (7, 8, 9)]
    options = {"files": files, "header": {"tracf": 0} if layout == "counted" else {}}
    assert "--component" in read(**options).problems[0]
    jaxcrs.write(survey := read(**options, component=choice), tmp_path / "copy")
    for found in (survey, jaxcrs.read(tmp_path / "copy", component=choice)):
        assert not found.problems
        np.testing.assert_array_equal(found.traces(found.live), DATA.astype(np.float32))
        np.testing.assert_array_equal(found.receiver[found.live, 0], RECEIVER)


@pytest.mark.parametrize("codes", [[12, 13, 14] * 8, [12] * 21 + [12, 13, 14]], ids=["regular", "irregular"])
def test_a_table_may_have_a_row_for_each_channel(read, tmp_path, codes):
    path = write(tmp_path / "b", DATA[:24], fldr=7, tracf=CHANNEL[:24], trid=codes, **AT_1_MS)
    places = 2.5 * np.cumsum(np.equal(codes, 12))
    stations = "station,x\n" + "".join(f"{101 + n},{x}\n" for n, x in enumerate(places))
    survey = read(stations=stations, files=path, component="z")
    np.testing.assert_array_equal(survey.receiver[:, 0], places)
    assert ("do not alternate" in " ".join(survey.warnings)) == (codes[1] == 12)


def test_other_traces_are_left_out_unless_there_are_no_more(small, tmp_path):
    is_other = np.arange(480) % 12 == 0
    mixed = write(tmp_path / "a", small.traces(), **geometry(small), trid=np.where(is_other, -1, 1))
    alone = write(tmp_path / "b", small.traces(), **geometry(small), trid=np.where(is_other, 4, -1))
    np.testing.assert_array_equal([jaxcrs.read(path).live for path in (mixed, alone)], [~is_other] * 2)
    assert "code -1" in jaxcrs.read(alone).warnings[0]
    np.testing.assert_array_equal(jaxcrs.read([mixed, alone]).live, np.r_[~is_other, [False] * 480])
    np.testing.assert_array_equal(jaxcrs.read(mixed, select="trid=-1").live, is_other)


def test_other_traces_take_no_station(read, tmp_path):
    alone = write(tmp_path / "b", DATA, fldr=RECORD, tracf=CHANNEL, trid=-1, **AT_1_MS)
    rows = np.r_[0:72, 71]
    mixed = write(
        tmp_path / "c", DATA[rows], fldr=RECORD[rows], tracf=np.r_[CHANNEL, 25], trid=[1] * 72 + [-1], **AT_1_MS
    )
    for survey in (read(files=alone), read(files=mixed)):
        np.testing.assert_array_equal(survey.receiver[survey.live, 0], RECEIVER)


def numbered(numbers):
    header, *rows = SHOTS.splitlines()
    return "\n".join([header, *(f"{number}{row[1:]}" for number, row in zip(numbers, rows, strict=True))])


@pytest.mark.parametrize("numbers", [(1, 2, 1), (1, 1, 2), (1, 1, 1)], ids=str)
@pytest.mark.parametrize("kept", ["one file", "two days", "SEG-2"])
def test_records_of_one_number_take_their_rows_in_order(read, tmp_path, numbers, kept):
    words = {"fldr": np.repeat(numbers, 24), "tracf": CHANNEL, "trid": np.where(np.arange(72) % 52, 1, 2)}
    parts = {"one file": [slice(72)], "two days": [slice(48), slice(48, 72)]}.get(kept, [])
    files = [
        write(tmp_path / f"day{part.stop}", DATA[part], **{name: own[part] for name, own in words.items()}, **AT_1_MS)
        for part in parts
    ] or [
        write_seg2(tmp_path / f"{n}.sg2", DATA[n == RECORD], SAMPLE_INTERVAL=0.001, SHOT_SEQUENCE_NUMBER=number)
        for n, number in zip((7, 8, 9), numbers, strict=True)
    ]
    with pytest.raises(JaxcrsError, match=r"files repeat record 1.* a row for each, in the order of the input"):
        read("record,x,first station\n1,10.25,101\n2,30.25,103", files=files)
    survey = read(numbered(numbers), files=files)
    live = survey.live
    np.testing.assert_array_equal([survey.source[live, 0], survey.receiver[live, 0]], [SOURCE[live], RECEIVER[live]])
    assert live.sum() >= 70 and "in the order of the input" in " ".join(survey.warnings)


def test_counted_channels_begin_anew_with_a_repeated_record(read, tmp_path):
    survey = read(numbered((1, 2, 1)), files=write(tmp_path / "b", DATA, fldr=np.repeat([1, 2, 1], 24), **AT_1_MS))
    np.testing.assert_array_equal([survey.source[:, 0], survey.receiver[:, 0]], [SOURCE, RECEIVER])


def test_repeated_records_in_an_unsorted_file_are_refused(read, tmp_path):
    order = np.random.default_rng(0).permutation(72)
    words = {"fldr": np.repeat([1, 2, 1], 24)[order], "tracf": CHANNEL[order]}
    with pytest.raises(JaxcrsError, match="not sorted by record"):
        read(numbered((1, 2, 1)), files=write(tmp_path / "b", DATA[order], **words, **AT_1_MS))


def test_repeated_records_with_their_own_positions_are_all_kept(small, tmp_path):
    words = geometry(small) | {"fldr": np.unique(small.source[:, 0], return_inverse=True)[1] % 7 + 1}
    survey = jaxcrs.read(write(tmp_path / "a", small.traces(), **words))
    np.testing.assert_array_equal(survey.traces(survey.live), small.traces())
    assert not survey.warnings
