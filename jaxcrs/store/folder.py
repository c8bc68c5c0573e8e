"""Result folders, and their description. A folder is finished once it has `run.json`."""

import json
from pathlib import Path
from typing import Any

from jaxcrs import __version__
from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import atomically

FORMAT_VERSION = 2
RUN, WORK = "run.json", "unfinished"
RESTORE = "Restore the folder, or repeat the command that wrote it with --overwrite."
Run = dict[str, Any]


def new_run(kind: str, **entries: Any) -> Run:
    return {"format_version": FORMAT_VERSION, "jaxcrs_version": __version__, "kind": kind, **entries}


def datum_of(run: Run) -> float | None:
    """The elevation that its times or depths count from, m."""
    return run.get("settings", {}).get("datum")


def read_json(path: Path) -> Run | None:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and {"format_version", "jaxcrs_version"} <= set(content) else None


def write_json(path: Path, content: Run) -> None:
    with atomically(path) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")


def read_run(folder: Path) -> Run:
    """The description of a finished folder, all of whose files are there."""
    run = read_json(folder / RUN)
    if run is None:
        if (folder / WORK).is_dir():
            raise JaxcrsError(f"{folder} holds an unfinished run.", "Repeat the command that began it, to finish it.")
        cause = (
            f"has no readable {RUN}" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
        )
        raise JaxcrsError(f"{folder} {cause}.", "Give a folder that jaxcrs has written, such as a stack's.")
    if not isinstance(run["format_version"], int):
        raise JaxcrsError(f"{folder / RUN} has been changed: its format_version is no whole number.", f"{RESTORE}")
    if run["format_version"] > FORMAT_VERSION:
        raise JaxcrsError(
            f"{folder} has format {run['format_version']}, which is newer than this jaxcrs.", "Upgrade jaxcrs."
        )
    if missing := [name for name in listed_files(run) if not name.endswith(".png") and not (folder / name).is_file()]:
        raise JaxcrsError(f"{folder} has lost {', '.join(missing)}.", f"{RESTORE}")
    return run


def listed_files(run: Run) -> list[str]:
    return [Path(str(name)).name for name in run.get("files", [])]


def files_of(folder: Path, run: Run) -> tuple[Path, ...]:
    """All that makes up a finished folder."""
    return tuple(folder.absolute() / name for name in (RUN, *listed_files(run)))
