"""A folder is of one version of the code and of one input, and tells nothing of the user's folders."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.runtime.checkpoints import DiskStore
from tests.support import FLAGS, OPTIONS, assert_same_bits, invoke
from tests.survey.files import as_field_records, geometry, write


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def stopping_at_the_field(store, name, *rest, put=DiskStore.put):
    if name == "field":
        raise KeyboardInterrupt
    put(store, name, *rest)


def test_the_code_is_known_by_its_source_wherever_it_lies(tmp_path):
    from jaxcrs.runtime.code import CODE

    def code():
        script = "from jaxcrs.runtime.code import CODE; print(CODE)"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip()

    package = shutil.copytree(Path(jaxcrs.__file__).parent, tmp_path / "jaxcrs")
    assert code() == CODE and jaxcrs.__version__ != "0.1.0"
    with (package / "stacking" / "image" / "patches.py").open("a") as file:
        file.write("# mended\n")
    assert code() != CODE


@pytest.mark.parametrize("is_finished", [False, True])
def test_the_work_of_other_code_is_neither_taken_nor_lost(small_file, small_folder, tmp_path, monkeypatch, is_finished):
    words = "stack", small_file, *FLAGS, "--out", tmp_path
    with monkeypatch.context() as patch:
        patch.setattr("jaxcrs.store.folder.CODE", "0ld")
        patch.setattr(DiskStore, "put", DiskStore.put if is_finished else stopping_at_the_field)
        invoke(*words)
    before = contents(tmp_path)
    assert f"another version of jaxcrs ({jaxcrs.__version__}+0ld, and this is" in invoke(*words).stderr
    assert contents(tmp_path) == before
    assert "Resuming" not in invoke(*words, "--overwrite").stdout
    assert_same_bits(jaxcrs.load(tmp_path), jaxcrs.load(small_folder))


def negate_the_last_sample(path):
    with path.open("r+b") as file:
        file.seek(-4, os.SEEK_END)
        sample = -np.frombuffer(file.read(), ">f4")
        file.seek(-4, os.SEEK_END)
        file.write(sample.astype(">f4").tobytes())


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_file_that_changes_during_a_run_gives_no_result(small_file, small_folder, tmp_path, is_replaced):
    class Meddling(jaxcrs.Progress):
        def advance(self, stage, fraction):
            if not fraction:
                changed = shutil.copy(path, tmp_path / "new.sgy") if is_replaced else path
                negate_the_last_sample(changed)
                changed.replace(path)

    path = shutil.copy(small_file, tmp_path / "a.sgy")
    with pytest.raises(JaxcrsError, match=r"a\.sgy has changed since it was opened"):
        jaxcrs.stack(jaxcrs.read(path), **OPTIONS, out=tmp_path / "out", progress=Meddling())
    assert not (tmp_path / "out" / "run.json").exists()
    shutil.copy(small_file, path)
    assert_same_bits(jaxcrs.stack(jaxcrs.read(path), **OPTIONS, out=tmp_path / "out"), jaxcrs.load(small_folder))


def test_a_file_counts_by_them_and_not_by_its_times(small, small_file, tmp_path):
    path = shutil.copy(small_file, tmp_path / "a.sgy")
    survey = jaxcrs.read(path)
    os.utime(path, (1e9, 1e9))
    np.testing.assert_array_equal(survey.traces(), small.traces())
    negate_the_last_sample(path)
    os.utime(path, (1e9, 1e9))
    with pytest.raises(JaxcrsError, match="has changed"):
        survey.traces([0])


def test_a_table_counts_as_it_was_when_it_was_read(small, tmp_path):
    files, tables = as_field_records(small, tmp_path)
    survey = jaxcrs.read(files, **tables)
    header, first, *others = Path(tables["stations"]).read_text().splitlines()
    number, x, *rest = first.split(",")
    Path(tables["stations"]).write_text("\n".join([header, ",".join([number, str(float(x) - 5), *rest]), *others]))
    jaxcrs.write(survey, tmp_path / "copy.sgy")
    np.testing.assert_array_equal(jaxcrs.read(tmp_path / "copy.sgy").receiver, survey.receiver)
    assert jaxcrs.read(files, **tables).fingerprint != survey.fingerprint


def test_a_survey_keeps_the_samples_of_its_fingerprint(small):
    data = small.traces()
    survey = small.with_samples(data)
    data *= -1
    np.testing.assert_array_equal(survey.traces(), small.traces())


def test_an_open_result_takes_nothing_from_the_run_that_replaces_it(small_folder, small_result, tmp_path):
    old = jaxcrs.load(shutil.copytree(small_folder, tmp_path / "out"))
    small_result.save(tmp_path / "out", overwrite=True)
    for reading in (lambda: old.stack, lambda: old._estimate("field")):
        with pytest.raises(JaxcrsError, match="has changed"):
            reading()


def test_a_new_series_of_offsets_leaves_none_of_another_survey(small_file, tmp_path, monkeypatch):
    old = shutil.copytree(Path(__file__).parents[1] / "release/format-1/common-offset", tmp_path / "half-offset-300")
    (old / "notes.txt").write_text("mine")
    monkeypatch.setattr(jaxcrs, "stack", lambda *_, **__: None)
    words = "stack", small_file, *FLAGS, "--half-offset", "100,200", "--out", tmp_path
    assert invoke(*words).exit_code == 0 and jaxcrs.load(old).kind == "common-offset"
    assert invoke(*words, "--overwrite").exit_code == 0
    assert [path.name for path in old.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/home/ann/a.sgy: it has 3 m/s and/or 4 ft/s.", "a.sgy: it has 3 m/s and/or 4 ft/s."),
        ("See /data/Big Oil, Inc/line 7/a.sgy and /b/c.csv at 2 m/s.", "See a.sgy and c.csv at 2 m/s."),
        (r"In (C:\Users\Ann Lee\a.sgy) or \\host\share\b.su, ~/x/c.su", "In (a.sgy) or b.su, c.su"),
        ("A ratio of 1 / 2 / 3, in s/m^2.", "A ratio of 1 / 2 / 3, in s/m^2."),
    ],
)
def test_the_report_shows_no_folder(text, expected):
    from jaxcrs.plotting.report import warning_list

    assert f"<li>{expected}</li>" in warning_list([text])


def test_no_file_of_a_result_names_a_folder(small, tmp_path, monkeypatch):
    (secret := tmp_path / "Client No. 5").mkdir()
    monkeypatch.chdir(tmp_path)
    files, tables = as_field_records(small, secret)
    tables = {name: Path(path).relative_to(tmp_path) for name, path in tables.items()}
    result = jaxcrs.stack(jaxcrs.read(files[:-1], **tables), **OPTIONS, cdps=(18, 22), out="out")
    result.save("copy")
    assert any(text.startswith(f"{tables['shots'].name} has rows") for text in result.run["warnings"])
    for path, content in (contents(Path("out")) | contents(Path("copy"))).items():
        assert not any(name.encode() in content for name in (secret.name, tmp_path.name)), path


def with_a_spike(small, path):
    data = small.traces()
    data[250, 20] = 300
    return write(path, data, **geometry(small))


@pytest.fixture(scope="module")
def unedited(small, tmp_path_factory):
    """A file that editing would change, and its stack without."""
    path = with_a_spike(small, tmp_path_factory.mktemp("unedited") / "a.sgy")
    assert "Edited" in jaxcrs.read(path).warnings[0]
    return path, jaxcrs.stack(jaxcrs.read(path, edit=False), **OPTIONS, out=path.with_name("result")).folder


LATER = {
    "migrate": "migrate RESULT --prestack FILE --velocity 2000",
    "enhance": "enhance FILE --attributes RESULT",
    "inspect": "inspect FILE --attributes RESULT --cdp 20",
    "statics": "statics FILE --attributes RESULT --rounds 1",
    "tomography": "tomography RESULT --prestack FILE",
}


@pytest.mark.parametrize(
    "verb", [*list(LATER)[:3], *(pytest.param(v, marks=pytest.mark.slow) for v in list(LATER)[3:])]
)
def test_later_commands_read_as_the_stack_did_and_notice_other_traces(unedited, small_file, tmp_path, verb):
    def said(file):
        words = [{"FILE": file, "RESULT": unedited[1]}.get(word, word) for word in LATER[verb].split()]
        done = invoke(*words, "--out", tmp_path / "out.png", "--overwrite")
        assert done.exit_code == 0, done.output
        return done.stderr

    assert "not the very traces" in said(small_file)
    warnings = said(shutil.copy(unedited[0], tmp_path / "renamed.sgy"))
    assert "Edited" not in warnings and "not the very traces" not in warnings


def test_the_library_reads_files_as_the_stack_did(unedited, small_file, caplog):
    path, result = unedited
    as_stacked = jaxcrs.read(path, edit=False)
    found, expected = (jaxcrs.migrate(result, prestack=traces, velocity=2000) for traces in (path, as_stacked))
    np.testing.assert_array_equal(found.gathers, expected.gathers)
    jaxcrs.differentiable(path, result)
    assert not caplog.text
    jaxcrs.differentiable(jaxcrs.read(small_file), result)
    assert "not the very traces" in caplog.text


def test_a_folder_of_the_last_release_says_how_to_read_too(unedited, tmp_path):
    folder = shutil.copytree(unedited[1], tmp_path / "old")
    run = json.loads((folder / "run.json").read_text())
    run["input"] = {name: value for name, value in run["input"].items() if name not in ("options", "digests")}
    (folder / "run.json").write_text(json.dumps(run))
    assert not jaxcrs.migrate(folder, prestack=unedited[0], velocity=2000).run["warnings"]


def test_other_traces_in_memory_are_noticed(small, small_result, caplog):
    jaxcrs.differentiable(small, small_result)
    assert not caplog.text
    jaxcrs.differentiable(small.shifted(0.008), small_result)
    assert "not the very traces" in caplog.text


def test_every_option_of_reading_is_taken_again_but_not_for_a_copy(small, tmp_path):
    files, tables = as_field_records(small, tmp_path)
    survey = jaxcrs.read(files, **tables, time_zero=0.008, select={"tracf": range(2, 99)})
    result = jaxcrs.stack(survey, **OPTIONS, out=tmp_path / "result")
    expected = jaxcrs.enhance(survey, result).traces()
    np.testing.assert_array_equal(jaxcrs.enhance(files, result.folder).traces(), expected)
    assert jaxcrs.enhance(files[: len(files) // 2], result).t_first == survey.t_first
    jaxcrs.write(survey, tmp_path / "copy.sgy")
    assert jaxcrs.enhance(tmp_path / "copy.sgy", result).t_first == pytest.approx(survey.t_first)
