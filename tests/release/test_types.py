"""What an editor, a type checker and `typing.get_type_hints` see."""

import dataclasses
import json
import subprocess
import sys
import typing
from functools import cached_property
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import jaxcrs
from jaxcrs import deferred
from jaxcrs.options.verbs import StackKeywords
from jaxcrs.preparation.steps import AT_SEA, ON_LAND
from tests.release.test_promises import public


def test_every_public_name_has_hints_that_resolve():
    for name, value in public():
        value = value.fget if isinstance(value, property) else value.func if type(value) is cached_property else value
        if callable(value):
            hints = typing.get_type_hints(value)
            assert isinstance(value, type) or "return" in hints, name
    assert typing.get_type_hints(jaxcrs.Result.plot)["return"] is Figure


def test_hints_resolve_without_the_extras(monkeypatch):
    for package in ("xarray", "distributed"):
        monkeypatch.setitem(sys.modules, package, None)
    assert deferred.Dataset is typing.Any
    assert typing.get_type_hints(StackKeywords)["client"] == typing.Any | None


def test_the_declared_options_are_those_that_are_taken():
    declared = typing.get_type_hints(jaxcrs.StackOptions)
    assert {"v0", *declared} == {field.name for field in dataclasses.fields(jaxcrs.Settings)}
    steps = {step.name for step in ON_LAND + AT_SEA} - {"sea floor"}
    assert set(jaxcrs.PrepareOptions.__annotations__) - (set(declared) - {"mute"}) == steps | {"marine"}


PROGRAM = """import jaxcrs
survey = jaxcrs.read("line.sgy")
ready = jaxcrs.prepare(survey, v0=1500, marine=True, hum=False, geometry="2d")
result = jaxcrs.stack(ready.survey, v0=1500, sea_floor=ready.sea_floor, v_min=[(0, 1400), (2, 2000)], cdps=(1, 9))
jaxcrs.stack(survey, v0=2000, operator=jaxcrs.operators.DSR, velocities=jaxcrs.velocities(result)).plot().show()
jaxcrs.process(survey, v0=2000, out="line", max_offset=900, statics=False)
jaxcrs.stack(survey, v0=2000, aperture=200)  # wrong
jaxcrs.stack(survey, v0=2000, image="sharp")  # wrong
jaxcrs.prepare(survey, v0=2000, hum=50)  # wrong
jaxcrs.process(survey, v0=2000, out="line", gamma=2)  # wrong
"""


@pytest.mark.slow
def test_a_type_checker_finds_the_wrong_options_and_no_others(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(Path(jaxcrs.__file__).parents[1])]}))
    words = sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable
    report = json.loads(subprocess.run(words, cwd=tmp_path, capture_output=True, check=False).stdout)
    found = {fault["range"]["start"]["line"] for fault in report["generalDiagnostics"]}
    assert found == {number for number, line in enumerate(PROGRAM.splitlines()) if line.endswith("# wrong")}
