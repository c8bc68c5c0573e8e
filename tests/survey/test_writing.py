"""What is written says what it holds, to us and to segyio."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest
import segyio
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxcrs
from jaxcrs.store.sections import write_sections
from tests import support
from tests.support import FLAGS
from tests.survey.files import geometry, patched, write

FOOT = 0.3048
PLACES = ("source", "receiver", "source_elevation", "receiver_elevation", "source_depth")


class Form(NamedTuple):
    """A way to store a line. `interval` is in microseconds, `delay` in ms, and `unit` in m."""

    order: str
    su: bool
    unit: float
    scalar: int
    interval: float
    delay: float
    has_coordinates: bool
    moved: bool

    def written(self, path, small, rows=slice(None)):
        """The file, and the options that it needs."""
        words = {name: values[rows] / self.unit for name, values in geometry(small).items()}
        words |= {name: -self.scalar * words[name] * self.has_coordinates for name in ("sx", "gx")}
        words |= {"cdp": geometry(small)["cdp"][rows], "selev": 1200, "gelev": 1000, "sdepth": 200, "scalel": -10}
        options = {"units": "ft"} if self.su and self.unit == FOOT else {}
        if self.moved:
            words |= {"at_205": words["cdp"], "cdp": 0, "at_201": words["offset"], "offset": 0, "scalco": 7}
            options |= {"header": {"cdp": "205:2", "offset": 201}, "scalar": self.scalar}
        per_ms = 1 if self.su else 10
        words = {"scalco": self.scalar, "sctrh": -10, "mute": 24 * per_ms, "d1": 4.0 * self.su} | words
        words |= {"delrt": self.start * 1e3 * per_ms, "dt": min(self.interval, 65535)}
        write(path, small.traces()[rows], order=self.order, su=self.su, **words)
        if self.su:
            return path, options | ({} if self.interval % 1 == 0 else {"dt": self.interval / 1e6})
        binary = {3501: b"\2\0", 3217: ("H", round(words["dt"])), 3273: ("d", self.interval)}
        return patched(path, binary | {3255: ("h", 1 + (self.unit == FOOT))}, self.order), options

    @property
    def start(self):
        return (round(self.delay) if self.su else self.delay) / 1e3


def forms(intervals=(62.5, 250, 1e3 / 3, 4000, 40000), delays=(0, 20, -8, 12.5, 1000.1), coordinates=(True, False)):
    choices = "<>", (False, True), (1.0, FOOT), (-10, -100, -1000), intervals, delays, coordinates, (False, True)
    return st.builds(Form, *map(st.sampled_from, choices))


def as_segyio_reads(path):
    """Geometry in m, and times in s."""
    with segyio.open(path, ignore_geometry=True) as file:
        unit = FOOT if file.bin[3255] == 2 else 1

        def word(byte, scalar_byte=None):
            scalar = file.attributes(scalar_byte)[:] if scalar_byte else np.ones(1)
            return file.attributes(byte)[:] * np.where(scalar < 0, 1 / np.maximum(-scalar, 1), np.maximum(scalar, 1))

        return {
            "source": np.stack([word(73, 71), word(77, 71)], axis=1) * unit,
            "receiver": np.stack([word(81, 71), word(85, 71)], axis=1) * unit,
            "source_elevation": word(45, 69) * unit,
            "receiver_elevation": word(41, 69) * unit,
            "source_depth": word(49, 69) * unit,
            "offset": word(37) * unit,
            "cdp": word(21),
            "cdp_x": word(181, 71) * unit,
            "static": word(103, 215) / 1e3,
            "mute": word(113, 215) / 1e3,
            "time_scalar": word(215),
            "t_first": file.samples[0] / 1e3,
            "interval": file.bin[3217] % 2**16,
            "traces": file.trace.raw[:],
        }


def assert_holds(path, survey, traces=None):
    """The file, read with no options, has this survey's geometry and times, and these samples."""
    ours, theirs = jaxcrs.read(path), as_segyio_reads(path)
    assert not ours.problems
    for name in (*PLACES, "offset", "cdp"):
        np.testing.assert_allclose(getattr(ours, name), getattr(survey, name), atol=0.5 if name == "offset" else 0.006)
        np.testing.assert_allclose(theirs[name], getattr(ours, name), rtol=1e-12)
    np.testing.assert_allclose(ours.times, survey.times, rtol=1e-11, atol=1e-9 * survey.dt)
    assert theirs["t_first"] == pytest.approx(ours.t_first, abs=5.001e-4)
    assert theirs["interval"] == pytest.approx(ours.dt * 1e6, abs=0.5)
    np.testing.assert_array_equal(theirs["traces"], ours.traces())
    if traces is not None:
        np.testing.assert_array_equal(ours.traces(), traces)
    return theirs


@settings(max_examples=80)
@given(form=forms(), in_memory=st.booleans())
def test_a_survey_is_written_as_it_was_read(small, tmp_path_factory, form, in_memory):
    folder = tmp_path_factory.mktemp("copy")
    path, options = form.written(folder / "in", small)
    survey = jaxcrs.read(path, **options)
    assert (survey.dt, survey.t_first) == pytest.approx((form.interval / 1e6, form.start), rel=1e-12)
    np.testing.assert_allclose(survey.receiver, small.receiver * form.has_coordinates, atol=0.02)
    jaxcrs.write(survey.with_samples(survey.traces()) if in_memory else survey, folder / "out")
    theirs = assert_holds(folder / "out", survey, small.traces())
    assert np.all(np.isin(theirs["time_scalar"], (0, 1)))
    if not in_memory:
        np.testing.assert_allclose(theirs["mute"], 0.024)
        assert not theirs["cdp_x"].any()
        again = jaxcrs.read(folder / "out", **options)
        np.testing.assert_array_equal([again.cdp, again.offset], [survey.cdp, survey.offset])


@given(first=forms(), unit=st.sampled_from([1.0, FOOT]), order=st.sampled_from("<>"))
def test_files_in_different_units_are_written_in_one(small, tmp_path_factory, first, unit, order):
    folder, first = tmp_path_factory.mktemp("mixed"), first._replace(su=False)
    path, options = first.written(folder / "a", small, slice(200))
    other, _ = first._replace(unit=unit, order=order).written(folder / "b", small, slice(200, None))
    survey = jaxcrs.read([path, other], **options)
    jaxcrs.write(survey, folder / "out")
    assert_holds(folder / "out", survey, small.traces())
    np.testing.assert_allclose(jaxcrs.read(folder / "out", **survey._overrides).offset, survey.offset, atol=0.5)


def invoke(*arguments, **options):
    header = [f"--header={name}={byte}" for name, byte in options.pop("header", {}).items()]
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    done = support.invoke(*arguments, *header, *flags)
    assert done.exit_code == 0, done.output


@pytest.mark.slow
@settings(max_examples=3)
@example(form=Form("<", False, FOOT, -100, 4000.25, 0.5, has_coordinates=True, moved=True))
@example(form=Form("<", True, FOOT, -10, 4000, 0, has_coordinates=False, moved=False))
@given(form=forms(intervals=(4000, 4000.25), delays=(0, 0.5)))
def test_every_command_keeps_geometry_and_times(small, tmp_path_factory, form):
    """The axes differ little, so that the runs can share compiled programs."""
    folder = tmp_path_factory.mktemp("commands")
    path, options = form.written(folder / "in", small)
    survey, result = jaxcrs.read(path, **options), folder / "result"
    invoke("stack", path, *FLAGS, out=result, **options, **({} if form.has_coordinates else {"bin_size": 25}))
    loaded, section = jaxcrs.load(result), as_segyio_reads(result / "stack.sgy")
    np.testing.assert_allclose(jaxcrs.read(result / "stack.sgy").times, survey.times, atol=1e-12)
    np.testing.assert_allclose(section["cdp_x"], 25 * (np.arange(40) + (not form.has_coordinates)), atol=0.03)
    np.testing.assert_array_equal(section["traces"], loaded.stack)
    np.testing.assert_array_equal(jaxcrs.read(result / "v_nmo.sgy").traces(), loaded.v_nmo)

    invoke("enhance", path, attributes=result, out=folder / "enhanced", **options)
    assert_holds(folder / "enhanced", survey)
    invoke("enhance", path, attributes=result, out=folder / "regular", regular_offsets=100, **options)
    regular = jaxcrs.read(folder / "regular")
    assert_holds(folder / "regular", regular)
    np.testing.assert_allclose(regular.offset, (regular.receiver - regular.source)[:, 0], atol=0.2)
    np.testing.assert_allclose(regular.times, survey.times, atol=1e-12)
    if form.has_coordinates:
        invoke("statics", path, attributes=result, out=folder / "statics", rounds=1, **options)
        recorded = assert_holds(folder / "statics" / "corrected.sgy", survey)["static"]
        found = jaxcrs.load(folder / "statics")
        removed = sum(
            np.interp(points[:, 0], *table[np.argsort(table[:, 0])][:, [0, 2]].T)
            for points, table in ((survey.source, found.sources), (survey.receiver, found.receivers))
        )
        np.testing.assert_allclose(recorded, -removed, atol=5.1e-4)


def test_synth_writes_its_preset(tmp_path):
    invoke("synth", "patch", size=0.1, out=tmp_path / "a")
    survey = jaxcrs.synthetic.preset("patch", size=0.1)[0]
    signed = np.sign(jaxcrs.read(tmp_path / "a").offset) * survey.offset
    assert_holds(tmp_path / "a", dataclasses.replace(survey, offset=signed), survey.traces())


@pytest.mark.parametrize(("dt", "t_first"), [(9.375e-11, -5e-9), (0.1, 40.0), (62.5e-6, 0.1000625)])
def test_an_axis_that_no_short_word_holds_is_read_back_exactly(small, tmp_path, dt, t_first):
    jaxcrs.write(dataclasses.replace(small, dt=dt, t_first=t_first), tmp_path / "a")
    survey = jaxcrs.read(tmp_path / "a")
    assert (survey.dt, survey.t_first) == pytest.approx((dt, t_first), rel=1e-12, abs=0)
    assert not survey.warnings


@pytest.mark.parametrize(
    ("dt", "t_first", "interval", "delay"),
    [(62.5e-6, 0.1005, 62, 100), (9.375e-11, -5.2e-9, 94, -5), (0.004, 0, 4000, 0)],
)
def test_programs_that_ignore_scalars_and_revision_2_get_the_nearest_axis(
    small, obspy_read, tmp_path, dt, t_first, interval, delay
):
    jaxcrs.write(dataclasses.replace(small, dt=dt, t_first=t_first), tmp_path / "a")
    stream = obspy_read(tmp_path / "a")
    np.testing.assert_array_equal([trace.data for trace in stream], small.traces())
    assert stream[0].stats.delta == pytest.approx(interval / 1e6)
    assert (
        stream[0].stats.segy.trace_header.delay_recording_time
        == as_segyio_reads(tmp_path / "a")["t_first"] * 1e3
        == delay
    )


def test_the_exact_interval_yields_to_a_program_that_has_resampled_the_file(small, tmp_path):
    jaxcrs.write(dataclasses.replace(small, dt=62.5e-6), tmp_path / "a")
    with segyio.open(tmp_path / "a", "r+", ignore_geometry=True) as file:
        file.bin[3217], file.header[:] = 125, {117: 125}
    assert jaxcrs.read(tmp_path / "a").dt == 125e-6


def test_a_copy_records_what_was_done_so_that_it_is_not_done_twice(small, tmp_path):
    data = np.rint(800 * small.traces()) + 4000
    data[7] = 99
    words = {"sstat": 4, "gstat": np.resize([4, -8], 480), "laga": 4, "trwf": 3, "code": 3} | geometry(small)
    survey = jaxcrs.read(write(tmp_path / "in", data, **words), header_statics=True).shifted(0.008)
    jaxcrs.write(survey, tmp_path / "out")
    np.testing.assert_allclose(as_segyio_reads(tmp_path / "out")["static"], np.resize([0.012, 0], 480))
    again = jaxcrs.read(tmp_path / "out", header_statics=True)
    np.testing.assert_array_equal(again.traces(), survey.traces())
    np.testing.assert_array_equal(again.live, np.arange(480) != 7)


@pytest.mark.parametrize(("order", "expected"), [("cdp", (12, 12, 2)), ("sx", (12, 12, 5)), ("offset", (12, 12, -1))])
def test_the_binary_header_describes_the_gathers(small, tmp_path, order, expected):
    rows = np.argsort(geometry(small)[order], kind="stable")
    words = {name: values[rows] for name, values in geometry(small).items()}
    jaxcrs.write(jaxcrs.read(write(tmp_path / "in", small.traces(rows), **words)), tmp_path / "out")
    with segyio.open(tmp_path / "out", ignore_geometry=True) as file:
        assert (file.bin[3213], file.bin[3227], file.bin[3229]) == expected


@pytest.mark.parametrize("cdp", [[5, 6, 7], [50, 25, 0], [9]])
@pytest.mark.parametrize("kind", ["zero-offset", "tomography"])
def test_plain_segyio_opens_a_section_and_depth_says_that_it_is(tmp_path, cdp, kind):
    cdp, section = np.array(cdp), np.random.default_rng(0).random((len(cdp), 60), np.float32)
    run = {"kind": kind, "samples": 60, "dt": 0.01, "t_first": 0.0, "unit": 1.0, "settings": {"datum": None}}
    run["domain"] = "depth" if kind == "tomography" else "time"
    locations = jaxcrs.Locations(25.0 * cdp, 0.0 * cdp, cdp, 0 * cdp, 0 * cdp)
    write_sections(tmp_path, run, locations, [(np.arange(len(cdp)), {"a": section})])
    with segyio.open(tmp_path / "a.sgy") as file:
        np.testing.assert_array_equal(segyio.tools.cube(file).reshape(section.shape), section)
        assert (file.bin[3213], file.bin[3227], file.bin[3229]) == (1, 1, 4)
        assert (b"Depth, 10 m" in file.text[0]) == (file.header[0][29] == 25) == (kind == "tomography")
    assert any("depth" in problem for problem in jaxcrs.read(tmp_path / "a.sgy").problems) == (kind == "tomography")
