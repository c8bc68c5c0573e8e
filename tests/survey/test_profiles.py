"""Profiles of one channel, and stacked sections, as they come."""

import re
import shlex

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.stacking.planner import make_plan
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from tests.support import invoke, ricker
from tests.survey.files import write

N = np.arange(120)
DATA = ricker(0.2 + N / 1000, 100) + np.random.default_rng(0).normal(0, 0.1, (120, 100))


@pytest.fixture
def read(tmp_path):
    return lambda reading=(), **words: jaxcrs.read(write(tmp_path / "a", DATA, **words), **dict(reading))


def assert_one_trace_to_a_bin(binning, spacing):
    assert binning.spacing == pytest.approx([spacing])
    np.testing.assert_array_equal(binning.bins_of(binning.position), binning.traces)


@pytest.mark.parametrize("number", ["cdp", "fldr"])
@pytest.mark.parametrize(("pings", "layback"), [(4, 0), (2, 0), (7, 6), (2.5, 0)])
def test_pings_are_spread_between_their_fixes(read, number, pings, layback):
    x = 500 + 2 * np.ceil(N // pings * pings)
    binning = bin_survey(read(sx=x, gx=x - layback, **{number: N + 1}), BinningOptions())
    assert_one_trace_to_a_bin(binning, 2)
    np.testing.assert_allclose(binning.locations.x, 500 + 2 * N - layback / 2, atol=1e-6)
    assert "spread evenly" in binning.doubts[0]


@pytest.mark.parametrize("words", [{}, {"cdp": N // 4 + 1}, {"fldr": N // 4 + 1}])
def test_pings_without_numbers_are_refused_with_a_cure_that_works(tmp_path, words):
    path = write(tmp_path / "a", DATA, sx=9 + N // 4, gx=9 + N // 4, **words)
    cure = re.search(r"evenly with (.*) and --bin-size", invoke("info", path).stdout)[1]
    assert re.search(r"bins +120\n", invoke("info", path, *shlex.split(cure), "--bin-size", 2).stdout)


@pytest.mark.parametrize("words", [{}, {"cdp": 1, "offset": 2, "fldr": 7}, {"fldr": N + 1}])
def test_a_profile_with_only_its_order(read, words):
    survey = read(trid=np.where(N == 50, 2, 1), **words)
    assert_one_trace_to_a_bin(bin_survey(survey, BinningOptions((0.05,))), 0.05)
    with pytest.raises(JaxcrsError, match=r"one profile, give .* --bin-size"):
        bin_survey(survey, BinningOptions())


def test_records_without_geometry_are_no_profile(read):
    with pytest.raises(JaxcrsError, match="--shots and --stations"):
        bin_survey(read(fldr=N // 24 + 1), BinningOptions((2,)))


def test_a_window_that_follows_the_sea_floor(read, tmp_path):
    delays = 20 + 300 * (N // 5)
    jaxcrs.write(survey := read(sx=N + 1, gx=N + 1, delrt=delays), tmp_path / "padded")
    first = (survey.traces() != 0).argmax(axis=1)
    np.testing.assert_allclose(survey.times[first], delays / 1e3)
    for found in (survey, jaxcrs.read(tmp_path / "padded")):
        assert not make_plan(found, jaxcrs.Settings(v0=1500)).binned.zeros_count
    assert "If that is wrong" in read(delrt=np.where(N < 60, 20, 9000)).warnings[0]
    for junk in (np.where(N == 60, 9000, 20), np.random.default_rng(0).permutation(delays)):
        with pytest.raises(JaxcrsError, match="delrt=0"):
            read(delrt=junk)


X, STACKED = 1000 + 25 * N, {3229: 4}


@pytest.mark.parametrize(
    "words",
    [
        {"sx": X, "gx": X, "offset": 1500},
        {"sx": X, "offset": 100 + 50 * (N % 4)},
        {"at_181": X, "cdp": N + 1, "offset": 1500, "binary": STACKED},
        {"sx": X - 50 * (N % 4), "gx": X + 50 * (N % 4), "offset": 100 * (N % 4), "binary": STACKED},
        {"sx": X - 400, "gx": X + 400, "offset": 800, "binary": STACKED, "reading": {"header": {"offset": 0}}},
        {"at_181": X, "cdp": N + 1, "offset": 1500, "reading": {"header": {"offset": 0}}},
    ],
)
def test_a_section_with_a_leftover_offset_word(read, words):
    survey = read(**words)
    plan = make_plan(survey, jaxcrs.Settings(v0=2000))
    np.testing.assert_allclose(plan.binning.locations.x, X)
    assert not plan.kind.has_offsets and ("reading" in words or "offset word is ignored" in survey.warnings[0])


@pytest.mark.parametrize("half", [400 + 0 * N, 50 + 50 * (N * 7 % 5)])
@pytest.mark.parametrize("has_stations", [False, True])
def test_an_unmarked_section_with_offsets_is_told_its_cure(read, half, has_stations):
    words = {"cdp": N + 1, "offset": 2 * half} | ({"sx": X - half, "gx": X + half} if has_stations else {})
    settings = jaxcrs.Settings(v0=2000, bin_size=25)
    (warning,) = [warning for warning in make_plan(read(**words), settings).warnings if "stacked section" in warning]
    cured = make_plan(read({"header": dict.fromkeys(re.findall(r"--header (\w+)=0", warning), 0)}, **words), settings)
    assert_one_trace_to_a_bin(cured.binning, 25)
    assert not cured.kind.has_offsets


def test_offsets_that_may_be_true_are_kept(read):
    assert read(sx=X - 750, gx=X + 750, offset=1500).offset.all() and read(sx=X, offset=-X).offset.all()
    assert read({"header": {"offset": 37}}, cdp=N + 1, offset=1500, binary=STACKED).offset.all()
    with pytest.raises(JaxcrsError, match="stacked section, give --header offset=0"):
        bin_survey(read(at_181=X, cdp=N + 1, offset=1500), BinningOptions())
