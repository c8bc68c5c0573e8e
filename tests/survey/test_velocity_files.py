import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcrs import JaxcrsError
from jaxcrs.io.tables.velocities import read_velocities

KNOTS = [(5, 0.0, 1500.0), (5, 1.25, 2100.5), (40, 0.0, 1480.0), (40, 0.5, 1800.0)]
TABLE = "cdp,time_s,velocity_m_s\n5,0,1500\n5,1.25,2100.5\n40,0,1480\n40,0.5,1800\n"
SAME = {
    "plain": TABLE.encode(),
    "with a BOM and CRLF": TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": TABLE.replace("\n", "\r").encode(),
    "Unicode text": TABLE.replace(",", "\t").encode("utf-16"),
    "decimal commas": ("sep=;\n" + TABLE.replace(",", ";").replace(".", ",") + ";;\n").encode(),
    "thousands": b'cdp,time_s,velocity_m_s\n5,0,"1,500"\n5,1.25,"2,100.5"\n40,0,"1,480.0"\n40,0.5,1.8E+03\n',
    "points for thousands": b"cdp;time_s;velocity_m_s\n5;0;1.500\n5;1,25;2.100,5\n40;0;1 480\n40;0,5;1800\n",
    "note": b'"Velocity_m_s",note,TIME_S,CDP,\n1500,"sea, \xe9",0,5,\n2100.5,,1.25,5.0,\n,,,,\n1480,,0,40\n1800,,.5,40',
    "titled": TABLE.replace("cdp,time_s,velocity_m_s", "Line 7,,\n\nCDP,Time (s),Velocity (m/s)").encode(),
    "su": b"# picks\ncdp=5,40\ntnmo=0,1.25 \\\nvnmo=1500, 2100.5\ntnmo=0,0.5 vnmo=1480,1800 # shallow\n",
    "vfunc": b"* picks\nVFUNC 5\n0 1500\n1250 2100.5\nvfunc 40\n  0\t1480 500 1800\n",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("velocities") / "picks.txt"

    def of(content, unit=1.0):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_velocities(path, unit)

    return of


@pytest.mark.parametrize("dialect", SAME)
def test_every_dialect_gives_the_same_knots(read, dialect):
    knots, datum = read(SAME[dialect])
    assert [(knot.place["cdp"], knot.time, knot.velocity) for knot in knots] == KNOTS and datum is None


def test_lengths_are_in_the_surveys_unit_where_the_format_says_so(read):
    assert read("tnmo=0 vnmo=5000", 0.3048)[0][0].velocity == 1524
    (knot,), datum = read("x,y,time_s,velocity_m_s,datum_m\n1000,0,0,1500,120", 0.3048)
    assert (knot.place, knot.velocity, datum) == ({"x": 304.8, "y": 0}, 1500, 120)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\3\4", "Save it from the spreadsheet as CSV"),
        ("", "the header must name time_s"),
        ("time_s,velocity_m_s\n", "holds no velocities"),
        (TABLE.replace("2100.5", "#REF!"), "line 3: velocity_m_s is '#REF!'"),
        (TABLE.replace("2100.5", "nan"), "line 3: velocity_m_s is 'nan'"),
        (TABLE.replace("1.25", ""), "line 3: time_s is empty"),
        (TABLE.replace("1.25", "1,25"), "line 3: it has 4 cells under 3 names"),
        (TABLE.replace("cdp", "time_s"), "no column twice"),
        ("cdp=1,2 tnmo=0 vnmo=1500", "2 CDPs, 1 tnmo and 1 vnmo"),
        ("tnmo=0,1\nvnmo=1500", "line 2: 1 velocities follow 2 times"),
        ("VFUNC 1\n0 1500 900", "line 2: a time has no velocity"),
        ("time_s,velocity_m_s,datum_m\n0,1500,10\n1,1600,20", "the datums 10 and 20"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(read, content, message):
    with pytest.raises(JaxcrsError, match=message):
        read(content)


@given(st.sampled_from(list(SAME.values())), st.integers(0, 120), st.binary(max_size=3))
def test_a_damaged_file_gives_finite_numbers_or_a_clear_error(read, content, place, damage):
    try:
        knots, _ = read(content[:place] + damage + content[place + 2 :])
    except JaxcrsError as error:
        assert "picks.txt" in str(error)
    else:
        assert all(abs(knot.time) + abs(knot.velocity) < 1e120 for knot in knots)
