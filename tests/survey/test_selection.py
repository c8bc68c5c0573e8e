import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcrs
from jaxcrs import JaxcrsError
from tests.support import FLAGS, invoke
from tests.survey.files import geometry, write

RECORD, CHANNEL = np.arange(480) // 12 + 1, np.arange(480) % 12 + 1


@pytest.fixture(scope="module")
def path(small, tmp_path_factory):
    words = {"fldr": RECORD, "tracf": CHANNEL, "at_205": CHANNEL % 2, "trid": 1} | geometry(small)
    return write(tmp_path_factory.mktemp("selection") / "a.sgy", small.traces(), order="<", **words)


@pytest.mark.parametrize(
    ("select", "expected"),
    [
        ({"fldr": 3}, RECORD == 3),
        ({"record": [3, 9]}, np.isin(RECORD, [3, 9])),
        ({"FFID": np.array([3, 9])}, np.isin(RECORD, [3, 9])),
        ({"fldr": range(3, 9)}, (RECORD > 2) & (RECORD < 9)),
        ({"fldr": "3-5, 30:"}, np.isin(RECORD, [3, 4, 5]) | (RECORD > 29)),
        ({"offset": "-150:50"}, np.isin(CHANNEL, [5, 6, 7])),
        ({"offset": "-150,-50"}, np.isin(CHANNEL, [5, 6])),
        ({9: ":2", "205:2": 1}, (RECORD < 3) & (CHANNEL % 2 == 1)),
        ("channel != 4", CHANNEL != 4),
        (["fldr=1", "fldr=7:9", "9!=8"], np.isin(RECORD, [1, 7, 9])),
        ({}, RECORD > 0),
    ],
)
def test_forms(path, select, expected):
    np.testing.assert_array_equal(jaxcrs.read(path, select=select).live, expected)


@given(kept=st.sets(st.integers(1, 40), min_size=1), dropped=st.sets(st.integers(2, 12), min_size=1))
def test_any_set_of_records_less_any_channels(path, kept, dropped):
    survey = jaxcrs.read(path, select=[f"fldr={','.join(map(str, kept))}", *(f"tracf!={c}" for c in dropped)])
    expected = [record in kept and channel not in dropped for record, channel in zip(RECORD, CHANNEL, strict=True)]
    np.testing.assert_array_equal(survey.live, expected)
    assert f"{480 - sum(expected)} not selected by fldr=" in survey.warnings[0]


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("fldr", "WORD=VALUES"),
        ("fldr=", "whole numbers"),
        ("fldr=1.5", "whole numbers"),
        ("fldr=9:3", "whole numbers"),
        ("fldr=1;2", "whole numbers"),
        ({"fldr": None}, "whole numbers"),
        ({"fldr": True}, "whole numbers"),
        ({"fldr": []}, "whole numbers"),
        (5, "WORD=VALUES"),
        ("fdlr=1", "Did you mean 'fldr'"),
        ("240=1", "within a trace header"),
        ("0=1", "within a trace header"),
        (["fldr=41", "trid=1"], "fldr is from 1 to 40, and trid is 1"),
    ],
    ids=str,
)
def test_mistakes_are_named(path, select, message):
    with pytest.raises(JaxcrsError, match=message):
        jaxcrs.read(path, select=select)


def test_a_moved_word_is_selected_where_it_is(path):
    np.testing.assert_array_equal(jaxcrs.read(path, header={"cdp": 13}, select={"cdp": 2}).live, CHANNEL == 2)


def test_what_is_left_out_has_no_say_and_is_dead_in_a_copy(small, tmp_path):
    odd = CHANNEL == 1
    words = {"tracf": CHANNEL, "dt": np.where(odd, 1000, 4000), "delrt": 20000 * odd, "trid": np.where(odd, 118, 1)}
    survey = jaxcrs.read(write(tmp_path / "a", small.traces(), **words | geometry(small)), select="tracf!=1")
    assert (survey.dt, survey.samples, survey.problems) == (0.004, 160, ())
    jaxcrs.write(survey, tmp_path / "copy")
    np.testing.assert_array_equal(jaxcrs.read(tmp_path / "copy").live, ~odd)


@pytest.mark.parametrize("entry", ['select = { fldr = "1:39" }', 'select = ["fldr!=40"]', 'select = "fldr=:39"'])
def test_a_selection_in_a_config_reaches_the_run(path, tmp_path, entry, monkeypatch):
    surveys = []
    monkeypatch.setattr(jaxcrs, "stack", lambda survey, **_: surveys.append(survey), raising=False)
    (tmp_path / "a.toml").write_text(entry)
    assert invoke("stack", path, *FLAGS, "--out", tmp_path / "out", "--config", tmp_path / "a.toml").exit_code == 0
    np.testing.assert_array_equal(surveys[0].live, RECORD < 40)
    assert surveys[0].fingerprint != jaxcrs.read(path).fingerprint


def test_the_flag_may_be_repeated(path):
    facts = json.loads(invoke("info", path, "--json", "--select", "fldr=1:20", "--select", "tracf!=1,12").stdout)
    assert (facts["live_traces"], facts["bins"]) == (200, [20])
