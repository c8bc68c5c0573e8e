"""A user's text file, as numbered lines."""

import codecs
from pathlib import Path

from jaxcrs.errors import JaxcrsError

LARGEST_FILE = 64 * 2**20  # bytes

Line = tuple[int, str]


def read_lines(path: Path, cure: str) -> list[Line]:
    """Those that are not blank. `cure` says what to give in place of a file that is no text."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise JaxcrsError(f"Cannot read {path}: {error.strerror}.", cure) from error
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise JaxcrsError(f"{path} is a workbook.", "Save it from the spreadsheet as CSV.")
    if len(raw) > LARGEST_FILE:
        raise JaxcrsError(f"{path} is larger than {LARGEST_FILE >> 20} MiB, the limit for a table.", cure)
    # Only notes can hold more than ASCII, so their encoding does not matter.
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if is_wide else "utf-8-sig", "replace").rstrip("\x1a")
    if "\0" in text:
        raise JaxcrsError(f"{path} is not text.", cure)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def is_comment(line: str) -> bool:
    return line.lstrip('" \t').startswith(("#", "*"))


def bad_line(path: Path, number: int, cause_and_cure: str) -> JaxcrsError:
    return JaxcrsError(f"{path}, line {number}: {cause_and_cure}.")
