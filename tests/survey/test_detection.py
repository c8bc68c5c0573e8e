"""Where the traces lie and how their samples are stored, whatever the file header claims."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from tests.survey.files import geometry, patched, spliced, write

TRACE_BYTES = 240 + 4 * 160
STANZA = b"((SEG: User Data))".ljust(3200)


def assert_is(survey, small, count=480):
    np.testing.assert_allclose(survey.traces(), small.traces()[:count], rtol=1e-6)
    np.testing.assert_array_equal(survey.source, small.source[:count])
    assert survey.dt == small.dt


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("words", "before", "after"),
    [
        ({3501: b"\2\1", 3509: ("H", 1)}, b"", b""),
        ({3501: b"\2\0", 3521: ("Q", 3600 + 1234)}, bytes(1234), b""),
        ({3501: b"\2\0", 3505: ("h", -1), 3521: ("Q", 6800)}, STANZA, b""),
        ({3501: b"\2\0", 3529: ("i", 1)}, b"", STANZA),
        ({3501: b"\2\0", 3529: ("i", 11)}, b"", STANZA * 11),  # as long as 40 traces
        ({3501: b"\2\0", 3529: ("i", -1)}, b"", STANZA * 12),
        ({3501: b"\2\1", 3529: ("i", -1), 3513: ("Q", 480)}, b"", bytes(6400)),
    ],
    ids=["survey type", "offset", "offset after text", "trailer", "trailers", "uncounted", "counted traces"],
)
def test_revision_2(small, tmp_path, order, words, before, after):
    path = patched(write(tmp_path / "a", small.traces(), order=order, **geometry(small)), words, order)
    survey = jaxcrs.read(spliced(spliced(path, path.stat().st_size, added=after), 3600, added=before))
    assert_is(survey, small)
    assert not survey.warnings


@pytest.mark.parametrize("counts", [{}, {"ns": 0}], ids=["counts in the traces", "none"])
@pytest.mark.parametrize("revision", [b"\0\0", b"\1\0", b"\2\0", b"@@", b"\2\7"])
def test_junk_in_the_binary_header_is_not_believed(small, tmp_path, revision, counts):
    rng = np.random.default_rng(0)
    junk = [{3261: rng.bytes(340)} for _ in range(10)] + [{3505: ("h", n)} for n in (-1, 3)] + [{3529: ("i", 11)}]
    for words in junk:
        if revision == b"\2\0":
            words = words | {3273: ("d", 0)}  # there it is no junk, but the interval
        path = write(tmp_path / "a", small.traces(), **geometry(small), **counts)
        assert_is(jaxcrs.read(patched(path, words | {3501: revision})), small)


@pytest.mark.parametrize("code", [1, 3, 5, 6, 8])
def test_swapped_pairs_of_bytes(small, tmp_path, code):
    data = np.rint(50 * small.traces()) + (0.25 if code in (1, 5, 6) else 0)
    path = patched(write(tmp_path / "a", data, code=code, **geometry(small)), {3297: b"\1\2\3\4", 3501: b"\2\0"})
    content = np.fromfile(path, np.uint8)
    traces = content[3600:].reshape(480, -1)
    for part in (content[3200:3600], traces[:, :240] if code == 8 else traces):
        part[..., 0::2], part[..., 1::2] = part[..., 1::2].copy(), part[..., 0::2].copy()
    content.tofile(path)
    survey = jaxcrs.read(path)
    np.testing.assert_array_equal(survey.traces(), data)
    np.testing.assert_array_equal(survey.receiver, small.receiver)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("samples", "whole"), [(160, False), (160, True), (1028, False)])
def test_su_with_samples_in_the_other_byte_order(small, tmp_path, order, samples, whole):
    data = np.random.default_rng(0).normal(0, 300, (480, samples)).astype(np.float32)
    data = np.rint(data) if whole else data
    survey = jaxcrs.read(write(tmp_path / "a", data.byteswap(), su=True, order=order, **geometry(small)))
    np.testing.assert_array_equal(survey.traces(), data)
    np.testing.assert_array_equal(survey.receiver, small.receiver)
    assert "other byte order" in survey.warnings[0]


@pytest.mark.parametrize("scale", [1e-9, 1, 3e4])
@pytest.mark.parametrize("su", [False, True])
def test_ibm_labelled_as_ieee(small, tmp_path, scale, su):
    path = write(tmp_path / "a", scale * small.traces(), code=1, label=5, su=su, **geometry(small))
    (problem,) = jaxcrs.read(path).problems
    assert "probably IBM. Give --sample-format 1" in problem
    np.testing.assert_allclose(jaxcrs.read(path, sample_format=1).traces(), scale * small.traces(), rtol=2e-6)


@pytest.mark.parametrize(
    "values", [np.sign, np.rint, lambda x: np.rint(99 * x), lambda x: 2400 + 900 * np.abs(x), lambda x: x * 1e-36]
)
def test_odd_ieee_samples_are_taken_as_they_are(small, tmp_path, values):
    survey = jaxcrs.read(write(tmp_path / "a", values(small.traces()), **geometry(small)))
    assert not any("IBM" in warning or "byte order" in warning for warning in survey.warnings)


@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize(
    ("trace", "byte", "lost", "added"),
    [(101, 500, 100, 0), (101, 40, 100, 0), (7, 300, 1, 0), (300, 700, 3000, 0), (479, 400, 4, 0), (55, 600, 0, 36)],
)
def test_bytes_lost_or_added_within_a_file(small, tmp_path, su, trace, byte, lost, added):
    path = write(tmp_path / "a", small.traces(), su=su, tracl=np.arange(1, 481), **geometry(small))
    spliced(path, 3600 * (not su) + (trace - 1) * TRACE_BYTES + byte, lost, bytes(added))
    with pytest.raises(JaxcrsError, match=f"damaged in trace {trace}:.*first {trace - 1} traces with --allow-trunc"):
        jaxcrs.read(path)
    assert_is(jaxcrs.read(path, allow_truncated=True), small, trace - 1)


def test_traces_of_different_lengths_are_not_taken_for_lost_bytes(small, tmp_path):
    parts = [write(tmp_path / "a", small.traces()[:, :count], su=True).read_bytes() for count in (160, 150)]
    (tmp_path / "a").write_bytes(b"".join(parts))
    with pytest.raises(JaxcrsError, match="different lengths"):
        jaxcrs.read(tmp_path / "a", allow_truncated=True)
