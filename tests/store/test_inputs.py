"""Nothing that a run reads is ever replaced, and an earlier output stays whole until the new one is complete."""

import os
import shutil
from pathlib import Path

import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.cli.commands import app
from jaxcrs.runtime.checkpoints import DiskStore
from tests.support import FLAGS, OPTIONS, assert_same_bits, invoke

RELEASED = Path(__file__).parents[1] / "release" / "format-1"

# Each reads the words that are names in `work`, and writes --out.
COMMANDS = [
    "stack line.sgy --config config.toml --start-from result",
    "stack line.sgy --config config.toml --half-offset 100,200",
    "stack line.sgy --config config.toml --velocities velocities.csv",
    "stack result/stack.sgy --v0 2000",
    "stack statics/corrected.sgy --v0 2000",
    "prepare line.sgy --v0 2000",
    "prepare statics/corrected.sgy --v0 2000",
    "process statics/corrected.sgy --v0 2000",
    "enhance line.sgy --attributes result",
    "enhance statics/corrected.sgy --attributes result",
    "statics line.sgy --attributes result",
    "statics statics/corrected.sgy --attributes result",
    "inspect line.sgy --attributes result --cdp 20",
    "migrate result",
    "migrate result --velocity model",
    "migrate result --velocity model/velocity.sgy",
    "migrate result --velocity velocities.csv",
    "migrate result --prestack statics/corrected.sgy",
    "tomography result",
    "tomography result --prestack statics/corrected.sgy",
    "velocities result --format csv",
    "info line.sgy",
    "plot result",
    "plot model",
    "plot statics",
]
WRITES_A_FILE = {"info", "enhance", "inspect", "velocities", "plot"}


@pytest.fixture(scope="module")
def template(small_file, small_folder, small_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    shutil.copy(small_file, folder / "line.sgy")
    shutil.copytree(small_folder, folder / "result")
    (folder / "config.toml").write_text("v0 = 2000\nmidpoint-aperture = 100\nwindow = 0.044\n")
    (folder / "velocities.csv").write_text("time_s,velocity_m_s\n0,2000\n")
    old, statics = jaxcrs.load(RELEASED / "tomography"), jaxcrs.load(RELEASED / "statics")
    images = (image[[0] * 40] for image in (old.velocity, old.coverage))
    jaxcrs.Tomogram(*images, small_result.locations, old.picks, old.run | {"shape": [40]}).save(folder / "model")
    jaxcrs.Statics(statics.sources, statics.receivers, jaxcrs.read(small_file), statics.run).save(folder / "statics")
    return folder


@pytest.fixture
def work(template, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(template, tmp_path / "work"))
    return Path.cwd()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def spellings(path, links):
    """Of a file or folder. A file's links are named as pictures, which every command will write."""
    links.mkdir()
    soft, hard = links / "soft.png", links / "hard.png"
    soft.symlink_to(path.absolute())
    (links / "above").symlink_to(path.absolute().parent)
    shutil.copytree(path, hard, copy_function=os.link) if path.is_dir() else os.link(path, hard)
    return [path, path.absolute(), soft, hard, links / "above" / path.name, path.parent / "new" / ".." / path.name]


def test_every_command_that_has_an_input_and_an_output_is_tried():
    others = {"demo", "synth"}
    assert {line.split()[0] for line in COMMANDS} | others == {command.name for command in app.registered_commands}


@pytest.mark.parametrize("line", COMMANDS)
def test_an_output_laid_over_an_input_is_refused(work, tmp_path, line):
    name, *words = line.split()
    inputs = [Path(word) for word in words if Path(word).exists()]
    targets = {*inputs, *(path.parent for path in inputs)}
    targets |= {file for path in inputs if path.is_dir() for file in path.iterdir()}
    if name == "plot":
        targets.remove(inputs[0] / "overview.png")  # which it is there to draw again
    before = contents(work)
    for number, target in enumerate(sorted(targets)):
        for out in spellings(target, tmp_path / str(number)) if target != Path() else [target]:
            done = invoke(name, *words, "--out", out, "--overwrite")
            assert done.exit_code == 2, (out, done.output)
            is_possible = out.exists() and (name in WRITES_A_FILE) == out.is_file() and target != Path()
            assert not is_possible or "--half-offset" in words or "would destroy" in done.stderr, done.stderr
    assert contents(work) == before


@pytest.mark.parametrize("line", ["stack INPUT --v0 2000", "statics INPUT --attributes other"])
def test_an_input_is_known_through_any_link_or_spelling(work, tmp_path, line):
    shutil.copytree("result", "other")
    Path("result/unfinished/deep").mkdir(parents=True)
    shutil.copy("line.sgy", "result/unfinished/deep")
    Path("result/unfinished/link.sgy").symlink_to(work / "line.sgy")
    before = contents(work)
    for path in [
        *spellings(Path("result/stack.sgy"), tmp_path / "a")[:-1],
        *spellings(Path("result/unfinished/deep/line.sgy"), tmp_path / "b")[:3],
        "result/unfinished/link.sgy",
    ]:
        done = invoke(*line.replace("INPUT", str(path)).split(), "--out", "result", "--overwrite")
        assert done.exit_code == 2 and "would destroy" in done.stderr, path
    assert contents(work) == before


def test_a_series_of_offsets_and_a_config_are_checked_before_any_work(work):
    shutil.copytree("statics", "series/half-offset-200")
    Path("result/unfinished").mkdir()
    shutil.copy("config.toml", "result/unfinished")
    before = contents(work)
    for line in (
        "series/half-offset-200/corrected.sgy --v0 2000 --half-offset 100,200 --out series",
        "line.sgy --config result/unfinished/config.toml --out result",
    ):
        assert "would destroy" in invoke("stack", *line.split(), "--overwrite").stderr
    assert contents(work) == before


def test_the_library_refuses_too(work):
    survey, result, model = jaxcrs.read("line.sgy"), jaxcrs.load("result"), jaxcrs.load("model")
    in_statics, in_memory = jaxcrs.read("statics/corrected.sgy"), jaxcrs.stack(survey, **OPTIONS)
    Path("link.png").symlink_to("result/stack.sgy")
    before, replacing = contents(work), {"overwrite": True}
    for call in (
        lambda: jaxcrs.write(survey.shifted(0.004), "line.sgy", **replacing),
        lambda: jaxcrs.stack(in_statics, **OPTIONS, out="statics", **replacing),
        lambda: jaxcrs.stack(in_statics, **OPTIONS).save("statics", **replacing),
        lambda: jaxcrs.stack(survey, **OPTIONS, start_from=result, out="result", **replacing),
        lambda: jaxcrs.enhance(survey, result, out="result/alpha.sgy", **replacing),
        lambda: jaxcrs.inspect(survey, result, cdp=20, out="link.png", **replacing),
        lambda: jaxcrs.migrate(result, velocity=model, out="model", **replacing),
        lambda: jaxcrs.migrate(result).save("result", **replacing),
        lambda: jaxcrs.velocities(result).write("result/run.json", "csv", **replacing),
        lambda: jaxcrs.velocities(in_memory).write("line.sgy", "csv", **replacing),
        lambda: jaxcrs.load("statics").save("statics", **replacing),
        lambda: result.plot("link.png"),
    ):
        with pytest.raises(JaxcrsError, match="would destroy"):
            call()
    assert contents(work) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["statics", "tomography"])
def test_an_inversion_is_not_saved_over_its_attributes(work, name):
    found = (
        jaxcrs.statics(jaxcrs.read("line.sgy"), "result", rounds=1)
        if name == "statics"
        else jaxcrs.tomography("result")
    )
    with pytest.raises(JaxcrsError, match="would destroy"):
        found.save("result", overwrite=True)
    assert jaxcrs.load("result").kind == "zero-offset"


def test_inputs_may_lie_beside_the_result_that_is_replaced(work):
    for name in ("line.sgy", "config.toml"):
        shutil.copy(name, "result")
    line = "result/line.sgy --config result/config.toml --v0 2100 --out result --overwrite"
    assert invoke("stack", *line.split()).exit_code == 0
    assert jaxcrs.load("result").settings["v0"] == 2100
    assert all(Path("result", name).read_bytes() == Path(name).read_bytes() for name in ("line.sgy", "config.toml"))


def test_a_file_that_has_the_name_of_a_new_section_is_kept(work):
    shutil.copy("line.sgy", "model/fold.sgy")
    before = contents(work)
    done = invoke("stack", "model/fold.sgy", *FLAGS, "--out", "model", "--overwrite")
    assert "Move it out" in done.stderr
    assert contents(work).items() >= before.items()
    Path("model/fold.sgy").replace("moved.sgy")
    assert invoke("stack", "moved.sgy", *FLAGS, "--out", "model", "--overwrite").exit_code == 0
    assert names_in("model") == names_in("result")


@pytest.mark.parametrize("more", ["--v0 1", "--cdps 90,99", "--memory 1 --midpoint-aperture 1e4", "--select fldr=7"])
def test_a_refused_run_leaves_the_old_result_as_it_was(work, more):
    before = contents(work)
    assert invoke("stack", "line.sgy", *FLAGS, *more.split(), "--out", "result", "--overwrite").exit_code == 2
    assert contents(work) == before


def test_the_old_result_outlives_a_run_that_is_stopped_and_that_run_resumes(work, monkeypatch):
    def until_the_field(store, name, *rest, put=DiskStore.put):
        if name == "field":
            raise KeyboardInterrupt
        put(store, name, *rest)

    before, new = contents(work), ["line.sgy", *FLAGS, "--v0", 2100, "--out"]
    with monkeypatch.context() as patch:
        patch.setattr(DiskStore, "put", until_the_field)
        assert "without --overwrite, to resume" in invoke("stack", *new, "result", "--overwrite").stderr
    assert contents(work).items() >= before.items()
    assert jaxcrs.load("result").settings["v0"] == 2000
    assert "already finished" in invoke("stack", "line.sgy", *FLAGS, "--out", "result").stdout
    assert "--overwrite" in invoke("stack", *new, "result", "--v0", 2200).stderr
    assert "Resuming" in invoke("stack", *new, "result").stdout
    assert_same_bits(
        jaxcrs.load("result"), jaxcrs.stack(jaxcrs.read("line.sgy"), **OPTIONS | {"v0": 2100}, out="fresh")
    )
    assert not Path("result/unfinished").exists()


@pytest.mark.parametrize("last", ["alpha.sgy", "stack.sgy", "run.json"])
def test_an_exchange_that_is_cut_short_is_finished_by_the_same_command(work, monkeypatch, last):
    def until_then(path, target, replace=Path.replace):
        if target == work / "model" / last:
            raise OSError(5, "Input/output error")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", until_then)
        assert invoke("stack", "line.sgy", *FLAGS, "--out", "model", "--overwrite").exit_code == 2
    assert invoke("stack", "line.sgy", *FLAGS, "--out", "model").exit_code == 0
    assert names_in("model") == names_in("result")
    assert_same_bits(jaxcrs.load("model"), jaxcrs.load("result"))
