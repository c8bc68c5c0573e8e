"""Result folders, and their record. A folder is finished once it has `run.json`."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import msgspec

from jaxcrs import __version__
from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically
from jaxcrs.runtime.code import CODE
from jaxcrs.settings import Settings, from_record
from jaxcrs.store.schema import Run, StackRecord, schema_of
from jaxcrs.store.upgrade import upgrade

FORMAT_VERSION = 2
RUN = "run.json"
WORK = "unfinished"
OVERVIEW = "overview.png"
RESTORE = "Restore the folder, or repeat the command that wrote it with --overwrite."


def new_run(kind: str, *determining: object, **entries: Any) -> Any:
    """It is signed with its code, settings and traces, and with whatever else is `determining` of its samples."""
    settings = entries.get("settings", {}) | {"memory": None}  # a budget only cuts the work into blocks
    signed = [CODE, kind, settings, entries.get("input", {}).get("fingerprint"), *determining]
    return {
        "format_version": FORMAT_VERSION,
        "jaxcrs_version": __version__,
        "code": CODE,
        "kind": kind,
        "signature": hashlib.sha256(json.dumps(signed, sort_keys=True).encode()).hexdigest(),
        "warnings": [],
        "seconds": {},
        "files": [],
    } | entries


def read_json(path: Path) -> Run | None:
    """A record as it is, of any release; None if the file is missing or is not ours."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and {"format_version", "jaxcrs_version"} <= set(content) else None


def write_json(path: Path, content: Run) -> None:
    with atomically(path) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except JaxcrsError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        EOFError,
        BadZipFile,
    ) as error:
        raise JaxcrsError(f"{path} is damaged ({error!r}).", RESTORE) from error


def read_run(folder: Path) -> Any:
    """The record of a finished folder, all of whose files are there: upgraded, and checked against its type."""
    run = read_json(folder / RUN)
    if run is None:
        if (folder / WORK).is_dir():
            raise JaxcrsError(f"{folder} holds an unfinished run.", "Repeat the command that began it, to finish it.")
        cause = "is not a folder" if folder.exists() else "does not exist"
        cause = f"has no readable {RUN}" if folder.is_dir() else cause
        raise JaxcrsError(f"{folder} {cause}.", "Give a folder that jaxcrs has written, such as a stack's.")
    version = run["format_version"]
    if not isinstance(version, int):
        raise JaxcrsError(f"{folder / RUN} has been changed: its format_version is no whole number.", RESTORE)
    if version > FORMAT_VERSION:
        raise JaxcrsError(f"{folder} has format {version}, which is newer than this jaxcrs.", "Upgrade jaxcrs.")
    with refusing_damage(folder / RUN):
        run = upgrade(run)
        msgspec.convert(run, schema := schema_of(run)[0])
    if schema is StackRecord:
        _check_settings(folder / RUN, run["settings"])
    if missing := [name for name in listed_files(run) if not name.endswith(".png") and not (folder / name).is_file()]:
        raise JaxcrsError(f"{folder} has lost {', '.join(missing)}.", RESTORE)
    return run


def _check_settings(path: Path, settings: Run) -> None:
    try:
        Settings._among(from_record(settings), operator=None)
    except (ValueError, TypeError) as error:
        cause = str(getattr(error, "cause", error)).replace("--", "")
        raise JaxcrsError(f"{path} is damaged: {cause}", RESTORE) from error


def listed_files(run: Run) -> list[str]:
    return [Path(str(name)).name for name in run.get("files", [])]


def files_of(folder: Path, run: Run) -> tuple[Path, ...]:
    """All that makes up a finished folder."""
    return tuple(folder.absolute() / name for name in (RUN, *listed_files(run)))
