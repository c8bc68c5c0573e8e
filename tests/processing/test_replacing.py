"""`process` over an earlier result, and with the filters that its warnings name."""

import os
import shutil
from contextlib import suppress

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.store.claims import claim
from jaxcrs.store.folder import new_run, read_run
from tests.support import LAND_STEPS, SMALL_MODEL, assert_same_bits, at_events, invoke

NO_INPUT = {"fingerprint": "", "files": [], "traces": 0, "reading": {}}
QUICK = {"v0": 2000, "midpoint_aperture": 100, **dict.fromkeys(LAND_STEPS, False)}
QUICK_FLAGS = ["--v0", 2000, "--midpoint-aperture", 100, *(f"--no-{step}" for step in LAND_STEPS)]


@pytest.fixture(scope="module")
def first(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("processed")
    assert jaxcrs.process(small, out=folder, **QUICK).migration
    return folder


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first, tmp_path / "out")


def test_the_old_result_stays_whole_until_all_of_it_is_replaced(small, first, out):
    class Stopping(jaxcrs.Progress):
        def advance(self, stage, fraction):
            if stage == "Report":
                raise KeyboardInterrupt

    (out / "stack" / "notes.txt").write_text("mine")
    noise = small.with_samples(np.random.default_rng(0).standard_normal((len(small), small.samples)))
    with pytest.raises(KeyboardInterrupt):
        jaxcrs.process(noise, out=out, overwrite=True, progress=Stopping(), **QUICK)
    assert_same_bits(jaxcrs.load(out).stack, jaxcrs.load(first).stack)
    done = jaxcrs.process(noise, out=out, **QUICK)
    assert done.migration is None and done.stack.folder == out / "stack"
    np.testing.assert_allclose(done.prepared.survey.traces(), noise.traces(), atol=1e-4)
    assert {path.name for path in out.iterdir()} == {"prepared", "stack", "report.html", "run.json"}
    assert (out / "stack" / "notes.txt").read_text() == "mine"


def test_a_part_of_another_run_is_noticed(out, small_result):
    small_result.save(out / "stack", overwrite=True)
    with pytest.raises(JaxcrsError, match="replaced by another run's"):
        jaxcrs.load(out)


def stand_in(folder, survey, parts, overwrite):
    """What `process` does to its folder. Each file holds the survey's name."""
    from jaxcrs.store.parts import exchange_parts, place_for_parts

    run = new_run("process", signature=survey, settings={}, input=NO_INPUT, commands={}, chose_datum=False)
    with claim(folder, run, overwrite) as claimed:
        place = place_for_parts(claimed, "abc", overwrite)
        for part in parts:
            with claim(place / part, run, False) as own:
                if not own.is_finished:
                    for name in ("1.txt", "2.txt"):
                        (own.work / name).write_text(survey)
                    own.finish(run | {"files": ["1.txt", "2.txt"]})
            read_run(place / part)
        if not claimed.is_finished:
            (claimed.work / "report.txt").write_text(survey)
            exchange_parts(claimed, "abc", ["report.txt"])
            claimed.finish(run | {"files": ["report.txt"]})


def test_a_kill_at_any_moment_mixes_nothing_and_the_same_command_finishes(tmp_path, monkeypatch):
    def surveys_in(folder):
        found = [path for path in folder.rglob("*.txt") if "unfinished" not in path.parts]
        return sorted(path.read_text() for path in found)

    def copying_first(function):
        def change(*arguments, **keywords):
            moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))
            return function(*arguments, **keywords)

        return change

    folder, moments = tmp_path / "out", []
    monkeypatch.setattr(os, "fsync", lambda _: None)
    stand_in(folder, "old", "abc", False)
    (folder / "a" / "notes.md").write_text("mine")
    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink", "rmdir"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        stand_in(folder, "new", "ab", True)
    assert len(moments) > 50
    for moment in moments:
        assert len(set(surveys_in(moment))) <= 1
        with suppress(JaxcrsError):
            assert surveys_in(moment) == {"old": ["old"] * 7, "new": ["new"] * 5}[read_run(moment)["signature"]]
        third = shutil.copytree(moment, tmp_path / f"third-{moment.name}")
        stand_in(third, "third", "a", True)
        assert surveys_in(third) == ["third"] * 3
        has_begun = (moment / "unfinished" / "waiting").exists() or "old" not in surveys_in(moment)
        stand_in(moment, "new", "ab", not has_begun)
        assert surveys_in(moment) == ["new"] * 5 and (moment / "a" / "notes.md").exists()


def test_a_file_of_the_users_is_kept_with_the_old_result(tmp_path):
    stand_in(tmp_path, "old", "a", False)
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "1.txt").write_text("mine")
    with pytest.raises(JaxcrsError, match="Move it out"):
        stand_in(tmp_path, "new", "ab", True)
    assert (tmp_path / "a" / "1.txt").read_text() == read_run(tmp_path)["signature"] == "old"


def test_the_band_pass_that_process_advises_removes_the_hum(small, tmp_path):
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(small), 1))
    file = tmp_path / "a.sgy"
    jaxcrs.write(small.with_samples(small.traces() + 3 * np.sin(2 * np.pi * 100 * small.times + phases)), file)
    words = "process", file, *QUICK_FLAGS, "--out", tmp_path / "out"
    assert "filter it out with --bandpass" in invoke(*words).stderr
    hummed = jaxcrs.load(tmp_path / "out").stack.cmp_stack
    said = invoke(*words, "--bandpass", "5,70", "--max-angle", 50, "--overwrite")
    done = jaxcrs.load(tmp_path / "out")
    assert "Hum" not in said.stderr and "--bandpass 5,70" in said.stdout and "--max-angle 50" in said.stdout
    assert done.run["settings"]["bandpass"] == [5, 70] and "band-pass 5 to 70 Hz" in done.report.read_text()
    assert done.stack.settings["max_angle"] == pytest.approx(np.radians(50))
    assert done.stack.cmp_stack[:, 30:55].std() < 0.15 * hummed[:, 30:55].std()
    assert np.median(at_events(done.stack, "stack", SMALL_MODEL)) > 0.8


def test_the_gain_of_process_is_that_of_its_stack(small, tmp_path):
    done = jaxcrs.process(small, out=tmp_path, agc=0.2, **QUICK)
    assert_same_bits(
        done.stack, jaxcrs.stack(done.prepared.survey, v0=2000, midpoint_aperture=100, agc=0.2, out=tmp_path / "own")
    )
