"""Output folders: who may write in one, and when it counts as finished.

A folder is finished once it has `run.json`, which is written last. Until then all is in `unfinished/`.
"""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jaxcrs.errors import JaxcrsError
from jaxcrs.results.locking import locked
from jaxcrs.survey.writing import atomically, sync_folder

FORMAT_VERSION = 1
RUN, WORK = "run.json", "unfinished"
Run = dict[str, Any]


def new_run(kind: str, **entries: Any) -> Run:
    return {"format_version": FORMAT_VERSION, "jaxcrs_version": version("jaxcrs"), "kind": kind, **entries}


def _json(path: Path) -> Run | None:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and {"format_version", "jaxcrs_version"} <= set(content) else None


def _write_json(path: Path, content: Run) -> None:
    with atomically(path) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")


def read_run(folder: Path) -> Run:
    """The description of a finished folder, all of whose files are there."""
    run = _json(folder / RUN)
    if run is None:
        if (folder / WORK).is_dir():
            raise JaxcrsError(f"{folder} holds an unfinished run. Repeat the command that began it, to finish it.")
        cause = (
            f"has no readable {RUN}" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
        )
        raise JaxcrsError(f"{folder} {cause}. Give a folder that jaxcrs has written, such as the --out of a stack.")
    if not isinstance(run["format_version"], int) or run["format_version"] > FORMAT_VERSION:
        raise JaxcrsError(
            f"{folder} has format {run['format_version']}, which is newer than this jaxcrs. Upgrade jaxcrs."
        )
    if missing := [name for name in _files(run) if not name.endswith(".png") and not (folder / name).is_file()]:
        raise JaxcrsError(f"{folder} has lost {', '.join(missing)}. Restore the folder, or run again with --overwrite.")
    return run


def _files(run: Run) -> list[str]:
    return [Path(str(name)).name for name in run.get("files", [])]


def _differences(old: Run, new: Run) -> str:
    before, after = old.get("settings", {}), new.get("settings", {})
    changed = (
        ["another input"] if old.get("input", {}).get("fingerprint") != new.get("input", {}).get("fingerprint") else []
    )
    changed += [f"{name} = {before.get(name)}" for name in after if before.get(name) != after[name]][:4]
    return (
        ", ".join(changed)
        or "another version of jaxcrs, of the operator or of the earlier result, or other JAX settings"
    )


def check_usable(folder: Path) -> None:
    """Refuse a folder that holds anything but our own work."""
    if folder.exists() and not folder.is_dir():
        raise JaxcrsError(f"{folder} is a file. Give --out a new or empty folder.")
    try:
        visible = (
            sorted(entry.name for entry in folder.iterdir() if not entry.name.startswith("."))
            if folder.is_dir()
            else []
        )
        work = folder / WORK
        is_ours = _json(folder / RUN) or _json(work / RUN)
        just_begun = visible == [WORK] and work.is_dir() and all(e.name[0] == "." for e in work.iterdir())
    except OSError as error:
        raise JaxcrsError(f"Cannot open {folder}: {error.strerror}. Give --out another folder.") from error
    if visible and not is_ours and not just_begun:
        raise JaxcrsError(
            f"{folder} holds something else ({', '.join(visible[:3])}), which is never overwritten. "
            "Give --out a new or empty folder."
        )


@dataclass(frozen=True)
class Claim:
    """The sole right to write in a folder. `is_finished` says that it already holds this very run."""

    folder: Path
    is_finished: bool

    @property
    def work(self) -> Path:
        return self.folder / WORK

    def finish(self, run: Run) -> None:
        """Move the run's files, written in `work`, into place."""
        _write_json(self.work / RUN, run)  # lists them, in case this is cut short
        for name in _files(run):
            (self.work / name).replace(self.folder / name)
        sync_folder(self.folder)
        _write_json(self.folder / RUN, run)


@contextmanager
def claim(folder: Path, run: Run, overwrite: bool) -> Iterator[Claim]:
    """Lock the folder for the run that `run["signature"]` identifies, keeping its work so far."""
    check_usable(folder)
    work = folder / WORK
    try:
        work.mkdir(parents=True, exist_ok=True)
        with locked(work):
            try:
                yield Claim(folder, _prepare(folder, run, overwrite))
            finally:
                if (folder / RUN).exists():
                    shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        raise JaxcrsError(
            f"Cannot write in {folder}: {error.strerror}. "
            "Make room or correct the path, and run the same command again."
        ) from error


def check_apart(folder: Path, inputs: Sequence[Path]) -> None:
    if any(folder.resolve() in (path.resolve(), path.resolve().parent) for path in inputs):
        raise JaxcrsError(f"{folder} holds the input of this very run. Give another folder.")


def check_new(folder: Path, overwrite: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work, a folder that `claim_new` would refuse."""
    check_usable(folder)
    check_apart(folder, inputs)
    if _json(folder / RUN) and not overwrite:
        raise JaxcrsError(f"{folder} already holds a result. Give another folder, or replace it with --overwrite.")


def claim_new(folder: Path, run: Run, overwrite: bool, inputs: Sequence[Path] = ()) -> AbstractContextManager[Claim]:
    """`claim`, for writing what has already been computed."""
    check_new(folder, overwrite, inputs)
    return claim(folder, run, overwrite)


def _prepare(folder: Path, run: Run, overwrite: bool) -> bool:
    work = folder / WORK
    finished = _json(folder / RUN)
    old = finished or _json(work / RUN)
    is_same = old is not None and old.get("signature") == run["signature"]
    if finished and is_same and not overwrite:
        return True
    if old and not is_same and not overwrite:
        raise JaxcrsError(
            f"{folder} holds {'a result' if finished else 'an unfinished run'} made with {_differences(old, run)}. "
            "Give --out another folder, or replace it with --overwrite."
        )
    if old and overwrite:
        _write_json(work / RUN, old)  # so that the folder is still known as ours if this is cut short
        for name in [RUN, *_files(old)]:
            (folder / name).unlink(missing_ok=True)
        for entry in work.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry)
    _write_json(work / RUN, run)
    return False
