"""Output folders: who may write in one, and what they may replace.

A run keeps all its work in `unfinished/`. Only when that is complete does it take the place of an earlier result.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.safekeeping import first_among, sync_folder
from jaxcrs.store.folder import RUN, WORK, listed_files, read_json, write_json
from jaxcrs.store.locking import LOCK_FILES, locked, remove_with_lock
from jaxcrs.store.schema import Run


@dataclass(frozen=True)
class Claim:
    """The sole right to write in a folder. `is_finished` says that it already holds this very run."""

    folder: Path
    is_finished: bool

    @property
    def work(self) -> Path:
        return self.folder / WORK

    def finish(self, run: Run) -> None:
        """Move the run's files, written in `work`, into the place of any earlier run's."""
        old = our_files(self.folder)
        new = listed_files(run)
        check_free(self.folder, new)
        write_json(self.work / RUN, {**run, "files": sorted({*old, *new})})  # in case this is cut short
        for name in (RUN, *old):
            (self.folder / name).unlink(missing_ok=True)
        for name in new:
            (self.work / name).replace(self.folder / name)
        sync_folder(self.folder)
        write_json(self.folder / RUN, run)
        (self.work / RUN).unlink()


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse to put a file in the place of one that is not ours."""
    ours = our_files(folder)
    if others := [name for name in names if name not in ours and os.path.lexists(folder / name)]:
        raise JaxcrsError(
            f"{folder / others[0]} is not part of the result there, and is never overwritten.",
            "Move it out of that folder, and run the same command again.",
        )


@contextmanager
def claim(folder: Path, run: Run, overwrite: bool, inputs: Sequence[Path] = ()) -> Iterator[Claim]:
    """Lock the folder for the run that `run["signature"]` identifies, keeping its work so far."""
    check_usable(folder, inputs)
    work = folder / WORK
    is_spent = False
    try:
        work.mkdir(parents=True, exist_ok=True)
        with locked(work):
            try:
                claimed = Claim(folder, _prepare(folder, run, overwrite))
                try:
                    yield claimed
                except JaxcrsError:
                    is_spent = _forget_if_barely_begun(folder)
                    raise
            finally:
                if is_spent := is_spent or ((folder / RUN).exists() and not (work / RUN).exists()):
                    _remove(work.iterdir())
    except OSError as error:
        raise JaxcrsError(
            f"Cannot write in {folder}: {error.strerror}.",
            "Make room or correct the path, and run the same command again.",
        ) from error
    finally:
        if is_spent:
            remove_with_lock(work)


def _forget_if_barely_begun(folder: Path) -> bool:
    """A run that fails before it has done anything must not stand in the way of the options that cure it."""
    if is_empty := all(path.parent == folder / WORK or path.is_dir() for path in folder.rglob("*")):
        _remove(entry for entry in folder.iterdir() if entry.name != WORK)
    return is_empty


def discard(folder: Path) -> None:
    """Remove its result and any unfinished run, but none of the user's files. Cut short, it can be done again."""
    work = folder / WORK
    is_finished = read_json(folder / RUN) is not None
    if is_finished or read_json(work / RUN):
        work.mkdir(exist_ok=True)
        with locked(work):
            for name in our_files(folder):
                (folder / name).unlink(missing_ok=True)
            _remove(sorted(work.iterdir(), key=lambda entry: entry.name == RUN))
            if is_finished:
                (folder / RUN).unlink()
    remove_with_lock(work)
    with suppress(OSError):
        folder.rmdir()


def _remove(entries: Iterable[Path]) -> None:
    """All but the lock, which Windows cannot delete while it is held."""
    for entry in list(entries):
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry, ignore_errors=True)
        elif entry.name not in LOCK_FILES:
            with suppress(OSError):
                entry.unlink()


def claim_new(folder: Path, run: Run, overwrite: bool, inputs: Sequence[Path] = ()) -> AbstractContextManager[Claim]:
    """`claim`, for writing what has already been computed."""
    check_new(folder, overwrite, inputs)
    return claim(folder, run, overwrite, inputs)


def check_new(folder: Path, overwrite: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work, a folder that `claim_new` would refuse."""
    check_usable(folder, inputs)
    if read_json(_real(folder) / RUN) and not overwrite:
        raise JaxcrsError(f"{folder} already holds a result.", "Give another folder, or replace it with --overwrite.")


def check_usable(folder: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse a folder that holds anything but our own work, or where a run would destroy one of these files."""
    real = _real(folder)
    work = real / WORK
    try:
        if real.exists() and not real.is_dir():
            raise JaxcrsError(f"{folder} is a file.", "Give --out a new or empty folder.")
        visible = sorted(e.name for e in real.iterdir() if not e.name.startswith(".")) if real.is_dir() else []
        is_ours = read_json(real / RUN) or read_json(work / RUN)
        just_begun = visible == [WORK] and work.is_dir() and all(e.name[0] == "." for e in work.iterdir())
    except OSError as error:
        raise JaxcrsError(f"Cannot open {folder}: {error.strerror}.", "Give --out another folder.") from error
    if visible and not is_ours and not just_begun:
        raise JaxcrsError(
            f"{folder} holds something else ({', '.join(visible[:3])}), which is never overwritten.",
            "Give --out a new or empty folder.",
        )
    check_spared(folder, inputs)


def check_spared(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder where a run would destroy one of these files."""
    real = _real(folder)
    replaced = first_among(inputs, [real / name for name in (RUN, *our_files(real))])
    if lost := replaced or next((path for path in inputs if _lies_in(path, real / WORK)), None):
        raise JaxcrsError(
            f"Writing in {folder} would destroy {lost}, an input of this very run.", "Give another folder."
        )


def _real(folder: Path) -> Path:
    """Where it will be once it is made: "result/new/.." does not exist yet, but is "result"."""
    return Path(os.path.realpath(folder))


def _lies_in(path: Path, folder: Path) -> bool:
    """As a file, or as a link to one."""
    if not folder.is_dir():
        return False
    return bool(first_among([*_real(path).parents, *(_real(path.parent) / path.name).parents], [folder]))


def our_files(folder: Path) -> set[str]:
    """Those of its result, and those that a run had moved in or out when it was cut short."""
    return {name for place in (folder, folder / WORK) for name in listed_files(read_json(place / RUN) or {})}


def _prepare(folder: Path, run: Run, overwrite: bool) -> bool:
    """Whether the run is finished already. One that has been begun goes on, even beside the result it is to replace."""
    work = folder / WORK
    finished = read_json(folder / RUN)
    begun = read_json(work / RUN)
    is_finished, is_begun = (bool(old) and old.get("signature") == run["signature"] for old in (finished, begun))
    if overwrite:
        for entry in work.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
    elif is_finished and not is_begun:
        return True
    elif (old := finished or begun) and not is_begun:
        raise JaxcrsError(
            f"{folder} holds {'a result' if finished else 'an unfinished run'} made with {_differences(old, run)}.",
            "Give --out another folder, or replace it with --overwrite.",
        )
    write_json(work / RUN, {**run, "files": sorted(our_files(folder))})
    return False


def _differences(old: Run, new: Run) -> str:
    before, after = old.get("settings", {}), new.get("settings", {})
    inputs = {"fingerprint": "another input", "velocities": "other velocities", "sea_floor": "another sea floor"}
    inputs |= {"model": "another model", "prestack": "other traces or none as --prestack"}
    changed = [words for key, words in inputs.items() if old.get("input", {}).get(key) != new.get("input", {}).get(key)]
    others = [name for name in after if before.get(name) != after[name] and name != "memory"]
    changed += [f"{name} = {before.get(name)}" for name in others[:4]]
    if old.get("code") != new.get("code"):  # which may record all the rest otherwise
        return f"another version of jaxcrs ({_version(old)}, and this is {_version(new)})"
    return ", ".join(changed) or "another version of the operator or of the earlier result, or other JAX settings"


def _version(run: Run) -> str:
    return f"{run['jaxcrs_version']}+{str(run.get('code', ''))[:8]}".removesuffix("+")
