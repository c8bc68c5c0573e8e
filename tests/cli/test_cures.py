"""Every cure that a message names is an option of that command, as `invoke` checks, and some test applies it."""

import ast
import json
import re
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import jaxcrs
from tests.cli import test_cured_images, test_cured_later, test_cured_reading
from tests.cli.curing import options_in
from tests.support import FLAGS, invoke, patch
from tests.survey.files import geometry, write

CURE = re.compile(r"(?<!\S)--[a-z-]+(?: (?:-?\d+d?|[a-z]+!?=[\d,]*\d|m|ft|vertical)\b)?")
SOME = np.arange(480) % 3 > 0

# By trouble: how the headers differ from the clean line's, and the cures that are offered.
TROUBLES = {
    "degrees": (
        lambda w: {"counit": 3, "offset": 0 * w["offset"], "cdp": np.arange(480) + 1},
        ["--units m", "--units ft", "--header sx=0 --bin-size"],
    ),
    "either scale": (
        lambda w: {"scalco": -10},
        ["--scalar 1", "--scalar 1 --units ft", "--scalar -10", "--header sx=0 --bin-size"],
    ),
    "a stray": (
        lambda w: {"sx": np.r_[2e9, w["sx"][1:]], "offset": np.r_[0, w["offset"][1:]]},
        ["--select", "--header sx=0 --bin-size"],
    ),
    "few positions": (
        lambda w: {"sx": w["sx"] + 5e5, "gx": np.where(SOME, 0, w["gx"] + 5e5)},
        ["--select gx!=0", "--header sx=0 --bin-size"],
    ),
}  # fmt: skip


def troubled(small, tmp_path, name):
    words = geometry(small) | {"tracl": np.arange(480) + 1}
    return write(tmp_path / "a.sgy", small.traces(), **words | TROUBLES[name][0](words))


def test_info_takes_the_geometry_that_it_advises(tmp_path):
    survey = patch((0, 360), 600)
    jaxcrs.write(survey, tmp_path / "a.sgy")
    facts = json.loads(invoke("info", tmp_path / "a.sgy", "--json", "--bin-size", "25,50", "--bearing", 60).stdout)
    assert facts["bin_size"] == pytest.approx([25, 50])
    assert "bearing of 60.0" in facts["geometry"]
    assert "2D" in invoke("info", tmp_path / "a.sgy", "--geometry", "2d").stdout
    assert "positive size" in invoke("info", tmp_path / "a.sgy", "--bin-size", -5).stderr


def following(command, path, result, out, *more):
    own = {"inspect": ["--cdp", 20]}.get(command, [])
    return invoke(command, path, "--attributes", result, "--out", out / "new.png", *own, *more)


@pytest.mark.parametrize("command", ["enhance", "statics", "inspect"])
@pytest.mark.parametrize("name", ["degrees", "either scale", "a stray", "few positions"])
def test_later_commands_offer_only_reading_options(small, small_folder, tmp_path, command, name):
    done = following(command, troubled(small, tmp_path, name), small_folder, tmp_path)
    assert done.exit_code == 2
    cures = " ".join(cure for cure in TROUBLES[name][1] if "--bin-size" not in cure)
    assert set(CURE.findall(done.stderr)) == set(CURE.findall(cures))


@pytest.mark.parametrize("command", ["enhance", "statics", "inspect"])
def test_later_commands_name_no_setting_that_the_result_has_fixed(small, small_folder, tmp_path, command):
    path = write(tmp_path / "a.sgy", small.traces(), **geometry(small))
    done = following(command, path, small_folder, tmp_path, "--dt", 0.03)
    assert "window 0.044 s is not 2 to" in done.stderr
    assert "read with the same options" in done.stderr


def test_enhance_takes_the_budget_that_it_asks_for(small_file, small_folder, tmp_path):
    done = following("enhance", small_file, small_folder, tmp_path, "--memory", 1, "--midpoint-aperture", 1e4)
    assert "Raise --memory" in done.stderr
    assert "Nyquist" in following("enhance", small_file, small_folder, tmp_path, "--bandpass", "10,200").stderr


@pytest.mark.parametrize("command", ["migrate", "velocities --format csv", "tomography"])
def test_only_migrate_offers_a_constant_velocity(small_result, tmp_path, command):
    dull = small_result._sections | {"semblance": 0 * small_result.semblance}
    jaxcrs.Result(small_result.run, small_result.locations, dull).save(tmp_path / "dull")
    done = invoke(*command.split(), tmp_path / "dull", "--out", tmp_path / "out")
    assert "Stack again" in done.stderr
    assert ("--velocity V" in done.stderr) == (command == "migrate")


def test_a_damaged_result_is_cured_by_the_command_that_wrote_it(small_file, small_folder, tmp_path):
    folder = shutil.copytree(small_folder, tmp_path / "result")
    (folder / "fold.sgy").unlink()
    assert "repeat the command that wrote it with --overwrite" in invoke("plot", folder).stderr
    assert invoke("stack", small_file, *FLAGS, "--out", folder, "--overwrite").exit_code == 0
    assert invoke("plot", folder).exit_code == 0


def test_the_check_of_options_can_fail(monkeypatch):
    monkeypatch.setattr(jaxcrs, "read", Mock(side_effect=jaxcrs.JaxcrsError("Stack again with --agc. Or give --v0.")))
    with pytest.raises(AssertionError, match="--v0"):
        invoke("info", "a.sgy")


# By option: the test that applies it and checks what comes out.
APPLIED_ELSEWHERE = {
    "--agc": "cli/test_cured_later.py::test_a_stack_with_gain_has_picks_to_migrate_with",
    "--diffractions": "cli/test_cured_later.py::test_a_section_gives_velocities_by_its_diffractions",
    "--max-static": "cli/test_cured_later.py::test_the_limit_of_statics_is_given_in_seconds",
    "--midpoint-aperture": "cli/test_cured_later.py::test_a_wider_aperture_has_picks_to_migrate_with",
    "--overwrite": "cli/test_cures.py::test_a_damaged_result_is_cured_by_the_command_that_wrote_it",
}
NO_CURES = {
    "only a valid value is asked for": "--cdp --clip --max-dip --regular-offsets --rounds --times",
    "only says what goes with what": "--bearing --gamma --no-refine --offset-aperture --operator --scheduler",
    "chooses the part to work on": "--cdps --crosslines --inlines",
    "chooses where and how to write": "--format --kind --out",
    "for a machine that has run out of memory": "--memory-limit --threads",
}


def options_in_messages():
    """Those in any sentence of the source, but for docstrings and the help."""
    found = set()
    for path in set(Path(jaxcrs.__file__).parent.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        found = found.union(*(options_in(text) for text in texts if isinstance(text, str) and " " in text))
    return found


def test_every_option_that_a_message_names_is_applied_by_a_test():
    tables = test_cured_reading.CURES | test_cured_images.CURES | test_cured_later.CURES
    applied = {"--header"}.union(*(cure.options for cure in tables.values()))
    listed = {*APPLIED_ELSEWHERE, *" ".join(NO_CURES.values()).split()}
    assert options_in_messages() - applied <= listed
    assert not applied & listed
    for file, name in (test.split("::") for test in APPLIED_ELSEWHERE.values()):
        assert f"def {name}(" in (Path(__file__).parents[1] / file).read_text()
