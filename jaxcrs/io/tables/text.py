"""A user's text file, as numbered lines; and its numbers, as people write them."""

import io
import json
import re
from pathlib import Path

from jaxcrs.errors import JaxcrsError

LARGEST_FILE = 64 * 2**20  # bytes

Line = tuple[int, str]

LONGEST = 40  # characters
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\ufffd'\u2019](?=\d{3}(?!\d))")  # U+FFFD was a space in another encoding
_FORMS = {
    mark: re.compile(
        rf"[-+]?(\d+(\{mark}\d*)?|\{mark}\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?)(e[-+]?\d{{1,2}})?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}


def decoded(raw: bytes, errors: str = "strict") -> str:
    """Text as editors and spreadsheets save it: UTF-8 or UTF-16, with any byte-order mark and any line ends."""
    return io.TextIOWrapper(io.BytesIO(raw), json.detect_encoding(raw), errors).read()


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
    text = decoded(raw, "replace").rstrip("\x1a")
    if "\0" in text:
        raise JaxcrsError(f"{path} is not text.", cure)
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def is_comment(line: str) -> bool:
    return line.lstrip('" \t').startswith(("#", "*"))


def bad_line(path: Path, number: int, cause: str, cure: str) -> JaxcrsError:
    return JaxcrsError(f"{path}, line {number}: {cause}", cure)


def readings(word: str) -> dict[str, float]:
    """Its value under each decimal mark that it fits: "1,250" has two, and "1,25" one."""
    plain = word.strip()
    if len(plain) > LONGEST:
        return {}
    plain = _SPACED.sub("", plain.lstrip("'").replace("\u2212", "-"))
    return {
        mark: float(plain.replace(other, "").replace(",", "."))
        for mark, other in (".,", ",.")
        if _FORMS[mark].fullmatch(plain)
    }


def no_number(name: str, word: str) -> tuple[str, str]:
    """The cause and the cure."""
    return f"{name} is {repr(word[:LONGEST]) if word.strip() else 'empty'}.", "Give a number, or delete the line."
