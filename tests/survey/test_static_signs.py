"""Programs disagree on the sign of the statics in the headers, so the traces decide."""

import json

import numpy as np
import pytest
import segyio

import jaxcrs
from tests.support import invoke
from tests.survey.files import geometry, write
from tests.survey.test_header_words import first_event

NOISE = np.random.default_rng(0).normal(0, 0.1, (480, 160))


@pytest.fixture
def statics(small):
    """Of each trace's source and receiver, in ms; added to its times, they correct it."""
    stations = [np.unique(points[:, 0], return_inverse=True)[1] for points in (small.source, small.receiver)]
    return [np.random.default_rng(n).integers(-9, 10, 200)[own] for n, own in enumerate(stations)]


def line(small, folder, total, more=0, **words):
    data = first_event(small, small.times + np.c_[total] / 1e3) + NOISE + more
    return write(folder / "a.sgy", data, **geometry(small) | words)


def error(survey, small, more=0):
    """Beside the noise's 0.1; at the wrong sign it is 0.3."""
    return (survey.traces() - first_event(small, small.times) - more)[:, 20:145].std()


@pytest.mark.parametrize(
    ("words", "is_shifted", "way"),
    [
        (lambda s, g: {"sstat": s, "gstat": g}, True, "adds"),
        (lambda s, g: {"sstat": -s, "gstat": -g}, True, "subtracts"),
        (lambda s, g: {"sstat": -s, "gstat": -g, "sx": 0, "gx": 0}, True, "subtracts"),
        (lambda s, g: {"sstat": -s - g, "gstat": -g, "tstat": -g}, True, "subtracts"),
        (lambda s, g: {"sstat": -s, "gstat": -g, "tstat": -s - g}, True, "but they were not"),
        (lambda s, g: {"tstat": s + g}, True, "but they were not"),
        (lambda s, g: {"sstat": s, "gstat": g}, False, "have had their statics already"),
        (lambda s, g: {"sstat": s, "gstat": g, "tstat": s + g}, False, "changes nothing"),
    ],
    ids=["standard", "SU", "no coordinates", "half applied", "SU's total", "only a total", "had", "had and marked"],
)
def test_the_traces_decide_and_a_copy_is_true(small, statics, tmp_path, words, is_shifted, way):
    total, stored = sum(statics) * is_shifted, words(*statics)
    survey = jaxcrs.read(line(small, tmp_path, total, **stored), header_statics=True)
    (note,) = survey.warnings
    assert way in note and "cannot tell" not in note
    np.testing.assert_allclose(survey.static, total / 1e3, atol=1e-12)
    assert error(survey, small) < 0.102
    jaxcrs.write(survey, tmp_path / "copy")
    assert not jaxcrs.read(tmp_path / "copy").warnings
    np.testing.assert_array_equal(jaxcrs.read(tmp_path / "copy", header_statics=True).traces(), survey.traces())
    with segyio.open(tmp_path / "copy", ignore_geometry=True) as file:
        source, receiver, applied = (file.attributes(byte)[:] for byte in (99, 101, 103))
    np.testing.assert_array_equal(source + receiver, applied * ("sstat" in stored))
    assert np.corrcoef(applied, sum(statics))[0, 1] > 0.9


def test_hum_does_not_pass_for_statics_that_have_been_applied(small, statics, tmp_path):
    hum = 2 * np.sin(2 * np.pi * 50 * small.times + small.source[:, :1])
    path = line(small, tmp_path, sum(statics), hum, sstat=-statics[0], gstat=-statics[1])
    np.testing.assert_allclose(jaxcrs.read(path, header_statics=True).static, sum(statics) / 1e3)


@pytest.mark.parametrize("sign", [1, -1])
def test_statics_that_the_traces_cannot_judge(small, tmp_path, sign):
    """A ramp looks like a dip."""
    total = (small.source[:, 0] // 25 - 20).astype(int)
    path = line(small, tmp_path, total, sstat=sign * total)
    (note,) = jaxcrs.read(path, header_statics=True).warnings
    assert "cannot tell" in note and "--header sstat=-99;" in note
    facts = json.loads(invoke("info", path, "--json", "--header-statics", "--header", f"sstat={99 * sign:+}").stdout)
    assert facts["applied_static_range"] == pytest.approx([total.min() / 1e3, total.max() / 1e3])
    jaxcrs.write(cured := jaxcrs.read(path, header_statics=True, header={"sstat": f"{99 * sign:+}"}), tmp_path / "copy")
    assert error(cured, small) < 0.102
    assert error(jaxcrs.read(tmp_path / "copy", header_statics=True, **cured._overrides), small) < 0.102
    hilly = jaxcrs.read(line(small, tmp_path, total, sstat=sign * total, selev=100 - 2 * total), header_statics=True)
    assert "high stations earlier" in hilly.warnings[0] and error(hilly, small) < 0.102


@pytest.mark.parametrize("name", ["land-line.sgy", "viking-4-shots.sgy"])
@pytest.mark.parametrize("sign", [1, -1, 0])
def test_real_traces_decide(shared, tmp_path, name, sign):
    real = jaxcrs.read(shared / "field" / name)
    station = np.unique(real.receiver[:, 0], return_inverse=True)[1]
    static = np.random.default_rng(0).integers(-14, 15, len(real))[station]
    words = {"sx": real.source[:, 0], "gx": real.receiver[:, 0], "dt": 1e6 * real.dt, "binary": {3217: 0}}
    path = write(tmp_path / "a", real.traces(delay=-sign * static / 1e3), gstat=static, **words)
    np.testing.assert_allclose(jaxcrs.read(path, header_statics=True).static, sign * static / 1e3)
