"""Keeping two runs out of one folder."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from jaxcrs.errors import JaxcrsError

HEARTBEAT, ABANDONED = 10.0, 120.0  # s
LOCK, LEASE, PROBE = LOCK_FILES = ".lock", ".lease", ".probe"


def _has_flock(folder: Path) -> bool:
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own
        return True
    with (folder / PROBE).open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH)
        except OSError:
            return False
    return True


@contextmanager
def locked(work: Path) -> Iterator[None]:
    """The system drops its own lock when a process dies. Where it has none, a file must be kept fresh."""
    is_soft = not _has_flock(work)
    path = work / (LEASE if is_soft else LOCK)
    done = threading.Event()

    def keep_fresh() -> None:
        while not done.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(path)

    with suppress(FileNotFoundError):
        if is_soft and time.time() - path.stat().st_mtime > ABANDONED:
            path.unlink()
    try:
        with (SoftFileLock if is_soft else FileLock)(path, timeout=0):
            if is_soft:
                threading.Thread(target=keep_fresh, daemon=True).start()
            yield
    except Timeout as error:
        cure = f" If it was killed, delete that file, or try again in {ABANDONED / 60:.0f} minutes." * is_soft
        raise JaxcrsError(
            f"Another run is writing in {work.parent}, and holds {path}.",
            f"Wait for it, or give --out another folder.{cure}",
        ) from error
    finally:
        done.set()


def remove_with_lock(work: Path) -> None:
    """Once the lock is released. If another run has begun there meanwhile, its lease or its files keep the folder."""
    with suppress(OSError):
        if {entry.name for entry in work.iterdir()} <= {LOCK, PROBE}:
            for name in (LOCK, PROBE):
                (work / name).unlink(missing_ok=True)
            work.rmdir()
