"""Every cure that a message names is an option of that command, and works. `invoke` checks the first."""

import json
import re
import shlex
import shutil
from unittest.mock import Mock

import numpy as np
import pytest

import jaxcrs
from tests.support import FLAGS, invoke, patch
from tests.survey.files import geometry, write

CURE = re.compile(r"(?<!\S)--[a-z-]+(?: (?:-?\d+d?|[a-z]+!?=[\d,]*\d|m|ft|vertical)\b)?")
LEFT_TO_THE_USER = {"--bin-size": "--bin-size 25", "--dt": "--dt 0.004", "--select": "--select tracl!=1"}
SOME = np.arange(480) % 3 > 0

# By trouble: how the headers differ from the clean line's, and the cures that are offered.
TROUBLES = {
    "no coordinates": (lambda w: {"sx": 0, "gx": 0}, ["--bin-size"]),
    "two intervals": (lambda w: {"dt": 2000}, ["--dt"]),
    "IEEE as IBM": (lambda w: {"label": 1}, ["--sample-format 5", "--sample-format 1"]),
    "components": (lambda w: {"trid": np.resize([12, 14], 480)}, ["--component vertical", "--header trid=0"]),
    "a maker's codes": (lambda w: {"trid": np.where(np.arange(480) % 40, 1, 101)}, ["--select trid!=101"]),
    "statics": (lambda w: {"sstat": 4}, ["--header-statics"]),
    "degrees": (
        lambda w: {"counit": 3, "offset": 0 * w["offset"], "cdp": np.arange(480) + 1},
        ["--units m", "--units ft", "--header sx=0 --bin-size"],
    ),
    "degrees, no cdp": (lambda w: {"counit": 3, "offset": 0, "cdp": 0}, ["--units m", "--units ft"]),
    "either scale": (
        lambda w: {"scalco": -10},
        ["--scalar 1", "--scalar 1 --units ft", "--scalar -10", "--header sx=0 --bin-size"],
    ),
    "no scale fits": (lambda w: {"offset": w["offset"] / 0.3048, "cdp": 0}, ["--header offset=0"]),
    "centimetres": (
        lambda w: {name: 100 * w[name] for name in ("sx", "gx", "offset")},
        ["--scalar -100", "--units m", "--units ft"],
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


def complaint(path, *flags):
    """What `info` says first against the file, and whether it could bin it."""
    done = invoke("info", path, "--json", *flags)
    facts = {"warnings": [done.stderr]} if done.exit_code else json.loads(done.stdout)
    return next((text for text in facts["warnings"] if CURE.search(text)), None), "bins" in facts


@pytest.mark.parametrize("name", TROUBLES)
def test_every_cure_of_info_works(small, tmp_path, name):
    path, cures = troubled(small, tmp_path, name), TROUBLES[name][1]
    message, _ = complaint(path)
    assert set(CURE.findall(message)) == {flag for cure in cures for flag in CURE.findall(cure)}
    for cure in cures:
        flags = " ".join(LEFT_TO_THE_USER.get(flag, flag) for flag in CURE.findall(cure))
        after, is_binned = complaint(path, *shlex.split(flags))
        assert is_binned and after != message, (cure, after)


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
