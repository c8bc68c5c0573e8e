from unittest import mock

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.cli.describing import description
from jaxcrs.io.segy import storage
from jaxcrs.io.segy.detection import detect
from jaxcrs.stacking.planner import make_plan
from tests.support import OPTIONS, ricker
from tests.survey.files import PLACES, geometry, write


def planned(path, **reading):
    return make_plan(jaxcrs.read(path, **reading), jaxcrs.Settings(**OPTIONS))


AMBIGUITIES = {
    "two intervals": ({"dt": 2000}, "2 ms and 4 ms.*--dt", {"dt": 0.004}),
    "no interval": ({"dt": 0, "binary": {3217: 0}}, "no sample interval.*--dt", {"dt": 0.004}),
    "wrong scalar": ({"scalco": -100}, "contradict the offsets.*--scalar 1 ", {"scalar": 1}),
    "arc seconds": ({"counit": 2, "offset": 0}, "arc seconds.*--units", {"units": "m"}),
    "degrees": ({"counit": 3, "offset": 0}, "degrees.*--units", {"units": "m"}),
    "IEEE as IBM": ({"label": 1}, "probably IEEE.*--sample-format 5", {"sample_format": 5}),
    "no format code": ({"binary": {3225: 0}}, "--sample-format", {"sample_format": 5}),
    "absurd delays": ({"delrt": np.resize([0, 32000], 480), "sctrh": 1000}, "delrt=0", {"header": {"delrt": 0}}),
}


@pytest.mark.parametrize("case", AMBIGUITIES)
def test_an_ambiguity_is_named_and_its_option_settles_it(small, tmp_path, case):
    change, message, cure = AMBIGUITIES[case]
    path = write(tmp_path / "a.sgy", small.traces(), **geometry(small) | change)
    with pytest.raises(JaxcrsError, match=message):
        planned(path)
    survey = planned(path, **cure).survey
    np.testing.assert_array_equal(survey.traces(), small.traces())
    np.testing.assert_array_equal(survey.source, small.source)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: {}, "no geometry"),
        (lambda w: {"cdp": w["cdp"], "offset": w["offset"]}, "--bin-size"),
        (lambda w: {"cdp": w["cdp"], "sx": w["cdp"], "gx": w["cdp"]}, "already stacked"),
        (lambda w: w | {"sx": np.r_[2e9, w["sx"][1:]]}, "trace 1.*stray coordinate"),
        (lambda w: {"sx": 90000 + w["sx"] / 10, "gx": 90000 + w["gx"] / 10, "scalco": -10000}, "look like degrees"),
        (lambda w: w | {"trid": 2}, "No trace is live"),
    ],
)
def test_geometry_that_cannot_be_stacked_is_still_described(small, tmp_path, change, message):
    path = write(tmp_path / "a.sgy", small.traces(), **change(geometry(small)))
    with pytest.raises(JaxcrsError, match=message):
        planned(path)
    facts = description(jaxcrs.read(path))
    assert facts["traces"] == 480
    assert facts["warnings"]


@pytest.mark.parametrize("su", [False, True])
def test_a_truncated_file(small, tmp_path, su):
    path = write(tmp_path / "a", small.traces(), su=su, **geometry(small))
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(JaxcrsError, match=r"truncated in trace 479.*--allow-truncated"):
        jaxcrs.read(path)
    np.testing.assert_array_equal(jaxcrs.read(path, allow_truncated=True).traces(), small.traces()[:478])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("samples", "su"), [(40000, False), (40000, True), (1028, True), (257, True), (256, True)])
def test_counts_that_are_large_or_read_alike_in_both_orders(tmp_path, samples, su, order):
    data = np.random.default_rng(0).standard_normal((3, samples), np.float32)
    np.testing.assert_array_equal(jaxcrs.read(write(tmp_path / "a", data, su=su, order=order)).traces(), data)


def test_a_delay_between_samples(tmp_path):
    survey = jaxcrs.read(write(tmp_path / "a", ricker([0.2, 0.2 - 0.0055], 100), delrt=[0, 55], sctrh=-10))
    np.testing.assert_allclose(survey.traces()[1, :100], ricker([0.2], 100)[0], atol=1e-4)


def test_mistaken_paths_and_options(small_file, small, tmp_path):
    other = write(tmp_path / "b", small.traces(), dt=2000, binary={3217: 2000})
    (tmp_path / "empty").touch()
    for arguments, keywords, message in [
        (tmp_path / "missing", {}, "does not exist"),
        (tmp_path, {}, "not a file"),
        (tmp_path / "empty", {}, "neither SEG-Y nor SU"),
        ([small_file, small_file], {}, "twice"),
        ([small_file, other], {"dt": 0.004}, "--dt would stretch"),
        (small_file, {"units": "cm"}, "--scalar -100;"),
        (small_file, {"dt": 4}, "in seconds"),
        (small_file, {"header": {"ofset": 37}}, "Did you mean 'offset'"),
        (small_file, {"header": {"offset": 239}}, "within a trace header"),
    ]:
        with pytest.raises(JaxcrsError, match=message):
            jaxcrs.read(arguments, **keywords)


WORDS = [
    3216,
    3220,
    3224,
    3254,
    3268,
    3500,
    3504,
    3506,
    *(3600 + 880 * k + b - 1 for k in (0, 1, 50) for b, _ in PLACES.values()),
]
VALUES = st.sampled_from([b"\0\0\0\0", b"\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\1", b"\0\2"]) | st.binary(
    min_size=1, max_size=4
)


@pytest.mark.filterwarnings("ignore:Generating overly large repr")
@settings(max_examples=300)
@given(
    damage=st.lists(st.tuples(st.sampled_from(WORDS), VALUES, st.booleans()), max_size=4),
    cut=st.just(0) | st.integers(0, 99000),
    su=st.booleans(),
)
def test_damaged_headers_give_a_plan_or_our_own_error(small, tmp_path_factory, damage, cut, su):
    path = write(
        tmp_path_factory.getbasetemp() / "damaged",
        small.traces()[:120],
        **{n: v[:120] for n, v in geometry(small).items()},
    )
    content = bytearray(path.read_bytes())
    for place, value, everywhere in damage:
        for start in range(place, len(content) - 4, 880 if everywhere and place >= 3600 else len(content)):
            content[start : start + len(value)] = value
    path.write_bytes(content[3600 * su : len(content) - cut])
    try:
        survey = jaxcrs.read(path, allow_truncated=True)
        description(survey)
        plan = make_plan(survey, jaxcrs.Settings(v0=2000))
    except JaxcrsError as error:
        assert str(error).count(". ") >= 1, "a cause and a cure"
    else:
        assert np.prod(plan.binning.shape) <= 50 * 120 + 100


REFUSED = {
    "Format4": "fixed point",
    "rotated": "header extensions",
    "trace-header": "header extensions",
    "broken": "truncated in trace 4",
    "text.sgy": "no traces",
}


def test_every_segyio_file(shared):
    paths = sorted((shared / "segy-format" / "segyio").glob("*.s*"))
    assert len(paths) > 40
    for path in paths:
        if refusal := next((message for start, message in REFUSED.items() if path.name.startswith(start)), None):
            with pytest.raises(JaxcrsError, match=refusal):
                jaxcrs.read(path)
            continue
        if path.suffix == ".su":
            with pytest.raises(JaxcrsError, match="--dt"):
                jaxcrs.read(path)
        survey = jaxcrs.read(path, dt=0.004 if path.suffix == ".su" else None)
        # Where segyio cannot be the witness, a twin that it can read is.
        twins = {"Format7": "f3.sgy", "Format15": "f3.sgy", "stanzas": "stanzas-known-count.sgy"}
        twin = (
            "small.sgy"
            if path.suffix == ".su"
            else next((t for start, t in twins.items() if path.name.startswith(start)), path.name)
        )
        with segyio.open(
            path.with_name(twin), ignore_geometry=True, endian="little" if "lsb" in twin else "big"
        ) as file:
            expected, times = file.trace.raw[:].astype(np.float32), file.samples / 1e3
        np.testing.assert_allclose(
            survey.traces(), expected % 2**24 if "Format15" in path.name else expected, rtol=1e-6, err_msg=path.name
        )
        np.testing.assert_allclose(survey.times, times, atol=1e-9, err_msg=path.name)
        assert description(survey)["traces"] == len(expected)


def test_every_obspy_file(shared):
    paths = sorted((shared / "segy-format" / "obspy").glob("*_first_trace"))
    assert len(paths) == 6
    for path in paths:
        survey = jaxcrs.read(path)
        expected = np.load(str(path).replace(".su_", ".sgy_") + ".npy").ravel()
        np.testing.assert_array_equal(survey.traces()[0], expected, err_msg=path.name)
        assert any("probably IEEE" in warning for warning in survey.warnings) == path.name.startswith("00001034")


@given(st.lists(st.integers(0, 479), max_size=200), st.booleans())
def test_any_traces_are_read_in_the_order_asked_for(small, small_file, chosen, is_sorted):
    chosen = np.array(sorted(chosen) if is_sorted else chosen, int)
    with mock.patch.object(storage, "CHUNK_BYTES", 2**16):
        raw = storage.read_raw(detect(small_file, None)[0], chosen)
    np.testing.assert_array_equal(raw[:, 240:].view(">f4"), small.traces(chosen))
