import errno
import fcntl
import os
import time

import pytest

from jaxcrs import JaxcrsError
from jaxcrs.io.safekeeping import atomically
from jaxcrs.store import locking


@pytest.fixture(autouse=True)
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_killed_runs_lease_is_named_and_then_runs_out(tmp_path):
    lease = tmp_path / ".lease"
    lease.write_text("12345\nanother-node\n")
    with pytest.raises(JaxcrsError, match=r"\.lease.*delete that file"), locking.locked(tmp_path):
        pass
    os.utime(lease, (0, time.time() - 1.1 * locking.ABANDONED))
    with locking.locked(tmp_path):
        assert time.time() - lease.stat().st_mtime < 60
    assert not lease.exists()


def test_a_living_run_keeps_its_lease(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "HEARTBEAT", 0.01)
    with locking.locked(tmp_path):
        os.utime(tmp_path / ".lease", (0, 0))
        time.sleep(0.5)
        with pytest.raises(JaxcrsError, match="Another run"), locking.locked(tmp_path):
            pass


def test_a_folder_is_synced_after_a_rename(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, (tmp_path / "a").exists())))
    with atomically(tmp_path / "a") as file:
        file.write(b"a")
    assert synced[-1] == (tmp_path.stat().st_ino, True)
