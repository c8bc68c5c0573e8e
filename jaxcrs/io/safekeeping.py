"""Writing that loses nothing: a file appears whole or not at all, and never in the place of an input.

What is written to be sent on also tells nothing of the user's folders.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from jaxcrs.errors import JaxcrsError

_FOLDERS = re.compile(
    r"""(?<! [^\s"'`(\[=] )                            # where a word begins,
    (?: ~?/ | [A-Za-z]:[\\/] | \\\\ ) (?!\s)           # a root
    (?: (?: (?! [.:;]\s | \.[A-Za-z]\w*[,)'"]*\s | \s/ )  # and folders, which end with no clause or file's name
        [^\\/\n] )+ [\\/] )+""",
    re.VERBOSE,
)


def without_folders(text: str, files: Iterable[Path] = ()) -> str:
    """With its paths cut to their last names: those of these files however they were given, and any absolute one."""
    for file in (file for file in files if file.name in text):
        for first in range(len(file.parts) - 1):
            text = text.replace(str(Path(*file.parts[first:])), file.name)
    return _FOLDERS.sub("", text)


def sync_folder(folder: Path) -> None:
    """So that a new name survives a power cut. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def atomically(path: Path) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise JaxcrsError(
            f"Cannot write {path}: {error.strerror}.", "Make room or correct the path, and run the same command again."
        ) from error
    finally:
        with suppress(OSError):  # a read-only disk refuses even this
            partial.unlink()


def first_among(paths: Iterable[Path], others: Iterable[Path]) -> Path | None:
    """The first of `paths` that is one of `others`. The file system is asked, so no link or spelling hides it."""
    known = set(map(_identity, others)) - {None}
    return next((path for path in paths if _identity(path) in known), None)


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()  # some network disks number no files


def check_new_file(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    folder = path.absolute().parent
    if os.access(folder, os.F_OK) and folder.is_dir() and not os.access(folder, os.W_OK | os.X_OK):
        raise JaxcrsError(f"Cannot write {path}: its folder is read-only.", "Give a path in another folder.")
    if path.is_dir():
        raise JaxcrsError(f"{path} is a folder.", "Give a file name.")
    if lost := first_among(inputs, [path]):
        raise JaxcrsError(f"Writing {path} would destroy {lost}, an input of this very run.", "Give another file name.")
    if path.exists() and not overwrite:
        raise JaxcrsError(f"{path} exists.", "Give another name, or replace it with --overwrite.")
    if not folder.is_dir():
        raise JaxcrsError(f"The folder {path.parent} does not exist.", "Create it, or give another path.")
