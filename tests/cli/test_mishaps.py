"""A folder that cannot be written, Ctrl-C, and the rules of Windows."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import Mock

import pytest

from jaxcrs import JaxcrsError
from jaxcrs.store import claims, locking
from tests.support import FLAGS, invoke


@pytest.mark.parametrize("is_known", [True, False], ids=["beforehand", "on writing"])
@pytest.mark.parametrize(
    "line", ["velocities {result} --format csv", "inspect {file} --attributes {result} --cdp 20", "info {file}"]
)
def test_a_read_only_folder(small_file, small_folder, tmp_path, monkeypatch, line, is_known):
    """Permissions do not bind the root user, so the disk is a mock."""
    refusal = OSError(errno.EROFS, "Read-only file system")
    for name, real in {name: getattr(Path, name) for name in ("open", "unlink")}.items():

        def refusing(path, *arguments, real=real, **options):
            if path.parent == tmp_path:
                raise refusal
            return real(path, *arguments, **options)

        monkeypatch.setattr(Path, name, refusing)
    if is_known:
        monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path or not mode & os.W_OK)
    done = invoke(*line.format(file=small_file, result=small_folder).split(), "--out", tmp_path / "a.png")
    assert done.exit_code == 2 and "Cannot write" in done.stderr and "read-only" in done.stderr.lower()


def test_any_file_that_the_system_refuses_is_named(small_file, monkeypatch):
    monkeypatch.setattr("jaxcrs.read", Mock(side_effect=PermissionError(errno.EACCES, "Permission denied", "a.sgy")))
    assert "Cannot use a.sgy: Permission denied" in invoke("info", small_file).stderr


@pytest.mark.parametrize("module", ["typer", "numpy", "jax"])
def test_ctrl_c_during_start_up(small_file, tmp_path, module):
    # A background job inherits the signal ignored.
    script = "import signal as s, jaxcrs.cli; s.signal(s.SIGINT, s.default_int_handler); jaxcrs.cli.main()"
    arguments = [sys.executable, "-X", "importtime", "-c", script, "stack", small_file, *FLAGS, "--out", tmp_path]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if f" {module}." in line)
        process.send_signal(signal.SIGINT)
        said = [line for line in process.stderr if not line.startswith("import time")]
    assert process.returncode == 130 and len(said) == 1 and said[0].startswith("Interrupted."), said


@pytest.mark.parametrize("is_refused", [False, True])
def test_a_lock_is_deleted_only_after_its_release(tmp_path, monkeypatch, is_refused):
    @contextmanager
    def checked(work):
        with locking.locked(work):
            try:
                yield
            finally:
                assert (work / ".lock").exists()

    monkeypatch.setattr(claims, "locked", checked)
    with suppress(JaxcrsError), claims.claim(tmp_path, {"signature": "a"}, False) as claimed:
        (claimed.work / "blocks").mkdir()
        if is_refused:
            raise JaxcrsError("No.")
        claimed.finish({"signature": "a", "files": []})
    assert [entry.name for entry in tmp_path.iterdir()] == ["run.json"] * (not is_refused)
