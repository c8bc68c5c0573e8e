"""Header words that change what the samples mean."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.stacking.planner import make_plan
from tests.support import OPTIONS, SMALL_MODEL
from tests.survey.files import geometry, patched, write

REVISION_1 = {3501: 0x0100}


@pytest.fixture
def line(small, tmp_path):
    def written(data=None, **words):
        return write(tmp_path / "a", small.traces() if data is None else data, **geometry(small) | words)

    return written


@pytest.mark.parametrize(
    ("codes", "names", "choice"),
    [
        ((12, 13, 14), ("vertical", "crossline", "inline"), "vertical"),
        ((14, 11, 12), ("vertical", "pressure", "inline"), "In-line"),
        ((15, 16, 17), ("rotated-vertical", "transverse", "radial"), "vertical"),
        ((146, 143, 147), ("vertical", "transverse", "radial"), "radial"),
        ((17, 1, 0), ("seismic", "radial"), 17),
        ((1, 118, 22), ("spectra", "time-velocity pairs"), "seismic"),
    ],
)
def test_a_mixture_is_refused_until_a_component_is_chosen(line, codes, names, choice):
    path = line(trid=np.resize(codes, 480))
    mixed, chosen = jaxcrs.read(path), jaxcrs.read(path, component=choice)
    assert all(name in mixed.problems[0] for name in (*names, "--component"))
    np.testing.assert_array_equal(chosen.live, np.arange(480) % 3 == 0)
    assert not chosen.warnings
    assert chosen.fingerprint != mixed.fingerprint


def test_one_component_needs_no_choice_and_a_wrong_choice_is_refused(line):
    path = line(trid=np.resize([11, 11, 2, 4], 480))
    assert (jaxcrs.read(path).components, jaxcrs.read(path).problems) == (("pressure",), ())
    for choice, message in (("radial", "240 pressure"), ("12", "240 pressure"), ("presure", "mean 'pressure'")):
        with pytest.raises(JaxcrsError, match=message):
            jaxcrs.read(path, component=choice)


@pytest.mark.parametrize("code", [22, 25, 109, 118, 130, 201])
def test_traces_that_are_not_in_time_are_refused(line, code):
    assert "not seismic traces in time" in jaxcrs.read(line(trid=code)).problems[0]
    assert not jaxcrs.read(line(trid=code), header={"trid": 0}).problems


@pytest.mark.parametrize(
    "words",
    [
        lambda s, g: {"sstat": s, "gstat": g},
        lambda s, g: {"sstat": 10 * s, "gstat": 10 * g, "sctrh": -10, "binary": REVISION_1},
        lambda s, g: {"sstat": s + g, "gstat": g + 20, "tstat": g + 20},
        lambda s, g: {"laga": -(s + g)},
    ],
    ids=["statics", "scaled", "half applied", "lag"],
)
def test_header_statics_are_named_and_applied_on_request(small, line, words):
    source, receiver = np.random.default_rng(0).integers(-12, 13, (2, 480))
    times = small.times + (source + receiver)[:, None] / 1e3
    path = line(first_event(small, times), **words(source, receiver))
    (warning,) = jaxcrs.read(path).warnings
    assert "--header-statics" in warning
    applied = jaxcrs.read(path, header_statics=True)
    np.testing.assert_allclose(applied.traces()[:, 30:145], first_event(small, small.times)[:, 30:145], atol=0.01)
    assert len(applied.warnings) == ("sstat" in words(source, receiver))
    assert all("adds the statics" in note and "cannot tell" not in note for note in applied.warnings)
    assert applied.fingerprint != jaxcrs.read(path).fingerprint


def first_event(survey, times):
    phase = (np.pi * 30 * (times - SMALL_MODEL.traveltimes(survey.source, survey.receiver)[0, :, None])) ** 2
    return (1 - 2 * phase) * np.exp(-np.minimum(phase, 40))


@pytest.mark.parametrize(
    "words",
    [{"sstat": 4, "gstat": 8, "tstat": 12}, {"tstat": 9}, {"sstat": 4, "tstat": 7}, {"laga": -4, "delrt": 4}],
)
def test_what_has_been_applied_is_not_applied_again(small, line, words):
    assert not jaxcrs.read(line(**words)).warnings
    again = jaxcrs.read(line(**words), header_statics=True)
    np.testing.assert_array_equal(again.traces(), small.traces())
    assert "changes nothing" in again.warnings[0]


@pytest.mark.parametrize("code", [2, 3])
def test_integers_are_weighted_and_floats_are_not(small, line, code):
    exponents = np.resize([0, 3, 6, -1], 480)
    survey = jaxcrs.read(line(np.rint(200 * small.traces() * 2.0 ** exponents[:, None]), code=code, trwf=exponents))
    np.testing.assert_allclose(survey.traces(), 200 * small.traces(), atol=1.001)
    assert survey.amplitude_range[1] == survey.traces().max()
    assert not survey.warnings
    np.testing.assert_array_equal(jaxcrs.read(line(trwf=exponents)).traces(), small.traces())


def test_the_exact_interval_counts_only_in_revision_2(line):
    for revision, expected in ((b"\2\0", 62.5e-6), (b"\1\0", 62e-6)):
        survey = jaxcrs.read(
            patched(line(dt=62, binary={3217: 62}, scalco=-100, offset=0), {3501: revision, 3273: ("d", 62.5)})
        )
        assert (survey.dt, survey.warnings) == (expected, ())


@pytest.mark.parametrize("scalar", [10, -10, 153])
def test_the_time_scalar_counts_only_from_revision_1(line, scalar):
    scaled = {10: 1.0, -10: 0.01, 153: 0.1}[scalar]
    assert jaxcrs.read(line(delrt=100, sctrh=scalar)).t_first == 0.1
    assert jaxcrs.read(line(delrt=100, sctrh=scalar), header={"sctrh": 215}).t_first == scaled
    assert jaxcrs.read(line(delrt=100, sctrh=scalar, binary=REVISION_1)).t_first == scaled


@pytest.mark.parametrize("missing", [(), ("offset",), ("sx", "gx")])
def test_centimetres_are_noticed_and_cured_by_the_scalar(small, line, missing):
    words = {name: 100 * geometry(small)[name] * (name not in missing) for name in ("sx", "gx", "offset")}
    (problem,) = jaxcrs.read(line(**words)).problems
    assert "units" in problem and "--scalar -100;" in problem
    cured = jaxcrs.read(line(**words), scalar=-100)
    assert not cured.warnings
    np.testing.assert_array_equal(cured.offset, geometry(small)["offset"] * ("offset" not in missing))
    np.testing.assert_array_equal(cured.source, small.source * ("sx" not in missing))
    assert not jaxcrs.read(line(**words), units="m").problems


def test_a_warning_of_many_files_is_given_once(small, tmp_path):
    paths = []
    for number, part in enumerate(np.split(np.arange(480), 40)):
        words = {name: values[part] for name, values in geometry(small).items()}
        paths.append(write(tmp_path / str(number), small.traces(part), sstat=1 + number, scalco=-10, **words))
    warnings = jaxcrs.read(paths).warnings
    assert len(warnings) == 2
    assert all("39 more" in warning for warning in warnings)


def test_source_depth_is_scaled_like_the_elevations(line):
    survey = jaxcrs.read(line(sdepth=250, selev=1000, scalel=-10), units="ft")
    np.testing.assert_allclose([survey.source_depth, survey.source_elevation], [[7.62] * 480, [30.48] * 480])


def test_a_buried_source_is_shifted_from_its_depth_to_the_datum(line):
    survey = jaxcrs.read(line(sdepth=20, selev=110, gelev=104))
    traces = make_plan(survey, jaxcrs.Settings(**OPTIONS, datum=100, topography="vertical")).binned
    np.testing.assert_allclose(traces.delays(np.arange(480)), (-10 + 4) / 2000)
