"""Folders that hold several results, which must all be of one run.

The parts of a run that replaces another are made under `unfinished/`. Once all are complete, every old part goes, and
only then do the new ones come. So wherever it is killed, no old part lies beside a new one.
"""

import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import sync_folder
from jaxcrs.store.claims import Claim, check_free, check_spared, discard, our_files
from jaxcrs.store.folder import RESTORE, RUN, WORK, listed_files, read_json, read_run
from jaxcrs.store.schema import Run

WAITING, ARRIVING = "waiting", "arriving"  # the new parts: before the old ones have gone, and after


def place_for_parts(claimed: Claim, parts: Sequence[str], overwrite: bool) -> Path:
    """Where this run makes them. An exchange that was cut short is completed first."""
    waiting = claimed.work / WAITING
    if claimed.is_finished:
        return claimed.folder
    if overwrite and any((claimed.folder / name).exists() for name in (RUN, *parts)):
        waiting.mkdir()
    _move_in(claimed)
    return waiting if waiting.exists() else claimed.folder


def exchange_parts(claimed: Claim, parts: Sequence[str], files: Sequence[str]) -> None:
    """Put any that are waiting in the place of all the old ones. `files` are those that will lie beside them."""
    folder = claimed.folder
    waiting = claimed.work / WAITING
    if not waiting.exists():
        return
    check_free(folder, files)
    for new in waiting.iterdir():
        has_result = read_json(folder / new.name / RUN) is not None
        check_free(folder / new.name, listed_files(read_run(new)) + [RUN] * (not has_result))
    for name in (RUN, *our_files(folder)):
        (folder / name).unlink(missing_ok=True)
    sync_folder(folder)
    for part in parts:
        discard(folder / part)
    waiting.replace(claimed.work / ARRIVING)
    _move_in(claimed)


def _move_in(claimed: Claim) -> None:
    """File by file, since the user's own may be there. `run.json` comes first, as it says which files are ours."""
    for file in sorted(claimed.work.glob(f"{ARRIVING}/*/*"), key=lambda file: file.name != RUN):
        if file.name != WORK:
            part = claimed.folder / file.parent.name
            part.mkdir(exist_ok=True)
            shutil.move(file, part / file.name)  # a part may be a link to another disk
            sync_folder(part)


def read_part(folder: Path, run: Run, part: str) -> Run:
    """`read_run`, if that part is still the one that this run made."""
    found = read_run(folder / part)
    if part in run["parts"] and found["signature"] != run["parts"][part]:
        raise JaxcrsError(f"{folder / part} has been replaced by another run's.", RESTORE)
    return found


def discard_other_surveys(parts: Iterable[Path], fingerprint: str, inputs: Sequence[Path]) -> None:
    """Those results that were made from another input than this."""
    for part in list(parts):
        run = read_json(part / RUN) or read_json(part / WORK / RUN)
        if run and run.get("input", {}).get("fingerprint") != fingerprint:
            check_spared(part, inputs)
            discard(part)
