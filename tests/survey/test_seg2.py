"""SEG-2 files, whole and damaged; and the formats that are only named."""

import bz2
import gzip
import lzma
import struct
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcrs
from jaxcrs import JaxcrsError
from tests.survey.files import spliced, write_seg2

DATA = np.random.default_rng(0).integers(-999, 999, (6, 20)).astype(np.float32)
PLACES = {"SOURCE_LOCATION": "2.5", "RECEIVER_LOCATION": [f"{4 * n} 0 163.5" for n in range(6)]}


def test_the_danube_shots_are_read_with_two_tables(shared, obspy_read, tmp_path):
    files = sorted((shared / "field" / "danube").glob("*.sg2"))
    shots, stations = tmp_path / "shots.csv", tmp_path / "stations.csv"
    shots.write_text("record,x,first station\n1001,2,1\n1002,6,1\n1003,10,1\n1004,14,1")
    stations.write_text("station,x\n" + "".join(f"{n + 1},{4 * n}\n" for n in range(48)))
    survey = jaxcrs.read(files, shots=shots, stations=stations)
    np.testing.assert_array_equal(survey.traces(), [trace.data for file in files for trace in obspy_read(file)])
    np.testing.assert_array_equal(survey.offset, (4 * np.arange(48) - np.c_[[2, 6, 10, 14]]).ravel())
    assert (survey.dt, survey.t_first, survey.warnings) == (0.00025, -0.01, ())
    shots.write_text(shots.read_text().replace("1003,10", "1003,30"))
    (warning,) = jaxcrs.read(files, shots=shots, stations=stations).warnings
    assert "first arrivals contradict the geometry of record 1003:" in warning


def test_twenty_bit_floats_are_those_of_obspy(obspy_read):
    path = Path(find_spec("obspy").origin).parent / "io/seg2/tests/data/20180307_031245000.0.seg2"
    survey, expected = jaxcrs.read(path, edit=False), [trace.data * trace.stats.calib for trace in obspy_read(path)]
    assert "20-bit" in survey._traces.layouts[0].blocks.description
    np.testing.assert_allclose(survey.traces(), expected, rtol=1e-6)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 4, 5])
def test_delay_descaling_and_positions_are_applied(obspy_read, tmp_path, order, code):
    factors = [0.5 * n for n in range(1, 7)]
    words = PLACES | {"SAMPLE_INTERVAL": 6.25e-5, "DELAY": -0.0105, "DESCALING_FACTOR": factors}
    path = write_seg2(tmp_path / "17.dat", DATA, order=order, code=code, shared={"UNITS": "FEET"}, **words)
    np.testing.assert_array_equal([trace.data for trace in obspy_read(path, format="SEG2")], DATA)
    jaxcrs.write(survey := jaxcrs.read(path), tmp_path / "copy.sgy")
    for found in (survey, jaxcrs.read(tmp_path / "copy.sgy")):
        np.testing.assert_array_equal(found.traces(), DATA * np.c_[factors])
        np.testing.assert_allclose((found.receiver - found.source)[:, 0], 0.3048 * (4 * np.arange(6) - 2.5))
        np.testing.assert_allclose(found.receiver_elevation, 0.3048 * 163.5)
        assert (found.dt, found.t_first, set(found.record)) == (6.25e-5, -0.0105, {17})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"SAMPLE_INTERVAL": "fast"}, "as its SAMPLE_INTERVAL, trace 1 gives 'fast'"),
        ({"SAMPLE_INTERVAL": [0.001] * 5 + [0.002]}, "0.001 s and 0.002 s .* --dt"),
        ({"DELAY": [0, 0, "nan", 0, 0, 0]}, "as its DELAY, trace 3"),
    ],
)
def test_a_faulty_keyword_is_named(tmp_path, words, message):
    with pytest.raises(JaxcrsError, match=message):
        jaxcrs.read(write_seg2(tmp_path / "a.sg2", DATA, **words))


def test_a_delay_in_milliseconds_is_doubted(tmp_path):
    path = write_seg2(tmp_path / "a.sg2", DATA, DELAY=10)
    assert "--header delrt=0 and --time-zero -0.01" in jaxcrs.read(path).warnings[0]
    assert jaxcrs.read(path, header={"delrt": 0}, time_zero=-0.01).t_first == 0.01


def test_a_truncated_file_is_refused_or_kept_as_far_as_it_is_whole(tmp_path):
    path = write_seg2(tmp_path / "a.sg2", DATA)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(JaxcrsError, match=r"from trace 6 of 6.* first 5 traces with --allow-truncated"):
        jaxcrs.read(path)
    np.testing.assert_array_equal(jaxcrs.read(path, allow_truncated=True).traces(), DATA[:5])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@settings(max_examples=400)
@given(st.integers(0, 1250), st.sampled_from([0, 1, 2, 4, 9, 10**4]), st.binary(max_size=4), st.booleans())
def test_a_damaged_file_gives_its_samples_or_a_clear_refusal(folder, place, lost, added, allow_truncated):
    """No format can tell a changed sample from a true one, so as many may differ as were struck."""
    path = spliced(write_seg2(folder / "a.sg2", DATA, **PLACES), place, lost, added)
    try:
        survey = jaxcrs.read(path, allow_truncated=allow_truncated, edit=False)
    except JaxcrsError as error:
        assert "a.sg2" in str(error)
        return
    assert len(survey) == 6 or survey.warnings
    wrong = np.argwhere(survey._traces.read(np.arange(len(survey)))[:, :20] != DATA[: len(survey)])
    assert len(wrong) <= 2 or (set(wrong[:, 0]) == {5} and "follow its last trace" in " ".join(survey.warnings))


def test_a_small_file_cannot_claim_to_be_vast(tmp_path):
    trace = struct.pack("<HHIIB", 0x4422, 32, 240_000, 60_000, 4).ljust(240_032, b"\0")
    head = struct.pack("<HHHH", 0x3A55, 1, 64_000, 16_000).ljust(32, b"\0") + struct.pack("<I", 64_032) * 16_000
    (tmp_path / "a.sg2").write_bytes(head + trace)
    with pytest.raises(JaxcrsError, match="damaged from trace 2 of 16000"):
        jaxcrs.read(tmp_path / "a.sg2")


BODY = np.random.default_rng(1).integers(-3000, 3000, 9000).astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("shot.bin", bytes.fromhex("00018058").ljust(128, b"\0") + BODY, "SEG-D.*segdread"),
        ("shot.raw", b"   1SD2.1RECORD".ljust(128) + BODY, "SEG-D"),
        ("line.bin", struct.pack("<4h", 0xFF, 1024, 240, 16).ljust(1024, b"\0") + BODY, "DZT"),
        ("line.DT1", BODY, "DT1"),
        ("line.rd3", BODY, "rd3"),
        ("line.sgy", gzip.compress(BODY), "gunzip"),
        ("line.sgy", bz2.compress(BODY), "bunzip2"),
        ("line.sgy", lzma.compress(BODY), "unxz"),
        ("line.sgy", b"record,x,first station\n1,2,3", "neither SEG-Y"),
        ("line.sgy", BODY, "neither SEG-Y"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named_with_a_way_to_convert_them(tmp_path, name, content, named):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(JaxcrsError, match=named) as refusal:
        jaxcrs.read(tmp_path / name)
    assert ("convert it" in str(refusal.value).lower()) == ("neither" not in named)
