"""Geometry from a table of shots and a table of stations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.io.tables.geometry import Geometry
from tests.support import invoke, ricker
from tests.survey.files import as_field_records, write, write_seg2

RECORD, CHANNEL = np.repeat([7, 8, 9], 24), np.tile(np.arange(1, 25), 3)
SOURCE, RECEIVER = np.repeat([10.25, 30.25, 50.25], 24), 2.5 * (CHANNEL - 1 + np.repeat([0, 2, 4], 24))
DATA = ricker(0.02 + np.abs(RECEIVER - SOURCE) / 400, 200, 0.001, 80) + np.random.default_rng(0).normal(0, 0.02, 200)
SHOTS = "record,x,z,first station\n7,10.25,90.5,101\n8,30.25,91,103\n9,50.25,92,105\n"
STATIONS = "station,x,z\n" + "".join(f"{101 + n},{2.5 * n},{90 + n / 8:.4f}\n" for n in range(28))


@pytest.fixture
def read(tmp_path):
    def of(shots=SHOTS, stations=STATIONS, files=None, **options):
        (tmp_path / "shots.csv").write_text(shots)
        (tmp_path / "stations.csv").write_text(stations)
        files = files or write(tmp_path / "a.sgy", DATA, dt=1000, binary={3217: 1000}, fldr=RECORD, tracf=CHANNEL)
        return jaxcrs.read(files, shots=tmp_path / "shots.csv", stations=tmp_path / "stations.csv", **options)

    return of


@pytest.mark.parametrize("kind", ["SEG-2", "SEG-Y", "SU"])
def test_tables_take_the_place_of_the_headers_and_a_copy_keeps_them(read, tmp_path, kind):
    order = np.random.default_rng(0).permutation(72) if kind != "SEG-2" else np.arange(72)
    if kind == "SEG-2":
        files = [write_seg2(tmp_path / f"L1_{n}.dat", DATA[n == RECORD], SAMPLE_INTERVAL=0.001) for n in (7, 8, 9)]
    else:
        words = {"fldr": RECORD[order], "tracf": CHANNEL[order], "sx": 5, "gx": 77, "offset": 3, "scalco": 10}
        files = write(tmp_path / "a", DATA[order], su=kind == "SU", order="<", dt=1000, binary={3217: 1000}, **words)
    jaxcrs.write(survey := read(files=files), tmp_path / "copy.sgy")
    for found in (survey, jaxcrs.read(tmp_path / "copy.sgy")):
        np.testing.assert_array_equal([found.source[:, 0], found.receiver[:, 0]], [SOURCE[order], RECEIVER[order]])
        np.testing.assert_array_equal(found.receiver_elevation, 90 + RECEIVER[order] / 20)
        np.testing.assert_array_equal(found.record, RECORD[order])
        np.testing.assert_array_equal(found.traces(), DATA[order].astype(np.float32))
        assert found.warnings == ()
    with pytest.raises(JaxcrsError, match="an input of this very run"):
        jaxcrs.write(survey, tmp_path / "shots.csv", overwrite=True)


def test_a_line_as_seg2_with_tables_is_the_same_survey(small, tmp_path):
    files, tables = as_field_records(small, tmp_path)
    found = jaxcrs.read(files, **tables)
    own, other = (np.lexsort((one.source[:, 0], one.receiver[:, 0])) for one in (found, small))
    np.testing.assert_array_equal(found.traces(own), small.traces(other))
    np.testing.assert_array_equal(found.receiver[own] - found.source[own], (small.receiver - small.source)[other])
    assert found.warnings == ()  # the apex of a dipping reflection is no first arrival


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shots": SHOTS.replace("8,30.25,91,103\n", "")}, "no row for record 8. .* --select fldr!=8"),
        ({"shots": SHOTS.replace("9,50", "8,50")}, "repeats record 8: 8 is on lines 3 and 4"),
        ({"stations": STATIONS.replace("110,22.5,91.1250\n", "")}, "no row for station 110: channel 10 of record 7"),
        ({"stations": STATIONS.replace("110,", "111,")}, "repeats station 111"),
        ({"shots": SHOTS.replace(",105", ",106")}, "no row for station 129: channel 24 of record 9"),
        ({"shots": SHOTS.replace("first station", "spread")}, "must name first station"),
        ({"shots": SHOTS.replace("30.25", "#REF!")}, "line 3: x is '#REF!'"),
        ({"shots": SHOTS.replace(",z,", ",y,")}, "has a column y, but .* has none"),
        ({"shots": SHOTS.replace(",x,", ",x (ft),")}, "its z names no unit"),
        ({"shots": SHOTS.replace(",z,", ",Height (yd),")}, "heading of z name no known unit"),
        ({"scalar": -100}, "--scalar is for words that the tables replace"),
    ],
)
def test_what_is_missing_or_repeated_is_named(read, changes, message):
    with pytest.raises(JaxcrsError, match=message):
        read(**changes)


def test_the_cures_for_a_missing_row_work(read):
    assert read(SHOTS.replace("8,30.25,91,103\n", ""), select="fldr!=8").live.sum() == 48
    assert read(stations=STATIONS.rpartition("128,")[0], select="tracf!=24").live.sum() == 69
    assert "rows for record 10, which the files do not hold" in read(SHOTS + "10,70,92,105").warnings[0]


def test_a_repeated_record_is_named_and_the_names_of_the_files_can_number_them(read, tmp_path):
    words = {"SAMPLE_INTERVAL": 0.001, "SHOT_SEQUENCE_NUMBER": 1}
    files = [write_seg2(tmp_path / f"{n}.dat", DATA[n == RECORD], **words) for n in (7, 8, 9)]
    with pytest.raises(JaxcrsError, match=r"repeat record 1: .* 7.dat and 8.dat.* --header fldr=0"):
        read(files=files)
    jaxcrs.write(survey := read(files=files, header={"fldr": 0}), tmp_path / "copy.sgy")
    np.testing.assert_array_equal(survey.source[:, 0], SOURCE)
    np.testing.assert_array_equal(jaxcrs.read(tmp_path / "copy.sgy").record, RECORD)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"shots": SHOTS.replace("30.25", "45")}, "geometry of record 8: they come earliest up to 15 m"),
        ({"stations": "station,x\n" + "".join(f"{101 + n},{67.5 - 2.5 * n}\n" for n in range(28))}, "records 7 and 9"),
        ({"shots": SHOTS.replace(",x,", ",x (km),"), "stations": STATIONS.replace(",x,", ",x (km),")}, "would travel"),
    ],
)
def test_first_arrivals_that_contradict_the_tables_are_warned_of(read, changes, warning):
    assert warning in " ".join(read(**changes).warnings)


def test_names_may_stand_for_numbers(read):
    shots = "File;Distance (m);RL;1st station\n7.dat;10,25;90;G101\nShot_008.sg2;30,25;91;G103\nL2_9.dat;50,25;92;G105"
    survey = read(shots, STATIONS.replace("\n1", "\nG1").replace("station", "Geophone No."))
    np.testing.assert_array_equal([survey.source[:, 0], survey.receiver[:, 0]], [SOURCE, RECEIVER])
    np.testing.assert_array_equal(survey.source_elevation, 83 + RECORD)


@pytest.mark.parametrize("separator", ",;\t")
def test_a_heading_may_be_wrapped_within_its_cell(read, separator):
    shots = 'record,"x\n(ft)","first\nstation\nnumber"\n7,10.25,101\n8,30.25,103\n9,50.25,105'
    stations = 'station,"x\n(ft)"\n' + "".join(f"{101 + n},{2.5 * n}\n" for n in range(28))
    survey = read(shots.replace(",", separator), stations.replace(",", separator))
    np.testing.assert_allclose(
        [survey.source[:, 0], survey.receiver[:, 0]], 0.3048 * np.array([SOURCE, RECEIVER]), 1e-3
    )


@pytest.mark.parametrize(("heading", "unit"), [("Elevation (m AOD)", 1), ("Z [m NN]", 1), ("RL (NAVD88 ft)", 0.3048)])
def test_a_unit_may_stand_within_a_remark(read, heading, unit):
    survey = read(stations=STATIONS.replace(",z", f",{heading}"))
    np.testing.assert_allclose(survey.receiver_elevation, unit * (90 + RECEIVER / 20), atol=1e-3)


def test_channels_pass_over_a_leap_in_the_numbers_alone(read):
    np.testing.assert_array_equal(read(stations=STATIONS.replace("\n12", "\n32")).receiver[:, 0], RECEIVER)


def test_stations_in_falling_order(read):
    stations = "station,x\n" + "".join(f"{128 - n},{2.5 * n}\n" for n in range(28))
    survey = read("record,x,first station\n7,10.25,128\n8,30.25,126\n9,50.25,124", stations)
    np.testing.assert_array_equal(survey.receiver[:, 0], RECEIVER)
    assert "falling order" in survey.warnings[0]


def test_a_mistyped_station_is_named(read):
    assert "puts station 113 far from" in read(stations=STATIONS.replace("113,30.0", "113,300.0")).warnings[0]


def test_an_auxiliary_first_channel_is_doubted_and_can_be_passed_over(read, tmp_path):
    words = {"SAMPLE_INTERVAL": 0.001, "TRACE_TYPE": ["UPHOLE"] + ["SEISMIC_DATA"] * 24}
    files = write_seg2(tmp_path / "7.dat", DATA[np.r_[0, 0:24]], **words)
    assert "channel 2 is not put on the first station" in " ".join(read(files=files).warnings)
    survey = read(files=files, header={"tracf": 0})
    np.testing.assert_array_equal(survey.receiver[survey.live, 0], RECEIVER[:24])


def test_the_triggers_crosstalk_is_no_first_arrival(read, tmp_path):
    data = DATA / (1 + np.abs(RECEIVER - SOURCE)[:, None]) + 0.05 * (np.arange(200) == 3)
    files = write(tmp_path / "b", data, dt=1000, binary={3217: 1000}, fldr=RECORD, tracf=CHANNEL)
    assert not read(files=files, edit=False).warnings


def test_shots_without_elevations_stand_beside_their_stations(read):
    survey = read(SHOTS.replace(",z,", ",note,"))
    np.testing.assert_array_equal(np.unique(survey.source_elevation), [90.5, 91.5, 92.5])
    assert "elevation of its nearest station" in survey.warnings[0]


def test_one_table_alone_is_refused(small_file):
    assert "Give both --shots and --stations" in invoke("info", small_file, "--shots", "a.csv").stderr


@st.composite
def spreadsheets(draw):
    """A table of stations as some spreadsheet saves it, and the numbers in it."""
    places = draw(st.lists(st.integers(-(10**8), 10**8), min_size=2, max_size=6))
    rows = [{"station": str(n + 1), "x": f"{x / 100:.2f}", "note": "wet"} for n, x in enumerate(places)]
    separator, mark = draw(st.sampled_from(",;\t| ")), draw(st.sampled_from(".,"))
    names, spelt = draw(st.permutations(list(rows[0]))), draw(st.sampled_from([str.lower, str.upper, str.title]))
    quote = '"' if mark == separator or draw(st.booleans()) else ""
    body = [separator.join(quote + row[name].replace(".", mark) + quote for name in names) for row in rows]
    body = draw(st.permutations(body + draw(st.lists(st.sampled_from(["", 2 * separator]), max_size=2))))
    title = draw(st.sampled_from([[], ["Line 3, May 2024", ""], ["station list" + 2 * separator]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join([*title, spelt(separator.join(names)), *body])
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), np.divide(places, 100)


@pytest.fixture(scope="module")
def stations_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "shots.csv").write_text(SHOTS)

    def of(content):
        (folder / "stations.csv").write_bytes(content)
        return Geometry.read(folder / "shots.csv", folder / "stations.csv").stations.columns

    return of


@settings(max_examples=200)
@given(spreadsheets())
def test_any_spreadsheet_gives_its_numbers(stations_of, sheet):
    np.testing.assert_array_equal(stations_of(sheet[0])["x"], sheet[1])


@settings(max_examples=300)
@given(spreadsheets(), st.integers(0, 150), st.binary(max_size=2))
def test_a_damaged_table_keeps_its_other_rows_or_is_refused_clearly(stations_of, sheet, place, damage):
    content, places = sheet
    try:
        found = stations_of(content[:place] + damage + content[place + len(damage) :])
    except JaxcrsError as error:
        assert "stations.csv" in str(error)
    else:
        true = dict(enumerate(places, 1))
        assert sum(true.get(n) == x for n, x in zip(found["station"], found["x"], strict=True)) >= len(places) - 2


def test_a_table_has_a_limit_of_size(stations_of):
    with pytest.raises(JaxcrsError, match="64 MiB"):
        stations_of(b"1" * (2**26 + 1))
