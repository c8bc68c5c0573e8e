"""`prepare` and `process`, on the raw land presets, whose faults are known."""

import base64
import dataclasses
import io
import re
import shlex
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import segyio
from PIL import Image

import jaxcrs
from benchmarks import imaging, land
from jaxcrs import JaxcrsError
from jaxcrs.runtime.checkpoints import DiskStore
from tests.support import LAND_STEPS, SMALL_MODEL, assert_same_bits, invoke, small_line
from tests.survey.files import as_field_records

NAME = "<b>line & $x_$ [red].sgy"
NO_STATICS = {"statics": False, "polarity": False}


@pytest.fixture(scope="module")
def raw():
    return jaxcrs.synthetic.preset("raw-land", size=0.5)


@pytest.fixture(scope="module")
def run(raw, tmp_path_factory):
    """For reading only: the file, the folder, and what the command said."""
    file = tmp_path_factory.mktemp("raw") / NAME
    jaxcrs.write(raw[0], file)
    with segyio.open(file, "r+", ignore_geometry=True) as traces:
        for number in range(traces.tracecount):
            traces.header[number] = {9: number // 7, 21: 0, 233: number}
    done = invoke("process", file, "--v0", 2000, "--datum", 0, "--out", file.with_name("out"))
    assert done.exit_code == 0, done.output
    return file, file.with_name("out"), done.stdout


@pytest.fixture(scope="module")
def done(run):
    return jaxcrs.load(run[1])


def test_raw_records_become_an_image(raw, done):
    assert land.preset_decibels(done.stack, raw[1]) > 13
    assert done.migration.settings["datum"] == done.stack.settings["datum"] == 0


@pytest.mark.slow
def test_seg2_files_with_tables_give_the_image_of_their_segy(run, done, tmp_path):
    files, tables = as_field_records(jaxcrs.read(run[0], edit=False), tmp_path)
    flags = "--shots", tables["shots"], "--stations", tables["stations"], "--v0", 2000, "--datum", 0
    said = invoke("process", *files, *flags, "--out", tmp_path / "out").stdout
    assert "jaxcrs prepare FILE... --" in said and f"stands for your {len(files)} files" in said
    found = jaxcrs.load(tmp_path / "out")
    assert found.run["warnings"] == done.run["warnings"]
    assert_same_bits(found.stack, done.stack)
    assert_same_bits(found.migration, done.migration)


def test_the_faults_of_the_stations_are_found(raw, done):
    stations, true = done.prepared.stations, land.true_faults(*raw)
    assert land.statics_error(stations, [own.delay for own in true]) < 1
    np.testing.assert_array_equal(stations["polarity"], np.concatenate([own.polarity for own in true]))
    assert np.corrcoef(np.log(stations["scale"]), np.log(np.concatenate([own.scale for own in true])))[0, 1] > 0.9
    before, after = done.prepared.run["statics"]["semblance"]
    assert after > 1.5 * before


def test_a_strong_shot_is_scaled_and_kept(raw, done):
    sources, prepared = land.true_faults(*raw)[0], done.prepared.survey
    is_strong = prepared.source[:, 0] == sources.points[sources.scale.argmax(), 0]
    assert prepared.live.all()
    assert 0.3 < prepared.traces(is_strong).std() / prepared.traces().std() < 1.5


def test_each_step_says_what_it_did(run, done):
    steps = done.prepared.run["steps"]
    assert tuple(steps) == LAND_STEPS and all(words in run[2] for words in steps.values())
    assert "60.0 Hz" in steps["hum"] and "2 receivers (at 600; 900)" in steps["polarity"]


def test_traces_keep_their_headers_and_gain_the_stacks_numbers(run, done):
    with (
        segyio.open(run[0], ignore_geometry=True) as before,
        segyio.open(run[1] / "prepared" / "prepared.sgy", ignore_geometry=True) as after,
    ):
        for byte in (9, 37, 41, 45, 73, 81, 233):
            np.testing.assert_array_equal(after.attributes(byte)[:], before.attributes(byte)[:])
        cdp, static = after.attributes(21)[:], after.attributes(103)[:]
    survey, bins = done.prepared.survey, done.stack.locations
    np.testing.assert_allclose(bins.x[np.searchsorted(bins.cdp, cdp)], (survey.source + survey.receiver)[:, 0] / 2)
    stations = done.prepared.stations
    late = [
        np.interp(points[:, 0], *(stations[name][stations["kind"] == kind] for name in ("x", "static_s")))
        for kind, points in (("source", survey.source), ("receiver", survey.receiver))
    ]
    np.testing.assert_allclose(static, -1e3 * sum(late), atol=0.51)


def test_the_printed_commands_do_the_same(run, done, tmp_path):
    lines = [shlex.split(line)[1:] for line in run[2].splitlines() if line.startswith("  jaxcrs ")]
    assert [words[0] for words in lines] == ["prepare", "stack", "migrate", "velocities"]
    for words in lines:
        assert invoke(*(word.replace(str(run[1]), str(tmp_path)) for word in words)).exit_code == 0
    assert_same_bits(jaxcrs.load(tmp_path / "stack"), done.stack)
    assert_same_bits(jaxcrs.load(tmp_path / "migration"), done.migration)
    assert (tmp_path / "velocities.csv").read_text() == (run[1] / "velocities.csv").read_text()


def test_the_report_holds_its_pictures_and_a_name_stays_text(done):
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, attrs: tags.append((tag, dict(attrs))), words.append
    parser.feed(done.report.read_text())
    assert NAME in words and not {"b", "script", "link"} & {tag for tag, _ in tags}
    assert all(own["href"].startswith("#") for tag, own in tags if tag == "a")
    pictures = {
        own["alt"]: Image.open(io.BytesIO(base64.b64decode(own["src"].removeprefix("data:image/png;base64,"))))
        for tag, own in tags
        if tag == "img"
    }
    assert len(pictures) == 8
    for name in ("The CMP stack", "The CRS stack", "The time migration"):
        assert np.all(np.greater(pictures[name].size, done.stack.stack.shape))
    assert set(done.prepared.run["steps"].values()) <= set(words)


def test_a_stopped_run_resumes_with_the_datum_that_it_chose(raw, run, tmp_path, monkeypatch):
    def until_the_stack(store, name, *rest, put=DiskStore.put):
        if (tmp_path / "prepared" / "run.json").exists() and name == "field":
            raise KeyboardInterrupt
        put(store, name, *rest)

    words = "process", run[0], "--v0", 2000, "--out", tmp_path, "--select", "tracl!=-1"
    with monkeypatch.context() as patch:
        patch.setattr(DiskStore, "put", until_the_stack)
        assert invoke(*words).exit_code
    said = invoke(*words).stdout
    assert "prepared/ is already finished" in said and "Resuming" in said
    datum, top = jaxcrs.load(tmp_path).stack.settings["datum"], raw[0].receiver_elevation.max()
    assert top <= datum < top + 10 and f"the datum is {datum:g} m" in said and f"--datum {datum:g} " in said
    assert "chosen by jaxcrs" in (tmp_path / "report.html").read_text()


def test_another_run_replaces_a_result_only_when_told_to(run, tmp_path):
    out = shutil.copytree(run[1], tmp_path / "out")
    words = "process", run[0], "--v0", 2000, "--datum", 0, "--no-hum", "--out", out
    assert "--overwrite" in invoke(*words).stderr
    assert "--no-hum" in invoke(*words, "--overwrite").stdout
    assert jaxcrs.load(out).prepared.run["steps"]["hum"] == "off"
    inside = invoke("process", out / "prepared" / "prepared.sgy", "--v0", 2000, "--out", out, "--overwrite")
    assert "would destroy" in inside.stderr


def test_with_every_step_off_the_traces_come_back(raw):
    prepared = jaxcrs.prepare(raw[0], v0=2000, **dict.fromkeys(LAND_STEPS, False))
    np.testing.assert_allclose(prepared.survey.traces(), raw[0].traces(), atol=1e-5 * np.abs(raw[0].traces()).max())


def test_the_mute_follows_the_first_arrivals(raw):
    survey, off = raw[0], dict.fromkeys(set(LAND_STEPS) - {"mute"}, False)
    opens = survey.times[(jaxcrs.prepare(survey, v0=2000, **off).survey.traces() != 0).argmax(axis=1)]
    distance = np.hypot(survey.offset, survey.source_elevation - survey.receiver_elevation)
    late = (opens - distance / 2000)[distance > 400]
    first, last = np.percentile(late, [1, 99])
    assert 0.025 < first < last < 0.05  # the direct wave's half-length is 0.035 s


def test_a_reversal_that_is_left_in_is_named(raw):
    prepared = jaxcrs.prepare(raw[0], v0=2000, polarity=False)
    assert np.all(prepared.stations["polarity"] == 1)
    assert any("2 receivers (at 600; 900) is reversed" in warning for warning in prepared.run["warnings"])


@pytest.mark.parametrize("command", ["process", "prepare"])
def test_times_given_to_the_mute_switch_are_sent_to_stack(command, run, tmp_path):
    done = invoke(command, run[0], "--v0", 2000, "--mute", "0:0.1,1000:0.6", "--out", tmp_path)
    assert done.exit_code and "--mute takes no value" in done.output and "`jaxcrs stack --mute`" in done.output


def test_a_nearly_dead_receiver_is_named_with_a_channel_that_leaves_it_out(raw, tmp_path):
    x, file = raw[0].receiver[:, 0], tmp_path / "faint.sgy"
    jaxcrs.write(raw[0].with_samples(raw[0].traces() * np.where(x[:, None] == 300, 0.005, 1)), file)
    with segyio.open(file, "r+", ignore_geometry=True) as traces:
        for number, channel in enumerate(np.unique(x, return_inverse=True)[1]):
            traces.header[number] = {13: 1 + channel}
    (warning,) = jaxcrs.prepare(jaxcrs.read(file), v0=2000, **NO_STATICS).run["warnings"]
    assert "1 receiver (at 300) have under 5%" in warning
    channel = re.search(r"channel (\d+) of record", warning)[1]
    np.testing.assert_array_equal(jaxcrs.read(file, select=f"tracf!={channel}", edit=False).live, x != 300)


@pytest.mark.parametrize(("noise", "unit"), [(0, 1), (0.05, 1e-20), (0.05, 1e20)])
def test_records_that_need_nothing_keep_their_reflections(noise, unit):
    survey, clean = small_line(noise=noise), small_line(noise=0).traces()
    prepared = jaxcrs.prepare(survey.with_samples(survey.traces() * unit), v0=2000, deconvolution=False, **NO_STATICS)
    found = prepared.survey.traces() / unit
    assert prepared.run["steps"]["spreading"] == prepared.run["steps"]["hum"] == "none found"
    assert np.sum(found * clean) / np.sum(clean**2) == pytest.approx(1, abs=0.06)


def test_without_stations_the_other_steps_are_still_done(small):
    prepared = jaxcrs.prepare(dataclasses.replace(small, live=small.source[:, 0] == small.source[200, 0]), v0=2000)
    assert "cannot be told apart" in prepared.run["warnings"][-1] and "weighted" in prepared.run["steps"]["denoise"]
    assert len(prepared.stations["x"]) == 0 and prepared.plot().axes


@pytest.mark.parametrize(
    ("options", "words"),
    [({"denoize": False}, "denoise"), ({"hum": "no"}, "true or false"), ({"v0": 2}, "v0")],
)
def test_bad_options_are_refused_before_any_work(small, tmp_path, options, words):
    for verb in (jaxcrs.prepare, jaxcrs.process):
        with pytest.raises(JaxcrsError, match=words):
            verb(small, out=tmp_path / "out", **{"v0": 2000} | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["stations.csv", "examples.npz"])
def test_a_damaged_folder_says_so(run, tmp_path, name):
    folder = shutil.copytree(run[1] / "prepared", tmp_path / "prepared")
    (folder / name).write_bytes(b"kind,x\nsource,1\n")
    with pytest.raises(JaxcrsError, match=re.escape(str(folder))):
        jaxcrs.load(folder)


def test_a_prepared_folder_and_a_section_can_be_drawn(run, tmp_path):
    assert invoke("plot", run[1] / "prepared", "--out", tmp_path / "a.png").exit_code == 0
    assert str(Path(run[1], "stack")) in invoke("plot", run[1]).stderr
    assert "only for a stack" in invoke("plot", run[1] / "prepared", "--clip", 90).stderr


@pytest.mark.slow
def test_a_raw_patch_is_processed_in_3d(tmp_path):
    survey, model = jaxcrs.synthetic.preset("raw-patch")
    done, true = jaxcrs.process(survey, v0=2000, datum=0, out=tmp_path), land.true_faults(survey, model)
    assert land.preset_decibels(done.stack, model) > 15.5
    assert land.statics_error(done.prepared.stations, [own.delay for own in true]) < 0.8
    np.testing.assert_array_equal(done.prepared.stations["polarity"], np.concatenate([own.polarity for own in true]))
    assert set(done.prepared.survey.inline) <= set(done.migration.locations.inline.ravel())


@pytest.mark.slow
def test_raw_ridge(shared):
    row = land.ridge_row("raw")
    assert row["process, dB"] > 9.5 and row["statics' error, ms"] < 1.2
    assert row["reversed at"] == row["truly"]


@pytest.mark.slow
def test_the_model_under_raw_ridge(shared):
    line, survey, result = imaging.stacked("ridge")
    assert imaging.model_errors(line, jaxcrs.tomography(result, prestack=survey))[0] < 1


@pytest.mark.slow
def test_tidy_ridge_comes_to_no_harm(shared):
    row = land.ridge_row("tidy")
    assert row["process, dB"] > row["stack alone"] - 0.2 > 13.5


@pytest.mark.slow
def test_the_halves_of_forge_agree(shared):
    assert land.forge_bits() > 22


def test_a_run_that_is_refused_at_once_does_not_bar_the_next(tmp_path):
    with pytest.raises(JaxcrsError, match="under 64 samples"):
        jaxcrs.process(SMALL_MODEL.survey([0.0, 50], [100.0, 250], samples=40), v0=2000, out=tmp_path / "out")
    assert not any((tmp_path / "out").iterdir())
