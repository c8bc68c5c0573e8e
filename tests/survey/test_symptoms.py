"""Input that would give an empty or a wrong image is refused or warned of; and its sound neighbours are not."""

import dataclasses
import itertools
import re

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.stacking.planner import make_plan
from jaxcrs.survey.heights import datum_above
from jaxcrs.survey.symptoms.arrivals import contradicted_geometry
from jaxcrs.survey.symptoms.gathers import crossing_lines
from jaxcrs.synthetic import Horizon, Medium, Model
from tests.support import SMALL_MODEL, regular, small_line
from tests.survey.files import geometry, write

NOISE = np.random.default_rng(0).standard_normal((1200, 160))
HILL = 350 + 30 * np.sin(np.arange(-300, 1300) / 200)


def planned(survey, **options):
    return make_plan(survey, jaxcrs.Settings(v0=2000, **options))


def said(survey, **options):
    return " ".join([*survey.warnings, *planned(survey, **options).warnings])


@pytest.fixture
def line(small, tmp_path):
    """The small line with other header words; twice over, if they are twice as long."""

    names = (tmp_path / f"{number}.sgy" for number in itertools.count())

    def of(copies=1, reading=(), **words):
        data = np.concatenate([small.traces() + 0.1 * NOISE[n : n + 480] for n in range(copies)])
        own = {name: np.tile(values, copies) for name, values in geometry(small).items()}
        return jaxcrs.read(write(next(names), data, **own | words), **dict(reading))

    return of


@pytest.fixture
def hills(small):
    return {end + "elev": HILL[geometry(small)[end + "x"].astype(int) + 300].round() for end in "sg"}


def test_times_in_milliseconds(small):
    for mute in ("0:50,600:400", "0:0,600:400"):
        with pytest.raises(JaxcrsError, match=r"--mute leaves nothing.* ends at 0.636 s"):
            planned(small, mute=mute)
    assert "leaves nothing of 83% of the traces" in said(small, mute="50:0,600:400")
    assert "--v-min has a time far beyond" in said(small, v_min="0:1600,500:1800")
    assert "--agc has a time" in said(small, agc=20) and "--sea-floor has a time" in said(small, sea_floor=15)
    assert not said(small, mute="0:0.05,600:0.4", v_min="0:1600,5:1800", agc=0.5)


@pytest.mark.parametrize("topography", ["rays", "vertical"])
def test_a_datum_far_from_the_ground(line, topography):
    survey = line(selev=1500, gelev=1500)
    for datum in (0, 3000):
        with pytest.raises(JaxcrsError, match=r"100% of the image would leave the record.* --datum 1500"):
            planned(survey, datum=datum, topography=topography)
    assert "50% of the image" in said(survey, datum=1180, topography=topography)
    assert not said(survey, datum=1450, topography=topography)


def test_elevations_left_at_zero(line, hills, small):
    assert "Every source has an elevation of 0, beside stations at about 350 m" in said(line(gelev=350), datum=350)
    assert "Every receiver has" in said(line(selev=hills["selev"]))
    one = line(**hills | {"selev": np.where(small.source[:, 0] == 500, 0, hills["selev"])})
    assert "1 of the sources has an elevation of 0" in said(one, datum=380)
    assert datum_above(one, 2000) is None and datum_above(line(**hills), 2000) == 380
    typo = line(**hills | {"gelev": np.where(small.receiver[:, 0] == 500, 35, hills["gelev"])})
    assert "more than any slope allows" in said(typo) and "has 1 and 350 m" in said(line(selev=1, gelev=350))
    shore = {name: (z - 350).clip(0) for name, z in hills.items()}
    assert not said(line(**shore), datum=30) and not said(line(gelev=-200))


@pytest.mark.parametrize("is_hilly", [True, False])
def test_datum_statics_that_were_applied(line, hills, tmp_path, is_hilly):
    heights = hills if is_hilly else {"selev": 350, "gelev": 350}
    parts = {end + "stat": np.rint((300 - heights[end + "elev"]) / 2) for end in "sg"}
    total = parts["sstat"] + parts["gstat"]
    words = heights | {"sdel": 300, "gdel": 300}
    for survey in (line(**words, tstat=total), line(**words, **parts, reading={"header_statics": True})):
        assert "datum statics have been applied already" in said(survey, datum=300)
        assert not planned(survey).warnings and datum_above(survey, 2000) is None
        assert all(note.startswith("--header-statics") for note in survey.warnings)
    jaxcrs.write(survey, tmp_path / "copy.sgy")
    assert "applied already" in said(jaxcrs.read(tmp_path / "copy.sgy"), datum=300)
    assert not said(line(**words, tstat=total, reading={"header": {"tstat": 0}}), datum=300)
    assert not said(line(**words, tstat=6 * NOISE[:480, 0]), datum=300)  # residual statics


def test_bins_of_one_offset(line, small):
    offset, record, channel = geometry(small)["offset"], np.arange(480) // 12 + 1, np.arange(480) % 12 + 1
    assert "positions count from each shot" in said(line(sx=0, gx=offset, cdp=0))
    assert "positions count from each shot" in said(line(sx=0, gx=offset, cdp=0), bin_size=100)
    assert "cdp word holds channel numbers" in said(line(sx=0, gx=0, cdp=channel), bin_size=25)
    fixed = line(sx=0, gx=0, cdp=channel, tracf=channel, fldr=record, offset=50 * channel - 15 * record)
    assert "repeats the channel number" in said(fixed, bin_size=25)
    assert not said(line(sx=0, gx=0, fldr=channel, tracf=geometry(small)["cdp"]), bin_size=25)


def test_two_lines_in_their_own_coordinates(line, small):
    numbers = np.repeat([4, 5], 480)
    assert "inlines 4 and 5, which share their bins" in said(line(2, inline=numbers))
    assert not said(line(2, inline=numbers, reading={"select": "inline=4"})).partition("inline=4.")[2]
    assert "twice" not in said(small, bin_size=100)
    assert not said(line(2))  # one line, shot again


@pytest.mark.parametrize("shift", [0, 12, 500])
def test_two_lines_with_no_numbers_differ_in_what_they_record(small, shift):
    other = small_line(Model(Medium(2000), (Horizon(300, x=500, dip=-0.2), Horizon(440))), seed=1)
    ends = {
        end: np.r_[getattr(small, end), getattr(small, end) + np.array([shift, 0])] for end in ("source", "receiver")
    }
    both = jaxcrs.Survey.from_arrays(np.r_[small.traces(), other.traces()], dt=0.004, **ends)
    assert "covered twice" in said(both)
    record = np.tile(np.unique(small.source[:, 0], return_inverse=True)[1] + 1, 2)
    assert ("come again with shots" in said(dataclasses.replace(both, record=record))) == (shift > 0)


def test_two_lines_that_differ_in_one_event(small):
    other = small_line(Model(Medium(2000), (Horizon(300, x=500, dip=-0.3), SMALL_MODEL.reflectors[1])), seed=1)
    ends = {end: np.tile(getattr(small, end), (2, 1)) for end in ("source", "receiver")}
    for second, differs in ((other, True), (small_line(seed=1), False)):
        both = jaxcrs.Survey.from_arrays(np.r_[small.traces(), second.traces()], dt=0.004, **ends)
        assert ("covered twice" in said(both)) == differs


@pytest.mark.parametrize(("swing", "length"), [(0.6, 250), (0.3, 250), (0.6, 150), (0.5, 300)])
def test_a_winding_road_is_one_line(swing, length):
    bearing = swing * np.sin(np.arange(4000) / length)
    road = np.c_[np.cos(bearing), np.sin(bearing)].cumsum(axis=0)
    shot, offset = (a.ravel() for a in np.meshgrid(np.arange(400, 3400, 50), np.arange(-300, 300, 30)))
    assert not crossing_lines(
        jaxcrs.Survey.from_arrays(NOISE, dt=0.004, source=road[shot], receiver=road[shot + offset])
    )


def on_the_map(*arms):
    """Straight lines, each from a point on a bearing."""
    ends = [
        [start + np.outer(x, [np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]) for x in regular(40, [25, 75])]
        for start, bearing in arms
    ]
    source, receiver = np.concatenate(ends, axis=1) + 5e5
    return jaxcrs.Survey.from_arrays(NOISE[: len(source)], dt=0.004, source=source, receiver=receiver)


@pytest.mark.parametrize(
    ("second", "crosses"),
    [(([500, -500], 0), True), (([30, -170], 70), True), (([500, 0], 0), True), (([1000, 0], 40), False)],
    ids=["square", "oblique", "ending on it", "a bend"],
)
def test_lines_that_cross(second, crosses):
    survey = on_the_map(([0, 0], 90), second)
    try:
        words = said(survey)
    except JaxcrsError as error:
        words = str(error)
    assert ("two lines, which cross near x = 500" in words) == crosses


def test_vibroseis_that_is_not_correlated(line, small):
    assert "not correlated" in said(line(corr=1, slen=8000)) and "not correlated" in said(
        line(binary={3249: 1, 3237: 8})
    )
    assert not said(line(corr=1, binary={3249: 1})) and not said(line(corr=2, slen=8000, binary={3249: 1}))
    t = 0.004 * np.arange(1500)
    sweep = np.sin(2 * np.pi * (8 * t + 7 * t * t)) * (t < 5)
    data = np.array([np.convolve(trace, sweep)[:1500] for trace in small.traces()])
    raw = jaxcrs.read(write(line().paths[0], data, **geometry(small)))
    assert "one rising frequency" in said(raw)


@pytest.mark.parametrize(("hertz", "harmonic", "drift"), [(50, 0, 0), (59.7, 0.5, 0), (16.7, 1, 0), (50, 0, 1)])
def test_hum_does_not_set_the_period(small, hertz, harmonic, drift):
    phase = 2 * np.pi * ((hertz + drift * NOISE[:480, 1:2]) * small.times + NOISE[:480, :1])
    noisy = small.with_samples(small.traces() + 2 * np.sin(phase) + harmonic * np.sin(2 * phase))
    assert planned(noisy).binned.band.period == pytest.approx(planned(small).binned.band.period, rel=0.07)
    assert float(re.search(r"Hum at (\S+) Hz holds 9", said(noisy))[1]) == pytest.approx(hertz, abs=0.1)


@pytest.mark.parametrize(
    ("name", "v0"),
    [("forge-301.sgy", 1000), ("forge-as-delivered/*", 1000), ("land-line.sgy", 2400), ("*cmps.su", 1500)],
)
def test_field_lines_have_none_of_these_symptoms(shared, name, v0):
    survey = jaxcrs.read(sorted((shared / "field").glob(name)))
    plan = make_plan(survey, jaxcrs.Settings(v0=v0, bin_size=None if survey.has_coordinates else 12.5))
    known = ("Elevations are ignored", "midpoints lie in a band", "in the unit of its coordinate", "9 auxiliary")
    assert not [words for words in (*survey.warnings, *plan.warnings) if not any(part in words for part in known)]
    assert not survey.has_coordinates or not contradicted_geometry(survey)
