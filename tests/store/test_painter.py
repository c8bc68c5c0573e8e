import sys

import pytest

import jaxcrs
from jaxcrs.store.painter import painter_waiting


def test_the_painter_draws_the_same_picture(small_result, tmp_path, monkeypatch):
    small_result.save(tmp_path / "here")
    monkeypatch.setattr(jaxcrs.Result, "plot", lambda *_: pytest.fail("drawn in this process"))
    with painter_waiting():
        for name in ("thére", "again"):
            small_result.save(tmp_path / name)
            assert (tmp_path / name / "overview.png").read_bytes() == (tmp_path / "here/overview.png").read_bytes()


@pytest.mark.parametrize("python", ["false", "no such program"])
def test_the_picture_does_not_depend_on_the_painter(small_result, tmp_path, monkeypatch, python):
    monkeypatch.setattr(sys, "executable", python)
    with painter_waiting():
        small_result.save(tmp_path)
    assert (tmp_path / "overview.png").read_bytes().startswith(b"\x89PNG")
