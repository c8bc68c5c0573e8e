"""However a line is stored, it gives the stack of the clean one."""

import numpy as np
import pytest

import jaxcrs
from tests.support import OPTIONS
from tests.survey.files import geometry, write


def rotated(words, bearing, east=0.0, north=0.0):
    c, s = np.cos(np.radians(bearing)), np.sin(np.radians(bearing))
    placed = {
        p + a: 100 * (words[p + "x"] * k + origin) for p in "sg" for a, k, origin in (("x", s, east), ("y", c, north))
    }
    return words | placed | {"scalco": -100}


def scaled(words, scalar):
    factor = np.where(scalar < 0, -scalar, 1 / np.maximum(scalar, 1))
    return words | {"sx": words["sx"] * factor, "gx": words["gx"] * factor, "scalco": scalar}


FORMS = {
    "little-endian": lambda w: w | {"order": "<"},
    "SU, big-endian": lambda w: w | {"su": True},
    "SU, little-endian, with its own words beyond byte 180": lambda w: (
        w | {"su": True, "order": "<", "inline": w["cdp"], "crossline": w["offset"], "sctrh": 100}
    ),
    "IBM": lambda w: w | {"code": 1},
    "IBM, little-endian": lambda w: w | {"code": 1, "order": "<"},
    "double": lambda w: w | {"code": 6},
    "EBCDIC": lambda w: w | {"text": "C 1 EBCDIC ".encode("cp037")},
    "blank text": lambda w: w | {"text": b"\0"},
    "extended text": lambda w: w | {"texts": 2},
    "stray text count": lambda w: w | {"binary": {3505: 7}},
    "positive scalar": lambda w: scaled(w, np.array(5)),
    "scalars by trace": lambda w: scaled(w, np.resize([0, 1, -10, -1000, 5], len(w["sx"]))),
    "feet": lambda w: (
        w
        | {n: w[n] / 0.3048 * 1000 for n in ("sx", "gx")}
        | {"offset": w["offset"] / 0.3048, "scalco": -1000, "binary": {3255: 2}}
    ),
    "UTM, north-east": lambda w: rotated(w, 53.13, 612345, 6543210),
    "UTM, north-north-west": lambda w: rotated(w, -20, 612345, 6543210),
    "no cdp": lambda w: w | {"cdp": 0},
    "no offset": lambda w: w | {"offset": 0},
    "unsigned offsets": lambda w: w | {"offset": np.abs(w["offset"])},
    "no coordinates": lambda w: w | {"sx": 0, "gx": 0},
    "interval in the binary header only": lambda w: w | {"dt": 0, "ns": 0},
    "interval in the trace headers only": lambda w: w | {"binary": {3217: 0, 3221: 0}},
    "wrong count in the binary header": lambda w: w | {"binary": {3221: 100}},
}


def assert_same_stack(survey, clean, scale=1.0, **options):
    result = jaxcrs.stack(survey, **OPTIONS, **options)
    stack = result.stack[:, -clean.stack.shape[1] :] / scale
    assert np.linalg.norm(stack - clean.stack) < 0.02 * np.linalg.norm(clean.stack)
    events = clean.semblance > 0.6
    assert np.median(np.abs(result.alpha[:, -clean.stack.shape[1] :] - clean.alpha)[events]) < 2e-4
    return result


@pytest.mark.parametrize("form", FORMS)
def test_form(small, small_result, tmp_path, form):
    path = write(tmp_path / "línea [1] de prueba.dat", small.traces(), **FORMS[form](geometry(small)))
    assert_same_stack(jaxcrs.read(path), small_result, **({"bin_size": 25} if form == "no coordinates" else {}))


@pytest.mark.parametrize(("code", "scale"), [(2, 1e8), (3, 1e4), (9, 1e14), (5, 1e-14), (1, 1e14)])
def test_integers_and_extreme_amplitudes(small, small_result, tmp_path, code, scale):
    data = small.traces().astype(float) * scale
    path = write(tmp_path / "a.sgy", data if code in (1, 5) else np.rint(data), code=code, **geometry(small))
    assert_same_stack(jaxcrs.read(path), small_result, scale)


def test_shuffled_over_several_files_of_different_kinds(small, small_result, tmp_path):
    parts = np.array_split(np.random.default_rng(0).permutation(len(small)), 3)
    kinds = {}, {"su": True, "order": "<"}, {"code": 6}
    paths = [
        write(tmp_path / str(i), small.traces(part), **{n: v[part] for n, v in geometry(small).items()}, **kind)
        for i, (part, kind) in enumerate(zip(parts, kinds, strict=True))
    ]
    np.testing.assert_array_equal(jaxcrs.stack(jaxcrs.read(paths), **OPTIONS).stack, small_result.stack)


def test_words_at_other_bytes(small, small_result, tmp_path):
    words = geometry(small)
    path = write(tmp_path / "a", small.traces(), at_201=words["sx"], at_225=words["gx"], at_205=words["cdp"] + 99)
    result = assert_same_stack(jaxcrs.read(path, header={"source_x": 201, "gx": "225", "cdp": "205:2"}), small_result)
    np.testing.assert_array_equal(result.locations.cdp, 100 + np.arange(40))


def test_bad_traces_are_left_out_and_counted(small, small_result, tmp_path):
    bad = np.full((6, small.samples), 1e6, np.float32)
    bad[3], bad[4, 50], bad[5, 9] = 0, np.nan, np.inf
    words = {name: np.r_[values[200:206], values] for name, values in geometry(small).items()}
    words["sx"][1] = 9e8
    survey = jaxcrs.read(
        write(tmp_path / "a", np.vstack([bad, small.traces()]), trid=np.r_[2, 6, 4, np.ones(len(small) + 3)], **words)
    )
    assert survey.warnings == ("Left out 6 of 486 traces: 1 dead, 2 auxiliary, 2 with NaN or infinity, 1 all-zero.",)
    np.testing.assert_array_equal(jaxcrs.stack(survey, **OPTIONS).stack, small_result.stack)


def test_delays_that_differ_by_trace(small, small_result, tmp_path):
    skipped = np.resize([0, 3, 10], len(small))
    data = np.stack([trace[n : n + 150] for trace, n in zip(small.traces(), skipped, strict=True)])
    result = jaxcrs.stack(
        jaxcrs.read(write(tmp_path / "a", data, delrt=40 * skipped, sctrh=-10, **geometry(small))), **OPTIONS
    )
    inner = np.s_[:, 50:135]
    assert np.linalg.norm((result.stack - small_result.stack)[inner]) < 0.05 * np.linalg.norm(small_result.stack[inner])


@pytest.mark.slow
def test_a_negative_delay(small, small_result, tmp_path):
    data = np.hstack([np.random.default_rng(0).normal(0, 0.2, (len(small), 20)), small.traces()[:, :140]])
    path = write(tmp_path / "a", data, delrt=-80, **geometry(small))
    result = jaxcrs.stack(jaxcrs.read(path), out=tmp_path / "out", **OPTIONS)
    assert result.times[0] == jaxcrs.read(tmp_path / "out" / "stack.sgy").t_first == -0.08
    clean = small_result.stack[:, 50:100]
    assert np.linalg.norm(result.stack[:, 70:120] - clean) < 0.05 * np.linalg.norm(clean)
